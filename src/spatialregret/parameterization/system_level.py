"""The system level responses Phi, from disturbances on (x, y) to (x, u), and their link to Q."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialregret._arrays import IntArray, SparseArray
from spatialregret.errors import StructureError
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant


@dataclass(frozen=True, eq=False)
class SystemLevelResponses:
    """The taps of ``[[Phi_xx, Phi_xy], [Phi_ux, Phi_uy]]``. The measurement is taken without ``D22 u``."""

    taps: list[SparseArray]

    @classmethod
    def from_youla(
        cls, plant: Plant, F: SparseArray, L: SparseArray, Q: list[SparseArray], steps: int
    ) -> SystemLevelResponses:
        """The first ``steps`` taps of the responses of the controller (F, L, Q)."""
        A, B2, C2 = (plant.sparse[name] for name in ("A", "B2", "C2"))
        n, p = L.shape
        on_state, on_sensor = (
            sparse.eye_array(n, n + p, format="csr"),
            sparse.eye_array(p, n + p, k=n, format="csr"),
        )
        x = error = sparse.csr_array((n, n + p))
        taps = []
        innovations: list[SparseArray] = []
        for time in range(steps):
            innovations.insert(0, C2 @ error + (time == 0) * on_sensor)
            u = F @ (x - error) + sum(
                tap @ innovation for tap, innovation in zip(Q, innovations, strict=False)
            )
            taps.append(sparse.vstack([x, u], format="csr"))
            x, error = (
                A @ x + B2 @ u + (time == 0) * on_state,
                A @ error + L @ innovations[0] + (time == 0) * on_state,
            )
        return cls(taps)

    def to_youla(self, F: SparseArray, L: SparseArray) -> list[SparseArray]:
        """``Q = [-F I] Phi [-L; I]``: exact for an achievable Phi, and stabilizing for any.

        The disturbance ``(-L r, r)`` leaves the estimation error at zero, so its innovation is r itself.
        """
        left = sparse.hstack([-F, sparse.eye_array(F.shape[0])], format="csr")
        right = sparse.vstack([-L, sparse.eye_array(L.shape[1])], format="csr")
        return [left @ tap @ right for tap in self.taps]

    def residuals(self, plant: Plant) -> tuple[float, float]:
        """The largest errors in ``Phi [zI - A; -C2] = [I; 0]`` and ``[zI - A, -B2] Phi = [I, 0]``."""
        A, B2, C2 = (plant.sparse[name] for name in ("A", "B2", "C2"))
        return _row_error(self.taps, sparse.vstack([A, C2])), _row_error(
            [tap.T for tap in self.taps], sparse.hstack([A, B2]).T
        )


def output_owners(plant: Plant) -> IntArray:
    """The node whose states and inputs each output reads.

    Sorting the rows and columns of ``[C1 D12]`` by node is then the permutation of the paper's Assumption 2.
    """
    rows, columns = sparse.hstack([plant.sparse["C1"], plant.sparse["D12"]]).nonzero()
    readers = np.concatenate([owners(plant.x_sizes), owners(plant.u_sizes)])[columns]
    owner = np.zeros(plant.count("z"), np.intp)
    owner[rows] = readers
    if (broken := np.flatnonzero(owner[rows] != readers)).size:
        entry = broken[rows[broken].argmin()]
        first, second = sorted((readers[entry], owner[rows[entry]]))
        raise StructureError(
            f"Output row {rows[entry]} of [C1 D12] (counting from 0) reads both node {plant.nodes[first]} "
            f"and node "
            f"{plant.nodes[second]}. The ADMM needs each output to read one node (the paper's Assumption 2). "
            "Split that output, or use another method."
        )
    return owner


def _row_error(taps: list[SparseArray], dynamics: SparseArray) -> float:
    n, zero = dynamics.shape[1], sparse.csr_array(taps[0].shape)
    identity = sparse.eye_array(zero.shape[0], n)
    pairs = enumerate(zip([zero, *taps], [*taps, zero], strict=True), start=-1)
    return max(
        float(abs(after.tocsr()[:, :n] - tap @ dynamics - (time == 0) * identity).max())
        for time, (tap, after) in pairs
    )
