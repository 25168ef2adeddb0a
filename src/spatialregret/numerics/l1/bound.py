"""A lower bound on the least L1 norm, from any approximate multiplier."""

import itertools

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.conjugate_gradients import conjugate_gradients
from spatialregret.numerics.l1.binned_loop import BinnedLoop

_ITERATIONS = 400  # a heuristic; stopping early only widens the margin


def lower_bound(
    loop: BinnedLoop,
    Y: FloatArray,
    x: FloatArray,
    scales: FloatArray,
    accuracy: float,
    iterations: int = _ITERATIONS,
) -> tuple[float, float]:
    """Return a bound, and the margin that it still needs for an unfinished projection.

    If Y is orthogonal to every ``T12 Q T21``, then ``<Y, Z>`` is the same for all Q, and by Hoelder's
    inequality at most the L1 norm times ``sum_i max |Y_i|``. Conjugate gradients project Y until the margin
    is under ``accuracy``. It covers every optimum within ``scales`` of x, tap by tap in root sum square.
    """
    steps = conjugate_gradients(
        lambda q: loop.adjoint(loop.linear(q) / loop.widths), loop.adjoint(Y), lambda r: scales**2 * r
    )
    for step in itertools.islice(steps, iterations + 1):
        if 2 * step.remaining <= accuracy**2:
            break
    Y = Y - loop.linear(step.x) / loop.widths

    size = float(np.abs(Y).max(axis=(0, 2)).sum()) or 1.0
    without_filter = np.where(np.arange(len(x)) < loop.layout.size, x, 0.0)
    best_filter = np.abs(loop.filter_adjoint(Y)).max(axis=1, initial=0.0).sum()
    margin = np.linalg.norm(scales * loop.adjoint(Y))
    return float(np.vdot(Y, loop(without_filter)) - best_filter) / size, float(margin) / size
