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
