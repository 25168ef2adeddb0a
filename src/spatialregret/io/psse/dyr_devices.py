"""Match a dyr file's records to the generators, and turn them into ANDES's tables."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Any

from spatialregret.errors import InputError
from spatialregret.io.psse.dyr_file import model_of, read_dyr_records
from spatialregret.io.psse.dyr_models import (
    EXCITER,
    GOVERNOR,
    MODELS,
    ROLES,
    SOURCE,
    TEXT_VALUES,
    Model,
    Role,
)
from spatialregret.io.psse.raw_network import Key, RawCase
from spatialregret.io.psse.records import Field, Line, as_number
from spatialregret.io.psse.translations import Site, Values, note_unusable_saturation
from spatialregret.model.listing import listed
from spatialregret.power.ac_network import AcNetwork, Generator
from spatialregret.power.account import Finding, note_events
from spatialregret.power.engine import broken_rule
from spatialregret.power.machines import EVENTS, MachineSite, Tables, machine_labels
from spatialregret.power.network_tables import rated_kilovolts

_MACHINE_LINKS = ("syn", "avr")  # the columns by which a machine's controls hang on it
_FIXED_GOVERNOR = 2  # the BASLOD of a unit that can neither rise nor fall
_STRAY_SHARE = 0.25  # with more machines than this missing from the raw file, it is another grid's
_NAMED = 4
_LAGS = ("TR", "TA", "TB", "TE", "TF", "TF1", "TF2", "Td20", "Tq10", "Tq20")
_RECORD_START = re.compile(r"""\s*\d+[\s,]+['"]?(\w+)""")


@dataclass(frozen=True)
class Dynamics:
    """The dynamic models of the generators in service."""

    tables: Tables
    sites: tuple[MachineSite, ...]
    findings: tuple[Finding, ...]


def read_dyr(path: Path, raw: RawCase, network: AcNetwork, raw_name: str) -> Dynamics:
    """``network`` is the raw case's, at its operating point."""
    return _Builder(path, raw, network, raw_name).dynamics()


def key_of(record: Line) -> Key | None:
    """The generator that a record names, if it has the form of one that does."""
    bus = as_number(record.values[0])
    if bus is None or not bus.is_integer() or len(record.values) < 3:
        return None
    return abs(int(bus)), (record.values[2] or "1").upper()


def _values(record: Line, name: str) -> Values:
    names, texts = MODELS[name].names.split(), record.values[3:]
    if len(texts) != len(names):
        cause = (
            "A slash may be missing."
            if len(texts) > len(names) + 2
            else "The others would take the wrong places."
        )
        raise record.error(f"{name} has {len(texts)} values here, and must have {len(names)}. {cause}")
    fields = (
        Field(each.lstrip("_"), str, "") if each in TEXT_VALUES else Field(each.lstrip("_"), float)
        for each in names
    )
    return {
        each: field.read(text, record, f"{name} record")
        for each, field, text in zip(names, fields, texts, strict=True)
    }


def _require_no_record_within(record: Line) -> None:
    """Text without a slash takes in the record after it. In a model that we know, the count shows that."""
    for bus, name in pairwise(record.values[1:]):
        if (name or "").upper() in MODELS and (bus or "").isdigit():
            raise record.error(
                f"this runs into the {name} record of bus {bus}. End it with a slash, or if it is a "
                "remark, start it with one."
            )


class _Builder:
    def __init__(self, path: Path, raw: RawCase, network: AcNetwork, raw_name: str) -> None:
        self._raw, self._network = raw, network
        self._generators = {(each.bus, each.identifier.upper()): each for each in network.generators}
        self._findings: list[Finding] = []
        self._tables: Tables = defaultdict(list)
        self._records: dict[Role, dict[Key, Line]] = {role: {} for role in ROLES}
        self._indices: dict[Role, dict[Key, Any]] = {role: {} for role in ROLES}
        self._machines: dict[Key, Any] = {}
        self._sort(read_dyr_records(path))
        self._require_fit(path, raw_name)

    def dynamics(self) -> Dynamics:
        for role in ROLES:
            for key, record in self._records[role].items():
                if key in self._generators:
                    self._add(role, key, record)
        return Dynamics(dict(self._tables), self._sites(), tuple(self._findings))

    def _sort(self, records: list[Line]) -> None:
        others: Counter[str] = Counter()
        events: list[str] = []
        for record in records:
            name, key = model_of(record), key_of(record)
            if (start := _RECORD_START.match(record.comment or "")) and start[1].upper() in MODELS:
                text = f"the {start[1]} record after the slash of line {record.number}'s, as a comment"
                self._findings.append(Finding("left out", text))
            if name in MODELS:
                self._file(name, key, record)
                continue
            _require_no_record_within(record)
            if key in self._generators:
                self._findings.append(
                    Finding("left out", "for lack of a model", (self._generators[key].number,), name)
                )
            elif name.capitalize() in EVENTS:
                events.append(name)
            elif key not in self._raw.keys:
                others[name] += 1
        note_events(events)
        if others:
            counts = listed(f"{name} ({count})" for name, count in others.items())
            self._findings.append(Finding("left out", f"{counts}, for lack of a model"))

    def _file(self, name: str, key: Key | None, record: Line) -> None:
        if key is None:
            raise record.error(f"{name} needs the number of its bus before it, and an identifier after it.")
        _values(record, name)
        role = MODELS[name].role
        if (first := self._records[role].setdefault(key, record)) is not record:
            raise record.error(
                f"generator {key[1]} at bus {key[0]} has its {role.name} on line {first.number} "
                "already. Keep one."
            )

    def _require_fit(self, path: Path, raw_name: str) -> None:
        strays = {
            key: record
            for role in ROLES[::-1]
            for key, record in self._records[role].items()
            if key not in self._raw.keys
        }
        if not strays:
            return
        places = listed(
            (f"{key[1]} at bus {key[0]} (line {record.number})" for key, record in strays.items()), _NAMED
        )
        sources = self._records[SOURCE].keys()
        if len(sources & strays.keys()) > _STRAY_SHARE * len(sources) and self._generators.keys() - sources:
            raise InputError(f"{path} does not fit {raw_name}, which has no generator {places}.")
        self._findings.append(
            Finding("left out", f"the records of generator {places}, which the raw file lacks")
        )

    def _add(self, role: Role, key: Key, record: Line) -> None:
        name, generator = model_of(record), self._generators[key]
        model, site = (
            MODELS[name],
            Site(record, name, self._network, generator, self._machines, self._findings),
        )
        parent = self._parent(role, key, site)
        if parent is None or not self._governor_is_free(role, site):
            return
        values = _values(record, name)
        if negative := [each for each in _LAGS if values.get(each, 0.0) < 0]:
            raise record.error(
                f"{negative[0]} of {name} is {values[negative[0]]:g}, and must not be negative."
            )
        note_unusable_saturation(values, site)
        if model.translate:
            model.translate(values, site)
        if model.stand_in:
            site.note("substituted", f"{name} as {model.stand_in}, {model.difference}")
        row = {column: value for column, value in values.items() if not column.startswith("_")}
        row |= {"idx": f"{generator.bus} {generator.identifier}", role.link: parent}
        if role is SOURCE:
            row |= self._connection(generator, model)
        for column, value in row.items():
            if rule := broken_rule(model.stand_in or name, column, value):
                raise record.error(f"{column} of {name} is {value:g}, and {rule}.")
        self._tables[model.stand_in or name].append(row)
        self._indices[role][key] = row["idx"]
        if role is SOURCE and _is_machine(model):
            self._machines[key] = row["idx"]

    def _parent(self, role: Role, key: Key, site: Site) -> Any:
        """ANDES's index of the device that this one belongs to; ``None`` if that is missing."""
        if role.parent is None:
            return site.generator.number
        parent = self._indices[role.parent].get(key)
        if parent is None or (role.link in _MACHINE_LINKS) != (key in self._machines):
            needed = (
                role.parent.name
                if role.parent is not SOURCE
                else "machine"
                if role.link == "syn"
                else "inverter"
            )
            site.note("left out", f"{site.model}, since there is no model of its {needed}")
            return None
        source = self._records[SOURCE][key]
        if role is EXCITER and model_of(source) == "GENCLS":
            site.note("left out", f"{site.model}, since GENCLS has no field winding")
            return None
        if role is GOVERNOR and _values(source, model_of(source))["_H"] == 0:
            site.note("left out", f"{site.model}, since its machine is an infinite bus")
            return None
        return parent

    def _governor_is_free(self, role: Role, site: Site) -> bool:
        flag = self._raw.base_loaded[site.generator.number] if role is GOVERNOR else 0
        if flag == _FIXED_GOVERNOR:
            site.note("held", "the governor, as BASLOD asks")
        elif flag:
            site.note("assumed", "the governor moves both ways, although BASLOD allows one")
        return flag != _FIXED_GOVERNOR

    def _connection(self, generator: Generator, model: Model) -> Values:
        columns: Values = {"bus": generator.terminal, "Sn": generator.rating}
        if _is_machine(model):
            columns["Vn"] = rated_kilovolts(self._network.buses[self._network.position[generator.bus]])
        return columns

    def _sites(self) -> tuple[MachineSite, ...]:
        """A machine out of service counts at its bus, so that the others keep their labels."""
        records = {key: each for key, each in self._records[SOURCE].items() if key in self._raw.keys}
        order = [
            key
            for name in ("GENCLS", "GENSAL", "GENROU", "GENROE", "GENSAE")
            for key in records
            if model_of(records[key]) == name
        ]
        infinite = {row["idx"] for row in self._tables.get("GENCLS", ()) if not row["fn"]}
        labels = machine_labels([bus for bus, _ in order])
        return tuple(
            MachineSite(label, key[0], self._machines[key])
            for label, key in zip(labels, order, strict=True)
            if key in self._machines and self._machines[key] not in infinite
        )


def _is_machine(model: Model) -> bool:
    return "_H" in model.names.split()
