"""The plant of a grid with its machines: speeds in, references out, and loads as the disturbance."""

from __future__ import annotations

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialregret._arrays import FloatArray, IntArray, SparseArray
from spatialregret._memory import require_memory
from spatialregret.errors import InputError
from spatialregret.model.descriptor import Flow, finite_part, without_idle_modes
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Label
from spatialregret.model.listing import listed
from spatialregret.model.plant import Plant
from spatialregret.model.sampling import zero_order_hold
from spatialregret.power.actuators import SetPoint, set_points
from spatialregret.power.devices import labelled_like
from spatialregret.power.engine import addresses, residual
from spatialregret.power.jacobian import jacobian, own_jacobian
from spatialregret.power.machines import ControlSettings, DynamicCase, Machines, MachineSite, bus_label
from spatialregret.power.rest import Rest

_log = logging.getLogger(__name__)

ASSUMED = (
    "%s: %d buses and %d machines, per unit on %g MVA, at %g Hz. u is %d %s, limited to %g in "
    "simulation; y is %d "
    "speeds with a noise of %g, at %.4g samples a second. A node's own arrives after %.0f ms, and a "
    "link's after %.0f ms. w is the load at each machine, and z is %g times their weighted swings, and %g "
    "times u."
)
_NUDGE = 1e-6
_BYTES = 200.0  # for each entry of the state matrix
_SLOW_STATES, _MINUTES_AT_1000_STATES = 2500, 0.08  # on two cores
_NAMED = 6
_GROWING = 1e-4  # 1/s
_UNITS = {
    "exciter": "exciters' references",
    "governor": "governors' power references",
    "battery": "batteries' active power",
}


def machine_plant(rest: Rest, settings: ControlSettings) -> Plant:
    """Linearize a case at rest. Call this inside `running_andes`."""
    case, linear = rest.case, _Linearization(rest, rest.case.sites, settings.actuator)
    in_service = [site.label for site, inertia in zip(case.sites, linear.inertia, strict=True) if inertia]
    settings = _resolved(case, settings, in_service, list(linear.set_points), list(linear.balances))
    _say_what_is_assumed(rest, settings)
    inertia = linear.inertia
    weights = settings.speed_weight * np.sqrt(inertia / inertia[inertia > 0].mean())
    labels, buses = (tuple(getattr(site, name) for site in case.sites) for name in ("label", "bus"))
    machines = Machines(case, settings, labels, buses, inertia, weights, linear.sensing(settings))
    return _sampled(linear.flow(settings, warn=True), machines)


def plant_like(rest: Rest, like: Machines) -> Plant:
    """Linearize another case, with the channels and the weights of ``like``.

    Call this inside `running_andes`.

    The input and the measurement of a machine that it lacks do nothing.
    """
    _require_same_base(rest, like)
    rest = replace(rest, case=labelled_like(rest.case, like.case))
    own = {site.label: site for site in rest.case.sites}
    if not own.keys() & set(like.labels):
        raise InputError(f"{rest.case.name} has none of the machines {listed(like.labels, _NAMED)}.")
    if others := [label for label in own if label not in like.labels]:
        _log.warning(
            "%s also has the machines %s, which z and y leave out.", rest.case.name, listed(others, _NAMED)
        )
    sites = [
        own.get(label, MachineSite(label, bus, None))
        for label, bus in zip(like.labels, like.buses, strict=True)
    ]
    linear, settings = _Linearization(rest, sites, like.settings.actuator), like.settings
    batteries = settings.actuators or () if settings.actuator == "battery" else ()
    if missing := [each for each in batteries if each not in linear.balances]:
        raise InputError(
            f"{rest.case.name} has no bus {missing[0]} in service, and the design has a battery there."
        )
    machines = replace(
        like, case=rest.case, inertia=linear.inertia, sensing=linear.sensing(settings), outage=None
    )
    return _sampled(linear.flow(settings), machines)


def _require_same_base(rest: Rest, like: Machines) -> None:
    """Powers are per unit of the system's base, in the disturbances and in a controller's outputs."""
    own, theirs = (case.config.get("System", {}).get("mva", 100) for case in (rest.case, like.case))
    if own != theirs:
        raise InputError(
            f"{rest.case.name} is on a base of {own:g} MVA, and the design's powers are per unit of "
            f"{theirs:g} MVA. Save the case on that base."
        )


class _Linearization:
    """The equations ``E x' = J x + B v`` of a case at rest, for some machines. One without an index is out.

    ``balances`` has the equation of the active power at each bus, and at each machine's bus under its label.
    """

    def __init__(self, rest: Rest, sites: Sequence[MachineSite], actuator: str) -> None:
        self._name, self._system = rest.case.name, rest.system
        system, states = rest.system, np.count_nonzero(rest.system.dae.Tf)
        require_memory(_BYTES * states**2, f"A grid of {states:,} states", "Use a smaller model.")
        self._labels = [site.label for site in sites]
        self._present = np.array([site.index is not None for site in sites])
        self._indices = [site.index for site in sites if site.index is not None]
        self.inertia = np.zeros(len(sites))
        self.inertia[self._present] = system.SynGen.get("M", self._indices) * system.SynGen.get(
            "ue", self._indices
        )
        by_index = {} if actuator == "battery" else set_points(rest.case, system, actuator)
        self.set_points = {site.label: by_index[site.index] for site in sites if site.index in by_index}
        self.balances = dict(
            zip(map(bus_label, system.Bus.idx.v), addresses(system, system.Bus.a), strict=True)
        )
        self.balances |= {site.label: self.balances[site.bus] for site in sites if site.bus in self.balances}
        residual(system)
        self._J = jacobian(system) if rest.case.corrected else own_jacobian(system)
        self._E = np.append(system.dae.Tf, np.zeros(system.dae.m))

    def flow(self, settings: ControlSettings, warn: bool = False) -> Flow:
        """From the load at each machine and then the inputs, to the machines' speeds."""
        actuators, dynamic = settings.actuators or (), np.flatnonzero(self._E)
        if settings.actuator == "battery":
            inputs = -self._loads(actuators)
        else:
            inputs = sparse.hstack([self._nudged(self.set_points.get(each)) for each in actuators])
        report = _log.info if len(dynamic) > _SLOW_STATES else _log.debug
        report(
            "%s has %d states, and its dense model will take about %.0f min.",
            self._name,
            len(dynamic),
            _minutes(len(dynamic)),
        )
        A, B, C = finite_part(self._E, self._J, sparse.hstack([self._loads(self._labels), inputs]))
        report("Step 1 of 4 is done: the algebraic equations are eliminated.")
        if warn:
            _warn_if_unstable(A, C, [self._system.dae.x_name[each] for each in dynamic])
        report("Step 2 of 4 is done: the poles are known.")
        speeds = np.zeros((len(self._labels), len(A)))
        speeds[self._present] = C[np.searchsorted(dynamic, self._states("omega"))]
        flow = without_idle_modes(A, B, speeds * (self.inertia > 0)[:, None])
        report("Step 3 of 4 is done: the idle modes are removed. Sampling comes last.")
        return flow

    def sensing(self, settings: ControlSettings) -> FloatArray:
        """Each measurement from the machines' speeds.

        A bus's frequency follows them as its angle follows theirs.
        """
        sensors, states = settings.sensors or (), self._system.dae.n
        sensing = np.array([[label == each for label in self._labels] for each in sensors], float)
        if away := [position for position, each in enumerate(sensors) if each not in self._labels]:
            picks = self._loads([sensors[each] for each in away])[states:].toarray()
            network = splu(sparse.csc_array(self._J[states:, states:]))
            shares = -self._J[states:][:, self._states("delta")].T @ network.solve(picks, "T")
            sensing[np.ix_(np.array(away), self._present)] = shares.T
        return sensing

    def _states(self, name: str) -> IntArray:
        return np.array(self._system.SynGen.get(name, self._indices, "a"), np.intp)

    def _loads(self, places: Sequence[Label]) -> SparseArray:
        """A load does nothing at a bus that has gone out with its machine."""
        live = [position for position, each in enumerate(places) if each in self.balances]
        rows = [self.balances[places[position]] for position in live]
        return sparse.csc_array((np.ones(len(live)), (rows, live)), shape=(len(self._E), len(places)))

    def _nudged(self, set_point: SetPoint | None) -> SparseArray:
        """The column of a set point. One that has gone out with its machine does nothing."""
        column = np.zeros(len(self._E))
        if set_point:
            set_point(_NUDGE)
            column = residual(self._system)
            set_point(0.0)
            column = (column - residual(self._system)) / _NUDGE
        return sparse.csc_array(column[:, None])


def _minutes(states: int) -> float:
    return max(_MINUTES_AT_1000_STATES * (states / 1000) ** 3, 1.0)


def _resolved(
    case: DynamicCase,
    settings: ControlSettings,
    machines: list[Label],
    equipped: list[Label],
    places: list[Label],
) -> ControlSettings:
    """The settings with their actuators and sensors checked, and in the order of the nodes."""
    order = list(dict.fromkeys([*machines, *places]))

    def chosen(given: Sequence[Label], allowed: list[Label], what: str) -> tuple[Label, ...]:
        names = {str(each) for each in given}
        if unknown := sorted(names - set(map(str, allowed))):
            raise InputError(
                f"{case.name} has no {what} at bus {unknown[0]}. Choose from "
                f"{listed(dict.fromkeys(allowed))}."
            )
        return tuple(each for each in order if str(each) in names)

    if settings.actuator == "battery":
        actuators = chosen(
            machines if settings.actuators is None else settings.actuators, order, "place for a battery"
        )
    elif not equipped:
        raise InputError(
            f"No machine of {case.name} has a model of its {settings.actuator}. Choose another `actuator`."
        )
    else:
        actuators = chosen(
            equipped if settings.actuators is None else settings.actuators,
            equipped,
            f"machine with an {settings.actuator}".replace("an g", "a g"),
        )
    usual = actuators if settings.actuator == "battery" else machines
    sensors = chosen(
        usual if settings.sensors is None else settings.sensors, [*machines, *actuators], "machine or battery"
    )
    if not (actuators and sensors):
        raise InputError("At least one node must act, and one measure.")
    return replace(settings, actuators=actuators, sensors=sensors)


def _say_what_is_assumed(rest: Rest, settings: ControlSettings) -> None:
    case, system = rest.case, rest.system
    _log.info(
        ASSUMED,
        *(case.name, system.Bus.n, len(case.sites), system.config.mva, system.config.freq),
        *(len(settings.actuators or ()), _UNITS[settings.actuator], settings.limit),
        *(len(settings.sensors or ()), settings.noise, 1 / settings.dt),
        *(1e3 * settings.dt * settings.own_delay, 1e3 * settings.dt * settings.link_delay),
        *(settings.speed_weight, settings.input_cost),
    )
    mix = system.PQ.config
    _log.info(
        "Loads are %.0f%% constant impedance, %.0f%% current and %.0f%% power.",
        *(100 * each for each in (mix.p2z, mix.p2i, mix.p2p)),
    )


def _warn_if_unstable(A: FloatArray, C: FloatArray, names: list[str]) -> None:
    if (mode := max(np.linalg.eigvals(A), key=np.real)).real > _GROWING:
        inverse = np.linalg.inv(A - mode * (1 + 1e-8) * np.eye(len(A)))
        shares = np.abs(np.einsum("ij,ji->i", C @ inverse, np.linalg.pinv(C)))  # the participation factors
        _log.warning(
            "Without control the grid is unstable: a mode of %.3g Hz grows at %.3g 1/s, mostly in %s.",
            *(
                abs(mode.imag) / (2 * np.pi),
                mode.real,
                ", ".join(names[each] for each in np.argsort(-shares)[:3]),
            ),
        )


def _sampled(flow: Flow, machines: Machines) -> Plant:
    """The exact hold. A node's disturbances are its load, and then its sensor's noise."""
    (A, B, C), settings, count = flow, machines.settings, len(machines.labels)
    nodes = list(dict.fromkeys([*machines.labels, *(settings.actuators or ()), *(settings.sensors or ())]))
    A, B = zero_order_hold(sparse.csr_array(A), sparse.csr_array(B), settings.dt)
    loaded, acts, senses = (
        np.array([node in chosen for node in nodes], int)
        for chosen in map(set, (machines.labels, settings.actuators or (), settings.sensors or ()))
    )
    m, firsts = acts.sum(), np.cumsum(loaded + senses) - loaded - senses
    w = np.eye((loaded + senses).sum())
    return Plant(
        A,
        B[:, :count] @ w[firsts[loaded > 0]],
        B[:, count:],
        np.pad((machines.swings(C.T) * machines.weights).T, ((0, m), (0, 0))),
        machines.sensing @ C,
        D12=settings.input_cost * np.eye(count + m, m, -count),
        D21=settings.noise * w[(firsts + loaded)[senses > 0]],
        dt=settings.dt,
        graph=Graph.from_edges([(node, node, settings.own_delay) for node in nodes], nodes),
        u_sizes=acts,
        y_sizes=senses,
        w_sizes=loaded + senses,
        _machines=machines,
    )
