"""What the main function of a MATLAB or Octave file assigns and calls, and whether it surely does so."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from spatialregret.io.formats.matlab_text import Statement, statements

_OPENS = ("if", "for", "parfor", "while", "switch", "try", "do", "unwind_protect", "spmd", "function")
_CLOSES = ("end", "until", "end_try_catch", "end_unwind_protect", *(f"end{word}" for word in _OPENS))
_WITH_CONDITION = ("if", "elseif", "while", "until", "switch", "case", "catch")
_OTHERS = ("else", "otherwise", "unwind_protect_cleanup", "return", "break", "continue")
_KEYWORD = re.compile(rf"(?<![\w.])({'|'.join((*_OPENS, *_CLOSES, *_WITH_CONDITION, *_OTHERS))})\b")
_BRACKET = re.compile(r"[\[\](){}]")
_EQUALS = r"(?:\.?[-+*/\\^|&])?(?<![=<>~!])=(?!=)"
# In a statement whose brackets were emptied: a variable with its fields and indices, or a list of outputs.
_TARGET = r"\[\s*\]|(?<![\w.])[A-Za-z_]\w*(?:\s*(?:\.\s*\w+|\.?\(\s*\)|\{\s*\}))*"
_ASSIGNMENT = re.compile(rf"(?P<target>{_TARGET})\s*(?P<operator>{_EQUALS}|\+\+|--)")
_NESTED_ASSIGNMENT = re.compile(rf"{_EQUALS}|\+\+|^\s*--")
_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*(?:\.\w+)?")
# After a condition, a name that follows a value and no operator starts a statement of its own.
_AFTER_CONDITION = re.compile(r"(?<=[\w)\]}'])\s+(?=[A-Za-z_])|(?<=[)\]}])(?=[A-Za-z_])")


@dataclass(frozen=True)
class Step:
    """A statement, and what it may do.

    ``targets`` are what it assigns to, without blanks, as in ``mpc.bus(:,PD)``. ``value`` is the right side,
    if it is one plain assignment. ``certain`` is false in a branch or loop, and after a return in one.
    """

    statement: Statement
    targets: tuple[str, ...]
    value: str | None
    certain: bool


def main_function(source: str) -> tuple[list[str], list[Step]]:
    """The names of the outputs, of which a script has none, and the steps up to the end or a return."""
    pieces = [piece for statement in statements(source) for piece in _split_at_keywords(statement)]
    outputs: list[str] = []
    if pieces and pieces[0][0] == "function":
        declared, equals, _ = pieces.pop(0)[1].text.split("(")[0].partition("=")
        outputs = re.findall(r"\w+", declared) if equals else []
    # Only where every function has its own `end` can one be nested in another, and share its variables.
    nested = sum((word in _CLOSES) - (word in _OPENS) for word, _ in pieces) >= 0
    steps, depth, returned = [], 0, False
    for keyword, statement in pieces:
        if not depth and (keyword in ("return", *_CLOSES) or (keyword == "function" and not nested)):
            break
        depth += (keyword in _OPENS) - (keyword in _CLOSES)
        returned |= keyword == "return"
        if keyword != "function" and statement.text:
            step = _step(statement, certain=not (depth or returned))
            if step.targets or keyword not in _WITH_CONDITION:
                steps.append(step)
    return outputs, steps


def _split_at_keywords(statement: Statement) -> Iterator[tuple[str, Statement]]:
    """Each keyword with its condition, and each plain statement. ``if a b = 1`` needs no comma between."""
    outline = _outline(statement.text)
    marks = list(_KEYWORD.finditer(outline))
    starts = [mark.start() for mark in marks] + [len(outline)]
    if starts[0]:
        yield "", statement.part(0, starts[0])
    for mark, end in zip(marks, starts[1:], strict=True):
        body = mark.end()
        if mark[1] == "function":
            body = end
        elif mark[1] in (*_WITH_CONDITION, "for", "parfor"):
            gap = _AFTER_CONDITION.search(outline, body + 1, end)
            body = gap.end() if gap else end
        yield mark[1], statement.part(mark.end(), body)
        if outline[body:end].strip():
            yield "", statement.part(body, end)


def _step(statement: Statement, certain: bool) -> Step:
    text, targets = statement.text, list[str]()
    found = list(_ASSIGNMENT.finditer(outline := _outline(text)))
    for match in found:
        target = text[match.start() : match.end("target")]
        targets += _NAME.findall(target) if target[0] == "[" else ["".join(target.split())]
    if len(_NESTED_ASSIGNMENT.findall(text)) > len(found):  # Octave also assigns inside an expression
        return Step(statement, (*targets, *_NAME.findall(text)), None, certain)
    plain = len(found) == 1 and found[0]["operator"] == "=" and not found[0].start() and outline[0] != "["
    return Step(statement, tuple(targets), text[found[0].end() :].strip() if plain else None, certain)


def _outline(text: str) -> str:
    """The text, of the same length, with blanks for all that stands inside brackets."""
    parts, position, depth = [], 0, 0
    for mark in _BRACKET.finditer(text):
        if mark[0] in "[({":
            if not depth:
                parts.append(text[position : mark.end()])
                position = mark.end()
            depth += 1
        elif not (depth := depth - 1):
            parts.append(" " * (mark.start() - position))
            position = mark.start()
    return "".join(parts) + text[position:]
