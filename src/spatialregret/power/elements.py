"""A grid's lines and machines by the names that users give them, and the grid without one."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatialregret.errors import InputError
from spatialregret.model.listing import listed
from spatialregret.power.account import Finding
from spatialregret.power.devices import Device, Devices, on_network
from spatialregret.power.machines import MACHINE_MODELS, DynamicCase, bus_label
from spatialregret.power.operating_point import after_outage

Row = dict[str, Any]


class Elements:
    """The rows of the machines by label, and of the lines as ``A:B``, ``A:B:2`` and so on.

    All are in service.
    """

    def __init__(self, case: DynamicCase) -> None:
        self._name = case.name
        self._models = {row["idx"]: model for model in MACHINE_MODELS for row in case.in_service(model)}
        rows = {row["idx"]: row for model in MACHINE_MODELS for row in case.in_service(model)}
        self.machines = {str(site.label): rows[site.index] for site in case.sites if site.index in rows}
        self.lines: dict[str, Row] = {}
        circuits: dict[frozenset[str], list[str]] = {}
        for row in case.in_service("Line"):
            ends = [str(bus_label(row[end])) for end in ("bus1", "bus2")]
            names = circuits.setdefault(frozenset(ends), [])
            names.append(":".join(ends))
            self.lines[names[0] if len(names) == 1 else f"{names[0]}:{len(names)}"] = row

    def named(self, element: str) -> Device:
        """The line ``A:B`` or ``A:B:K``, with its buses in either order, or the machine of this label."""
        parts = [part.strip() for part in element.split(":")]
        ends, circuit = parts[:2], [] if parts[2:] == ["1"] else parts[2:]
        for name in (":".join([*ends, *circuit]), ":".join([*ends[::-1], *circuit])):
            if name in self.lines:
                return Device("Line", self.lines[name]["idx"])
            if name in self.machines:
                return Device(self._models[self.machines[name]["idx"]], self.machines[name]["idx"])
        names = [*self.machines, *self.lines]
        near = [name for name in names if parts[0] in name.split(":")[:2]] or names
        raise InputError(f"{self._name} has no line or machine {element} in service. It has {listed(near)}.")


def islands(case: DynamicCase, opened: Collection[Any] = ()) -> dict[Any, int]:
    """The number of each bus's island, once the lines of these indices are open."""
    at = {row["idx"]: position for position, row in enumerate(case.tables["Bus"])}
    closed = [
        *(row for row in case.in_service("Line") if row["idx"] not in opened),
        *case.in_service("Jumper"),
    ]
    ends = [[at[row[end]] for row in closed] for end in ("bus1", "bus2")]
    edges = sparse.coo_array((np.ones(len(closed)), ends), (len(at), len(at)))
    return dict(zip(at, csgraph.connected_components(edges, directed=False)[1].tolist(), strict=True))


def splits(case: DynamicCase, line: Row) -> bool:
    """Whether the line is all that joins two parts of the grid."""
    island = islands(case, {line["idx"]})
    return island[line["bus1"]] != island[line["bus2"]]


def without(case: DynamicCase, element: str | None) -> tuple[DynamicCase, list[Finding]]:
    """The case with this element out, and what its new power flow found.

    A machine takes its controls along.
    """
    if element is None:
        return case, []
    devices, device = Devices(case), Elements(case).named(element)
    row, name = devices.rows[device], f"{case.name} without {element}"
    if device.model == "Line" and splits(case, row):
        raise InputError(
            f"Without the line {element}, {case.name} falls apart. Take a machine out instead, or "
            "another line."
        )
    if (network := case.network) is not None:
        network = replace(
            network,
            branches=tuple(each for each in network.branches if device != ("Line", each.name)),
            generators=tuple(each for each in network.generators if each.number != row.get("gen")),
        )
        network, findings = after_outage(network, name)
        findings = [*findings, *_shared_controls(devices, device)]
        return replace(on_network(devices.without({device}), network), name=name), findings
    gone = {device, *devices.owners(device)}
    if device.model != "Line":
        sharing = [
            each for each in devices.rows.values() if each.get("gen") == row["gen"] and each.get("u", 1)
        ]
        if len(sharing) > 1 or any(each.model == "Slack" for each in gone):
            why = "shares its generator with another" if len(sharing) > 1 else "is the slack"
            raise InputError(
                f"The machine {element} {why}, so ANDES's power flow needs it. Give the changed case as "
                "a scenario."
            )
    limits = "with" if case.corrected and case.config.get("PV", {}).get("pv2pq") else "without"
    solved = Finding("operating point", f"solved by ANDES {limits} reactive limits, as the intact case is")
    return replace(devices.without(gone), name=name), [solved, *_shared_controls(devices, device)]


def _shared_controls(devices: Devices, machine: Device) -> list[Finding]:
    """The governor of a cross-compound pair goes out with either machine."""
    own = set(devices.generators(machine))
    controls = [each for each in devices.rows if machine in devices.owners(each)]
    findings = []
    for device in controls:
        if others := tuple(set(devices.generators(device)) - own):
            findings.append(
                Finding("held", "since it also drove the machine that is out", others, device.model)
            )
    return findings
