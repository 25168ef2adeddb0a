"""Any linear controller in state-space form, and the loop it closes."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse import csgraph

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret._memory import require_memory
from spatialregret.errors import InputError
from spatialregret.model.balancing import balancing_scales
from spatialregret.model.checks import require_shape
from spatialregret.model.plant import Plant
from spatialregret.model.sparse_stability import components
from spatialregret.model.system import System

if TYPE_CHECKING:
    import control

_SINGULAR = 1e-10
_SAME_STEP = 1e-6  # relative; lets a sampling time be typed in by hand


@dataclass(frozen=True, eq=False)
class StateSpaceController:
    """The controller ``s+ = A s + B y``, ``u = C s + D y``; ``dt`` is ``None`` if any step will do."""

    A: FloatArray
    B: FloatArray
    C: FloatArray
    D: FloatArray
    dt: float | None

    def to_statespace(self, **names: Any) -> control.StateSpace:
        """The same controller in python-control."""
        import control

        return control.ss(self.A, self.B, self.C, self.D, self.dt or True, **names)

    def realization(self) -> StateSpaceController:
        """Itself, so that it can stand in for a `Controller`."""
        return self

    def closed_loop(self, plant: Plant) -> System:
        """The loop from w to z under ``u = K y``, with the states of the plant and then the controller."""
        require_fit(plant, self.D.shape, self.dt)
        states = len(plant.A) + len(self.A)
        require_memory(
            320.0 * states**2, f"A closed loop of {states:,} states", "Use a controller of lower order."
        )
        # Everything as a linear map of (x, s, w).
        sensed = np.hstack([plant.C2, np.zeros_like(self.B.T), plant.D21])
        remembered = np.hstack([np.zeros_like(plant.B2.T), self.C, np.zeros((len(self.C), plant.count("w")))])
        u = invert_algebraic_loop(self.D @ plant.D22) @ (remembered + self.D @ sensed)
        y = sensed + plant.D22 @ u
        drift = np.hstack([linalg.block_diag(plant.A, self.A), np.pad(plant.B1, ((0, len(self.A)), (0, 0)))])
        update = drift + np.vstack([plant.B2 @ u, self.B @ y])
        z = np.hstack([plant.C1, np.zeros((len(plant.C1), len(self.A))), plant.D11]) + plant.D12 @ u
        return System.from_matrices(update[:, :states], update[:, states:], z[:, :states], z[:, states:])


def is_well_posed(gain: FloatArray | SparseArray) -> bool:
    """Whether ``u = gain u + ...`` determines u."""
    gain = sparse.csr_array(gain)
    parts = components(gain) if gain.nnz else ()
    return all(np.abs(1 - np.linalg.eigvals(part.toarray())).min() > _SINGULAR for part in parts)


def require_well_posed(gain: FloatArray | SparseArray) -> None:
    """Refuse an algebraic loop that has no solution."""
    if not is_well_posed(gain):
        raise InputError(
            "The loop is not well posed: the controller's feedthrough and the plant's D22 form an algebraic "
            "loop of gain 1. Change the controller's D."
        )


def invert_algebraic_loop(gain: FloatArray) -> FloatArray:
    """``(I - gain)^-1``, which solves ``u = gain u + ...``."""
    if gain.any():
        require_well_posed(gain)
        scales = balancing_scales(gain)  # the inputs may have any units
        inverse = np.linalg.inv(np.eye(len(gain)) - gain * scales / scales[:, None])
        return inverse * scales[:, None] / scales
    return np.eye(len(gain))


def solve_algebraic_loop(gain: SparseArray, terms: SparseArray) -> SparseArray:
    """The u of ``u = gain u + terms``, for sparse matrices. Inputs that share no loop are solved apart."""
    _, groups = csgraph.connected_components(gain != 0, directed=False)
    order = np.argsort(groups, kind="stable")
    gain, ends = sparse.csr_array(gain)[order][:, order], np.cumsum(np.bincount(groups))
    blocks = [invert_algebraic_loop(gain[a:b, a:b].toarray()) for a, b in zip([0, *ends], ends, strict=False)]
    return (sparse.csr_array(sparse.block_diag(blocks)) @ terms[order])[np.argsort(order)]


def require_fit(plant: Plant, shape: tuple[int, ...], dt: float | None) -> None:
    """Refuse a plant with other signals or another sampling time than a controller's."""
    wanted = plant.count("u"), plant.count("y")
    require_shape(
        np.broadcast_to(0, shape), "The controller", wanted, "the plant's inputs by its measurements"
    )
    if dt is not None and not math.isclose(dt, plant.dt, rel_tol=_SAME_STEP):
        raise InputError(
            f"The controller has dt = {dt:.9g}, but the plant has dt = {plant.dt:.9g}. Sample both at the "
            f"same rate."
        )
