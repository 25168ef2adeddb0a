"""Plots of a value against what was spent on it: time, a cap, or links."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spatialregret.errors import InputError
from spatialregret.report.canvas import axes_for, finish, style
from spatialregret.report.tables import figure_name, title
from spatialregret.synthesis.design import Design
from spatialregret.synthesis.link_redesign import RankedLink
from spatialregret.synthesis.study import Study, as_study
from spatialregret.synthesis.tradeoffs import TradeOff

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from spatialregret.report.designs import Designs

_CAPPED_FIGURES = {
    "h2_excess": ("h2_squared", "H2 squared"),
    "hinf_squared": ("hinf_squared", "H-infinity squared"),
    "actuator_gain": ("actuator_gain", "gain from actuator error to input"),
    "min_damping": ("min_damping", "least damping ratio"),
}


def plot_convergence(designs: Designs | Study, ax: Axes | None = None) -> Axes:
    """Plot each solver's relative gap, against its progress reports.

    Where a report has no lower bound, the distance from the final value is shown.

    Parameters
    ----------
    designs : Design, or mapping from names to designs
        All for one plant. A single design brings its oracle, if that is a design too.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If the designs are not for one plant.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from spatialregret import Hinf, five_bus, synthesize
    >>> design = synthesize(five_bus(), Hinf(), order=1)
    >>> plot_convergence(design, Figure().subplots()).get_ylabel()
    'relative gap'
    """
    study, ax = as_study(designs), axes_for(ax)
    for name, design in study.designs.items():
        values = np.array([step.value for step in design.history])
        # The search on a sparse plant reports the values of its reduced model.
        final = values[-1] if design.plant.stays_sparse and len(values) else design.value
        ends = [final if step.lower_bound is None else step.lower_bound for step in design.history]
        gaps = np.abs(values - ends) / np.abs(values).clip(design.floor or np.finfo(float).tiny)
        ax.plot(np.maximum(gaps, 1e-3 * design.settings.tol), marker=".", **style(name, 1.2))
    ax.axhline(study.result.settings.tol, color="grey", linestyle=":", label="tolerance")
    ax.set(yscale="log", xlabel="progress report")
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    has_gap = any(
        each.lower_bound is not None for design in study.designs.values() for each in design.history
    )
    return finish(ax, "relative gap" if has_gap else "relative distance from the final value")


def plot_trade_off(curve: TradeOff, ax: Axes | None = None) -> Axes:
    """Plot the objective against the capped figure, both as measured, with the lower bounds.

    Parameters
    ----------
    curve : TradeOff
        What `trade_off` returned.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If no value of the cap was met.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> from spatialregret import Hinf, five_bus, trade_off
    >>> curve = trade_off(five_bus(), Hinf(), "h2_excess", [0.1], order=1)
    >>> [text.get_text() for text in plot_trade_off(curve, Figure().subplots()).texts]
    ['0.1']
    """
    ax, designs = axes_for(ax), list(curve.designs.values())
    if not designs:
        raise InputError("No value of the cap could be met, so there is no curve. See the sweep's `unmet`.")
    figure, label = _CAPPED_FIGURES[curve.cap]
    across, name = [getattr(design.evaluation, figure) for design in designs], designs[0].objective.name
    ax.plot(across, [design.value for design in designs], marker="o", **style(name))
    if np.isfinite(bounds := np.array([design.lower_bound for design in designs], float)).any():
        ax.plot(across, bounds, "_", color="black", label="lower bound")
    for cap, x, design in zip(curve.designs, across, designs, strict=True):
        ax.annotate(f"{cap:g}", (x, design.value), (4, 5), textcoords="offset points", fontsize="small")
    if np.ptp(across) < 1e-4 * max(across):  # no cap binds, and the spread is the solver's noise
        ax.set_xlim(0.99 * across[0], 1.01 * across[0])
    ax.ticklabel_format(useOffset=False)
    ax.set_xlabel(f"{label}; each point is marked with its cap")
    return finish(ax, title(name))


def plot_links(start: Design | float, links: Sequence[RankedLink], ax: Axes | None = None) -> Axes:
    """Plot the objective against the number of links that are built.

    Parameters
    ----------
    start : Design or float
        The design without them, or its value.
    links : sequence of RankedLink
        What `choose_links` returned.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import spatialregret as sr
    >>> rooms = sr.thermal(sr.Graph.chain(3))
    >>> local = sr.synthesize(rooms, sr.H2(), graph=sr.Graph.from_edges([], rooms.nodes), structure="static")
    >>> plot_links(local, sr.choose_links(local, 1), Figure().subplots()).get_xlabel()
    'links built'
    """
    ax, name = axes_for(ax), start.objective.name if isinstance(start, Design) else "h2"
    values = [start.value if isinstance(start, Design) else start, *(link.value for link in links)]
    ax.plot(values, marker="o", **style(name))
    for count, link in enumerate(links, 1):
        text = f"{link.source} \N{RIGHTWARDS ARROW} {link.target}"
        ax.annotate(
            text, (count, link.value), (3, 6), textcoords="offset points", fontsize="small", parse_math=False
        )
    ax.set(xlabel="links built", xticks=range(len(values)), ylabel=figure_name(name))
    ax.margins(0.1)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.grid(alpha=0.3)
    return ax
