"""The plant of a grid with its machines: speeds in, references out, and loads as the disturbance."""

from __future__ import annotations

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret._memory import require_memory
from spatialregret.errors import InputError
from spatialregret.model.descriptor import Flow, finite_part, without_idle_modes
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Label
from spatialregret.model.listing import listed
from spatialregret.model.machines import ControlSettings, DynamicCase, Machines
from spatialregret.model.plant import Plant
from spatialregret.model.sampling import zero_order_hold
from spatialregret.power.engine import at_equilibrium, bus_label, machines_of, running_andes, set_point

_log = logging.getLogger(__name__)

ASSUMED = (
    "%s: %d buses and %d machines, per unit on %g MVA. u is %d %s, limited to %g in simulation; y is %d "
    "speeds with a noise of %g, at %.4g samples a second. A node's own arrives after %.0f ms, and a "
    "link's after %.0f ms. w is the load at each machine, and z is %g times their weighted swings, and %g "
    "times u."
)
_NUDGE = 1e-6
_GROWING = 1e-4  # 1/s
_UNITS = {
    "exciter": "exciters' references",
    "governor": "governors' auxiliary inputs",
    "battery": "batteries' active power",
}


def machine_plant(
    case: DynamicCase, settings: ControlSettings, like: Machines | None = None, outage: str | None = None
) -> Plant:
    """Linearize a case at its power flow. An ``outage`` keeps the channels and weights of ``like``."""
    with running_andes(f"ANDES cannot model {case.name}") as complaints:
        system = at_equilibrium(case)
        indices, buses, labels = machines_of(system)
        require_memory(200.0 * system.dae.n**2, f"A grid of {system.dae.n:,} states", "Use a smaller model.")
        inertia = np.array(system.SynGen.get("M", indices), float) * system.SynGen.get("ue", indices)
        references = {
            label: setter
            for label, index, on in zip(labels, indices, inertia, strict=True)
            if on
            and settings.actuator != "battery"
            and (setter := set_point(system, index, settings.actuator))
        }
        at_bus = {bus_label(bus): position for position, bus in enumerate(system.Bus.idx.v)}
        at_bus |= {label: at_bus[bus] for label, bus in zip(labels, buses, strict=True)}
        if like is None:
            settings = _resolved(
                case,
                settings,
                [each for each, on in zip(labels, inertia, strict=True) if on],
                list(references),
                list(at_bus),
            )
            _say_what_is_assumed(system, case, settings, complaints)
        actuators, sensors = list(settings.actuators or ()), list(settings.sensors or ())
        nodes = list(dict.fromkeys([*labels, *actuators, *sensors]))

        J, E = _jacobian(system), np.append(system.dae.Tf, np.zeros(system.dae.m))
        balances = system.dae.n + np.array(system.Bus.a.a)  # a load adds to its bus's angle equation
        loads = sparse.eye_array(len(E), format="csc")[:, balances]
        inputs = (
            -loads[:, [at_bus[each] for each in actuators]]
            if settings.actuator == "battery"
            else sparse.hstack([_nudged(system, references.get(each)) for each in actuators])
        )
        A, B, C = finite_part(E, J, sparse.hstack([loads[:, [at_bus[each] for each in labels]], inputs]))
        dynamic = np.flatnonzero(E)
        if like is None:
            _warn_if_unstable(A, C, [system.dae.x_name[each] for each in dynamic])
        speeds = np.searchsorted(dynamic, np.array(system.SynGen.get("omega", indices, "a"), np.intp))
        flow = without_idle_modes(A, B, C[speeds] * (inertia > 0)[:, None])

        sensing = np.array([[label == each for label in labels] for each in sensors], float)
        if away := [position for position, each in enumerate(sensors) if each not in labels]:
            angles = np.array(system.SynGen.get("delta", indices, "a"), np.intp)
            sensing[away] = _dividers(
                J, system.dae.n, angles, balances[[at_bus[sensors[each]] for each in away]]
            )
    weights = (
        settings.speed_weight * np.sqrt(inertia / inertia[inertia > 0].mean())
        if like is None
        else like.weights
    )
    machines = Machines(
        like.case if like else case, settings, tuple(labels), tuple(buses), inertia, weights, sensing, outage
    )
    return _sampled(flow, machines, nodes)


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
            raise InputError(f"{case.name} has no {what} at bus {unknown[0]}. Choose from {listed(allowed)}.")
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


def _say_what_is_assumed(
    system: Any, case: DynamicCase, settings: ControlSettings, complaints: list[str]
) -> None:
    _log.info(
        ASSUMED,
        *(case.name, system.Bus.n, system.SynGen.n, system.config.mva, len(settings.actuators or ())),
        *(
            _UNITS[settings.actuator],
            settings.limit,
            len(settings.sensors or ()),
            settings.noise,
            1 / settings.dt,
        ),
        *(1e3 * settings.dt * settings.own_delay, 1e3 * settings.dt * settings.link_delay),
        *(settings.speed_weight, settings.input_cost),
    )
    mix = system.PQ.config
    _log.info(
        "Loads are %.0f%% constant impedance, %.0f%% current and %.0f%% power.",
        *(100 * each for each in (mix.p2z, mix.p2i, mix.p2p)),
    )
    static = system.StaticGen
    if left := [
        bus_label(static.get("bus", each)) for each in static.get_all_idxes() if static.get("u", each)
    ]:
        _log.warning(
            "The generators at bus %s have no dynamic model, so they hold their voltage exactly.",
            listed(left),
        )
    if complaints:
        _log.warning(
            "ANDES warns of %s: %s.",
            case.name,
            listed((each.strip().splitlines()[0].rstrip(".") for each in complaints if each.strip()), 3),
        )


def _jacobian(system: Any) -> SparseArray:
    def converted(matrix: Any) -> SparseArray:
        values, rows, columns = (np.array(each).ravel() for each in (matrix.V, matrix.I, matrix.J))
        return sparse.coo_array((values, (rows.astype(np.intp), columns.astype(np.intp))), matrix.size)

    _residual(system)
    system.j_update(system.exist.pflow_tds)
    blocks = [[converted(getattr(system.dae, row + column)) for column in "xy"] for row in "fg"]
    return sparse.block_array(blocks, format="csc")


def _residual(system: Any) -> FloatArray:
    system.TDS.fg_update(system.exist.pflow_tds)
    return np.array(system.dae.fg)


def _nudged(system: Any, offset: Callable[[float], None] | None) -> SparseArray:
    """The column of a set point. One that has gone out with its machine does nothing."""
    column = np.zeros(system.dae.n + system.dae.m)
    if offset:
        offset(_NUDGE)
        column = _residual(system)
        offset(0.0)
        column = (column - _residual(system)) / _NUDGE
    return sparse.csc_array(column[:, None])


def _dividers(J: SparseArray, states: int, angles: FloatArray, buses: FloatArray) -> FloatArray:
    """The share of each machine's speed in some buses' frequencies: how their angles follow its rotor's."""
    picks = sparse.eye_array(J.shape[0], format="csc")[states:][:, buses].toarray()
    return -(J[states:][:, angles].T @ splu(sparse.csc_array(J[states:, states:])).solve(picks, "T")).T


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


def _sampled(flow: Flow, machines: Machines, nodes: list[Label]) -> Plant:
    """The exact hold. A node's disturbances are its load, and then its sensor's noise."""
    (A, B, C), settings, count = flow, machines.settings, len(machines.labels)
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
