"""Tables in CSV and xlsx files, as people save them."""

from __future__ import annotations

import csv
import io
import math
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

from spatialregret._files import PathLike, atomic_file
from spatialregret.errors import InputError, TooLargeError
from spatialregret.io.formats.files import existing_file, read_text, unpacked_size

SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx")
_DELIMITERS = ";\t|,"
_SNIFFED_LINES = 60
_MOST_CELLS = 50_000_000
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
        """``is_header`` judges a row, given with the row after it. ``wanted`` describes a header in words."""
        self.path = existing_file(path)
        self._comma_delimited = False
        for lines in self._sheets():
            start = next(
                (at for at in range(min(len(lines), _SNIFFED_LINES)) if is_header(lines[at : at + 2])), None
            )
            if start is not None:
                break
        else:
            raise MissingHeaderError(f"{self.path}: no header was found. It needs {wanted}.")
        self.header = lines[start]
        self.names = [name.casefold() for name in self.header.cells]
        repeated = (
            None if all(map(is_number, self.names)) else self.header.cells
        )  # as after pasting two files
        self.rows = [line for line in lines[start + 1 :] if line.cells != repeated and not _is_comment(line)]
        for line in self.rows:
            if len(line.cells) > len(self.names):
                hint = " With decimal commas, separate the cells by semicolons." * self._comma_delimited
                raise self.error(
                    line, f"{len(line.cells)} cells stand under a header of {len(self.names)}.{hint}"
                )
        self._decimal: dict[int, str | None] = {}

    def text(self, line: Line, column: int) -> str:
        """A cell, which may be empty."""
        return line.cells[column] if column < len(line.cells) else ""

    def number(self, line: Line, column: int) -> float:
        """The finite number in a cell, written with a decimal point or a decimal comma."""
        text, name = self.text(line, column), self.header.cells[column] or f"column {column + 1}"
        value = float(text.replace(",", ".")) if _NUMBER.fullmatch(text) else math.nan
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

    def _decimal_mark(self, column: int) -> str | None:
        """The mark that this column's unambiguous numbers use, or else the table's, or else the usual one."""
        if column not in self._decimal:
            for cells in (
                (self.text(line, column) for line in self.rows),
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

    def _sheets(self) -> Iterator[list[Line]]:
        if self.path.suffix.lower() == ".xlsx":
            yield from map(_lines, _workbook(self.path))
            return
        text = read_text(self.path).translate(_INVISIBLE)
        if "\0" in text:
            raise InputError(f"{self.path} is not a text file. Save it as CSV or xlsx.")
        delimiter = _delimiter(text)
        self._comma_delimited = delimiter == ","
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        try:
            yield _lines([(reader.line_num, row) for row in reader])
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


def _lines(rows: Sequence[tuple[int, Sequence[str]]]) -> list[Line]:
    lines = []
    for number, row in rows:
        cells = [cell.strip() for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells and not cells[0].startswith("sep="):
            lines.append(Line(number, cells))
    margin = min((next(at for at, cell in enumerate(line.cells) if cell) for line in lines), default=0)
    return [Line(line.number, line.cells[margin:]) for line in lines]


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


def _workbook(path: Path) -> list[list[tuple[int, list[str]]]]:
    """The rows of each visible sheet. Formulas give the value that was last saved with them."""
    import openpyxl

    try:
        unpacked_size(path)
        with path.open("rb") as file:
            sheets, cells = [], 0
            for sheet in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                sheet.reset_dimensions()
                rows = []
                for number, row in enumerate(sheet.iter_rows(values_only=True), start=1):
                    if (cells := cells + len(row)) > _MOST_CELLS:
                        raise TooLargeError(
                            f"{path} has more than {_MOST_CELLS:,} cells. Keep only the table."
                        )
                    rows.append((number, ["" if cell is None else _cell_text(cell) for cell in row]))
                sheets += [rows] * (sheet.sheet_state == "visible")
            return sheets
    except (InputError, PermissionError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in its decoder
        raise InputError(f"{path} is damaged or not an xlsx file ({error}). Save it again.") from error


def _cell_text(cell: object) -> str:
    """A stored number is never ambiguous, so it is written in a form that cannot be."""
    text = str(cell).translate(_INVISIBLE)
    return f"{text}0" if isinstance(cell, float) and _MAY_BE_GROUPED.fullmatch(text) else text
