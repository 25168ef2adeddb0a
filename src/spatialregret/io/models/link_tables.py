"""Tables of communication links."""

from collections.abc import Sequence

from spatialregret._files import PathLike
from spatialregret.errors import InputError
from spatialregret.io.formats.columns import Column, NamedTable
from spatialregret.io.formats.tables import Line
from spatialregret.io.models.grid_tables import ENDS, Labels
from spatialregret.model.labels import Edge, Label, Link, as_delay, samples_for

_MILLISECONDS = {"": 1.0, "ms": 1.0, "s": 1e3, "us": 1e-3}
_COLUMNS = ENDS | {
    "delay": Column(
        ("delays", "delaysamples", "samples", "steps"), dict.fromkeys(("", "samples", "steps"), 1.0)
    ),
    "latency_ms": Column(("latency", "delayms"), _MILLISECONDS),
}


def read_links(path: PathLike, nodes: Sequence[Label], dt: float, usual: int = 1) -> list[Link]:
    """One-way links: ``from``, ``to``, and ``delay`` in samples or ``latency_ms``, or else the ``usual``."""
    table = NamedTable(path, _COLUMNS, ("from", "to"))
    table.warn_of_other_sheets()
    if "latency_ms" in table.at and not table.units["latency_ms"]:
        header = table.header.cells[table.at["latency_ms"]]
        if "ms" not in header.casefold():
            raise table.error(
                table.header, f"{header} has no unit. Call it latency_ms, or delay for samples."
            )
    if not table.rows:
        raise table.error(table.header, "no link follows this header. For none at all, give --network none.")
    labels, delays = Labels(nodes), dict[Edge, float]()
    for line in table.rows:
        source, target = (labels.known(table, line, table.at[end]) for end in ENDS)
        delay = _delay(table, line, dt, None if source == target else usual)
        if delays.setdefault((source, target), delay) != delay:
            raise table.error(line, f"the link {source} -> {target} has another delay already. Keep one.")
    return [(source, target, delay) for (source, target), delay in delays.items()]


def _delay(table: NamedTable, line: Line, dt: float, usual: int | None) -> float:
    columns = [name for name in ("delay", "latency_ms") if name in table.at]
    given = [name for name in columns if table.cell(line, name)]
    if len(given) != 1:
        if not columns and usual is not None:
            return float(usual)
        raise table.error(line, "give exactly one of delay and latency_ms.")
    number = table.quantity(line, given[0])
    try:
        return as_delay(number, "delay") if given == ["delay"] else samples_for(number, dt, "latency_ms")
    except InputError as error:
        raise table.error(line, str(error)) from None
