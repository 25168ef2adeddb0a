"""Minimize the L1 norm of a loop, then the H2 cost among the near-optimal points."""

from __future__ import annotations

import logging
from dataclasses import dataclass, replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.h2.least_squares import Quadratic
from spatialregret.numerics.l1.binned_loop import BinnedLoop, row_sums
from spatialregret.numerics.l1.bound import lower_bound
from spatialregret.numerics.l1.interior import L1InteriorPoint
from spatialregret.numerics.l1.splitting import STRIDE, Splitting
from spatialregret.numerics.l1.time_basis import split_bins
from spatialregret.numerics.monitor import Monitor, Status, TapSolution, Tolerance

_log = logging.getLogger(__name__)

# The constants below are heuristics.
# Splitting runs for this share of the interior-point method's cost before its convergence rate is judged.
_MIN_SPLITTING_SHARE = 0.25
_CLOSED, _ACCEPTED = 0.7, 0.85  # shares of the tolerance, for the first phase and for the tie-break
_BIN_LOSS = 0.15  # share of the tolerance that the bins may hide
_BOUND_ACCURACY = 0.01  # and that the bound's margin may take
_STALL_GAP = 1e-3  # an interior-point gap this far below the tolerance will not improve the true one
# The bound covers optima q with sqrt(sum_k H_kk (q_k - x_k)^2 / cost(0)) up to this, for the H2 cost, its
# Hessian H and the iterate x.
_TAP_RANGE = 100.0
_ESTIMATE_ITERATIONS, _ESTIMATE_EVERY = 12, 4  # a cheap estimate of the bound: its CG steps, and its period
# The tie-break's least number of steps, and the factor by which each changes its weight.
_TIE_INTERIOR, _TIE_SPLITTING = (6, 2.0), (20, 1.1)
_TIE_SHARE = 0.15  # it takes this share of the first phase's steps if that is more
_TIE_NEGLIGIBLE = 1e-3  # it is skipped if the H2 cost is within this share of its minimum


@dataclass(frozen=True)
class Schedule:
    """The most iterations of each method; zero rules it out.

    ``interior_point_cost`` is the estimated cost of the interior-point solve, in iterations of splitting.
    """

    splitting: int
    interior_point: int
    interior_point_cost: float = np.inf

    def should_switch(self, iterations: int, gap_over_target: float) -> bool:
        """Whether to leave splitting, whose gap falls at best as 1 / iterations^2."""
        remaining = iterations * (np.sqrt(gap_over_target) - 1)
        return iterations > self.interior_point_cost or (
            iterations > _MIN_SPLITTING_SHARE * self.interior_point_cost
            and remaining > self.interior_point_cost
        )


def minimize_l1(
    loop: BinnedLoop,
    start: FloatArray,
    h2: Quadratic,
    ties: tuple[Quadratic, FloatArray],
    schedule: Schedule,
    tolerance: Tolerance,
    monitor: Monitor,
) -> tuple[TapSolution, bool]:
    """Solve from the unknowns ``start``, and say whether the interior-point method ran.

    The ``h2`` cost scales the taps. ``ties`` is the cost that breaks ties, and its minimizer.
    """
    search = _L1Search(loop, start, h2, tolerance, monitor)
    status = monitor.step(search.value, search.bound) or "stalled"
    by_interior_point = False
    for interior, allowed in ((False, schedule.splitting), (True, schedule.interior_point)):
        if allowed and status in ("stalled", "iteration_limit") and not search.closed(_ACCEPTED):
            status, by_interior_point = search.close_gap(interior, schedule), interior
    if status == "optimal":
        search.break_ties(*ties)
    status = "optimal" if search.closed(1.0) else status
    return TapSolution(loop.split(search.x)[0], search.bound, status), by_interior_point


class _L1Search:
    """The best unknowns ``x`` so far, their true ``value``, and the best lower ``bound``."""

    def __init__(
        self,
        loop: BinnedLoop,
        start: FloatArray,
        h2: Quadratic,
        tolerance: Tolerance,
        monitor: Monitor,
    ) -> None:
        self._loop, self._h2, self._tolerance, self._monitor = loop, h2, tolerance, monitor
        self._h2_at_zero = max(h2.value(np.zeros(loop.layout.size)), np.finfo(float).tiny)
        self._method: Splitting | L1InteriorPoint
        self._steps = 0
        self.x, self.value, self.bound = start, np.inf, 0.0
        while self._consider(start):
            pass

    def closed(self, share: float) -> bool:
        """Whether the gap is within this share of the tolerance."""
        return self.value - self.bound <= share * self._allowed

    def close_gap(self, interior: bool, schedule: Schedule) -> Status:
        """Run one method until the gap is certified, or until it should stop."""
        self._start(interior)
        stop, estimate = None, self.bound
        self._steps = 0
        most = schedule.interior_point if interior else -(-schedule.splitting // STRIDE)
        while self._steps < most and self._advance():
            self._steps += 1
            if interior or self._steps % _ESTIMATE_EVERY == 0:
                binned = float(row_sums(self._loop(self._method.x)).max())
                guess = self._estimate()
                estimate = max(estimate, guess)
                near = binned - guess <= _CLOSED * self._allowed
                if (binned < self.value or near) and self._consider(self._method.x, refine=near):
                    self._start(interior)
                elif self.value - guess <= _CLOSED * self._allowed:
                    self._certify()
                if self.closed(_CLOSED):
                    return self._monitor.step(self.value, self.bound) or "optimal"
                stop = self._monitor.step(self.value, min(estimate, self.value))
            stop = stop or self._monitor.budget.spent()
            if isinstance(self._method, L1InteriorPoint):
                over = self._method.gap < _STALL_GAP * self._allowed
            else:
                over = schedule.should_switch(
                    self._steps * STRIDE, max(self.value - estimate, 0.0) / (_CLOSED * self._allowed)
                )
            if stop or over:
                break
        self._consider(self._method.x, refine=False)
        self._certify()
        return stop or ("iteration_limit" if self._steps >= most else "stalled")

    def break_ties(self, h2: Quadratic, minimizer: FloatArray) -> None:
        """Go on with a weighted H2 term, and keep the point of least H2 cost within the tolerance."""
        method, least, size = self._method, h2.value(minimizer), self._loop.layout.size
        ceiling, incumbent, incumbent_value = self.bound + _ACCEPTED * self._allowed, self.x, self.value
        best = h2.value(incumbent[:size])
        if best - least <= min(self._tolerance.relative, _TIE_NEGLIGIBLE) * best:
            return
        # At this weight, even falling all the way to the least cost is worth only the tolerance.
        weight = self._allowed / (best - least)
        steps, growth = _TIE_INTERIOR if isinstance(method, L1InteriorPoint) else _TIE_SPLITTING
        for _ in range(max(int(_TIE_SHARE * self._steps), steps)):
            method.set_h2_term(weight, h2.gradient(method.x[:size]))
            if not self._advance():
                break
            # By convexity, the norm stays under the ceiling for this share of the way from the incumbent.
            rise = self._loop.binning_losses(method.x)[0] - incumbent_value
            if rise > incumbent_value:  # the H2 term takes explicit gradient steps, which can diverge
                break
            share = 1.0 if incumbent_value + rise <= ceiling else (ceiling - incumbent_value) / rise
            x = incumbent + share * (method.x - incumbent)
            if (cost := h2.value(x[:size])) < best:
                self.x, self.value, best = x, incumbent_value + share * rise, cost
            weight *= growth if share == 1 else 1 / growth
            if self._monitor.step(self.value, self.bound):
                break

    @property
    def _allowed(self) -> float:
        return self._tolerance.allowed(self.value)

    def _advance(self) -> bool:
        try:
            self._method.advance()
        except np.linalg.LinAlgError as error:
            _log.debug("The interior-point method stalled: %s", error)
            return False
        return True

    def _start(self, interior: bool) -> None:
        if interior:
            tikhonov_weights = self._h2.tikhonov_weights() * self.value / self._h2_at_zero
            self._method = L1InteriorPoint(self._loop, self.x, tikhonov_weights)
        else:
            self._method = Splitting(self._loop, self.x, self._h2.diagonal)

    def _consider(self, x: FloatArray, refine: bool = True) -> bool:
        """Keep x if it is the best so far. If the bins hide too much of it, split them and return true."""
        loop = self._loop
        value, losses = loop.binning_losses(x)
        if value < self.value:
            self.x, self.value = x, value
        binned, allowed = row_sums(loop(x)), _BIN_LOSS * self._allowed
        if not refine or value - binned.max() <= allowed:
            return False
        matters = binned + losses.sum(axis=0) > binned.max()
        starts = split_bins(loop.starts, loop.steps, losses[:, matters].max(axis=1), allowed / 4)
        _log.debug("bins %d -> %d", len(loop.starts), len(starts))
        self._loop = replace(loop, starts=starts)
        return len(starts) > len(loop.starts)

    def _estimate(self) -> float:
        return self._bound(_ESTIMATE_ITERATIONS)[0]

    def _certify(self) -> None:
        bound, margin = self._bound()
        self.bound = max(self.bound, bound - margin)

    def _bound(self, *iterations: int) -> tuple[float, float]:
        scales = _TAP_RANGE * np.sqrt(self._h2_at_zero / self._h2.diagonal)
        Y = self._method.Y.astype(float)
        return lower_bound(
            self._loop, Y, self._method.x, scales, _BOUND_ACCURACY * self._allowed, *iterations
        )
