"""Minimize the peak of Psi over all frequencies, then the H2 cost among the near-optimal points.

The interior-point method works on a grid that grows as it goes. After each step the true curve is
traced, and peaks that rise above the current level join the grid. Any grid gives a lower bound, so the
result is certified whatever the grid turned out to be.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.solvers.grids import Spectrum
from spatialregret.solvers.interior_point import Goal, Iterate, step
from spatialregret.solvers.least_squares import Quadratic, solve_by_cholesky
from spatialregret.solvers.monitor import Monitor, Solution, Status, Tolerance
from spatialregret.solvers.normal_matrix import NormalMatrix
from spatialregret.solvers.peaks import SCAN_STEP, Curve, trace_peaks
from spatialregret.solvers.samples import Samples
from spatialregret.solvers.taps import TapLayout

_log = logging.getLogger(__name__)

GRID_STEP = 1.2  # of the first grid, in units of 1 / Spectrum.rate
_ITERATIONS = 100
_TIE_ITERATIONS = 15
_HEADROOM = 0.5  # the first level lies this share of the starting gap above the peak
# How the tolerance is shared out: the first phase closes the gap to _CLOSED, the tie-break is capped at
# _CAPPED on the grid, and the true curve may reach _ACCEPTED between grid points.
_CLOSED, _CAPPED, _ACCEPTED = 0.5, 0.8, 0.97
_TRACE_ACCURACY = 0.01  # share of the tolerance, or of the gap while that is larger
_EXHAUSTED = 1e-3  # with the grid's gap this far below the tolerance, more steps will not close the true one
_TIE_GAP = 0.05  # the tie-break stops within this share of the H2 cost that is paid above the H2 design's
_TIE_NEGLIGIBLE = 1e-3  # or within this share of the whole H2 cost, or the tolerance if that is smaller
_OVERSHOOT = 0.3  # the grid grows once the true peak is this share of the grid's gap above the level
_NEAR = 0.1  # peaks within this share of the gap below the level then join it too
_LIFT = 0.5  # and the level goes this share of the overshoot above the highest


@dataclass(frozen=True)
class PeakProblem:
    """Minimize the supremum of the largest eigenvalue of Psi over the free taps of ``layout``.

    ``sample`` evaluates the data at any frequencies. ``frequencies`` is a `Spectrum`, for all of [0, pi],
    or a fixed grid.
    """

    layout: TapLayout
    sample: Callable[[FloatArray], Samples]
    frequencies: Spectrum | FloatArray


def minimize_peak(
    problem: PeakProblem,
    start: FloatArray,
    bound: float,
    tolerance: Tolerance,
    monitor: Monitor,
    h2: Quadratic,
    break_ties: bool = True,
) -> Solution:
    """Solve from the taps ``start``, given a known lower ``bound``.

    ``h2`` is the cost to lower inside the tolerance, and ``start`` should be its minimizer.
    """
    search = _Search(problem, start, bound, tolerance, monitor)
    prices = h2.tap_prices() / max(h2.value(np.zeros_like(start)), tolerance.floor)
    point, status = search.close_gap(Goal(start, prices * (search.value - bound)))
    if break_ties and point is not None and not monitor.budget.spent():
        search.break_ties(point, h2, h2.value(start))
    return Solution(search.q, search.bound, status)


class _Search:
    """The best taps ``q`` so far, their true ``value``, and the best lower ``bound``."""

    def __init__(
        self, problem: PeakProblem, start: FloatArray, bound: float, tolerance: Tolerance, monitor: Monitor
    ) -> None:
        self._problem, self._layout = problem, problem.layout
        self._tolerance, self._monitor = tolerance, monitor
        self._matrix = NormalMatrix(problem.layout)
        if isinstance(problem.frequencies, Spectrum):
            self._first = problem.sample(problem.frequencies.grid(GRID_STEP))
            self._scan = problem.sample(problem.frequencies.grid(SCAN_STEP))
        else:
            self._first = self._scan = problem.sample(problem.frequencies)
        self.q, self.bound = start, bound
        self.value = float(self._scan.eigenvalues(self._layout, start).max())
        self.value = self._trace(start).peak

    def close_gap(self, goal: Goal) -> tuple[Iterate | None, Status]:
        """Lower the level until the gap is certified. Returns the last iterate if ties are left to break."""
        stop = self._monitor.step(self.value, self.bound)
        if self._closed(_ACCEPTED):
            return None, "optimal"
        if stop:
            return None, stop
        top = max(self.value, self._first.eigenvalues(self._layout, self.q).max())
        point = Iterate.centered(
            self._first, self._layout, self.q, top + _HEADROOM * (self.value - self.bound)
        )
        for _ in range(_ITERATIONS):
            try:
                point = step(point, self._layout, self._matrix, goal)
                curve = self._trace(point.q, point.gap, point.level - _NEAR * point.gap)
                if curve.peak < self.value:
                    self.q, self.value = point.q, curve.peak
                _log.debug("level %.9g, gap %.3g, peak %.9g", point.level, point.gap, curve.peak)
                estimate = max(min(point.level - point.gap, self.value), self.bound)
                if self.value - estimate <= _CLOSED * self._tolerance.allowed(self.value):
                    self._certify(point)
                    if self._closed(_CLOSED):
                        self._monitor.step(self.value, self.bound)
                        return point, "optimal"
                stop = self._monitor.step(self.value, estimate)
                if stop or point.gap < _EXHAUSTED * self._tolerance.allowed(self.value):
                    break
                if curve.peak > point.level + _OVERSHOOT * point.gap:
                    point = self._grown(point, curve, point.level - _NEAR * point.gap)
            except np.linalg.LinAlgError as error:
                _log.debug("The interior-point method stalled: %s", error)
                break
        self._certify(point)
        return None, "optimal" if self._closed(_ACCEPTED) else stop or "stalled"

    def break_ties(self, point: Iterate, cost: Quadratic, least: float) -> None:
        """Spend the rest of the tolerance on ``cost``, whose unconstrained minimum is ``least``."""
        allowed = self._tolerance.allowed(self.value)
        cap, ceiling = self.bound + _CAPPED * allowed, self.bound + _ACCEPTED * allowed
        goal = Goal(self.q, cost.tap_prices(), cost, cap)
        anchor, anchor_value, best = self.q, self.value, cost.value(self.q)
        negligible = min(self._tolerance.relative, _TIE_NEGLIGIBLE) * best
        if best - least <= negligible:
            return
        with contextlib.suppress(np.linalg.LinAlgError):
            # A point of the first path is near the center of its level set, where the second path begins.
            mu = (best - least) * point.mu / point.gap
            point = Iterate.centered(point.samples, self._layout, anchor, cap, mu)
            for _ in range(_TIE_ITERATIONS):
                point = step(point, self._layout, self._matrix, goal)
                curve = self._trace(point.q, level=cap)
                # By convexity, the peak stays under the ceiling for this share of the way from the anchor.
                rise = curve.peak - anchor_value
                share = 1.0 if curve.peak <= ceiling else (ceiling - anchor_value) / rise
                q = anchor + share * (point.q - anchor)
                if (paid := cost.value(q)) < best:
                    self.q, self.value, best = q, anchor_value + share * rise, paid
                left = best - (cost.value(point.q) - point.gap)
                if self._monitor.step(self.value, self.bound) or left <= max(
                    _TIE_GAP * (best - least), negligible
                ):
                    break
                if share < 1:
                    point = self._grown(point, curve, cap)

    def _closed(self, share: float) -> bool:
        return self.value - self.bound <= share * self._tolerance.allowed(self.value)

    def _trace(self, q: FloatArray, gap: float = 0.0, level: float = np.inf) -> Curve:
        sampled = self._scan.eigenvalues(self._layout, q)
        if self._scan is self._first:
            return Curve(self._scan.omega, sampled[:, -1])

        def eigenvalues(omega: FloatArray) -> FloatArray:
            return self._problem.sample(omega).eigenvalues(self._layout, q)

        accuracy = _TRACE_ACCURACY * max(self._tolerance.allowed(self.value), gap)
        return trace_peaks(eigenvalues, self._scan.omega, sampled, accuracy, level)

    def _grown(self, point: Iterate, curve: Curve, above: float) -> Iterate:
        """Add the peaks ``above`` a level to the grid, and lift the level clear of them."""
        extra = self._problem.sample(curve.peaks_above(above))
        return point.extended(self._layout, extra, curve.peak + _LIFT * (curve.peak - point.level))

    def _certify(self, point: Iterate) -> None:
        """Raise the bound to the least weighted H2 cost under the iterate's multipliers."""
        with contextlib.suppress(np.linalg.LinAlgError):
            weighted = Quadratic(point.samples, self._layout, point.weights())
            self.bound = max(self.bound, solve_by_cholesky(weighted, point.q, self._matrix)[1])
