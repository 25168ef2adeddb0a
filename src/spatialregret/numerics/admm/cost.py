"""The cost's own copy Z of the closed loop, for the outputs of some nodes."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialregret._arrays import BoolArray, FloatArray, IntArray, SparseArray
from spatialregret.numerics.admm.problem import SystemLevelProblem
from spatialregret.numerics.admm.projection import LocalConstraints

_NEWTON_STEPS = 30  # a heuristic limit; the iteration ends as soon as the active set repeats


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
    def of(cls, problem: SystemLevelProblem, outputs: IntArray, local: LocalConstraints) -> Outputs:
        """The entries of a node's ``outputs``, in the unknowns of its ``local`` rows."""
        width, disturbances = problem.offset.shape[1], problem.B.shape[1]
        reads = problem.C[outputs].tocsc()[:, local.rows].tocoo()
        hits = problem.B[local.columns[reads.col]].tocoo()
        unknown = reads.col[hits.row]
        keys = reads.row[hits.row].astype(np.intp) * width + local.lags[unknown] * disturbances + hits.col
        entries, index = np.unique(keys, return_inverse=True)
        values = reads.data[hits.row] * hits.data / local.weights[unknown]
        matrix = sparse.csr_array((values, (index, unknown)), (len(entries), len(local.lags)))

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

    def subset(self, unknowns: BoolArray, entries: BoolArray, outputs: BoolArray) -> Outputs:
        """The part that belongs to some nodes."""
        return Outputs(
            self.matrix[entries][:, unknowns],
            self.offset[entries],
            self.counts[outputs],
            self.constants[outputs],
        )

    @cached_property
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

    The threshold t solves ``sum max(|z| - t, 0) = gamma - constant``, which projects z on an L1 ball.
    Newton's method on this piecewise linear equation is the algorithm of Michelot (1986).

    An output whose constant part exceeds gamma is thresholded past its largest entry, so that the search for
    gamma sees a function that goes on rising.
    """
    radius, estimates = gamma - outputs.constants, guess
    largest, counts = np.maximum.reduceat(magnitudes, outputs.starts), np.zeros(len(estimates))
    for _ in range(_NEWTON_STEPS):
        above = magnitudes >= np.repeat(np.minimum(estimates, largest), outputs.counts)
        previous, counts = counts, outputs.sums(above)
        if np.array_equal(previous, counts):
            break
        estimates = np.maximum((outputs.sums(magnitudes * above) - radius) / counts, 0.0)
    return estimates, (estimates > 0) / counts
