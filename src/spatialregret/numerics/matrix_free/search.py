"""Minimize a curve's peak by smoothing and continuation, with no normal matrix.

The work is cubic in the node count, where that of a factor is of sixth power. A good controller needs a
small smoothing parameter, solved roughly. A good bound needs only a large one, but solved to convergence.
So each round first reduces the parameter, and then goes back to the largest that can prove its gap.
"""

from __future__ import annotations

import logging
from dataclasses import replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.conjugate_gradients import Product
from spatialregret.numerics.frequency.curves import EigenvalueCurve
from spatialregret.numerics.matrix_free.certificate import accurate_step, least_cost
from spatialregret.numerics.matrix_free.condensed import Condensed
from spatialregret.numerics.matrix_free.smoothed import SmoothedIterate, SmoothedPeak
from spatialregret.numerics.monitor import Monitor, Status, TapSolution, Tolerance

_log = logging.getLogger(__name__)

# All these constants are heuristics. They decide how fast a gap is proven, and not whether a bound is valid.
_ROUNDS = (0.05, 0.01, 0.001)  # gaps to prove on the way, so that a run that stalls has a bound
_ROUND_RATIO = 6  # a round is skipped unless its gap is more than this many times the tolerance
_COARSE_GAP = 0.75  # under a time limit, this gap comes first
WIDE_GAP = 0.1  # from here on, the first smoothing that can prove a gap is also the last

# Shares of a round's gap.
_MEAN_SHARE = 0.25  # for the bias from the mean eigenvalue
_SMOOTHING_SHARE = 0.15  # for the smoothing error, and for the overshoot between grid points
_PROOF_SHARE = 0.95  # the level to certify lies this far under the value
_MIN_SLACK, _TARGET_SLACK = 0.08, 0.25  # of the weighted sum over that level; it absorbs an inexact solve
_SMALL_DECREASE = 0.03  # under this Newton decrease, a certificate is tried
# The share of the slack that a step's residual may cost, and its reduction after a certificate fails.
_LOSS_RANGE, _LOSS_RATIO = (0.03, 0.3), 3.0

_EXCESS_SLACK = 1.5  # beyond this many times its target, slack is traded for mean weight
_MAX_MEAN_WEIGHT = 0.5
_PROXIMAL_RATIO = 100.0  # the proximal weight over the mean weight
_RECENTER_SHARE = 0.1  # the proximal center moves once a step's decrease is under this share of its term
_FIRST_SMOOTHING, _SMOOTHING_RATIO = 0.5, 2.0  # relative to the scale; and its reduction at each stage
_SAME_SCALE = 0.7  # a stage that shrinks the scale to this fraction is repeated at the new scale
# The continuation's stages; a stage's Newton steps; a step's products; the decrease, over the smoothing,
# that ends a stage.
_STAGES, _ROUGH_STEPS, _ROUGH_PRODUCTS, _ROUGH_DECREASE = 30, 8, 100, 0.05
_PROOF_STEPS = 60  # a proof that needs more steps has stalled
_PROXIMAL_PRODUCTS = 30  # for the step between two certificates
_SECANT_RANGE = (0.1, 1.0)  # of the last stage's move: less is not worth a try, and more is not trusted
_REUSE = 15  # the blocks are renewed at the first Newton step after this many products
_CORRECTIONS, _CORRECTION_PRODUCTS = 4, 15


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
    search, stop = _SmoothingSearch(curve, start, bound, tolerance, monitor), None
    rounds = [_COARSE_GAP] * (monitor.budget.seconds is not None) + list(_ROUNDS)
    for relative in [*(gap for gap in rounds if gap > _ROUND_RATIO * tolerance.relative), tolerance.relative]:
        stop = search.run(replace(tolerance, relative=relative), max_products)
        if stop and (relative < _COARSE_GAP or stop not in ("stalled", "iteration_limit")):
            break
    closed = search.value - search.bound <= tolerance.allowed(search.value)
    return TapSolution(search.q, search.bound, "optimal" if closed else stop or "stalled")


def _secant(path: list[tuple[float, FloatArray]], level: float) -> list[FloatArray]:
    """The taps that the last two stages' levels and taps predict at a new level, if they predict any."""
    if len(path) < 2:
        return []
    (older, start), (old, q) = path[-2:]
    share = (old - level) / (older - old or np.inf)
    return [q + min(share, _SECANT_RANGE[1]) * (q - start)] if share > _SECANT_RANGE[0] else []


def _recentered(point: SmoothedIterate) -> SmoothedIterate:
    return point.under(proximal_center=point.E, proximal_weight=_PROXIMAL_RATIO * point.smooth.mean_weight)


class _SmoothingSearch:
    """The best taps ``q``, their true peak ``value``, and the best ``bound``."""

    def __init__(
        self, curve: EigenvalueCurve, start: FloatArray, bound: float, tolerance: Tolerance, monitor: Monitor
    ) -> None:
        self._curve, self._monitor, self._mean, self._tolerance = curve, monitor, bound, tolerance
        self._grid = Condensed(curve.first, curve.layout)
        self.q, self.value, self.bound = start, np.inf, max(bound, self._grid.floor)
        self._products, self._smoothing, self._start = 0, _FIRST_SMOOTHING, start
        self._precondition: Product | None = None
        self._stale_at = 0
        self._measure(start)

    def run(self, tolerance: Tolerance, max_products: int) -> Status | None:
        """Prove a gap, or say why not."""
        self._tolerance = tolerance
        if self._closed():
            return None
        if stop := self._report():
            return stop
        stages = self._continuation()
        if (stop := self._report()) or self._closed():
            return stop
        enough = (stage for stage in stages if self._can_certify(stage[0]))
        _, self._smoothing, self._start = next(enough, stages[-1])
        self._prove(last := self._products + max_products)
        unproven: Status = "iteration_limit" if self._products > last else "stalled"
        return self._report() or (None if self._closed() else unproven)

    @property
    def _allowed(self) -> float:
        return self._tolerance.allowed(self.value)

    def _closed(self) -> bool:
        return self.value - self.bound <= self._allowed

    def _can_certify(self, estimate: float) -> bool:
        return estimate >= self.value - (_PROOF_SHARE - _TARGET_SLACK) * self._allowed

    def _report(self) -> Status | None:
        return self._monitor.step(self.value, self.bound)

    def _smoothed(self, level: float, smoothing: float) -> SmoothedPeak:
        scale = max(self.value - self._mean, self._allowed)
        mean_weight = min(_MEAN_SHARE * self._allowed / scale, _MAX_MEAN_WEIGHT)
        return SmoothedPeak(self._grid.at(level), self._curve.layout, smoothing * scale, mean_weight, scale)

    def _next_level(self, estimate: float) -> float:
        """Halfway to the estimate of the bound.

        For a wide gap, the stages also work their way down to the level of the proof. Newton's method is slow
        to follow so large a change once the smoothing is small.
        """
        depth = 2 * _PROOF_SHARE if self._tolerance.relative >= WIDE_GAP else 0.5
        return (self.value + max(min(estimate, self.value - depth * self._allowed), self.bound)) / 2

    def _continuation(self) -> list[tuple[float, float, FloatArray]]:
        """Lower the value. Return each stage's estimate of its bound, its smoothing and its taps."""
        stages, smoothing, q = [], self._smoothing, self._start
        estimate = self.bound if smoothing == _FIRST_SMOOTHING else self.value - self._allowed
        path: list[tuple[float, FloatArray]] = []
        wide = self._tolerance.relative >= WIDE_GAP
        for _ in range(_STAGES):
            before, level = self.value, self._next_level(estimate)
            smooth = self._smoothed(level, smoothing)
            point = min(
                (SmoothedIterate(smooth, each) for each in [q, *_secant(path, level)]),
                key=lambda at: at.value,
            )
            for _ in range(_ROUGH_STEPS):
                point, decrease = self._step(point, _ROUGH_PRODUCTS)
                if self._report() or decrease < _ROUGH_DECREASE * point.smooth.smoothing:
                    break
            q, estimate, overshoot = point.q, point.weighted_sum - decrease, self._measure(point.q)
            path.append((level, q))
            _log.debug(
                "smoothing %.3g: value %.7g, estimate %.7g, %d products",
                smoothing,
                self.value,
                estimate,
                self._products,
            )
            if self._closed() or self._report():
                break
            if self.value - self._mean > _SAME_SCALE * (before - self._mean):
                stages.append((estimate, smoothing, q))
                error = _SMOOTHING_SHARE * self._allowed
                if (wide and self._can_certify(estimate)) or max(point.smoothing_error, overshoot) <= error:
                    break
                # If only the overshoot is in the way, the stage is repeated on the grown grid.
                if point.smoothing_error > error and not (wide and self._can_certify(estimate + overshoot)):
                    smoothing /= _SMOOTHING_RATIO
        return stages or [(estimate, smoothing, q)]

    def _prove(self, last: int) -> None:
        """Iterate until the weights certify the level that closes the gap, or until product ``last``."""
        level, share = self.value - _PROOF_SHARE * self._allowed, _LOSS_RANGE[1]
        point = SmoothedIterate(self._smoothed(level, self._smoothing), self._start)
        for _ in range(_PROOF_STEPS):
            before, smooth = point, point.smooth
            most = _PROXIMAL_PRODUCTS if smooth.proximal_weight else _ROUGH_PRODUCTS
            point, decrease = self._step(point, max(min(most, last - self._products), 1))
            decrease, slack = decrease / self._allowed, (point.weighted_sum - level) / self._allowed
            _log.debug("decrease %.2g, slack %.3g, %d products", decrease, slack, self._products)
            if self._report() or self._products > last or (point is before and decrease >= _SMALL_DECREASE):
                break
            if decrease >= _SMALL_DECREASE:
                continue
            if slack < _MIN_SLACK:
                self._smoothing /= _SMOOTHING_RATIO**0.5
                point = point.under(smoothing=smooth.smoothing / _SMOOTHING_RATIO**0.5)
            elif slack > _EXCESS_SLACK * _TARGET_SLACK and smooth.mean_weight < _MAX_MEAN_WEIGHT:
                weight = smooth.mean_weight + (slack - _TARGET_SLACK) * self._allowed / smooth.scale
                point = point.under(mean_weight=min(weight, _MAX_MEAN_WEIGHT))
            else:
                loss = share * slack * self._allowed
                point, direction, decrease = self._certify(point, level, level, loss, last)
                if self._closed():
                    break
                point = self._corrected(point, direction, decrease)
                if decrease < _RECENTER_SHARE * point.proximal_term:
                    point = _recentered(point)
                share = max(share / _LOSS_RATIO, _LOSS_RANGE[0])
        if not self._closed():
            self._certify(point, level, self.bound, _LOSS_RANGE[1] * self._allowed, last)
        self._start = point.q

    def _preconditioner(self, point: SmoothedIterate) -> Product:
        if self._precondition is None or self._products >= self._stale_at:
            self._precondition = None  # frees its factors first
            self._precondition, self._stale_at = point.preconditioner(), self._products + _REUSE
        return self._precondition

    def _step(self, point: SmoothedIterate, most: int) -> tuple[SmoothedIterate, float]:
        """A Newton step, and its predicted decrease."""
        direction, decrease, products = point.newton(most, self._monitor.budget, self._preconditioner(point))
        self._products += products
        return point.line_search(direction, decrease), decrease

    def _corrected(self, point: SmoothedIterate, direction: FloatArray, decrease: float) -> SmoothedIterate:
        """The point after a long step, which leaves the curved valley.

        A few cheap correction steps lead back, and save most of its length.
        """
        trial = full = SmoothedIterate(point.smooth, point.q + direction)
        for _ in range(_CORRECTIONS):
            if trial.value <= point.value - decrease / 2 or self._monitor.budget.spent():
                break
            trial = self._step(trial, _CORRECTION_PRODUCTS)[0]
        if trial.value <= point.value - decrease / 3:
            return trial
        return point.line_search(direction, decrease, full)

    def _certify(
        self, point: SmoothedIterate, level: float, useful: float, loss: float, last: int
    ) -> tuple[SmoothedIterate, FloatArray, float]:
        """Raise the bound, at most to the level, if it can exceed ``useful``.

        A long step would drive some weights negative, so a proximal term keeps it short. Return the point
        with that term, and the step's direction and decrease.
        """
        point, budget = point if point.smooth.proximal_weight else _recentered(point), self._monitor.budget
        most = last - self._products
        direction, decrease, products = accurate_step(point, self._preconditioner(point), loss, most, budget)
        cost = point.lagrangian_after(direction)
        bound, more = least_cost(cost, point.q + direction, useful, level, self._allowed)
        self.bound, self._products = max(self.bound, min(level, bound)), self._products + products + more
        _log.debug("bound %.7g, after %d and %d products", bound, products, more)
        return point, direction, decrease

    def _measure(self, q: FloatArray) -> float:
        """Keep q if it is the best. Add the local maxima that the grid misses, and return the overshoot."""
        scanned = self._curve.scanned(q)
        on_grid = max(float(scanned[:: self._curve.stride].max()), self._grid.added_peak(q))
        margin = _SMOOTHING_SHARE * self._tolerance.allowed(on_grid)
        traced = self._curve.trace(q, lambda _: margin / 10, on_grid + margin, scanned)
        if traced.peak < self.value:
            self.q, self.value = q, traced.peak
        if len(missed := traced.maxima_above(on_grid + margin)):
            self._grid.add(self._curve.sample(missed))
            self.bound = max(self.bound, self._grid.floor)
        return traced.peak - on_grid
