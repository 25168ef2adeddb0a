"""Networked plants beyond power grids."""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from spatialregret.model.checks import positive_number
from spatialregret.model.given_graphs import GraphLike, as_graph
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Label
from spatialregret.model.parameters import (
    PerEdge,
    PerNode,
    chosen_nodes,
    coupling_matrix,
    per_node,
    state_and_input_cost,
)
from spatialregret.model.plant import Plant
from spatialregret.model.sampling import sample_by_node


def platoon(vehicles: int, *, dt: float = 0.1, drag: PerNode = 0.1, noise: float = 0.1) -> Plant:
    """Vehicles in a line, each hearing only the one ahead::

        gap_i' = v_(i-1) - v_i        v_i' = -drag v_i + u_i + gust_i

    The states are errors from the wanted gap and speed; vehicle 1 leads, and has no gap. Each vehicle
    measures its own states. Its disturbances are the gust and then the noise of each sensor.

    Parameters
    ----------
    vehicles : int
        How many. The nodes are numbered from 1.
    dt : float
        The sampling time, in seconds.
    drag : float, sequence, or mapping from vehicle to float
        In 1/s. Vehicles that a mapping leaves out keep the default.
    noise : float
        The size of each sensor's noise.

    Returns
    -------
    Plant
        With ``z = (x, u)``, sampled node by node as in `discretize`.

    Raises
    ------
    InputError
        If ``vehicles``, ``dt`` or ``noise`` is not positive, or ``drag`` is negative or does not fit
        the nodes.

    Examples
    --------
    >>> platoon(3).graph.edges
    ((1, 2), (2, 3))
    """
    graph = Graph.chain(vehicles, directed=True)
    own, sizes = sparse.eye_array(vehicles), np.array([1] + [2] * (vehicles - 1))
    A = (
        sparse.kron(own, [[0, -1], [0, 0]])
        + sparse.kron(sparse.eye_array(vehicles, k=-1), [[0, 1], [0, 0]])
        - sparse.kron(sparse.diags_array(per_node(graph, drag, 0.1, "drag")), [[0, 0], [0, 1]])
    )
    flow = A.tocsr()[1:, 1:], sparse.kron(own, [[0], [1]], format="csr")[1:]
    A, B2, _ = sample_by_node(*flow, dt, sizes)
    B1 = B2 @ sparse.block_diag([np.eye(1, size + 1) for size in sizes])
    D21 = positive_number(noise, "noise") * sparse.block_diag([np.eye(size, size + 1, 1) for size in sizes])
    C1, D12 = state_and_input_cost(*B2.shape)
    plant = Plant(A, B1, B2, C1, D12=D12, D21=D21, dt=dt, graph=graph, x_sizes=sizes, w_sizes=sizes + 1)
    return plant.sampled_from(*flow)


def thermal(
    graph: GraphLike,
    conductance: PerEdge = 1.0,
    *,
    capacity: PerNode = 1.0,
    leak: PerNode = 0.1,
    dt: float = 0.1,
    noise: float = 0.1,
    actuators: Iterable[Label] | None = None,
) -> Plant:
    """Rooms that exchange heat; with ``leak=0``, a consensus network::

        capacity_i T_i' = -leak_i T_i - sum_j conductance_ij (T_i - T_j) + u_i + load_i

    Each room measures its temperature, and its disturbances are the load and that sensor's noise.

    Parameters
    ----------
    graph : Graph, networkx graph or adjacency matrix
        Which rooms share a wall.
    conductance : float, (N, N) array, or mapping from ``(room, room)`` to float
        Of each wall. A mapping must name them all.
    capacity, leak : float, sequence, or mapping from room to float
        The heat capacity, and the conductance to the outside. Rooms that a mapping leaves out keep the
        default.
    dt : float
        The sampling time.
    noise : float
        The size of each sensor's noise.
    actuators : sequence of rooms, optional
        The rooms with a heater. By default, all.

    Returns
    -------
    Plant
        With ``z = (x, u)``, sampled node by node as in `discretize`.

    Raises
    ------
    InputError
        If ``capacity``, ``dt`` or ``noise`` is not positive, ``leak`` is negative, or an argument does not
        fit the graph's rooms and walls.

    Examples
    --------
    >>> thermal(Graph.chain(3), actuators=[1, 3]).u_sizes
    (1, 0, 1)
    """
    graph = as_graph(graph)
    walls, heated = coupling_matrix(graph, conductance), chosen_nodes(graph, actuators)
    warming = sparse.diags_array(1 / per_node(graph, capacity, 1.0, "capacity", positive=True))
    A = warming @ (walls - sparse.diags_array(walls.sum(axis=1) + per_node(graph, leak, 0.1, "leak")))
    flow = sparse.csr_array(A)
    A, B, _ = sample_by_node(flow, warming.tocsr(), dt, [1] * len(graph))
    D21 = sparse.kron(sparse.eye_array(len(graph)), [[0, positive_number(noise, "noise")]])
    C1, D12 = state_and_input_cost(len(graph), int(heated.sum()))
    return Plant(
        A,
        sparse.kron(B, [[1, 0]]),
        B[:, heated],
        C1,
        D12=D12,
        D21=D21,
        dt=dt,
        graph=graph,
        u_sizes=heated.astype(int),
    ).sampled_from(flow, warming.tocsr()[:, heated])
