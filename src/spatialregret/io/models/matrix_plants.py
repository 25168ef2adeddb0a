"""Plants as named matrices."""

import logging
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret.errors import InputError
from spatialregret.io.formats.arrays import holder_of, pick_model, stated_step
from spatialregret.model.plant import MATRIX_AXES, SIZE_NAMES, Plant
from spatialregret.model.sampling import sample_by_node

_log = logging.getLogger(__name__)

_REQUIRED = ("A", "B1", "B2", "C1", "C2")
_STRUCTURE = ("dt", "adjacency", "nodes", *SIZE_NAMES)
_PAPERS_FIELDS = {
    "n_w",
    "n_z",
    "m",
    "p",
}  # mark the struct `sys` of the paper's code, which has an input a node
_DENSE_STATES = 2000  # larger plants are exported sparse, where the format allows


def plant_from_variables(variables: Mapping[str, Any], path: Path, options: Mapping[str, Any]) -> Plant:
    """The plant in a file's loose variables, or in its one struct with the structure beside it."""
    holder = holder_of(variables, _REQUIRED[:3], path) or variables
    arrays = pick_model(variables, holder, _REQUIRED, (*MATRIX_AXES, *_STRUCTURE), _STRUCTURE, path)
    if holder.keys() >= _PAPERS_FIELDS and not arrays.keys() - {"dt"} & set(_STRUCTURE):
        _log.info("%s has no graph, so each input is taken as one node, as in the paper's code.", path.name)
        arrays["u_sizes"] = np.ones(np.shape(arrays["B2"])[-1])
    try:
        dt = stated_step(arrays)
        # Without any dt, a file does not say whether --dt is to sample its matrices or only to label them.
        settable = "dt" in arrays and not dt
        plant = _plant(arrays, dt or options.get("dt", 1.0))
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None
    refuse_options(path, options.keys() - ({"dt"} if settable else set()))
    if dt is None and "dt" not in options:
        _log.info("%s states no sampling time, so it is taken as in discrete time, with dt = 1.", path.name)
    if dt != 0:
        return plant
    if "dt" not in options:
        raise InputError(
            f"{path} is in continuous time (dt = 0). Give a sampling time with `dt`, "
            "and it goes through spatialregret.discretize, which keeps the graph."
        )
    inputs = sparse.hstack([plant.sparse["B1"], plant.sparse["B2"]], format="csr")
    A, B, _ = sample_by_node(plant.sparse["A"], inputs, options["dt"], plant.x_sizes)
    sampled = plant.replaced(A=A, B1=B[:, : plant.count("w")], B2=B[:, plant.count("w") :], dt=options["dt"])
    return sampled.sampled_from(plant.sparse["A"], plant.sparse["B2"])


def refuse_options(path: Path, names: Collection[str]) -> None:
    """Refuse a grid's options for a plant that is built already."""
    if names:
        raise InputError(
            f"{path} holds finished matrices, so {', '.join(sorted(names))} cannot be set. Leave it out."
        )


def plant_arrays(plant: Plant, allow_sparse: bool) -> dict[str, Any]:
    """The variables of a plant file."""
    numbered = all(isinstance(node, int) and abs(node) < 2**53 for node in plant.nodes)
    if allow_sparse and plant.count("x") > _DENSE_STATES:
        matrices = {**plant.sparse, "adjacency": plant.graph.sparse_adjacency}
    else:
        matrices = {name: getattr(plant, name) for name in MATRIX_AXES} | {
            "adjacency": plant.graph.adjacency.astype(float)
        }
    sizes = {name: getattr(plant, name) for name in SIZE_NAMES if getattr(plant, name) is not None}
    return {
        **matrices,
        **sizes,
        "dt": plant.dt,
        "nodes": np.array(plant.nodes if numbered else list(map(str, plant.nodes))),
    }


def _plant(arrays: Mapping[str, Any], dt: float) -> Plant:
    given = {**arrays, "dt": dt}
    if "nodes" in given:
        given["nodes"] = [_label(node) for node in np.ravel(given["nodes"])]
    return Plant(graph=given.pop("adjacency", None), **given)


def _label(node: Any) -> Any:
    """Unwrap a MATLAB cell, and the padding of a character matrix."""
    if isinstance(node, np.ndarray) and node.size == 1:
        node = node.item()
    if isinstance(node, bytes):
        node = node.decode(errors="replace")
    return node.rstrip() if isinstance(node, str) else node
