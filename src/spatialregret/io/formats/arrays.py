"""Named arrays in ``.npz`` and ``.mat`` files. Nothing is ever unpickled."""

import logging
from collections.abc import Container, Iterable, Mapping
from difflib import get_close_matches
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret._files import PathLike, atomic_file
from spatialregret.errors import InputError
from spatialregret.io.formats.files import existing_file, unpacked_size
from spatialregret.io.formats.matlab import UNREAD, read_mat

_log = logging.getLogger(__name__)

SUFFIXES = (".npz", ".mat")
_PICKLED = object()  # stands for a variable that was left unread
_SYNONYMS = {"ts": "dt", "adjacencymatrix": "adjacency", "responsedata": "response"}


def read_arrays(path: PathLike) -> dict[str, Any]:
    """Every variable in the file."""
    path = existing_file(path)
    reader = read_mat if _suffix(path) == ".mat" else _read_npz
    try:
        return reader(path)
    except (InputError, PermissionError):
        raise
    except Exception as error:  # a damaged file can fail anywhere in its decoder
        raise InputError(
            f"{path} is damaged or not a {path.suffix} file ({error}). Save it again."
        ) from error


def write_arrays(path: PathLike, arrays: Mapping[str, Any]) -> None:
    """Write variables atomically, in the format that the suffix names."""
    matlab = _suffix(Path(path)) == ".mat"
    with atomic_file(path) as file:
        if matlab:
            from scipy.io import savemat

            savemat(file, {name: _for_matlab(value) for name, value in arrays.items()}, do_compression=True)
        else:
            np.savez_compressed(file, **arrays)


def pick(
    arrays: Mapping[str, Any],
    required: Iterable[str],
    optional: Iterable[str],
    path: Path,
    inert: Container[str] = (),
) -> dict[str, Any]:
    """The variables with these names, forgiving case and underscores: ``d_12`` is ``D12``.

    A warning names all others, but for those in ``inert``.
    """
    required = list(required)
    names = {_plain(name): name for name in (*required, *optional)}
    picked: dict[str, Any] = {}
    sources: dict[str, str] = {}
    for source, value in arrays.items():
        name = names.get(_plain(source))
        if name is None or (name in arrays and source != name):
            continue
        if value is _PICKLED:
            raise InputError(
                f"{path}: {source} is a pickled Python object, and those are never loaded. "
                "Save it as a plain array (for a sparse matrix, .toarray())."
            )
        if value is UNREAD or isinstance(value, dict):
            raise InputError(f"{path}: {source} is a MATLAB object or struct. Save it as a plain matrix.")
        if name in picked:
            raise InputError(f"{path} holds both {sources[name]} and {source}. Keep one, named {name}.")
        picked[name], sources[name] = value, source
    if missing := [name for name in required if name not in picked]:
        raise InputError(
            f"{path} lacks {', '.join(missing)}. It must hold {', '.join(required)}, "
            f"and it holds {', '.join(list(arrays)[:20]) or 'nothing'}."
        )
    if unused := [name for name in arrays if name not in sources.values() and name not in inert]:
        lacking = {plain: name for plain, name in names.items() if name not in picked}
        meant = {name: get_close_matches(_plain(name), lacking, 1) for name in unused}
        described = (
            f"{name} (is it {lacking[close[0]]}?)" if close else name for name, close in meant.items()
        )
        _log.warning("%s: ignoring %s.", path, ", ".join(described))
    return picked


def pick_model(
    variables: Mapping[str, Any],
    holder: Mapping[str, Any],
    required: Iterable[str],
    optional: Iterable[str],
    beside: Iterable[str],
    path: Path,
) -> dict[str, Any]:
    """`pick` from the struct that holds a model. Those named in ``beside`` may also stand outside it.

    MATLAB users write ``[]`` for what they leave out, so an optional variable that is empty is missing.
    """

    def given(arrays: dict[str, Any]) -> dict[str, Any]:
        return {name: value for name, value in arrays.items() if name in required or 0 not in np.shape(value)}

    required = list(required)
    inside = given(pick(holder, required, optional, path))
    if holder is variables:
        return inside
    loose = {name: value for name, value in variables.items() if value is not holder}
    return given(pick(loose, (), [name for name in beside if name not in inside], path)) | inside


def holder_of(variables: Mapping[str, Any], names: Iterable[str], path: Path) -> Mapping[str, Any] | None:
    """The variables themselves if they include ``names``, or else the one struct among them that does."""
    wanted = set(map(_plain, names))
    if wanted <= set(map(_plain, variables)):
        return variables
    structs = [
        key
        for key, value in variables.items()
        if isinstance(value, dict) and wanted <= set(map(_plain, value))
    ]
    if len(structs) > 1:
        raise InputError(
            f"{path} holds several models: {', '.join(structs)}. Save the one you want on its own."
        )
    return variables[structs[0]] if structs else None


def stated_step(arrays: Mapping[str, Any]) -> float | None:
    """The sampling time among a model's variables. MATLAB's -1 is discrete time with none specified."""
    dt = scalar(arrays["dt"], "dt") if "dt" in arrays else -1
    return None if dt == -1 else dt


def scalar(value: Any, name: str) -> float:
    """The one number in an array."""
    array = np.asarray(value)
    if array.size != 1 or array.dtype.kind not in "biuf":
        raise InputError(f"{name} must be a single number.")
    return float(array.item())


def _plain(name: str) -> str:
    plain = name.lower().replace("_", "")
    return _SYNONYMS.get(plain, plain)


def _suffix(path: Path) -> str:
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} has no known file type. End its name in .npz or .mat.")
    return path.suffix.lower()


def _read_npz(path: Path) -> dict[str, Any]:
    unpacked_size(path)
    arrays = {}
    with np.load(path, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                arrays[name] = archive[name]
            except ValueError as error:
                if "pickle" not in str(error):
                    raise
                arrays[name] = _PICKLED
    return arrays


def _for_matlab(value: Any) -> Any:
    """MATLAB computes in doubles, and keeps strings of unequal length in a cell array."""
    array = value if sparse.issparse(value) else np.asarray(value)
    return array.astype(object) if array.dtype.kind == "U" else array.astype(float)
