"""Signals in CSV files: a header, then a row a step and a column a channel."""

import logging
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret._files import PathLike
from spatialregret.errors import InputError
from spatialregret.io.formats.tables import Line, Table, is_number, write_table
from spatialregret.model.plant import Plant

_log = logging.getLogger(__name__)

_TIME_NAMES = ("t", "k", "time", "step", "")


def read_signal(path: PathLike, plant: Plant) -> FloatArray:
    """The signal (time, channels). A first column of times is passed over.

    Columns count by position, unless their names are the channels' own, or ``w1``, ``w2``, ...
    """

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
    if len(names) - first != (channels := plant.count("w")):
        raise InputError(
            f"{path} has {len(names) - first} columns of disturbances, but the plant has {channels}. Give "
            f"one for each."
        )
    columns = list(range(first, len(names)))
    for known in ([name.casefold() for name in plant.signal_names("w")], _numbered("w", channels)):
        if sorted(known) == sorted(names[first:]) and len(set(known)) == channels:
            columns = [names.index(name) for name in known]
    return np.array([[table.number(line, column) for column in columns] for line in rows])


def write_output(path: PathLike, plant: Plant, z: FloatArray) -> None:
    """Write z. An output that reads a single state or input is named after it, as in ``z4 (x_2_1)``."""
    reads = sparse.hstack([plant.sparse[name] for name in ("C1", "D12", "D11")], format="csr")
    sources = [name for signal in "xuw" for name in plant.signal_names(signal)]
    names = [
        f"{name} ({sources[read[0]]})" if len(read) == 1 else name
        for name, read in zip(
            _numbered("z", z.shape[1]), np.split(reads.indices, reads.indptr[1:-1]), strict=True
        )
    ]
    write_table(path, names, z.tolist())


def _numbered(name: str, count: int) -> list[str]:
    return [f"{name}{channel + 1}" for channel in range(count)]
