"""A lower bound on a curve's peak, from the weights near a `SmoothedIterate`.

The proof is weak duality: for weights ``Y >= 0`` of total trace 1, the minimum over Q of ``sum_omega
trace(Y Psi)`` is at most the least peak. That weighted H2 cost lacks the curvature that comes from the change
of the weights, so a gradient that Newton's method finds small can still lower it by far too much. The weights
are therefore those that a Newton step predicts. Under them, the gradient is the step's residual.
"""

from __future__ import annotations

import itertools

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.conjugate_gradients import Product, conjugate_gradients, least_residuals
from spatialregret.numerics.h2.least_squares import Quadratic
from spatialregret.numerics.matrix_free.block_jacobi import block_jacobi
from spatialregret.numerics.matrix_free.smoothed import SmoothedIterate
from spatialregret.numerics.monitor import Budget

# These constants are heuristics. They decide how good a bound is, and not whether it is valid.
_STEP_PRODUCTS, _BOUND_PRODUCTS = 1000, 600
_CHECKS = 5  # products between two looks at the residual, each of which costs about one more
_BOUND_ACCURACY = 0.01  # of the gap; the weighted H2 problem is solved to this
_RIDGE = 1e-12


def accurate_step(
    point: SmoothedIterate, precondition: Product, loss: float, most: int, budget: Budget
) -> tuple[FloatArray, float, int]:
    """A Newton direction whose residual costs the bound about ``loss``; its decrease; and its products."""
    inverse, scale = block_jacobi([point.lagrangian().kernel]), point.smooth.scale
    iterates, size = point.newton_iterates(precondition)
    steps = least_residuals(iterates)
    for count, step in enumerate(itertools.islice(steps, np.clip(most, 1, _STEP_PRODUCTS)), 1):
        if count % _CHECKS == 0 and (
            budget.spent() or float(step.residual @ inverse(step.residual)) * (size * scale) ** 2 < 2 * loss
        ):
            break
    return size * step.x, step.decrease * size**2 * scale, count


def least_cost(cost: Quadratic, q: FloatArray, useful: float, enough: float, gap: float) -> tuple[float, int]:
    """A lower bound on the minimum, from taps q near it, and the products that it took.

    From any taps the cost can fall by at most ``g' P g / 2``, for a P that is at least its inverse Hessian.
    The search ends once the bound is ``enough``. It gives up, with no bound, if the cost falls to ``useful``.
    """
    inverse, value = cost.kernel.inverse(_RIDGE), cost.value(q)
    steps = least_residuals(conjugate_gradients(cost.kernel, -cost.gradient(q), block_jacobi([cost.kernel])))
    best, least, accuracy = np.zeros_like(q), np.inf, _BOUND_ACCURACY * gap
    for count, step in enumerate(itertools.islice(steps, _BOUND_PRODUCTS), 1):
        if value - step.decrease <= useful:
            return -np.inf, count
        if count % _CHECKS and step.remaining > _BOUND_ACCURACY**2 * accuracy:
            continue  # the blocks' estimate is no bound, and is far lower than one
        remaining = float(step.residual @ inverse(step.residual)) / 2
        if step.decrease + remaining < least:
            best, least = step.x, step.decrease + remaining
        if value - least > enough or remaining < accuracy:
            break
    gradient = cost.gradient(q + best)
    return cost.value(q + best) - float(gradient @ inverse(gradient)) / 2, count
