"""Plots of closed loops. Each draws on the Matplotlib axes it is given."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.analysis.frequency import spectrum_of
from spatialregret.report.tables import title
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.study import ORACLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOT_STEP = 0.25  # in units of 1 / Spectrum.rate: smooth to the eye


def new_axes() -> Axes:
    """Axes on a figure of their own, which needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(7.0, 3.8), dpi=130, layout="constrained").subplots()


def node_gain(design: Design, node: Any, omega: FloatArray, peak: bool = False) -> FloatArray:
    """The output energy per unit of disturbance at one node; with ``peak``, the largest output amplitude."""
    loop = design.controller.closed_loop(design.plant).from_inputs(design.plant.disturbances_at(node))
    response = loop.frequency_response(omega)
    return (
        np.linalg.norm(response, np.inf, axis=(1, 2))
        if peak
        else np.linalg.norm(response, 2, axis=(1, 2)) ** 2
    )


def plot_gain(designs: Mapping[str, Design], node: Any, ax: Axes, peak: bool = False) -> None:
    """`node_gain` against frequency."""
    for name, design in designs.items():
        omega = spectrum_of(design.controller.closed_loop(design.plant)).grid(_PLOT_STEP)
        ax.plot(omega, node_gain(design, node, omega, peak), **_style(name))
    ax.set_xticks(np.linspace(0, np.pi, 5), ["0", "π/4", "π/2", "3π/4", "π"])
    ax.set_xlim(0, np.pi)
    _finish(ax, "frequency (rad/step)", f"{'peak' if peak else 'squared'} gain from node {node}")


def plot_signals(signals: Mapping[str, FloatArray], label: str, ax: Axes) -> None:
    """One scalar signal for each design, against time."""
    for name, signal in signals.items():
        ax.plot(signal, **_style(name, width=1.2))
    ax.margins(x=0, y=0.18)
    _finish(ax, "time (steps)", label)


def _style(name: str, width: float = 1.8) -> dict[str, Any]:
    if name == ORACLE:
        return {"label": name, "color": "black", "linestyle": "--", "linewidth": 1.2, "zorder": 3}
    # Safe for colour-blind readers.
    colors = {
        "regret": "#D55E00",
        "h2": "#0072B2",
        "hinf": "#009E73",
        "l1": "#56B4E9",
        "peak-regret": "#D55E00",
    }
    return {"label": title(name), "color": colors.get(name), "linewidth": width}


def _finish(ax: Axes, across: str, up: str) -> None:
    ax.set_xlabel(across)
    ax.set_ylabel(up, parse_math=False)
    ax.set_ylim(bottom=0)
    ax.grid(alpha=0.3)
    ax.legend(loc="upper right", ncols=4, fontsize="small")
