"""The linearized swing dynamics of a power grid."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.errors import InputError
from spatialregret.model.checks import Matrix, positive_number
from spatialregret.model.given_graphs import GraphLike, as_graph
from spatialregret.model.graph import Graph
from spatialregret.model.grid import SCHEMES, Grid
from spatialregret.model.labels import Edge, Label, as_edge
from spatialregret.model.layout import SIZE_NAMES
from spatialregret.model.parameters import (
    PerNode,
    chosen_nodes,
    coupling_matrix,
    per_node,
    state_and_input_cost,
)
from spatialregret.model.plant import Plant, require_plant

_log = logging.getLogger(__name__)

Scheme = Literal["semi-implicit", "forward", "exact"]

DEFAULT_INERTIA = 5.0  # H, seconds
DEFAULT_DAMPING = 2.0  # D, per unit
DEFAULT_FREQUENCY = 60.0  # Hz
DEFAULT_NOISE = 0.01  # radians
_STEP_ACCURACY = 1e-5  # of Lanczos' residual; the eigenvalue's error is far smaller
_DENSE_EIGENVALUES = 500  # buses; beyond this, Lanczos is faster


def swing(
    graph: GraphLike,
    coupling: Matrix | Mapping[Edge, float] = 1.0,
    *,
    inertia: PerNode = DEFAULT_INERTIA,
    damping: PerNode = DEFAULT_DAMPING,
    frequency: float = DEFAULT_FREQUENCY,
    dt: float | None = None,
    scheme: Scheme = "semi-implicit",
    noise: PerNode = DEFAULT_NOISE,
    actuators: Iterable[Label] | None = None,
    sensors: Iterable[Label] | None = None,
) -> Plant:
    """Build the plant ``M_i w_i' = -D_i w_i - sum_j k_ij (theta_i - theta_j) + u_i + load_i``.

    Each bus has the states (angle, frequency), one input, an angle sensor, and the disturbances
    (load, sensor noise). The regulated output is ``z = (x, u)``.

    Parameters
    ----------
    graph : Graph, networkx graph or adjacency matrix
    coupling : float, (N, N) array, or mapping from ``(bus, bus)`` to float
        The ``k_ij``, which is ``1 / x`` for a line of reactance x per unit. Negative ones that make the
        grid unstable are named in a warning; `read_plant` eliminates a series capacitor's middle bus.
    inertia, damping : float, sequence, or mapping from bus to float
        H in seconds and D per unit, on the power base of x: ``M = 2 H / w_s`` and ``D_i = D / w_s``.
        Buses that a mapping leaves out keep the default.
    frequency : float
        The grid frequency in Hz, ``w_s / (2 pi)``.
    dt : float, optional
        By default one radian of the fastest swing, ``1 / sqrt(lambda_max(M^-1 K))``.
    scheme : "semi-implicit", "forward" or "exact"
        Both Euler schemes keep the graph, and forward Euler can make a stable grid unstable. Under the exact
        hold every bus feels every input within a step, so a convex design needs links as fast as that.
    noise : float, sequence or mapping
        The size of the angle sensor's noise, in radians.
    actuators, sensors : sequences of buses, optional
        The buses that have one. By default, all.

    Returns
    -------
    Plant

    Raises
    ------
    InputError
        If a parameter is negative or names no bus, or the coupling does not match the graph.

    Examples
    --------
    >>> swing(Graph.chain(3), {(1, 2): 10.0, (2, 3): 5.0}, inertia={2: 8.0}).x_sizes
    (2, 2, 2)
    """
    graph = as_graph(graph, dt=dt)
    if scheme not in SCHEMES:
        raise InputError(f"The scheme {scheme!r} is unknown. Choose 'semi-implicit', 'forward' or 'exact'.")
    synchronous = 2 * np.pi * positive_number(frequency, "frequency")
    M = 2 * per_node(graph, inertia, DEFAULT_INERTIA, "inertia", positive=True) / synchronous
    D = per_node(graph, damping, DEFAULT_DAMPING, "damping") / synchronous
    grid = Grid(M, D, coupling_matrix(graph, coupling), 0.0, str(scheme))
    dt = positive_number(dt, "dt") if dt and scheme == "exact" else _checked_step(dt, grid.K, M)
    A, B = grid.sampled(dt)
    driven, sensed = chosen_nodes(graph, actuators), chosen_nodes(graph, sensors)
    channels = np.ravel(
        [np.ones_like(sensed), sensed], "F"
    )  # a load everywhere, and noise where there is a sensor
    noises = sparse.diags_array(per_node(graph, noise, DEFAULT_NOISE, "noise"))
    B1, D21 = (
        sparse.kron(matrix, row, format="csr")[:, channels]
        for matrix, row in ((B, [[1, 0]]), (noises, [[0, 1]]))
    )
    C1, D12 = state_and_input_cost(A.shape[0], int(driven.sum()))
    C2 = sparse.kron(sparse.eye_array(len(graph)), [[1, 0]], format="csr")[sensed]
    sizes: dict[str, Any] = {
        "u_sizes": driven.astype(int),
        "y_sizes": sensed.astype(int),
        "w_sizes": 1 + sensed,
    }
    return Plant(
        A, B1, B[:, driven], C1, C2, D12=D12, D21=D21[sensed], dt=dt, graph=graph, **sizes, _grid=grid
    )


def vary_grid(
    plant: Plant, *, stiffness: float = 1.0, lines_out: Iterable[Edge] = (), exact_hold: bool = False
) -> Plant:
    """A grid's plant as it may really be, to check a design on.

    Parameters
    ----------
    plant : Plant
        From `swing`, or read from a grid.
    stiffness : float
        A factor on every line's coupling.
    lines_out : iterable of ``(bus, bus)``
        Lines that are out of service. Messages still pass between their ends.
    exact_hold : bool
        Sample the continuous grid exactly, not by an Euler step. Every input then reaches every bus within
        a step, so the result is a single node, unless the plant was given links of its own.

    Returns
    -------
    Plant

    Raises
    ------
    InputError
        If the plant is no grid, or has no such line.

    Examples
    --------
    >>> grid = swing(Graph.chain(3), 10.0)
    >>> vary_grid(grid, lines_out=[(1, 2)]).A[1, 2].item()
    0.0
    """
    require_plant(plant)
    if plant.grid is None:
        raise InputError(
            "This plant was not built from a grid, so it has no lines to vary. Give the other plant itself."
        )
    lines = sparse.lil_array(plant.grid.lines * positive_number(stiffness, "stiffness"))
    for line in lines_out:
        first, second = map(plant.graph.index, ends := as_edge(line))
        if not (plant.grid.lines[first, second] or plant.grid.lines[second, first]):
            raise InputError(f"The grid has no line between bus {ends[0]} and bus {ends[1]}.")
        lines[first, second] = lines[second, first] = 0.0
    return _on_grid(plant, replace(plant.grid, lines=lines.tocsr()), exact_hold)


def on_other_lines(plant: Plant, graph: Graph, coupling: Any) -> Plant:
    """A grid's plant with other lines between the same buses. Messages pass as before."""
    assert plant.grid is not None
    graph = graph.reordered(plant.nodes)
    return _on_grid(plant, replace(plant.grid, lines=coupling_matrix(graph, coupling)), False)


def _on_grid(plant: Plant, grid: Grid, exact_hold: bool) -> Plant:
    """Replace each node's first two states, the bus itself. Any others belong to weights."""
    first = np.cumsum(plant.x_sizes) - plant.x_sizes
    buses = sparse.eye_array(plant.count("x"), format="csr")[np.ravel([first, first + 1], "F")]
    others = sparse.eye_array(plant.count("x")) - buses.T @ buses
    A, B = grid.sampled(plant.dt)
    inflow = buses  # maps what drives the buses in the old plant to the same in the new
    if grid.scheme == "exact":
        assert plant.grid is not None
        inflow = B @ sparse.csr_array(np.linalg.pinv(plant.grid.hold(plant.dt)[1])) @ buses
    elif exact_hold:
        A, held = map(sparse.csr_array, grid.hold(plant.dt))
        inflow = held @ (B / (B**2).sum(axis=0)).T @ buses
    carry = buses.T @ inflow + others
    changes = {name: carry @ plant.sparse[name] for name in ("B1", "B2")}
    changes["A"] = buses.T @ A @ buses + carry @ plant.sparse["A"] @ others
    if exact_hold and plant.has_default_graph:
        return plant.replaced(**changes, graph=[[1]], **dict.fromkeys(SIZE_NAMES))
    return plant.replaced(**changes, _grid=None if exact_hold else grid)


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
