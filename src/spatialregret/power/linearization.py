"""The plant of a grid with its machines: sensors in, references out, and loads as the disturbance."""

from __future__ import annotations

import logging
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret._arrays import ComplexArray
from spatialregret.analysis.descriptor.poles import searched_band
from spatialregret.errors import InputError
from spatialregret.linear_algebra.finite_part import finite_part, without_idle_modes
from spatialregret.model.dense_models import SLOW_STATES, announce_dense_model
from spatialregret.model.descriptor_plant import stays_sparse
from spatialregret.model.listing import listed
from spatialregret.model.plant import Plant
from spatialregret.numerics.descriptor.discs import growing_modes
from spatialregret.power.devices import labelled_like
from spatialregret.power.eigenvectors import Eigenvectors
from spatialregret.power.equations import RATES, GridEquations, Pencil, keep_equations
from spatialregret.power.grid_plants import dense_grid, sparse_grid
from spatialregret.power.machines import DynamicCase, Machines
from spatialregret.power.rest import Rest
from spatialregret.power.settings import ControlSettings
from spatialregret.power.siting import resolved
from spatialregret.power.stabilizers import stabilizer_starts, without_own_stabilizers
from spatialregret.power.terminals import ACTUATORS, BATTERY, SENSORS

_log = logging.getLogger(__name__)

ASSUMED = (
    "%s: %d buses and %d machines, per unit on %g MVA, at %g Hz. u is %s, limited to %s in simulation; y is "
    "%s %s. w is the load at each machine, and z is %g times their weighted swings, and %g times u."
)
_SAMPLED = (
    "with a noise of {:g}, at {:.4g} samples a second. A node's own arrives after {:.0f} ms, and a link's "
    "after {:.0f} ms"
)
_NAMED = 6


def controlled_grid(rest: Rest, settings: ControlSettings) -> tuple[GridEquations, Machines]:
    """A case at rest with its terminals, before anything is dense. Call this inside `running_andes`."""
    equations, sites = GridEquations(rest), rest.case.sites
    labels, buses = tuple(site.label for site in sites), tuple(site.bus for site in sites)
    settings, inertia = resolved(equations, settings), equations.inertia(labels)
    terminals = len(settings.actuators or ()) + len(settings.sensors or ())
    is_sparse = stays_sparse(settings.matrices, len(equations.free.dynamic), terminals)
    settings = replace(settings, matrices="sparse" if is_sparse else "dense")
    weights = settings.speed_weight * np.sqrt(inertia / inertia[inertia > 0].mean())
    machines = Machines(rest.case, settings, labels, buses, inertia, weights, np.zeros(0))
    if (bare := without_own_stabilizers(rest, machines)) is not rest:
        equations = GridEquations(bare)
    machines = replace(
        machines,
        case=replace(bare.case, files=() if settings.dt else bare.case.files),
        stabilizer_starts=stabilizer_starts(equations, machines, rest.case),
    )
    return equations, machines


def machine_plant(equations: GridEquations, machines: Machines) -> Plant:
    """The plant of such a grid. Call this inside `running_andes`."""
    _say_what_is_assumed(equations.system, machines)
    plant = _linearized(equations, machines, warn=True)
    if plant.stays_sparse:
        keep_equations(machines, equations)
    return plant


def plant_like(rest: Rest, like: Machines, intact: DynamicCase | None = None) -> Plant:
    """Linearize another case, with the channels and the weights of ``like``.

    The input and the measurement of a machine that it lacks do nothing. Its lines have their names in the
    ``intact`` case, if it is an outage. Call this inside `running_andes`.
    """
    _require_same_base(rest.case, like.case)
    rest = replace(rest, case=replace(labelled_like(rest.case, like.case), files=()))
    own = [site.label for site in rest.case.sites]
    if not set(own) & set(like.labels):
        raise InputError(f"{rest.case.name} has none of the machines {listed(like.labels, _NAMED)}.")
    if others := [label for label in own if label not in like.labels]:
        _log.warning(
            "%s also has the machines %s, which z and y leave out.", rest.case.name, listed(others, _NAMED)
        )
    equations = GridEquations(without_own_stabilizers(rest, like), intact)
    homes = dict(zip(like.labels, like.buses, strict=True))
    equations.buses |= {label: equations.buses[bus] for label, bus in homes.items() if bus in equations.buses}
    batteries = [each.place for each in like.inputs if each.kind == BATTERY]
    if missing := [each for each in batteries if each not in equations.buses]:
        raise InputError(
            f"{rest.case.name} has no bus {missing[0]} in service, and the design has a battery there."
        )
    machines = replace(like, case=equations.case, inertia=equations.inertia(like.labels), outage=None)
    return _linearized(equations, machines)


def _require_same_base(case: DynamicCase, like: DynamicCase) -> None:
    """Powers are per unit of the system's base, in the disturbances and in a controller's outputs."""
    if case.base_mva != like.base_mva:
        raise InputError(
            f"{case.name} is on a base of {case.base_mva:g} MVA, and the design's powers are per unit of "
            f"{like.base_mva:g} MVA. Save the case on that base."
        )


def _linearized(equations: GridEquations, machines: Machines, warn: bool = False) -> Plant:
    pencil, labels = equations.pencil_of(machines), machines.labels
    machines = replace(machines, sensing=equations.sensing(machines.measurements, labels))
    loads = pencil.widened(equations.loads(labels).T).T
    speeds, voltages = map(
        pencil.widened, (equations.of_machines("omega", labels), equations.of_buses("v", labels))
    )
    inputs, outputs = (
        sparse.hstack([loads, pencil.B], "csr"),
        sparse.vstack([speeds, voltages, pencil.C], "csr"),
    )
    grid = pencil.descriptor(inputs, outputs)
    if machines.settings.matrices == "sparse":
        # The terminals add only lags, so what was found of the weak modes to choose them still holds.
        grid.searches.update({key: found for key, found in equations.free.searches.items() if key != "all"})
        plant = sparse_grid(grid, machines)
        if warn:
            _warn_if_unstable(growing_modes(plant.loop_descriptor, searched_band(plant)), pencil, equations)
        return plant

    remedy = "With few `actuators` and `sensors`, as with `actuators='best:20'`, it stays sparse."
    announce_dense_model(equations.case.name, len(grid.dynamic), remedy)
    report = _log.info if len(grid.dynamic) > SLOW_STATES else _log.debug
    A, B, C, D = finite_part(grid)
    report("Step 1 of 4 is done: the algebraic equations are eliminated.")
    if warn:
        _warn_if_unstable(np.linalg.eigvals(A), pencil, equations)
    report("Step 2 of 4 is done: the poles are known.")
    A, B, C = without_idle_modes(A, B, C, RATES)
    report("Step 3 of 4 is done: the idle modes are removed. Sampling comes last.")
    return dense_grid(A, B, np.hstack([C, D]), machines)


def _say_what_is_assumed(system: Any, machines: Machines) -> None:
    case, settings = machines.case, machines.settings
    inputs = Counter(ACTUATORS[each.kind] for each in machines.inputs)
    measurements = Counter(SENSORS[each.kind][1] for each in machines.measurements)
    timing = "in continuous time" + (f", with a noise of {settings.noise:g}" if settings.noise else "")
    if dt := settings.dt:
        timing = _SAMPLED.format(
            settings.noise, 1 / dt, 1e3 * dt * settings.own_delay, 1e3 * dt * settings.link_delay
        )
    _log.info(
        ASSUMED,
        *(case.name, system.Bus.n, len(case.sites), case.base_mva, case.hertz),
        " and ".join(f"{count} {kind}" for kind, count in inputs.items()),
        " or ".join(dict.fromkeys(f"{each:g}" for each in machines.limits)),
        " and ".join(f"{count} {kind}" for kind, count in measurements.items()),
        *(timing, settings.speed_weight, settings.input_cost),
    )
    mix = system.PQ.config
    _log.info(
        "Loads are %.0f%% constant impedance, %.0f%% current and %.0f%% power.",
        *(100 * each for each in (mix.p2z, mix.p2i, mix.p2p)),
    )


def _warn_if_unstable(poles: ComplexArray, pencil: Pencil, equations: GridEquations) -> None:
    if (mode := complex(max(poles, key=np.real, default=0.0))).real > RATES.idle:
        names = equations.system.dae.x_name
        shares = Eigenvectors.at(mode, pencil).participation(pencil.E)[: len(names)]
        _log.warning(
            "Without control the grid is unstable: a mode of %.3g Hz grows at %.3g 1/s, mostly in %s.",
            *(abs(mode.imag) / (2 * np.pi), mode.real),
            ", ".join(names[each] for each in np.argsort(-shares)[:3]),
        )
