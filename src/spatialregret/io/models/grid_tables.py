"""Line lists and per-bus tables."""

import logging
import re
import unicodedata
from collections.abc import Mapping, Sequence
from pathlib import Path

from spatialregret._files import PathLike
from spatialregret.errors import InputError, suggestion
from spatialregret.io.formats.tables import Line, MissingHeaderError, Table
from spatialregret.io.models.network import BUS_COLUMNS, BusData, Network, add_line
from spatialregret.model.graph import Edge, Graph, Label

_log = logging.getLogger(__name__)

_ENDS = {"from": ("frombus", "fbus"), "to": ("tobus", "tbus")}
_LINE_COLUMNS = _ENDS | {
    "x": ("xpu", "brx", "reactance"),
    "tap": ("ratio",),
    "status": ("inservice", "brstatus"),
}
_BUS_COLUMNS = (
    {"bus": ("node", "busi", "busid")}
    | dict.fromkeys(BUS_COLUMNS, ())
    | {
        "inertia": ("h",),
        "damping": ("d",),
        "has_actuator": ("actuator",),
        "has_sensor": ("sensor",),
        "weight": ("weights", "stateweight"),
        "disturbance_weight": ("loadweight",),
    }
)
_YES = {"1", "true", "yes", "y", "x", "on", "wahr", "vrai", "ja", "oui"}
_NO = {"0", "false", "no", "n", "off", "falsch", "faux", "nein", "non"}
_WHOLE = re.compile(r"([-+]?\d{1,15})([.,]0{1,2})?", re.ASCII)
Columns = Mapping[str, Sequence[str]]  # each column's other spellings


def read_line_list(path: Path) -> Network:
    """The columns ``from``, ``to`` and ``x``, and optionally ``tap`` and ``status``.

    In a workbook, a sheet with a ``bus`` column is read as the bus table.
    """
    table, at = _open(path, _LINE_COLUMNS, ("from", "to", "x"))
    if "ohm" in table.names[at["x"]] or "ω" in table.names[at["x"]]:
        raise table.error(table.header, "x is in ohms. Give it per unit.")
    labels, couplings = _Labels(), dict[Edge, float]()
    for line in table.rows:
        first, second = (labels.read(table, line, at[end]) for end in _ENDS)
        if "status" in at and _flag(table, line, at["status"]) is False:
            continue
        tap = table.number(line, at["tap"]) if "tap" in at and table.text(line, at["tap"]) else 0.0
        if not (reactance := table.number(line, at["x"]) * (tap or 1.0)):
            raise table.error(
                line, "x is 0, so the coupling is infinite. Give a small reactance, or merge the buses."
            )
        add_line(couplings, first, second, 1 / reactance)
    if not couplings:
        raise InputError(f"{path} lists no line in service under its header.")
    buses = list(Graph.from_edges([(bus, bus) for bus in labels.seen.values()]).nodes)
    try:
        data = read_bus_table(path, buses) if path.suffix.lower() == ".xlsx" else {}
    except MissingHeaderError:
        data = {}
    return Network(buses, couplings, data)


def read_bus_table(path: PathLike, buses: Sequence[Label]) -> BusData:
    """The given cells of each column. An empty cell keeps the default."""
    table, at = _open(path, _BUS_COLUMNS, ("bus",))
    for position, name in enumerate(table.header.cells):
        if name and position not in at.values():
            _log.warning(
                "%s: ignoring the column %s.%s",
                path,
                name,
                suggestion(name.casefold(), BUS_COLUMNS, always=False),
            )
    labels, seen = _Labels(buses), dict[Label, int]()
    data: BusData = {column: {} for column in at if column != "bus"}
    for line in table.rows:
        bus = labels.known(table, line, at["bus"])
        if seen.setdefault(bus, line.number) != line.number:
            raise table.error(line, f"bus {bus} is on line {seen[bus]} already. Keep one row for it.")
        for column, values in data.items():
            if table.text(line, at[column]):
                value = (
                    _flag(table, line, at[column])
                    if column.startswith("has_")
                    else table.number(line, at[column])
                )
                if value is None or value < 0 or (column == "inertia" and not value):
                    raise table.error(
                        line, f"{column} is {table.text(line, at[column])}. Give a positive number."
                    )
                values[bus] = value
    for column in data.keys() & {"has_actuator", "has_sensor"}:
        blanks = [line for line in table.rows if not table.text(line, at[column])]
        if blanks and data[column] and all(data[column].values()):
            raise table.error(
                blanks[0], f"{column} is empty among ticks, which may mean no. Write yes or no."
            )
    return data


def read_link_costs(path: PathLike, nodes: Sequence[Label]) -> dict[Edge, float]:
    """The columns ``from``, ``to`` and ``cost``."""
    table, at = _open(path, _ENDS | {"cost": ("price",)}, ("from", "to", "cost"))
    labels = _Labels(nodes)
    return {
        (labels.known(table, line, at["from"]), labels.known(table, line, at["to"])): table.number(
            line, at["cost"]
        )
        for line in table.rows
    }


class _Labels:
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
        label = int(whole[1]) if (whole := _WHOLE.fullmatch(text)) else text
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
        return " ".join(unicodedata.normalize("NFC", str(label)).casefold().split())


def _open(path: PathLike, columns: Columns, required: Sequence[str]) -> tuple[Table, dict[str, int]]:
    """The table whose header has the ``required`` columns, and the position of each known column."""
    spellings = {_plain(spelling): name for name, others in columns.items() for spelling in (name, *others)}

    def is_header(lines: Sequence[Line]) -> bool:
        found = {spellings.get(_plain(cell)) for cell in lines[0].cells} - {None}
        return found >= set(required) and (len(found) > 1 or len(lines[0].cells) >= len(lines[-1].cells))

    table, at = (
        Table(path, is_header, f"the column{'s' * (len(required) > 1)} {', '.join(required)}"),
        dict[str, int](),
    )
    for position, cell in enumerate(table.names):
        if (name := spellings.get(_plain(cell))) and at.setdefault(name, position) != position:
            raise table.error(table.header, f"two columns mean {name}. Keep one.")
    return table, at


def _plain(name: str) -> str:
    """A column's name without its case, spacing and unit."""
    return re.sub(r"[\W_]", "", re.sub(r"[(\[].*", "", name.casefold()))


def _flag(table: Table, line: Line, column: int) -> bool | None:
    text = re.sub(r"[.,]0+$", "", table.text(line, column).casefold())
    if text and text not in _YES | _NO:
        raise table.error(line, f"{table.header.cells[column]} is {text!r}. Write yes or no, or 1 or 0.")
    return text in _YES if text else None
