"""Split MATLAB source into statements and literal matrices. Nothing is executed."""

from __future__ import annotations

import re
from collections.abc import Iterator
from dataclasses import dataclass

from spatialregret.errors import InputError

_CONTINUED = "\v"  # stands for a line break after "...": blank to the grammar, but still a line to count
_BLOCK_COMMENT = re.compile(r"^[ \t]*[%#]([{}])[ \t]*$", re.MULTILINE)
# A quote right after a name or a bracket is a transpose, not a string.
_NOT_CODE = re.compile(r"""[%#].*|\.\.\..*\n?|"(?:[^"\n]|"")*"|'(?<![\w\])}.']')(?:[^'\n]|'')*'""")
_BRACKET_OR_END = re.compile(r"[\[\](){};,\n]")
_BRACKET = re.compile(r"[\[\](){}]")


@dataclass(frozen=True)
class Statement:
    """One statement, without comments and with its strings emptied, and the line it starts on."""

    line: int
    text: str

    def part(self, start: int, end: int) -> Statement:
        """The statement between two positions of this one's text."""
        text = self.text[start:end]
        return Statement(self.line + _lines(self.text[: end - len(text.lstrip())]), text.strip())

    def rows(self) -> Iterator[tuple[int, list[str]]]:
        """The line and the cells of each row of the ``[...]`` in this statement."""
        start = self.text.index("[")
        line = self.line + _lines(self.text[:start])
        for text in self.text[start + 1 : self.text.rindex("]")].split("\n"):
            for row in text.split(";"):
                if cells := row.replace(",", " ").split():
                    yield line, cells
                line += row.count(_CONTINUED)
            line += 1


def statements(source: str) -> Iterator[Statement]:
    """The statements of a script or function, in order."""
    code = _NOT_CODE.sub(_blank, _without_block_comments(source.replace(_CONTINUED, " "))) + "\n"
    line, start, position, depth = 1, 0, 0, 0
    while mark := (_BRACKET if depth else _BRACKET_OR_END).search(code, position):
        position = mark.end()
        depth += (mark[0] in "[({") - (mark[0] in "])}")
        if depth < 0:
            raise InputError(f"line {line + _lines(code[start:position])}: this {mark[0]} closes nothing.")
        if mark[0] in ";,\n":
            if text := code[start : mark.start()].strip():
                yield Statement(line, text)
            line, start = line + _lines(code[start:position]), position
    if depth:
        raise InputError(f"line {line}: a bracket opens here and never closes. The file may be cut short.")


def _lines(text: str) -> int:
    return text.count("\n") + text.count(_CONTINUED)


def _blank(match: re.Match[str]) -> str:
    first = match[0][0]
    return "" if first in "%#" else _CONTINUED if first == "." else "''"


def _without_block_comments(source: str) -> str:
    kept, depth, position = [], 0, 0
    for mark in _BLOCK_COMMENT.finditer(source):
        piece, position = source[position : mark.end()], mark.end()
        kept.append("\n" * piece.count("\n") if depth else piece)
        depth = depth + 1 if mark[1] == "{" else max(depth - 1, 0)
    return "".join(kept) + ("" if depth else source[position:])
