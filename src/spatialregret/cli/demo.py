"""``spatialregret demo``."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from spatialregret.cli import options


class Case(StrEnum):
    FIVE_BUS = "five-bus"
    SIXTEEN_BUS = "sixteen-bus"


_INTRODUCTIONS = {
    Case.FIVE_BUS: (
        "This demo repeats the paper's study of a power grid with five buses, each of\n"
        "whose controllers talks only to its neighbours. It designs an oracle, in which\n"
        "all buses also hear bus 1, and then the controllers of least H-infinity norm,\n"
        "H2 norm and regret: the worst excess of output energy over the oracle's.\n"
    ),
    Case.SIXTEEN_BUS: (
        "This demo repeats the paper's study of a power grid with sixteen buses, each of\n"
        "whose controllers talks only to its neighbours. It designs an oracle, which has\n"
        "three more links, and then the controllers of least L1 norm and peak regret:\n"
        "the worst excess of the output's peak over the oracle's.\n"
    ),
}


def demo(
    case: Annotated[Case, typer.Argument(help="Which of the paper's studies to run.")] = Case.FIVE_BUS,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The folder to write to. [default: demo-CASE, replaced]"),
    ] = None,
    force: options.Force = False,
) -> None:
    """Run one of the paper's studies, and print its figures beside ours."""
    from spatialregret.cli.console import early_stops, notice, show
    from spatialregret.cli.progress import follow_study
    from spatialregret.cli.report import add_report
    from spatialregret.io.runs import check_folder, save_study
    from spatialregret.io.studies import problem_of
    from spatialregret.numerics.monitor import Budget
    from spatialregret.report.canvas import save_plot
    from spatialregret.report.demos import DEMOS

    folder = out or Path(f"demo-{case.value}")
    check_folder(folder, force or out is None)
    notice(_INTRODUCTIONS[case])
    result = DEMOS[case.value](Budget(), follow_study)
    notice("")
    save_study(result.study, folder)
    problem_of(result.study).save(folder, copy_inputs=False)
    for name, axes in result.plots.items():
        save_plot(axes, folder / name)
    show(*result.text, *early_stops(result.study))
    print(
        f"Written to {folder}, with the plots {' and '.join(result.plots)}. Open "
        f"{add_report(result.study, folder)}"
    )
