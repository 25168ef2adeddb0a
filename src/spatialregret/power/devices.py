"""Which devices of a case belong to which, and the case with some of them changed or gone."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from spatialregret.power.ac_network import AcNetwork
from spatialregret.power.engine import andes_model
from spatialregret.power.machines import DynamicCase, bus_label
from spatialregret.power.network_tables import network_tables

# The columns by which a device names the one that it belongs to, and ANDES's group of that one.
_OWNERS = {
    "gen": "StaticGen",
    "syn": "SynGen",
    "syn2": "SynGen",
    "avr": "Exciter",
    "reg": "RenGen",
    "ree": "RenExciter",
    "rego": "RenGovernor",
    "rea": "RenAerodynamics",
    "rep": "RenPitch",
    "pq": "StaticLoad",
}


class Device(NamedTuple):
    """A row of a case. Its index is unique within its model's group."""

    model: str
    index: Any


class Devices:
    """The devices of a case, in service or not."""

    def __init__(self, case: DynamicCase) -> None:
        self._case = case
        self.rows = {Device(model, row["idx"]): row for model, rows in case.tables.items() for row in rows}
        self._in_groups = {(andes_model(each.model).group, each.index): each for each in self.rows}

    def in_group(self, group: str, index: Any) -> Device | None:
        """The device of this index, if the case has it."""
        return self._in_groups.get((group, index))

    def owners(self, device: Device) -> Iterator[Device]:
        """What it belongs to, what that belongs to, and so on up to a generator or a load."""
        for column, group in _OWNERS.items():
            if owner := self.in_group(group, self.rows[device].get(column)):
                yield owner
                yield from self.owners(owner)

    def generators(self, device: Device) -> tuple[Any, ...]:
        """The indices of the generators that it belongs to, or is."""
        return tuple(each.index for each in (device, *self.owners(device)) if each.model in ("PV", "Slack"))

    def generator_names(self) -> dict[Any, Any]:
        """A generator goes by its machine's label, and else by its bus and any identifier."""
        network = self._case.network
        if network is None:
            names = {
                each.index: bus_label(row["bus"])
                for each, row in self.rows.items()
                if each.model in ("PV", "Slack")
            }
        else:
            names = {each.number: f"{each.bus} '{each.identifier}'" for each in network.generators}
        for site in self._case.sites:
            if machine := self.in_group("SynGen", site.index):
                names[self.rows[machine]["gen"]] = site.label
        return names

    def without(self, gone: Collection[Device]) -> DynamicCase:
        """The case without these devices and all that belong to them."""
        kept = {
            each
            for each in self.rows
            if each not in gone and not any(owner in gone for owner in self.owners(each))
        }
        tables = {
            name: [row for row in rows if Device(name, row["idx"]) in kept]
            for name, rows in self._case.tables.items()
        }
        sites = tuple(each for each in self._case.sites if self.in_group("SynGen", each.index) in kept)
        case = replace(self._case, tables={name: rows for name, rows in tables.items() if rows}, sites=sites)
        return case if case.network is None else on_network(case, case.network)

    def changed(self, changes: Mapping[Device, Mapping[str, float]]) -> DynamicCase:
        """The case with new values in some rows."""
        tables = {
            name: [row | dict(changes.get(Device(name, row["idx"]), {})) for row in rows]
            for name, rows in self._case.tables.items()
        }
        return replace(self._case, tables=tables)


def on_network(case: DynamicCase, network: AcNetwork) -> DynamicCase:
    """The case's dynamic models on a network at its power flow."""
    return replace(
        case, tables=case.tables | network_tables(network, case.modelled_generators()), network=network
    )


def labelled_like(case: DynamicCase, model: DynamicCase) -> DynamicCase:
    """The case with the labels that its machines have in another one.

    Where a bus has several, their labels follow the order of the records. So PSS/E's identifiers decide.
    """
    if case.network is None or model.network is None:
        return case
    known = {site.index: site.label for site in model.sites}
    ours, theirs = (Counter(site.bus for site in each.sites) for each in (case, model))
    sites = []
    for site in case.sites:
        is_alone = ours[site.bus] == 1 and theirs[site.bus] <= 1
        sites.append(replace(site, label=known.get(site.index, site.label if is_alone else site.index)))
    return replace(case, sites=tuple(sites))
