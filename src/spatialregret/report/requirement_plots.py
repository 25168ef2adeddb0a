"""Each requirement against its limit, and the controller's Bode diagram."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError
from spatialregret.report.canvas import axes_for, legend, pyplot_figure, span_of
from spatialregret.specification.requirements import Requirement, Trace
from spatialregret.synthesis.design import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LIMIT = {"color": "#D55E00", "linestyle": "--", "linewidth": 1.6, "label": "limit", "zorder": 3}
_LINES = "-", ":", "-.", "--"
_DECADES = 4  # below the Nyquist frequency, unless a limit begins lower
_DEPTH = 1e-4  # of a logarithmic axis, below the limit
_MOST_FAILURES, _MOST_ENTRIES, _MOST_LABELS = 12, 10, 8
_BODE_POINTS = 300


def plot_requirement(design: Design, requirement: Requirement, ax: Axes | None = None) -> Axes:
    """Plot a requirement's figure against its limit: over frequency, time, the modes or the failures.

    Parameters
    ----------
    design : Design
        There is a line for each of its scenarios in which the requirement holds.
    requirement : Requirement
        One of the design's, or any other.
    ax : matplotlib Axes, optional

    Returns
    -------
    matplotlib Axes

    Raises
    ------
    InputError
        If this requirement has nothing to plot on this loop.

    Examples
    --------
    >>> import spatialregret as sr
    >>> design = sr.synthesize(sr.thermal(sr.Graph.chain(2)), sr.H2(), order=1)
    >>> sr.plot_requirement(design, sr.MaxSensitivity(1.6)).get_xlabel()
    'frequency (Hz)'
    """
    if not (traces := traces_of(design, requirement)):
        raise InputError(f"The {requirement.title} has nothing to plot on this loop.")
    return draw_traces(requirement, traces, axes_for(ax))


def traces_of(design: Design, requirement: Requirement) -> dict[str, Trace]:
    """The requirement's trace in each scenario that has one."""
    found = {
        each.name: requirement.trace(each.evaluation)
        for each in design.scenarios
        if requirement.holds_in(each.name)
    }
    return {name: trace for name, trace in found.items() if trace is not None}


def draw_traces(requirement: Requirement, traces: dict[str, Trace], ax: Axes) -> Axes:
    """`plot_requirement`, from its traces."""
    first = next(iter(traces.values()))
    if first.axis == "failure":
        _draw_failures(traces, ax)
    else:
        _draw_curves(traces, ax)
    ax.set_title(requirement.title, fontsize="medium", parse_math=False)
    ax.grid(alpha=0.3)
    legend(ax, loc="best")
    return ax


def _draw_curves(traces: dict[str, Trace], ax: Axes) -> None:
    traces = {scenario: _at_finite_positions(trace) for scenario, trace in traces.items()}
    for number, (scenario, trace) in enumerate(traces.items()):
        columns = trace.values.reshape(len(trace.positions), -1).T
        for index, values in enumerate(columns):
            words = [scenario] if len(traces) > 1 else []
            label = ", ".join([*words, *trace.names[index : index + 1]]) or "measured"
            is_listed = number < _MOST_LABELS and (bool(trace.names) or not index)
            marks = _LINES[index % len(_LINES) if trace.names else 0] if trace.is_joined else "x"
            ax.plot(
                trace.positions,
                values,
                marks,
                color=f"C{(0, 2, 4, 5, 6, 7, 8, 9)[number % 8]}",
                label=label if is_listed else None,
            )
    first = next(iter(traces.values()))
    order = np.argsort(first.positions)
    counted = order if first.is_joined else order[np.isfinite(first.limits[order])]
    ax.plot(first.positions[counted], first.limits[counted], **_LIMIT)  # type: ignore[arg-type]

    ax.set_xlabel("frequency (Hz)" if first.axis == "Hz" else "time (s)")
    ax.set_ylabel(first.figure)
    limits = first.limits[np.isfinite(first.limits)]
    if first.axis == "Hz" and first.is_joined:
        ax.set(xscale="log", xlim=(_lowest_shown(first), first.positions[-1]))
    if len(limits) and first.is_logarithmic:
        highest = max(float(np.nanmax(each.values)) for each in traces.values())
        lowest = min(float(np.nanmin(each.values)) for each in traces.values())
        bottom = max(min(lowest, limits.min()) / 1.5, _DEPTH * limits.min())
        ax.set(yscale="log", ylim=(bottom, 1.5 * min(max(highest, limits.max()), limits.max() / _DEPTH)))


def _at_finite_positions(trace: Trace) -> Trace:
    """In continuous time, the last frequency is infinite. On a logarithmic axis, zero is as far."""
    kept = np.isfinite(trace.positions)
    if trace.axis == "Hz" and trace.is_joined:
        kept &= trace.positions > 0
    return trace._replace(
        positions=trace.positions[kept], values=trace.values[kept], limits=trace.limits[kept]
    )


def _lowest_shown(trace: Trace) -> float:
    """Low enough to show where the limit begins, and where the figure comes nearest to it."""
    is_limited = np.isfinite(trace.limits) & (trace.positions > 0)
    usual = trace.positions[-1] / 10**_DECADES
    if not is_limited.any():
        return usual
    values = trace.values.reshape(len(is_limited), -1)[is_limited]
    distances = np.abs(np.log(values.clip(1e-300) / trace.limits[is_limited, None])).min(axis=1)
    return max(min(usual, trace.positions[is_limited][distances.argmin()] / 3), usual / 100)


def _draw_failures(traces: dict[str, Trace], ax: Axes) -> None:
    cases = [
        (value, name if len(traces) == 1 else f"{scenario}: {name}")
        for scenario, trace in traces.items()
        for value, name in zip(trace.values, trace.names, strict=True)
    ]
    values, names = zip(*sorted(cases)[:_MOST_FAILURES], strict=True)
    ax.barh(range(len(values)), values, color="C0", label="measured")
    ax.set_yticks(range(len(values)), names, fontsize="small", parse_math=False)
    ax.invert_yaxis()
    ax.axvline(next(iter(traces.values())).limits[0], **_LIMIT)  # type: ignore[arg-type]
    ax.set_xlabel("disk margin after the worst failures")


def plot_bode(design: Design, axes: Sequence[Axes] | None = None) -> Axes:
    """Plot the gain and the phase of the controller's largest entries, with their delays.

    Parameters
    ----------
    design : Design
    axes : two matplotlib Axes, optional
        For the gain and for the phase.

    Returns
    -------
    matplotlib Axes
        Those of the gain.

    Raises
    ------
    InputError
        If the loop is so large that its margins are only sampled, or the controller sees ahead.

    Examples
    --------
    >>> import spatialregret as sr
    >>> sr.plot_bode(sr.synthesize(sr.thermal(sr.Graph.chain(2)), sr.H2(), order=1)).get_ylabel()
    'gain'
    """
    if not has_bode(design):
        raise InputError(
            "This controller is too large for a Bode diagram, or sees ahead. Export it, and plot a part."
        )
    if axes is None:
        axes = list(pyplot_figure(5.2).subplots(2, sharex=True))
    assert design.robustness is not None
    (gain, phase), plant, omega = axes, design.plant, _bode_frequencies(design)
    K, hertz = design.robustness.controller_response(omega), plant.time_base.hertz(omega)
    sizes = np.abs(K).max(axis=0)
    entries = [np.unravel_index(each, sizes.shape) for each in np.argsort(-sizes, axis=None)]
    entries = [each for each in entries if sizes[each] > 1e-8 * sizes.max()]
    for i, j in sorted(entries[:_MOST_ENTRIES]):
        label = f"{plant.signal_names('y')[j]} to {plant.signal_names('u')[i]}"
        gain.loglog(hertz, np.abs(K[:, i, j]), label=label, linewidth=1.3)
        phase.semilogx(hertz, np.degrees(np.unwrap(np.angle(K[:, i, j]))), linewidth=1.3)
    gain.set_ylabel("gain")
    phase.set(xlabel="frequency (Hz)", ylabel="phase (degrees)")
    phase.set_ylim(bottom=max(phase.get_ylim()[0], -540))
    if len(entries) > _MOST_ENTRIES:
        gain.set_title(f"The {_MOST_ENTRIES} largest of {len(entries):,} entries", fontsize="medium")
    for ax in axes:
        ax.grid(alpha=0.3)
    if entries:
        legend(gain, loc="upper left", bbox_to_anchor=(1, 1))
    return gain


def has_bode(design: Design) -> bool:
    """Whether `plot_bode` takes it."""
    return design.robustness is not None and design.robustness.caveat is None


def _bode_frequencies(design: Design) -> FloatArray:
    feedback = design.evaluation.measurement.feedback
    if not design.plant.dt:
        return design.plant.time_base.angle(np.geomspace(*span_of(design.evaluation), _BODE_POINTS))
    return np.geomspace(1e-3, np.pi, _BODE_POINTS) if feedback.is_continuous else feedback.frequencies
