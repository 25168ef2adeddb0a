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
from spatialregret.model.labels import Label
from spatialregret.report.canvas import (
    axes_for,
    finish,
    frequency_axis,
    new_figure,
    shown_band,
    span_of,
    style,
)
from spatialregret.report.tables import title
from spatialregret.synthesis.study import ORACLE, Study, as_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from spatialregret.report.designs import Designs

_DEEPEST = 1e-8  # of the highest squared gain, on a logarithmic axis
_PLOT_STEP = 0.6  # in units of 1 / GridDensity.rate: smooth to the eye
_RESPONSE_STEPS, _LOG_POINTS, _TIME_POINTS = 120, 200, 1000
_SHOWN_DECAY = 0.02  # of its peak: where the plot of a response in continuous time ends


def frequencies(study: Study) -> FloatArray:
    """A grid that shows the result's features."""
    loop = next(iter(study.evaluations.values()))
    omega, (low, high) = loop.frequencies(_PLOT_STEP), shown_band(study.result.plant)
    if not study.result.plant.dt:
        low, high = span_of(loop)
        omega = np.union1d(omega, np.geomspace(low, high, _LOG_POINTS))
    return omega[(low <= omega) & (omega <= high)]


def plot_gain(designs: Designs | Study, node: Label, ax: Axes | None = None, *, peak: bool = False) -> Axes:
    """Plot the output energy per unit of disturbance at one node, against frequency.

    Parameters
    ----------
    designs : Design, or mapping from names to designs
        All for one plant. A single design brings its oracle, if that is a design too.
    node : label
        Where the disturbance enters.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.
    peak : bool
        Plot the largest output amplitude in place of the energy.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If the designs are not for one plant, or that has no ``w_sizes``; or if the node is unknown or has
        no disturbance.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from spatialregret import H2, five_bus, synthesize
    >>> design = synthesize(five_bus(), H2(), order=1)
    >>> plot_gain(design, 1, Figure().subplots()).get_ylabel()
    'squared gain from node 1'
    """
    study, ax = as_study(designs), axes_for(ax)
    omega = frequencies(study)
    for name, loop in study.evaluations.items():
        channels = study.designs[name].plant.disturbances_at(node)
        if not channels:
            raise InputError(f"No disturbance enters at node {node}. Choose another.")
        ax.plot(omega, loop.gains([channels], omega, peak)[0], **style(name))
    frequency_axis(ax, study.result.plant)
    return finish(ax, f"{'peak' if peak else 'squared'} gain from node {node}")


def plot_regret(designs: Designs | Study, ax: Axes | None = None) -> Axes:
    """Plot the worst excess of output energy over the oracle's, against frequency.

    The supremum of each curve is that design's regret.

    Parameters
    ----------
    designs : Design, or mapping from names to designs
        All for one plant. The oracle is the design named ``"oracle"``, or else the first design's own.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If the designs are not for one plant, or there is no oracle.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from spatialregret import H2, five_bus, synthesize
    >>> plant = five_bus()
    >>> oracle = synthesize(plant, H2(), graph=plant.graph.watching(1), order=1)
    >>> designs = {"local": synthesize(plant, H2(), order=1), "oracle": oracle}
    >>> len(plot_regret(designs, Figure().subplots()).lines)
    1
    """
    study, ax = as_study(designs), axes_for(ax)
    curves = {
        name: loop for name, loop in study.evaluations.items() if name != ORACLE and loop.regret is not None
    }
    if not curves:
        raise InputError("None of these designs has an oracle, so there is no regret to plot.")
    omega = frequencies(study)
    for name, loop in curves.items():
        ax.plot(omega, loop.regret_at(omega), **style(name))
    frequency_axis(ax, study.result.plant)
    return finish(ax, "regret")


def plot_response(
    designs: Designs | Study,
    node: Label | None = None,
    ax: Axes | None = None,
    *,
    steps: int = _RESPONSE_STEPS,
) -> Axes:
    """Plot the 2-norm of the output z after an impulse, against time.

    Designs with preview are left out.

    Parameters
    ----------
    designs : Design, or mapping from names to designs
        All for one plant. A single design brings its oracle, if that is a design too.
    node : label, optional
        The impulse is in this node's first disturbance. By default, in the plant's first.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.
    steps : int
        How many steps to show. In continuous time, the plot lasts until the response has died away.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If the designs are not for one plant; or if a node is given that is unknown, or on a plant without
        ``w_sizes``.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from spatialregret import H2, five_bus, synthesize
    >>> design = synthesize(five_bus(), H2(), order=1)
    >>> ax = plot_response(design, 3, Figure().subplots(), steps=40)
    >>> len(ax.lines[0].get_ydata())
    40
    """
    study, signals, continuous = as_study(designs), {}, {}
    for name, design in study.designs.items():
        channels = [0] if node is None else design.plant.disturbances_at(node)[:1]
        if not channels:
            raise InputError(f"No disturbance enters at node {node}. Choose another.")
        if not design.plant.dt:
            continuous[name] = study.evaluations[name].measurement, channels[0]
        elif not design.controller.preview:
            signals[name] = np.linalg.norm(
                study.evaluations[name].impulse_response(channels[0], steps), axis=1
            )
    if not (signals or continuous):
        raise InputError(
            "A design that sees ahead answers before the impulse, so it has no response to plot."
        )
    if continuous:
        return _plot_free_responses(continuous, axes_for(ax))
    return plot_signals(signals, "2-norm of the output z(t)", axes_for(ax))


def _plot_free_responses(loops: Mapping[str, tuple[Any, int]], ax: Axes) -> Axes:
    """Each loop's response to an impulse in its channel, for as long as the first one's lasts."""
    first, channel = next(iter(loops.values()))
    seconds = 5 / first.time_base.decay_rates(first.all_poles()).min()
    for _ in range(3):  # the slowest mode may hardly show
        sizes = np.linalg.norm(first.free_response(channel, seconds, _TIME_POINTS), axis=1)
        seconds *= min(
            1.3 * (np.flatnonzero(sizes >= _SHOWN_DECAY * sizes.max())[-1] + 1) / _TIME_POINTS, 1.0
        )
    for name, (loop, channel) in loops.items():
        sizes = np.linalg.norm(loop.free_response(channel, seconds, _TIME_POINTS), axis=1)
        ax.plot(np.linspace(0, seconds, _TIME_POINTS), sizes, **style(name, 1.2))
    ax.margins(x=0)
    ax.set_xlabel("time (s)")
    return finish(ax, "2-norm of the output z(t)")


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
    highest = max(gains.max() for gains in curves.values())
    if 0 < highest < np.inf and axes[0].get_ylim()[0] < _DEEPEST * highest:  # as under integral action
        axes[0].set_ylim(_DEEPEST * highest, 3 * highest)
    finish(axes[0], "squared gain")
    if baseline is not None:
        axes[1].set_ylabel(f"against {title(baseline)} (%)", parse_math=False)
        axes[1].grid(alpha=0.3)
    frequency_axis(axes[-1], study.result.plant)
    return axes[0]


def simulation_plot(runs: Mapping[str, Simulation], limit: float | None) -> Axes:
    """The size of each run's output above its largest input, on a log scale if one diverges."""
    upper, lower = new_figure(5.4).subplots(2)
    plot_signals(
        {name: np.linalg.norm(run.z, axis=1) for name, run in runs.items()},
        "2-norm of the output z(t)",
        upper,
    )
    plot_signals(
        {name: np.abs(run.u).max(axis=1) for name, run in runs.items()}, "size of the largest input", lower
    )
    if limit is not None:
        lower.axhline(limit, color="grey", linestyle=":")
    if diverging := [title(name) for name, run in runs.items() if run.diverged]:
        upper.set_title(f"Diverges: {', '.join(diverging)}", parse_math=False)
        for ax in (upper, lower):
            top = ax.dataLim.ymax or 1.0
            ax.set_ylim(min(1e-2, top / 100), top * max(top, 100) ** 0.25)
            ax.set_yscale("log")
    return upper
