"""Plots of a grid with its machines: poles, speeds, and the map."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.analysis.modes import ELECTROMECHANICAL, open_loop_poles
from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Label
from spatialregret.power.machines import Machines, bus_label, machines_of
from spatialregret.power.nonlinear import GridSimulation
from spatialregret.report.canvas import axes_for, legend, new_figure, style
from spatialregret.report.maps import draw_arrows, layout, network_of
from spatialregret.report.tables import title
from spatialregret.synthesis.study import ORACLE, Study, as_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from spatialregret.report.designs import Designs

OPEN_LOOP = "open loop"
_TITLE_LENGTH = 110
_LABELLED_MACHINES, _SHOWN_MODES, _DAMPING_LINES = 10, 6, (0.03, 0.05, 0.1, 0.2)


def plot_poles(designs: Designs | Study, ax: Axes | None = None) -> Axes:
    """Plot the poles up to 2.5 Hz, without control and with each design, over lines of equal damping.

    Parameters
    ----------
    designs : Design, or mapping from names to designs
        All for one plant. An oracle is left out.
    ax : matplotlib Axes, optional
        Where to draw. By default, on a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If the designs are not for one plant, or that has no state-space model.

    Examples
    --------
    >>> from matplotlib.figure import Figure
    >>> import spatialregret as sr
    >>> design = sr.synthesize(sr.swing(sr.Graph.chain(2), 1.0), sr.H2(), order=1)
    >>> plot_poles(design, Figure().subplots()).get_ylabel()
    'frequency (Hz)'
    """
    study, ax, top = as_study(designs), axes_for(ax), ELECTROMECHANICAL[1]
    plant = study.result.plant
    loops = {
        name: loop.poles
        for name, loop in study.evaluations.items()
        if name != ORACLE or len(study.designs) == 1
    }
    highest, reach, growth = 0.0, 0.0, 0.0
    for name, poles in ({OPEN_LOOP: plant.time_base.own_poles(open_loop_poles(plant))} | loops).items():
        on_circle = plant.time_base.circle_poles(poles)
        shown = on_circle[((poles != 0) | (not plant.dt)) & (poles.imag >= 0)]  # a delay has no rate
        hertz, damping = plant.time_base.hertz_and_damping(shown)
        rates, swinging = -plant.time_base.decay_rates(shown), (hertz > ELECTROMECHANICAL[0]) & (hertz <= top)
        highest = max(highest, hertz[swinging & (damping < 0.5)].max(initial=0.5))
        reach = max(reach, -np.sort(rates[swinging])[::-1][:_SHOWN_MODES].min(initial=0.0))
        growth = max(growth, rates[swinging].max(initial=0.0))
        look = (
            {"marker": "x", "color": "0.4", "label": name}
            if name == OPEN_LOOP
            else style(name) | {"marker": "o", "fillstyle": "none"}
        )
        ax.plot(rates, hertz, linestyle="", markersize=5, **look)
    highest = min(1.15 * highest, top)
    for ratio in _DAMPING_LINES:
        rate = -2 * np.pi * highest * ratio / np.sqrt(1 - ratio**2)
        ax.plot([0, rate], [0, highest], ":", color="0.5", linewidth=0.9)
        ax.annotate(
            f"{ratio:.0%}", (rate, highest), (0, 2), textcoords="offset points", ha="center", fontsize="small"
        )
    ax.axvline(0, color="black", linewidth=0.8)
    ax.set(
        xlim=(min(1.3 * rate, -1.1 * min(reach, -3 * rate)), growth - 0.1 * rate),
        ylim=(0, 1.07 * highest),
        xlabel="real part (1/s)",
        ylabel="frequency (Hz)",
    )
    legend(ax, loc="lower left")
    return ax


def plot_speeds(runs: Mapping[str, GridSimulation]) -> Axes:
    """Plot each machine's speed against the centre of inertia, in a row for each run, on a new figure.

    Beside them stand the system frequency, and the range of the changes in all buses' voltages.

    Parameters
    ----------
    runs : mapping from names to results of `simulate_grid`

    Returns
    -------
    matplotlib Axes
        The first panel.

    Raises
    ------
    InputError
        If there is no run.

    Examples
    --------
    >>> import andes
    >>> import spatialregret as sr
    >>> grid = sr.read_plant(andes.get_case("kundur/kundur_full.json"))
    >>> len(sr.plot_speeds({"open loop": sr.simulate_grid(grid, 0.2)}).lines)
    4
    """
    if not isinstance(runs, Mapping) or not runs:
        raise InputError("Give a mapping from names to the results of simulate_grid.")
    figure = new_figure(0.9 + 1.9 * len(runs), 10.0)
    panels = figure.subplots(len(runs), 3, sharex=True, sharey="col", squeeze=False, width_ratios=[2, 1, 1])
    for (swings, frequency, voltages), (name, run) in zip(panels, runs.items(), strict=True):
        nominal, labels = run.machines.case.hertz, run.machines.labels
        width = 1.1 if len(labels) <= _LABELLED_MACHINES else 0.6
        for label, swing in zip(labels, 1e3 * nominal * run.swings.T, strict=True):
            swings.plot(run.time, swing, linewidth=width, label=f"machine {label}")
        verdict = "" if run.verdict == "in step" else f": {textwrap.shorten(run.verdict, _TITLE_LENGTH)}"
        swings.set_title(title(name) + verdict, loc="left", fontsize="medium", parse_math=False)
        frequency.plot(run.time, nominal * (1 + run.frequency), color="#0072B2", linewidth=1.1)
        frequency.ticklabel_format(axis="y", useOffset=False)
        changes = run.voltages - run.voltages[0]
        voltages.fill_between(
            run.time, changes.min(axis=1), changes.max(axis=1), color="#009E73", linewidth=0.6
        )
        for ax, label in (
            (swings, "swing (mHz)"),
            (frequency, "frequency (Hz)"),
            (voltages, "voltage changes (pu)"),
        ):
            ax.set_ylabel(label)
            ax.margins(x=0)
            ax.grid(alpha=0.3)
    if len(labels) <= _LABELLED_MACHINES:
        legend(panels[-1, 0], loc="upper center", bbox_to_anchor=(0.5, -0.3), ncols=4)
    for ax in panels[-1]:
        ax.set_xlabel("time (s)")
    return panels[0, 0]


def draw_lines(machines: Machines, ax: Axes) -> dict[Label, FloatArray]:
    """Draw the grid's lines, and return where each bus is."""
    from matplotlib.collections import LineCollection

    grid, rows = lines_of(machines), machines.case.tables["Bus"]
    stated = np.array([[row.get(name) or 0.0 for name in ("xcoord", "ycoord")] for row in rows], float)
    places = stated if len(np.unique(stated, axis=0)) > len(rows) / 2 else layout(grid)
    ends = places[np.transpose(grid.sparse_adjacency.nonzero())]
    ax.add_collection(LineCollection(list(ends), colors="0.7", linewidths=0.7, zorder=1))
    ax.scatter(places[:, 0], places[:, 1], s=float(np.clip(600 / len(rows), 1, 14)), color="0.5", zorder=1)
    ax.set_axis_off()
    return dict(zip(grid.nodes, places, strict=True))


def plot_grid_map(study: Study, ax: Axes) -> Axes:
    """The buses and lines, the nodes that act or only measure, and the links between those."""
    plant, links = study.result.plant, network_of(study.result)
    machines = machines_of(plant)
    places, homes = draw_lines(machines, ax), dict(zip(machines.labels, machines.buses, strict=True))
    nodes = np.array([places[homes.get(node, node)] for node in plant.nodes])
    size, acts = float(np.clip(5000 / len(nodes), 8, 260)), np.array(plant.u_sizes) > 0
    stressed = max(size, 60.0) if 4 * acts.sum() < len(nodes) else size  # a few among many must stand out
    for chosen, area, colour, label in (
        (acts, stressed, "#F0C987", ", ".join(dict.fromkeys(each.kind for each in machines.inputs))),
        (~acts, size, "white", "does not act"),
    ):
        if chosen.any():
            ax.scatter(
                nodes[chosen, 0],
                nodes[chosen, 1],
                s=area,
                color=colour,
                edgecolors="0.3",
                linewidths=0.6,
                zorder=3 + (colour != "white"),
                label=label,
            )
    buses = dict.fromkeys(homes.get(node, node) for node in plant.nodes)  # several machines may share one
    for bus in buses if len(buses) <= 60 else ():
        ax.text(
            places[bus][0],
            places[bus][1],
            str(bus),
            ha="center",
            va="center",
            fontsize=8 if len(nodes) <= 12 else 6,
            zorder=5,
            parse_math=False,
        )
    draw_arrows(links, links.edges, ax, "link", places=nodes, color="#0072B2", linewidth=1.5, rad=0.2)
    ax.margins(0.08)
    ax.autoscale_view()
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=3, markerscale=min(8 / size**0.5, 2))
    return ax


def lines_of(machines: Machines) -> Graph:
    case = machines.case
    lines = [
        (bus_label(row["bus1"]), bus_label(row["bus2"]))
        for model in ("Line", "Jumper")
        for row in case.in_service(model)
    ]
    return Graph.from_edges(lines, [bus_label(row["idx"]) for row in case.tables["Bus"]])
