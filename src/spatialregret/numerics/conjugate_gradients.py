"""Preconditioned conjugate gradients, a step at a time, so that each caller has its own rule to stop."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spatialregret._arrays import FloatArray

Product = Callable[[FloatArray], FloatArray]


class Step(NamedTuple):
    """An iterate, at which ``x' M x / 2 - rhs' x`` is ``-decrease``.

    ``remaining`` is ``r' P r / 2`` for the residual r and the preconditioner P. It estimates the decrease
    that is left, and bounds it if P is at least the inverse of M.
    """

    x: FloatArray
    residual: FloatArray
    decrease: float
    remaining: float


def conjugate_gradients(product: Product, rhs: FloatArray, precondition: Product) -> Iterator[Step]:
    """The iterates for ``M x = rhs`` (Hestenes and Stiefel, 1952).

    They start from zero, and end when the residual or the curvature vanishes.
    """
    x, residual, direction, decrease = np.zeros_like(rhs), rhs, precondition(rhs), 0.0
    decrement = float(residual @ direction)
    while True:
        yield Step(x, residual, decrease, decrement / 2)
        image = product(direction)
        if not (curvature := float(direction @ image)) > 0 or not decrement > 0:
            return
        length = decrement / curvature
        x, residual, decrease = (
            x + length * direction,
            residual - length * image,
            decrease + length * decrement / 2,
        )
        solved = precondition(residual)
        previous, decrement = decrement, float(residual @ solved)
        direction = solved + decrement / previous * direction


def least_residuals(steps: Iterator[Step]) -> Iterator[Step]:
    """The iterates of the minimum residual method, from those of conjugate gradients.

    Their residuals are orthogonal under the preconditioner, so the best mean of them weighs each by the
    inverse of its ``remaining``.
    """
    x, residual, _, least = first = next(steps)
    yield first
    for step in steps:
        share = least / (least + max(step.remaining, 0.0) or 1.0)
        x, residual = x + share * (step.x - x), residual + share * (step.residual - residual)
        least *= 1 - share
        yield Step(x, residual, float(x @ (first.residual + residual)) / 2, least)
