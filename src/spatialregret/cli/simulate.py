"""``spatialregret simulate``."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from spatialregret.cli.disturbances import named_disturbance, padded
from spatialregret.cli.flags import Given, takes
from spatialregret.cli.limits import LIMIT_FLAGS, SAMPLE_FLAG, limits_from, values_by_input
from spatialregret.errors import InputError
from spatialregret.options.declaration import Topic

if TYPE_CHECKING:
    from spatialregret.model.graph import Graph
    from spatialregret.model.labels import Edge
    from spatialregret.model.plant import Plant
    from spatialregret.synthesis.design import Design
    from spatialregret.synthesis.study import Study

# The bytes for each step: of a disturbance while it is built and checked, of an output while it is written
# as text, and of a design's lines in the plot.
_DISTURBANCE_BYTES, _TEXT_BYTES, _PLOT_BYTES = 56, 48, 200


@takes(
    "steps",
    "jitter",
    SAMPLE_FLAG,
    *LIMIT_FLAGS,
    Topic.TAKEOVER,
    Topic.NONLINEAR,
    Topic.OTHER_PLANT,
    main=("steps",),
)
def simulate(
    run: Annotated[Path, typer.Argument(metavar="DIR", help="The folder of a run.")],
    *,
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
    steps: int | None,
    dt: float | None,
    amplitude: Annotated[
        float, typer.Option(metavar="FACTOR", help="Scale the disturbance.", rich_help_panel=Topic.OTHER)
    ] = 1.0,
    compare: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME|DIR", help="Also run this design, such as h2 or oracle. Repeatable."),
    ] = None,
    loss: Annotated[
        float,
        typer.Option(
            metavar="RATE", help="The chance that each message is lost.", rich_help_panel=Topic.FAULTS
        ),
    ] = 0.0,
    jitter: int | None,
    cut: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A:B@STEP",
            help="Cut a link, both ways, from this step. Repeatable.",
            rich_help_panel=Topic.FAULTS,
        ),
    ] = None,
    given: Given,
    manual: list[str] | None,
    manual_steps: int,
    fade: float | None,
    seed: Annotated[
        int, typer.Option(metavar="N", help="For noise, losses and jitter.", rich_help_panel=Topic.OTHER)
    ] = 0,
    nonlinear: Annotated[
        bool,
        typer.Option(
            "--nonlinear",
            help="Run around the nonlinear grid, in ANDES. Times are then in seconds.",
            rich_help_panel=Topic.NONLINEAR,
        ),
    ] = False,
    fault: list[str] | None,
    trip: Annotated[
        list[str] | None,
        typer.Option(
            metavar="A:B@TIME|BUS@TIME",
            help="A line or a machine goes out. Repeatable.",
            rich_help_panel=Topic.NONLINEAR,
        ),
    ] = None,
    load_step: Annotated[
        list[str] | None,
        typer.Option(
            metavar="BUS@TIME:POWER",
            help="A step in the load, per unit. Repeatable.",
            rich_help_panel=Topic.NONLINEAR,
        ),
    ] = None,
    fault_reactance: float | None,
    seconds: float | None,
    plant: Path | None,
    dynamics: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE.dyr",
            help="The dynamic data of --plant. [default: the run's]",
            rich_help_panel=Topic.OTHER_PLANT,
        ),
    ] = None,
    stiffness: float,
    line_out: list[str] | None,
    exact_hold: bool,
) -> None:
    """Run a design node by node, passing messages along edges only.

    With --nonlinear, the open loop and the run's other designs but the oracle run beside it.
    """
    from spatialregret.analysis import simulation
    from spatialregret.analysis.sampled_controller import held_plant
    from spatialregret.cli.console import show
    from spatialregret.cli.nonlinear import Experiment, run_nonlinear, write_runs
    from spatialregret.cli.other_plant import other_plant
    from spatialregret.io.runs import open_run, require_outside_run
    from spatialregret.io.signals import write_output
    from spatialregret.report.canvas import save_plot
    from spatialregret.report.grid_plots import OPEN_LOOP
    from spatialregret.report.plots import simulation_plot
    from spatialregret.report.tables import simulation_table

    if to.suffix.lower() != ".csv" or to.resolve() == Path(disturbance).resolve():
        raise InputError(f"--to {to} must be a .csv file, and not the disturbance's own.")
    require_outside_run(to)
    if dynamics and not plant:
        raise InputError("A run keeps its own plant, so --dynamics goes with --plant.")
    if nonlinear:
        linear_flags = {
            "--disturbance": disturbance != "impulse",
            "--at": at is not None,
            "--steps": steps is not None,
            "--amplitude": amplitude != 1,
            "--manual": manual is not None,
            "--manual-steps": manual_steps != 1,
            "--fade": fade is not None,
            "--jitter": bool(jitter),
        }
        _refuse(linear_flags, "does not go with --nonlinear")
    else:
        nonlinear_flags = {
            "--fault": fault is not None,
            "--trip": trip is not None,
            "--load-step": load_step is not None,
            "--seconds": seconds is not None,
            "--fault-reactance": fault_reactance is not None,
        }
        _refuse(nonlinear_flags, "needs --nonlinear")

    if nonlinear and given.get("limit") == 0:  # that leaves the grid's own
        given = {name: value for name, value in given.items() if name != "limit"}
    limits = limits_from(given)
    by_hand = values_by_input("--manual", manual) or None
    study = open_run(run)
    designs = _designs(study, run, compare or [], nonlinear)
    design = next(iter(designs.values()))
    actual = other_plant(design.plant, run, plant, stiffness, line_out, exact_hold, dynamics)
    running: dict[str, Any] = dict(designs)
    if nonlinear:
        _refuse({"--dt": dt is not None}, "does not go with --nonlinear, which chooses its own step")
    elif dt is not None:
        running = {name: each.sampled(dt) for name, each in designs.items()}
        actual = actual if actual.dt else held_plant(actual, dt)
    else:
        design.controller.require_samples()
    if nonlinear:
        experiment = Experiment(
            faults=fault or (),
            trips=trip or (),
            load_steps=load_step or (),
            cuts=cut or (),
            seconds=seconds,
            fault_reactance=fault_reactance,
            loss=loss,
            limit=limits,
            seed=seed,
        )
        files = _output_files(to, [*designs, OPEN_LOOP])
        write_runs(run_nonlinear(designs, actual, experiment), files, to.with_suffix(".png"))
        return

    if steps is not None:
        _check_steps(actual, steps, len(designs), disturbance)
    w = amplitude * named_disturbance(
        study, design.plant if dt is None else actual, disturbance, at, steps, seed
    )
    if steps is not None:
        w = padded(w[:steps], steps)
    cuts = _cuts(design.graph, cut or [])

    def cut_in(other: Design) -> dict[Edge, int]:
        return {edge: step for edge, step in cuts.items() if edge in other.graph.edges} if cuts else {}

    runs = {
        name: simulation.simulate(
            running[name],
            w,
            plant=actual,
            loss=loss,
            cuts=cut_in(each),
            limit=limits,
            manual=by_hand,
            manual_steps=manual_steps,
            fade=fade,
            jitter=jitter or 0,
            seed=seed,
        )
        for name, each in designs.items()
    }
    files = _output_files(to, list(designs))
    for name, result in runs.items():
        write_output(files[name], actual, result.z)
    save_plot(simulation_plot(runs, _size_limit(given)), to.with_suffix(".png"))
    warnings = [
        f"The {name} loop DIVERGES here. A design's guarantee covers only its nominal loop: its own plant, "
        "every message delivered on time, and no limit reached."
        for name, result in runs.items()
        if result.diverged
    ]
    show(simulation_table(runs), *warnings)
    print(f"Written to {', '.join(map(str, files.values()))} and {to.with_suffix('.png')}")


def _size_limit(given: Given) -> float | None:
    """The limit that the plot draws, if one number bounds the size of every input."""
    return None if given.get("lower") or given.get("upper") else given.get("limit")


def _refuse(is_given: dict[str, bool], reason: str) -> None:
    """Refuse the first of these flags that was given."""
    for flag in is_given:
        if is_given[flag]:
            raise InputError(f"{flag} {reason}.")


def _designs(study: Study, run: Path, compare: list[str], nonlinear: bool) -> dict[str, Design]:
    """The designs to simulate, by name. The run's result is the first."""
    from spatialregret.io.runs import load_design
    from spatialregret.synthesis.study import ORACLE

    result_name, result = next(iter(study.designs.items()))
    designs = {result_name: result}
    others = [name for name in study.designs if name != ORACLE] if nonlinear else []
    for name in [*others, *compare]:
        if name not in study.designs and not Path(name).is_dir():
            raise InputError(f"--compare {name} is neither a folder nor one of {', '.join(study.designs)}.")
        designs[name] = study.designs.get(name) or load_design(name)
        if designs[name].plant.nodes != result.plant.nodes:
            raise InputError(f"--compare {name} is a design for other nodes than those of {run}.")
    return designs


def _output_files(to: Path, names: list[str]) -> dict[str, Path]:
    """The first simulation goes to the given file, and each other to one that is named after it."""
    files = {}
    for name in names:
        suffix = re.sub(r"[^A-Za-z0-9]+", "-", name).strip("-")
        files[name] = to if name == names[0] else to.with_stem(f"{to.stem}-{suffix}")
    return files


def _check_steps(plant: Plant, steps: int, designs: int, disturbance: str) -> None:
    """Refuse, before the disturbance is built, a run that would not fit."""
    from spatialregret._memory import require_memory
    from spatialregret.analysis.simulation import bytes_per_step

    signals = designs * (bytes_per_step(plant) + _PLOT_BYTES)
    each_step = _DISTURBANCE_BYTES * plant.count("w") + signals + _TEXT_BYTES * plant.count("z")
    if disturbance == "worst-peak":  # it is read off the impulse response
        each_step += 24 * plant.count("z") * plant.count("w")
    require_memory(float(steps) * each_step, f"A run of {steps:,} steps", "Use fewer --steps.")


def _cuts(graph: Graph, texts: list[str]) -> dict[Edge, int]:
    """The step from which each edge is cut. Without ``@STEP`` it is the first."""
    from spatialregret.cli.node_pairs import both_ways

    cuts = {}
    for text in texts:
        if found := re.fullmatch(r"(.*)@(\d+)", text):
            link, step = found[1], int(found[2])
        else:
            link, step = text, 0
        for edge in both_ways(graph, link):
            cuts[edge] = step
    return cuts
