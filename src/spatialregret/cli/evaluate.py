"""``spatialregret evaluate``."""

from __future__ import annotations

import math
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
    window: options.Window = None,
    time_limit: Annotated[
        float, typer.Option(metavar="SECONDS", help="Peak regret: the time for its bracket.")
    ] = 20,
    other: options.OtherPlant = None,
    stiffness: options.Stiffness = 1.0,
    line_out: options.LinesOut = None,
    exact_hold: options.ExactHold = False,
    buses: options.Buses = None,
    inertia: options.Inertia = None,
    damping: options.Damping = None,
    frequency: options.Frequency = None,
    dt: options.Step = None,
    scheme: options.EulerScheme = None,
    machines: options.MachinesAt = None,
    dynamics: options.Dynamics = None,
) -> None:
    """Measure a controller: stability, the graph, norms, regret, the disk margin and the worst cases.

    A controller is an .npz or .mat file with A, B, C, D and dt, or the folder of a run.
    """
    given = dict(locals())
    from spatialregret.analysis.clairvoyant import Clairvoyant
    from spatialregret.analysis.evaluate import evaluate_on
    from spatialregret.analysis.peak_regret import DEFAULT_WINDOW, check_window
    from spatialregret.analysis.peak_search import DEFAULT_SUPPORT, check_support
    from spatialregret.cli.console import notice, show
    from spatialregret.io.archive import ARCHIVE, read_any_controller
    from spatialregret.io.runs import loop_figures, open_run, to_json
    from spatialregret.model.other_links import graph_around
    from spatialregret.report.tables import evaluation_table
    from spatialregret.synthesis.oracles import clairvoyant

    if target.is_dir() or target.name == ARCHIVE:
        for_run = given | {"dynamics": None} if other else given  # beside --plant, it is that plant's
        if extra := [name for name in options.PARAMETERS if for_run.get(name) is not None]:
            raise InputError(
                f"A run keeps its own plant, so --{extra[0]} cannot be set. Give a MODEL instead."
            )
        study = open_run(target)
        plant, graph, subject, benchmark = study.result.plant, study.result.graph, study.result, study.oracle
    else:
        plant = options.problem_from(
            {"model": target} | {name: given.get(name) for name in options.PARAMETERS}
        ).plant()
        if controller is None:
            raise InputError(f"{target} is a model and holds no controller. Name one with --controller.")
        graph, subject, benchmark = plant.graph, None, None

    actual = options.other_plant(plant, target, other, stiffness, line_out, exact_hold, dynamics)
    subject = subject if controller is None else read_any_controller(controller)
    benchmark = benchmark if oracle is None else read_any_controller(oracle)
    if isinstance(benchmark, Clairvoyant) and actual is not plant:
        benchmark = clairvoyant(actual)
    if benchmark is not None and actual is not plant and not _serves(benchmark, actual):
        notice(
            "The oracle cannot run on this plant or does not stabilize it, so there is no regret to report."
        )
        benchmark = None
    window = DEFAULT_WINDOW if window is None else window
    if benchmark is not None and not isinstance(benchmark, Clairvoyant):
        # Before anything is measured, refuse what would not fit even if the loop settled at once.
        shape = actual.count("z"), actual.count("w")
        if support > DEFAULT_SUPPORT:
            check_support(support, 0, *shape)
        if window > DEFAULT_WINDOW:
            check_window(window, 2 * window, *shape)
    graph = graph.watching(*watch or []).with_links(
        options.node_pair(graph, text, "--link") for text in link or []
    )
    if getattr(subject, "plant", None) is None and (late := graph_around(graph, plant, actual)) is not graph:
        notice(
            "This plant has slower links, but a controller from a file has no nodes to run over them. It is "
            "measured as it stands, and checked against those links."
        )
        graph = late
    loop = evaluate_on(actual, plant, subject, benchmark, graph)
    if not loop.stable and actual is not plant:
        notice("The loop DIVERGES on this plant. A design's guarantee covers only the plant it was made for.")
    bracket = None
    if loop.stable and loop.regret is not None and loop.peak_regret_bound is not None:
        try:
            bracket = loop.peak_regret(support=support, window=window, time_limit=time_limit)
        except TooLargeError as error:
            notice(f"Warning: {error}")
    if as_json:
        verdicts = {name: getattr(loop, name) for name in ("stable", "obeys_graph", "graph_violation")}
        worst = {"worst_gain": _describe(loop.worst_gain), "worst_regret": _describe(loop.worst_regret)}
        if margin := loop.disk_margin:
            worst["disk_margin"] = {
                name: _finite(getattr(margin, name)) for name in ("alpha", "gain", "phase", "omega")
            }
        peaks = bracket and vars(bracket) | {"disturbance": bracket.disturbance.tolist()}
        print(
            to_json(
                verdicts
                | loop_figures(loop)
                | {"actuator_gain": _finite(loop.actuator_gain), "min_damping": loop.min_damping}
                | worst
                | {"peak_regret": peaks}
            ),
            end="",
        )
    else:
        show(evaluation_table(loop, plant, bracket))


def _serves(oracle: Any, plant: Any) -> bool:
    from spatialregret.analysis.subjects import as_oracle, oracle_loop

    try:
        return oracle_loop(plant, as_oracle(oracle)).stable
    except InputError:
        return False


def _finite(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


def _describe(worst: WorstCase | None) -> dict[str, Any] | None:
    if worst is None:
        return None
    return {
        "omega": worst.omega,
        "real": worst.direction.real.tolist(),
        "imag": worst.direction.imag.tolist(),
    }
