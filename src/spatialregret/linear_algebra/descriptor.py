"""A sparse descriptor system ``E x' = A x + B v``, ``out = C x + D v``. It never forms a state matrix."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret._arrays import ComplexArray, FloatArray, IntArray, SparseArray
from spatialregret.linear_algebra.condensation import condensed
from spatialregret.linear_algebra.factors import Factor, ShiftedFactors
from spatialregret.linear_algebra.rates import FAR, Rates, has_pole_at_zero

_EXTRAPOLATION = {1: 1 / 3, 2: -2.0, 4: 8 / 3}  # Richardson's, to infinity, from these multiples of it
_ROUNDING, _IMPROPER = 1e-7, 1.5
_BATCH = 64


@dataclass(frozen=True, eq=False)
class Descriptor:
    """``searches`` keeps what has been found of its poles. Systems with the same weak modes share it."""

    E: SparseArray
    A: SparseArray
    B: SparseArray
    C: SparseArray
    D: SparseArray
    rates: Rates
    searches: dict[Any, Any] = field(default_factory=dict, repr=False)

    @classmethod
    def free(cls, E: SparseArray, A: SparseArray, rates: Rates) -> Descriptor:
        """One without inputs and outputs."""
        size, zeros = E.shape[0], sparse.csr_array
        return cls(E, A, zeros((size, 0)), zeros((0, size)), zeros((0, 0)), rates)

    @cached_property
    def dynamic(self) -> IntArray:
        """The positions of the variables whose derivative appears."""
        return np.flatnonzero(abs(self.E).sum(axis=0))

    @cached_property
    def factors(self) -> ShiftedFactors:
        """Those of ``s E - A``."""
        return ShiftedFactors(self.E, self.A)

    @cached_property
    def condensed(self) -> Descriptor:
        """One with the same response and the same poles, and with fewer algebraic variables."""
        mass = sparse.csr_array(abs(self.E))
        whole, kept = condensed(
            sparse.block_array([[self.A, self.B], [self.C, self.D]]), mass.sum(axis=0) + mass.sum(axis=1) == 0
        )
        if len(kept) == self.E.shape[0]:
            return self
        inner, outer = slice(len(kept)), slice(len(kept), None)
        A, B, C, D = (whole[rows, columns] for rows in (inner, outer) for columns in (inner, outer))
        return Descriptor(sparse.csr_array(self.E)[kept][:, kept], A, B, C, D, self.rates)

    @cached_property
    def has_pole_at_zero(self) -> bool:
        """Whether A is singular, up to the rounding of its entries."""
        return has_pole_at_zero(self.factors, self.A)

    def first_outputs(self, count: int) -> Descriptor:
        """The same system with at most so many outputs. It is kept."""
        if count >= self.C.shape[0]:
            return self
        if count not in self._parts:
            self._parts[count] = replace(self, C=self.C[:count], D=self.D[:count])
        return self._parts[count]

    @cached_property
    def _parts(self) -> dict[int, Descriptor]:
        return {}

    def at(self, s: complex) -> Transfer:
        """Its transfer matrix at a point."""
        return Transfer(self.condensed, [(1.0, self.condensed.factors.at(s))])

    def states(self, factor: Factor, directions: ComplexArray) -> ComplexArray:
        """``(s E - A)^-1 B directions``, from the factor at s."""
        return factor.solve(_spread(*self._entries, directions, self.E.shape[0]))

    def costates(self, factor: Factor, mixtures: ComplexArray) -> ComplexArray:
        """The transpose of ``mixtures C (s E - A)^-1``."""
        return factor.solve(_spread(*self._exits, mixtures.T, self.E.shape[0]), transposed=True)

    def read(self, states: ComplexArray) -> ComplexArray:
        """``C states``."""
        at, columns = self._exits
        return columns.T @ states[at]

    def driven(self, costates: ComplexArray) -> ComplexArray:
        """``costates' B``."""
        at, rows = self._entries
        return (rows.T @ costates[at]).T

    @cached_property
    def hidden_direct(self) -> SparseArray:
        """What passes straight through the algebraic equations. The gain at infinity is D plus this.

        Raises `LinAlgError` if the gain grows without bound.
        """
        outputs, inputs = self.D.shape
        far = {each: self.factors.at(each * FAR * self.rates.fastest) for each in _EXTRAPOLATION}
        units = np.where((sizes := abs(self.B).sum(axis=0)) > 0, sizes, 1.0)
        probe = np.random.default_rng(0).normal(size=(inputs, 1)) / units[:, None]
        seen = {each: self.read(self.states(factor, probe))[:, 0].real for each, factor in far.items()}
        usual = np.abs(self.read(self.states(self.factors.at(self.rates.typical * (1 + 1j)), probe))[:, 0])
        limit = sum(weight * seen[each] for each, weight in _EXTRAPOLATION.items())
        rows = np.flatnonzero(np.abs(limit) > _ROUNDING * usual)
        if (np.abs(seen[4]) > _IMPROPER * np.abs(seen[1]))[rows].any():
            raise np.linalg.LinAlgError("An output depends on the derivative of an input.")

        direct, picks = np.zeros((len(rows), inputs)), sparse.eye_array(outputs, format="csr")[rows]
        for start in range(0, len(rows), _BATCH):
            part = slice(start, start + _BATCH)
            for each, weight in _EXTRAPOLATION.items():
                direct[part] += weight * self.driven(self.costates(far[each], picks[part].toarray())).real
        scaled = np.abs(direct) / units
        direct[scaled < _ROUNDING * scaled.max(axis=1, keepdims=True, initial=0.0)] = 0.0
        return sparse.csr_array(picks.T @ sparse.csr_array(direct))

    @cached_property
    def _entries(self) -> tuple[IntArray, SparseArray]:
        return _filled_rows(self.B)

    @cached_property
    def _exits(self) -> tuple[IntArray, SparseArray]:
        return _filled_rows(self.C.T)

    def __getstate__(self) -> dict[str, Any]:
        """A worker finds its own ordering."""
        kept = {
            name: value
            for name, value in vars(self).items()
            if name not in ("factors", "_parts", "condensed")
        }
        return kept | {"searches": {}}


class Transfer:
    """The matrix ``sum(weight (P(s) - P(infinity))) + P(infinity)``, from weights and the factors at s."""

    def __init__(self, system: Descriptor, terms: Sequence[tuple[complex, Factor]]) -> None:
        self._system, self._terms = system, terms
        missing = 1 - sum(weight for weight, _ in terms)
        self._direct = system.D + missing * system.hidden_direct if missing else system.D

    def times(self, directions: ComplexArray) -> ComplexArray:
        """The outputs under these columns of inputs."""
        system, total = self._system, self._direct @ directions + 0j
        for weight, factor in self._terms:
            for start in range(0, directions.shape[1], _BATCH):
                part = slice(start, start + _BATCH)
                total[:, part] += weight * system.read(system.states(factor, directions[:, part]))
        return total

    def seen_by(self, mixtures: ComplexArray) -> ComplexArray:
        """These rows of weights on the outputs, times the matrix."""
        system, total = self._system, mixtures @ self._direct + 0j
        for weight, factor in self._terms:
            for start in range(0, len(mixtures), _BATCH):
                part = slice(start, start + _BATCH)
                total[part] += weight * system.driven(system.costates(factor, mixtures[part]))
        return total

    def rows(self, positions: IntArray) -> ComplexArray:
        """Some of its rows."""
        return self.seen_by(picked(positions, self._direct.shape[0]))

    def columns(self, positions: IntArray) -> ComplexArray:
        """Some of its columns."""
        return self.times(picked(positions, self._direct.shape[1]).T)


def picked(positions: IntArray, size: int) -> Any:
    """These rows of the identity."""
    return (np.asarray(positions)[:, None] == np.arange(size)).astype(float)


def _filled_rows(matrix: SparseArray) -> tuple[IntArray, SparseArray]:
    at = np.flatnonzero(abs(matrix).sum(axis=1))
    return at, sparse.csr_array(matrix)[at]


def _spread(at: IntArray, rows: SparseArray, columns: FloatArray | ComplexArray, size: int) -> ComplexArray:
    right = np.zeros((size, columns.shape[1]), complex, order="F")
    right[at] = rows @ columns
    return right
