"""The node controllers around ANDES's simulation of the nonlinear grid."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret._memory import require_memory
from spatialregret.analysis.simulation import checked_faults
from spatialregret.analysis.subjects import as_controller
from spatialregret.controller.network import node_network
from spatialregret.errors import InputError
from spatialregret.model.checks import positive_number
from spatialregret.model.delays import whole_steps
from spatialregret.model.labels import Edge, Label
from spatialregret.model.listing import listed
from spatialregret.model.machines import Machines
from spatialregret.model.plant import Plant
from spatialregret.power.engine import at_equilibrium, bus_label, machines_of, running_andes, set_point
from spatialregret.power.outages import device_named, machines_behind, without

if TYPE_CHECKING:
    from spatialregret._types import Design

FAULT_REACTANCE, SECONDS = 0.05, 15.0
# A short first step lets the network take up the new inputs, which the trapezoidal rule would smear over a
# step.
_JUMP, _LONGEST_STEP, _TOLERANCE = 1e-4, 1 / 59, 1e-6
_DIGITS = 9  # of a time, so that an event at a sample is not a rounding error away from it


@dataclass(frozen=True, eq=False)
class GridSimulation:
    """The signals (time, channels) at each sample. ``speeds`` are the machines' deviations, per unit.

    If the grid lost synchronism or ANDES found no solution, ``failure`` says so, and the signals end there.
    """

    machines: Machines = field(repr=False)
    time: FloatArray = field(repr=False)
    speeds: FloatArray = field(repr=False)
    swings: FloatArray = field(repr=False)
    u: FloatArray = field(repr=False)
    y: FloatArray = field(repr=False)
    lost: int
    failure: str | None

    @property
    def z(self) -> FloatArray:
        """The weighted swings, and the weighted inputs."""
        return np.hstack([self.swings * self.machines.weights, self.machines.settings.input_cost * self.u])

    def swing_energy(self, after: float = 0.0) -> float:
        """The sum of the squared weighted swings over the samples from this time on."""
        return float(np.sum((self.swings * self.machines.weights)[self.time >= after] ** 2))


def simulate_grid(
    design: Design | Plant,
    seconds: float = SECONDS,
    *,
    faults: Iterable[tuple[Label, float, float]] = (),
    trips: Iterable[tuple[int | str, float]] = (),
    loads: Iterable[tuple[Label, float, float]] = (),
    fault_reactance: float = FAULT_REACTANCE,
    plant: Plant | None = None,
    loss: float = 0.0,
    cuts: Mapping[Edge, float] | None = None,
    limit: float | None = None,
    seed: int = 0,
) -> GridSimulation:
    """Run a design's node controllers around the nonlinear grid, from its power flow. Times are in seconds.

    Parameters
    ----------
    design : Design, or Plant
        For a grid with its machines. A plant runs without control.
    seconds : float
    faults : iterable of ``(bus, start, end)``
        Three-phase faults to ground.
    trips : iterable of ``(element, time)``
        A line or a machine, named as for `outage`, goes out.
    loads : iterable of ``(bus, time, power)``
        A step in the active load, per unit on the system's base, at the first sample from then on.
    fault_reactance : float
        Per unit.
    plant : Plant, optional
        Another grid than the one designed for, such as an `outage`.
    loss, seed
        As in `simulate`.
    cuts : mapping from ``(from, to)`` to a time, optional
    limit : float, optional
        The inputs saturate at plus and minus this. The default is the grid's own.

    Returns
    -------
    GridSimulation
        With ``time``, ``speeds``, ``swings`` against the centre of inertia, ``u``, ``y``, ``z``, ``lost``,
        ``failure`` and ``swing_energy()``. The measurements have no noise.

    Raises
    ------
    InputError
        If the plant is no such grid, or an event names no bus or lies outside the run.

    Examples
    --------
    >>> import andes
    >>> import spatialregret as sr
    >>> grid = sr.read_plant(andes.get_case("kundur/kundur_full.json"))
    >>> run = sr.simulate_grid(grid, 0.5, faults=[(8, 0.1, 0.2)])
    >>> run.speeds.shape, run.failure
    ((16, 4), None)
    """
    controller = None if isinstance(design, Plant) else as_controller(design, "The controller")
    plant = plant or getattr(design, "plant", design)  # type: ignore[arg-type]
    assert plant is not None
    machines, dt, seconds = (
        machines_behind(plant),
        plant.dt,
        positive_number(seconds, "The length of the run"),
    )
    steps, network = int(whole_steps(seconds / dt)) + 1, None
    require_memory(100.0 * steps * len(plant.nodes), f"A run of {seconds:g} s", "Use fewer `seconds`.")
    events = _Events(
        machines, seconds, faults, trips, loads, positive_number(fault_reactance, "`fault_reactance`")
    )
    if controller is not None:
        controller.require_fit(plant)
        at_steps = {edge: int(whole_steps(events.checked(time) / dt)) for edge, time in (cuts or {}).items()}
        trouble = checked_faults(
            controller.graph or plant.graph, loss, at_steps, limit or machines.settings.limit, seed
        )
        network = node_network(controller, plant, trouble)

    speeds, inertia = (np.zeros((steps, len(machines.labels))) for _ in range(2))
    u, y, done, failure = np.zeros((steps, plant.count("u"))), np.zeros((steps, plant.count("y"))), 0, None
    with running_andes(f"ANDES cannot simulate {machines.case.name}"):
        grid = _Grid(machines, events)
        while done < steps and not failure:
            speeds[done], inertia[done] = grid.state()
            y[done] = machines.sensing @ speeds[done]
            if network is not None:
                u[done] = network.act(y[done], done)[0]
            failure = grid.advance(u[done], done * dt, dt) if done + 1 < steps else None
            done += 1
    swings, lost = machines.swings(speeds[:done], inertia[:done]), network.lost if network else 0
    return GridSimulation(
        machines, dt * np.arange(done), speeds[:done], swings, u[:done], y[:done], lost, failure
    )


class _Events:
    """The checked events, as devices to add to the case, and the load steps by bus."""

    def __init__(
        self,
        machines: Machines,
        seconds: float,
        faults: Iterable[Any],
        trips: Iterable[Any],
        loads: Iterable[Any],
        reactance: float,
    ) -> None:
        self._seconds, self._name = seconds, machines.case.name
        self._buses = {str(bus_label(row["idx"])): row for row in machines.case.tables["Bus"]}
        self._buses |= {
            str(label): self._buses[str(bus)]
            for label, bus in zip(machines.labels, machines.buses, strict=True)
        }
        self.devices: dict[str, list[dict[str, Any]]] = {"Fault": [], "Toggle": [], "PQ": []}
        for bus, start, end in (_fields(each, "(bus, start, end)") for each in faults):
            if not (isinstance(end, Real) and (start := self.checked(start)) < float(end)):
                raise InputError(f"The fault at bus {bus} must end after it starts.")
            times = {"tf": max(start, _JUMP / 2), "tc": round(float(end), _DIGITS)}
            self.devices["Fault"].append({"bus": self._bus(bus)["idx"], "xf": reactance, **times})
        for element, time in (_fields(each, "(element, time)") for each in trips):
            model, row = device_named(machines, str(element))
            self.devices["Toggle"].append(
                {"model": model, "dev": row["idx"], "t": max(self.checked(time), _JUMP / 2)}
            )
        self.loads = [
            (self._load_at(bus), self.checked(time), power)
            for bus, time, power in (_fields(each, "(bus, time, power)") for each in loads)
        ]
        if not all(isinstance(power, Real) and math.isfinite(power) for *_, power in self.loads):
            raise InputError("The power of a load step must be a number, per unit.")
        settings = machines.settings
        self.batteries = [
            self._load_at(bus) for bus in (settings.actuators or ()) if settings.actuator == "battery"
        ]

    def checked(self, time: Any) -> float:
        """A time within the run."""
        if not isinstance(time, Real) or not 0 <= float(time) < self._seconds:
            raise InputError(
                f"An event at {time} s is outside the run of {self._seconds:g} s. Move it, or give more "
                "`seconds`."
            )
        return round(float(time), _DIGITS)

    def _bus(self, bus: Any) -> dict[str, Any]:
        if str(bus) not in self._buses:
            raise InputError(f"{self._name} has no bus {bus}. It has {listed(self._buses)}.")
        return self._buses[str(bus)]

    def _load_at(self, bus: Any) -> str:
        row, name = self._bus(bus), f"added load {len(self.devices['PQ'])}"
        self.devices["PQ"].append({"idx": name, "bus": row["idx"], "Vn": row["Vn"], "p0": 0.0, "q0": 0.0})
        return name


def _fields(event: Any, form: str) -> tuple[Any, ...]:
    if not isinstance(event, tuple | list) or len(event) != form.count(",") + 1:
        raise InputError(f"{event!r} is no event. Give a list of {form}.")
    return tuple(event)


class _Grid:
    """ANDES's simulation, a sample at a time."""

    def __init__(self, machines: Machines, events: _Events) -> None:
        self._system = system = at_equilibrium(without(machines, machines.outage), events.devices)
        self._indices, self._events = machines_of(system)[0], events
        self._speeds = np.array(system.SynGen.get("omega", self._indices, "a"), np.intp)
        self._inertia, settings = machines.inertia, machines.settings
        by_label = dict(zip(machines.labels, self._indices, strict=True))
        self._actuators: list[Callable[[float], None] | None] = (
            [lambda power, name=name: self._draw(name, -power) for name in events.batteries]  # type: ignore[misc]
            or [set_point(system, by_label[each], settings.actuator) for each in settings.actuators or ()]
        )
        vars(system.TDS.config).update(save_every=0, tstep=min(settings.dt, _LONGEST_STEP), tol=_TOLERANCE)
        self._applied: tuple[Any, ...] = ()

    def state(self) -> tuple[FloatArray, FloatArray]:
        """The speeds' deviations, and the inertia, of the machines that are in service."""
        on = np.array(self._system.SynGen.get("ue", self._indices)) > 0
        return (self._system.dae.x[self._speeds] - 1) * on, self._inertia * on

    def advance(self, u: FloatArray, time: float, dt: float) -> str | None:
        """Hold the inputs for a sample. Return why that failed, if it did."""
        for actuator, value in zip(self._actuators, u, strict=True):
            if actuator:
                actuator(value)
        powers = [power * (round(time, _DIGITS) >= start) for _, start, power in self._events.loads]
        for (name, *_), power in zip(self._events.loads, powers, strict=True):
            self._draw(name, power)
        changed, self._applied, solver = (*u, *powers) != self._applied, (*u, *powers), self._system.TDS
        for end in [time + min(_JUMP, dt / 100)] * changed + [time + dt]:
            solver.config.tf = round(end, _DIGITS)
            solver.run(no_summary=True)
            if solver.busted:
                what = "it loses synchronism" if "criteria" in solver.err_msg else "ANDES finds no solution"
                return f"{what} at {float(self._system.dae.t):.2f} s"
        return None

    def _draw(self, name: str, power: float) -> None:
        """Set an added load. It follows the voltage as the case's own do."""
        loads = self._system.PQ
        at = loads.idx2uid(name)
        loads.Ppf.v[at], loads.Ipeq.v[at], loads.Req.v[at] = power / loads.v0.v[at] ** np.arange(3)
