"""``spatialregret modes``."""

from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from spatialregret.cli import options
from spatialregret.errors import InputError


def modes(
    model: Annotated[
        Path, typer.Argument(metavar="CASE|DIR", help="A model, or a run for before and after.")
    ],
    dynamics: options.Dynamics = None,
    top: Annotated[int, typer.Option(min=1, metavar="K", help="How many to list.")] = 10,
    outage: options.Outage = None,
    worst_outages: options.WorstOutages = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with every mode.")] = False,
) -> None:
    """Print the least damped modes: their frequency, damping, and which machines swing against which."""
    given = dict(locals())
    from spatialregret.analysis import mode_shapes
    from spatialregret.cli.console import filtering_notices, show
    from spatialregret.io.models.dynamic_cases import is_dynamic_case
    from spatialregret.io.runs import load_design, to_json
    from spatialregret.power.linearization import ASSUMED
    from spatialregret.report.grid_plots import OPEN_LOOP
    from spatialregret.report.grids import mode_rows
    from spatialregret.report.tables import table

    design, problem = load_design(model) if model.is_dir() else None, options.problem_from(given)
    if design and dynamics:
        raise InputError("A run keeps its own plant, so --dynamics cannot be set.")
    if not design and is_dynamic_case(model):  # no input is used, and every grid can take this kind
        problem = problem.with_changes({"parameters": {"actuator": "battery"}})
    with filtering_notices(lambda record: record.msg != ASSUMED):
        plant = design.plant if design else problem.plant()
    plants = {"": plant} | {f", {name}": each for name, each in problem.other_plants(plant).items()}
    found = {}
    for suffix, each in plants.items():
        found[OPEN_LOOP + suffix] = mode_shapes.modes(each)
        if design:
            found[design.objective.name + suffix] = mode_shapes.modes(each, design)
    if as_json:
        print(to_json({name: list(map(asdict, listed)) for name, listed in found.items()}), end="")
    elif any(found.values()):
        show(table(*mode_rows(found, top if len(plants) == 1 else min(top, 3))))
    else:
        print("There is no oscillatory mode.")
