"""The tables that a MATPOWER case file returns.

A case file is a MATLAB program. Its literal tables are read, and of its code only the conversion from ohms
that MATPOWER's distribution cases end in. Other code that could change the network is refused.
(``matpowercaseframes`` skips such code silently, and ends a table at a bracket inside a comment.)
"""

import math
import re
from dataclasses import dataclass, field

from spatialregret.errors import InputError
from spatialregret.io.formats.matlab_flow import Step, main_function

WIDTHS = {"bus": 2, "branch": 11}  # the columns up to the last that is needed
_BASE_KV = 9
_READ = (*WIDTHS, "baseMVA")

_TABLE = re.compile(r"(\w+\.)?(?:bus|branch)")
_LITERAL = re.compile(r"\[[^\[\]]*\]")
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", re.ASCII)
# A range, or an operator beside a blank: the blanks of such a row do not separate its columns.
_SHIFTS_COLUMNS = re.compile(r":|[-+*/\\^(] | [*/\\^)]| \.[*/\\^]")
_LOAD_NAMES = ("PD", "QD", "GS", "BS", "VM", "VA", "VMAX", "VMIN")
_LOAD_COLUMNS = re.compile(rf"bus\(:,\[?(?:(?:{'|'.join(_LOAD_NAMES)}),?)+\]?\)")
_COLUMN_NAMES = {*_LOAD_NAMES, "BASE_KV", "BR_R", "BR_X"}
_DEFINES_COLUMNS = re.compile(r"\]\s*=\s*idx_\w+(\(\))?$")
_VOLTAGE_BASE, _POWER_BASE = "Vbase={0}bus(1,BASE_KV)*1e3", "Sbase={0}baseMVA*1e6"
_FROM_OHMS = "{0}branch(:,[BR_RBR_X])={0}branch(:,[BR_RBR_X])/(Vbase^2/Sbase)"
# A function leaves its caller's variables alone, but for these. A bare name may be a script, which does not.
_EVALUATES = re.compile(r"(?<![\w.])(eval|evalc|evalin|assignin)\b")
_SETS_VARIABLES = {"load", "run", "source", "clear", "clearvars", "feval", "builtin", "global"}
_INERT_COMMANDS = {
    "define_constants", "clc", "close", "format", "more", "warning", "disp", "echo", "tic", "toc", "pkg",
    "addpath", "save",
}  # fmt: skip


@dataclass(frozen=True)
class Row:
    """A row of a table, and where to find it."""

    place: str
    cells: list[str]

    def number(self, column: int, name: str) -> float:
        """The finite number in a column."""
        cell = self.cells[column] if column < len(self.cells) else ""
        if not math.isfinite(value := _number(cell)):
            raise InputError(f"{self.place}: the {name} is {cell!r}. Write it as a plain, finite number.")
        return value

    def bus(self, column: int) -> int:
        """The bus number in a column."""
        value = self.number(column, "bus number")
        if not value.is_integer():
            raise InputError(f"{self.place}: the bus number is {value:g}. Use whole numbers.")
        return int(value)

    def has(self, column: int) -> bool:
        """Whether a column is there, and holds anything but zero."""
        return column < len(self.cells) and _number(self.cells[column]) != 0


@dataclass
class Case:
    """A case as its file leaves it. ``per_unit`` multiplies each reactance.

    ``other_fields`` has the line of each field that is not read, and ``strays`` that of each table which is
    no part of the output.
    """

    tables: dict[str, list[Row]] = field(default_factory=dict)
    base_mva: float | None = None
    per_unit: float = 1.0
    other_fields: dict[str, int] = field(default_factory=dict)
    strays: dict[str, int] = field(default_factory=dict)


def parse_case(source: str) -> Case:
    """Follow the file's statements in order."""
    outputs, steps = main_function(source)
    reader = _Reader(_prefix(outputs, steps))
    for step in steps:
        reader.take(step)
    if missing := [name for name in WIDTHS if name not in reader.case.tables]:
        raise InputError(f"there is no table {reader.prefix}{missing[0]} = [...]. Give a MATPOWER case file.")
    return reader.case


def _prefix(outputs: list[str], steps: list[Step]) -> str:
    """What stands before the tables' names: ``mpc.``, say, or nothing in a case of version 1."""
    found = {match[1] or "" for step in steps for name in step.targets if (match := _TABLE.fullmatch(name))}
    if "branch" in outputs:
        return ""
    own = f"{outputs[0] if outputs else 'mpc'}."
    if own in found or not found or (outputs and found != {""}):
        return own
    if len(found) > 1:
        names = ", ".join(f"{prefix}branch" for prefix in sorted(found))
        raise InputError(f"this script may hold several cases ({names}). Name the one you want mpc.")
    return found.pop()


class _Reader:
    """The case so far, and the variables that its conversion from ohms depends on."""

    def __init__(self, prefix: str) -> None:
        self.prefix, self.case = prefix, Case()
        self._variables: dict[str, float] = {}  # NaN where the value is not known
        self._own_columns = False  # whether the file gave a column's name a meaning of its own

    def take(self, step: Step) -> None:
        """Apply a statement, pass over one that cannot change the network, or refuse it."""
        text = step.statement.text
        if _EVALUATES.search(text) or (not step.targets and not self._is_inert(text)):
            raise _refusal(step)
        if step.certain and not self._own_columns and self._converts_ohms(step):
            return
        for target in step.targets:
            variable = re.split(r"\W", target)[0]
            if variable == self.prefix[:-1] or (not self.prefix and variable in _READ):
                self._assign_to_case(step, target)
                continue
            if _TABLE.fullmatch(target):
                self.case.strays.setdefault(target, step.statement.line)
            self._own_columns |= variable in _COLUMN_NAMES and not _DEFINES_COLUMNS.search(text)
            self._variables[variable] = self._scalar(step) if target == variable else math.nan

    def _is_inert(self, text: str) -> bool:
        """Whether a statement that assigns nothing leaves the case alone."""
        if not (call := re.match(r"([A-Za-z_]\w*)\s*([(.])?", text)):
            return True
        if call[1] in (*self._variables, self.prefix[:-1], *_INERT_COMMANDS):
            return True
        if call[1] in _SETS_VARIABLES:
            return not self.case.tables and self.case.base_mva is None
        return bool(call[2])

    def _assign_to_case(self, step: Step, target: str) -> None:
        case, part = self.case, target.removeprefix(self.prefix)
        name = re.split(r"\W", part)[0] if target.startswith(self.prefix) else ""
        if not name:  # the whole struct, or a field whose name is computed
            if case.tables or case.base_mva is not None:
                raise _refusal(step)
        elif name not in _READ:
            if step.value is None or step.value.strip("[]{} \n\t"):
                case.other_fields.setdefault(name, step.statement.line)
        elif part == "baseMVA" and step.certain:
            case.base_mva = self._scalar(step)
            if not 0 < case.base_mva < math.inf:
                raise InputError(
                    f"line {step.statement.line}: baseMVA is {step.value!r}. Write a plain, positive number."
                )
        elif part in WIDTHS and step.certain and _LITERAL.fullmatch(step.value or ""):
            case.tables[part] = _table(step, part)
            case.per_unit = 1.0 if part == "branch" else case.per_unit
        elif self._own_columns or not _LOAD_COLUMNS.fullmatch(part):
            raise _refusal(step)

    def _converts_ohms(self, step: Step) -> bool:
        """Apply one of the three statements of MATPOWER's conversion, if this is one."""
        if step.value is None or step.value.startswith(("[", "{")):
            return False
        case, compact = self.case, "".join(step.statement.text.split())
        if compact == _VOLTAGE_BASE.format(self.prefix) and case.tables.get("bus"):
            self._variables["Vbase"] = 1e3 * case.tables["bus"][0].number(_BASE_KV, "base voltage")
        elif compact == _POWER_BASE.format(self.prefix) and case.base_mva:
            self._variables["Sbase"] = 1e6 * case.base_mva
        elif compact == _FROM_OHMS.format(self.prefix):
            volts, power = (self._variables.get(name, math.nan) for name in ("Vbase", "Sbase"))
            if volts <= 0:
                raise InputError(
                    f"line {step.statement.line}: ohms cannot be converted, as the first baseKV is 0."
                )
            if not 0 < (factor := power / volts / volts) < math.inf:
                raise _refusal(step)
            case.per_unit *= factor
        else:
            return False
        return True

    def _scalar(self, step: Step) -> float:
        """The value assigned, if it is a product or quotient of numbers and known variables; else NaN."""
        if not step.certain or step.value is None:
            return math.nan
        result, parts = 1.0, re.split(r"\s*([*/])\s*", f"*{step.value}")
        for operator, operand in zip(parts[1::2], parts[2::2], strict=True):
            value = self._variables.get(operand, _number(operand))
            result = result * value if operator == "*" else result / (value or math.nan)
        return result


def _number(text: str) -> float:
    return float(text.lower().replace("d", "e")) if _NUMBER.fullmatch(text) else math.nan


def _refusal(step: Step) -> InputError:
    return InputError(
        f"line {step.statement.line}: this code changes the network, or may, and case files are never "
        "executed. In MATLAB or Octave, savecase('plain.m', loadcase(...)) writes the result as plain tables."
    )


def _table(step: Step, name: str) -> list[Row]:
    rows = [Row(f"line {line}", cells) for line, cells in step.statement.rows()]
    for row in rows:
        if _SHIFTS_COLUMNS.search(" ".join(row.cells)):
            raise InputError(f"{row.place}: this {name} row holds an expression. Write plain numbers.")
        if len(row.cells) != len(rows[0].cells) or len(row.cells) < WIDTHS[name]:
            wanted = max(len(rows[0].cells), WIDTHS[name])
            raise InputError(
                f"{row.place}: this {name} row has {len(row.cells)} columns, but needs {wanted}."
            )
    return rows
