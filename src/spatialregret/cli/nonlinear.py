"""``spatialregret simulate --nonlinear``: events from their text, and the runs side by side."""

from __future__ import annotations

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from spatialregret.cli import options
from spatialregret.cli.console import notice, show
from spatialregret.errors import InputError
from spatialregret.io.formats.tables import write_table
from spatialregret.model.labels import Edge
from spatialregret.model.plant import Plant
from spatialregret.power.nonlinear import FAULT_REACTANCE, SECONDS, GridSimulation, simulate_grid
from spatialregret.power.outages import machines_behind
from spatialregret.report.canvas import save_plot
from spatialregret.report.grid_plots import OPEN_LOOP, plot_speeds
from spatialregret.report.grids import simulation_rows
from spatialregret.report.tables import table, title
from spatialregret.synthesis.design import Design

# Each option's keyword in `simulate_grid`, and its form.
_EVENTS = {
    "fault": ("faults", "BUS@START:END", "8@1.0:1.1"),
    "trip": ("trips", "A:B@TIME or MACHINE@TIME", "7:8@1.0"),
    "load_step": ("loads", "BUS@TIME:POWER", "7@1.0:0.5"),
}


def run_nonlinear(
    designs: Mapping[str, Design], plant: Plant, given: Mapping[str, Any]
) -> dict[str, GridSimulation]:
    """Each design and the open loop, under a command's events and faults."""
    machines_behind(plant)
    events = {
        keyword: [_event(name, text) for text in given.get(name) or ()]
        for name, (keyword, *_) in _EVENTS.items()
    }
    if not any(events.values()):
        raise InputError(
            "Nothing disturbs the grid. Give a --fault, such as --fault 8@1.0:1.1, a --trip or a --load-step."
        )
    graph, cuts = next(iter(designs.values())).graph, dict[Edge, float]()
    for text in given.get("cut") or ():
        link, time = text.rsplit("@", 1) if "@" in text else (text, "0")
        cuts |= dict.fromkeys(
            options.both_ways(graph, link), _numbers(time, 1, f"--cut {text}", "A:B@TIME")[0]
        )
    shared: dict[str, Any] = {name: given[name] for name in ("loss", "limit", "seed") if name in given}
    shared |= {"fault_reactance": given.get("fault_reactance") or FAULT_REACTANCE, **events}
    runs, seconds = {}, SECONDS if given.get("seconds") is None else given["seconds"]
    for name, each in {OPEN_LOOP: plant, **designs}.items():
        notice(f"Simulating {seconds:g} s: {title(name)}.")
        own = {edge: time for edge, time in cuts.items() if edge in each.graph.edges}  # type: ignore[attr-defined]
        runs[name] = simulate_grid(each, seconds, plant=plant, cuts=own, **shared)  # type: ignore[arg-type]
    return runs


def write_runs(runs: Mapping[str, GridSimulation], files: Mapping[str, Path], plot: Path) -> None:
    """Write each run's z, and the first design's speeds and inputs as they are; plot and print them all."""
    for name, run in runs.items():
        machines = run.machines
        inputs = [f"u_{each}" for each in machines.settings.actuators or ()]
        sources = [*(f"swing_{each}" for each in machines.labels), *inputs]
        write_table(files[name], [f"z{k} ({source})" for k, source in enumerate(sources, 1)], run.z.tolist())
        if files[name].stem == plot.stem:
            rows = (
                [time, *speeds, *u]
                for time, speeds, u in zip(
                    run.time.tolist(), run.speeds.tolist(), run.u.tolist(), strict=True
                )
            )
            header = [
                "time (s)",
                *(f"speed_{each} (pu)" for each in machines.labels),
                *(f"{each} (pu)" for each in inputs),
            ]
            write_table(speeds := plot.with_name(f"{plot.stem}-speeds.csv"), header, list(rows))
    save_plot(plot_speeds(runs), plot)
    show(table(*simulation_rows(runs)))
    print(f"Written to {', '.join(map(str, [*files.values(), speeds]))} and {plot}")


def _event(name: str, text: str) -> tuple[Any, ...]:
    (where, _, when), (_, form, example) = text.rpartition("@"), _EVENTS[name]
    option = f"--{name.replace('_', '-')} {text}"
    return where, *_numbers(
        when if where else "", 1 if name == "trip" else 2, option, f"{form}, such as {example}"
    )


def _numbers(text: str, count: int, option: str, form: str) -> list[float]:
    parts = text.split(":")
    if len(parts) != count or not all(
        re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", each) for each in parts
    ):
        raise InputError(f"{option} cannot be read. Write {form}, with times in seconds.")
    return list(map(float, parts))
