"""``spatialregret design``."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spatialregret.cli import options

if TYPE_CHECKING:
    from spatialregret.synthesis.study import Study

_SHOWN_FILTERS, _SHOWN_MODES = 24, 3


def design(
    model: options.Model,
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder to write the run to.")],
    objective: options.Objective = None,
    network: options.NetworkFile = None,
    direct: options.Direct = None,
    qi_closure: options.Closure = None,
    structure: options.Structure = None,
    filter_time: options.FilterTime = None,
    washout: options.Washout = None,
    start: options.Start = None,
    scenario: options.Scenario = None,
    integral: options.Integral = None,
    integral_time: options.IntegralTime = None,
    watch: options.Watch = None,
    link: options.Link = None,
    oracle: options.Oracle = None,
    preview: options.Preview = None,
    oracle_file: options.OracleFile = None,
    focus: options.Focus = None,
    order: options.GrowingOrder = None,
    radius: options.Radius = None,
    tol: options.Tolerance = None,
    time_limit: options.TimeLimit = None,
    method: options.Solver = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", help="Run the sparse solver or the ADMM on N local processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run them on this Dask cluster.")
    ] = None,
    exact: Annotated[
        bool | None, typer.Option("--exact", help="Minimize the peak regret itself, not its bound.")
    ] = None,
    window: options.Window = None,
    max_h2_excess: options.MaxH2Excess = None,
    max_hinf_squared: options.MaxHinf = None,
    max_actuator_gain: options.MaxActuatorGain = None,
    min_damping: options.MinDamping = None,
    weight: options.Weight = None,
    state_weight: options.StateWeight = None,
    input_weight: options.InputWeight = None,
    buses: options.Buses = None,
    inertia: options.Inertia = None,
    damping: options.Damping = None,
    frequency: options.Frequency = None,
    dt: options.Step = None,
    scheme: options.EulerScheme = None,
    machines: options.MachinesAt = None,
    dynamics: options.Dynamics = None,
    actuator: options.Actuator = None,
    actuators: options.Actuators = None,
    sensors: options.Sensors = None,
    rate: options.Rate = None,
    latency_ms: options.Latency = None,
    own_latency_ms: options.OwnLatency = None,
    speed_weight: options.SpeedWeight = None,
    outage: options.Outage = None,
    worst_outages: options.WorstOutages = None,
    limit: options.Limit = None,
    noise: options.Noise = None,
    input_cost: options.InputCost = None,
    stabilized_by: options.StabilizedBy = None,
    force: options.Force = False,
) -> None:
    """Design a controller, and compare it with the H2 design and the oracle.

    Without --watch or --link, the oracle is the centralized controller. Options override a problem file's.
    Ctrl-C stops early and keeps the best controller so far. The ADMM saves checkpoints in DIR, and the same
    command resumes from them.
    """
    given = dict(locals())
    from spatialregret.cli.progress import follow_study, working
    from spatialregret.cli.report import add_report
    from spatialregret.io.runs import claimed, save_study
    from spatialregret.io.studies import options_of
    from spatialregret.synthesis.planner import plan_study
    from spatialregret.synthesis.synthesize import time_budget

    problem = options.problem_from(given)
    budget = time_budget(problem.options.time_limit)
    with claimed(out, force):
        plant = problem.plant()
        settings = options_of(problem, plant) | {"workers": workers, "scheduler": scheduler}
        plan = plan_study(plant, problem.objectives, settings, checkpoint=out)
        with plan.started(budget) as started:  # the checkpoints stay until all is saved
            study = started.run(budget, follow_study)
            with working("Measuring the designs"):
                save_study(study, out)
            problem.with_changes({"options": {"method": plan.method}}).save(out)
        _show(study, model, out)
        print(f"Written to {out}. Open {add_report(study, out)}")


def _show(study: Study, model: Path, out: Path) -> None:
    """Print the figures of a saved study."""
    from spatialregret.cli.console import early_stops, show
    from spatialregret.io.runs import FILTERS
    from spatialregret.report.filters import filter_rows, scenario_rows
    from spatialregret.report.grids import before_and_after, mode_rows
    from spatialregret.report.requirements import requirement_rows
    from spatialregret.report.summary import controller_class, distance_to_best, estimates_note, little_to_win
    from spatialregret.report.tables import study_table, table

    plant, scenarios, filters = study.result.plant, scenario_rows(study), filter_rows(study.result)
    show(
        f"{model.name}: {len(plant.nodes)} nodes, dt = {plant.dt:.5g}, {controller_class(study.result)}",
        study_table(study),
        *(table(*rows) for rows in (requirement_rows(study.result), scenarios) if rows),
        *filter(None, [estimates_note(study), distance_to_best(study.result), little_to_win(study)]),
        *early_stops(study),
    )
    if plant.machines is not None:
        show(table(*mode_rows(before_and_after(study), _SHOWN_MODES)))
    if filters and len(filters[2]) <= _SHOWN_FILTERS:
        show(filters[0], table(*filters[1:]))
    elif filters:
        show(f"The {len(filters[2]):,} filters are in {out / FILTERS}.")
