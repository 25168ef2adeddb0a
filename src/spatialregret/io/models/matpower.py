"""The buses and line couplings of a MATPOWER case.

A case file is a MATLAB program. Its literal tables are read, and of its code only the conversion from ohms
that MATPOWER's distribution cases end in. Other code that could change the network is refused.
(``matpowercaseframes`` skips such code silently, and ends a table at a bracket inside a comment.)
"""

import math
import re
from collections import defaultdict
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret.errors import InputError
from spatialregret.io.formats.files import read_text
from spatialregret.io.formats.matlab_text import Statement, statements
from spatialregret.io.models.network import Network
from spatialregret.model.graph import Edge

# Columns, from 0, as MATPOWER's caseformat defines them.
_BUS_NUMBER, _BUS_TYPE, _BASE_KV = 0, 1, 9
_FROM, _TO, _REACTANCE, _TAP, _IN_SERVICE = 0, 1, 3, 8, 10
_WIDTHS = {"bus": _BUS_TYPE + 1, "branch": _IN_SERVICE + 1}
_ISOLATED = 4

_ASSIGNMENT = re.compile(r"(?:\w+\.)?(bus|branch|baseMVA)\b([^=]*)=(?!=)(.*)", re.DOTALL)
_LITERAL = re.compile(r"\s*\[[^\[\]]*\]", re.DOTALL)
_LOAD_COLUMNS = re.compile(r"\(:,\[?(?:(?:PD|QD|GS|BS|VM|VA|VMAX|VMIN),?)+\]?\)")
_BASES = {"Vbase=mpc.bus(1,BASE_KV)*1e3", "Sbase=mpc.baseMVA*1e6"}
_FROM_OHMS = "mpc.branch(:,[BR_RBR_X])=mpc.branch(:,[BR_RBR_X])/(Vbase^2/Sbase)"
_OPENS_BLOCK = re.compile(r"(if|for|while|switch|try)\b")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)


@dataclass(frozen=True)
class Row:
    """A row of a table, and where to find it."""

    place: str
    cells: list[str]

    def number(self, column: int, name: str) -> float:
        """The finite number in a column."""
        cell = self.cells[column] if column < len(self.cells) else ""
        value = float(cell.lower().replace("d", "e")) if _NUMBER.fullmatch(cell) else math.nan
        if not math.isfinite(value):
            raise InputError(f"{self.place}: the {name} is {cell!r}. Write it as a plain, finite number.")
        return value

    def bus(self, column: int) -> int:
        """The bus number in a column."""
        value = self.number(column, "bus number")
        if not value.is_integer():
            raise InputError(f"{self.place}: the bus number is {value:g}. Use whole numbers.")
        return int(value)


def read_case(path: Path) -> Network:
    """The buses in service, and ``1 / (x tap)`` summed over the branches in service between each pair."""
    try:
        tables, per_unit = _read_tables(read_text(path))
        return _network(tables["bus"], tables["branch"], per_unit)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def network_from_arrays(bus: Any, branch: Any) -> Network:
    """The same from the two tables as matrices."""
    tables = []
    for name, matrix in (("bus", bus), ("branch", branch)):
        matrix = matrix.toarray() if hasattr(matrix, "toarray") else np.asarray(matrix)
        if (
            matrix.dtype.kind not in "iuf"
            or matrix.ndim != 2
            or (matrix.size and matrix.shape[1] < _WIDTHS[name])
        ):
            raise InputError(f"{name} must be a matrix of numbers with at least {_WIDTHS[name]} columns.")
        rows = matrix[:, : _WIDTHS[name]].tolist()
        tables.append(
            [Row(f"{name} row {index}", list(map(repr, row))) for index, row in enumerate(rows, start=1)]
        )
    return _network(tables[0], tables[1], 1.0)


def _network(bus: list[Row], branch: list[Row], per_unit: float) -> Network:
    """Buses and couplings from the two tables; ``per_unit`` multiplies each reactance."""
    in_service: dict[int, bool] = {}
    for row in bus:
        if (number := row.bus(_BUS_NUMBER)) in in_service:
            raise InputError(f"{row.place}: bus {number} appears twice. Give each bus its own number.")
        in_service[number] = row.number(_BUS_TYPE, "bus type") != _ISOLATED
    couplings: dict[Edge, float] = defaultdict(float)
    for row in branch:
        first, second = sorted((row.bus(_FROM), row.bus(_TO)))
        for end in (first, second):
            if end not in in_service:
                raise InputError(f"{row.place}: the branch ends at bus {end}, which the bus table lacks.")
        if row.number(_IN_SERVICE, "status") and in_service[first] and in_service[second] and first != second:
            reactance = (
                row.number(_REACTANCE, "reactance") * per_unit * (row.number(_TAP, "tap ratio") or 1.0)
            )
            if reactance == 0:
                raise InputError(
                    f"{row.place}: the branch {first} - {second} has zero reactance, so its coupling is "
                    "infinite. Give it a small reactance, or merge the two buses."
                )
            couplings[first, second] += 1 / reactance
    if not any(in_service.values()):
        raise InputError("no bus is in service. Check the bus table.")
    return Network([number for number, used in in_service.items() if used], dict(couplings))


def _read_tables(source: str) -> tuple[dict[str, list[Row]], float]:
    """The bus and branch tables, and the factor that takes reactances to per unit."""
    tables: dict[str, list[Row]] = {}
    base_mva, per_unit, bases, depth = Row("baseMVA", []), 1.0, set(), 0
    for statement in statements(source):
        compact = "".join(statement.text.split())
        depth += bool(_OPENS_BLOCK.match(statement.text)) - (
            depth > 0 and compact in ("end", "endif", "endfor")
        )
        assignment = _ASSIGNMENT.match(statement.text)
        name, index, value = assignment.groups() if assignment else ("", "", "")
        index = "".join(index.split())
        if compact == "return" and not depth:
            break
        if compact in _BASES:
            bases.add(compact)
        elif compact.startswith(("Vbase=", "Sbase=")):
            bases.clear()
        elif name == "baseMVA":
            base_mva = Row(f"line {statement.line}", [value.strip()])
        elif name and not index and not depth and _LITERAL.fullmatch(value):
            tables[name] = _table(statement, name)
        elif compact == _FROM_OHMS and bases == _BASES and tables.get("bus") and not depth:
            base_kv = tables["bus"][0].number(_BASE_KV, "base voltage")
            if base_kv <= 0:
                raise InputError(
                    f"line {statement.line}: ohms cannot be converted, as the first baseKV is 0."
                )
            per_unit *= base_mva.number(0, "baseMVA") / base_kv**2
        elif (compact.startswith(("mpc=", "[mpc")) and tables) or (name and not _only_loads(name, index)):
            raise InputError(
                f"line {statement.line}: this code changes the network, and case files are never executed. "
                "In MATLAB or Octave, savecase('plain.m', loadcase(...)) writes the result as plain tables."
            )
    if missing := [name for name in _WIDTHS if name not in tables]:
        raise InputError(f"there is no table mpc.{missing[0]} = [...]. Give a MATPOWER case file.")
    return tables, per_unit


def _only_loads(name: str, index: str) -> bool:
    return name == "bus" and bool(_LOAD_COLUMNS.fullmatch(index))


def _table(statement: Statement, name: str) -> list[Row]:
    rows = [Row(f"line {line}", cells) for line, cells in statement.rows()]
    for row in rows:
        if len(row.cells) != len(rows[0].cells) or len(row.cells) < _WIDTHS[name]:
            wanted = max(len(rows[0].cells), _WIDTHS[name])
            raise InputError(
                f"{row.place}: this {name} row has {len(row.cells)} columns, but needs {wanted}."
            )
    return rows
