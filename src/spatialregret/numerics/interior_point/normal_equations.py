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

# The constants below are heuristics.
_REFINEMENTS = 20  # the most steps of conjugate gradients in one solve
_UNKNOWNS_PER_REFINEMENT = 500  # a single-precision factor saves one step's time per this many unknowns
_ROUGH, _FINE = 1e-5, 1e-10  # the relative squared error, in the matrix's norm, that refinement may leave

RankOne = tuple[FloatArray, float]  # a vector, and the weight on its outer product


class NormalEquations:
    """Mixed-precision iterative refinement: the factor is in single precision while that saves time."""

    def __init__(self, layout: TapLayout) -> None:
        self._matrix, self._refinement_limit = (
            NormalMatrix(layout),
            round(layout.size / _UNKNOWNS_PER_REFINEMENT),
        )
        self._accurate = True  # whether the last factor hardly needed refining

    def prepare(self, kernels: Sequence[Kernel], shift: FloatArray, terms: Sequence[RankOne]) -> None:
        """Take the sum of the kernels, ``diag(shift)`` and the terms for the next solves."""
        self._kernels, self._shift, self._terms, self._single = kernels, shift, terms, True
        if self._refinement_limit:
            with contextlib.suppress(np.linalg.LinAlgError), np.errstate(over="ignore", invalid="ignore"):
                self._factor([kernel.single() for kernel in kernels])
                return
        self._factor_in_double()

    def solve(self, rhs: FloatArray, rough: bool = False) -> FloatArray:
        """The solution, to double precision unless a ``rough`` one will do."""
        if self._single and not (rough and self._accurate):
            steps = conjugate_gradients(self._product, rhs, self._by_factor)
            for count, step in enumerate(itertools.islice(steps, _REFINEMENTS)):
                if 0 <= step.remaining <= (_ROUGH if rough else _FINE) * step.decrease:
                    if count > self._refinement_limit:
                        self._refinement_limit = 0
                    self._accurate = count <= 2 and not rough
                    return step.x
            self._factor_in_double()
        return self._by_factor(rhs)

    def minimum(self, cost: QuadraticSum, q: FloatArray) -> float:
        """A lower bound on ``cost``, tight to rounding."""
        self._matrix.factor_sum(cost.kernels)
        return solve_by_cholesky(cost, q, self._matrix)[1]

    def _factor_in_double(self) -> None:
        self._single, self._refinement_limit = False, 0
        self._factor(self._kernels)

    def _factor(self, kernels: Sequence[Kernel]) -> None:
        self._matrix.factor_sum(kernels, self._shift)
        self._vectors = np.reshape([vector for vector, _ in self._terms], (-1, len(self._shift)))
        solved = np.reshape([self._matrix.solve(vector) for vector in self._vectors], self._vectors.shape)
        core = np.diag([1 / weight for _, weight in self._terms]) + self._vectors @ solved.T
        self._corrections = np.linalg.solve(core, solved)

    def _by_factor(self, rhs: FloatArray) -> FloatArray:
        """The terms come in by the Sherman-Morrison-Woodbury formula."""
        solved = self._matrix.solve(rhs)
        return solved - (self._vectors @ solved) @ self._corrections

    def _product(self, x: FloatArray) -> FloatArray:
        product = sum((kernel(x) for kernel in self._kernels), self._shift * x)
        return sum((weight * float(vector @ x) * vector for vector, weight in self._terms), product)
