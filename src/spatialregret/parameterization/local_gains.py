"""Stabilizing gains for a large network, each node's designed from its neighbourhood."""

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, IntArray, SparseArray
from spatialregret.errors import StabilizationError
from spatialregret.linear_algebra.margins import GAIN_RADIUS
from spatialregret.linear_algebra.regulator import Regulator
from spatialregret.linear_algebra.riccati import riccati
from spatialregret.linear_algebra.sizes import DENSE_STATES
from spatialregret.model.gain_masks import gain_masks
from spatialregret.model.graph import Graph
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant
from spatialregret.model.sparse_stability import closed, is_stable, pruned
from spatialregret.model.units import rescaled
from spatialregret.parameterization.gains import Gains, find_gains
from spatialregret.parameterization.masked_lqr import masked_gain

_REACHES = (0, 1, 2)  # hops around each node, tried in turn
_CHEAP_INPUT = 1e-2


def local_gains(plant: Plant, graph: Graph) -> Gains:
    """Fast gains for a system level design, verified on the whole network.

    There the gains only damp the error of an unfinished solve, so they ignore the cost. Each node first
    cancels what it can of its coupling and stabilizes itself alone; failing that, it takes its rows of the
    masked gain of its neighbourhood.
    """
    sizes, x = plant.state_sizes, owners(plant.x_sizes)
    A, to_sizes = rescaled(plant.sparse["A"], sizes), sparse.diags_array(1 / sizes)
    B2, sensors = (to_sizes @ plant.sparse["B2"]).tocsr(), (plant.sparse["C2"] * sizes).T.tocsr()
    own = plant.hops_within(plant.graph)
    hops = graph if own is None or own.edges_beyond(graph) else own
    for reach in _REACHES:
        around = hops.shifted_distances(reach)
        for F_mask, L_mask in reversed(gain_masks(plant, hops)[:2]):
            L = _gain(A.T.tocsr(), sensors, L_mask.T.tocsr(), x, owners(plant.y_sizes), around)
            F = None if L is None else _gain(A, B2, F_mask, x, owners(plant.u_sizes), around)
            if F is not None and L is not None:
                return Gains((F @ to_sizes).tocsr(), (L * sizes).T.tocsr())
    if plant.count("x") <= DENSE_STATES:
        return find_gains(plant, graph, masked_only=True)
    raise StabilizationError(
        f"No stabilizing gains were found from neighbourhoods of {_REACHES[-1]} hops. "
        "Sample faster (a smaller dt), add actuators and sensors, or pass your own `gains`."
    )


def _gain(
    A: SparseArray, B: SparseArray, mask: SparseArray, x: IntArray, u: IntArray, around: SparseArray
) -> SparseArray | None:
    """A gain on ``mask`` that makes ``A + B F`` stable, where x and u are the channels' nodes."""
    nodes = np.arange(around.shape[0] + 1)
    x_starts, u_starts = np.searchsorted(x, nodes).tolist(), np.searchsorted(u, nodes).tolist()
    rows, columns, values = [], [], []
    for node in np.unique(u):
        near = np.sort(around.indices[around.indptr[node] : around.indptr[node + 1]])
        states, inputs = (
            np.concatenate([np.arange(starts[k], starts[k + 1]) for k in near])
            for starts in (x_starts, u_starts)
        )
        own = u[inputs] == node
        outside = np.setdiff1d(mask[inputs[own]].indices, states)
        local_A, local_B = A[states].tocsc(), B[states][:, inputs].toarray()
        inside = _small_gain(local_A[:, states].toarray(), local_B, mask[inputs][:, states].toarray())
        pushes = _column_sizes(local_B[:, own])
        cancelling = np.linalg.lstsq(local_B[:, own] / pushes, local_A[:, outside].toarray(), rcond=None)[0]
        gain = np.hstack([inside[own], -cancelling / pushes[:, None]])
        rows.append(np.repeat(inputs[own], gain.shape[1]))
        columns.append(np.tile(np.concatenate([states, outside]), len(gain)))
        values.append(gain.ravel())
    F = sparse.csr_array(
        (np.concatenate(values), (np.concatenate(rows), np.concatenate(columns))), mask.shape
    )
    F = pruned(F * mask, 0.0)
    return F if is_stable(closed(A, B @ F), GAIN_RADIUS) else None


def _small_gain(A: FloatArray, B: FloatArray, mask: FloatArray) -> FloatArray:
    if not B.any():
        return np.zeros(mask.shape)
    pushes = _column_sizes(B)
    problem = Regulator(A, B / pushes, np.diag(np.repeat([1.0, _CHEAP_INPUT], B.shape)))
    found = riccati(problem, np.ones(len(A)), np.ones(len(pushes)))
    start = found[1] if found else np.zeros(mask.shape)
    gain = start if mask.all() else masked_gain(problem, mask, start, persist=True)
    return np.zeros(mask.shape) if gain is None else gain / pushes[:, None]


def _column_sizes(B: FloatArray) -> FloatArray:
    sizes = np.linalg.norm(B, axis=0)
    return np.where(sizes > 0, sizes, 1.0)
