"""The networked plant."""

from __future__ import annotations

import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from types import MappingProxyType
from typing import TYPE_CHECKING, Any, TypedDict, Unpack

import numpy as np
from scipy import sparse

from spatialregret._arrays import BoolArray, FloatArray, SparseArray
from spatialregret.errors import InputError
from spatialregret.model.checks import as_sparse, densify, require_shape, sampling_time, whole_number
from spatialregret.model.graph import Graph, as_graph, has_labels
from spatialregret.model.grid import Grid
from spatialregret.model.interop import state_space_matrices
from spatialregret.model.labels import Label, as_labels
from spatialregret.model.machines import Machines
from spatialregret.model.partition import node_pattern, node_sizes, owners
from spatialregret.model.sampling import Continuous
from spatialregret.model.units import state_sizes

if TYPE_CHECKING:
    import control
    from numpy.typing import ArrayLike

    from spatialregret._types import GraphLike, LinearSystem, Matrix

_log = logging.getLogger(__name__)

# The signals that count each matrix's rows and columns.
MATRIX_AXES = {
    "A": ("x", "x"), "B1": ("x", "w"), "B2": ("x", "u"),
    "C1": ("z", "x"), "D11": ("z", "w"), "D12": ("z", "u"),
    "C2": ("y", "x"), "D21": ("y", "w"), "D22": ("y", "u"),
}  # fmt: skip
SIZE_NAMES = ("x_sizes", "u_sizes", "y_sizes", "w_sizes")
_SIGNALS = {"x": "states", "w": "disturbances", "u": "inputs", "z": "regulated outputs", "y": "measurements"}


class NodeOptions(TypedDict, total=False):
    """The keywords of `Plant` that say which node has what, and who hears whom."""

    graph: GraphLike | None
    delays: Matrix | None
    nodes: Iterable[Label] | None
    x_sizes: ArrayLike | None
    u_sizes: ArrayLike | None
    y_sizes: ArrayLike | None
    w_sizes: ArrayLike | None


def _dense(name: str) -> cached_property[FloatArray]:
    return cached_property(lambda plant: densify(plant.sparse[name], name))


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Plant:
    """An immutable discrete-time plant whose inputs and measurements belong to nodes::

        x+ = A  x + B1  w + B2  u
        z  = C1 x + D11 w + D12 u
        y  = C2 x + D21 w + D22 u

    No structure is asked of the matrices.

    Parameters
    ----------
    A, B1, B2, C1, C2, D11, D12, D21, D22 : arrays, dense or sparse
        A missing D is zero. Without C2, each node measures its own state.
    dt : float
        The sampling time.
    graph : Graph, networkx graph or adjacency matrix, optional
        The communication that designs use by default. Without it and ``delays``, messages follow the
        plant's own couplings at one hop a step, or as much faster as convexity needs.
    delays : (N, N) array, optional
        Short for ``graph=Graph.from_delays(delays)``.
    x_sizes, u_sizes, y_sizes, w_sizes : sequences of int, optional
        How many states, inputs, measurements and disturbances each node has; zero is allowed.
        The default is an equal split. With no graph and no sizes the plant is one node. With a graph,
        states need not belong to nodes.
    nodes : sequence of labels, optional
        The labels, in the order of the channels. By default the graph's, in its own order.

    Raises
    ------
    InputError
        If a matrix is not real and finite, or the shapes and sizes do not agree.

    Examples
    --------
    >>> A = [[0.5, 0.0], [0.3, 0.5]]
    >>> Plant(A, np.eye(2), np.eye(2), np.eye(2), nodes=["north", "south"]).graph.edges
    (('north', 'south'),)
    """

    sparse: Mapping[str, SparseArray]
    dt: float
    graph: Graph
    x_sizes: tuple[int, ...]
    u_sizes: tuple[int, ...]
    y_sizes: tuple[int, ...]
    w_sizes: tuple[int, ...] | None
    grid: Grid | None  # the physics, if a grid builder made this plant
    machines: Machines | None  # the case, if this is a grid with its real machines
    _continuous: Continuous | None
    # Whether the graph only follows the physics, or a grid's settings, and so says nothing of real links.
    has_default_graph: bool

    A, B1, B2 = _dense("A"), _dense("B1"), _dense("B2")
    C1, D11, D12 = _dense("C1"), _dense("D11"), _dense("D12")
    C2, D21, D22 = _dense("C2"), _dense("D21"), _dense("D22")

    def __init__(
        self,
        A: Matrix,
        B1: Matrix,
        B2: Matrix,
        C1: Matrix,
        C2: Matrix | None = None,
        D11: Matrix | None = None,
        D12: Matrix | None = None,
        D21: Matrix | None = None,
        D22: Matrix | None = None,
        *,
        dt: float = 1.0,
        graph: GraphLike | None = None,
        x_sizes: ArrayLike | None = None,
        u_sizes: ArrayLike | None = None,
        y_sizes: ArrayLike | None = None,
        w_sizes: ArrayLike | None = None,
        nodes: Iterable[Label] | None = None,
        delays: Matrix | None = None,
        _grid: Grid | None = None,
        _continuous: Continuous | None = None,
        _machines: Machines | None = None,
        _default_graph: bool | None = None,
    ) -> None:
        given: dict[str, Any] = {
            "A": A,
            "B1": B1,
            "B2": B2,
            "C1": C1,
            "C2": C2,
            "D11": D11,
            "D12": D12,
            "D21": D21,
            "D22": D22,
        }
        matrices, totals = _checked_matrices(given)
        if C2 is None and y_sizes is None:
            y_sizes = x_sizes
        nodes = None if nodes is None else as_labels(nodes)
        dt = sampling_time(dt, "The plant")
        if delays is not None:
            if graph is not None:
                raise InputError("Give the plant a graph or delays, but not both.")
            graph = Graph.from_delays(delays, nodes)
        graph = None if graph is None else as_graph(graph, nodes, dt)

        counts = {"x": x_sizes, "u": u_sizes, "y": y_sizes, "w": w_sizes}
        lengths = [len(item) for item in (graph, nodes) if item is not None]
        lengths += [np.size(item) for item in counts.values() if item is not None]
        count = whole_number(lengths[0] if lengths else 1, "The number of nodes", 1)
        if not lengths and min(totals["u"], totals["y"]) > 1:
            _log.warning(
                "With no graph and no x_sizes the whole plant is one node, and its design centralized."
            )
        if w_sizes is None and totals["w"] % count:
            del counts["w"]  # disturbances need not belong to nodes
        if x_sizes is None and graph is not None and C2 is not None:  # and nor need states
            counts["x"] = [len(part) for part in np.array_split(np.arange(totals["x"]), count)]
        sizes = {
            signal: node_sizes(value, totals[signal], count, f"{signal}_sizes", _SIGNALS[signal])
            for signal, value in counts.items()
        }
        own = graph if isinstance(graph, Graph) else Graph(_couplings(matrices, sizes, "A C2 B2 D22"), nodes)
        vars(self).update(sparse=MappingProxyType(matrices), dt=dt, graph=own, grid=_grid, machines=_machines)
        vars(self).update({name: sizes.get(name[0]) for name in SIZE_NAMES}, _continuous=_continuous)
        if _default_graph is None:
            _default_graph = _is_a_grids_own(own, _grid, _machines)
        vars(self).update(has_default_graph=graph is None or _default_graph)
        if graph is None and self.couplings is None:
            from spatialregret.model.invariance import quadratic_invariance

            vars(self).update(graph=quadratic_invariance(self).closure)

    @classmethod
    def from_statespace(
        cls, system: LinearSystem, *, inputs: int, measurements: int, **structure: Unpack[NodeOptions]
    ) -> Plant:
        """Convert a discrete-time python-control system from ``(w, u)`` to ``(z, y)``.

        Parameters
        ----------
        system : python-control system
        inputs, measurements : int
            How many of its last inputs are u, and of its last outputs y.
        graph, delays, nodes, x_sizes, u_sizes, y_sizes, w_sizes : optional
            As for `Plant`.

        Returns
        -------
        Plant

        Raises
        ------
        InputError
            If it is in continuous time, or no channel is left for w or z.

        Examples
        --------
        >>> import control
        >>> Plant.from_statespace(control.ss(0.5, [[1, 2]], [[1], [1]], 0, 0.1), inputs=1, measurements=1).B2
        array([[2.]])
        """
        A, B, C, D, dt = state_space_matrices(system, "The plant")
        w = D.shape[1] - whole_number(inputs, "inputs", 1)
        z = D.shape[0] - whole_number(measurements, "measurements", 1)
        if w < 1 or z < 1:
            raise InputError(
                f"The system has {D.shape[1]} inputs and {D.shape[0]} outputs, so inputs={inputs} and "
                f"measurements={measurements} leave none for w or z. Order them (w, u) and (z, y)."
            )
        feedthrough = D[:z, :w], D[:z, w:], D[z:, :w], D[z:, w:]
        plant = cls(A, B[:, :w], B[:, w:], C[:z], C[z:], *feedthrough, dt=dt or 1.0, **structure)
        flow = getattr(system, "_continuous", None)
        return plant if flow is None else plant.sampled_from(flow.A, flow.B[:, w:])

    def to_statespace(self) -> control.StateSpace:
        """Convert to python-control.

        Returns
        -------
        control.StateSpace
            From ``(w, u)`` to ``(z, y)``, so that ``.lft(K)`` closes the loop.

        Examples
        --------
        >>> Plant(0.5, 1, 1, 1).to_statespace().input_labels
        ['w_1', 'u_1']
        """
        import control

        D = np.block([[self.D11, self.D12], [self.D21, self.D22]])
        return control.ss(
            self.A,
            np.hstack([self.B1, self.B2]),
            np.vstack([self.C1, self.C2]),
            D,
            self.dt,
            inputs=self.signal_names("w") + self.signal_names("u"),
            outputs=self.signal_names("z") + self.signal_names("y"),
        )

    @property
    def nodes(self) -> tuple[Label, ...]:
        """The node labels, in the order of the channels."""
        return self.graph.nodes

    @property
    def link_delay(self) -> int:
        """The samples that a link takes, unless it says otherwise."""
        return 1 if self.machines is None else self.machines.settings.link_delay

    @cached_property
    def couplings(self) -> Graph | None:
        """Which node's states each node reads, in A or C2; ``None`` if an input acts beyond its own node."""
        sizes = {signal: getattr(self, f"{signal}_sizes") for signal in "xuy"}
        if Graph(_couplings(self.sparse, sizes, "B2 D22")).edges:
            return None
        return Graph(_couplings(self.sparse, sizes, "A C2"), self.nodes)

    def hops_within(self, graph: Graph) -> Graph | None:
        """The one-step links of ``graph``, if they follow every coupling. That makes it quadratically
        invariant, and lets the nodes share one observer.
        """
        if graph.instant:
            return graph
        hops, couplings = graph.one_step, self.couplings
        return None if hops is None or couplings is None or couplings.edges_beyond(hops) else hops

    @cached_property
    def continuous(self) -> Continuous | None:
        """The map from u to y that this plant approximates, if it was sampled so as to keep its graph."""
        if self.grid is None or self.grid.scheme == "exact":
            return self._continuous
        # A node's first two states are its bus. Any others belong to weights, which no input drives.
        first = np.cumsum(self.x_sizes) - self.x_sizes
        buses, (A, B), stepped = (
            np.ravel([first, first + 1], "F"),
            self.grid.flow(),
            self.grid.sampled(self.dt)[1],
        )
        powers = (stepped / (stepped**2).sum(axis=0)).T @ self.sparse["B2"][buses]
        return Continuous(A, sparse.csr_array(B @ powers), self.sparse["C2"][:, buses], self.sparse["D22"])

    @cached_property
    def state_sizes(self) -> FloatArray:
        """A size for each state that makes them all comparable, however far apart their units are."""
        inputs = sparse.hstack([self.sparse["B1"], self.sparse["B2"]])
        return state_sizes(self.sparse["A"], inputs, self.sparse["C1"])

    @cached_property
    def sparse_realization(self) -> tuple[SparseArray, SparseArray, SparseArray, SparseArray]:
        """``A, B, C, D`` from ``(w, u)`` to ``(z, y)``."""
        parts = ([["A"]], [["B1", "B2"]], [["C1"], ["C2"]], [["D11", "D12"], ["D21", "D22"]])
        A, B, C, D = (
            sparse.block_array([[self.sparse[name] for name in row] for row in part], format="csr")
            for part in parts
        )
        return A, B, C, D

    @cached_property
    def first_energy(self) -> float:
        """The energy of the open loop's first two taps, if none of their terms cancel."""
        matrices = self.sparse
        return float((matrices["D11"] ** 2).sum() + ((abs(matrices["C1"]) @ abs(matrices["B1"])) ** 2).sum())

    def count(self, signal: str) -> int:
        """How many channels the signal ``"x"``, ``"w"``, ``"u"``, ``"z"`` or ``"y"`` has."""
        return _totals(self.sparse)[signal]

    def disturbances_at(self, node: Any) -> list[int]:
        """The positions in w of a node's disturbances."""
        if self.w_sizes is None:
            raise InputError("This plant does not say which node each disturbance hits. Give `w_sizes`.")
        position = self.graph.index(node)
        return list(range(sum(self.w_sizes[:position]), sum(self.w_sizes[: position + 1])))

    def controller_graph(self, graph: Any) -> Graph:
        """``graph`` in the plant's node order. ``None`` means the plant's own."""
        if graph is None:
            return self.graph
        return (
            as_graph(graph, dt=self.dt).reordered(self.nodes)
            if has_labels(graph)
            else Graph(graph, self.nodes)
        )

    def channel_delays(self, graph: Graph) -> FloatArray:
        """Entry ``[i, j]`` counts the steps from measurement j to input i on ``graph``."""
        return graph.delays[np.ix_(owners(self.u_sizes), owners(self.y_sizes))]

    def without_early_taps(self, taps: Sequence[SparseArray], graph: Graph) -> list[SparseArray]:
        """Taps from measurements to inputs, less the entries that come sooner than ``graph`` allows."""
        stacked, width = sparse.hstack(taps, format="coo"), self.count("y")
        stacked.data = stacked.data * ~self._early_entries(stacked, graph)
        kept = stacked.tocsc()
        return [kept[:, lag * width : (lag + 1) * width].tocsr() for lag in range(len(taps))]

    def has_early_taps(self, stacked: SparseArray, graph: Graph) -> bool:
        """Whether any entry of these taps, side by side, comes sooner than ``graph`` allows."""
        return bool(self._early_entries(stacked.tocoo(), graph).any())

    def _early_entries(self, stacked: SparseArray, graph: Graph) -> BoolArray:
        lags, columns = np.divmod(stacked.col, self.count("y"))
        return lags < graph.delays_between(owners(self.u_sizes)[stacked.row], owners(self.y_sizes)[columns])

    def replaced(self, **changes: Any) -> Plant:
        """A copy with some arguments changed."""
        kept = {name: getattr(self, name) for name in ("dt", "graph", *SIZE_NAMES)}
        grid = None if changes.keys() & {"A", "dt", "x_sizes"} else self.grid
        continuous = None if changes.keys() & {"A", "B2", "C2", "D22", "dt"} else self._continuous
        kept["_machines"] = None if changes.keys() - {"graph", "_default_graph"} else self.machines
        # An outage takes the graph of the intact grid, and that states no more than its own did.
        restated = self.machines is not None and self.graph == changes.get("graph")
        kept["_default_graph"] = self.has_default_graph and ("graph" not in changes or restated)
        return Plant(**{**self.sparse, **kept, "_grid": grid, "_continuous": continuous, **changes})

    def sampled_from(self, A: SparseArray, B2: SparseArray) -> Plant:
        """A copy that knows the continuous-time A and B2 which its own stand for."""
        return self.replaced(_continuous=Continuous(A, B2, self.sparse["C2"], self.sparse["D22"]))

    def signal_names(self, signal: str) -> list[str]:
        """Names such as ``u_14`` or ``w_3_2``, by node and channel; numbers where nodes do not apply."""
        sizes, labels = (
            getattr(self, f"{signal}_sizes", None),
            (re.sub(r"\W", "_", str(node)) for node in self.nodes),
        )
        pairs = zip(labels, sizes or (), strict=False)
        names = [f"{signal}_{label}" + f"_{k + 1}" * (size > 1) for label, size in pairs for k in range(size)]
        count = self.count(signal)
        return names if len(set(names)) == count else [f"{signal}{k + 1}" for k in range(count)]

    def same_dynamics(self, other: Plant, matrices: Iterable[str] = MATRIX_AXES) -> bool:
        """Whether two plants have the same matrices."""
        pairs = ((self.sparse[name], other.sparse[name]) for name in matrices)
        return self is other or (
            type(self) is type(other) and all(a.shape == b.shape and (a != b).nnz == 0 for a, b in pairs)
        )

    def __reduce__(self) -> tuple[Any, ...]:
        structure = {name: getattr(self, name) for name in ("dt", "graph", *SIZE_NAMES)}
        structure |= {"_machines": self.machines, "_default_graph": self.has_default_graph}
        return _rebuild, ({**self.sparse, **structure, "_grid": self.grid, "_continuous": self._continuous},)

    def __repr__(self) -> str:
        counts = ", ".join(f"{self.count(signal)} {name}" for signal, name in _SIGNALS.items())
        return f"<Plant: {len(self.graph)} nodes, {counts}, dt={self.dt:g}>"


def require_plant(plant: Any) -> None:
    """Refuse anything but a `Plant`, and say how to make one."""
    if isinstance(plant, Plant):
        return
    if getattr(plant, "dt", None) == 0:
        sampling_time(0, "The plant")
    raise InputError(
        f"The plant is a {type(plant).__name__}, not a Plant. Make one with Plant(A, B1, B2, C1, ...), "
        "Plant.from_statespace(system, ...) or read_plant(path)."
    )


def _is_a_grids_own(graph: Graph, grid: Grid | None, machines: Machines | None) -> bool:
    """Whether this is the graph that a grid comes with: its lines, or with machines no link at all."""
    if graph.instant:
        return False
    if machines is not None:
        return not graph.edges
    return grid is not None and graph == Graph(grid.lines, graph.nodes)


def _rebuild(arguments: dict[str, Any]) -> Plant:
    return Plant(**arguments)


def _totals(matrices: Mapping[str, SparseArray]) -> dict[str, int]:
    rows = {signal: matrices[name].shape[0] for signal, name in (("x", "A"), ("z", "C1"), ("y", "C2"))}
    return rows | {"w": matrices["B1"].shape[1], "u": matrices["B2"].shape[1]}


def _checked_matrices(given: dict[str, Any]) -> tuple[dict[str, SparseArray], dict[str, int]]:
    """All nine matrices with defaults filled in, and the number of channels in each signal."""
    matrices = {name: as_sparse(given[name], name) for name in ("A", "B1", "B2", "C1")}
    C2 = sparse.eye_array(matrices["A"].shape[0]) if given["C2"] is None else given["C2"]
    matrices["C2"] = as_sparse(C2, "C2")
    totals = _totals(matrices)
    for name, (rows, columns) in MATRIX_AXES.items():
        shape = (totals[rows], totals[columns])
        if name not in matrices:
            matrices[name] = as_sparse(sparse.csr_array(shape) if given[name] is None else given[name], name)
            if matrices[name].shape == (1, 1) and matrices[name].nnz == 0:  # D = 0, as in MATLAB
                matrices[name] = as_sparse(sparse.csr_array(shape), name)
        require_shape(matrices[name], name, shape, f"{_SIGNALS[rows]} by {_SIGNALS[columns]}")
    for signal, total in totals.items():
        if total == 0:
            raise InputError(f"The plant has no {_SIGNALS[signal]}. It needs at least one.")
    return matrices, totals


def _couplings(matrices: Mapping[str, SparseArray], sizes: Mapping[str, Any], names: str) -> SparseArray:
    """Which pairs of nodes any of these matrices joins."""
    return sum(
        node_pattern(matrices[name], *(sizes[axis] for axis in MATRIX_AXES[name])) for name in names.split()
    )
