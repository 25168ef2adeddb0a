"""Follow a central path on grids that grow as it goes.

After each step the true curves are traced, and local maxima above their level join the grid: an
exchange method for the semi-infinite constraint. Any grid gives a lower bound, so the result is certified
whatever the grids turned out to be.
"""

from __future__ import annotations

import contextlib
import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialregret._arrays import FloatArray, squared_norm
from spatialregret.numerics.frequency.curves import EigenvalueCurve
from spatialregret.numerics.frequency.peaks import Curve
from spatialregret.numerics.frequency.samples import Samples
from spatialregret.numerics.h2.least_squares import Quadratic, QuadraticSum
from spatialregret.numerics.interior_point.normal_equations import NormalEquations
from spatialregret.numerics.interior_point.step import ConeProgram, Iterate, step, weighted_costs
from spatialregret.numerics.monitor import Tolerance

_log = logging.getLogger(__name__)

# The constants below are heuristics.
_INITIAL_SLACK = 0.5  # the first level lies this share of the starting gap above the peak
_TRACE_ACCURACY = 0.01  # share of the tolerance, or of the gap while that is larger
_CAP_ACCURACY = 1e-8  # relative
_OVERSHOOT = 0.3  # a grid grows once its true peak is this share of the gap above the level
_NEAR = 0.1  # local maxima within this share of the gap below the level then join it too
_LEAST_SLACK = 0.1  # of the mean slack of a capped cone, by its multipliers
_LEVEL_MARGIN = 0.5  # and the level goes this share of the overshoot above the highest


@dataclass(frozen=True, eq=False)
class Candidate:
    """Taps, a bound on the true peak of each curve there, and the objective."""

    q: FloatArray
    peaks: FloatArray
    value: float


class CentralPath:
    """A run of the interior-point method from ``program.center``, which must be strictly under every cap.

    ``best`` is the best point so far whose true curves stay under their ``ceilings``; those of the capped
    curves lie at or just above the caps, and the others' are infinite.
    """

    def __init__(
        self,
        curves: Sequence[EigenvalueCurve],
        program: ConeProgram,
        ceilings: Sequence[float],
        tolerance: Tolerance,
        equations: NormalEquations,
    ) -> None:
        self._curves, self.program, self._tolerance, self._equations = curves, program, tolerance, equations
        self._ceilings, self._uncapped = (
            np.array(ceilings),
            np.array([cap is None for cap in program.caps], bool),
        )
        self.point: Iterate | None = None
        self._feasible = [
            self._candidate(program.center, self._trace(program.center, 0.0, [np.inf] * len(curves)))
        ]
        self.best = self._feasible[0]
        self._levels: list[tuple[float, FloatArray]] = []  # of the feasible iterates, with their taps

    def steps(self, bound: float, grids: Sequence[Samples] | None = None) -> Iterator[float]:
        """Iterate from a guess at a lower ``bound``, and yield an estimate of the bound after each step."""
        program, start, gap = self.program, self.best, self.best.value - bound
        grids = grids or [curve.first for curve in self._curves]
        grid_maxima = (
            grid.eigenvalues(program.h2.layout, start.q).max()
            for grid, uncapped in zip(grids, self._uncapped, strict=True)
            if uncapped
        )
        try:
            point = Iterate.centered(
                program, grids, start.q, max([start.value, *grid_maxima]) + _INITIAL_SLACK * gap, gap
            )
            while True:
                self.point = point = step(point, program, self._equations)
                levels = [
                    cone.level - _NEAR * point.gap if cap is None else cap
                    for cone, cap in zip(point.cones, program.caps, strict=True)
                ]
                traced = self._trace(point.q, point.gap, levels)
                self._update_best(new := self._candidate(point.q, traced))
                primal = (
                    point.cones[int(self._uncapped.argmax())].level
                    if program.minimizes_level
                    else program.h2.value(point.q)
                )
                if all(cap is None or peak < cap for peak, cap in zip(new.peaks, program.caps, strict=True)):
                    self._levels.append((max(primal, new.value), point.q))
                _log.debug("objective %.9g, gap %.3g, best %.9g", primal, point.gap, self.best.value)
                yield primal - point.gap
                point = self._refined(point, traced, levels)
        except np.linalg.LinAlgError as error:
            _log.debug("The interior-point method stalled: %s", error)

    def center_under(self, level: float) -> FloatArray:
        """The first iterate under a level above `best`. It is near the analytic center of that level set."""
        return next((q for reached, q in self._levels if reached < level), self.best.q)

    def certified_bound(self) -> float:
        """The least value of the Lagrangian at the last multipliers: a weighted H2 problem."""
        point, program = self.point, self.program
        if point is None:
            return -np.inf
        with contextlib.suppress(np.linalg.LinAlgError):
            roots = [cone.weight_roots() for cone in point.cones]
            totals = np.array([squared_norm(root) for root in roots])
            terms = [
                (1.0, Quadratic.weighted(cone.samples, program.h2.layout, root))
                for cone, root in zip(point.cones, roots, strict=True)
            ]
            terms += weighted_costs(program, point)
            cap_terms = totals @ [cap or 0.0 for cap in program.caps]
            cap_terms += point.nu @ [cap.limit for cap in program.quadratic_caps]
            minimum = self._equations.minimum(QuadraticSum(terms), point.q)
            return float((minimum - cap_terms) / (totals[self._uncapped].sum() or 1.0))
        return -np.inf

    def _trace(self, q: FloatArray, gap: float, levels: Sequence[float]) -> list[Curve]:
        def accuracy(cap: float | None, ceiling: float, peak: float) -> float:
            if cap is None:
                return _TRACE_ACCURACY * max(self._tolerance.allowed(peak), gap)
            return max(
                _TRACE_ACCURACY * (ceiling - cap), _CAP_ACCURACY * abs(cap), _TRACE_ACCURACY * (cap - peak)
            )

        return [
            curve.trace(q, lambda peak, cap=cap, ceiling=ceiling: accuracy(cap, ceiling, peak), level)  # type: ignore[misc]
            for curve, cap, ceiling, level in zip(
                self._curves, self.program.caps, self._ceilings, levels, strict=True
            )
        ]

    def _candidate(self, q: FloatArray, traced: Sequence[Curve] | FloatArray) -> Candidate:
        peaks = traced if isinstance(traced, np.ndarray) else np.array([curve.peak for curve in traced])
        return Candidate(
            q,
            peaks,
            float(peaks[self._uncapped].max()) if self.program.minimizes_level else self.program.h2.value(q),
        )

    def _update_best(self, new: Candidate) -> None:
        """Update `best`. A point over a ceiling is replaced by convex combinations with feasible ones."""
        violated, options = new.peaks > self._ceilings, [new]
        if violated.any():
            shares = (
                (old, ((self._ceilings - old.peaks)[violated] / (new.peaks - old.peaks)[violated]).min())
                for old in self._feasible
            )
            options = [
                self._candidate(old.q + share * (new.q - old.q), old.peaks + share * (new.peaks - old.peaks))
                for old, share in shares
            ]
        else:
            self._feasible.append(new)
        self.best = min(self.best, *options, key=lambda candidate: candidate.value)

    def _refined(self, point: Iterate, traced: list[Curve], levels: list[float]) -> Iterate:
        """Add the local maxima that overshoot to their grids, and raise the levels above them."""
        rises = np.array([curve.peak - cone.level for curve, cone in zip(traced, point.cones, strict=True)])
        over = np.where(
            self._uncapped, rises > _OVERSHOOT * point.gap, [curve.peak for curve in traced] > self._ceilings
        )
        increases = np.maximum(rises, 0.0) * over * (1 + _LEVEL_MARGIN)
        for index in np.flatnonzero(over & ~self._uncapped).tolist():
            # A new frequency's multiplier is the barrier's weight over its slack. Just under its level it
            # would dwarf all others, and spoil the bound.
            cone = point.cones[index]
            increases[index] = max(
                increases[index], _LEAST_SLACK * cone.gap / squared_norm(cone.weight_roots())
            )
        increases[self._uncapped] = increases[self._uncapped].max(initial=0.0)
        cones = [
            cone.extended(
                curve.layout,
                point.q,
                curve.sample(trace.maxima_above(level)) if grows else None,
                cone.level + increase,
            )
            if grows or increase
            else cone
            for cone, curve, trace, level, grows, increase in zip(
                point.cones, self._curves, traced, levels, over, increases.tolist(), strict=True
            )
        ]
        return replace(point, cones=cones)
