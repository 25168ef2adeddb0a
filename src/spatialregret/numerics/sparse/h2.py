"""The taps of least H2 cost, by Newton's method on random samples of the cost (Roosta and Mahoney, 2019).

Each round takes the gradient on fresh probes, and solves for the step by conjugate gradients on a small fixed
sample. The step is shortened so that all probes so far count alike. The taps are then worse than the optimum
by an amount that falls as one over their number, and that the next round's predicted decrease measures.
"""

from __future__ import annotations

import itertools
import logging
from dataclasses import dataclass, replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.backend import WorkerPool
from spatialregret.numerics.conjugate_gradients import conjugate_gradients
from spatialregret.numerics.frequency.grids import GridDensity
from spatialregret.numerics.monitor import Monitor, TapSolution, Tolerance
from spatialregret.numerics.sparse.probes import Probes
from spatialregret.numerics.sparse.share import SparseProblem
from spatialregret.numerics.sparse.taps import Pairs

_log = logging.getLogger(__name__)

# The constants below are heuristics, tried on MATPOWER cases.
_GRADIENT_POINTS, _HESSIAN_POINTS = 5, 2  # to a panel of the quadrature; a step's error costs only its square
_SAMPLES_PER_TAP = 10  # in the Hessian, for each free tap of a typical input
_FEWEST_TAPS, _MOST_POINTS = 50, 12
_FIRST_GRADIENT = 3  # its probes, over the Hessian's
_UNSOLVED = 0.2  # of the error, that conjugate gradients may leave
_TARGET = 0.7  # of the tolerance, for the error that is expected
_LINK_STEPS, _LINK_ACCURACY = 100, 1e-2
_SIZING_PROBES = 8
_ROUNDING = 1e-24  # of the largest channel's squared norm


@dataclass(frozen=True, eq=False)
class Sizes:
    """The size (lags, pairs) at which each free tap has an H2 norm near 1, and zero for the other taps; and
    the energy of the loop at ``Q = 0``, at some frequencies.
    """

    taps: FloatArray
    omega: FloatArray
    energies: FloatArray

    @classmethod
    def of(cls, pool: WorkerPool, pairs: Pairs, density: GridDensity) -> Sizes:
        """From a few probes."""
        probes = Probes.drawn(density, _HESSIAN_POINTS, _SIZING_PROBES, 0)
        *norms, spectrum = pool.summed("sizes", lambda *share: (probes.every(*share),))
        left, right = (
            np.divide(1, np.sqrt(size), out=np.zeros_like(size), where=size > _ROUNDING * size.max())
            for size in norms
        )
        return cls(pairs.free * left[pairs.rows] * right[pairs.columns], *np.transpose(sorted(spectrum)))


def minimize_h2(
    pool: WorkerPool,
    problem: SparseProblem,
    density: GridDensity,
    sizes: Sizes,
    tolerance: Tolerance,
    monitor: Monitor,
    max_iterations: int,
) -> TapSolution:
    """Minimize from ``Q = 0``, in at most ``max_iterations`` products."""
    scales, channels = sizes.taps, problem.blocks.disturbances
    per_input = np.bincount(problem.pairs.rows, (scales > 0).sum(axis=0))
    # So few points would leave some combinations of lags unseen, unless the panels are narrower for them.
    narrow, points = replace(density, lags=2 * density.lags + 2), _HESSIAN_POINTS
    few = _SAMPLES_PER_TAP * max(np.quantile(per_input, 0.9), per_input.max() / 3, _FEWEST_TAPS)
    hessian, columns = Probes.drawn(narrow, points, 1, 1).sharing(few, channels), _FIRST_GRADIENT * few

    def sampled(probes: Probes, taps: FloatArray, change: bool) -> tuple[float, FloatArray]:
        value, gradient = pool.summed("h2", lambda *share: (probes.every(*share), taps, change))
        return value, (scales * gradient).ravel()

    def product(x: FloatArray) -> FloatArray:
        return sampled(hessian, scales * x.reshape(scales.shape), True)[1]

    taps, products, so_far, last_decrease = np.zeros(scales.shape), 0, 0.0, np.inf
    round_ = 0
    while True:
        probes = Probes.drawn(density, _GRADIENT_POINTS, 1, 2 + round_)
        probes = probes.sharing(
            columns, channels, np.interp(probes.omega, sizes.omega, sizes.energies) ** 0.5
        )
        exact = probes.widths.min() == channels
        value, gradient = sampled(probes, taps, False)
        share = 1.0 if exact else columns / (so_far + columns)
        # The decrease is the error of the taps so far plus that of these probes alone.
        left = 1.0 if exact or not so_far else share * (1 - share)
        allowed, before = _TARGET * tolerance.allowed(value), 0.0
        for step in conjugate_gradients(product, -gradient, _same):
            status = monitor.step(value - share * step.decrease, None)
            status = status or ("iteration_limit" if products >= max_iterations else None)
            _log.debug(
                "%d x %d probes: %.7g - %.3g", len(probes.omega), probes.widths.mean(), value, step.decrease
            )
            unsolved = max(step.remaining, step.decrease - before)
            if status or (before and unsolved <= _UNSOLVED * max(_UNSOLVED * step.decrease, allowed) / share):
                break
            products, before = products + 1, step.decrease
        if step.decrease > value or (exact and step.decrease > last_decrease / 2 and not status):
            # The small sample misjudges the curvature. A step on it could do harm.
            points, few, last_decrease = points + 1, 2 * few, np.inf
            hessian = Probes.drawn(narrow, points, 1, 1).sharing(few, channels)
            status = status or ("stalled" if points > _MOST_POINTS else None)
        else:
            taps, last_decrease = taps + share * scales * step.x.reshape(taps.shape), step.decrease
            status = status or ("converged" if left * step.decrease <= allowed else None)
            so_far += columns
            wanted = so_far * (left * step.decrease / allowed - 1) if round_ else so_far
            columns = float(np.clip(1.1 * wanted, so_far / 2, 4 * so_far))
        if status:
            return TapSolution(taps, None, status)
        round_ += 1


def add_links(
    pool: WorkerPool,
    pairs: Pairs,
    density: GridDensity,
    scales: FloatArray,
    taps: FloatArray,
    monitor: Monitor,
) -> FloatArray:
    """Set the further taps that have ``scales``, which read few measurements, with the others held.

    This takes no random probes. Their noise would add up over all the inputs that hear a watched node, and
    drown what its links are worth.
    """
    measurements = np.unique(pairs.columns[scales.any(axis=0)])
    fine = Probes.drawn(density, _GRADIENT_POINTS, 1, 0)
    coarse = Probes.drawn(replace(density, lags=2 * density.lags + 2), _HESSIAN_POINTS + 1, 1, 0)

    def gradient(probes: Probes, taps: FloatArray, change: bool) -> FloatArray:
        (total,) = pool.summed(
            "h2_columns", lambda *share: (probes.every(*share), taps, change, measurements)
        )
        return (scales * total).ravel()

    steps = conjugate_gradients(
        lambda x: gradient(coarse, scales * x.reshape(scales.shape), True),
        -gradient(fine, taps, False),
        _same,
    )
    for step in itertools.islice(steps, _LINK_STEPS):
        if step.remaining <= _LINK_ACCURACY * step.decrease or monitor.budget.spent():
            break
    return taps + scales * step.x.reshape(scales.shape)


def _same(residual: FloatArray) -> FloatArray:
    return residual
