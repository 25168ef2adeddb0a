"""Between a problem file and the planner: the files that it names are read, and nothing is decided."""

from pathlib import Path
from typing import Any, cast

from spatialregret.errors import InputError
from spatialregret.io.archive import ARCHIVE, read_any_controller
from spatialregret.io.problem import ProblemFile
from spatialregret.io.stated_requirements import stated_requirements
from spatialregret.model.plant import Plant
from spatialregret.specification.caps import Caps
from spatialregret.synthesis.study import ORACLE, Study
from spatialregret.synthesis.study_options import StudyOptions


def settings_of(problem: ProblemFile) -> StudyOptions:
    """The options of a study that need no file to be read."""
    options: dict[str, Any] = problem.options.given() | problem.oracle.given() | problem.robustness.given()
    if "file" in options and "objective" in options:
        raise InputError("An oracle from a file stands alone. Of the oracle's objective, file, keep one.")
    options["oracle"] = options.pop("objective", None)
    options["caps"] = Caps(**limits) if (limits := problem.caps.given()) else None
    options["requirements"] = stated_requirements(problem.requirement or ())
    options["safe_defaults"] = problem.gets_defaults
    return cast(
        StudyOptions, {name: value for name, value in options.items() if name not in ("file", "start")}
    )


def options_of(problem: ProblemFile, plant: Plant) -> StudyOptions:
    """All options of a study of this plant, with its scenarios and the controllers that it names."""
    options = settings_of(problem)
    options["scenarios"] = problem.other_plants(plant)
    if problem.oracle.file:
        options["oracle"] = read_any_controller(Path(problem.oracle.file))
    if problem.options.start:
        options["start"] = read_any_controller(Path(problem.options.start))
    return options


def problem_of(study: Study) -> ProblemFile:
    """The problem file of a study with a plain oracle, for the folder in which it is saved."""
    oracle, focus = study.designs[ORACLE], study.result.specification.focus
    # A file's focus goes to every design but H2, so it cannot name a design without one.
    kept = [name for name, each in study.designs.items() if name == "h2" or each.specification.focus == focus]
    return ProblemFile(model=ARCHIVE).with_changes(
        {
            "objectives": [name for name in kept if name == study.designs[name].objective.name],
            "oracle": {
                "objective": oracle.objective.name,
                "links": oracle.graph.edges_beyond(oracle.plant.graph),
            },
            "options": study.result.settings._asdict() | {"focus": list(focus) or None},
        }
    )
