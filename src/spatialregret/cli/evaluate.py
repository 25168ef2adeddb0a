"""``spatialregret evaluate``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialregret.cli import options
from spatialregret.errors import InputError, TooLargeError

if TYPE_CHECKING:
    from spatialregret.analysis.frequency import WorstCase


def evaluate(
    target: Annotated[
        Path, typer.Argument(metavar="DIR|MODEL", help="The folder of a run, or a model file.")
    ],
    controller: Annotated[
        Path | None, typer.Option(metavar="FILE|DIR", help="The controller u = K y. [default: the run's]")
    ] = None,
    oracle: Annotated[
        Path | None,
        typer.Option(metavar="FILE|DIR", help="The controller to take regret against. [default: the run's]"),
    ] = None,
    watch: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE", help="Check on a graph where all hear this node. Repeatable."),
    ] = None,
    link: Annotated[
        list[str] | None,
        typer.Option(metavar="FROM:TO", help="Check on a graph with this edge too. Repeatable."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, with the worst disturbances.")] = False,
    support: Annotated[
        int, typer.Option(min=0, help="Peak regret: the last step of the disturbances to search.")
    ] = 40,
    window: options.Window = 5,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Peak regret: the time for its bracket.")
    ] = 20,
    inertia: options.Inertia = None,
    damping: options.Damping = None,
    frequency: options.Frequency = None,
    dt: options.Step = None,
    scheme: options.EulerScheme = None,
) -> None:
    """Measure a controller: stability, the graph, norms, regret and the worst cases.

    A controller is an .npz or .mat file with A, B, C, D and dt, or the folder of a run.
    """
    from spatialregret.analysis import evaluation
    from spatialregret.cli.console import notice, show
    from spatialregret.io.runs import load_study, loop_figures, to_json
    from spatialregret.report.tables import evaluation_table

    grid = {"inertia": inertia, "damping": damping, "frequency": frequency, "dt": dt, "scheme": scheme}
    if target.is_dir():
        if given := [f"--{name}" for name, value in grid.items() if value is not None]:
            raise InputError(f"A run keeps its own plant, so {given[0]} cannot be set. Give a MODEL instead.")
        study = load_study(target)
        plant, graph, subject, benchmark = study.result.plant, study.result.graph, study.result, study.oracle
    else:
        plant = options.read_model(target, **grid)
        if controller is None:
            raise InputError(f"{target} is a model and holds no controller. Name one with --controller.")
        graph, subject, benchmark = plant.graph, None, None

    loop = evaluation.evaluate(
        plant,
        subject if controller is None else _read(controller),
        oracle=benchmark if oracle is None else _read(oracle),
        graph=options.with_extra_links(graph, watch, link),
    )
    bracket = None
    if loop.stable and loop.regret is not None:
        try:
            bracket = loop.peak_regret(support=support, window=window, time_limit=time_limit)
        except TooLargeError as error:
            notice(f"Warning: {error}")
    if as_json:
        verdicts = {name: getattr(loop, name) for name in ("stable", "obeys_graph", "graph_violation")}
        worst = {"worst_gain": _describe(loop.worst_gain), "worst_regret": _describe(loop.worst_regret)}
        peaks = bracket and vars(bracket) | {"disturbance": bracket.disturbance.tolist()}
        print(to_json(verdicts | loop_figures(loop) | worst | {"peak_regret": peaks}), end="")
    else:
        show(evaluation_table(loop, plant, bracket))


def _read(path: Path) -> Any:
    from spatialregret.io.controllers import read_controller
    from spatialregret.io.runs import load_design

    return load_design(path) if path.is_dir() else read_controller(path)


def _describe(worst: WorstCase | None) -> dict[str, Any] | None:
    if worst is None:
        return None
    return {
        "omega": worst.omega,
        "real": worst.direction.real.tolist(),
        "imag": worst.direction.imag.tolist(),
    }
