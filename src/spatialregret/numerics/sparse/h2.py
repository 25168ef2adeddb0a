"""The taps of least H2 cost, by Newton's method on random samples of the cost (Roosta and Mahoney, 2019).

Each round takes the gradient on fresh probes, and solves for the step by conjugate gradients on a small fixed
sample. The step is shortened so that all probes so far count alike. The taps are then worse than the optimum
by an amount that falls as one over their number, and that the next round's predicted decrease measures.
"""

from __future__ import annotations

import logging
import math
from dataclasses import replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.backend import WorkerPool
from spatialregret.numerics.conjugate_gradients import conjugate_gradients
from spatialregret.numerics.frequency.grids import GridDensity
from spatialregret.numerics.monitor import Monitor, TapSolution, Tolerance
from spatialregret.numerics.sparse.probes import Probes
from spatialregret.numerics.sparse.share import SparseProblem

_log = logging.getLogger(__name__)

# The constants below are heuristics, tried on MATPOWER cases.
_GRADIENT_POINTS, _HESSIAN_POINTS = 5, 2  # to a panel of the quadrature; a step's error costs only its square
_SAMPLES_PER_TAP = 10  # in the Hessian, for each free tap of a typical input
_NARROWEST, _WIDEST, _MOST_POINTS = 8, 512, 12
_UNSOLVED = 0.2  # of the error, that conjugate gradients may leave
_TARGET = 0.7  # of the tolerance, for the error that is expected
_CHANNEL_PROBES = 8
_ROUNDING = 1e-24  # of the largest channel's squared norm


def tap_scales(pool: WorkerPool, problem: SparseProblem, density: GridDensity) -> FloatArray:
    """The size (lags, pairs) at which each free tap alone has an H2 norm near 1, and zero for the others."""
    probes = Probes.drawn(density, _HESSIAN_POINTS, _CHANNEL_PROBES, 0)
    left, right = (
        np.divide(1, np.sqrt(size), out=np.zeros_like(size), where=size > _ROUNDING * size.max())
        for size in pool.summed("channels", lambda *share: (probes.every(*share),))
    )
    return problem.pairs.free * left[problem.pairs.rows] * right[problem.pairs.columns]


def minimize_h2(
    pool: WorkerPool,
    problem: SparseProblem,
    density: GridDensity,
    scales: FloatArray,
    tolerance: Tolerance,
    monitor: Monitor,
    max_iterations: int,
) -> TapSolution:
    """Minimize from ``Q = 0``, in at most ``max_iterations`` products."""
    channels, per_input = (
        problem.blocks.disturbances,
        np.bincount(problem.pairs.rows, (scales > 0).sum(axis=0)),
    )
    # So few points would leave some combinations of lags unseen, unless the panels are narrower for them.
    narrow, points = replace(density, lags=2 * density.lags + 2), _HESSIAN_POINTS
    samples = _SAMPLES_PER_TAP * np.quantile(per_input, 0.9)
    width = max(math.ceil(samples / len(narrow.quadrature(points=points)[0])), _NARROWEST)
    hessian = Probes.drawn(narrow, points, width, 1)

    def sampled(probes: Probes, taps: FloatArray, change: bool) -> tuple[float, FloatArray]:
        value, gradient = pool.summed("h2", lambda *share: (probes.every(*share), taps, change))
        return value, (scales * gradient).ravel()

    def product(x: FloatArray) -> FloatArray:
        return sampled(hessian, scales * x.reshape(scales.shape), True)[1]

    taps, products, so_far, last_decrease = np.zeros(scales.shape), 0, 0, np.inf
    round_ = 0
    while True:
        exact = 2 * width >= channels
        probes = Probes.drawn(density, _GRADIENT_POINTS + exact, channels if exact else width, 2 + round_)
        value, gradient = sampled(probes, taps, False)
        share = 1.0 if exact else width / (so_far + width)
        # The decrease is the error of the taps so far plus that of these probes alone.
        left = 1.0 if exact or not so_far else share * (1 - share)
        allowed, before = _TARGET * tolerance.allowed(value), 0.0
        for step in conjugate_gradients(product, -gradient, _same):
            status = monitor.step(value - share * step.decrease, None)
            status = status or ("iteration_limit" if products >= max_iterations else None)
            _log.debug("%d x %d probes: %.7g - %.3g", len(probes.omega), probes.width, value, step.decrease)
            unsolved = max(step.remaining, step.decrease - before)
            if status or (before and unsolved <= _UNSOLVED * max(_UNSOLVED * step.decrease, allowed) / share):
                break
            products, before = products + 1, step.decrease
        if step.decrease > value or (exact and step.decrease > last_decrease / 2 and not status):
            # The small sample misjudges the curvature. A step on it could do harm.
            points, last_decrease = points + 1, np.inf
            hessian = Probes.drawn(narrow, points, 2 * hessian.width, 1)
            status = status or ("stalled" if points > _MOST_POINTS else None)
        else:
            taps, last_decrease = taps + share * scales * step.x.reshape(taps.shape), step.decrease
            status = status or ("converged" if left * step.decrease <= allowed else None)
            so_far += width
            wanted = so_far * (left * step.decrease / allowed - 1) if round_ else 3 * width
            width = math.ceil(min(np.clip(1.1 * wanted, so_far / 2, 4 * so_far), max(_WIDEST, width)))
            width = channels if exact else width
        if status:
            return TapSolution(taps, None, status)
        round_ += 1


def _same(residual: FloatArray) -> FloatArray:
    return residual
