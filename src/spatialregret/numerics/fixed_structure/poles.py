"""Limits on the poles of a loop, as pieces that must stay under 1."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialregret._arrays import ComplexArray, FloatArray, IntArray
from spatialregret.numerics.fixed_structure.static_loop import StaticLoop

_TINY = 1e-12
_DEFECTIVE = 1e-8  # under this product of its unit eigenvectors, a pole has no derivative to speak of


class Spectrum:
    """The eigenvalues of a matrix that changes as ``left dTheta right``, with x at ``positions`` in Theta."""

    def __init__(
        self, A: FloatArray, left: FloatArray, right: FloatArray, positions: tuple[IntArray, IntArray]
    ) -> None:
        self._A, self._left, self._right, self._positions = A, left, right, positions
        self.poles: ComplexArray = np.linalg.eigvals(A).astype(complex)

    @classmethod
    def of(cls, loop: StaticLoop, x: FloatArray) -> Spectrum:
        """The poles of a loop."""
        (M, left, right), n = loop.closed(x), len(loop.A)
        return cls(M[:n, :n], left[:n], right[:, :n], loop.positions)

    def slopes(self, chosen: IntArray) -> ComplexArray:
        """The derivatives (poles, gains) of some poles."""
        poles, lefts, rights = self._vectors
        same, distances = [], np.abs(self.poles[chosen, None] - poles)
        for row in distances:  # twins must each get their own
            same.append(row.argmin())
            distances[:, same[-1]] = np.inf
        lefts, rights, (rows, columns) = lefts[:, same].conj().T, rights[:, same], self._positions
        lefts = np.linalg.pinv(lefts @ rights, _DEFECTIVE) @ lefts
        return (lefts @ self._left)[:, rows] * (self._right @ rights).T[:, columns]

    @cached_property
    def _vectors(self) -> tuple[ComplexArray, ComplexArray, ComplexArray]:
        return linalg.eig(self._A, left=True, check_finite=False)


class PoleLimit:
    """``1 + log(floor / figure)`` for each pole. ``figure`` also gives c in ``d log figure = Re(c dz)``."""

    def __init__(
        self,
        spectrum: Spectrum,
        figure: Callable[[ComplexArray], tuple[FloatArray, ComplexArray]],
        floor: float,
    ) -> None:
        self._spectrum, (figures, self._factors) = spectrum, figure(spectrum.poles)
        self.values = 1 + np.log(floor / figures.clip(_TINY))

    def derivatives(self, weights: FloatArray, temperature: float) -> tuple[FloatArray, FloatArray]:
        """See `Piece.derivatives`. The poles are taken to move in straight lines."""
        chosen = np.flatnonzero(weights > 1e-7 * weights.max())
        slopes = -(self._factors[chosen, None] * self._spectrum.slopes(chosen)).real
        return weights[chosen] @ slopes, (1 + 1 / temperature) * (slopes.T * weights[chosen]) @ slopes


def decay_rate(poles: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """How fast each mode decays, a step."""
    z, s = _logarithms(poles)
    return -s.real, 1 / (z * s.real)


def damping_ratio(poles: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """The damping ratio of each mode."""
    z, s = _logarithms(poles)
    return -s.real / np.abs(s), (1 / s.real - 1 / s) / z


def modulus(eigenvalues: ComplexArray) -> tuple[FloatArray, ComplexArray]:
    """The size of each eigenvalue."""
    return np.abs(eigenvalues), 1 / _logarithms(eigenvalues)[0]


def _logarithms(poles: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    z = np.where(np.abs(poles) > _TINY, poles, _TINY)
    return z, np.log(z)
