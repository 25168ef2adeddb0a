"""The closed loop's impulse response as an affine map of the free taps, summed over bins of time."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property, reduce
from operator import iadd

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray, hermitian
from spatialregret.numerics.l1.time_basis import TimeBasis, coefficients
from spatialregret.numerics.taps import TapLayout
from spatialregret.numerics.threads import in_parallel, parts_of, times

_PART_ENTRIES = 2**19  # of Z, a heuristic: a part stays in the cache, and is worth a thread


@dataclass(frozen=True, eq=False)
class BinnedLoop:
    """``Z = offset + T12 Q T21 - M Fo`` by (bin, output, disturbance).

    ``offset``, ``T12`` and ``T21`` are given at the frequencies of ``basis``, and bins begin at ``starts``.
    The last term is there only for exact regret: ``shifts`` (filter taps, time, disturbances) then contains
    each row of Fo at each lag of the filter, and row i of M weights them.

    The unknowns x are the free taps of Q, followed by the rows of M.
    """

    layout: TapLayout
    basis: TimeBasis
    offset: ComplexArray
    T12: ComplexArray
    T21: ComplexArray
    starts: IntArray
    shifts: FloatArray | None = None

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of bins, outputs and disturbances."""
        return len(self.starts), self.offset.shape[1], self.offset.shape[2]

    @property
    def steps(self) -> int:
        """The length of the time axis."""
        return len(self.basis.synthesis)

    @cached_property
    def widths(self) -> FloatArray:
        """The number of steps in each bin, shaped to scale Z."""
        return np.diff(np.append(self.starts, self.steps))[:, None, None].astype(float)

    @cached_property
    def to_bins(self) -> FloatArray:
        """The matrix from coefficients to bins."""
        return np.add.reduceat(self.basis.synthesis, self.starts).astype(self.T12.real.dtype)

    @cached_property
    def phases(self) -> ComplexArray:
        """``exp(-j omega t)`` for the lags of Q."""
        return self.layout.phases(self.basis.omega).astype(self.T12.dtype)

    @cached_property
    def binned_shifts(self) -> FloatArray:
        """``shifts`` by (filter taps, bins, disturbances); no taps unless the regret is exact."""
        if self.shifts is None:
            return np.zeros((0, len(self.starts), self.shape[2]))
        return np.add.reduceat(self.shifts, self.starts, axis=1)

    def in_single_precision(self) -> BinnedLoop:
        """A copy whose `linear` and `adjoint` run at twice the speed."""
        return replace(self, T12=self.T12.astype(np.complex64), T21=self.T21.astype(np.complex64))

    def split(self, x: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The free taps, and M by (outputs, filter taps)."""
        return x[: self.layout.size], x[self.layout.size :].reshape(self.shape[1], len(self.binned_shifts))

    def __call__(self, x: FloatArray) -> FloatArray:
        """Z at x."""
        return (self.to_bins @ coefficients(self.offset)).reshape(self.shape) + self.change(x)

    def change(self, x: FloatArray) -> FloatArray:
        """The part of Z that is linear in x."""
        q, M = self.split(x)
        return self.linear(q) - np.tensordot(M, self.binned_shifts, 1).swapaxes(0, 1)

    def linear(self, q: FloatArray) -> FloatArray:
        """``T12 Q T21`` by bins."""
        right, to_bins = times(self.layout.response(q, self.phases), self.T21), self.to_bins
        Z = np.empty(self.shape, to_bins.dtype)

        def part(rows: slice) -> None:
            Z[:, rows] = (to_bins @ coefficients(self.T12[:, rows] @ right)).reshape(Z[:, rows].shape)

        in_parallel(part, row_parts(self.shape))
        return Z

    def adjoint(self, Y: FloatArray) -> FloatArray:
        """The gradient of ``<Y, Z>`` in the free taps."""
        left, right = self._conjugates
        parts = in_parallel(
            lambda rows: left[:, :, rows] @ self._to_frequencies(Y[:, rows]), row_parts(self.shape)
        )
        return self.layout.adjoint(times(reduce(iadd, parts), right), self.phases)

    def filter_adjoint(self, Y: FloatArray) -> FloatArray:
        """The gradient of ``<Y, Z>`` in M."""
        return -np.tensordot(Y, self.binned_shifts, ([0, 2], [1, 2]))

    def row_adjoints(self, row: int, Y: FloatArray) -> FloatArray:
        """`adjoint` for several Y (bins, count, disturbances) that are zero outside one output row."""
        left, right = self._conjugates
        weights = self.phases.conj()[:, :, None] * left[:, None, :, row]
        gradients = np.tensordot(weights, self._to_frequencies(Y) @ right, (0, 0)).real
        entries = gradients.transpose(2, 0, 1, 3).reshape(Y.shape[1], -1)[:, self.layout.positions]
        return self.layout.restrict(entries)

    def binning_losses(self, x: FloatArray) -> tuple[float, FloatArray]:
        """The L1 norm at x, step by step, and how much of each row's sum (bins, outputs) the bins hide."""
        q, M = self.split(x)
        spectrum = self.offset + times(self.T12, self.layout.response(q, self.phases), self.T21)
        sums, losses = np.zeros(self.shape[1]), np.zeros(self.shape[:2])
        for row in range(self.shape[1]):
            taps = self.basis.synthesis @ coefficients(spectrum[:, row])
            if self.shifts is not None:
                taps -= np.tensordot(M[row], self.shifts, 1)
            whole = np.add.reduceat(np.abs(taps).sum(axis=1), self.starts)
            sums[row], losses[:, row] = (
                whole.sum(),
                whole - np.abs(np.add.reduceat(taps, self.starts)).sum(axis=1),
            )
        return float(sums.max()), losses

    def _to_frequencies(self, Y: FloatArray) -> ComplexArray:
        real, imaginary = (self.to_bins.T @ Y.reshape(len(Y), -1)).reshape(2, -1, *Y.shape[1:])
        stack = np.empty(real.shape, self.T12.dtype)
        stack.real, stack.imag = real, imaginary
        return stack

    @cached_property
    def _conjugates(self) -> tuple[ComplexArray, ComplexArray]:
        return hermitian(self.T12).copy(), hermitian(self.T21).copy()


def row_parts(shape: tuple[int, ...]) -> list[slice]:
    """The output rows of a Z of this shape, in parts for the threads."""
    return parts_of(shape[1], max(_PART_ENTRIES // (shape[0] * shape[2]), 1))


def row_sums(Z: FloatArray) -> FloatArray:
    """The absolute sum of each output row of Z."""
    return np.abs(Z).sum(axis=0).sum(axis=1, dtype=float)
