"""Preconditioned conjugate gradients, a step at a time, so that each caller has its own rule to stop."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from spatialregret._arrays import FloatArray

Product = Callable[[FloatArray], FloatArray]


class Step(NamedTuple):
    """An iterate, at which ``x' M x / 2 - rhs' x`` is ``-drop``. ``energy`` is ``r' P r / 2``."""

    x: FloatArray
    residual: FloatArray
    drop: float
    energy: float


def conjugate_gradients(product: Product, rhs: FloatArray, precondition: Product) -> Iterator[Step]:
    """The iterates for ``M x = rhs`` from zero on, until the residual or the curvature vanishes."""
    x, residual, direction, drop = np.zeros_like(rhs), rhs, precondition(rhs), 0.0
    decrement = float(residual @ direction)
    while True:
        yield Step(x, residual, drop, decrement / 2)
        bent = product(direction)
        if not (curvature := float(direction @ bent)) > 0 or not decrement > 0:
            return
        length = decrement / curvature
        x, residual, drop = x + length * direction, residual - length * bent, drop + length * decrement / 2
        solved = precondition(residual)
        previous, decrement = decrement, float(residual @ solved)
        direction = solved + decrement / previous * direction
