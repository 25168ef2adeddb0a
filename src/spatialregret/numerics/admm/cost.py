"""The cost's own copy Z of the closed loop, for the outputs of some nodes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, IntArray, SparseArray
from spatialregret.numerics.admm.problem import SystemLevelProblem
from spatialregret.numerics.admm.projection import Strip

_NEWTON_STEPS = 30


@dataclass(frozen=True, eq=False)
class Outputs:
    """The entries ``Z = matrix @ unknowns + offset`` that the rows of Phi can change, output after output.

    Each output has ``counts`` entries, and ``constants`` is the absolute sum of its other entries.
    """

    matrix: SparseArray
    offset: FloatArray
    counts: IntArray
    constants: FloatArray

    @classmethod
    def of(cls, problem: SystemLevelProblem, outputs: IntArray, strip: Strip) -> Outputs:
        """The entries of a node's ``outputs``, in the unknowns of its ``strip``."""
        width, disturbances = problem.offset.shape[1], problem.B.shape[1]
        reads = problem.C[outputs].tocsc()[:, strip.rows].tocoo()
        hits = problem.B[strip.columns[reads.col]].tocoo()
        unknown = reads.col[hits.row]
        keys = reads.row[hits.row].astype(np.intp) * width + strip.lags[unknown] * disturbances + hits.col
        entries, index = np.unique(keys, return_inverse=True)
        values = reads.data[hits.row] * hits.data / strip.weights[unknown]
        matrix = sparse.csr_array((values, (index, unknown)), (len(entries), len(strip.lags)))

        given = problem.offset[outputs].tocoo()
        given_keys = given.row.astype(np.intp) * width + given.col
        inside, offset = np.isin(given_keys, entries), np.zeros(len(entries))
        offset[np.searchsorted(entries, given_keys[inside])] = given.data[inside]
        constants = problem.tails[outputs] + np.bincount(
            given.row, np.abs(given.data) * ~inside, len(outputs)
        )
        counts = np.bincount(entries // width, minlength=len(outputs))
        return cls(matrix, offset, counts[counts > 0], constants[counts > 0])

    @classmethod
    def joined(cls, parts: list[Outputs]) -> Outputs:
        """The outputs of several nodes."""
        stacked = (
            np.concatenate([getattr(part, name) for part in parts])
            for name in ("offset", "counts", "constants")
        )
        return cls(sparse.block_diag([part.matrix for part in parts], format="csr"), *stacked)

    @property
    def starts(self) -> IntArray:
        """Where each output's entries begin."""
        return np.cumsum(self.counts) - self.counts

    def sums(self, magnitudes: FloatArray) -> FloatArray:
        """Add up each output's entries."""
        return np.add.reduceat(magnitudes, self.starts, dtype=float)


def thresholds(
    outputs: Outputs, magnitudes: FloatArray, gamma: float, guess: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The soft threshold that brings each output's absolute sum down to ``gamma``, and its slope in gamma.

    An output whose constant part exceeds gamma is thresholded past its largest entry, so that the search for
    gamma sees a function that goes on rising.
    """
    room, levels = gamma - outputs.constants, guess
    largest, counts = np.maximum.reduceat(magnitudes, outputs.starts), np.zeros(len(levels))
    for _ in range(_NEWTON_STEPS):
        above = magnitudes >= np.repeat(np.minimum(levels, largest), outputs.counts)
        previous, counts = counts, outputs.sums(above)
        if np.array_equal(previous, counts):
            break
        levels = np.maximum((outputs.sums(magnitudes * above) - room) / counts, 0.0)
    return levels, (levels > 0) / counts
