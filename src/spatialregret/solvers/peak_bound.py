"""A lower bound on the least L1 norm, from any approximate multiplier."""

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.solvers.binned_loop import BinnedLoop

_ITERATIONS = 400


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
    metric = scales**2
    residual = loop.adjoint(Y)
    direction, decrement = metric * residual, float(residual @ (metric * residual))
    for _ in range(iterations):
        if decrement <= accuracy**2:
            break
        change = loop.linear(direction) / loop.widths
        bent = loop.adjoint(change)
        length = decrement / float(direction @ bent)
        Y, residual = Y - length * change, residual - length * bent
        previous, decrement = decrement, float(residual @ (metric * residual))
        direction = metric * residual + decrement / previous * direction

    size = float(np.abs(Y).max(axis=(0, 2)).sum()) or 1.0
    without_filter = np.where(np.arange(len(x)) < loop.layout.size, x, 0.0)
    best_filter = np.abs(loop.filter_adjoint(Y)).max(axis=1, initial=0.0).sum()
    margin = np.linalg.norm(scales * loop.adjoint(Y))
    return float(np.vdot(Y, loop(without_filter)) - best_filter) / size, float(margin) / size
