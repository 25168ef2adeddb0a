"""The normal matrix ``A' diag(D) A`` of a binned loop, without forming A.

A column of A is a product of a factor in (output, input), one in (measurement, disturbance) and one in the
lag, summed over a few frequencies. So for each pair of frequencies the sums over outputs and disturbances
are two matrix products, and the lags come last.
"""

from __future__ import annotations

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.numerics.l1.binned_loop import BinnedLoop
from spatialregret.numerics.threads import in_parallel

_PARALLEL_WORK = 1e9  # a heuristic: the operations that are worth a second thread


def assembly_cost(inputs: int, measurements: int, disturbances: int, order: int) -> tuple[float, float]:
    """About how many operations and bytes one assembly takes."""
    # A frequency gives two real numbers: order / 2 determine the taps, 16 is a heuristic for the tail.
    frequencies, lags = order / 2 + 16, order + 1
    entries = inputs * (inputs + 1) / 2 * measurements**2
    return 16 * frequencies**2 * entries * (disturbances + lags), 8 * entries * (
        2 * lags * frequencies + lags**2 + 8 * frequencies
    )


class BinnedNormal:
    """Assembles the matrix with the free taps sorted by input, in the order ``by_input``."""

    def __init__(self, loop: BinnedLoop) -> None:
        self._loop = loop
        lags, inputs, columns = np.unravel_index(loop.layout.positions, loop.layout.shape)
        self._sorted, self._confined = np.argsort(inputs, kind="stable"), len(inputs) != loop.layout.size
        self.by_input = np.arange(loop.layout.size) if self._confined else self._sorted
        _, count, measurements = loop.layout.shape
        self._free = [(lags * measurements + columns)[inputs == k] for k in range(count)]
        self._offsets = np.concatenate([[0], np.cumsum([len(free) for free in self._free])])
        self._pairs = np.triu_indices(count)

    def blocks(self, D: FloatArray) -> FloatArray:
        """Every entry, free or not, by (lag, lag, pair of inputs, measurement, measurement)."""
        loop, (first, second) = self._loop, self._pairs
        real, imaginary = np.split(loop.to_bins, 2, axis=1)
        # A bin is a sum over each frequency and its mirror image.
        to_bins, T12, T21, phases = (
            _mirrored(stack)
            for stack in ((real - 1j * imaginary).T / 2, loop.T12.swapaxes(1, 2), loop.T21, loop.phases)
        )
        count, (lags, _, measurements) = len(loop.phases), loop.layout.shape
        halves = np.empty((2, count, lags, len(first) * measurements**2))

        def sum_against(w: int) -> None:
            both = to_bins[w] * to_bins
            real, imaginary = np.split(np.vstack([both.real, both.imag]) @ D.reshape(len(D), -1), 2)
            weights = (real + 1j * imaginary).reshape(-1, *D.shape[1:])
            outputs = (T12[w, first] * T12[:, second]) @ weights
            sensors = T21[w].T[:, :, None] * T21.swapaxes(1, 2)[:, :, None, :]
            lagged = phases.T @ (outputs @ sensors.reshape(*sensors.shape[:2], -1)).reshape(len(phases), -1)
            halves[0, w], halves[1, w] = lagged.real, lagged.imag

        work = assembly_cost(len(self._free), measurements, D.shape[2], lags - 1)[0]
        in_parallel(sum_against, range(count), work > _PARALLEL_WORK)
        transform = 2 * np.vstack([loop.phases.real, -loop.phases.imag]).T
        return (transform @ halves.reshape(2 * count, -1)).reshape(lags, lags, -1, measurements, measurements)

    def fill(self, blocks: FloatArray, matrix: FloatArray) -> None:
        """Write the free entries on and above the diagonal."""

        def fill_unsorted(whole: FloatArray) -> None:
            self._fill_sorted(blocks, whole)
            whole[np.ix_(self._sorted, self._sorted)] = np.triu(whole) + np.triu(whole, 1).T

        if self._confined:
            self._loop.layout.restricted(fill_unsorted)(matrix)
        else:
            self._fill_sorted(blocks, matrix)

    def _fill_sorted(self, blocks: FloatArray, matrix: FloatArray) -> None:
        size, offsets = blocks.shape[0] * blocks.shape[3], self._offsets
        for pair, (k, l) in enumerate(zip(*self._pairs, strict=True)):
            block = blocks[:, :, pair].swapaxes(1, 2).reshape(size, size)
            matrix[offsets[k] : offsets[k + 1], offsets[l] : offsets[l + 1]] = block[self._free[k]][
                :, self._free[l]
            ]


def _mirrored(stack: ComplexArray) -> ComplexArray:
    return np.concatenate([stack, stack.conj()])
