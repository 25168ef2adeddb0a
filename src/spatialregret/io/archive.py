"""``design.npz``: the designs of a study, whole, as plain arrays and one JSON description."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from spatialregret._files import PathLike
from spatialregret.errors import InputError, TooLargeError
from spatialregret.io.archive_reader import Reader
from spatialregret.io.archive_writer import Writer
from spatialregret.io.controllers import controller_from_variables
from spatialregret.io.formats.arrays import read_arrays, write_arrays
from spatialregret.io.saved_links import SavedLinks
from spatialregret.specification.objectives import UnknownKindError
from spatialregret.synthesis.study import Study

# Format 2 adds stated delays, any plant, integrators, scenarios, measured responses, machines, and
# controllers other than (F, L, Q) with masked gains. Format 3 adds a grid's power flow, its account, and the
# corrections of ANDES's models. A run is written in the oldest format that holds it.
FORMATS = (1, 2, 3)
ARCHIVE = "design.npz"


def write_study(path: Path, study: Study) -> None:
    """Write a study atomically."""
    writer = Writer()
    names = {name: writer.design(design) for name, design in study.designs.items()}
    benchmark = writer.oracle(study.benchmark)
    description = {
        "format": writer.format,
        "names": names,
        "cases": writer.cases,
        "plants": writer.plants,
        "designs": writer.designs,
        "benchmark": benchmark,
    }
    write_arrays(path, {"description": np.array(json.dumps(description)), **writer.arrays})


def load_study(folder: PathLike) -> Study:
    """Read every design of a run, given its folder or its ``design.npz``."""
    path = Path(folder)
    if path.is_dir() and not (path / ARCHIVE).is_file():
        raise InputError(f"{path} has no {ARCHIVE}. Give the folder that a design was written to.")
    path = path / ARCHIVE if path.is_dir() else path
    return study_from(read_arrays(path), path)


def read_any_controller(path: Path) -> Any:
    """The controller in a file of matrices, or the result of a run."""
    if path.is_dir():
        return load_study(path).result
    variables = read_arrays(path)
    return (
        study_from(variables, path).result
        if is_study(variables)
        else controller_from_variables(variables, path)
    )


def is_study(arrays: Mapping[str, Any]) -> bool:
    """Whether a file's variables are those of a saved study."""
    return "description" in arrays


def study_from(arrays: Mapping[str, Any], path: Path) -> Study:
    """The study in a file's variables. Each controller must still stabilize its plant and obey its graph."""
    if not is_study(arrays):
        raise InputError(f"{path} is not a saved design. Give the folder that a design was written to.")
    try:
        description = json.loads(str(arrays["description"]))
        version = description["format"]
        if version in FORMATS:
            reader = Reader(arrays, description, SavedLinks(description, path))
            study = Study(
                {name: reader.designs[index] for name, index in description["names"].items()},
                reader.oracle(description["benchmark"]),
            )
            if study.designs:
                return study
            raise ValueError("it names no design")
    except (TooLargeError, UnknownKindError):
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise InputError(f"{path} is damaged ({error}). Run the design again.") from error
    raise InputError(
        f"{path} has format {version}, and this version reads up to format {FORMATS[-1]}. "
        "Upgrade spatialregret."
    )
