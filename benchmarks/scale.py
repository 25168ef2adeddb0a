"""Real grids of up to hundreds of buses, and how each method grows with the node count."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

import spatialregret as sr
from benchmarks.harness import Measured, check, matpower_case, measure, print_table
from spatialregret.model.paper import paper_buses

PLOT = Path(__file__).parent.parent / "docs" / "growth.png"
CHAINS, LARGE = (8, 16, 32, 64), {"order": 10, "tol": 0.05}
METHODS = {
    "regret, interior point": ("regret", {"method": "interior-point"}),
    "regret, matrix-free": ("regret", {"method": "matrix-free"}),
    "H2": ("h2", {}),
    "L1, matrix-free": ("l1", {"method": "matrix-free"}),
    "L1, ADMM at radius 3": ("l1", {"method": "admm", "radius": 3}),
}


def case39() -> bool:
    """Regret at the default settings."""
    run = _grid_row("case39", "regret", {})
    return check(
        "optimal to 1%, in 4 GB", run.result[2] <= 0.01 and run.result[3] == "optimal" and run.gigabytes < 4
    )


def case118() -> bool:
    """Regret, which starts from the H2 design."""
    run = _grid_row("case118", "regret", LARGE)
    start, value, gap, _ = run.result
    return check(
        "a gap of 5% and a fifth of the H2 design's regret, in 8 GB",
        gap <= 0.05 and value <= start / 5 and run.gigabytes < 8,
    )


def case300() -> bool:
    """Regret, to a proven gap of 25%."""
    run = _grid_row("case300", "regret", LARGE | {"tol": 0.25})
    return check("a proven gap of 25%, in 16 GB", run.result[2] <= 0.25 and run.gigabytes < 16)


def case118_l1() -> bool:
    """Two minutes of an L1 design, which need only improve on its start, with a gap."""
    run = _grid_row("case118", "l1", LARGE | {"time_limit": 120})
    start, value, gap, _ = run.result
    return check(
        "better than the starting design, with a gap, in 16 GB",
        value < start and gap is not None and run.gigabytes < 16,
    )


def growth() -> bool:
    """Whole designs on chains of the paper's buses. This redraws the manual's plot."""
    runs: dict[str, dict[int, Measured]] = {name: {} for name in METHODS}

    def rows() -> Iterator[list[Any]]:
        for name, (objective, options) in METHODS.items():
            for nodes in CHAINS:
                plant = paper_buses(sr.Graph.chain(nodes))
                runs[name][nodes] = run = measure(_design, plant, objective, LARGE | options)
                yield [name, nodes, run.result[3], *run.cells]

    print_table(["method", "nodes", "status", "time", "memory"], rows())
    figure = Figure((9, 3.6), layout="constrained")
    for ax, (field, label) in zip(
        figure.subplots(1, 2), {"seconds": "time (s)", "gigabytes": "peak memory (GB)"}.items(), strict=True
    ):
        for name, measured in runs.items():
            ax.loglog(
                list(measured), [getattr(run, field) for run in measured.values()], marker="o", label=name
            )
        ax.set(xlabel="nodes", ylabel=label, xticks=CHAINS, xticklabels=CHAINS)
        ax.set_xticks([], minor=True)
        ax.grid(alpha=0.3)
    figure.axes[1].legend(fontsize="small")
    figure.savefig(PLOT, dpi=100)
    return check(
        "every chain is solved",
        all(run.result[3] in ("optimal", "converged") for each in runs.values() for run in each.values()),
    )


def _grid_row(case: str, objective: str, options: dict[str, Any]) -> Measured:
    run = measure(_design, matpower_case(case), objective, options)
    start, value, gap, status = run.result
    print_table(
        ["design", "start", "value", "gap", "status", "time", "memory"],
        [
            [
                f"{case} {objective}",
                f"{start:.5g}",
                f"{value:.5g}",
                "-" if gap is None else f"{gap:.2%}",
                status,
                *run.cells,
            ]
        ],
    )
    return run


def _design(model: Any, objective: str, options: dict[str, Any]) -> tuple[float, float, float | None, str]:
    """The oracle of a regret design watches the last node, and is part of the time."""
    plant, goal = (
        sr.read_plant(model) if isinstance(model, Path) else model,
        {"h2": sr.H2(), "l1": sr.L1()}.get(objective),
    )
    if goal is None:
        goal = sr.Regret(
            sr.synthesize(
                plant, sr.H2(), graph=plant.graph.watching(plant.nodes[-1]), order=options.get("order")
            )
        )
    design = sr.synthesize(plant, goal, **options)
    return design.history[0].value, design.value, design.gap, design.status
