"""Signals in CSV files: a header, then a row a step and a column a channel."""

import logging
from collections.abc import Sequence

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret._files import PathLike
from spatialregret.errors import InputError
from spatialregret.io.tables import Line, Table, is_number, write_table

_log = logging.getLogger(__name__)

_TIME_NAMES = ("t", "k", "time", "step", "")


def read_signal(path: PathLike, channels: int) -> FloatArray:
    """The signal (time, channels). A first column of times is passed over."""

    def is_header(lines: Sequence[Line]) -> bool:
        """A row as wide as the next, which holds numbers. A title is narrower."""
        return (
            len(lines) == 2
            and any(map(is_number, lines[1].cells))
            and len(lines[0].cells) >= len(lines[1].cells)
        )

    table = Table(path, is_header, "a row of names, and under it a row of numbers for each step")
    rows, names = table.rows, table.names
    numbered = len(names) > 1 and names in ([str(first + k) for k in range(len(names))] for first in (0, 1))
    if all(map(is_number, names)) and not numbered:
        _log.warning("%s has no header, so its first row is the first step.", path)
        rows = [table.header, *rows]
    first = int(names[0].split("(")[0].split("[")[0].strip() in _TIME_NAMES and len(names) > 1)
    if len(names) - first != channels:
        raise InputError(
            f"{path} has {len(names) - first} columns of disturbances, but the plant has {channels}. Give "
            f"one for each."
        )
    return np.array([[table.number(line, column) for column in range(first, len(names))] for line in rows])


def write_signal(path: PathLike, name: str, signal: FloatArray) -> None:
    """Write a signal with the columns ``name1``, ``name2``, ..."""
    write_table(path, [f"{name}{channel + 1}" for channel in range(signal.shape[1])], signal.tolist())
