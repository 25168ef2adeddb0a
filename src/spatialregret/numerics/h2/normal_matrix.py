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

from spatialregret._arrays import ComplexArray, FloatArray, IntArray, hermitian
from spatialregret.numerics.cholesky import Cholesky
from spatialregret.numerics.frequency.kernels import Kernel
from spatialregret.numerics.taps import TapLayout
from spatialregret.numerics.threads import in_parallel

_CHUNK = 2**14  # complex products formed at a time: their 256 KiB stay in the second-level cache
_THREADED_PAIRS = 100  # a heuristic: fewer pairs are not worth a second thread


def factor_bytes(unknowns: int, pairs: int, order: int) -> float:
    """The memory for M and for its blocks, with a second set of Toeplitz blocks for an H2 term."""
    return 8.0 * (float(unknowns) ** 2 + (4 * order + 3) * float(pairs) ** 2)


def toeplitz_blocks(kernel: Kernel) -> FloatArray:
    """The first term (pairs, lags, pairs), by ``s - t`` from 0 to the order."""
    rows, columns = kernel.layout.rows, kernel.layout.columns
    return _lag_blocks(kernel.phases, (kernel.a, rows, rows), (kernel.b.swapaxes(1, 2), columns, columns))


def hankel_blocks(kernel: Kernel) -> FloatArray:
    """The second term (pairs, lags, pairs), by ``t + s`` from 0 to twice the order."""
    assert kernel.c is not None
    rows, columns, phases = kernel.layout.rows, kernel.layout.columns, kernel.phases
    longer = np.hstack([phases, phases[:, -1:] * phases[:, 1:]])
    return _lag_blocks(longer, (kernel.c.swapaxes(1, 2), rows, columns), (kernel.c, columns, rows))


def _lag_blocks(phases: ComplexArray, *factors: tuple[ComplexArray, IntArray, IntArray]) -> FloatArray:
    """``out[p, lag, r] = Re sum_w phases[w, lag] prod stack[w, left[p], right[r]]`` over two factors."""
    (count, lags), pairs, real = phases.shape, len(factors[0][1]), phases.real.dtype
    # Interleaved like the real and imaginary parts of a product, so that one real GEMM does the sum.
    transform = np.ascontiguousarray(hermitian(phases)).view(real)
    (first, first_at), (second, second_at) = (
        (np.ascontiguousarray(stack.reshape(count, -1).T), left[:, None] * stack.shape[2] + right)
        for stack, left, right in factors
    )
    out = np.empty((pairs, lags, pairs), real)
    step = max(_CHUNK // max(pairs * count, 1), 1)

    def fill(start: int) -> None:
        chunk = slice(start, start + step)
        product = first.take(first_at[chunk], axis=0)
        product *= second.take(second_at[chunk], axis=0)
        np.matmul(transform, product.view(real).swapaxes(1, 2), out=out[chunk])

    in_parallel(fill, range(0, pairs, step), pairs >= _THREADED_PAIRS)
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
        fill = self._layout.restricted(lambda matrix: self._fill(matrix, toeplitz, hankel))
        self.refactor(fill, shift, toeplitz.itemsize == 4)

    def factor_sum(self, kernels: Sequence[Kernel], shift: FloatArray | float = 0.0) -> None:
        """`factor`, for the sum of some kernels."""
        hankel = [hankel_blocks(each) for each in kernels if each.c is not None]
        self.factor(
            reduce(iadd, map(toeplitz_blocks, kernels)), reduce(iadd, hankel) if hankel else None, shift
        )

    def _fill(self, matrix: FloatArray, toeplitz: FloatArray, hankel: FloatArray | None) -> None:
        counts, offsets = self._layout.counts.tolist(), self._layout.offsets.tolist()
        pairs, full = counts[-1], counts.index(counts[-1])
        leads, sums = toeplitz.reshape(pairs, -1), None if hankel is None else hankel.reshape(pairs, -1)

        def fill_band(t: int) -> None:
            band, last = matrix[offsets[t] : offsets[t + 1]], max(t, full)
            # From the first tap that has every pair on, the blocks are one slice.
            for s in range(t, last + 1):
                target = band[:, offsets[s] : offsets[s + 1] if s < last else None]
                height, width = target.shape
                block = leads[:height, (s - t) * pairs : (s - t) * pairs + width]
                if sums is None:
                    target[:] = block
                else:
                    np.add(block, sums[:height, (s + t) * pairs : (s + t) * pairs + width], out=target)

        in_parallel(fill_band, range(len(counts)), pairs >= _THREADED_PAIRS)
