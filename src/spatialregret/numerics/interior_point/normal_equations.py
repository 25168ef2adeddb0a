"""Solve the interior-point method's normal equations with a Cholesky factor."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.conjugate_gradients import conjugate_gradients
from spatialregret.numerics.frequency.kernels import Kernel
from spatialregret.numerics.h2.least_squares import QuadraticSum, solve_by_cholesky
from spatialregret.numerics.h2.normal_matrix import NormalMatrix
from spatialregret.numerics.taps import TapLayout

_REFINEMENTS = 20
_UNKNOWNS_PER_REFINEMENT = 500  # what a single-precision factor saves pays for one step a solve for each
_ROUGH, _FINE = 1e-5, 1e-10  # the share of the error's energy that refinement may leave

RankOne = tuple[FloatArray, float]  # a vector, and the weight on its outer product


class NormalEquations:
    """The matrix is factored in single precision, for as long as refining saves time."""

    def __init__(self, layout: TapLayout) -> None:
        self._matrix, self._patience = NormalMatrix(layout), round(layout.size / _UNKNOWNS_PER_REFINEMENT)
        self._accurate = True  # whether the last factor hardly needed refining

    def prepare(self, kernels: Sequence[Kernel], shift: FloatArray, terms: Sequence[RankOne]) -> None:
        """Take the sum of the kernels, ``diag(shift)`` and the terms for the next solves."""
        self._kernels, self._shift, self._terms, self._single = kernels, shift, terms, True
        if self._patience:
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(over="ignore", invalid="ignore"):
                self._factor([kernel.single() for kernel in kernels])
                return
        self._go_double()

    def solve(self, rhs: FloatArray, rough: bool = False) -> FloatArray:
        """The solution, to double precision unless a ``rough`` one will do."""
        if self._single and not (rough and self._accurate):
            steps = conjugate_gradients(self._product, rhs, self._by_factor)
            for count, step in enumerate(itertools.islice(steps, _REFINEMENTS)):
                if 0 <= step.energy <= (_ROUGH if rough else _FINE) * step.drop:
                    if count > self._patience:
                        self._patience = 0
                    self._accurate = count <= 2 and not rough
                    return step.x
            self._go_double()
        return self._by_factor(rhs)

    def least(self, cost: QuadraticSum, q: FloatArray) -> float:
        """A bound under ``cost``, tight to rounding."""
        self._matrix.factor_sum(cost.kernels)
        return solve_by_cholesky(cost, q, self._matrix)[1]

    def _go_double(self) -> None:
        self._single, self._patience = False, 0
        self._factor(self._kernels)

    def _factor(self, kernels: Sequence[Kernel]) -> None:
        self._matrix.factor_sum(kernels, self._shift)
        self._vectors = np.reshape([vector for vector, _ in self._terms], (-1, len(self._shift)))
        solved = np.reshape([self._matrix.solve(vector) for vector in self._vectors], self._vectors.shape)
        core = np.diag([1 / weight for _, weight in self._terms]) + self._vectors @ solved.T
        self._corrections = np.linalg.solve(core, solved)

    def _by_factor(self, rhs: FloatArray) -> FloatArray:
        """The terms come in by Woodbury's formula."""
        solved = self._matrix.solve(rhs)
        return solved - (self._vectors @ solved) @ self._corrections

    def _product(self, x: FloatArray) -> FloatArray:
        product = sum((kernel(x) for kernel in self._kernels), self._shift * x)
        return sum((weight * float(vector @ x) * vector for vector, weight in self._terms), product)
