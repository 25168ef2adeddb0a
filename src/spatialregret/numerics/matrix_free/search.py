"""Minimize a curve's peak with no normal matrix: cubic in the node count, where a factor is of sixth power.

A good controller needs a narrow softmax, solved roughly. A good bound needs only a wide one, but solved to
the end. So each round first narrows the softmax, and then goes back to the widest that can prove its gap.
"""

from __future__ import annotations

import itertools
import logging
from dataclasses import replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.conjugate_gradients import conjugate_gradients
from spatialregret.numerics.frequency.curves import EigenvalueCurve
from spatialregret.numerics.matrix_free.condensed import Condensed
from spatialregret.numerics.matrix_free.softmax import Point, Softmax
from spatialregret.numerics.monitor import Monitor, Status, TapSolution, Tolerance

_log = logging.getLogger(__name__)

_ROUNDS = (0.05, 0.01, 0.001)  # gaps to prove on the way, so that a run that stalls has a bound
_HASTY = 0.75  # under a time limit this gap comes first, from the first softmax that can prove it
# Shares of a round's gap: for the even weight, for the controller's own error, and for the whole proof.
_EVEN, _BLUR, _PROVEN = 0.25, 0.15, 0.95
_NEARLY, _LEAST_ROOM, _ROOM = 0.03, 0.08, 0.25  # a small Newton drop, and the margin for a proof's error
_MOST_EVEN = 0.5
_TETHER, _RESTING = 30.0, 1e-6  # in even weights; and the drop at which the tether's anchor moves up
_FIRST_WIDTH, _NARROWING = 0.25, 2.0
_STAGES, _ROUGH_STEPS, _ROUGH_PRODUCTS, _ROUGH_DROP = 30, 8, 100, 0.03
_STEP_PRODUCTS, _PROOF_STEPS = 1000, 60  # a proof that needs more steps has stalled
_CORRECTIONS, _CORRECTION_PRODUCTS = 4, 15
_BOUND_ITERATIONS, _BOUND_RIDGE = 600, 1e-12


def minimize_hinf_matrix_free(
    curve: EigenvalueCurve,
    start: FloatArray,
    bound: float,
    tolerance: Tolerance,
    monitor: Monitor,
    max_products: int,
) -> TapSolution:
    """Solve from ``start``, given the ``bound`` that is the least mean of all eigenvalues.

    ``max_products`` limits the Hessian-vector products of each proof.
    """
    search, stop = _Search(curve, start, bound, tolerance, monitor), None
    early = [gap for gap in _ROUNDS if gap > 6 * tolerance.relative]
    hasty = [_HASTY] if monitor.budget.seconds is not None and tolerance.relative < _HASTY else []
    for relative in [*hasty, *early, tolerance.relative]:
        stop = search.run(replace(tolerance, relative=relative), max_products)
        if stop and (relative < _HASTY or stop not in ("stalled", "iteration_limit")):
            break
    closed = search.value - search.bound <= tolerance.allowed(search.value)
    return TapSolution(search.q, search.bound, "optimal" if closed else stop or "stalled")


class _Search:
    """The best taps ``q``, their true peak ``value``, and the best ``bound``."""

    def __init__(
        self, curve: EigenvalueCurve, start: FloatArray, bound: float, tolerance: Tolerance, monitor: Monitor
    ) -> None:
        self._curve, self._monitor, self._mean, self._tolerance = curve, monitor, bound, tolerance
        self._grid = Condensed(curve.first, curve.layout)
        self.q, self.value, self.bound = start, np.inf, max(bound, self._grid.floor)
        self._products, self._width, self._start = 0, _FIRST_WIDTH, start
        self._measure(start)

    def run(self, tolerance: Tolerance, max_products: int) -> Status | None:
        """Prove a gap, or say why not."""
        self._tolerance = tolerance
        if self._closed():
            return None
        if stop := self._report():
            return stop
        stages = self._narrow()
        if (stop := self._report()) or self._closed():
            return stop
        enough = (stage for stage in stages if self._promises(stage[0]))
        _, self._width, self._start = next(enough, stages[-1])
        self._prove(last := self._products + max_products)
        unproven: Status = "iteration_limit" if self._products > last else "stalled"
        return self._report() or (None if self._closed() else unproven)

    @property
    def _allowed(self) -> float:
        return self._tolerance.allowed(self.value)

    def _closed(self) -> bool:
        return self.value - self.bound <= self._allowed

    def _promises(self, estimate: float) -> bool:
        return estimate >= self.value - (_PROVEN - _ROOM) * self._allowed

    def _report(self) -> Status | None:
        return self._monitor.step(self.value, self.bound)

    def _softmax(self, level: float, width: float) -> Softmax:
        scale = max(self.value - self._mean, self._allowed)
        even = min(_EVEN * self._allowed / scale, _MOST_EVEN)
        return Softmax(self._grid.at(level), self._curve.layout, width * scale, even, scale)

    def _narrow(self) -> list[tuple[float, float, FloatArray]]:
        """Lower the value. Return each stage's estimate of its bound, its relative width and its taps."""
        stages, width, q = [], self._width, self._start
        estimate = self.bound if width == _FIRST_WIDTH else self.value - self._allowed
        for _ in range(_STAGES):
            before, least = self.value, max(min(estimate, self.value - self._allowed / 2), self.bound)
            point = Point(self._softmax((self.value + least) / 2, width), q)
            for _ in range(_ROUGH_STEPS):
                point, drop, _ = self._step(point, _ROUGH_PRODUCTS)
                if self._report() or drop < _ROUGH_DROP * point.smooth.width:
                    break
            q, estimate, overshoot = point.q, point.weighted, self._measure(point.q)
            _log.debug(
                "width %.3g: value %.7g, estimate %.7g, %d products",
                width,
                self.value,
                estimate,
                self._products,
            )
            if self._closed() or self._report():
                break
            if self.value - self._mean > 0.7 * (before - self._mean):  # else the width was for a larger scale
                stages.append((estimate, width, q))
                hasty = self._tolerance.relative >= _HASTY and self._promises(estimate)
                if hasty or max(point.blur, overshoot) <= _BLUR * self._allowed:
                    break
                width /= _NARROWING if point.blur > _BLUR * self._allowed else 1.0
        return stages or [(estimate, width, q)]

    def _prove(self, last: int) -> None:
        """Solve a softmax until its weights prove the level that closes the gap, or until product ``last``."""
        level = self.value - _PROVEN * self._allowed
        point = Point(self._softmax(level, self._width), self._start)
        for _ in range(_PROOF_STEPS):
            before, smooth = point, point.smooth
            point, drop, products = self._step(point, _STEP_PRODUCTS)
            drop, room = drop / self._allowed, (point.weighted - level) / self._allowed
            _log.debug("%d products: drop %.2g, room %.3g", products, drop, room)
            if self._report() or self._products > last or point is before:
                break
            if drop >= _NEARLY:
                continue
            if self._certify(point, level, level):
                break
            if room < _LEAST_ROOM:
                self._width /= _NARROWING**0.5
                smooth = replace(smooth, width=smooth.width / _NARROWING**0.5)
            elif room > 1.5 * _ROOM:  # spend it on curvature, which shortens the proof
                smooth = replace(
                    smooth, even=min(smooth.even + (room - _ROOM) * self._allowed / smooth.scale, _MOST_EVEN)
                )
            elif smooth.anchor is not None and drop > _RESTING:
                continue
            point = Point(replace(smooth, anchor=point.E, tether=_TETHER * smooth.even), point.q)
        if not self._closed():
            self._certify(point, level, self.bound)
        self._start = point.q

    def _step(self, point: Point, most: int) -> tuple[Point, float, int]:
        """A Newton step, the drop that it promised, and its products.

        A long step leaves the curved valley. A few cheap steps lead back, and save most of its length.
        """
        direction, drop, products = point.newton(most, self._monitor.budget)
        self._products += products
        trial = full = Point(point.smooth, point.q + direction)
        for _ in range(_CORRECTIONS if products > _ROUGH_PRODUCTS + 1 else 0):
            if trial.value <= point.value - drop / 2 or self._monitor.budget.spent():
                break
            trial = self._step(trial, _CORRECTION_PRODUCTS)[0]
        if trial is not full and trial.value <= point.value - drop / 3:
            return trial, drop, products
        return point.along(direction, drop, full), drop, products

    def _certify(self, point: Point, level: float, useful: float) -> bool:
        """Bound the weighted H2 problem, unless its minimum falls under ``useful``.

        From any taps it can fall by at most ``g' P g / 2``, for a P that is at least its inverse Hessian.
        """
        cost = point.lagrangian()
        inverse = cost.kernel.inverse(_BOUND_RIDGE)
        steps = conjugate_gradients(cost.kernel, -cost.gradient(point.q), inverse)
        best = next(steps)
        for step in itertools.islice(steps, _BOUND_ITERATIONS):
            self._products += 1
            best = min(best, step, key=lambda each: each.drop + each.energy)
            if point.weighted - step.drop <= useful:
                return False
            if point.weighted - step.drop - step.energy > level or step.energy < 0.01 * self._allowed:
                break
        gradient = cost.gradient(q := point.q + best.x)
        self.bound = max(self.bound, min(level, cost.value(q) - float(gradient @ inverse(gradient)) / 2))
        _log.debug("bound %.7g, %d products", self.bound, self._products)
        return self._closed()

    def _measure(self, q: FloatArray) -> float:
        """Keep q if it is the best. Add the peaks that the grid misses, and return by how much it does."""
        scanned = self._curve.scanned(q)
        on_grid = max(float(scanned[:: self._curve.stride].max()), self._grid.added_peak(q))
        slack = _BLUR * self._tolerance.allowed(on_grid)
        traced = self._curve.trace(q, lambda _: slack / 10, on_grid + slack, scanned)
        if traced.peak < self.value:
            self.q, self.value = q, traced.peak
        if len(missed := traced.peaks_above(on_grid + slack)):
            self._grid.add(self._curve.sample(missed))
            self.bound = max(self.bound, self._grid.floor)
        return traced.peak - on_grid
