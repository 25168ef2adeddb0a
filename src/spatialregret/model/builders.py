"""Networked plants beyond power grids."""

from typing import Any

import numpy as np
from scipy import sparse

from spatialregret.model.checks import positive_number
from spatialregret.model.graph import Graph, as_graph
from spatialregret.model.parameters import chosen_nodes, coupling_matrix, per_node, state_and_input_cost
from spatialregret.model.plant import Plant
from spatialregret.model.sampling import sample_by_node


def platoon(vehicles: int, *, dt: float = 0.1, drag: Any = 0.1, noise: float = 0.1) -> Plant:
    """Vehicles in a line, each hearing only the one ahead::

        gap_i' = v_(i-1) - v_i        v_i' = -drag v_i + u_i + gust_i

    The states are errors from the wanted gap and speed; vehicle 1 leads, and has no gap. Each vehicle
    measures its own states, with ``noise``. Its disturbances are the gust and then those noises.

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
    graph: Any,
    conductance: Any = 1.0,
    *,
    capacity: Any = 1.0,
    leak: Any = 0.1,
    dt: float = 0.1,
    noise: float = 0.1,
    actuators: Any = None,
) -> Plant:
    """Rooms that exchange heat; with ``leak=0``, a consensus network::

        capacity_i T_i' = -leak_i T_i - sum_j conductance_ij (T_i - T_j) + u_i + load_i

    Each room measures its temperature, and its disturbances are the load and that sensor's ``noise``.
    ``actuators`` lists the rooms with a heater; by default, all. Other arguments are as in `swing`.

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
