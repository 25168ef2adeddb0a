"""Contingencies: a line or a machine out, each with its own power flow."""

from __future__ import annotations

import logging
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatialregret.analysis.modes import open_loop_damping
from spatialregret.errors import InputError
from spatialregret.model.checks import whole_number
from spatialregret.model.listing import listed
from spatialregret.model.machines import DynamicCase, Machines
from spatialregret.model.plant import Plant, require_plant
from spatialregret.power.engine import at_equilibrium, bus_label, running_andes
from spatialregret.power.linearization import machine_plant

_log = logging.getLogger(__name__)

_MACHINE_MODELS = ("GENCLS", "GENROU", "PLBVFU1")  # in ANDES's order
_FEWEST_LINES, _FEWEST_MACHINES = 12, 3  # to try in full

Device = tuple[str, dict[str, Any]]  # a model and its row


def outage(plant: Plant, element: int | str) -> Plant:
    """The same grid with a line or a machine out, linearized at its own power flow.

    Parameters
    ----------
    plant : Plant
        A grid with its machines.
    element : int or str
        ``"7:8"`` is the first line between two buses, ``"7:8:2"`` the second, and ``3`` the machine at a bus.
        The slack machine makes up for a lost one.

    Returns
    -------
    Plant
        With the same inputs and measurements, for ``scenarios=``. Those of a machine that is out do nothing.

    Raises
    ------
    InputError
        If there is no such element, or the grid falls apart or has no power flow without it.

    Examples
    --------
    >>> import andes
    >>> import spatialregret as sr
    >>> grid = sr.read_plant(andes.get_case("kundur/kundur_full.json"))
    >>> round(sr.modes(sr.outage(grid, "7:8"))[0].hertz, 2)
    0.56
    """
    machines = machines_behind(plant)
    if machines.outage:
        raise InputError(f"This grid has {machines.outage} out already. Take outages from the intact one.")
    other = machine_plant(without(machines, str(element)), machines.settings, machines, str(element))
    return other.replaced(graph=plant.graph)


def worst_outages(plant: Plant, count: int = 3) -> dict[str, Plant]:
    """The single outages that leave the least damping between 0.1 and 2.5 Hz, worst first.

    The lines with the widest angles across them, and the machines with the largest output, are tried: three
    times ``count`` lines but at least twelve, and ``count`` machines but at least three. One that splits the
    grid, or leaves no power flow, is passed over.

    Parameters
    ----------
    plant : Plant
        A grid with its machines.
    count : int

    Returns
    -------
    dict from names to plants
        For ``scenarios=``. Each name is an element, as `outage` takes it.

    Raises
    ------
    InputError
        If the plant is no such grid.

    Examples
    --------
    >>> import spatialregret as sr
    >>> sr.worst_outages(sr.five_bus())  # doctest: +ELLIPSIS
    Traceback (most recent call last):
    spatialregret.errors.InputError: This needs a grid with its machines...
    """
    machines, count, found, failed = machines_behind(plant), whole_number(count, "count", 1), {}, []
    candidates = _candidates(machines, max(3 * count, _FEWEST_LINES), max(count, _FEWEST_MACHINES))
    _log.info("Trying %d single outages, each at its own power flow.", len(candidates))
    for element in candidates:
        try:
            found[element] = outage(plant, element)
        except InputError:
            failed.append(element)
    if failed:
        _log.warning(
            "Without any one of %s the grid has no operating point, which no damping helps.", listed(failed)
        )
    return dict(sorted(found.items(), key=lambda pair: open_loop_damping(pair[1]) or 0.0)[:count])


def machines_behind(plant: Plant) -> Machines:
    """Refuse any other plant than a grid with its machines."""
    require_plant(plant)
    if plant.machines is None:
        raise InputError(
            "This needs a grid with its machines: a PSS/E case with `dynamics`, or a case of ANDES."
        )
    return plant.machines


def device_named(machines: Machines, element: str) -> Device:
    """The line ``A:B`` or ``A:B:K``, or the machine of this label."""
    devices = _machines(machines) | _lines(machines.case)
    parts = [part.strip() for part in element.split(":")]
    ends, circuit = parts[:2], parts[2:] * (parts[2:] != ["1"])
    for name in (":".join([*ends, *circuit]), ":".join([*ends[::-1], *circuit])):
        if name in devices:
            return devices[name]
    near = [name for name in devices if parts[0] in name.split(":")[:2]] or list(devices)
    raise InputError(
        f"{machines.case.name} has no line or machine {element} in service. It has {listed(near)}."
    )


def without(machines: Machines, element: str | None) -> DynamicCase:
    """The case with this element out."""
    case = machines.case
    if element is None:
        return case
    model, row = device_named(machines, element)
    gone = [
        row,
        *(
            each
            for kind in ("PV", "Slack")
            for each in case.in_service(kind)
            if each["idx"] == row.get("gen")
        ),
    ]
    if model == "Line" and _splits(case, row):
        raise InputError(
            f"Without the line {element}, {case.name} falls apart. Take a machine out instead, or another "
            "line."
        )
    if model != "Line":
        sharing = [each for _, each in _machines(machines).values() if each["gen"] == row["gen"]]
        if len(sharing) > 1 or any(each is gone[-1] for each in case.in_service("Slack")):
            why = "shares its generator with another" if len(sharing) > 1 else "is the slack"
            raise InputError(
                f"The machine {element} {why}, so the power flow needs it. Give the changed case as a "
                "scenario."
            )
    # Its exciter, governor and stabilizer go too. Merely switched off, they would rest outside their limits.
    machine = [] if model == "Line" else [row["idx"]]
    exciters = [each["idx"] for rows in case.tables.values() for each in rows if each.get("syn") in machine]
    tables = {
        name: [
            each | {"u": 0} if any(each is off for off in gone) else each
            for each in rows
            if each.get("syn") not in machine and each.get("avr") not in exciters
        ]
        for name, rows in case.tables.items()
    }
    return replace(case, name=f"{case.name} without {element}", tables=tables)


def _machines(machines: Machines) -> dict[str, Device]:
    rows = [(model, row) for model in _MACHINE_MODELS for row in machines.case.tables.get(model, ())]
    by_bus = {
        bus: iter([each for each in rows if bus_label(each[1]["bus"]) == bus]) for bus in set(machines.buses)
    }
    named = {
        str(label): next(by_bus[bus]) for label, bus in zip(machines.labels, machines.buses, strict=True)
    }
    return {name: device for name, device in named.items() if device[1].get("u", 1)}


def _lines(case: DynamicCase) -> dict[str, Device]:
    lines, circuits = {}, dict[frozenset[str], list[str]]()
    for row in case.in_service("Line"):
        ends = [str(bus_label(row[end])) for end in ("bus1", "bus2")]
        (names := circuits.setdefault(frozenset(ends), [])).append(":".join(ends))
        lines[names[0] + f":{len(names)}" * (len(names) > 1)] = "Line", row
    return lines


def _splits(case: DynamicCase, line: dict[str, Any]) -> bool:
    at = {row["idx"]: position for position, row in enumerate(case.tables["Bus"])}
    others = [row for model in ("Line", "Jumper") for row in case.in_service(model) if row is not line]
    ends = [[at[row[end]] for row in others] for end in ("bus1", "bus2")]
    _, parts = csgraph.connected_components(
        sparse.coo_array((np.ones(len(others)), ends), (len(at), len(at))), directed=False
    )
    return bool(parts[at[line["bus1"]]] != parts[at[line["bus2"]]])


def _candidates(machines: Machines, lines: int, units: int) -> list[str]:
    case = machines.case
    with running_andes(f"ANDES cannot model {case.name}"):
        system = at_equilibrium(case)
    angles, slack = dict(zip(system.Bus.idx.v, system.Bus.a.v, strict=True)), set(system.Slack.idx.v)
    named = _lines(case)
    spans = {name: abs(angles[row["bus1"]] - angles[row["bus2"]]) for name, (_, row) in named.items()}
    outputs = {
        name: system.SynGen.get("p0", row["idx"])
        for name, (_, row) in _machines(machines).items()
        if row["gen"] not in slack
    }
    chosen: list[str] = []
    for name in sorted(spans, key=lambda name: -spans[name]):
        if len(chosen) < lines and not _splits(case, named[name][1]):
            chosen.append(name)
    return chosen + sorted(outputs, key=lambda name: -outputs[name])[:units]
