"""The poles nearest to a shift, by Arnoldi's method on ``(shift E - A)^-1 E``."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray
from spatialregret.linear_algebra.descriptor import Descriptor
from spatialregret.linear_algebra.factors import Factor

STEPS, FEW_STEPS = 70, 40  # where poles are expected, and where none is

_CONVERGED, _TRUSTED = 1e-9, 0.9  # a residual; and the share of the distance to the first that is unconverged
_CANCELLED = 0.5  # of a new vector. If less is left, rounding needs a second pass
_EXHAUSTED = 1e-13  # if less is left, the basis holds all that its start can reach
_REAL = 1e-7  # rounding gives a real pole a smaller angle than this


class Disc(NamedTuple):
    """Its ``poles`` are all that were wanted, and maybe others. The ``unchecked`` ones may hide more."""

    shift: complex
    radius: float
    poles: ComplexArray
    unchecked: ComplexArray


def reach(system: Descriptor) -> float:
    """No pole is sought farther from zero."""
    return 2 * system.rates.fastest


class Arnoldi:
    """Runs on one system, for the poles that ``is_wanted`` marks."""

    def __init__(self, system: Descriptor, is_wanted: Callable[[ComplexArray], BoolArray]) -> None:
        self._system, self._is_wanted, self._dynamic = system, is_wanted, system.dynamic
        self._E = sparse.csc_array(system.E, dtype=complex)[:, self._dynamic]
        self._random = np.random.default_rng(0)

    def disc(self, shift: complex, steps: int) -> Disc:
        """One around this shift.

        One run can miss a pole, and always misses a second one at the same place. So runs from fresh random
        starts follow, with the poles that were found taken out, until one finds none that is wanted.
        """
        factor, radius = self._system.factors.at(shift), reach(self._system)
        found, poles = np.zeros((0, len(self._dynamic)), complex), np.zeros(0, complex)
        while True:
            inverses, residuals, mixtures, basis = self._ritz_pairs(
                factor, found, FEW_STEPS if len(poles) else steps
            )
            offsets = -1 / np.where(inverses == 0, np.finfo(float).tiny ** 0.5, inverses)
            radius = min(radius, _TRUSTED * np.abs(offsets[residuals > _CONVERGED]).min(initial=np.inf))
            is_inside = np.abs(offsets) < radius
            new = shift + offsets[is_inside]
            new = np.where(np.abs(new.imag) < _REAL * np.abs(new), new.real, new)
            if not self._is_wanted(new).any():
                return Disc(shift, radius, poles[np.abs(poles - shift) < radius], new)
            poles = np.append(poles, new)
            found = np.linalg.qr(np.vstack([found, mixtures[is_inside] @ basis]).T)[0].T

    def _ritz_pairs(
        self, factor: Factor, found: ComplexArray, steps: int
    ) -> tuple[ComplexArray, FloatArray, ComplexArray, ComplexArray]:
        """Values, relative residuals, and vectors as rows on a basis, outside the orthonormal ``found``."""
        known, size = found.shape
        steps = min(steps, size - known - 1)
        basis, H = np.empty((known + steps + 1, size), complex), np.zeros((steps + 1, steps), complex)
        basis[:known] = found
        vector: ComplexArray = np.asarray(self._random.standard_normal(size), complex)
        for step in range(-1, steps):
            earlier = basis[: known + step + 1]
            vector = factor.solve(self._E @ (earlier[-1] if step >= 0 else vector))[self._dynamic]
            before = _length(vector)
            for _ in range(2):
                parts = (earlier @ vector.conj()).conj()
                vector -= parts @ earlier
                H[: step + 1, step] += parts[known:]
                if (left := _length(vector)) > _CANCELLED * _length(parts):
                    break
            if step >= 0 and left <= _EXHAUSTED * before:
                H, basis = H[: step + 2, : step + 1], basis[: known + step + 2]
                break
            if step >= 0:
                H[step + 1, step] = left
            np.multiply(vector, 1 / left, out=basis[known + step + 1])
        values, mixtures = np.linalg.eig(H[:-1])
        residuals = np.abs(H[-1, -1] * mixtures[-1]) / np.abs(values).clip(np.finfo(float).tiny ** 0.5)
        return values, residuals, mixtures.T, basis[known:-1]


def _length(vector: ComplexArray) -> float:
    return float(np.vdot(vector, vector).real ** 0.5)
