"""The two plants of Martinelli, Martin, Ferrari-Trecate and Furieri (arXiv:2511.14280)."""

import numpy as np
from scipy import sparse

from spatialregret.model.graph import Graph
from spatialregret.model.grid import Grid
from spatialregret.model.parameters import state_and_input_cost
from spatialregret.model.paths import spanning_forest
from spatialregret.model.plant import Plant

_COUPLING, _DAMPING, _STEP = 20.0, 2.0, 0.1

# Topology and bus numbers from the authors' repository DecodEPFL/SpatialRegret (CC BY 4.0).
_SIXTEEN_BUS_LINES = (
    (1, 5), (2, 3), (2, 6), (3, 7), (4, 8), (5, 9), (6, 10), (7, 8),
    (9, 10), (9, 13), (10, 11), (11, 12), (11, 15), (13, 14), (14, 15), (15, 16),
)  # fmt: skip
SIXTEEN_BUS_ORACLE_LINKS = ((4, 7), (4, 3), (4, 2))


def five_bus() -> Plant:
    """The paper's chain of five buses. Its oracle watches bus 1.

    Returns
    -------
    Plant
        Each bus has the states (angle, frequency), one input and an angle sensor. Its one disturbance
        enters both the frequency and the sensor. The regulated output is ``z = (x, u)``.

    Examples
    --------
    >>> plant = five_bus()
    >>> plant.nodes, plant.A.shape, plant.dt
    ((1, 2, 3, 4, 5), (10, 10), 0.1)
    """
    return paper_buses(Graph.chain(5))


def sixteen_bus() -> Plant:
    """The paper's sixteen-bus grid. In its oracle, buses 7, 3 and 2 also hear bus 4.

    Returns
    -------
    Plant
        The buses of `five_bus`, joined by sixteen lines.

    Examples
    --------
    >>> plant = sixteen_bus()
    >>> len(plant.nodes), plant.A.shape
    (16, (32, 32))
    """
    return paper_buses(Graph.from_edges(_SIXTEEN_BUS_LINES))


def sparse_mesh(side: int, seed: int = 0) -> Graph:
    """A random spanning tree of a square lattice, and a random tenth of the lattice's lines besides."""
    nodes = np.arange(side * side).reshape(side, side)
    starts, ends = np.append(nodes[:, :-1], nodes[:-1]), np.append(nodes[:, 1:], nodes[1:])
    random = np.random.default_rng(seed)
    lattice = sparse.csr_array((1 + random.random(len(starts)), (starts, ends)), shape=(side * side,) * 2)
    lines = spanning_forest(lattice) + lattice * (lattice > 1.9)
    return Graph(lines + lines.T)


def paper_buses(graph: Graph) -> Plant:
    """The paper's buses on any graph.

    The matrices are those that reproduce its figures, and differ from its text in three ways: the input
    enters unscaled, each bus is also tied to ground, and ``z = (x, u)``.
    """
    buses = sparse.eye_array(len(graph))
    ones = np.ones(len(graph))
    grid = Grid(ones, _DAMPING * ones, _COUPLING * (graph.sparse_adjacency - buses), _COUPLING, "forward")
    A = grid.sampled(_STEP)[0]
    B = sparse.kron(buses, [[0], [1]])
    C1, D12 = state_and_input_cost(*B.shape)
    return Plant(
        A, B, B, C1, sparse.kron(buses, [[1, 0]]), D12=D12, D21=buses, dt=_STEP, graph=graph, _grid=grid
    )
