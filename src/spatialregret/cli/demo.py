"""``spatialregret demo``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from spatialregret.cli import options


class Case(StrEnum):
    FIVE_BUS = "five-bus"
    SIXTEEN_BUS = "sixteen-bus"


def demo(
    case: Annotated[Case, typer.Argument(help="Which of the paper's studies to run.")] = Case.FIVE_BUS,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder to write to. [default: demo-CASE, replaced]"),
    ] = None,
    force: options.Force = False,
) -> None:
    """Run one of the paper's studies, and print its figures beside ours."""
    from spatialregret.cli.console import early_stops, gap_bars, show
    from spatialregret.cli.report import add_report
    from spatialregret.io.briefs import problem_of
    from spatialregret.io.runs import check_folder, save_study
    from spatialregret.report.canvas import save_plot
    from spatialregret.report.demos import DEMOS
    from spatialregret.solvers.monitor import Budget

    folder = out or Path(f"demo-{case.value}")
    check_folder(folder, force or out is None)
    with gap_bars(1e-3) as progress:
        result = DEMOS[case.value](Budget(), progress)
    save_study(result.study, folder)
    problem_of(result.study).save(folder, copy_inputs=False)
    for name, axes in result.plots.items():
        save_plot(axes, folder / name)
    show(*result.text, *early_stops(result.study))
    print(
        f"Written to {folder}, with the plots {' and '.join(result.plots)}. Open "
        f"{add_report(result.study, folder)}"
    )
