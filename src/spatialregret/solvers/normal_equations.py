"""Solve the interior-point method's normal equations with a Cholesky factor."""

from __future__ import annotations

import contextlib
import itertools
from collections.abc import Sequence

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.solvers.conjugate_gradients import conjugate_gradients
from spatialregret.solvers.kernels import Kernel
from spatialregret.solvers.least_squares import QuadraticSum, solve_by_cholesky
from spatialregret.solvers.normal_matrix import SINGLE_SIZE, NormalMatrix
from spatialregret.solvers.taps import TapLayout

_REFINEMENTS = 20
_ROUGH, _FINE = 1e-5, 1e-10  # the share of the error's energy that refinement may leave

RankOne = tuple[FloatArray, float]  # a vector, and the weight on its outer product


class NormalEquations:
    """A large matrix is factored in single precision, for as long as that is a good preconditioner."""

    def __init__(self, layout: TapLayout) -> None:
        self._matrix, self._single = NormalMatrix(layout), layout.size >= SINGLE_SIZE

    def prepare(self, kernels: Sequence[Kernel], shift: FloatArray, terms: Sequence[RankOne]) -> None:
        """Take the sum of the kernels, ``diag(shift)`` and the terms for the next solves."""
        self._kernels, self._shift, self._terms = kernels, shift, terms
        if self._single:
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(over="ignore", invalid="ignore"):
                self._factor([kernel.single() for kernel in kernels])
                return
        self._single = False
        self._factor(kernels)

    def solve(self, rhs: FloatArray, rough: bool = False) -> FloatArray:
        """The solution, to double precision unless a ``rough`` one will do."""
        if self._single:
            steps = conjugate_gradients(self._product, rhs, self._by_factor)
            for step in itertools.islice(steps, _REFINEMENTS):
                if 0 <= step.energy <= (_ROUGH if rough else _FINE) * step.drop:
                    return step.x
            self._single = False
            self._factor(self._kernels)
        return self._by_factor(rhs)

    def least(self, cost: QuadraticSum, q: FloatArray) -> float:
        """A bound under ``cost``, tight to rounding."""
        self._matrix.factor_sum(cost.kernels)
        return solve_by_cholesky(cost, q, self._matrix)[1]

    def _factor(self, kernels: Sequence[Kernel]) -> None:
        self._matrix.factor_sum(kernels, self._shift)
        self._vectors = np.reshape([vector for vector, _ in self._terms], (-1, len(self._shift)))
        self._solved = np.reshape(
            [self._matrix.solve(vector) for vector in self._vectors], self._vectors.shape
        )
        self._core = np.diag([1 / weight for _, weight in self._terms]) + self._vectors @ self._solved.T

    def _by_factor(self, rhs: FloatArray) -> FloatArray:
        """The terms come in by Woodbury's formula."""
        solved = self._matrix.solve(rhs)
        return solved - np.linalg.solve(self._core, self._vectors @ solved) @ self._solved

    def _product(self, x: FloatArray) -> FloatArray:
        product = sum((kernel(x) for kernel in self._kernels), self._shift * x)
        return sum((weight * float(vector @ x) * vector for vector, weight in self._terms), product)
