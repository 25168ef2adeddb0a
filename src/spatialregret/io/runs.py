"""A run's folder: ``design.npz`` to load again, and ``result.json`` for other programs."""

import json
import math
import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any

from spatialregret._files import PathLike, write_text
from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.modes import band_of, open_loop_damping
from spatialregret.controller.filters import BlockController, FilterController
from spatialregret.controller.interface import LinearController
from spatialregret.errors import InputError
from spatialregret.io.archive import ARCHIVE, load_study, write_study
from spatialregret.io.archive_writer import stored_caps
from spatialregret.io.folder_lock import locked
from spatialregret.io.graph_figures import graph_figures
from spatialregret.io.link_figures import design_loss_figures
from spatialregret.io.problem_saving import INPUTS, PROBLEM
from spatialregret.io.robustness_figures import (
    NO_MARGINS,
    finite,
    margin_figures,
    mode_figures,
    objective_figures,
    requirement_figures,
)
from spatialregret.io.saved_grids import warn_if_read_differently
from spatialregret.power.machines import machines_of
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.study import Study

FORMAT = 1  # of result.json, whose keys are only ever added to
RESULT, REPORT, NODES, FILTERS = "result.json", "report.html", "nodes.csv", "filters.csv"


def save_design(design: Design, folder: PathLike, *, force: bool = False) -> None:
    """Write a design, with its plant and oracle, to a folder.

    Parameters
    ----------
    design : Design
    folder : path
        It gets ``design.npz`` and ``result.json``.
    force : bool
        Replace a run that is there.

    Raises
    ------
    InputError
        If the folder holds a run already, another is being written to it, or it cannot be written to.

    Examples
    --------
    >>> import tempfile
    >>> import spatialregret as sr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sr.save_design(sr.synthesize(sr.five_bus(), sr.H2(), order=1), folder)
    ...     sorted(os.listdir(folder))
    ['design.npz', 'result.json']
    """
    if not isinstance(design, Design):
        raise InputError(f"save_design takes a Design and then a folder, not a {type(design).__name__}.")
    with claimed(folder, force):
        save_study(Study.of(design), folder)


def load_design(folder: PathLike, name: str | None = None) -> Design:
    """Read a saved design. Its figures are measured again when they are read.

    Parameters
    ----------
    folder : path
        A run's folder, or its ``design.npz``.
    name : str, optional
        Another of the run's designs, such as ``"oracle"`` or ``"h2"``.

    Returns
    -------
    Design

    Raises
    ------
    InputError
        If there is no such design, or the file is damaged or from a later version.

    Examples
    --------
    >>> import tempfile
    >>> import spatialregret as sr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     sr.save_design(sr.synthesize(sr.five_bus(), sr.H2(), order=1), folder)
    ...     sr.load_design(folder).status
    'optimal'
    """
    study = open_run(folder)
    if name is None:
        return study.result
    if name not in study.designs:
        raise InputError(f"{folder} has no design named {name!r}. It has {', '.join(study.designs)}.")
    return study.designs[name]


@contextmanager
def claimed(folder: PathLike, force: bool) -> Iterator[None]:
    """Keep a folder for one run while that is made. One that cannot take it is refused before any work."""
    folder = Path(folder)
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not nearest.is_dir():
        raise InputError(f"{nearest} is a file, so {folder} cannot be a folder. Choose another.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"There is no permission to write in {nearest}. Choose another folder.")
    with locked(folder):
        if not force:
            _require_no_run(folder)
        yield


def _require_no_run(folder: Path) -> None:
    taken = [
        name
        for name in (ARCHIVE, RESULT, REPORT, NODES, FILTERS, PROBLEM, INPUTS)
        if (folder / name).exists()
    ]
    if taken:
        raise InputError(
            f"{folder} holds a run already, or files of one ({taken[0]}). Choose another folder, or "
            f"replace it with `force=True`."
        )


def open_run(folder: PathLike) -> Study:
    """Every design of a run, with a warning if its grid's files would give another plant today."""
    study = load_study(folder)
    warn_if_read_differently(Path(folder), study.result.plant)
    return study


def require_outside_run(path: Path) -> None:
    """Refuse to write over a file that belongs to a run."""
    path = path.resolve()
    folder = path.parent.parent if path.parent.name == INPUTS else path.parent
    if (
        (path.name in (ARCHIVE, RESULT, NODES, FILTERS) or folder != path.parent)
        and path.exists()
        and (folder / ARCHIVE).exists()
    ):
        raise InputError(f"{path} belongs to the saved design itself. Write to another file.")


def save_study(study: Study, folder: PathLike) -> None:
    """Write both files. The controllers go first: measuring them can take a while, and can be redone."""
    write_study(Path(folder, ARCHIVE), study)
    for name in (RESULT, REPORT, NODES, FILTERS, PROBLEM):  # they describe the run that was here
        Path(folder, name).unlink(missing_ok=True)
    write_text(Path(folder, RESULT), to_json(summarize(study)))


def summarize(study: Study) -> dict[str, Any]:
    """The content of ``result.json``."""
    designs = {name: _design_figures(study, name) for name in study.designs}
    plant = study.result.plant
    return {
        "format": FORMAT,
        **next(iter(designs.values())),
        "open_loop_min_damping": open_loop_damping(plant),
        **({"account": list(map(asdict, machines_of(plant).case.account))} if plant.machines else {}),
        "dt": plant.dt,
        "nodes": plant.nodes,
        "designs": designs,
    }


def loop_figures(
    loop: Evaluation, read: Callable[[Evaluation, str], float | None] = getattr
) -> dict[str, Any]:
    """The figures of a closed loop; ``None`` where one is infinite or was not computed.

    If any are estimates, ``errors`` has theirs.
    """
    figures = {
        name: read(loop, name)
        for name in ("h2_squared", "hinf_squared", "l1", "regret", "peak_regret_bound", "spectral_radius")
    }
    errors = {name: error for name in figures if (error := loop.error(name)) is not None}
    return {name: finite(value) for name, value in figures.items()} | ({"errors": errors} if errors else {})


def to_json(content: Any) -> str:
    """Strict JSON, which has no NaN."""
    return json.dumps(content, indent=2, allow_nan=False) + "\n"


def _structure_figures(controller: LinearController) -> dict[str, Any] | None:
    if not isinstance(controller, BlockController):
        return controller.structure.stored() if isinstance(controller, FilterController) else None
    links = [
        {
            "input": link.input,
            "measurement": link.measurement,
            "delay": link.delay,
            "block": str(link.block),
            "settings": {name: finite(value) for name, value in link.settings.items()},
        }
        for link in controller.filters
    ]
    return {"kind": "blocks", "text": str(controller.structure), "links": links}


def _design_figures(study: Study, which: str) -> dict[str, Any]:
    design, loop = study.designs[which], study.evaluations[which]
    is_benchmark = which not in study.controllers
    return {
        **objective_figures(design),
        **{name: getattr(design, name) for name in ("solver", "status", "value", "lower_bound", "gap")},
        "global_bound": None if design.leaves_bound_out else design.global_bound,
        "global_gap": None if design.leaves_bound_out else design.global_gap,
        "warnings": design.warnings if is_benchmark else design.cautions,
        **({} if math.isfinite(design.value) else {"value": None, "global_gap": None}),
        **loop_figures(loop, study.figure),
        "min_damping": loop.damping_within(band_of(design.plant)),
        "structure": _structure_figures(design.controller),
        "scenarios": [
            {
                "name": each.name,
                "value": each.value if each.stable else None,
                "stable": each.stable,
                "min_damping": each.evaluation.damping_within(band_of(design.plant)),
                "margins": dict(NO_MARGINS) if is_benchmark else margin_figures(each.evaluation),
            }
            for each in design.scenarios
        ],
        "seconds": design.seconds,
        **design.settings._asdict(),
        **design.objective.options(),
        "caps": stored_caps(design),
        "requirements": list(map(requirement_figures, design.compliance)),
        "margins": dict(NO_MARGINS) if is_benchmark else margin_figures(design.evaluation),
        **design_loss_figures(study, which),
        "modes": mode_figures(design.plant, loop),
        "unconstrained_value": design.price and design.price.value,
        "preview": design.controller.preview,
        "integral": [design.plant.signal_names("y")[each] for each in design.specification.integral],
        "focus": design.specification.focus,
        **graph_figures(design.plant, design.graph),
    }
