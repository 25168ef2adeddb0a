"""Read a plant from any supported file, and write one as named arrays."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret._files import PathLike
from spatialregret.errors import InputError
from spatialregret.io.arrays import SUFFIXES, pick, read_arrays, scalar
from spatialregret.io.files import existing_file
from spatialregret.io.matpower import read_case
from spatialregret.model.graph import Graph
from spatialregret.model.plant import MATRIX_AXES, SIZE_NAMES, Plant
from spatialregret.model.swing import DEFAULT_DAMPING, DEFAULT_FREQUENCY, DEFAULT_INERTIA, swing

_log = logging.getLogger(__name__)

_GRID_OPTIONS = ("inertia", "damping", "frequency", "dt", "scheme", "noise")
_REQUIRED = ("A", "B1", "B2", "C1", "C2")
_OPTIONAL = ("D11", "D12", "D21", "D22", "dt", "adjacency", "nodes", *SIZE_NAMES)


def read_plant(path: PathLike, **grid: Any) -> Plant:
    """Read a MATPOWER case (``.m``) or a plant's matrices (``.npz``, ``.mat``).

    A case becomes a `swing` plant, and further keywords (``inertia``, ``damping``, ``dt``, ...) go there.
    """
    path = existing_file(path)
    if path.suffix.lower() == ".m":
        return _grid_plant(path, grid)
    if path.suffix.lower() not in SUFFIXES:
        raise InputError(f"{path} has no known file type. Give a MATPOWER case (.m) or a plant (.npz, .mat).")
    if grid:
        raise InputError(f"{path} holds finished matrices, so {', '.join(grid)} cannot be set. Leave it out.")
    arrays = pick(read_arrays(path), _REQUIRED, _OPTIONAL, path)
    try:
        return _matrix_plant(arrays)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def plant_arrays(plant: Plant) -> dict[str, Any]:
    """The variables of a plant file."""
    numbered = all(isinstance(node, int) and abs(node) < 2**53 for node in plant.nodes)
    return {
        **{name: getattr(plant, name) for name in MATRIX_AXES},
        **{name: getattr(plant, name) for name in SIZE_NAMES if getattr(plant, name) is not None},
        "dt": plant.dt,
        "adjacency": plant.graph.adjacency.astype(float),
        "nodes": np.array(plant.nodes if numbered else [str(node) for node in plant.nodes]),
    }


def _grid_plant(path: Path, options: dict[str, Any]) -> Plant:
    if unknown := options.keys() - set(_GRID_OPTIONS):
        raise InputError(
            f"{min(unknown)} is not an option for a grid. Choose from {', '.join(_GRID_OPTIONS)}."
        )
    buses, couplings = read_case(path)
    plant = swing(Graph.from_edges(couplings, buses), couplings, **options)
    defaults = {
        "inertia": f"inertia H = {DEFAULT_INERTIA:g} s",
        "damping": f"damping D = {DEFAULT_DAMPING:g} p.u.",
        "frequency": f"{DEFAULT_FREQUENCY:g} Hz",
    }
    if assumed := [text for name, text in defaults.items() if name not in options]:
        _log.info("%s carries no dynamic data. Assuming, at every bus: %s.", path.name, ", ".join(assumed))
    return plant


def _matrix_plant(arrays: dict[str, Any]) -> Plant:
    # MATLAB users write [] for what they leave out.
    arrays = {name: value for name, value in arrays.items() if name in _REQUIRED or 0 not in np.shape(value)}
    if "dt" in arrays:
        arrays["dt"] = scalar(arrays["dt"], "dt")
    if "nodes" in arrays:
        arrays["nodes"] = [_label(node) for node in np.ravel(arrays["nodes"])]
    if arrays.get("dt") == 0:
        raise InputError(
            "the plant is in continuous time (dt = 0). Sample it in a way that keeps the graph, as "
            "spatialregret.discretize does: replace A by I + dt A, B1 by dt B1 and B2 by dt B2."
        )
    return Plant(graph=arrays.pop("adjacency", None), **arrays)


def _label(node: Any) -> Any:
    """Unwrap a MATLAB cell, and the padding of a character matrix."""
    if isinstance(node, np.ndarray) and node.size == 1:
        node = node.item()
    if isinstance(node, bytes):
        node = node.decode(errors="replace")
    return node.rstrip() if isinstance(node, str) else node
