"""The physics behind a power grid's plant, and the ways to sample it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, IntArray, SparseArray
from spatialregret.model.sampling import zero_order_hold

SCHEMES = ("semi-implicit", "forward", "exact")


@dataclass(frozen=True, eq=False)
class Grid:
    """``M w' = -D w - K theta + power``, where K is the Laplacian of ``lines`` plus a tie to ``ground``."""

    M: FloatArray
    D: FloatArray
    lines: SparseArray
    ground: float
    scheme: str

    @property
    def K(self) -> SparseArray:
        """The stiffness."""
        return sparse.diags_array(self.lines.sum(axis=1) + self.ground) - self.lines

    def sampled(self, dt: float) -> tuple[SparseArray, SparseArray]:
        """A, and B from the power at each bus, by its scheme. The states are (angle, frequency) by bus."""
        if self.scheme == "exact":
            A, B = map(sparse.csr_array, self.hold(dt))
            return A, B
        # The new frequency comes first; the semi-implicit angle then moves by it, the forward one by the old.
        lead, count = dt if self.scheme == "semi-implicit" else 0.0, len(self.M)
        pushes, kept, stiffness = dt / self.M, 1 - dt * self.D / self.M, self.K.tocoo()
        pulls, angles = -pushes[stiffness.row] * stiffness.data, 2 * np.arange(count)
        rows, columns = 2 * stiffness.row, 2 * stiffness.col
        A = _summed(
            (2 * count, 2 * count),
            (np.ones(count), angles, angles),
            (dt - lead + lead * kept, angles, angles + 1),
            (kept, angles + 1, angles + 1),
            (lead * pulls, rows, columns),
            (pulls, rows + 1, columns),
        )
        return A, _summed(
            (2 * count, count), (lead * pushes, angles, angles // 2), (pushes, angles + 1, angles // 2)
        )

    def flow(self) -> tuple[SparseArray, SparseArray]:
        """The same in continuous time."""
        A, B = Grid(self.M, self.D, self.lines, self.ground, "forward").sampled(1.0)
        return A - sparse.eye_array(A.shape[0]), B

    def hold(self, dt: float) -> tuple[FloatArray, FloatArray]:
        """The same by the exact zero-order hold, which is dense."""
        return zero_order_hold(*self.flow(), dt)


def _summed(shape: tuple[int, int], *parts: tuple[FloatArray, IntArray, IntArray]) -> SparseArray:
    """The matrix of these (values, rows, columns)."""
    values, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    there = values != 0
    return sparse.csr_array((values[there], (rows[there], columns[there])), shape)
