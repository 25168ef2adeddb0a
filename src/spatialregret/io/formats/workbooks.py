"""The cells of an xlsx workbook as text, and what a reader of the sheets would not see."""

import re
import zipfile
from dataclasses import dataclass, field
from decimal import Decimal
from pathlib import Path
from typing import IO, Any
from xml.etree import ElementTree

from spatialregret.errors import InputError, TooLargeError
from spatialregret.io.formats.files import unpacked_size

_MOST_CELLS = 50_000_000
UNSAVED = "\0"  # starts the text of a formula that has no saved value, and the cell's address follows
_MAY_BE_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_LITERAL_FORMAT = re.compile(r'"[^"]*"|[\\_*].')  # parts of a number format that are only shown


@dataclass
class Sheet:
    """The cells by row. Hidden rows and columns count from 1. A text file is a sheet without a name."""

    name: str = ""
    rows: list[tuple[int, list[str]]] = field(default_factory=list)
    visible: bool = True
    hidden_rows: set[int] = field(default_factory=set)
    hidden_columns: list[range] = field(default_factory=list)


def read_workbook(path: Path) -> list[Sheet]:
    """Every sheet. Formulas give the value that was last saved with them."""
    import openpyxl

    try:
        unpacked_size(path)
        with path.open("rb") as file, zipfile.ZipFile(path) as archive:
            sheets, cells, stale = [], 0, _awaits_calculation(archive)
            for source in openpyxl.load_workbook(file, read_only=True, data_only=True).worksheets:
                source.reset_dimensions()
                sheets.append(sheet := Sheet(source.title, visible=source.sheet_state == "visible"))
                for number, row in enumerate(source.iter_rows(), start=1):
                    if (cells := cells + len(row)) > _MOST_CELLS:
                        raise TooLargeError(
                            f"{path} has more than {_MOST_CELLS:,} cells. Keep only the table."
                        )
                    sheet.rows.append((number, list(map(_cell_text, row))))
                with archive.open(source._worksheet_path) as markup:
                    _add_layout(sheet, markup, stale)
            return sheets
    except (InputError, PermissionError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in its decoder
        raise InputError(f"{path} is damaged or not an xlsx file ({error}). Save it again.") from error


def _cell_text(cell: Any) -> str:
    """A stored number is never ambiguous, so it is written in a form that cannot be. 10% is stored as 0.1."""
    if cell.value is None:
        return ""
    if type(cell.value) not in (int, float):
        return str(cell.value).replace(UNSAVED, "")
    percent = "%" in _LITERAL_FORMAT.sub("", cell.number_format or "")
    text = str(Decimal(repr(cell.value)).scaleb(2) if percent else cell.value)
    return text + "0" * bool(_MAY_BE_GROUPED.fullmatch(text)) + "%" * percent


def _awaits_calculation(archive: zipfile.ZipFile) -> bool:
    """Whether a program wrote the workbook without computing it. XlsxWriter then saves 0 for each formula."""
    if "xl/workbook.xml" not in archive.namelist():
        return False
    settings = ElementTree.fromstring(archive.read("xl/workbook.xml")).find("{*}calcPr")
    return settings is not None and _is_set(settings, "fullCalcOnLoad")


def _add_layout(sheet: Sheet, markup: IO[bytes], stale: bool) -> None:
    """Add what openpyxl leaves out when it streams a sheet: hidden and merged cells, and bare formulas."""
    from openpyxl.utils.cell import coordinate_to_tuple, get_column_letter, range_boundaries

    row = 0
    for _, element in ElementTree.iterparse(markup):
        tag = element.tag.rpartition("}")[2]
        if tag == "col" and _is_set(element, "hidden"):
            sheet.hidden_columns.append(range(int(element.attrib["min"]), int(element.attrib["max"]) + 1))
        elif tag == "mergeCell":  # its value is stored at the top, and belongs to each row that it spans
            column, top, _, bottom = range_boundaries(element.attrib["ref"])
            spanned = [cells for _, cells in sheet.rows[top - 1 : bottom]]
            for cells in spanned[1:]:
                if any(cells):
                    _put(cells, column, "".join(spanned[0][column - 1 : column]))
        elif tag == "row":
            row, column = int(float(element.get("r", row + 1))), 0
            if _is_set(element, "hidden"):
                sheet.hidden_rows.add(row)
            for cell in element:
                column = coordinate_to_tuple(cell.get("r"))[1] if cell.get("r") else column + 1
                if cell.find("{*}f") is not None and _lacks_value(cell, stale):
                    address = f"{get_column_letter(column)}{row} of the sheet {sheet.name}"
                    _put(sheet.rows[row - 1][1], column, UNSAVED + address)
            element.clear()


def _lacks_value(cell: ElementTree.Element, stale: bool) -> bool:
    value = cell.findtext("{*}v")
    if not value:
        return value is None or cell.get("t") != "str"  # a formula may well give ""
    return stale and value == "0"


def _put(cells: list[str], column: int, text: str) -> None:
    cells += [""] * (column - len(cells))
    cells[column - 1] = text


def _is_set(element: ElementTree.Element, flag: str) -> bool:
    return element.get(flag) in ("1", "true")
