"""Plots of designs against frequency and time.

Each takes a design, or a mapping from names to designs, and draws on ``ax`` or on a new pyplot figure.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.analysis.simulation import Simulation
from spatialregret.errors import InputError
from spatialregret.report.canvas import axes_for, finish, frequency_axis, new_figure, style
from spatialregret.report.tables import title
from spatialregret.synthesis.study import ORACLE, Study, as_study
from spatialregret.synthesis.tradeoffs import TradeOff

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PLOT_STEP = 0.6  # in units of 1 / GridDensity.rate: smooth to the eye
_RESPONSE_STEPS = 120
_CAPPED_FIGURES = {
    "h2_excess": ("h2_squared", "H2 squared"),
    "hinf_squared": ("hinf_squared", "H-infinity squared"),
    "actuator_gain": ("actuator_gain", "gain from actuator error to input"),
}


def frequencies(study: Study) -> FloatArray:
    """A grid that shows the result's features."""
    return next(iter(study.evaluations.values())).density.grid(_PLOT_STEP)


def plot_gain(designs: Any, node: Any, ax: Axes | None = None, *, peak: bool = False) -> Axes:
    """The output energy per unit of disturbance at one node; with ``peak``, the largest output amplitude."""
    study, ax = as_study(designs), axes_for(ax)
    omega = frequencies(study)
    for name, loop in study.evaluations.items():
        channels = study.designs[name].plant.disturbances_at(node)
        if not channels:
            raise InputError(f"No disturbance enters at node {node}. Choose another.")
        ax.plot(omega, loop.gains([channels], omega, peak)[0], **style(name))
    frequency_axis(ax, study.result.plant.dt)
    return finish(ax, f"{'peak' if peak else 'squared'} gain from node {node}")


def plot_regret(designs: Any, ax: Axes | None = None) -> Axes:
    """The worst excess of output energy over the oracle's at each frequency. Its supremum is the regret."""
    study, ax = as_study(designs), axes_for(ax)
    curves = {
        name: loop for name, loop in study.evaluations.items() if name != ORACLE and loop.regret is not None
    }
    if not curves:
        raise InputError("None of these designs has an oracle, so there is no regret to plot.")
    omega = frequencies(study)
    for name, loop in curves.items():
        ax.plot(omega, loop.regret_at(omega), **style(name))
    frequency_axis(ax, study.result.plant.dt)
    return finish(ax, "regret")


def plot_response(
    designs: Any, node: Any = None, ax: Axes | None = None, *, steps: int = _RESPONSE_STEPS
) -> Axes:
    """The size of the output after an impulse in a node's first disturbance; by default, the first of all."""
    study, signals = as_study(designs), {}
    for name, design in study.designs.items():
        channels = [0] if node is None else design.plant.disturbances_at(node)[:1]
        if not design.controller.preview:
            signals[name] = np.linalg.norm(
                study.evaluations[name].from_inputs(channels).impulse_response(steps), axis=(1, 2)
            )
    return plot_signals(signals, "2-norm of the output z(t)", axes_for(ax))


def plot_convergence(designs: Any, ax: Axes | None = None) -> Axes:
    """Each solver's gap by iteration; where it has no bound, its distance from the final value."""
    study, ax = as_study(designs), axes_for(ax)
    for name, design in study.designs.items():
        values = np.array([step.value for step in design.history])
        ends = [design.value if step.lower_bound is None else step.lower_bound for step in design.history]
        gaps = np.abs(values - ends) / np.abs(values).clip(design.floor or np.finfo(float).tiny)
        ax.plot(np.maximum(gaps, 1e-3 * design.settings.tol), marker=".", **style(name, 1.2))
    ax.axhline(study.result.settings.tol, color="grey", linestyle=":", label="tolerance")
    ax.set(yscale="log", xlabel="progress report")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return finish(ax, "relative gap")


def plot_trade_off(curve: TradeOff, ax: Axes | None = None) -> Axes:
    """The objective against the capped figure, both as measured, with the lower bounds."""
    ax, designs = axes_for(ax), list(curve.designs.values())
    if not designs:
        raise InputError("No value of the cap could be met, so there is no curve. See the sweep's `unmet`.")
    figure, label = _CAPPED_FIGURES[curve.cap]
    across, name = [getattr(design.evaluation, figure) for design in designs], designs[0].objective.name
    ax.plot(across, [design.value for design in designs], marker="o", **style(name))
    ax.plot(
        across,
        np.array([design.lower_bound for design in designs], float),
        "_",
        color="black",
        label="lower bound",
    )
    for cap, x, design in zip(curve.designs, across, designs, strict=True):
        ax.annotate(f"{cap:g}", (x, design.value), (4, 5), textcoords="offset points", fontsize="small")
    if np.ptp(across) < 1e-4 * max(across):  # no cap binds, and the spread is the solver's noise
        ax.set_xlim(0.99 * across[0], 1.01 * across[0])
    ax.ticklabel_format(useOffset=False)
    ax.set_xlabel(f"{label}; each point is marked with its cap")
    return finish(ax, title(name))


def plot_signals(signals: Mapping[str, FloatArray], label: str, ax: Axes) -> Axes:
    """One scalar signal for each design, against time."""
    for name, signal in signals.items():
        ax.plot(signal, **style(name, 1.2))
    ax.margins(x=0)
    ax.set_xlabel("time (steps)")
    return finish(ax, label)


def gain_picker(study: Study, groups: Sequence[Sequence[int]], baseline: str | None) -> Axes:
    """The gains from several groups of channels on one figure, each line tagged ``pick-GROUP-...``."""
    figure = new_figure(5.6 if baseline else 3.8)
    axes = figure.subplots(2 if baseline else 1, sharex=True, squeeze=False)[:, 0]
    omega = frequencies(study)
    curves = {name: loop.gains(groups, omega) for name, loop in study.evaluations.items()}
    for number, (name, gains) in enumerate(curves.items()):
        panels = (
            [gains] if baseline is None else [gains, 100 * (gains / np.maximum(curves[baseline], 1e-300) - 1)]
        )
        for panel, (ax, lines) in enumerate(zip(axes, panels, strict=True)):
            for group, line in enumerate(ax.plot(omega, lines.T, **style(name, 1.4, number))):
                line.set(
                    gid=f"pick-{group}-{number}-{panel}",
                    label=line.get_label() if group == panel == 0 else "_",
                )
    axes[0].set_yscale("log")
    finish(axes[0], "squared gain")
    if baseline is not None:
        axes[1].set_ylabel(f"against {title(baseline)} (%)", parse_math=False)
        axes[1].grid(alpha=0.3)
    frequency_axis(axes[-1], study.result.plant.dt)
    return axes[0]


def simulation_plot(runs: Mapping[str, Simulation], limit: float | None) -> Axes:
    """The size of each run's output above its largest input, on a log scale if one diverges."""
    upper, lower = new_figure(5.4).subplots(2)
    plot_signals(
        {name: np.linalg.norm(run.z, axis=1) for name, run in runs.items()},
        "2-norm of the output z(t)",
        upper,
    )
    plot_signals({name: np.abs(run.u).max(axis=1) for name, run in runs.items()}, "largest input", lower)
    if limit is not None:
        lower.axhline(limit, color="grey", linestyle=":")
    if diverging := [title(name) for name, run in runs.items() if run.diverged]:
        upper.set_title(f"Diverges: {', '.join(diverging)}", parse_math=False)
        for ax in (upper, lower):
            top = ax.dataLim.ymax or 1.0
            ax.set_ylim(min(1e-2, top / 100), top * max(top, 100) ** 0.25)
            ax.set_yscale("log")
    return upper
