"""A plant that is given as sparse equations ``E x' = A x + B v``, and stays so if it is large."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import cached_property
from typing import Any, Literal, TypeGuard, Unpack

import numpy as np
from scipy import sparse

from spatialregret._arrays import ComplexArray, FloatArray, IntArray, SparseArray
from spatialregret.errors import InputError, suggestion
from spatialregret.linear_algebra.descriptor import Descriptor, Transfer
from spatialregret.linear_algebra.held_descriptor import held_at
from spatialregret.linear_algebra.rates import rates_of
from spatialregret.linear_algebra.sizes import REPORTED_POLES_STATES
from spatialregret.model.checks import Matrix, as_sparse, require_shape, sampling_time
from spatialregret.model.dense_models import dense_model
from spatialregret.model.domain import Domain
from spatialregret.model.graph import Graph
from spatialregret.model.interface import NetworkedPlant
from spatialregret.model.layout import Layout, NodeOptions
from spatialregret.model.matrices import MATRIX_AXES, channel_counts, checked_matrices
from spatialregret.model.plant import Plant
from spatialregret.model.sampling import zero_order_hold
from spatialregret.model.signal_names import checked_names, numbered_names
from spatialregret.model.time_base import ContinuousTime, DiscreteTime, TimeBase
from spatialregret.model.transfer import Matrices

MATRICES = ("auto", "dense", "sparse")

# Measured: the reduced model grows with the inputs and measurements, and beyond these it saves nothing.
_MOST_TERMINALS, _STATES_A_TERMINAL = 120, 25
_INFINITE = 1e4  # times the fastest rate
_NEARLY_ZERO = 1e-3  # times the idle rate
_DIRECT = {"D11": "zw", "D12": "zu", "D21": "yw", "D22": "yu"}
_OF_THE_LAYOUT = {
    "graph",
    "u_sizes",
    "y_sizes",
    "w_sizes",
    "x_sizes",
    "_default_graph",
    "_time_base",
    "_machines",
}


def stays_sparse(matrices: str, states: int, terminals: int) -> bool:
    """Whether a plant with so many states, and inputs plus measurements, is to stay sparse."""
    if matrices not in MATRICES:
        raise InputError(f"`matrices` cannot be {matrices!r}.{suggestion(str(matrices), MATRICES)}")
    has_few_terminals = terminals <= min(_MOST_TERMINALS, states / _STATES_A_TERMINAL)
    return matrices == "sparse" or (
        matrices == "auto" and states > REPORTED_POLES_STATES and has_few_terminals
    )


class DescriptorPlant(Plant):
    """A plant in continuous time whose equations are sparse, and may include algebraic ones::

        E x' = A  x + B1  w + B2  u
        z    = C1 x + D11 w + D12 u
        y    = C2 x + D21 w + D22 u

    A large one is designed for by way of a reduced model, and each loop is checked on these equations.
    Reading ``plant.A`` still gives a dense state-space model, which can take minutes. Modes at zero that the
    inputs cannot move, or that the outputs do not show, are left out.

    Parameters
    ----------
    E, A, B1, B2, C1, C2, D11, D12, D21, D22 : arrays, dense or sparse
        E may be singular. A missing D is zero.
    dt : float
        With a sampling time, w and u are held between the samples.
    matrices : "auto", "sparse" or "dense"
        By default it stays sparse above 1,500 states, if it has few inputs and measurements.
    graph, delays, nodes, u_sizes, y_sizes, w_sizes, names : optional
        As for `Plant`. By default the nodes have no links.
    x_sizes : None
        The variables belong to no node, so this option of `Plant` is refused.

    Raises
    ------
    InputError
        If the shapes do not agree, the equations have no unique solution, or an output needs the derivative
        of an input.

    Examples
    --------
    >>> E, A = [[2, 0], [0, 0]], [[0, -1], [1, -1]]
    >>> DescriptorPlant(E, A, [[1], [0]], [[1], [0]], [[1, 0]], [[0, 1]]).A.round(6)
    array([[-0.5]])
    """

    descriptor: Descriptor  # from (w, u) to z, y and the monitors

    def __init__(
        self,
        E: Matrix,
        A: Matrix,
        B1: Matrix,
        B2: Matrix,
        C1: Matrix,
        C2: Matrix,
        D11: Matrix | None = None,
        D12: Matrix | None = None,
        D21: Matrix | None = None,
        D22: Matrix | None = None,
        *,
        dt: float = 0.0,
        matrices: Literal["auto", "sparse", "dense"] = "auto",
        names: Mapping[str, Sequence[str]] | None = None,
        **layout: Unpack[NodeOptions],
    ) -> None:
        given = checked_matrices(dict(zip(MATRIX_AXES, (A, B1, B2, C1, D11, D12, C2, D21, D22), strict=True)))
        counts, mass = channel_counts(given), as_sparse(E, "E")
        require_shape(mass, "E", given["A"].shape, "the shape of A")
        if not mass.count_nonzero():
            raise InputError("E is zero, so the plant has no state.")
        parts = ([["B1", "B2"]], [["C1"], ["C2"]], [["D11", "D12"], ["D21", "D22"]])
        B, C, D = (
            sparse.block_array([[given[name] for name in row] for row in part], format="csr")
            for part in parts
        )
        try:
            descriptor = Descriptor(mass, given["A"], B, C, D, rates_of(mass, given["A"]))
            _ = descriptor.hidden_direct
        except np.linalg.LinAlgError as error:
            raise InputError(
                f"E and A give no proper plant. {error} Check the algebraic equations."
            ) from None
        is_sparse = stays_sparse(matrices, len(descriptor.dynamic), counts["u"] + counts["y"])
        self._set_up(descriptor, counts, sampling_time(dt), is_sparse, names or {}, layout, None)

    @classmethod
    def of(
        cls,
        descriptor: Descriptor,
        counts: Mapping[str, int],
        dt: float,
        names: Mapping[str, Sequence[str]],
        layout: NodeOptions,
        machines: Domain | None = None,
        is_sparse: bool = True,
    ) -> DescriptorPlant:
        """From equations that have been checked."""
        plant = cls.__new__(cls)
        plant._set_up(descriptor, counts, dt, is_sparse, names, layout, machines)
        return plant

    def _set_up(
        self,
        descriptor: Descriptor,
        counts: Mapping[str, int],
        dt: float,
        is_sparse: bool,
        names: Mapping[str, Sequence[str]],
        options: NodeOptions,
        machines: Domain | None,
    ) -> None:
        if options.get("x_sizes") is not None:
            raise InputError("The variables of a descriptor plant belong to no node. Leave `x_sizes` out.")
        counts = {**counts, "x": len(descriptor.dynamic)}
        layout = Layout.of(options, counts, dt)
        has_w_sizes = options.get("w_sizes") is not None or counts["w"] % layout.node_count == 0
        graph = layout.graph or Graph(sparse.eye_array(layout.node_count), layout.nodes)
        vars(self).update(
            descriptor=descriptor,
            stays_sparse=is_sparse,
            dt=dt,
            names=checked_names(names, counts),
            has_default_graph=layout.graph is None or bool(machines and not graph.edges),
            x_sizes=tuple(map(len, np.array_split(np.arange(counts["x"]), layout.node_count))),
            u_sizes=layout.sizes("u", counts["u"]),
            y_sizes=layout.sizes("y", counts["y"]),
            w_sizes=layout.sizes("w", counts["w"]) if has_w_sizes else None,
            machines=machines,
            _counts=counts,
            sparse=_LazyMatrices(self),
        )
        vars(self).update(graph=self.timed(graph))

    def positions(self, signal: str) -> IntArray:
        """Those of w or u among the descriptor's inputs, or of z or y among its outputs."""
        first = self.count({"u": "w", "y": "z"}[signal]) if signal in "uy" else 0
        return first + np.arange(self.count(signal))

    @cached_property
    def loop_descriptor(self) -> Descriptor:
        """The `descriptor` with only its first monitor. A grid's others, its voltages, cost a solve each."""
        return self.descriptor.first_outputs(self.count("z") + self.count("y") + 1)

    def transfer_at(self, omega: float, descriptor: Descriptor | None = None) -> Transfer:
        """That of the `loop_descriptor`, or of another part, at a frequency on the circle."""
        return transfer_at(self.time_base, descriptor or self.loop_descriptor, self.off_zero(omega))

    def off_zero(self, omega: float) -> float:
        """A frequency on the circle that is not quite zero, where an idle mode has no value."""
        is_regular = self.machines is None and not self.descriptor.has_pole_at_zero
        least = self.descriptor.rates.idle * (_NEARLY_ZERO if is_regular else 1.0)
        return max(omega, float(self.time_base.omega(least / (2 * np.pi))))

    def frequency_response(self, omega: FloatArray) -> ComplexArray:
        """See `NetworkedPlant.frequency_response`."""
        if not self.stays_sparse:
            return super().frequency_response(omega)
        rows = np.arange(self.count("z") + self.count("y"))
        points = np.ravel(self.time_base.angle(omega))
        return np.array(
            [transfer_at(self.time_base, self.loop_descriptor, each).rows(rows) for each in points]
        )

    @cached_property
    def time_base(self) -> TimeBase:
        """See `NetworkedPlant.time_base`."""
        if self.dt:
            return DiscreteTime(self.dt)
        return ContinuousTime(1 / self.descriptor.rates.typical) if self.stays_sparse else super().time_base

    couplings = continuous = None

    @cached_property
    def state_sizes(self) -> FloatArray:
        """See `Plant.state_sizes`. Those of a sparse plant are taken to be alike."""
        return np.ones(self.count("x")) if self.stays_sparse else self.in_matrices.state_sizes

    @property
    def state_outputs(self) -> SparseArray:
        """See `Plant.state_outputs`."""
        return self.descriptor.C[: self.count("z")]

    @property
    def state_names(self) -> list[str]:
        """Those of all variables, the algebraic ones too."""
        return numbered_names("x", self.descriptor.C.shape[1])

    @cached_property
    def in_matrices(self) -> Plant:
        """See `Plant.in_matrices`. Idle states keep the count of the states as it is."""
        A, B, C, D = dense_model(self.descriptor)
        idle = self.count("x") - len(A)
        A = np.pad(A, (0, idle)) - self.descriptor.rates.typical * np.diag(np.arange(len(A) + idle) >= len(A))
        return self.with_model((A, np.pad(B, ((0, idle), (0, 0))), np.pad(C, ((0, 0), (0, idle))), D))

    def with_model(self, model: Matrices) -> Plant:
        """The plant with these continuous matrices, from ``(w, u)`` to z, y and the first monitors."""
        (A, B, C, D), (w, z, y) = model, map(self.count, "wzy")
        if self.dt:
            A, held = zero_order_hold(sparse.csr_array(A), sparse.eye_array(len(A)), self.dt)
            B = held @ B
        direct = [
            D[rows, columns] for rows in (slice(z), slice(z, z + y)) for columns in (slice(w), slice(w, None))
        ]
        return Plant(
            *(A, B[:, :w], B[:, w:], C[:z], C[z : z + y], *direct),
            dt=self.dt,
            **self._layout(),
            names={"z": self.signal_names("z"), **self.names},
            _time_base=self.time_base if self.stays_sparse else None,
            _machines=self.machines and self.machines.with_monitors(np.hstack([C, D])[z + y :]),
            _default_graph=self.has_default_graph,
        )

    def held(self, dt: float) -> DescriptorPlant:
        """The same equations, with their inputs held for this time."""
        return self.of(self.descriptor, self._counts, dt, self.names, self._layout(), None, self.stays_sparse)

    def replaced(self, **changes: Any) -> Plant:
        """See `Plant.replaced`. With other matrices it is a dense plant."""
        if changes.keys() - _OF_THE_LAYOUT:
            return self.in_matrices.replaced(**changes)
        stated: Any = {name: value for name, value in changes.items() if not name.startswith("_")}
        machines = changes.get("_machines", None if stated.keys() - {"graph"} else self.machines)
        layout: Any = self._layout() | stated
        other = self.of(
            self.descriptor, self._counts, self.dt, self.names, layout, machines, self.stays_sparse
        )
        is_same_graph = "graph" not in changes or (self.machines is not None and self.graph == other.graph)
        vars(other).update(
            has_default_graph=changes.get("_default_graph", self.has_default_graph and is_same_graph)
        )
        if not self.dt:
            vars(other).update(time_base=changes.get("_time_base", self.time_base))
        return other

    def _layout(self) -> NodeOptions:
        return NodeOptions(graph=self.graph, u_sizes=self.u_sizes, y_sizes=self.y_sizes, w_sizes=self.w_sizes)

    def same_dynamics(self, other: NetworkedPlant, matrices: Iterable[str] = MATRIX_AXES) -> bool:
        """Whether two plants have the same equations."""
        if not isinstance(other, DescriptorPlant) or (self.dt, self._counts) != (other.dt, other._counts):
            return False
        pairs = ((getattr(self.descriptor, name), getattr(other.descriptor, name)) for name in "EABCD")
        return all(
            ours is theirs or (ours.shape == theirs.shape and not (ours != theirs).nnz)
            for ours, theirs in pairs
        )

    def __reduce__(self) -> tuple[Any, ...]:
        shared = self.descriptor, self._counts, self.dt, dict(self.names), self._layout()
        return self.of, (*shared, self.machines, self.stays_sparse)

    def __repr__(self) -> str:
        return super().__repr__().replace("Plant", "DescriptorPlant")


def is_sparse(plant: NetworkedPlant) -> TypeGuard[DescriptorPlant]:
    """Whether it is one that stays sparse."""
    return isinstance(plant, DescriptorPlant) and plant.stays_sparse


def transfer_at(time_base: TimeBase, descriptor: Descriptor, omega: float) -> Transfer:
    """The response at a frequency on the circle."""
    dt, rate = (
        time_base.dt,
        min(float(time_base.radians_per_second(omega)), _INFINITE * descriptor.rates.fastest),
    )
    return held_at(descriptor.condensed, np.exp(1j * rate * dt), dt) if dt else descriptor.at(1j * rate)


class _LazyMatrices(Mapping[str, SparseArray]):
    """A plant's matrices by name. The direct terms are at hand, and any other makes the dense model."""

    def __init__(self, plant: DescriptorPlant) -> None:
        self._plant = plant

    def __getitem__(self, name: str) -> SparseArray:
        plant = self._plant
        if name not in _DIRECT:
            return plant.in_matrices.sparse[name]
        rows, columns = map(plant.positions, _DIRECT[name])
        return (plant.loop_descriptor.D + plant.loop_descriptor.hidden_direct)[rows][:, columns]

    def __iter__(self) -> Iterator[str]:
        return iter(MATRIX_AXES)

    def __len__(self) -> int:
        return len(MATRIX_AXES)
