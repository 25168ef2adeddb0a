"""``spatialregret export``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from spatialregret.errors import InputError


class Part(StrEnum):
    CONTROLLER = "controller"
    ORACLE = "oracle"
    PLANT = "plant"


def export(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
    to: Annotated[Path, typer.Option(metavar="FILE", help="The .npz or .mat file to write.")],
    what: Annotated[Part, typer.Option(help="What to export.")] = Part.CONTROLLER,
) -> None:
    """Write a run's controller, oracle or plant as state-space matrices."""
    from spatialregret.io import controllers
    from spatialregret.io.runs import ARCHIVE, load_study

    study = load_study(run)
    if to.resolve() in (run.resolve(), (run / ARCHIVE).resolve()):
        raise InputError(f"{to} is the saved design itself. Export to another file.")
    part = {Part.CONTROLLER: study.result, Part.ORACLE: study.oracle, Part.PLANT: study.result.plant}[what]
    if part is None:
        raise InputError(
            f"The run in {run} has no oracle. Design with --watch, --link or --oracle to get one."
        )
    controllers.export(part, to)
    print(f"Written to {to}")
