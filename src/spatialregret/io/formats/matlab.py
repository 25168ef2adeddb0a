"""The variables of a MAT file, from version 4 to 7.3, or of Octave's text format.

They are matrices, text, cells of text, and structs as dicts.
"""

import struct
import warnings
import zlib
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret.errors import InputError
from spatialregret.io.formats.files import MOST_ARRAY_BYTES, require_size
from spatialregret.io.formats.octave import is_octave_text, read_octave_text

_HEADER, _COMPRESSED = 128, 15
_CHUNK = 2**16
_DEPTH = 3  # of structs within structs
_NUMERIC = {
    "double",
    "single",
    "logical",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
UNREAD = object()  # stands for a MATLAB object, such as ss or digraph


def read_mat(path: Path) -> dict[str, Any]:
    """Every variable by name."""
    with path.open("rb") as file:
        start = file.read(520)
    if is_octave_text(start):
        return read_octave_text(path, UNREAD)
    if start.startswith((b"Octave-1-", b"\x1f\x8b")):
        raise _octave_only(path, "binary or zipped")
    if b"\x89HDF" in (start[:4], start[512:516]):
        return _read_hdf5(path)
    from scipy.io import loadmat

    _check_unpacked_size(path, start)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which we do not read
        variables = loadmat(path)
    return {name: _plain(value, _DEPTH) for name, value in variables.items() if not name.startswith("__")}


def _octave_only(path: Path, form: str) -> InputError:
    return InputError(f"{path} is in Octave's own {form} format. Save it with save -v7, or with no option.")


def _plain(value: Any, depth: int) -> Any:
    if sparse.issparse(value):
        return _checked_sparse(value)
    if type(value) is not np.ndarray:
        return UNREAD
    if value.dtype.names is None:
        return value
    if value.size != 1 or not depth:
        return UNREAD
    return {name: _plain(value[name].item(), depth - 1) for name in value.dtype.names}


def _checked_sparse(matrix: Any) -> Any:
    matrix = sparse.csc_array(matrix)
    matrix.check_format(full_check=True)  # bad indices would otherwise write out of bounds
    return matrix


def _check_unpacked_size(path: Path, header: bytes) -> None:
    """Add up the sizes that the variables declare, and check that no compressed one holds more."""
    order, total = {b"IM": "<", b"MI": ">"}.get(header[126:_HEADER]), 0
    require_size(path, path.stat().st_size)
    with path.open("rb") as file:
        file.seek(_HEADER)
        while order and len(tag := file.read(8)) == 8:
            kind, size = struct.unpack(f"{order}II", tag)
            end = file.tell() + size
            if kind == _COMPRESSED:
                inflater = zlib.decompressobj()
                first = inflater.decompress(file.read(min(_CHUNK, size)))
                size, found = struct.unpack(f"{order}II", first[:8])[1] + 8, len(first)
                require_size(path, total + size, "would unpack to")
                while (
                    file.tell() < end
                    and found <= size
                    and (chunk := file.read(min(_CHUNK, end - file.tell())))
                ):
                    found += len(inflater.decompress(chunk))
                if found > size + 8:
                    raise ValueError("a variable is larger than it declares")
            total += size
            file.seek(end)


def _read_hdf5(path: Path) -> dict[str, Any]:
    """Version 7.3 is HDF5, with every array transposed."""
    import h5py

    total = 0

    def array(dataset: Any) -> Any:
        nonlocal total
        if dataset.is_virtual or dataset.external:
            raise InputError(f"{path} refers to data in other files, which are never opened. Save it whole.")
        total += dataset.nbytes
        if total > MOST_ARRAY_BYTES / 100:
            require_size(path, total, "would unpack to")
        values = np.asarray(dataset[()])
        return values["real"] + 1j * values["imag"] if values.dtype.names == ("real", "imag") else values

    def members(group: Any) -> dict[str, Any]:
        own = (name for name in group if isinstance(group.get(name, getlink=True), h5py.HardLink))
        return {name: group[name] for name in own if not name.startswith("#")}

    def read(node: Any, depth: int) -> Any:
        if "OCTAVE_NEW_FORMAT" in node.attrs:
            raise _octave_only(path, "HDF5")
        kind = node.attrs.get("MATLAB_class", "struct" if isinstance(node, h5py.Group) else "double")
        kind = kind.decode() if isinstance(kind, bytes) else kind
        if "MATLAB_sparse" in node.attrs:
            parts = {name: array(part).ravel() for name, part in members(node).items()}
            stored = (
                parts.get("data", np.zeros(0)),
                parts.get("ir", np.zeros(0)).astype(np.int64),
                parts["jc"].astype(np.int64),
            )
            return _checked_sparse(
                sparse.csc_array(stored, (int(node.attrs["MATLAB_sparse"]), len(parts["jc"]) - 1))
            )
        if isinstance(node, h5py.Group):
            return (
                {name: read(part, depth - 1) for name, part in members(node).items()}
                if depth and kind == "struct"
                else UNREAD
            )
        if node.attrs.get("MATLAB_empty", 0):
            return np.zeros((0, 0))
        if kind == "char":
            return np.array(
                [
                    row.astype("<u2").tobytes().decode("utf-16-le", "replace")
                    for row in np.atleast_2d(array(node).T)
                ]
            )
        if kind == "cell" and depth:
            cells = np.empty(node.size, object)
            for index, reference in enumerate(array(node).ravel()):
                cells[index] = read(node.file[reference], 0)
            return cells
        return array(node).T if kind in _NUMERIC else UNREAD

    with h5py.File(path, "r") as file:
        return read(file, _DEPTH + 1)
