"""``spatialregret simulate``."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from spatialregret.cli import options
from spatialregret.errors import InputError

if TYPE_CHECKING:
    from spatialregret._arrays import FloatArray
    from spatialregret.model.graph import Graph
    from spatialregret.model.labels import Edge
    from spatialregret.model.plant import Plant
    from spatialregret.synthesis.design import Design
    from spatialregret.synthesis.study import Study

_WORST = ("worst", "worst-gain", "worst-peak")
# The options of each kind of run, with their defaults.
_LINEAR = {"disturbance": "impulse", "at": None, "steps": None, "amplitude": 1.0}
_NONLINEAR = dict.fromkeys(("fault", "trip", "load_step", "seconds", "fault_reactance"))
_STEPS = 200
_SEARCH_SECONDS = 20.0
# The bytes for each step: of a disturbance while it is built and checked, of an output while it is written
# as text, and of a design's lines in the plot.
_DISTURBANCE_BYTES, _TEXT_BYTES, _PLOT_BYTES = 56, 48, 200


def simulate(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
    to: Annotated[
        Path, typer.Option(metavar="Z.csv", help="Where to write the output z. The plot goes beside it.")
    ],
    disturbance: Annotated[
        str,
        typer.Option(
            metavar="KIND|W.csv",
            help="impulse, step, noise, sines:0.1,0.6 (rad/step), worst, worst-gain, worst-peak, or a file.",
        ),
    ] = "impulse",
    at: Annotated[
        list[str] | None, typer.Option(metavar="NODE", help="Disturb this node, not all. Repeatable.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(min=1, help="How long to run. [default: 200, or the file's length]")
    ] = None,
    amplitude: Annotated[float, typer.Option(help="A factor on the disturbance.")] = 1.0,
    compare: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME|DIR", help="Also run this design, such as h2 or oracle. Repeatable."),
    ] = None,
    loss: Annotated[float, typer.Option(metavar="RATE", help="The chance that each message is lost.")] = 0.0,
    cut: Annotated[
        list[str] | None,
        typer.Option(metavar="A:B@STEP", help="Cut a link, both ways, from this step. Repeatable."),
    ] = None,
    limit: Annotated[float | None, typer.Option(help="The inputs saturate at plus and minus this.")] = None,
    seed: Annotated[int, typer.Option(help="For noise and lost messages.")] = 0,
    nonlinear: Annotated[
        bool,
        typer.Option(
            "--nonlinear", help="Run around the nonlinear grid, in ANDES. Times are then in seconds."
        ),
    ] = False,
    fault: options.Fault = None,
    trip: Annotated[
        list[str] | None,
        typer.Option(metavar="A:B@TIME|BUS@TIME", help="A line or a machine goes out. Repeatable."),
    ] = None,
    load_step: Annotated[
        list[str] | None,
        typer.Option(metavar="BUS@TIME:POWER", help="A step in the load, per unit. Repeatable."),
    ] = None,
    seconds: Annotated[
        float | None, typer.Option(help="The length of a nonlinear run. [default: 15]")
    ] = None,
    fault_reactance: Annotated[float | None, typer.Option(metavar="PU", help="[default: 0.05]")] = None,
    plant: options.OtherPlant = None,
    stiffness: options.Stiffness = 1.0,
    line_out: options.LinesOut = None,
    exact_hold: options.ExactHold = False,
    dynamics: Annotated[
        Path | None, typer.Option(metavar="FILE", help="The .dyr file of --plant. [default: the run's]")
    ] = None,
) -> None:
    """Run a design node by node, passing messages along edges only.

    With --nonlinear, the open loop and the run's other designs but the oracle run beside it.
    """
    given = dict(locals())
    import numpy as np

    from spatialregret.analysis import simulation
    from spatialregret.cli.console import show
    from spatialregret.cli.nonlinear import run_nonlinear, write_runs
    from spatialregret.io.runs import load_design, open_run, require_outside_run
    from spatialregret.io.signals import write_output
    from spatialregret.report.canvas import save_plot
    from spatialregret.report.grid_plots import OPEN_LOOP
    from spatialregret.report.plots import simulation_plot
    from spatialregret.report.tables import simulation_table
    from spatialregret.synthesis.study import ORACLE

    if to.suffix.lower() != ".csv" or to.resolve() == Path(disturbance).resolve():
        raise InputError(f"--to {to} must be a .csv file, and not the disturbance's own.")
    require_outside_run(to)
    if dynamics and not plant:
        raise InputError("A run keeps its own plant, so --dynamics goes with --plant.")
    if stray := [
        name for name, usual in (_LINEAR if nonlinear else _NONLINEAR).items() if given[name] != usual
    ]:
        raise InputError(
            f"--{stray[0].replace('_', '-')} {'does not go with' if nonlinear else 'needs'} --nonlinear."
        )
    study = open_run(run)
    main, design = next(iter(study.designs.items()))
    designs = {main: design}
    for name in [*(each for each in study.designs if nonlinear and each != ORACLE), *(compare or [])]:
        if name not in study.designs and not Path(name).is_dir():
            raise InputError(f"--compare {name} is neither a folder nor one of {', '.join(study.designs)}.")
        designs[name] = study.designs.get(name) or load_design(name)
        if designs[name].plant.nodes != design.plant.nodes:
            raise InputError(f"--compare {name} is a design for other nodes than those of {run}.")
    actual = options.other_plant(design.plant, run, plant, stiffness, line_out, exact_hold, dynamics)
    files = {
        name: to
        if name == main
        else to.with_stem(f"{to.stem}-{re.sub(r'[^A-Za-z0-9]+', '-', name).strip('-')}")
        for name in [*designs, *[OPEN_LOOP] * nonlinear]
    }
    if nonlinear:
        write_runs(run_nonlinear(designs, actual, given), files, to.with_suffix(".png"))
        return
    if steps is not None:
        _check_steps(actual, steps, len(designs), disturbance)
    w = amplitude * _disturbance(study, disturbance, at, steps, seed)
    if steps is not None:
        w = np.pad(w[:steps], ((0, max(steps - len(w), 0)), (0, 0)))
    cuts = _cuts(design.graph, cut or [])

    def cut_in(other: Design) -> dict[Edge, int]:
        return {edge: step for edge, step in cuts.items() if edge in other.graph.edges} if cuts else {}

    runs = {
        name: simulation.simulate(each, w, plant=actual, loss=loss, cuts=cut_in(each), limit=limit, seed=seed)
        for name, each in designs.items()
    }
    for name, result in runs.items():
        write_output(files[name], actual, result.z)
    save_plot(simulation_plot(runs, limit), to.with_suffix(".png"))
    warnings = [
        f"The {name} loop DIVERGES here. A design's guarantee covers only its nominal loop: its own plant, "
        "every message delivered, and no saturation."
        for name, result in runs.items()
        if result.diverged
    ]
    show(simulation_table(runs), *warnings)
    print(f"Written to {', '.join(map(str, files.values()))} and {to.with_suffix('.png')}")


def _check_steps(plant: Plant, steps: int, designs: int, disturbance: str) -> None:
    """Refuse, before the disturbance is built, a run that would not fit."""
    from spatialregret._memory import require_memory

    signals = designs * (8 * sum(map(plant.count, "xuyz")) + _PLOT_BYTES)
    each_step = _DISTURBANCE_BYTES * plant.count("w") + signals + _TEXT_BYTES * plant.count("z")
    if disturbance == "worst-peak":  # it is read off the impulse response
        each_step += 24 * plant.count("z") * plant.count("w")
    require_memory(float(steps) * each_step, f"A run of {steps:,} steps", "Use fewer --steps.")


def _disturbance(study: Study, text: str, at: list[str] | None, steps: int | None, seed: int) -> FloatArray:
    from spatialregret.analysis.disturbances import KINDS, disturbance
    from spatialregret.io.signals import read_signal

    plant, (kind, _, detail) = study.result.plant, text.partition(":")
    if kind in KINDS:
        try:
            omega = [float(number) for number in detail.split(",")] if detail else None
        except ValueError:
            raise InputError(f"{text} does not list frequencies. Write, say, sines:0.1,0.6.") from None
        return disturbance(plant, kind, steps or _STEPS, at=at or None, omega=omega, seed=seed)
    if at:
        raise InputError(f"--at applies only to {', '.join(KINDS)}. Leave it out.")
    if text in _WORST:
        return _worst(study, text, steps or _STEPS)
    if not Path(text).suffix and not Path(text).exists():
        raise InputError(
            f"The disturbance {text!r} is neither a file nor one of {', '.join(KINDS + _WORST)}."
        )
    return read_signal(text, plant)


def _worst(study: Study, kind: str, steps: int) -> FloatArray:
    """The worst case for the regret where there is an oracle, and otherwise for the norm."""
    import numpy as np

    loop = next(iter(study.evaluations.values()))
    if kind == "worst-peak":
        w = (
            loop.worst_peak(steps)
            if loop.peak_regret_bound is None
            else loop.peak_regret(time_limit=_SEARCH_SECONDS).disturbance
        )
        return np.pad(w, ((0, max(steps - len(w), 0)), (0, 0)))
    worst = (kind == "worst" and loop.worst_regret) or loop.worst_gain
    if worst is None:
        raise InputError("This design is too large for a search over frequency. Choose another disturbance.")
    return worst.disturbance(steps)


def _cuts(graph: Graph, texts: list[str]) -> dict[Edge, int]:
    cuts: dict[Edge, int] = {}
    for text in texts:
        link, _, step = text.rpartition("@") if re.search(r"@\d+$", text) else (text, "", "0")
        cuts |= dict.fromkeys(options.both_ways(graph, link), int(step))
    return cuts
