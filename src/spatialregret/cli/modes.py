"""``spatialregret modes``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from spatialregret.cli.flags import Given, takes
from spatialregret.errors import InputError
from spatialregret.options.declaration import Topic

_MODES_OF_EACH_SCENARIO = 3


@takes("dynamics", Topic.SCENARIOS, without=("scenario",), main=("dynamics",))
def modes(
    model: Annotated[
        Path, typer.Argument(metavar="CASE|DIR", help="A model, or a run for before and after.")
    ],
    given: Given,
    top: Annotated[int, typer.Option(min=1, metavar="K", help="How many to list.")] = 10,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every mode.")] = False,
) -> None:
    """Print the least damped modes: their frequency, damping, and which machines swing against which."""
    from spatialregret.analysis import mode_shapes
    from spatialregret.cli.console import filtering_notices, show
    from spatialregret.cli.problems import problem_from
    from spatialregret.io.models.dynamic_cases import is_dynamic_case
    from spatialregret.io.runs import load_design, to_json
    from spatialregret.power.linearization import ASSUMED
    from spatialregret.report.grid_plots import OPEN_LOOP
    from spatialregret.report.grids import mode_rows
    from spatialregret.report.tables import table

    design = load_design(model) if model.is_dir() else None
    problem = problem_from(model, given)
    if design and "dynamics" in given:
        raise InputError("A run keeps its own plant, so --dynamics cannot be set.")
    if not design and is_dynamic_case(model):  # no input is used, and every grid can take this kind
        problem = problem.with_changes({"parameters": {"actuator": "battery"}})
    with filtering_notices(lambda record: record.msg != ASSUMED):
        plant = design.plant if design else problem.plant()
    scenarios = problem.other_plants(plant)

    plant_by_suffix = {"": plant} | {f", {name}": each for name, each in scenarios.items()}
    found = {}
    for suffix, each in plant_by_suffix.items():
        found[OPEN_LOOP + suffix] = mode_shapes.modes(each)
        if design:
            found[design.objective.name + suffix] = mode_shapes.modes(each, design)

    if as_json:
        content = {name: [asdict(mode) for mode in listed] for name, listed in found.items()}
        print(to_json(content), end="")
    elif any(found.values()):
        count = min(top, _MODES_OF_EACH_SCENARIO) if scenarios else top
        show(table(*mode_rows(found, count)))
    else:
        print("There is no oscillatory mode.")
