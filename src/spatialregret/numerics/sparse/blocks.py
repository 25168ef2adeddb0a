"""T11, T12 and T21 at one point z, applied to a few columns through sparse factors.

With ``A_F = A + B2 F`` and ``A_L = A + L C2``, a disturbance w passes through::

    e = (z I - A_L)^-1 (B1 + L D21) w        the estimation error
    r = C2 e + D21 w                         the innovation
    v = Q r - F e                            what the input adds to F x
    x = (z I - A_F)^-1 (B1 w + B2 v)
    z = (C1 + D12 F) x + D12 v + D11 w
"""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialregret._arrays import ComplexArray, FloatArray, IntArray, SparseArray

_PIVOT_THRESHOLD = 1e-3  # the diagonal is kept unless it is this small, which keeps the factors sparse


class Real:
    """A real sparse matrix that multiplies complex columns at half the cost of a complex one."""

    def __init__(self, matrix: SparseArray) -> None:
        self.matrix = sparse.csr_array(matrix)

    @cached_property
    def T(self) -> Real:
        return Real(self.matrix.T)

    def __matmul__(self, columns: ComplexArray) -> ComplexArray:
        return (self.matrix @ np.ascontiguousarray(columns, complex).view(float)).view(complex)


class Shifted:
    """Factors ``z I - A`` for any z, in the given order of the states."""

    def __init__(self, A: SparseArray) -> None:
        # The imaginary parts mark the diagonal, and keep its zeros stored.
        self._marked = sparse.csc_array(1j * sparse.eye_array(A.shape[0]) - A)
        self._marked.sort_indices()

    def factor(self, z: complex) -> Any:
        """SuperLU's factors."""
        matrix = self._marked.copy()
        matrix.data = matrix.data.real + z * matrix.data.imag
        return splu(
            matrix, "NATURAL", _PIVOT_THRESHOLD, relax=1, panel_size=1, options={"SymmetricMode": True}
        )


def _least_fill(pattern: SparseArray) -> IntArray:
    """An order of elimination, by minimum degree."""
    dominant = pattern.sign() + (pattern.nnz + 1) * sparse.eye_array(pattern.shape[0])
    return np.argsort(
        splu(sparse.csc_array(dominant), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).perm_c
    )


class SparseBlocks:
    """The matrices of the loop around the gains F and L, in the states ``x / sizes`` reordered."""

    def __init__(
        self, plant: Mapping[str, SparseArray], F: SparseArray, L: SparseArray, sizes: FloatArray
    ) -> None:
        A, B1, B2, C1, C2, D11, D12, D21 = (
            plant[name] for name in ("A", "B1", "B2", "C1", "C2", "D11", "D12", "D21")
        )
        loops = A + B2 @ F, A + L @ C2
        order = sparse.eye_array(len(sizes), format="csr")[_least_fill(abs(loops[0]) + abs(loops[1]))]
        into, out_of = order @ sparse.diags_array(1 / sizes), sparse.diags_array(sizes) @ order.T
        self.A_F, self.A_L = (Shifted(into @ loop @ out_of) for loop in loops)
        self.B1, self.B2, self.B_L = (Real(into @ each) for each in (B1, B2, B1 + L @ D21))
        self.F, self.C2, self.C_F = (Real(each @ out_of) for each in (F, C2, C1 + D12 @ F))
        self.D11, self.D12, self.D21 = Real(D11), Real(D12), Real(D21)
        self.outputs, self.disturbances = D11.shape

    def at(self, z: complex) -> Factors:
        """The blocks at this point."""
        return Factors(self, z)


def _add(total: ComplexArray, matrix: Real, columns: ComplexArray) -> ComplexArray:
    if matrix.matrix.nnz:
        total += matrix @ columns
    return total


class Factors:
    """The blocks at one point. Every signal is (channels, columns)."""

    def __init__(self, blocks: SparseBlocks, z: complex) -> None:
        self.blocks, self.z = blocks, z

    @cached_property
    def _regulator(self) -> Any:
        return self.blocks.A_F.factor(self.z)

    @cached_property
    def _observer(self) -> Any:
        return self.blocks.A_L.factor(self.z)

    def observe(self, w: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """The innovation ``T21 w``, and ``F e``."""
        blocks = self.blocks
        error = np.ascontiguousarray(self._observer.solve(blocks.B_L @ w))
        return _add(blocks.C2 @ error, blocks.D21, w), blocks.F @ error

    def trace_back(self, innovation: ComplexArray) -> ComplexArray:
        """``T21* innovation``."""
        blocks = self.blocks
        error = self._observer.solve(blocks.C2.T @ innovation, "H")
        return _add(blocks.B_L.T @ error, blocks.D21.T, innovation)

    def respond(self, v: ComplexArray, w: ComplexArray | None = None) -> ComplexArray:
        """The output. Without a disturbance it is ``T12 v``."""
        blocks = self.blocks
        x = self._regulator.solve(blocks.B2 @ v if w is None else _add(blocks.B2 @ v, blocks.B1, w))
        output = _add(blocks.C_F @ x, blocks.D12, v)
        return output if w is None else _add(output, blocks.D11, w)

    def pull_back(self, output: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
        """``T12* output``, and the costate on the way."""
        blocks = self.blocks
        costate = np.ascontiguousarray(self._regulator.solve(blocks.C_F.T @ output, "H"))
        return _add(blocks.B2.T @ costate, blocks.D12.T, output), costate

    def loop(self, Q: SparseArray, w: ComplexArray) -> ComplexArray:
        """``(T11 + T12 Q T21) w``."""
        innovation, feedback = self.observe(w)
        return self.respond(Q @ innovation - feedback, w)

    def adjoint(self, Q: SparseArray, output: ComplexArray) -> ComplexArray:
        """``(T11 + T12 Q T21)* output``."""
        v, costate = self.pull_back(output)
        return self._to_disturbance(output, v, costate, _adjoint_times(Q, v))

    def excess(self, Q: SparseArray, theirs: SparseArray, w: ComplexArray) -> ComplexArray:
        """``(F* F - Fo* Fo) w`` for two loops around these gains, which share the observer's solves."""
        innovation, feedback = self.observe(w)
        outputs = [self.respond(each @ innovation - feedback, w) for each in (Q, theirs)]
        (v, costate), (their_v, their_costate) = map(self.pull_back, outputs)
        apart = _adjoint_times(Q, v) - _adjoint_times(theirs, their_v)
        return self._to_disturbance(outputs[0] - outputs[1], v - their_v, costate - their_costate, apart)

    def _to_disturbance(
        self, output: ComplexArray, v: ComplexArray, costate: ComplexArray, innovation: ComplexArray
    ) -> ComplexArray:
        blocks = self.blocks
        error = self._observer.solve(blocks.C2.T @ innovation - blocks.F.T @ v, "H")
        w = _add(blocks.B_L.T @ error, blocks.B1.T, costate)
        return _add(_add(w, blocks.D21.T, innovation), blocks.D11.T, output)


def _adjoint_times(Q: SparseArray, v: ComplexArray) -> ComplexArray:
    return (Q.T @ v.conj()).conj()
