"""The paper's numerical studies, with its figures beside ours."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
from rich.table import Table
from scipy import signal

from spatialregret._arrays import FloatArray
from spatialregret.model.graph import Graph
from spatialregret.model.paper import SIXTEEN_BUS_ORACLE_LINKS, five_bus, sixteen_bus
from spatialregret.numerics.monitor import Budget
from spatialregret.report.canvas import new_axes
from spatialregret.report.plots import plot_gain, plot_signals
from spatialregret.report.tables import number, percent, table, title
from spatialregret.specification.objectives import H2, L1, Hinf, OracleObjective, PeakRegret, Regret
from spatialregret.specification.specification import Specification
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.study import ORACLE, Follow, Study, run_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PAPER = "the paper's regret design"
# Section IV-A of arXiv:2511.14280: (H2 squared, H-infinity squared, regret), and the energy saved in time.
_PAPER_NORMS = {
    "h2": (875.2, 2084.3, 1066.2),
    "focused regret": (1598.2, 1050.8, 33.89),
    "hinf": (1702.5, 1020.0, 115.04),
}
_PAPER_SAVINGS = 0.2712, 0.1475  # against H2 and H-infinity
_TWO_TONE_STEPS = 251
# Section IV-B. The length of its runs, 40 s, is from the authors' repository DecodEPFL/SpatialRegret.
_PAPER_L1 = {"l1": 83.24, "focused peak-regret": 83.30}
_PAPER_REDUCTIONS = 0.0312, 0.0970  # of the mean peak gain, and of the output's peak
_DISTURBED_BUS, _MULTISINES, _TONES = 4, 10_000, np.linspace(3 * np.pi / 4, np.pi, 101)
_MULTISINE_STEPS, _MEAN_POINTS = 401, 1000


@dataclass(frozen=True)
class Demo:
    """A study, the text and tables to print, and the plots to save by file name."""

    study: Study
    text: list[str | Table]
    plots: dict[str, Axes]


def five_bus_demo(budget: Budget, follow: Follow) -> Demo:
    """The paper's section IV-A: designs against an H-infinity oracle that watches bus 1."""
    plant = five_bus()
    plain = Specification(plant, Hinf(), plant.graph, tol=1e-4)
    h2 = {"h2": replace(plain, objective=H2())}
    study, unfocused = _with_and_without_focus(plain, Regret, plant.graph.watching(1), 1, h2, budget, follow)
    shown = {name: study.designs[name] for name in ("h2", "hinf", "focused hinf")}
    shown |= {"unfocused regret": unfocused, "focused regret": study.result}

    norms = []
    for name, design in (shown | {"focused oracle": study.designs[ORACLE]}).items():
        loop = study.evaluations.get(name, design.evaluation)
        figures = zip(
            (loop.h2_squared, loop.hinf_squared, loop.regret), _PAPER_NORMS.get(name, [None] * 3), strict=True
        )
        norms.append(
            [title(name), *(number(each, 5) for pair in figures for each in pair), percent(design.gap)]
        )

    time = np.arange(_TWO_TONE_STEPS)
    w = np.zeros((len(time), plant.count("w")))
    w[:, 0] = np.cos(0.1 * time) + np.cos(np.pi * time / 5)
    power = {name: np.sum(design.evaluation.response(w) ** 2, axis=1) for name, design in shown.items()}
    saved = {
        name: [1 - power[name].sum() / power[other].sum() for other in ("h2", "hinf")]
        for name in list(shown)[2:]
    }

    gain, response = new_axes(), new_axes()
    plot_gain(study, 1, gain)
    gain.set_title("Five buses: a disturbance at bus 1")
    lines = {"h2": power["h2"], "hinf": power["hinf"], "regret": power["focused regret"]}
    plot_signals({name: np.cumsum(line) for name, line in lines.items()}, "output energy so far", response)
    response.set_title(
        f"Two tones at bus 1: the focused regret design saves {saved['focused regret'][0]:.0%} on H2"
    )
    text: list[str | Table] = [
        "Five buses at order 20. Regret is against an H-infinity oracle that watches bus 1. That oracle is "
        "focused on bus 1, except for the unfocused regret design's own.",
        table(["design", "H2^2", "paper", "Hinf^2", "paper", "regret", "paper", "gap"], norms),
        f"Output energy saved over {len(time)} steps of cos(0.1 t) + cos(pi t / 5) at bus 1 (negative where "
        "a design uses more):",
        _shares(["design", "against H2", "against H-infinity"], saved | {_PAPER: _PAPER_SAVINGS}),
        "Many controllers share the least H-infinity norm, and a focus takes the one that best rejects white "
        "noise at bus 1; it knows nothing of the two tones. The saving comes from that choice, which the "
        "regret design inherits from its oracle, and not from regret as such.",
    ]
    return Demo(study, text, {"gain.png": gain, "two-tone.png": response})


def sixteen_bus_demo(budget: Budget, follow: Follow) -> Demo:
    """The paper's section IV-B: L1 and peak-regret designs, against an L1 oracle with three more links."""
    plant = sixteen_bus()
    plain, wider = Specification(plant, L1(), plant.graph), plant.graph.with_links(SIXTEEN_BUS_ORACLE_LINKS)
    study, unfocused = _with_and_without_focus(plain, PeakRegret, wider, _DISTURBED_BUS, {}, budget, follow)
    shown = {name: study.designs[name] for name in ("l1", "focused l1")}
    shown |= {"unfocused peak-regret": unfocused, "focused peak-regret": study.result}

    norms = []
    for name, design in (shown | {"focused oracle": study.designs[ORACLE]}).items():
        loop = study.evaluations.get(name, design.evaluation)
        figures = loop.l1, _PAPER_L1.get(name), loop.peak_regret_bound
        norms.append([title(name), *map(number, figures), percent(design.gap)])

    omega, columns = (
        (np.arange(_MEAN_POINTS) + 0.5) * np.pi / _MEAN_POINTS,
        plant.disturbances_at(_DISTURBED_BUS),
    )
    gains = {name: each.evaluation.gains([columns], omega, peak=True).mean() for name, each in shown.items()}
    phases = np.random.default_rng(0).uniform(0, 2 * np.pi, (_MULTISINES, len(_TONES)))
    peaks = {name: multisine_peaks(design, phases) for name, design in shown.items()}
    reductions = {
        name: [1 - gains[name] / gains["l1"], np.mean(1 - peaks[name].max(axis=1) / peaks["l1"].max(axis=1))]
        for name in list(shown)[1:]
    }

    gain, response = new_axes(), new_axes()
    plot_gain(study, _DISTURBED_BUS, gain, peak=True)
    gain.set_title(f"Sixteen buses: a disturbance at bus {_DISTURBED_BUS}")
    lines = {"l1": peaks["l1"][0], "peak-regret": peaks["focused peak-regret"][0]}
    plot_signals(lines, "largest output |z(t)|", response)
    response.set_title(f"One random multisine at bus {_DISTURBED_BUS}, with a focus there")
    text: list[str | Table] = [
        "Sixteen buses at order 20 (the paper: system level, order 40). In the oracle, buses 7, 3 and 2 hear "
        "bus 4. It is focused on bus 4, except for the unfocused peak-regret design's own.",
        table(["design", "L1", "paper", "peak regret bound", "gap"], norms),
        f"How far each design is below the plain L1 design, for disturbances at bus {_DISTURBED_BUS}: in its "
        f"peak gain, averaged over frequency, and in the output's peak, averaged over "
        f"{len(phases):,} multisines.",
        _shares(["design", "peak gain", "output peak"], reductions | {_PAPER: _PAPER_REDUCTIONS}),
        "Many controllers share the least L1 norm, and a focus takes one that rejects white noise at bus 4 "
        "well; it knows nothing of the multisines. The reductions come from that choice, and not from regret "
        "as such.",
    ]
    return Demo(study, text, {"gain.png": gain, "multisine.png": response})


def _with_and_without_focus(
    plain: Specification,
    regret: type[OracleObjective],
    wider: Graph,
    node: int,
    others: dict[str, Specification],
    budget: Budget,
    follow: Follow,
) -> tuple[Study, Design]:
    """The study of the focused regret design, and apart from it the unfocused one, with its own oracle."""
    norm, focused = plain.objective.name, replace(plain, focus=(node,))
    oracle, theirs = replace(focused, graph=wider), replace(plain, graph=wider)
    kept = {regret.name: replace(focused, objective=regret(oracle)), **others}
    kept |= {norm: plain, f"focused {norm}": focused, ORACLE: oracle}
    apart = {f"unfocused {regret.name}": replace(plain, objective=regret(theirs)), "unfocused oracle": theirs}
    designs = run_study(kept | apart, budget, follow).designs
    return Study({name: designs[name] for name in kept}), designs[next(iter(apart))]


def _shares(header: list[str], rows: Mapping[str, Sequence[float]]) -> Table:
    return table(header, ([title(name), *(f"{share:.2%}" for share in row)] for name, row in rows.items()))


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
