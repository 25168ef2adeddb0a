"""The physics behind a power grid's plant, and the ways to sample it."""

from __future__ import annotations

from dataclasses import dataclass

from scipy import sparse

from spatialregret._arrays import FloatArray, SparseArray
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
        lead, diagonal = dt if self.scheme == "semi-implicit" else 0.0, sparse.diags_array
        A = (
            sparse.kron(sparse.eye_array(len(self.M)), [[1, dt - lead], [0, 0]])
            + sparse.kron(-diagonal(dt / self.M) @ self.K, [[lead, 0], [1, 0]])
            + sparse.kron(diagonal(1 - dt * self.D / self.M), [[0, lead], [0, 1]])
        )
        return sparse.csr_array(A), sparse.csr_array(sparse.kron(diagonal(dt / self.M), [[lead], [1]]))

    def flow(self) -> tuple[SparseArray, SparseArray]:
        """The same in continuous time."""
        A, B = Grid(self.M, self.D, self.lines, self.ground, "forward").sampled(1.0)
        return A - sparse.eye_array(A.shape[0]), B

    def hold(self, dt: float) -> tuple[FloatArray, FloatArray]:
        """The same by the exact zero-order hold, which is dense."""
        return zero_order_hold(*self.flow(), dt)
