"""``spatialregret design``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from spatialregret.cli import options
from spatialregret.errors import InputError


class Goal(StrEnum):
    H2 = "h2"
    HINF = "hinf"
    L1 = "l1"
    REGRET = "regret"
    PEAK_REGRET = "peak-regret"


class OracleGoal(StrEnum):
    H2 = "h2"
    HINF = "hinf"
    L1 = "l1"


class Method(StrEnum):
    AUTO = "auto"
    INTERIOR_POINT = "interior-point"
    MATRIX_FREE = "matrix-free"
    ADMM = "admm"


def design(
    model: Annotated[
        Path, typer.Argument(metavar="MODEL", help="A MATPOWER case (.m) or a plant (.npz, .mat).")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write the run to.")],
    objective: Annotated[Goal, typer.Option(help="What to minimize.")] = Goal.REGRET,
    watch: Annotated[
        list[str] | None,
        typer.Option(metavar="NODE", help="In the oracle, every node hears this one. Repeatable."),
    ] = None,
    link: Annotated[
        list[str] | None, typer.Option(metavar="FROM:TO", help="One more edge for the oracle. Repeatable.")
    ] = None,
    oracle: Annotated[
        OracleGoal | None, typer.Option(help="What the oracle minimizes. [default: h2, or l1 for peaks]")
    ] = None,
    order: Annotated[int, typer.Option(help="The largest lag in the Youla parameter.")] = 20,
    radius: Annotated[int | None, typer.Option(help="Use no innovation from more hops away.")] = None,
    tol: Annotated[float, typer.Option(help="The relative gap to reach.")] = 1e-3,
    time_limit: Annotated[
        float | None, typer.Option(metavar="SECONDS", help="Stop then, and keep the best controller so far.")
    ] = None,
    method: Annotated[Method, typer.Option(help="The solver.")] = Method.AUTO,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Run the ADMM on N local processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the ADMM on this Dask cluster.")
    ] = None,
    exact: Annotated[
        bool, typer.Option("--exact", help="Minimize the peak regret itself, not its bound.")
    ] = False,
    window: options.Window = 5,
    inertia: options.Inertia = None,
    damping: options.Damping = None,
    frequency: options.Frequency = None,
    dt: options.Step = None,
    scheme: options.EulerScheme = None,
    force: options.Force = False,
) -> None:
    """Design a controller, and compare it with the H2 design and the oracle.

    Without --watch or --link, the oracle is the centralized controller.
    Ctrl-C stops early and keeps the best controller so far.
    The ADMM saves checkpoints in DIR, and the same command resumes from them.
    """
    from spatialregret.cli.console import early_stops, gap_bars, notice, show
    from spatialregret.io.runs import check_folder, save_study
    from spatialregret.report.tables import study_table
    from spatialregret.synthesis.design import Settings, time_budget
    from spatialregret.synthesis.distributed import method_for, open_venue
    from spatialregret.synthesis.study import run_study

    settings, budget = (
        Settings(order, radius, tol, method_for(method.value, workers, scheduler)),
        time_budget(time_limit),
    )
    if exact and objective is not Goal.PEAK_REGRET:
        raise InputError("--exact applies only to --objective peak-regret. Leave it out.")
    check_folder(out, force)
    plant = options.read_model(
        model, inertia=inertia, damping=damping, frequency=frequency, dt=dt, scheme=scheme
    )

    benchmark = None
    kind = oracle or (OracleGoal.L1 if objective in (Goal.L1, Goal.PEAK_REGRET) else OracleGoal.H2)
    if watch or link:
        benchmark = (kind.value, options.with_extra_links(plant.graph, watch, link))
        if radius == 0 or benchmark[1] == plant.graph:
            cause = "--radius 0 uses no link" if radius == 0 else "the graph has these links already"
            notice(f"Warning: {cause}, so the oracle knows no more than the controller.")
    elif oracle or objective in (Goal.REGRET, Goal.PEAK_REGRET):
        benchmark = (kind.value, plant.graph.centralized())
        notice("No --watch or --link was given, so the oracle is the centralized controller.")

    # At the sizes that the ADMM is for, a second design just to compare with is not cheap.
    objectives = [objective.value] if settings.method == "admm" else [objective.value, "h2"]
    with open_venue(workers, scheduler, out, budget) as venue, budget.catching_interrupts():
        with gap_bars(tol) as progress:
            study = run_study(
                plant, objectives, benchmark, settings, budget, progress, window if exact else None, venue
            )
        save_study(study, out)
    heading = f"{model.name}: {len(plant.nodes)} nodes, dt = {plant.dt:.5g}, order {order}"
    show(heading + ("" if radius is None else f", radius {radius}"), study_table(study), *early_stops(study))
    print(f"Written to {out}")
