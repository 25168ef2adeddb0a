"""How the parameters of a search set the entries of a static gain, and the chain rule back to them."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np
from scipy import sparse

from spatialregret._arrays import ComplexArray, FloatArray, IntArray


class GainMap(Protocol):
    """A smooth map from the parameters x to the entries."""

    def entries(self, x: FloatArray) -> FloatArray:
        """Its value."""

    def chained(
        self, x: FloatArray, gradient: ComplexArray, hessian: ComplexArray, convex: bool = False
    ) -> tuple[ComplexArray, ComplexArray]:
        """A function's derivatives in x, from those in the entries.

        With ``convex`` the map's own curvature is left out, so that a positive Hessian stays so.
        """


class SameEntries:
    """The parameters are the entries."""

    def entries(self, x: FloatArray) -> FloatArray:
        return x

    def chained(
        self, x: FloatArray, gradient: ComplexArray, hessian: ComplexArray, convex: bool = False
    ) -> tuple[ComplexArray, ComplexArray]:
        return gradient, hessian


class GroupedEntries:
    """Each group of entries follows a few parameters of its own.

    ``derivatives`` gives where those are in x (groups, parameters), and then the first derivatives (groups,
    parameters, entries) and the second (groups, parameters, parameters, entries).
    """

    def __init__(
        self,
        values: Callable[[FloatArray], FloatArray],
        derivatives: Callable[[FloatArray], tuple[IntArray, FloatArray, FloatArray]],
    ) -> None:
        self._values, self._derivatives = values, derivatives
        self._last: tuple[FloatArray, tuple[IntArray, FloatArray, FloatArray]] | None = None

    def entries(self, x: FloatArray) -> FloatArray:
        return self._values(x)

    def chained(
        self, x: FloatArray, gradient: ComplexArray, hessian: ComplexArray, convex: bool = False
    ) -> tuple[ComplexArray, ComplexArray]:
        last = self._last
        if last is None or last[0] is not x:  # every pole of a loop asks at the same x
            last = self._last = x, self._derivatives(x)
        places, first, second = last[1]
        groups, _, size = first.shape
        rows, columns = np.broadcast_arrays(
            places[:, :, None], np.arange(groups * size).reshape(groups, 1, size)
        )
        jacobian = sparse.csr_array((first.ravel(), (rows.ravel(), columns.ravel())), (len(x), groups * size))
        in_x = jacobian @ (jacobian @ hessian).T
        if not convex:
            curvature = np.einsum("gabe,ge->gab", second, gradient.reshape(groups, size))
            in_x[places[:, :, None], places[:, None]] += curvature
        return jacobian @ gradient, in_x
