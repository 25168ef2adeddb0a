"""``spatialregret trade-off``."""

from dataclasses import asdict, replace
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from spatialregret.errors import InfeasibleError, InputError


class Cap(StrEnum):
    H2_EXCESS = "h2-excess"
    HINF_SQUARED = "hinf-squared"
    ACTUATOR_GAIN = "actuator-gain"


def trade_off(
    run: Annotated[
        Path, typer.Argument(metavar="DIR", help="A run, whose plant, objective and settings are used.")
    ],
    values: Annotated[str, typer.Option(metavar="A,B,...", help="The values of the cap.")],
    to: Annotated[
        Path, typer.Option(metavar="FILE.csv", help="Where to write the curve. Its plot goes beside it.")
    ],
    cap: Annotated[Cap, typer.Option(help="Which cap to sweep.")] = Cap.H2_EXCESS,
) -> None:
    """Design again under each value of a cap, and draw the curve."""
    from spatialregret.cli.console import gap_bars, notice, show
    from spatialregret.io.formats.tables import write_table
    from spatialregret.io.runs import load_design, require_outside_run
    from spatialregret.report.canvas import new_axes, save_plot
    from spatialregret.report.plots import plot_trade_off
    from spatialregret.report.tables import number, table
    from spatialregret.synthesis import tradeoffs

    try:
        numbers = [float(value) for value in values.split(",")]
    except ValueError:
        raise InputError(
            f"--values {values} is not a list of numbers. Write, say, 0.001,0.003,0.01."
        ) from None
    if to.suffix.lower() != ".csv":
        raise InputError(f"--to {to} must be a .csv file.")
    require_outside_run(to)
    design, name = load_design(run), cap.value.replace("-", "_")
    settings = asdict(replace(design.settings, method="auto"))
    with gap_bars(design.settings.tol) as progress:
        curve = tradeoffs.trade_off(
            design.plant, design.objective, name, numbers, graph=design.graph, caps=design.caps,
            progress=lambda step: progress(step.objective, step), **settings,
        )  # fmt: skip
    if not curve.designs:
        raise InfeasibleError(curve.unmet[max(curve.unmet)])
    for reason in curve.unmet.values():
        notice(f"Warning: {reason}")
    header = [
        f"cap on {name}",
        design.objective.name,
        "h2_squared",
        "hinf_squared",
        "actuator_gain",
        "status",
    ]
    rows = [
        (
            value,
            each.value,
            each.evaluation.h2_squared,
            each.evaluation.hinf_squared,
            each.evaluation.actuator_gain,
            each.status,
        )
        for value, each in curve.designs.items()
    ]
    write_table(to, header, rows)
    save_plot(plot_trade_off(curve, new_axes()), to.with_suffix(".png"))
    show(table(header, ([*map(number, row[:-1]), row[-1]] for row in rows)))
    print(f"Written to {to} and {to.with_suffix('.png')}")
