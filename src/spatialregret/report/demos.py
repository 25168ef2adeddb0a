"""The paper's numerical studies, with its figures beside ours."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from rich.table import Table
from scipy import signal

from spatialregret._arrays import FloatArray
from spatialregret.model.paper import SIXTEEN_BUS_ORACLE_LINKS, five_bus, sixteen_bus
from spatialregret.numerics.monitor import Budget
from spatialregret.report.canvas import new_axes
from spatialregret.report.plots import plot_gain, plot_signals
from spatialregret.report.tables import number, percent, table, title
from spatialregret.specification.objectives import H2, L1, Hinf, PeakRegret, Regret
from spatialregret.specification.specification import Specification
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.study import ORACLE, Follow, Study, run_study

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
# Section IV-B. The length of its runs, 40 s, is from the authors' repository DecodEPFL/SpatialRegret.
_PAPER_L1 = {"l1": 83.24, "peak-regret": 83.30}
_PAPER_GAIN_REDUCTION, _PAPER_PEAK_REDUCTION = 0.0312, 0.0970
_DISTURBED_BUS, _MULTISINES, _TONES = 4, 10_000, np.linspace(3 * np.pi / 4, np.pi, 101)
_MULTISINE_STEPS, _MEAN_POINTS = 401, 1000


@dataclass(frozen=True)
class Demo:
    """A study, the text and tables to print, and the plots to save by file name."""

    study: Study
    text: list[str | Table]
    plots: dict[str, Axes]


def five_bus_demo(budget: Budget, follow: Follow) -> Demo:
    """The paper's section IV-A: three designs against an H-infinity oracle that watches bus 1."""
    plant = five_bus()
    oracle = Specification(plant, Hinf(), plant.graph.watching(1), tol=1e-4)
    asked = {
        goal.name: Specification(plant, goal, plant.graph, tol=1e-4)
        for goal in (Regret(oracle), H2(), Hinf())
    }
    study = run_study(asked | {ORACLE: oracle}, budget, follow)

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
    plot_gain(study, 1, gain)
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


def sixteen_bus_demo(budget: Budget, follow: Follow) -> Demo:
    """The paper's section IV-B: L1 and peak-regret designs, against an L1 oracle with three more links."""
    plant = sixteen_bus()
    oracle = Specification(plant, L1(), plant.graph.with_links(SIXTEEN_BUS_ORACLE_LINKS))
    asked = {goal.name: Specification(plant, goal, plant.graph) for goal in (PeakRegret(oracle), L1())}
    study = run_study(asked | {ORACLE: oracle}, budget, follow)
    designs, compared = study.designs, ("peak-regret", "l1")

    norms = [
        [
            title(name),
            number(loop.l1),
            number(_PAPER_L1.get(name)),
            number(loop.peak_regret_bound),
            percent(designs[name].gap),
        ]
        for name, loop in study.evaluations.items()
    ]
    omega = (np.arange(_MEAN_POINTS) + 0.5) * np.pi / _MEAN_POINTS
    ours, theirs = (
        study.evaluations[name].gains([plant.disturbances_at(_DISTURBED_BUS)], omega, peak=True).mean()
        for name in compared
    )
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (_MULTISINES, len(_TONES)))
    peaks = {name: multisine_peaks(designs[name], phases) for name in compared}
    reduction = np.mean(1 - peaks["peak-regret"].max(axis=1) / peaks["l1"].max(axis=1))

    gain, response = new_axes(), new_axes()
    plot_gain(study, _DISTURBED_BUS, gain, peak=True)
    gain.set_title(f"Sixteen buses: a disturbance at bus {_DISTURBED_BUS}")
    plot_signals({name: peaks[name][0] for name in compared}, "largest output |z(t)|", response)
    response.set_title(f"One random multisine at bus {_DISTURBED_BUS}")
    reductions = [
        ["peak gain, mean over frequency", f"{1 - ours / theirs:.2%}", f"{_PAPER_GAIN_REDUCTION:.2%}"],
        [
            f"output peak, mean of {len(phases):,} multisines",
            f"{reduction:.2%}",
            f"{_PAPER_PEAK_REDUCTION:.2%}",
        ],
    ]
    text: list[str | Table] = [
        "Sixteen buses at order 20 (the paper: system level, order 40). "
        "In the oracle, buses 7, 3 and 2 hear bus 4.",
        table(["design", "L1", "paper", "peak regret bound", "gap"], norms),
        f"How far the peak-regret design is below the L1 design, for disturbances at bus {_DISTURBED_BUS}:",
        table(["figure", "measured", "paper"], reductions),
        "Many controllers share the optimal L1 norm, and these reductions depend on which are taken.",
    ]
    return Demo(study, text, {"gain.png": gain, "multisine.png": response})


def multisine_peaks(design: Design, phases: FloatArray) -> FloatArray:
    """The largest output (trials, time) under the disturbance ``sum_k cos(tone_k t + phases[trial, k])``."""
    loop = design.controller.closed_loop(design.plant).from_inputs(
        design.plant.disturbances_at(_DISTURBED_BUS)
    )
    angles = np.outer(_TONES, np.arange(_MULTISINE_STEPS))
    # Every trial is a mixture of the same cosines and sines, so only those are simulated.
    tones = np.vstack([np.cos(angles), -np.sin(angles)])
    responses = signal.fftconvolve(
        tones[:, :, None], loop.impulse_response(_MULTISINE_STEPS)[None, :, :, 0], axes=1
    )[:, :_MULTISINE_STEPS]
    mixtures = np.array_split(np.hstack([np.cos(phases), np.sin(phases)]), len(phases) // 500 + 1)
    return np.concatenate([np.abs(np.tensordot(part, responses, 1)).max(axis=2) for part in mixtures])


DEMOS = {"five-bus": five_bus_demo, "sixteen-bus": sixteen_bus_demo}
