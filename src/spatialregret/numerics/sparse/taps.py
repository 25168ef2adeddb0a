"""The taps of a sparse Q, as an array (lags, pairs) over the pairs of an input and a measurement."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray, SparseArray

_GATHERED = 2**14  # complex numbers in one temporary, which then stays in the cache


class Pairs:
    """The stored entries of ``waits`` (inputs, measurements), each 1 more than its pair's first free lag."""

    def __init__(self, waits: SparseArray, order: int) -> None:
        waits = sparse.csr_array(waits * (waits <= order + 1) if waits.max() > order + 1 else waits)
        waits.eliminate_zeros()
        waits.sort_indices()
        self.order, self.shape, self._indptr = order, waits.shape, waits.indptr
        self.rows, self.columns = np.repeat(np.arange(waits.shape[0]), np.diff(waits.indptr)), waits.indices
        self._waits = waits.data

    @classmethod
    def holding(cls, stacked: SparseArray, measurements: int) -> tuple[Pairs, FloatArray]:
        """The pairs that these taps, side by side, use; and the taps on them."""
        entries = stacked.tocoo()
        used = sparse.csr_array(
            (np.ones(entries.nnz), (entries.row, entries.col % measurements)),
            (stacked.shape[0], measurements),
        )
        pairs = cls(used.sign(), stacked.shape[1] // measurements - 1)
        return pairs, pairs.taken_from(stacked)

    @property
    def free(self) -> BoolArray:
        """The taps that information can reach in time."""
        return np.arange(1, self.order + 2)[:, None] >= self._waits

    def taken_from(self, stacked: SparseArray) -> FloatArray:
        """Those of some taps, side by side, that are free here."""
        taps, width = np.zeros((self.order + 1, len(self.rows))), self.shape[1]
        for lag in range(min(stacked.shape[1] // width, self.order + 1) if len(self.rows) else 0):
            taps[lag] = stacked[self.rows, self.columns + lag * width]
        return taps * self.free

    def free_in(self, other: Pairs) -> BoolArray:
        """Those of the free taps that are free among other pairs too."""
        return self.taken_from(sparse.hstack(other.matrices(other.free * 1.0), format="csr")) > 0

    def matrices(self, taps: FloatArray) -> list[SparseArray]:
        """Each tap as a matrix."""
        return [sparse.csr_array((tap, (self.rows, self.columns)), self.shape) for tap in taps]

    def response(self, taps: FloatArray, z: complex) -> SparseArray:
        """``Q(z)``."""
        entries = np.ascontiguousarray(taps.T @ self._phases(z)).view(complex)[:, 0]
        return sparse.csr_array((entries, self.columns, self._indptr), self.shape)

    def products(self, left: ComplexArray, right: ComplexArray) -> ComplexArray:
        """The entries of ``left right*`` at the pairs."""
        entries, step = np.empty(len(self.rows), complex), max(_GATHERED // left.shape[1], 1)
        right = right.conj()
        for start in range(0, len(entries), step):
            part = slice(start, start + step)
            entries[part] = np.einsum(
                "ik,ik->i", right.take(self.columns[part], 0), left.take(self.rows[part], 0)
            )
        return entries

    def gradient(self, products: ComplexArray, z: complex) -> FloatArray:
        """That of ``2 Re tr(left* Q(z) right)`` in the taps, from the `products` of those two."""
        return 2 * self._phases(z) @ products.view(float).reshape(-1, 2).T

    def _phases(self, z: complex) -> FloatArray:
        """The real and imaginary parts (lags, 2) of ``z^-lag``."""
        return (complex(z) ** -np.arange(self.order + 1.0)).view(float).reshape(-1, 2)
