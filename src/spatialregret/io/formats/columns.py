"""Tables whose columns are found by name, and whose numbers are converted from the header's units."""

import itertools
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from spatialregret._files import PathLike
from spatialregret.errors import suggestion
from spatialregret.io.formats.tables import Line, Table, is_number
from spatialregret.io.formats.units import is_unit, loose_readings, readings, unit_of

_log = logging.getLogger(__name__)

Meaning = tuple[str, str]  # a name, and a unit as it is written

_YES = {"1", "true", "yes", "y", "x", "on", "wahr", "vrai", "ja", "oui", "closed", "in", "in service"}
_NO = {"0", "false", "no", "n", "off", "falsch", "faux", "nein", "non", "open", "out", "out of service"}
_WITH_UNIT = re.compile(r"(.*\d)\s*(\D+)")
_CHANGES_MEANING = re.compile(
    r"%|per ?cent|\bohms?\b|Ω|\u2126|\b[kMG]VA\b|\d[kMG]VA\b|seconds\b|\b[mµ]s\b|\bin (u?s|m?sec|deg)\b",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Column:
    """A column's other spellings, and the factor for each of its units. Without ``units``, any will do.

    Where two columns share a spelling, the unit says which is meant.
    """

    spellings: tuple[str, ...] = ()
    units: Mapping[str, float] | None = None


class NamedTable(Table):
    """The table whose header has the ``required`` columns. A warning names each column that is not known."""

    def __init__(self, path: PathLike, columns: Mapping[str, Column], required: Sequence[str]) -> None:
        self._columns = columns
        self._spellings = {_plain(name): [name] for name in columns}
        for name, column in columns.items():
            for spelling in column.spellings:
                self._spellings.setdefault(_plain(spelling), []).append(name)

        def is_header(lines: Sequence[Line]) -> bool:
            found = {name for name, _ in self._meanings(lines[0].cells)} - {""}
            return found >= set(required) and (
                len(found) > 1 or len(lines[0].cells) >= len(lines[:2][-1].cells)
            )

        super().__init__(path, is_header, f"the column{'s' * (len(required) > 1)} {', '.join(required)}")
        self.at: dict[str, int] = {}
        self.units: dict[str, str] = {}  # as written
        meanings = self._meanings(self.header.cells)
        self._take_row_of_units(meanings, required)
        for position, (name, unit) in enumerate(meanings):
            if name and self.at.setdefault(name, position) != position:
                raise self.error(self.header, f"two columns mean {name}. Keep one.")
            if name:
                self.units[name] = unit
        self._factors = {name: self._factor(name) for name in self.at}
        self._warn_of_the_rest()

    def cell(self, line: Line, name: str) -> str:
        """The text in a column, which is empty if the table lacks that column."""
        return self.text(line, self.at[name]) if name in self.at else ""

    def quantity(self, line: Line, name: str) -> float:
        """The number in a column, converted from the cell's own unit, or else the column's."""
        if self.cell(line, name).endswith("%") and "%" in (self._columns[name].units or ()):
            return self.number(line, self.at[name], percent=True)
        units, at = self._columns[name].units or {}, self.at[name]
        found = _WITH_UNIT.fullmatch(self.cell(line, name))
        if found and is_number(found[1]) and unit_of(found[2]) in units.keys() - {""}:
            bare = Line(line.number, [*line.cells[:at], found[1]])
            return units[unit_of(found[2])] * self.number(bare, at)
        return self._factors[name] * self.number(line, at)

    def flags(self, name: str) -> list[bool | None]:
        """Yes or no for each row, and ``None`` for an empty cell."""
        flags = [self._flag(line, name) for line in self.rows]
        if None in flags and True in flags and False not in flags:
            raise self.error(
                self.rows[flags.index(None)],
                f"{name} is empty among ticks, which may mean no. Write yes or no.",
            )
        unit = self.units.get(name, "")
        if not set(re.findall(r"\w+", unit.casefold())) <= _YES | _NO | {"or", "bool"} or "=" in unit:
            _log.warning("%s: in the column %s, 1 is read as yes, whatever %s says.", self.path, name, unit)
        return flags

    def _flag(self, line: Line, name: str) -> bool | None:
        text = re.sub(r"[.,]0+$", "", self.cell(line, name).casefold())
        if text and text not in _YES | _NO:
            raise self.error(
                line, f"{self.header.cells[self.at[name]]} is {text!r}. Write yes or no, or 1 or 0."
            )
        return text in _YES if text else None

    def _meanings(self, headers: Sequence[str]) -> list[Meaning]:
        """The known column that each header names, or nothing, and its unit."""
        meanings = [self._first_known(_with_every_unit(header)) for header in headers]
        taken = {name for name, _ in meanings}
        for position, header in enumerate(headers):
            if not meanings[position][0]:
                name, unit = self._first_known(loose_readings(header))
                if name not in taken and name and self._columns[name].units is not None:
                    meanings[position] = name, unit
        return meanings

    def _first_known(self, ways: Iterable[Meaning]) -> Meaning:
        for spelling, unit in ways:
            if names := self._spellings.get(_plain(spelling)):
                fitting = [name for name in names if unit_of(unit) in (self._columns[name].units or ())]
                return (fitting or names)[0], unit
        return "", ""

    def _take_row_of_units(self, meanings: list[Meaning], required: Sequence[str]) -> None:
        """If the first row holds units, remove it and add them to the ``meanings``."""
        if not self.rows or any(map(is_number, (first := self.rows[0]).cells)):
            return
        names = [name for name, _ in meanings]
        numeric = [
            position
            for position, name in enumerate(names)
            if name and (self._columns[name].units is not None or name == required[-1])
        ]
        cells = [self.text(first, position) for position in numeric if names[position] != required[0]]
        names_a_bus = bool(unit_of(self.text(first, names.index(required[0]))))
        if not any(map(is_unit, cells) if names_a_bus else cells):
            return
        self.rows.pop(0)
        for position in numeric:
            (name, above), below = meanings[position], self.text(first, position)
            if unit_of(above) and unit_of(below) and unit_of(above) != unit_of(below):
                raise self.error(first, f"{name} has two units, {above} and {below}. Keep one.")
            if unit_of(below):
                meanings[position] = self._first_known([(name, below)])

    def _factor(self, name: str) -> float:
        if (units := self._columns[name].units) is None:
            return 1.0
        if (unit := unit_of(self.units[name])) not in units:
            written = "ohms" if unit == "ohm" else self.units[name].strip("()[]")
            alike = [self._columns[each].units or () for each in self._spellings[_plain(name)]]
            choices = " or ".join(dict.fromkeys(filter(None, itertools.chain(*alike))))
            raise self.error(
                self.header, f"{name} is in {written}, which cannot be converted. Give it in {choices}."
            )
        return units[unit]

    def _warn_of_the_rest(self) -> None:
        if not self.rows:
            _log.warning("%s has no row under its header.", self.path)
        lacking = [name for name in self._columns if name not in self.at]
        for position, cell in enumerate(self.header.cells):
            if position not in self.at.values() and (
                cell or any(any(row.cells[position:][:1]) for row in self.rows)
            ):
                _log.warning(
                    "%s: ignoring the column %s.%s",
                    self.path,
                    cell or f"number {position + 1}, which has no name",
                    suggestion(cell.casefold(), lacking, always=False),
                )
        for line in self.remarks:
            if _CHANGES_MEANING.search(text := " ".join(filter(None, line.cells))):
                _log.warning(
                    '%s, line %d: ignoring "%s". Only the header sets units.', self.path, line.number, text
                )


def _with_every_unit(header: str) -> list[Meaning]:
    """The readings of a header that take no unit for a part of the name: the s of delay_s is no plural."""
    ways = list(readings(header))
    return [(name, unit) for name, unit in ways if len(list(readings(name))) == 1]


def _plain(name: str) -> str:
    """A column's name without its case and spacing."""
    return re.sub(r"[\W_]", "", name.casefold())
