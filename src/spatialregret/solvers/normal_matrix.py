"""Assemble and factor normal matrices that are Toeplitz plus Hankel in the taps.

For the free entries ``(t, i, j)`` and ``(s, k, l)``, and stacks a, b, c over frequency::

    M[(t,i,j), (s,k,l)] = Re sum_w ( a[k,i] b[j,l] exp(-jw(t-s)) + c[l,i] c[j,k] exp(-jw(t+s)) )

Each term depends on the lags only through ``t - s`` or ``t + s``, so it takes one block of pairs by pairs
for each value of that lag, and M is filled from slices of those blocks.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import reduce
from operator import iadd

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray
from spatialregret.solvers.cholesky import Cholesky
from spatialregret.solvers.kernels import Kernel
from spatialregret.solvers.taps import TapLayout
from spatialregret.solvers.threads import in_parallel, worker_count

_CHUNK = 2**14  # complex products formed at a time: they stay in the second-level cache
_THREADED_PAIRS = 100
SINGLE_SIZE = 1500  # from here on, a factor in single precision saves more than its refinement costs


def factor_bytes(unknowns: int, pairs: int, order: int) -> float:
    """The memory for M and for its blocks, with a second set of Toeplitz blocks for an H2 term."""
    return 8.0 * (float(unknowns) ** 2 + (4 * order + 3) * float(pairs) ** 2)


def toeplitz_blocks(layout: TapLayout, omega: FloatArray, a: ComplexArray, b: ComplexArray) -> FloatArray:
    """The first term, by ``t - s`` from 0 to the order."""
    rows, columns = layout.rows, layout.columns
    return _lag_blocks(omega, layout.order + 1, (a.swapaxes(1, 2), rows, rows), (b, columns, columns))


def hankel_blocks(layout: TapLayout, omega: FloatArray, c: ComplexArray) -> FloatArray:
    """The second term, by ``t + s`` from 0 to twice the order."""
    rows, columns = layout.rows, layout.columns
    return _lag_blocks(omega, 2 * layout.order + 1, (c.swapaxes(1, 2), rows, columns), (c, columns, rows))


def _lag_blocks(
    omega: FloatArray, lags: int, *factors: tuple[ComplexArray, IntArray, IntArray]
) -> FloatArray:
    """``out[lag, p, r] = Re sum_w exp(-jw lag) prod stack[w, left[p], right[r]]`` over two factors."""
    (first, first_left, first_right), (second, second_left, second_right) = factors
    pairs = len(first_left)
    angles = np.outer(np.arange(lags), omega)
    # Interleaved like the real and imaginary parts of a product, so that one real GEMM does the sum.
    transform = np.stack([np.cos(angles), np.sin(angles)], axis=2).reshape(lags, -1)
    transform = transform.astype(real := first.real.dtype)
    first, second = (np.ascontiguousarray(stack.transpose(1, 2, 0)) for stack in (first, second))
    out = np.empty((lags, pairs, pairs), real)
    step = max(_CHUNK // max(pairs * len(omega), 1), 1)

    def fill(starts: IntArray) -> None:
        for start in starts.tolist():
            chunk = slice(start, start + step)
            product = first[first_left[chunk, None], first_right]
            product *= second[second_left[chunk, None], second_right]
            summed = transform @ product.view(real).reshape(-1, 2 * len(omega)).T
            out[:, chunk] = summed.reshape(lags, -1, pairs)

    in_parallel(fill, np.array_split(np.arange(0, pairs, step), worker_count()), pairs >= _THREADED_PAIRS)
    return out


class NormalMatrix(Cholesky):
    """The factor of M, for one set of blocks after another."""

    def __init__(self, layout: TapLayout) -> None:
        super().__init__(layout.size)
        self._layout = layout

    def factor(
        self, toeplitz: FloatArray, hankel: FloatArray | None = None, shift: FloatArray | float = 0.0
    ) -> None:
        """Factor ``M + diag(shift)``, in the precision of the blocks."""
        self.refactor(lambda matrix: self._fill(matrix, toeplitz, hankel), shift, toeplitz.itemsize == 4)

    def factor_sum(self, kernels: Sequence[Kernel], shift: FloatArray | float = 0.0) -> None:
        """`factor`, for the sum of some kernels."""
        layout = self._layout
        hankel = [hankel_blocks(layout, each.omega, each.c) for each in kernels if each.c is not None]
        toeplitz = reduce(iadd, (toeplitz_blocks(layout, each.omega, each.a, each.b) for each in kernels))
        self.factor(toeplitz, reduce(iadd, hankel) if hankel else None, shift)

    def _fill(self, matrix: FloatArray, toeplitz: FloatArray, hankel: FloatArray | None) -> None:
        counts, offsets = self._layout.counts.tolist(), self._layout.offsets.tolist()
        by_lead = np.ascontiguousarray(toeplitz.swapaxes(1, 2))

        def fill_band(t: int) -> None:
            band, height = matrix[offsets[t] : offsets[t + 1]], counts[t]
            for s in range(t, len(counts)):
                target, block = band[:, offsets[s] : offsets[s + 1]], by_lead[s - t, :height, : counts[s]]
                if hankel is None:
                    target[:] = block
                else:
                    np.add(block, hankel[t + s, :height, : counts[s]], out=target)

        in_parallel(fill_band, range(len(counts)), counts[-1] >= _THREADED_PAIRS)
