"""Tables in CSV and xlsx files, as people save them."""

from __future__ import annotations

import csv
import io
import logging
import math
import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from spatialregret._files import PathLike, atomic_file
from spatialregret.errors import InputError
from spatialregret.io.formats.files import existing_file, read_text
from spatialregret.io.formats.workbooks import UNSAVED, Sheet, read_workbook
from spatialregret.model.listing import listed

_log = logging.getLogger(__name__)

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_DELIMITERS = ";\t|,"
_SNIFFED_LINES = 60
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_MAY_BE_GROUPED = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", re.ASCII)
_ERROR_CELL = re.compile(r"#[A-Z/0]+[!?]?")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\x1a")) | {0x2212: "-"}


class MissingHeaderError(InputError):
    """No row of the file is the header that was looked for."""


@dataclass(frozen=True)
class Line:
    """The trimmed cells of a row, and its line in the file."""

    number: int
    cells: list[str]


class Table:
    """The rows under a header. Empty rows, comments and any title above the header are passed over."""

    def __init__(self, path: PathLike, is_header: Callable[[Sequence[Line]], bool], wanted: str) -> None:
        """``is_header`` judges a row, given with the two after it. ``wanted`` describes a header in words."""
        self.path = existing_file(path)
        self._comma_delimited = False
        self._sheets = (
            read_workbook(self.path) if self.path.suffix.lower() == ".xlsx" else [self._text_sheet()]
        )
        self.sheet, lines, margin, start = self._find_header(is_header, wanted)
        self.header = lines[start]
        self._require_saved(*self.header.cells)
        self.remarks = lines[:start] + list(filter(_is_comment, lines[start + 1 :]))
        self.names = [name.casefold() for name in self.header.cells]
        repeated = (
            None if all(map(is_number, self.names)) else self.header.cells
        )  # as after pasting two files
        self.rows = [line for line in lines[start + 1 :] if line.cells != repeated and not _is_comment(line)]
        for line in self.rows:
            if len(line.cells) > len(self.names):
                hint = (
                    " With decimal commas, separate the cells by semicolons." if self._comma_delimited else ""
                )
                raise self.error(
                    line, f"{len(line.cells)} cells stand under a header of {len(self.names)}.{hint}"
                )
        self._decimal: dict[int, str | None] = {}
        self._warn_of_unseen(lines[:start], margin)

    def text(self, line: Line, column: int) -> str:
        """A cell, which may be empty."""
        self._require_saved(text := line.cells[column] if column < len(line.cells) else "")
        return text

    def number(self, line: Line, column: int, percent: bool = False) -> float:
        """The finite number in a cell, with a decimal point or comma. If ``percent``, 10% is 0.1."""
        text, name = self.text(line, column), self.header.cells[column] or f"column {column + 1}"
        divisor = 1
        if percent and text.endswith("%"):
            text, divisor = text[:-1].rstrip(), 100
        value = float(text.replace(",", ".")) / divisor if _NUMBER.fullmatch(text) else math.nan
        if not math.isfinite(value):
            raise self.error(
                line, f"{name} is {repr(text) if text else 'empty'}. Write a plain, finite number."
            )
        if _MAY_BE_GROUPED.fullmatch(text) and self._decimal_mark(column) != text[-4]:
            raise self.error(
                line,
                f"{name} is {text}, which may mean thousands. Write it without a separator, or add a zero.",
            )
        return value

    def error(self, line: Line, problem: str) -> InputError:
        """An error that says where it is."""
        return InputError(f"{self.path}, line {line.number}: {problem}")

    def warn_of_other_sheets(self, *also_read: Table) -> None:
        """Name the sheets that hold something, and that no table was read from."""
        read = {table.sheet.name for table in (self, *also_read)}
        if others := [
            sheet.name + (" (hidden)" if not sheet.visible else "")
            for sheet in self._sheets
            if sheet.name not in read and any(any(cells) for _, cells in sheet.rows)
        ]:
            _log.warning(
                "%s: reading the sheet %s, and ignoring %s.",
                self.path,
                listed(sorted(read)),
                ", ".join(others),
            )

    def _find_header(
        self, is_header: Callable[[Sequence[Line]], bool], wanted: str
    ) -> tuple[Sheet, list[Line], int, int]:
        """The first visible sheet with a header, its lines and left margin, and the header's position."""
        visible = [sheet for sheet in self._sheets if sheet.visible]
        for sheet in visible:
            lines, margin = _lines(sheet.rows)
            for at in range(min(len(lines), _SNIFFED_LINES)):
                if is_header(lines[at : at + 3]):
                    return sheet, lines, margin, at
        hidden = [sheet.name for sheet in self._sheets if not sheet.visible]
        hint = f" Hidden sheets are not read: {listed(hidden)}." if hidden else ""
        raise MissingHeaderError(f"{self.path}: no header was found. It needs {wanted}.{hint}")

    def _require_saved(self, *cells: str) -> None:
        for cell in cells:
            if cell.startswith(UNSAVED):
                raise InputError(
                    f"{self.path}: the cell {cell[1:]} holds a formula with no saved value. Open the "
                    "workbook in a spreadsheet program, recalculate and save it, or write the value itself."
                )

    def _warn_of_unseen(self, above: Sequence[Line], margin: int) -> None:
        """Name what is read though hidden, and data that are passed over though in sight."""
        rows = [line.number for line in self.rows if line.number in self.sheet.hidden_rows]
        columns = [
            name
            for number, name in enumerate(self.header.cells, start=margin + 1)
            if name and any(number in span for span in self.sheet.hidden_columns)
        ]
        for kind, hidden in (("row", rows), ("column", columns)):
            if hidden:
                _log.warning("%s: the hidden %s %s counts like any other.", self.path, kind, listed(hidden))
        if data := [line.number for line in above if len(line.cells) > 1 and any(map(is_number, line.cells))]:
            _log.warning("%s: ignoring the numbers above the header, on line %s.", self.path, listed(data))

    def _decimal_mark(self, column: int) -> str | None:
        """The mark that this column's unambiguous numbers use, or else the table's, or else the usual one."""
        if column not in self._decimal:
            for cells in (
                (cell.rstrip("% ") for line in self.rows for cell in line.cells[column : column + 1]),
                (cell for line in self.rows for cell in line.cells),
            ):
                marks = {
                    mark
                    for cell in cells
                    if is_number(cell) and not _MAY_BE_GROUPED.fullmatch(cell)
                    for mark in ".,"
                    if mark in cell
                }
                if marks:
                    break
            usual = "." if self._comma_delimited or self.path.suffix.lower() == ".xlsx" else None
            self._decimal[column] = marks.pop() if len(marks) == 1 else None if marks else usual
        return self._decimal[column]

    def _text_sheet(self) -> Sheet:
        text = read_text(self.path).translate(_INVISIBLE)
        if "\0" in text:
            raise InputError(f"{self.path} is not a text file. Save it as CSV or xlsx.")
        delimiter = _delimiter(text)
        self._comma_delimited = delimiter == ","
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            return Sheet(rows=[(reader.line_num, row) for row in reader])
        except csv.Error as error:
            raise InputError(f"{self.path}, line {reader.line_num}: {error}. Check its quotes.") from error


def is_number(text: str) -> bool:
    """Whether a cell holds a number."""
    return bool(_NUMBER.fullmatch(text))


def write_table(path: PathLike, header: Sequence[str], rows: Sequence[Sequence[object]]) -> None:
    """Write CSV atomically. Text that a spreadsheet would run as a formula gets an apostrophe in front."""

    def inert(cell: object) -> object:
        return f"'{cell}" if isinstance(cell, str) and cell.lstrip()[:1] in tuple("=+-@") else cell

    with atomic_file(path) as file:
        text = io.TextIOWrapper(file, "utf-8", newline="")
        csv.writer(text, lineterminator="\n").writerows(map(inert, row) for row in (header, *rows))
        text.detach()


def _is_comment(line: Line) -> bool:
    """A row that starts with ``#`` may also be data, or a spreadsheet's error."""
    first = line.cells[0]
    return first.startswith("#") and not _ERROR_CELL.fullmatch(first) and not any(map(is_number, line.cells))


def _lines(rows: Sequence[tuple[int, Sequence[str]]]) -> tuple[list[Line], int]:
    """The rows that hold something, and the count of empty columns to their left."""
    lines = []
    for number, row in rows:
        cells = [cell.translate(_INVISIBLE).strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("sep="):
            lines.append(Line(number, cells))
    margin = min((next(at for at, cell in enumerate(line.cells) if cell) for line in lines), default=0)
    return [Line(line.number, line.cells[margin:]) for line in lines], margin


def _delimiter(text: str) -> str:
    """The separator that most lines share a count of. A comma is last, as it may be a decimal mark."""
    head = re.sub(r'"[^"]*"', "_", text[:200_000]).split("\n")[:_SNIFFED_LINES]
    lines = [line for line in head if line.strip() and not line.startswith(("#", "sep="))]
    for delimiter in _DELIMITERS:
        counts = Counter(line.count(delimiter) for line in lines if delimiter in line)
        if counts and 2 * counts.most_common(1)[0][1] >= len(lines):
            one_column = (
                delimiter == ","
                and counts.keys() == {1}
                and all(is_number(line.strip()) for line in lines if "," in line)
            )
            return ";" if one_column and "," not in lines[0] else delimiter
    return ","
