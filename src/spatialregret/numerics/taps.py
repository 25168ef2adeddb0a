"""The free entries of an FIR matrix under a delay constraint, as one vector."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray


def count_unknowns(delays: FloatArray, order: int) -> tuple[int, int]:
    """The numbers of free entries and of free (row, column) pairs, without laying them out."""
    reached = delays[delays <= order]
    return int(np.sum(order + 1 - reached)), len(reached)


class TapLayout:
    """The entries ``Q[t, i, j]`` with ``delays[i, j] <= t <= order``, tap after tap.

    The pairs ``(rows[k], columns[k])`` are sorted by delay, so that tap t contains the first ``counts[t]``
    of them, from position ``offsets[t]`` on. ``positions`` locates each free entry in the flattened taps.
    """

    def __init__(self, delays: FloatArray, order: int) -> None:
        rows, columns = np.nonzero(delays <= order)
        by_delay = np.argsort(delays[rows, columns], kind="stable")
        self.order = order
        self.shape = (order + 1, *delays.shape)
        self.rows, self.columns = rows[by_delay], columns[by_delay]
        self.counts = np.searchsorted(delays[self.rows, self.columns], np.arange(order + 1), side="right")
        self.offsets = np.concatenate([[0], np.cumsum(self.counts)])
        self.size = int(self.offsets[-1])
        lags, pairs = np.nonzero(np.arange(len(rows)) < self.counts[:, None])
        self.positions = np.ravel_multi_index((lags, self.rows[pairs], self.columns[pairs]), self.shape)

    def expand(self, q: FloatArray) -> FloatArray:
        """The entries at `positions`, for the unknowns ``q``. Here they are the same."""
        return q

    def restrict(self, entries: FloatArray) -> FloatArray:
        """The transpose of `expand`, along the last axis."""
        return entries

    def restrict_diagonal(self, diagonal: FloatArray) -> FloatArray:
        """The diagonal of a diagonal matrix on the entries, once it acts on the unknowns."""
        return diagonal

    def restricted(self, fill: Callable[[FloatArray], None]) -> Callable[[FloatArray], None]:
        """From a function that fills a matrix on the entries above its diagonal, one for the unknowns."""
        return fill

    def pack(self, taps: FloatArray) -> FloatArray:
        """The free entries of ``taps`` (time, rows, columns)."""
        return self.restrict(taps.reshape(-1)[self.positions])

    def unpack(self, q: FloatArray) -> FloatArray:
        """The taps (time, rows, columns) with free entries ``q``."""
        taps = np.zeros(self.shape)
        taps.reshape(-1)[self.positions] = self.expand(q)
        return taps

    def phases(self, omega: FloatArray) -> ComplexArray:
        """``exp(-j omega t)``, by frequency and lag."""
        return np.exp(-1j * np.outer(omega, np.arange(self.order + 1)))

    def response(self, q: FloatArray, phases: ComplexArray) -> ComplexArray:
        """``Q(omega)`` (frequencies, rows, columns)."""
        taps = np.zeros(self.shape, phases.dtype)
        taps.reshape(-1)[self.positions] = self.expand(q)
        return (phases @ taps.reshape(self.order + 1, -1)).reshape(-1, *self.shape[1:])

    def adjoint(self, stack: ComplexArray, phases: ComplexArray) -> FloatArray:
        """The gradient in q of ``Re sum_omega <stack, Q(omega)>``."""
        return self.pack(phases.conj().T @ stack.reshape(len(stack), -1)).real


class SubspaceLayout(TapLayout):
    """A layout whose first entries are confined to the span of the orthonormal columns of ``basis``."""

    def __init__(self, delays: FloatArray, order: int, basis: FloatArray) -> None:
        super().__init__(delays, order)
        self._basis, self.size = basis, self.size - len(basis) + basis.shape[1]

    def expand(self, q: FloatArray) -> FloatArray:
        free = self._basis.shape[1]
        return np.concatenate([self._basis @ q[:free], q[free:]])

    def restrict(self, entries: FloatArray) -> FloatArray:
        head = len(self._basis)
        return np.concatenate([entries[..., :head] @ self._basis, entries[..., head:]], axis=-1)

    def restrict_diagonal(self, diagonal: FloatArray) -> FloatArray:
        head = len(self._basis)
        return np.concatenate([diagonal[:head] @ self._basis**2, diagonal[head:]])

    def restricted(self, fill: Callable[[FloatArray], None]) -> Callable[[FloatArray], None]:
        def fill_restricted(matrix: FloatArray) -> None:
            whole = np.zeros((len(self.positions),) * 2)
            fill(whole)
            whole = np.triu(whole) + np.triu(whole, 1).T
            matrix[: self.size, : self.size] = self.restrict(self.restrict(whole).T)

        return fill_restricted
