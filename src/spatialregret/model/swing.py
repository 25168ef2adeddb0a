"""The linearized swing dynamics of a power grid."""

import logging
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.errors import InputError
from spatialregret.model.checks import as_sparse, positive_number, require_shape
from spatialregret.model.graph import Graph, as_graph
from spatialregret.model.partition import stray_block
from spatialregret.model.plant import Plant

_log = logging.getLogger(__name__)

Scheme = Literal["semi-implicit", "forward"]

DEFAULT_INERTIA = 5.0  # H, seconds
DEFAULT_DAMPING = 2.0  # D, per unit
DEFAULT_FREQUENCY = 60.0  # Hz
_STEP_ACCURACY = 1e-5  # of Lanczos' residual; the eigenvalue's error is far smaller
_DENSE_EIGENVALUES = 500  # buses; beyond this, Lanczos is faster


def swing(
    graph: Any,
    coupling: Any = 1.0,
    *,
    inertia: Any = DEFAULT_INERTIA,
    damping: Any = DEFAULT_DAMPING,
    frequency: float = DEFAULT_FREQUENCY,
    dt: float | None = None,
    scheme: Scheme = "semi-implicit",
    noise: Any = 0.01,
) -> Plant:
    """Build the plant ``M_i w_i' = -D_i w_i - sum_j k_ij (theta_i - theta_j) + u_i + load_i``.

    Each bus has the states (angle, frequency), one input, an angle sensor, and the disturbances
    (load, sensor noise). The regulated output is ``z = (x, u)``.

    Parameters
    ----------
    graph : Graph, networkx graph or adjacency matrix
    coupling : float, (N, N) array, or mapping from ``(bus, bus)`` to float
        The ``k_ij``, which is ``1 / x`` for a line of reactance x per unit.
    inertia, damping : float, sequence, or mapping from bus to float
        H in seconds and D per unit: ``M = 2 H / w_s`` and ``D_i = D / w_s``.
        Buses that a mapping leaves out keep the default.
    frequency : float
        The grid frequency in Hz, ``w_s / (2 pi)``.
    dt : float, optional
        By default one radian of the fastest swing, ``1 / sqrt(lambda_max(M^-1 K))``.
    scheme : "semi-implicit" or "forward"
        The Euler scheme. Both keep the graph; forward Euler can make a stable grid unstable.
    noise : float, sequence or mapping
        The size of the angle sensor's noise, in radians.

    Examples
    --------
    >>> swing(Graph.chain(3), {(1, 2): 10.0, (2, 3): 5.0}, inertia={2: 8.0}).x_sizes
    (2, 2, 2)
    """
    graph = as_graph(graph)
    if scheme not in ("semi-implicit", "forward"):
        raise InputError(f"The scheme {scheme!r} is unknown. Choose 'semi-implicit' or 'forward'.")
    synchronous = 2 * np.pi * positive_number(frequency, "frequency")
    M = 2 * _per_bus(graph, inertia, DEFAULT_INERTIA, "inertia") / synchronous
    if not M.all():
        raise InputError(f"Bus {graph.nodes[np.argmin(M)]} has no inertia. Give every bus a positive one.")
    D = _per_bus(graph, damping, DEFAULT_DAMPING, "damping") / synchronous
    lines = _coupling_matrix(graph, coupling)
    K = sparse.diags_array(lines.sum(axis=1)) - lines
    dt = _checked_step(dt, K, M)

    # The new frequency comes first; the semi-implicit angle then moves by it, the forward one by the old.
    buses, diagonal = sparse.eye_array(len(graph)), sparse.diags_array
    lead = dt if scheme == "semi-implicit" else 0.0
    A = (
        sparse.kron(buses, [[1, dt - lead], [0, 0]])
        + sparse.kron(-diagonal(dt / M) @ K, [[lead, 0], [1, 0]])
        + sparse.kron(diagonal(1 - dt * D / M), [[0, lead], [0, 1]])
    )
    B2 = sparse.kron(diagonal(dt / M), [[lead], [1]])
    C1, D12 = state_and_input_cost(*B2.shape)
    D21 = sparse.kron(diagonal(_per_bus(graph, noise, 0.01, "noise")), [[0, 1]])
    C2 = sparse.kron(buses, [[1, 0]])
    return Plant(A, sparse.kron(B2, [[1, 0]]), B2, C1, C2, D12=D12, D21=D21, dt=dt, graph=graph)


def state_and_input_cost(states: int, inputs: int) -> tuple[SparseArray, SparseArray]:
    """C1 and D12 of ``z = (x, u)``."""
    return sparse.eye_array(states + inputs, states), sparse.eye_array(states + inputs, inputs, k=-states)


def _per_bus(graph: Graph, value: Any, default: float, name: str) -> FloatArray:
    if isinstance(value, Mapping):
        given = {graph.index(bus): number for bus, number in value.items()}
        value = [given.get(position, default) for position in range(len(graph))]
    values = as_sparse(np.reshape(value, (1, -1)), name).toarray()[0]
    if len(values) not in (1, len(graph)):
        raise InputError(
            f"{name} has {len(values)} entries for {len(graph)} buses. Give one, or one for each."
        )
    if values.min() < 0:
        raise InputError(
            f"{name} is {values.min():g} at bus {graph.nodes[values.argmin()]}. It cannot be negative."
        )
    return np.broadcast_to(values, len(graph))


def _coupling_matrix(graph: Graph, coupling: Any) -> SparseArray:
    count = len(graph)
    if isinstance(coupling, Mapping):
        lines = sparse.dok_array((count, count))
        for (first, second), value in coupling.items():
            lines[graph.index(first), graph.index(second)] = value
            if (second, first) not in coupling:
                lines[graph.index(second), graph.index(first)] = value
        for first, second in graph.edges:
            if (first, second) not in coupling and (second, first) not in coupling:
                raise InputError(f"coupling has no value for the line {first} - {second}. Give one, or 0.")
        coupling = lines
    lines = as_sparse(coupling, "coupling")
    if lines.shape == (1, 1):
        lines = graph.sparse_adjacency * lines.sum()
    require_shape(lines, "coupling", (count, count), "buses by buses")
    if stray := stray_block(lines, [1] * count, [1] * count, graph.sparse_adjacency):
        target, source = graph.nodes[stray[0]], graph.nodes[stray[1]]
        raise InputError(
            f"coupling ties bus {source} to bus {target}, but the graph has no such edge. Add it."
        )
    return lines - sparse.diags_array(lines.diagonal())


def _checked_step(dt: float | None, K: SparseArray, M: FloatArray) -> float:
    if dt is None:
        if not (fastest := _fastest_swing(K, M)):
            raise InputError("No line has a positive coupling, so the grid has no time scale. Give dt.")
        return 1 / fastest
    dt = positive_number(dt, "dt")
    at_most = np.sqrt(np.max(abs(K).sum(axis=1) / M))  # by Gershgorin; it often saves the eigenvalue
    if dt * at_most >= 2 and dt * (fastest := _fastest_swing(K, M)) >= 2:
        _log.warning("dt = %g makes the sampled grid unstable by itself. Keep it near %.3g.", dt, 1 / fastest)
    return dt


def _fastest_swing(K: SparseArray, M: FloatArray) -> float:
    """In radians a second."""
    root = sparse.diags_array(M**-0.5)
    stiffness = root @ ((K + K.T) / 2) @ root
    if len(M) <= _DENSE_EIGENVALUES or not stiffness.count_nonzero():
        largest = np.linalg.eigvalsh(stiffness.toarray())[-1] if stiffness.count_nonzero() else 0.0
    else:
        start = np.random.default_rng(0).normal(size=len(M))
        largest = eigsh(stiffness, k=1, tol=_STEP_ACCURACY, which="LA", v0=start, return_eigenvectors=False)[
            0
        ]
    return float(np.sqrt(largest)) if largest > 1e-12 * abs(stiffness).max() else 0.0
