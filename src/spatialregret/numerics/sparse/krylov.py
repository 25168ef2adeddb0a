"""The leading eigenpairs of a Hermitian operator, by block Lanczos with full reorthogonalization."""

from __future__ import annotations

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.numerics.sparse.loop import Operator

_DEPENDENT = 1e-12  # the share of its squared length under which a new direction is rounding


def random_directions(random: np.random.Generator, size: int, count: int) -> ComplexArray:
    """Complex Gaussian columns of about unit length."""
    return random.normal(scale=(2 * size) ** -0.5, size=(size, 2 * count)).view(complex)


def orthonormal(columns: ComplexArray, against: ComplexArray) -> ComplexArray:
    """An orthonormal basis of what the columns add to the orthonormal rows ``against``."""
    lengths = np.linalg.norm(columns, axis=0)
    columns = columns[:, lengths > 0] / lengths[lengths > 0]
    for _ in range(2):  # twice is enough
        columns = columns - against.T @ (against @ columns.conj()).conj()
        squares, axes = np.linalg.eigh(columns.conj().T @ columns)
        kept = squares > _DEPENDENT
        columns = columns @ (axes[:, kept] * squares[kept] ** -0.5)
    return columns


class Krylov:
    """The span of ``start``, ``operator(start)`` and so on, up to ``most`` directions."""

    def __init__(self, operator: Operator, start: ComplexArray, most: int) -> None:
        self._operator, self._next, self.size = operator, start, 0
        most = min(most, len(start))
        self._basis, self._projected = np.empty((most, len(start)), complex), np.zeros((most, most), complex)

    def grow(self, steps: int) -> bool:
        """Take some more steps. False once the space can grow no further."""
        for _ in range(steps):
            known = self.size
            block = orthonormal(self._next, self._basis[:known])[:, : len(self._basis) - known]
            if not block.shape[1]:
                return False
            self.size, self._next = known + block.shape[1], self._operator(block)
            self._basis[known : self.size] = block.T
            self._projected[known : self.size, : self.size] = (self._basis[: self.size] @ self._next.conj()).T
        return True

    def largest(self, size: int | None = None) -> float:
        """The largest Ritz value, on the first ``size`` directions. It is never above the true one."""
        size = size or self.size
        return float(np.linalg.eigvalsh(self._projected[:size, :size])[-1])

    def leading(self, count: int) -> tuple[FloatArray, ComplexArray]:
        """The largest Ritz values, ascending, and their vectors."""
        values, vectors = np.linalg.eigh(self._projected[: self.size, : self.size])
        return values[-count:], self._basis[: self.size].T @ vectors[:, -count:]
