"""A preconditioner from the diagonal blocks of a sum of `Kernel`s.

One set of blocks holds the taps of each row of Q, and another those of each column. Their inverses are added,
as in the additive Schwarz method. Unlike an inverse at each frequency, the blocks know the delays, and that a
few taps cannot single out a narrow resonance.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import lapack

from spatialregret._arrays import ComplexArray, FloatArray, IntArray
from spatialregret.numerics.conjugate_gradients import Product
from spatialregret.numerics.frequency.kernels import Kernel
from spatialregret.numerics.threads import in_parallel

# These constants are heuristics.
_BLOCK_RANGE, _THREADED_ENTRIES = (400, 1000), 10_000  # for the taps in a block of mean size; and in all
_RIDGES = (1e-5, 1e-3, 1e-1)  # on a unit diagonal: what single precision needs, and more if the factor fails
_BATCH = 8  # rows whose Toeplitz blocks come from one product

_TINY = np.finfo(float).tiny
_Factor = tuple[IntArray, FloatArray]  # a block's entries, and its packed Cholesky factor


def block_size(frequencies: float, m: float, p: float, entries: float) -> float:
    """The mean size of blocks that take about as long to apply as the kernel does."""
    return float(np.clip(frequencies * m * p * (m + p) / (2 * max(entries, 1)), *_BLOCK_RANGE))


def block_jacobi(kernels: Sequence[Kernel]) -> Product:
    """An approximate inverse of the sum of the kernels' terms ``a Q b``, in single precision."""
    layout, phases = kernels[0].layout, np.vstack([kernel.phases for kernel in kernels])
    lags, rows, columns = np.unravel_index(layout.positions, layout.shape)
    a, b = [kernel.a for kernel in kernels], [kernel.b for kernel in kernels]
    left, right = (np.vstack([np.einsum("wii->wi", X).real for X in stacks]) for stacks in (a, b))
    diagonal = (left.T @ right)[rows, columns]
    scales = np.where(diagonal > 0, diagonal, diagonal.max() or 1.0) ** -0.5
    size = block_size(len(a[0]), left.shape[1], right.shape[1], len(lags))
    sides = [
        _Rows(phases.conj(), left, b, lags, rows, columns, scales).factors(size),
        _Rows(phases, right, a, lags, columns, rows, scales).factors(size),
    ]

    def apply(residual: FloatArray) -> FloatArray:
        def solve(factors: list[_Factor]) -> FloatArray:
            solved = np.empty_like(single)
            for entries, factor in factors:
                solved[entries] = lapack.spptrs(len(entries), factor, single[entries])[0]
            return solved[:, 0]

        scaled = scales * layout.expand(residual)
        unit = np.abs(scaled).max() or 1.0
        single = (scaled / unit).astype(np.float32)[:, None]
        return layout.restrict(unit * scales * sum(in_parallel(solve, sides, len(lags) >= _THREADED_ENTRIES)))

    return apply


@dataclass(frozen=True, eq=False)
class _Rows:
    """The matrix within the rows of Q, or of its transpose, scaled on both sides by ``scales``.

    Between the entries ``(t, i, j)`` and ``(s, i, k)`` it is the real part of the sum over frequency of
    ``phases[s - t] weights[i] stack[j, k]``. The frequencies run through all ``stacks``.
    """

    phases: ComplexArray
    weights: FloatArray
    stacks: Sequence[ComplexArray]
    lags: IntArray
    rows: IntArray
    columns: IntArray
    scales: FloatArray

    def factors(self, size: float) -> list[_Factor]:
        """Cut the rows into blocks of about ``size`` entries, and factor those."""
        count = self.stacks[0].shape[1]
        pieces = min(int(np.ceil(len(self.lags) / self.weights.shape[1] / size)), count)
        spans = (slice(count * piece // pieces, count * (piece + 1) // pieces) for piece in range(pieces))
        return [factor for span in spans for factor in self._within(span)]

    def _within(self, span: slice) -> list[_Factor]:
        def factor(batch: list[IntArray]) -> list[_Factor]:
            mix = (self.weights[:, [self.rows[each[0]] for each in batch]] * sizes).T[:, None] * self.phases.T
            units = np.abs(mix).max(axis=(1, 2), keepdims=True).clip(_TINY)
            mix = np.concatenate([mix.real / units, -mix.imag / units], axis=2, dtype=np.float32)
            toeplitz = (mix.reshape(-1, len(flat)) @ flat).reshape(len(batch), -1)
            return [
                (entries, _cholesky(self._block(entries, span, blocks, unit)))
                for entries, blocks, unit in zip(batch, toeplitz, units.ravel(), strict=True)
            ]

        inside = np.flatnonzero((self.columns >= span.start) & (self.columns < span.stop))
        if not inside.size:
            return []
        inside = inside[np.argsort(self.rows[inside], kind="stable")]
        by_row = np.split(inside, np.flatnonzero(np.diff(self.rows[inside])) + 1)
        flat = np.vstack([stack[:, span, span].reshape(len(stack), -1) for stack in self.stacks])
        sizes = np.abs(flat[:, :: span.stop - span.start + 1]).max(axis=1, keepdims=True).clip(_TINY)
        flat = np.vstack([flat.real / sizes, flat.imag / sizes], dtype=np.float32)
        batches = [by_row[start : start + _BATCH] for start in range(0, len(by_row), _BATCH)]
        return [each for part in in_parallel(factor, batches) for each in part]

    def _block(self, entries: IntArray, span: slice, toeplitz: FloatArray, unit: float) -> FloatArray:
        """The upper triangle, from ``toeplitz`` (lags, columns, columns) flattened and in that ``unit``."""
        width, index = span.stop - span.start, self.columns[entries] - span.start
        starts, scales = self.lags[entries] * width**2, (self.scales[entries] * unit**0.5).astype(np.float32)
        block = toeplitz.take((starts + index)[:, None] + (index * width - starts), mode="clip")
        block *= scales[:, None]
        block *= scales
        return block.T


def _cholesky(block: FloatArray) -> FloatArray:
    """The packed factor of a block with a unit diagonal, or as a last resort that of the identity."""
    for ridge in _RIDGES:
        np.fill_diagonal(block, 1 + ridge)
        factor, failed = lapack.spotrf(block, clean=False)
        if not failed:
            return lapack.strttp(factor)[0]
    return lapack.strttp(np.eye(len(block), dtype=np.float32))[0]
