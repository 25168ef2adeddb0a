"""Line lists, per-bus tables and link costs."""

import logging
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from spatialregret._files import PathLike
from spatialregret.errors import InputError, suggestion
from spatialregret.io.formats.columns import Column, NamedTable
from spatialregret.io.formats.tables import Line, MissingHeaderError, Table
from spatialregret.io.formats.units import ANGLE, RATIO, unit_of
from spatialregret.io.models.network import BUS_COLUMNS, BusData, Network, add_line
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Edge, Label

_log = logging.getLogger(__name__)

_PER_UNIT = {"": 1.0, "pu": 1.0}  # for a tap or a damping, % has more than one meaning
ENDS = {"from": Column(("frombus", "fbus")), "to": Column(("tobus", "tbus"))}
_LINE_COLUMNS = ENDS | {
    "x": Column(("brx", "reactance"), RATIO),
    "tap": Column(("ratio", "tapratio"), _PER_UNIT),
    "status": Column(("inservice", "brstatus", "linestatus", "branchstatus")),
}
_BUS_COLUMNS = (
    {"bus": Column(("node", "busi", "busid"))}
    | dict.fromkeys(BUS_COLUMNS, Column(units=RATIO))
    | {
        "inertia": Column(("h",), {"": 1.0, "s": 1.0, "ms": 1e-3, "mws/mva": 1.0}),
        "damping": Column(("d",), _PER_UNIT),
        "noise": Column(units=ANGLE),
        "has_actuator": Column(("actuator",)),
        "has_sensor": Column(("sensor",)),
        "weight": Column(("weights", "stateweight"), RATIO),
        "disturbance_weight": Column(("loadweight",), RATIO),
    }
)
_USUAL_TAPS = (0.5, 1.5)  # beyond these, the column likely holds tap positions or voltage ratios
_WHOLE = re.compile(r"([-+]?\d{1,15})([.,]0{1,2})?", re.ASCII)
_SCIENTIFIC = re.compile(r"\d([.,]\d+)?[eE]\+0\d", re.ASCII)  # 1E2, without the sign, is as likely a name


def read_line_list(path: Path) -> Network:
    """The columns ``from``, ``to`` and ``x``, and optionally ``tap`` and ``status``.

    In a workbook, a sheet with a ``bus`` column is read as the bus table.
    """
    table = NamedTable(path, _LINE_COLUMNS, ("from", "to", "x"))
    labels, couplings = Labels(), dict[Edge, float]()
    for line, in_service in zip(table.rows, table.flags("status"), strict=True):
        first, second = (labels.read(table, line, table.at[end]) for end in ENDS)
        if in_service is False:
            continue
        if first == second:
            _log.warning("%s, line %d: ignoring a line from bus %s to itself.", path, line.number, first)
        if not (reactance := table.quantity(line, "x") * _tap(table, line)):
            raise table.error(
                line, "x is 0, so the coupling is infinite. Give a small reactance, or merge the buses."
            )
        add_line(couplings, first, second, 1 / reactance)
    if not couplings:
        raise InputError(f"{path} lists no line in service under its header.")
    buses = list(Graph.from_edges([(bus, bus) for bus in labels.seen.values()]).nodes)
    _warn_of_lookalikes(buses, path)
    try:
        bus_tables = [NamedTable(path, _BUS_COLUMNS, ("bus",))] if table.sheet.name else []
    except MissingHeaderError:
        bus_tables = []
    table.warn_of_other_sheets(*bus_tables)
    return Network(buses, couplings, _bus_data(bus_tables[0], buses) if bus_tables else {})


def read_bus_table(path: PathLike, buses: Sequence[Label]) -> BusData:
    """The given cells of each column. An empty cell keeps the default."""
    table = NamedTable(path, _BUS_COLUMNS, ("bus",))
    table.warn_of_other_sheets()
    return _bus_data(table, buses)


def read_link_costs(path: PathLike, nodes: Sequence[Label]) -> dict[Edge, float]:
    """The columns ``from``, ``to`` and ``cost``."""
    table = NamedTable(path, ENDS | {"cost": Column(("price",))}, ("from", "to", "cost"))
    table.warn_of_other_sheets()
    if unit_of(unit := table.units["cost"]):
        _log.warning(
            "%s: the costs are taken as they stand, so a budget is in %s too.", path, unit.strip("()[]")
        )
    labels, costs = Labels(nodes), dict[Edge, float]()
    for line in table.rows:
        source, target = (labels.known(table, line, table.at[end]) for end in ENDS)
        if costs.setdefault((source, target), cost := table.quantity(line, "cost")) != cost:
            raise table.error(line, f"the link {source} -> {target} has another cost already. Keep one.")
    return costs


def _warn_of_lookalikes(buses: Sequence[Label], path: Path) -> None:
    """A slip in one cell, such as ``Bern.`` for ``Bern``, would split a bus in two."""
    first: dict[str, Label] = {}
    for bus in buses:
        letters = re.sub(r"(?<!\d)[\W_]|[\W_](?!\d)", "", str(bus).casefold())  # 1.12 is not 11.2
        if isinstance(bus, str) and first.setdefault(letters, bus) != bus:
            _log.warning("%s: %r and %r are taken as two buses.", path, first[letters], bus)


def _tap(table: NamedTable, line: Line) -> float:
    """The turns ratio per unit. As in MATPOWER, 0 marks a plain line."""
    tap = (table.quantity(line, "tap") if table.cell(line, "tap") else 0.0) or 1.0
    if tap < 0:
        raise table.error(line, f"tap is {tap:g}. Give the turns ratio per unit, not the tap's position.")
    if not _USUAL_TAPS[0] <= tap <= _USUAL_TAPS[1]:
        _log.warning(
            "%s, line %d: tap is %g, and is read as a turns ratio per unit.", table.path, line.number, tap
        )
    return tap


def _bus_data(table: NamedTable, buses: Sequence[Label]) -> BusData:
    labels, rows = Labels(buses), dict[Label, Line]()
    for line in table.rows:
        bus = labels.known(table, line, table.at["bus"])
        if rows.setdefault(bus, line) is not line:
            raise table.error(line, f"bus {bus} is on line {rows[bus].number} already. Keep one row for it.")
    data: BusData = {}
    for column in table.at:
        if column.startswith("has_"):
            flags = zip(rows, table.flags(column), strict=True)
            data[column] = {bus: flag for bus, flag in flags if flag is not None}
        elif column != "bus":
            data[column] = {
                bus: _positive(table, line, column) for bus, line in rows.items() if table.cell(line, column)
            }
    return data


def _positive(table: NamedTable, line: Line, column: str) -> float:
    value = table.quantity(line, column)
    if value < 0 or (column == "inertia" and not value):
        raise table.error(line, f"{column} is {table.cell(line, column)}. Give a positive number.")
    return value


def _as_whole_number(text: str) -> int | str:
    """A label as the whole number that a spreadsheet wrote as 12, 12.0 or 1.2E+01; otherwise as it is."""
    if whole := _WHOLE.fullmatch(text):
        return int(whole[1])
    if _SCIENTIFIC.fullmatch(text) and (number := float(text.replace(",", "."))).is_integer():
        return int(number)
    return text


class Labels:
    """Turns cells into labels. Letter case and spacing do not tell two buses apart."""

    def __init__(self, known: Sequence[Label] = ()) -> None:
        self._exact = {str(label): label for label in known}
        self.seen = {self._key(label): label for label in known}

    def read(self, table: Table, line: Line, column: int) -> Label:
        """The label in a cell, which may be new."""
        if not (text := table.text(line, column)):
            raise table.error(line, f"{table.header.cells[column]} is empty. Name a bus.")
        if text.startswith("#") and text not in self._exact:
            raise table.error(
                line, f"{text} may be a bus, a comment or a spreadsheet's error. Remove the #, or the row."
            )
        label = _as_whole_number(text)
        return self._exact[text] if text in self._exact else self.seen.setdefault(self._key(label), label)

    def known(self, table: Table, line: Line, column: int) -> Label:
        """The label in a cell, which must be one of those given."""
        count, label = len(self.seen), self.read(table, line, column)
        if len(self.seen) > count:
            raise table.error(
                line,
                f"the model has no node {label}.{suggestion(str(label), list(self._exact), always=False)}",
            )
        return label

    @staticmethod
    def _key(label: Label) -> str:
        return " ".join(unicodedata.normalize("NFKC", str(label)).casefold().split())
