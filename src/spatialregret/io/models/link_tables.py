"""Tables of communication links."""

import re
from collections.abc import Sequence

from spatialregret._files import PathLike
from spatialregret.errors import InputError
from spatialregret.io.formats.columns import Column, NamedTable
from spatialregret.io.formats.tables import Line
from spatialregret.io.formats.units import is_unit, readings, unit_of
from spatialregret.io.models.grid_tables import ENDS, Labels
from spatialregret.model.labels import Edge, Label, Link, as_delay, samples_for

_MILLISECONDS = {"": 1.0, "ms": 1.0, "s": 1e3, "us": 1e-3, "ns": 1e-6}
# Either word will do for either column. A delay without a unit is in samples, and a latency needs one.
_COLUMNS = ENDS | {
    "delay": Column(("delays", "latency", "samples", "steps"), {"": 1.0, "samples": 1.0}),
    "latency": Column(("latencies", "delay", "delays"), _MILLISECONDS),
}
_ABOUT_TIME = re.compile(
    r"delay|laten[czt]|verz.{1,2}gerung|laufzeit|(?<![a-z])(lag|time|rtt|ping)(?![a-z])", re.IGNORECASE
)


def read_links(path: PathLike, nodes: Sequence[Label], dt: float, usual: int = 1) -> list[Link]:
    """One-way links: ``from``, ``to``, and ``delay`` in samples or ``latency_ms``, or else the ``usual``."""
    table = NamedTable(path, _COLUMNS, ("from", "to"))
    table.warn_of_other_sheets()
    _require_clear_delays(table)
    if not table.rows:
        raise table.error(table.header, "no link follows this header. For none at all, give --network none.")
    labels, delays = Labels(nodes), dict[Edge, float]()
    for line in table.rows:
        source, target = (labels.known(table, line, table.at[end]) for end in ENDS)
        delay = _delay(table, line, dt, None if source == target else usual)
        if delays.setdefault((source, target), delay) != delay:
            raise table.error(line, f"the link {source} -> {target} has another delay already. Keep one.")
    return [(source, target, delay) for (source, target), delay in delays.items()]


def _require_clear_delays(table: NamedTable) -> None:
    """Refuse a latency without a unit, and a column of times that would leave each link at its default."""
    if "latency" in table.at and not unit_of(table.units["latency"]):
        header = table.header.cells[table.at["latency"]]
        raise table.error(table.header, f"{header} has no unit. Call it latency_ms, or delay for samples.")
    if table.at.keys() & {"delay", "latency"}:
        return
    for position, header in enumerate(table.header.cells):
        units = {unit_of(text) for text in (header, *(unit for _, unit in readings(header))) if is_unit(text)}
        is_time = _ABOUT_TIME.search(header) or units & _MILLISECONDS.keys() - {""}
        if is_time and position not in table.at.values():
            raise table.error(
                table.header,
                f"the column {header} seems to hold the delays, but cannot be read. Call it delay for "
                "samples, or delay_ms or delay_s. If it holds something else, rename it.",
            )


def _delay(table: NamedTable, line: Line, dt: float, usual: int | None) -> float:
    columns = [name for name in ("delay", "latency") if name in table.at]
    given = [name for name in columns if table.cell(line, name)]
    if len(given) != 1:
        if not columns and usual is not None:
            return float(usual)
        headers = [table.header.cells[table.at[name]] for name in columns]
        if len(headers) == 1:
            raise table.error(line, f"{headers[0]} is empty. Give each link's delay.")
        raise table.error(line, f"give exactly one of {' and '.join(headers or ['delay', 'latency_ms'])}.")
    number = table.quantity(line, given[0])
    try:
        return as_delay(number, "delay") if given == ["delay"] else samples_for(number, dt, "latency_ms")
    except InputError as error:
        raise table.error(line, str(error)) from None
