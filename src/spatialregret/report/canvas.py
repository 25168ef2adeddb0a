"""What all plots share: figures, colours, axes, and saving. Users' labels are never parsed as math."""

from __future__ import annotations

import io
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialregret._files import atomic_file
from spatialregret.analysis.evaluation import Evaluation
from spatialregret.model.plant import Plant
from spatialregret.report.tables import title
from spatialregret.synthesis.study import ORACLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_CROWD, _RASTER_DPI = 300, 150
# Safe for colour-blind readers.
_COLORS = {
    "regret": "#D55E00",
    "h2": "#0072B2",
    "hinf": "#009E73",
    "l1": "#56B4E9",
    "focused hinf": "#E69F00",
    "focused l1": "#E69F00",
    "peak-regret": "#CC79A7",
    "local H2": "#0072B2",
    "local regret": "#009E73",
}
_SWINGS = (0.02, 3.0)  # Hz


def new_figure(height: float = 3.8, width: float = 7.0) -> Figure:
    """A figure that needs no display."""
    from matplotlib.figure import Figure

    return Figure(figsize=(width, height), dpi=130, layout="constrained")


def new_axes(height: float = 3.8) -> Axes:
    """Axes on a figure of their own."""
    return new_figure(height).subplots()


def pyplot_figure(height: float) -> Figure:
    """A figure that ``pyplot.show`` and notebooks display."""
    from matplotlib import pyplot

    return pyplot.figure(figsize=(7.0, height), layout="constrained")


def axes_for(ax: Axes | None) -> Axes:
    """These axes, or those of a new pyplot figure."""
    return pyplot_figure(4.2).subplots() if ax is None else ax


def style(name: str, width: float = 1.8, number: int | None = None) -> dict[str, Any]:
    """How to draw a design's line. ``number`` fixes the colour of a name that has none."""
    if name == ORACLE:
        return {"label": name, "color": "black", "linestyle": "--", "linewidth": 1.1, "zorder": 3}
    return {
        "label": title(name),
        "color": _COLORS.get(name, None if number is None else f"C{number}"),
        "linewidth": width,
    }


def shown_band(plant: Plant) -> tuple[float, float]:
    """The frequencies to plot, in radians a step. Machines swing far below the Nyquist frequency."""
    low, high = 2 * np.pi * plant.dt * np.array(_SWINGS)
    return (0.0, np.pi) if plant.machines is None else (low, min(high, np.pi))


def span_of(loop: Evaluation) -> tuple[float, float]:
    """The frequencies to plot of a loop in continuous time, in rad/s: a decade beyond its poles."""
    rates = np.abs(loop.poles)
    return float(rates.min() / 10), float(rates.max() * 10)


def frequency_axis(ax: Axes, plant: Plant) -> None:
    """Label the horizontal axis in radians a step and in Hz, or for machines in Hz alone."""
    dt = plant.dt
    if not dt:
        ax.set(xscale="log", xlabel="frequency (rad/s)")
        ax.margins(x=0)
        return
    if plant.machines is not None:
        hertz = np.arange(0, _SWINGS[1] + 0.1, 0.5)
        ax.set_xticks(2 * np.pi * dt * hertz, [f"{each:g}" for each in hertz])
        ax.set(xlim=(0, shown_band(plant)[1]), xlabel="frequency (Hz)")
        return
    omega = np.linspace(0, np.pi, 5)
    names = ("0", "π/4", "π/2", "3π/4", "π")
    ax.set_xticks(
        omega,
        [f"{name}\n{hertz:.3g} Hz" for name, hertz in zip(names, omega / (2 * np.pi * dt), strict=True)],
    )
    ax.set(xlim=(0, np.pi), xlabel="frequency (rad/step)")


def finish(ax: Axes, label: str, columns: int = 4) -> Axes:
    """Add the vertical label, a grid and the legend, with room for it above the lines."""
    ax.set_ylabel(label, parse_math=False)
    if ax.get_yscale() == "linear":
        low, high = min(ax.dataLim.ymin, 0.0), max(ax.dataLim.ymax, 0.0)
        ax.set_ylim(1.05 * low, high + 0.2 * (high - low) or 1.0)
    ax.grid(alpha=0.3)
    legend(ax, loc="upper right", ncols=columns)
    return ax


def legend(ax: Axes, **placement: Any) -> None:
    """Add a legend whose entries stay text."""
    for text in ax.legend(fontsize="small", **placement).get_texts():
        text.set_parse_math(False)


def save_plot(ax: Axes, path: Path) -> None:
    """Write the figure of these axes as a PNG file, atomically."""
    with atomic_file(path) as file:
        _render(ax, file, format="png")


def as_svg(ax: Axes, salt: str) -> str:
    """The figure as an ``<svg>`` element. ``salt`` keeps its ids apart from those of other figures."""
    import matplotlib

    _rasterize_crowds(ax)
    text = io.StringIO()
    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": salt}):
        _render(
            ax,
            text,
            format="svg",
            dpi=_RASTER_DPI,
            metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")),
        )
    return text.getvalue()[text.getvalue().index("<svg") :]


def _rasterize_crowds(ax: Axes) -> None:
    """Thousands of buses would take megabytes as vectors. Lines with an id stay, for the page's script."""
    figure = ax.get_figure(root=True)
    for panel in figure.get_axes() if figure else ():
        for each in panel.collections:
            each.set_rasterized(
                each.get_rasterized() or max(len(each.get_paths()), np.size(each.get_offsets()) // 2) > _CROWD
            )
        for line in panel.lines if len(panel.lines) > _CROWD else ():
            line.set_rasterized(line.get_gid() is None)


def _render(ax: Axes, target: Any, **options: Any) -> None:
    figure = ax.get_figure(root=True)
    assert figure is not None
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a browser has its own fonts for such labels
        figure.savefig(target, **options)
