"""The variables of a file in Octave's text format, in the forms that `read_mat` gives.

Each variable is a ``# name:`` line, a ``# type:`` line, more such lines for its size, and then its values.
"""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret.errors import InputError
from spatialregret.io.formats.files import read_text, require_size

_KEYWORD = re.compile(r"\s*[#%]\s*(\w+):\s*(.*?)\s*")
_START = re.compile(rb"[^ -~]*\s*[#%] ?(Created by Octave|name:)")
_NUMERIC = re.compile(r"(float |u?int\d+ )?(complex )?(scalar|matrix|diagonal matrix)|bool( matrix)?")


def is_octave_text(start: bytes) -> bool:
    """Whether a file that starts with these bytes is in this format."""
    return bool(_START.match(start.replace(b"\0", b"")))


def read_octave_text(path: Path, unread: object) -> dict[str, Any]:
    """Every variable by name. ``unread`` stands for objects, functions and arrays of structs."""
    reader, variables = _Reader(path, unread), {}
    try:
        while reader.finds_variable():
            name, value = reader.variable()
            variables[name] = value
    except InputError:
        raise
    except (ValueError, LookupError, ArithmeticError, RecursionError) as error:
        problem = f"it has no line # {error.args[0]}:" if isinstance(error, KeyError) else error
        raise InputError(
            f"{path}, line {reader.start}: this variable is damaged or cut short ({problem}). Save it again."
        ) from None
    return variables


class _Reader:
    """A position in the file's lines. ``start`` is the line of the variable that is being read."""

    def __init__(self, path: Path, unread: object) -> None:
        self._path, self._unread = path, unread
        self._lines, self._at, self.start = read_text(path).replace("\x1a", "").split("\n"), 0, 1

    def finds_variable(self) -> bool:
        """Move to the next variable, if there is one."""
        if self._body()[1]:
            raise ValueError("more values follow than it declares")
        return self._at < len(self._lines)

    def variable(self) -> tuple[str, Any]:
        """The name and the value of the variable that starts here."""
        self.start = self._at + 1
        name, kind = self._expect("name"), self._expect("type").removeprefix("global ")
        if kind.endswith("string"):
            return name, self._strings()
        header, words = self._body()
        shape = []
        if "ndims" in header:
            dimensions = int(header["ndims"])
            shape, words = list(map(int, words[:dimensions])), words[dimensions:]
        elif "rows" in header:
            shape = [int(header["rows"]), int(header["columns"])]
        require_size(self._path, 8.0 * sum(shape), "would unpack to")
        if kind == "cell":
            cells = [self.variable()[1] for _ in range(math.prod(shape))]
            return name, np.fromiter(cells, object, len(cells)).reshape(shape, order="F")
        if kind.startswith(("sparse ", "permutation ")) or kind.endswith("range") or _NUMERIC.fullmatch(kind):
            return name, self._array(kind, header, shape, _numbers(words))
        # Structs, objects and the variables that a function captured all count their members in this way.
        members = dict(self.variable() for _ in range(int(header.get("length", 0))))
        if kind == "struct" and math.prod(shape) == 1:  # before Octave 3.4, each field was in a cell
            return name, {key: cell.flat[0] for key, cell in members.items()}
        return name, members if kind == "scalar struct" else self._unread

    def _array(self, kind: str, header: dict[str, str], shape: list[int], values: Any) -> Any:
        if kind.endswith("range"):
            base, limit, increment = values
            count = max(math.floor(float(limit - base) / float(increment) * (1 + 1e-15)) + 1, 0)
            require_size(self._path, 8.0 * count, "would unpack to")
            return base + increment * np.arange(count)[None]
        if kind.startswith("sparse"):
            rows, columns, entries = values.reshape(int(header["nnz"]), 3).T
            return sparse.csc_array(
                (entries, (rows.real.astype(int) - 1, columns.real.astype(int) - 1)), shape
            )
        if kind.startswith("permutation"):
            order = values.reshape(int(header["size"])).astype(int) - 1
            matrix = sparse.eye_array(len(order), format="csc")[:, order]
            return matrix if header["orient"] == "c" else matrix.T
        if "diagonal" in kind:
            return sparse.diags_array(values.reshape(min(shape)), shape=shape, format="csc")
        return values.reshape(shape or (1, 1), order="F" if "ndims" in header else "C")

    def _strings(self) -> Any:
        """The rows of a character matrix. A length counts bytes, and may span lines."""
        if self._keyword()[0] != "elements":
            self._body()
            return self._unread
        rows = []
        for _ in range(int(self._expect("elements"))):
            length, text = int(self._expect("length")), self._lines[self._at]
            self._at += 1
            while len(text.encode()) < length:
                text += "\n" + self._lines[self._at]
                self._at += 1
            rows.append(text)
        return np.array(rows, str)

    def _body(self) -> tuple[dict[str, str], list[str]]:
        """The keywords and the other words up to the next variable."""
        header, words = {}, []
        while self._at < len(self._lines) and (found := self._keyword())[0] != "name":
            if found[0]:
                header[found[0]] = found[1]
            elif not self._lines[self._at].lstrip().startswith(("#", "%")):
                words += self._lines[self._at].split()
            self._at += 1
        return header, words

    def _keyword(self) -> tuple[str, str]:
        match = _KEYWORD.fullmatch(self._lines[self._at])
        return (match[1], match[2]) if match else ("", "")

    def _expect(self, keyword: str) -> str:
        while self._at < len(self._lines) and not self._lines[self._at].strip():
            self._at += 1
        if self._at == len(self._lines) or (found := self._keyword())[0] != keyword:
            raise KeyError(keyword)
        self._at += 1
        return found[1]


def _numbers(words: list[str]) -> Any:
    """Octave writes a complex number as ``(1,2)``, and a missing one as ``NA``."""

    def number(word: str) -> float | complex:
        if word.startswith("("):
            real, imaginary = word.strip("()").split(",")
            return complex(number(real), number(imaginary))
        return math.nan if word == "NA" else float(word)

    return np.array(list(map(number, words)))
