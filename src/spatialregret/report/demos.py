"""The paper's numerical studies, with its figures beside ours."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from rich.table import Table

from spatialregret.model.paper import five_bus
from spatialregret.report.plots import new_axes, plot_gain, plot_signals
from spatialregret.report.tables import number, percent, table, title
from spatialregret.solvers.monitor import Budget
from spatialregret.synthesis.design import Progress, Settings
from spatialregret.synthesis.study import ORACLE, Study, run_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Section IV-A of arXiv:2511.14280: (H2 squared, H-infinity squared, regret), and the energy saved in time.
_PAPER_NORMS = {
    "h2": (875.2, 2084.3, 1066.2),
    "regret": (1598.2, 1050.8, 33.89),
    "hinf": (1702.5, 1020.0, 115.04),
}
_PAPER_SAVINGS = {"h2": 0.2712, "hinf": 0.1475}
_TWO_TONE_STEPS = 251


@dataclass(frozen=True)
class Demo:
    """A study, the text and tables to print, and the plots to save by file name."""

    study: Study
    text: list[str | Table]
    plots: dict[str, Axes]


def five_bus_demo(budget: Budget, progress: Callable[[str, Progress], None]) -> Demo:
    """The paper's section IV-A: three designs against an H-infinity oracle that watches bus 1."""
    plant = five_bus()
    oracle = ("hinf", plant.graph.watching(1))
    study = run_study(plant, ["regret", "h2", "hinf"], oracle, Settings(tol=1e-4), budget, progress)

    norms = []
    for name, paper in _PAPER_NORMS.items():
        loop = study.evaluations[name]
        pairs = zip((loop.h2_squared, loop.hinf_squared, loop.regret), paper, strict=True)
        norms.append(
            [
                title(name),
                *(number(value) for pair in pairs for value in pair),
                percent(study.designs[name].gap),
            ]
        )

    time = np.arange(_TWO_TONE_STEPS)
    w = np.zeros((len(time), plant.count("w")))
    w[:, 0] = np.cos(0.1 * time) + np.cos(np.pi * time / 5)
    power = {
        name: np.sum(loop.response(w) ** 2, axis=1)
        for name, loop in study.evaluations.items()
        if name != ORACLE
    }
    saved = {name: 1 - power["regret"].sum() / power[name].sum() for name in _PAPER_SAVINGS}

    gain, response = new_axes(), new_axes()
    plot_gain(study.designs, 1, gain)
    gain.set_title("Five buses: a disturbance at bus 1")
    plot_signals(power, "output power |z(t)|²", response)
    response.set_title(
        f"Two tones at bus 1. Energy saved: {saved['h2']:.1%} on H2, {saved['hinf']:.1%} on H-infinity"
    )
    text: list[str | Table] = [
        "Five buses at order 20. Regret is against an H-infinity oracle that watches bus 1.",
        table(["design", "H2 squared", "paper", "Hinf squared", "paper", "regret", "paper", "gap"], norms),
        f"Output energy that the regret design saves over {len(time)} steps of cos(0.1 t) + cos(pi t / 5) "
        "at bus 1 (negative where it uses more):",
        table(
            ["compared with", "measured", "paper"],
            ([title(name), f"{saved[name]:.2%}", f"{paper:.2%}"] for name, paper in _PAPER_SAVINGS.items()),
        ),
        "Many controllers share the optimal H-infinity norm, and the regret and these savings depend on "
        "which is taken as the oracle. We take one of low H2 cost; the paper does not say which.",
    ]
    return Demo(study, text, {"gain.png": gain, "two-tone.png": response})
