"""What a power engineer looks at: modes, poles, margins, the links on the grid, and speeds after a fault."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialregret.analysis.margins import one_loop_margin
from spatialregret.analysis.mode_shapes import Mode, modes
from spatialregret.analysis.modes import ELECTROMECHANICAL, frequencies_and_damping
from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.listing import listed
from spatialregret.model.machines import Machines
from spatialregret.power.engine import bus_label
from spatialregret.power.nonlinear import GridSimulation, simulate_grid
from spatialregret.report.canvas import as_svg, axes_for, legend, new_axes, new_figure, style
from spatialregret.report.maps import draw_arrows, layout, network_of
from spatialregret.report.tables import number, title
from spatialregret.synthesis.study import ORACLE, Study, as_study

if TYPE_CHECKING:
    from matplotlib.axes import Axes

    from spatialregret._types import Designs

_log = logging.getLogger(__name__)

OPEN_LOOP = "open loop"
_MODES, _NAMED, _DAMPING_LINES = 6, 4, (0.03, 0.05, 0.1, 0.2)
_LABELLED_MACHINES = 10
_SIMULATED_BUSES, _FAULT_TIMES, _FAULT_SECONDS = 300, (1.0, 1.1), 10.0

Simulated = tuple[str, Mapping[str, GridSimulation]]  # an event in words, and the runs under it
Rows = tuple[list[str], list[list[str]]]


def mode_rows(found: Mapping[str, Sequence[Mode]], count: int = _MODES) -> Rows:
    """The least damped modes of each loop."""
    rows = [
        [title(name), f"{mode.hertz:.3f}", f"{mode.damping:.2%}", _sides(mode)]
        for name, each in found.items()
        for mode in each[:count]
    ]
    return ["loop", "Hz", "damping", "machines"], rows


def before_and_after(study: Study) -> dict[str, list[Mode]]:
    """The modes without control, and with the result."""
    name, result = next(iter(study.designs.items()))
    return {OPEN_LOOP: modes(result.plant), name: modes(result)}


def simulation_rows(runs: Mapping[str, GridSimulation]) -> Rows:
    """How much each run swings, in all and in its last three fifths."""
    late = 0.4 * max(run.time[-1] for run in runs.values())
    rows = [
        [
            title(name),
            *(number(run.swing_energy(after), 4) for after in (0.0, late)),
            number(np.abs(run.u).max(), 3),
            str(run.lost),
            f"FAILS: {run.failure}" if run.failure else "in step",
        ]
        for name, run in runs.items()
    ]
    return ["loop", "swing energy", f"after {late:.3g} s", "largest input", "lost messages", "grid"], rows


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
    highest, reach = 0.0, 0.0
    for name, poles in ({OPEN_LOOP: np.linalg.eigvals(plant.A)} | loops).items():
        hertz, damping = frequencies_and_damping(poles := poles[(poles != 0) & (poles.imag >= 0)], plant.dt)
        rates, swinging = np.log(np.abs(poles)) / plant.dt, (hertz > ELECTROMECHANICAL[0]) & (hertz <= top)
        highest = max(highest, hertz[swinging & (damping < 0.5)].max(initial=0.5))
        reach = max(reach, -np.sort(rates[swinging])[::-1][:_MODES].min(initial=0.0))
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
        xlim=(min(1.3 * rate, -1.1 * min(reach, -3 * rate)), -0.1 * rate),
        ylim=(0, 1.07 * highest),
        xlabel="real part (1/s)",
        ylabel="frequency (Hz)",
    )
    legend(ax, loc="lower left")
    return ax


def plot_speeds(runs: Mapping[str, GridSimulation]) -> Axes:
    """Plot each machine's speed against the centre of inertia, in a panel for each run, on a new figure.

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
    panels = new_figure(0.9 + 1.7 * len(runs)).subplots(len(runs), sharex=True, sharey=True, squeeze=False)[
        :, 0
    ]
    for ax, (name, run) in zip(panels, runs.items(), strict=True):
        nominal, labels = run.machines.case.config.get("System", {}).get("freq", 60.0), run.machines.labels
        for label, swing in zip(labels, 1e3 * nominal * run.swings.T, strict=True):
            ax.plot(
                run.time,
                swing,
                linewidth=1.1 if len(labels) <= _LABELLED_MACHINES else 0.6,
                label=f"machine {label}",
            )
        ax.set_title(
            title(name) + (f": {run.failure}" if run.failure else ""),
            loc="left",
            fontsize="medium",
            parse_math=False,
        )
        ax.set_ylabel("swing (mHz)")
        ax.margins(x=0)
        ax.grid(alpha=0.3)
    if len(labels) <= _LABELLED_MACHINES:
        legend(panels[-1], loc="upper right", ncols=5)
    panels[-1].set_xlabel("time (s)")
    return panels[0]


def grid_section(study: Study, shown: Simulated | None) -> dict[str, Any] | None:
    """The report's part on a grid with its machines. Unless runs are given, a small grid gets a fault."""
    if (machines := study.result.plant.machines) is None:
        return None
    found, designs = (
        before_and_after(study),
        {name: each for name, each in study.designs.items() if name != ORACLE},
    )
    event, runs = shown or (
        "A grid of this size is simulated only on request: give --fault to the report command.",
        None,
    )
    if (
        runs is None
        and len(machines.case.tables["Bus"]) <= _SIMULATED_BUSES
        and not study.result.controller.preview
    ):
        fault = _bus_beside(machines, found[OPEN_LOOP]), *_FAULT_TIMES
        event = "a fault at bus {} from {:g} to {:g} s".format(*fault)
        try:
            _log.info("Simulating %s, for the report.", event)
            subjects: dict[str, Any] = {OPEN_LOOP: study.result.plant, **designs}
            runs = {
                name: simulate_grid(each, _FAULT_SECONDS, faults=[fault]) for name, each in subjects.items()
            }
        except InputError as error:
            event = str(error)
    margins = [
        [
            title(name),
            inputs,
            f"{margin.gain:.3g}-fold",
            f"{margin.phase:.3g}",
            f"{margin.omega / (2 * np.pi * design.plant.dt):.3g}",
        ]
        for name, design in designs.items()
        if not design.controller.preview
        for inputs, margin in (
            ("any one", one_loop_margin(design.plant, design.controller)),
            ("all at once", study.evaluations[name].disk_margin),
        )
        if margin
    ]
    return {
        "modes": mode_rows(found),
        "poles": as_svg(plot_poles(study, new_axes(4.4)), "poles"),
        "margins": (["design", "inputs", "gain", "or phase (degrees)", "critical at (Hz)"], margins),
        "event": event,
        "limit": machines.settings.limit,
        "runs": runs and simulation_rows(runs),
        "speeds": runs and as_svg(plot_speeds(runs), "speeds"),
    }


def plot_grid_map(study: Study, ax: Axes) -> Axes:
    """The buses and lines, the nodes that act or only measure, and the links between those."""
    from matplotlib.collections import LineCollection

    plant, links = study.result.plant, network_of(study.result)
    assert plant.machines is not None
    grid, rows = _lines_of(plant.machines), plant.machines.case.tables["Bus"]
    stated = np.array([[row.get(name) or 0.0 for name in ("xcoord", "ycoord")] for row in rows], float)
    places = stated if len(np.unique(stated, axis=0)) > len(rows) / 2 else layout(grid)
    homes = dict(zip(plant.machines.labels, plant.machines.buses, strict=True))
    nodes = places[[grid.index(homes.get(node, node)) for node in plant.nodes]]
    ax.add_collection(
        LineCollection(
            list(places[np.transpose(grid.sparse_adjacency.nonzero())]),
            colors="0.7",
            linewidths=0.7,
            zorder=1,
        )
    )
    ax.scatter(places[:, 0], places[:, 1], s=float(np.clip(600 / len(rows), 1, 14)), color="0.5", zorder=1)
    size, acts = float(np.clip(5000 / len(nodes), 8, 260)), np.array(plant.u_sizes) > 0
    for chosen, colour, label in (
        (acts, "#F0C987", plant.machines.settings.actuator),
        (~acts, "white", "machine that does not act"),
    ):
        if chosen.any():
            ax.scatter(
                nodes[chosen, 0],
                nodes[chosen, 1],
                s=size,
                color=colour,
                edgecolors="0.3",
                linewidths=0.6,
                zorder=3 + (colour != "white"),
                label=label,
            )
    for node, place in zip(plant.nodes, nodes, strict=True) if len(nodes) <= 60 else ():
        ax.text(
            place[0],
            place[1],
            str(node),
            ha="center",
            va="center",
            fontsize=8 if len(nodes) <= 12 else 6,
            zorder=5,
            parse_math=False,
        )
    draw_arrows(links, links.edges, ax, "link", places=nodes, color="#0072B2", linewidth=1.5, rad=0.2)
    ax.margins(0.08)
    ax.autoscale_view()
    ax.set_axis_off()
    legend(ax, loc="upper center", bbox_to_anchor=(0.5, 0.0), ncols=3, markerscale=min(8 / size**0.5, 2))
    return ax


def _sides(mode: Mode) -> str:
    return " against ".join(listed(side, _NAMED) for side in (mode.leading, mode.opposing) if side)


def _lines_of(machines: Machines) -> Graph:
    case = machines.case
    lines = [
        (bus_label(row["bus1"]), bus_label(row["bus2"]))
        for model in ("Line", "Jumper")
        for row in case.in_service(model)
    ]
    return Graph.from_edges(lines, [bus_label(row["idx"]) for row in case.tables["Bus"]])


def _bus_beside(machines: Machines, found: Sequence[Mode]) -> Any:
    """The busiest neighbour of the machine that leads the least damped mode."""
    leader = found[0].leading[0] if found and found[0].leading else machines.labels[0]
    home, edges = machines.buses[machines.labels.index(leader)], _lines_of(machines).edges
    counts = Counter(source for source, _ in edges)
    return max(
        (target for source, target in edges if source == home), key=lambda bus: counts[bus], default=home
    )
