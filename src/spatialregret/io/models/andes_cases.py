"""ANDES's own cases: its workbooks, its JSON, and a live system.

ANDES sees no path here: it would follow a file's settings, and the names of further files in it.
"""

from __future__ import annotations

import json
import math
import zipfile
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np
import openpyxl
from openpyxl.utils import get_column_letter
from openpyxl.utils.exceptions import InvalidFileException

from spatialregret.errors import InputError
from spatialregret.io.formats.files import read_text
from spatialregret.model.listing import listed
from spatialregret.power.account import Finding, note_events
from spatialregret.power.devices import Device, Devices
from spatialregret.power.engine import andes_model, broken_rule, empty_system
from spatialregret.power.machines import EVENTS, SETTINGS, DynamicCase, Tables, infinite_bus, sites_in

_SETTINGS_SHEET = "_config"
_ROTOR = "M xd xq xd1 xq1 xd2 xq2 Td10 Tq10 Td20 Tq20"
# No default can stand for these, where their column is there.
_ESSENTIAL = {
    "GENCLS": "Sn M xd1",
    "GENROU": f"Sn {_ROTOR}",
    "Line": "x",
    "PQ": "p0 q0",
    "PV": "p0 v0",
    "Slack": "v0",
}
_OPTIONAL = ("Tn",)  # empty means the machine's rating
_ONE_EACH = {"Exciter": "syn", "TurbineGov": "syn"}  # a group, and the column that must not repeat in it
_NAMED = 6

Case = tuple[DynamicCase, list[Finding]]


@dataclass(frozen=True)
class _Row:
    """A row of a table. ``place`` names it in a file, and ``cells`` the cell of each column in a workbook."""

    values: dict[str, Any]
    place: str
    cells: Mapping[str, str]

    def error(self, column: str, text: str) -> InputError:
        cell = f", cell {self.cells[column]}" if column in self.cells else ""
        return InputError(f"{self.place}{cell}: {column} {text}.")


def read_andes_case(path: Path) -> Case:
    """The case in a workbook or a JSON file. Call this inside `running_andes`."""
    sheets = dict(_json_tables(path) if path.suffix.lower() == ".json" else _workbook_tables(path))
    findings: list[Finding] = []
    config = _settings(sheets.pop(_SETTINGS_SHEET, []), findings)
    note_events(name for name in sheets if name in EVENTS and sheets[name])
    system, seen = empty_system(), dict[tuple[str, Any], _Row]()
    for name, rows in sheets.items():
        if name in EVENTS or not rows:
            continue
        if andes_model(name) is None:
            findings.append(Finding("left out", f"the table {name}, since ANDES has no such model"))
            continue
        findings += _checked(name, rows, seen)
        for row in rows:
            system.add(name, {column: value for column, value in row.values.items() if value is not None})
    _require_owners(sheets, system)
    return _case(path.name, _tables(system), config, findings)


def live_case(system: Any) -> Case:
    """A copy of a system's data as they are now. Call this inside `running_andes`."""
    sections = {name: vars((system if name == "System" else system.models[name]).config) for name in SETTINGS}
    config = {name: {key: sections[name][key] for key in keys} for name, keys in SETTINGS.items()}
    note_events(name for name in EVENTS if name in system.models and system.models[name].n)
    return _case(system.files.name or "the system", _tables(system), config, [])


def _workbook_tables(path: Path) -> Iterator[tuple[str, list[_Row]]]:
    try:
        with path.open("rb") as file:
            book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            sheets = {sheet.title: list(sheet.iter_rows(values_only=True)) for sheet in book.worksheets}
    except (InvalidFileException, zipfile.BadZipFile, KeyError, ValueError, SyntaxError):
        raise InputError(f"{path} is a damaged workbook. Save it again.") from None
    for name, lines in sheets.items():
        yield name.strip(), _sheet_rows(name.strip(), lines, f"{path}, sheet {name}")


def _sheet_rows(name: str, lines: list[tuple[Any, ...]], place: str) -> list[_Row]:
    """The rows below the header. In a model's sheet that is the first row that names its parameters."""
    model = andes_model(name)
    parameters = [] if model is None else list(model.params)
    filled = [
        (number, line)
        for number, line in enumerate(lines, 1)
        if any(_cell(each) is not None for each in line)
    ]
    for index, (_, line) in enumerate(filled):
        columns = {position: _column(text, parameters) for position, text in enumerate(line) if text}
        if not parameters or len(set(columns.values()) & set(parameters)) > 1:
            return [_workbook_row(number, line, columns, place) for number, line in filled[index + 1 :]]
    if filled:
        raise InputError(f"{place}: no row names the columns, such as {listed(parameters, _NAMED)}.")
    return []


def _column(heading: Any, parameters: list[str]) -> str:
    """The parameter that a heading names. Its case matters only where it tells two of them apart."""
    text = str(heading).strip()
    alike = [name for name in (*parameters, "uid") if name.lower() == text.lower()]
    return alike[0] if len(alike) == 1 else text


def _workbook_row(number: int, line: tuple[Any, ...], columns: Mapping[int, str], place: str) -> _Row:
    values = {name: _cell(line[at]) if at < len(line) else None for at, name in columns.items()}
    return _Row(values, place, {name: f"{get_column_letter(at + 1)}{number}" for at, name in columns.items()})


def _json_tables(path: Path) -> Iterator[tuple[str, list[_Row]]]:
    try:
        content = json.loads(read_text(path))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}, line {error.lineno}: this is not valid JSON.") from None
    for name, rows in content.items() if isinstance(content, dict) else ():
        if not (isinstance(rows, list) and all(isinstance(row, dict) for row in rows)):
            raise InputError(f"{path}: {name} must be a list of devices, each with its values by name.")
        yield (
            name,
            [
                _Row(
                    {key: _cell(value) for key, value in row.items()}, f"{path}, entry {number} of {name}", {}
                )
                for number, row in enumerate(rows, 1)
            ],
        )


def _cell(value: Any) -> Any:
    """``None`` where it is empty. Spreadsheets keep numbers as text too."""
    if isinstance(value, str):
        value = value.strip()
        try:
            value = json.loads(value) if value[:1] in set("-0123456789") else value or None
        except ValueError:
            return value
    return None if isinstance(value, float) and math.isnan(value) else value


def _checked(name: str, rows: list[_Row], seen: dict[tuple[str, Any], _Row]) -> list[Finding]:
    """Refuse, or else name, each value that ANDES would replace or pass over in silence."""
    model, defaults = andes_model(name), dict[str, None]()
    findings: list[Finding] = []
    essential = _ESSENTIAL.get(name, "").split()
    for row in rows:
        for column, parameter in model.params.items():
            value, is_number = (
                row.values.get(column),
                column in model.num_params and parameter.iconvert is None,
            )
            is_needed = column == "M" or column in row.values
            if value is None and (parameter.get_property("mandatory") or (column in essential and is_needed)):
                raise row.error(column, f"of {name} is empty. Give its value")
            if value is None and is_number and column in row.values and parameter.default is not None:
                defaults[column] = None
            elif value is not None and is_number and not isinstance(value, Real):
                raise row.error(column, f"of {name} is {value!r}, and must be a number")
            elif rule := broken_rule(name, column, value):
                if name in _ESSENTIAL:
                    raise row.error(column, f"of {name} is {value:g}, and {rule}")
                findings.append(Finding("assumed", f"ANDES's default for {column} of {name}, which {rule}"))
        for column in ("idx", _ONE_EACH.get(model.group)):
            value = row.values.get(column or "")
            if value is None or (column != "idx" and row.values.get("u") == 0):
                continue
            if (first := seen.setdefault((f"{model.group} {column}", value), row)) is not row:
                other = f"cell {first.cells[column or '']} of {first.place}" if first.cells else first.place
                raise row.error(column or "", f"is {value!r}, as in {other}. Keep one of the two")
    if named := [column for column in defaults if column not in _OPTIONAL]:
        findings.append(
            Finding("assumed", f"ANDES's defaults for the empty {listed(named, _NAMED)} of {name}")
        )
    given = {column for row in rows for column, value in row.values.items() if value is not None}
    if unknown := sorted(given - model.params.keys() - {"uid"}):
        findings.append(
            Finding("left out", f"the column {listed(unknown, _NAMED)}, which {name} does not have")
        )
    return findings


def _require_owners(sheets: Mapping[str, list[_Row]], system: Any) -> None:
    """Refuse a device that names a bus, or a device to belong to, which the case does not have."""
    for name, rows in sheets.items():
        for column, parameter in (
            andes_model(name).idx_params.items() if name in system.models and name not in EVENTS else ()
        ):
            if parameter.model is None or not (
                parameter.get_property("mandatory") or column in ("bus1", "bus2")
            ):
                continue
            for row in rows:
                if (index := row.values.get(column)) not in getattr(system, parameter.model).uid:
                    raise row.error(column, f"is {index!r}, and the case has no such device")


def _settings(rows: list[_Row], findings: list[Finding]) -> dict[str, dict[str, float]]:
    config: dict[str, dict[str, float]] = defaultdict(dict, System={"mva": 100.0, "freq": 60.0})
    unused = []
    for row in rows:
        section, key, value = (row.values.get(name) for name in ("section", "key", "value"))
        if key not in SETTINGS.get(str(section), ()):
            unused.append(f"{section}.{key}")
        elif isinstance(value, Real):
            config[str(section)][str(key)] = float(value)
        else:
            raise row.error("value", f"of {section}.{key} is {value!r}, and must be a number")
    if unused:
        findings.append(Finding("left out", f"the settings {listed(unused, _NAMED)}"))
    return dict(config)


def _tables(system: Any) -> Tables:
    """The data as plain values, each on its device's own base."""

    def plain(value: Any) -> Any:
        value = value.tolist() if isinstance(value, np.ndarray | np.generic) else value
        return None if value != value else value

    tables = {}
    for name, model in system.models.items():
        if model.n and name not in EVENTS:
            frame = model.as_df(vin=True).assign(**_changed_columns(model) if system.is_setup else {})
            tables[name] = [
                {key: plain(value) for key, value in row.items()} for row in frame.to_dict("records")
            ]
    return tables


def _changed_columns(model: Any) -> dict[str, Any]:
    """`set` and `set_status` change the values in use, on the system's base, and not those that were read."""
    columns = {}
    for name, parameter in model.num_params.items():
        if parameter.export and parameter.vin is not None and parameter.vin.dtype == float:
            is_changed = parameter.v != parameter.vin * parameter.pu_coeff
            if (
                name == "u" and model._replaced is not None
            ):  # a generator that a machine replaces is switched off
                is_changed &= ~model._replaced
            columns[name] = np.where(is_changed, parameter.v / parameter.pu_coeff, parameter.vin)
    return columns


def _case(name: str, tables: Tables, config: dict[str, dict[str, float]], findings: list[Finding]) -> Case:
    """Without the dynamic models that are out of service, which would start outside their limits."""
    for source in tables.pop("PLBVFU1", ()):
        place = {column: source[column] for column in ("idx", "u", "bus", "gen", "Sn", "Vn")}
        tables.setdefault("GENCLS", []).append(place | infinite_bus(source["ra"], source["xs"]))
        findings.append(
            Finding("substituted", "PLBVFU1 without its recording, so an infinite bus", (source["gen"],))
        )
    case = DynamicCase(name, tables, config, sites_in(tables))
    frequency = config["System"]["freq"]
    for row in (*case.in_service("GENCLS"), *case.in_service("GENROU")):
        if row["fn"] not in (0, frequency):
            text = f"a machine's own fn of {row['fn']:g} Hz holds, although the case's is {frequency:g} Hz"
            findings.append(Finding("assumed", text, (row["gen"],)))
    devices = Devices(case)
    dead = {row["idx"] for row in tables.get("Bus", ()) if not row["u"]}

    def is_off(device: Device) -> bool:
        return not devices.rows[device].get("u", 1) or devices.rows[device].get("bus") in dead

    off = [
        each
        for each in devices.rows
        if any(devices.owners(each)) and any(map(is_off, (each, *devices.owners(each))))
    ]
    return devices.without(set(off)), findings
