"""How each output of the closed loop answers a step in each input."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from spatialregret.analysis.responses import ModelResponse
from spatialregret.analysis.steps import SHOWN_LENGTH, SHOWN_TOLERANCE, StepResponse
from spatialregret.errors import InputError
from spatialregret.model.channel import Channel, Signals, channel_between
from spatialregret.model.process import measures_errors
from spatialregret.report.canvas import legend, new_figure, pyplot_figure
from spatialregret.synthesis.design import Design

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_SIGNALS, _MOST_LABELS = 6, 8
_LEAST_SAMPLES = 10
_PANEL_HEIGHT = 1.7  # inches
_SET_POINTS = Channel(("e",), ("output",))


def plot_steps(design: Design, inputs: Signals, outputs: Signals, figure: Figure | None = None) -> Axes:
    """Plot each output after a unit step in each input, with a row of panels for each output.

    Parameters
    ----------
    design : Design
        There is a line for each of its scenarios.
    inputs, outputs : str or sequence of str
        As in `MaxGain`, and at most six of each. A process has the set points ``"e"``, the loads ``"load"``
        and the outputs ``"output"``.
    figure : matplotlib Figure, optional
        An empty one, to draw in.

    Returns
    -------
    matplotlib Axes
        The first panel.

    Raises
    ------
    InputError
        If there are too many signals, or no model of a stable loop between them.

    Examples
    --------
    >>> import spatialregret as sr
    >>> design = sr.synthesize(sr.thermal(sr.Graph.chain(2)), sr.H2(), order=1)
    >>> len(sr.plot_steps(design, "u", "y").figure.axes)
    4
    """
    channel = channel_between(inputs, outputs)
    sources, targets = channel.names(design.plant)
    if max(len(sources), len(targets)) > _MOST_SIGNALS:
        raise InputError(
            f"The channel {channel} has {len(sources)} inputs and {len(targets)} outputs. Name at most "
            f"{_MOST_SIGNALS} of each."
        )
    if not (responses := _responses(design, channel)):
        raise InputError(f"There is no step response {channel}: it needs a stable loop with a small model.")
    return _draw(design, channel, responses, figure or pyplot_figure(_height(len(targets))))


def plot_set_points(design: Design) -> Axes | None:
    """The report's `plot_steps` from a process's set points to its outputs, if it has few enough."""
    count = design.plant.count("y")
    if not measures_errors(design.plant) or count > _MOST_SIGNALS:
        return None
    responses = _responses(design, _SET_POINTS)
    return _draw(design, _SET_POINTS, responses, new_figure(_height(count))) if responses else None


def _height(rows: int) -> float:
    return _PANEL_HEIGHT * (rows + 1)


def _responses(design: Design, channel: Channel) -> dict[str, list[StepResponse]]:
    """In each scenario that has a model, all outputs after a step in each input."""
    found = {}
    for scenario in design.scenarios:
        response = scenario.evaluation.channel_response(channel)
        if isinstance(response, ModelResponse):
            outputs, inputs = response.system.shape
            columns = (response.system.from_inputs([each] * outputs) for each in range(inputs))
            found[scenario.name] = [StepResponse.of(column, response.time_base) for column in columns]
    return found


def _draw(design: Design, channel: Channel, responses: dict[str, list[StepResponse]], figure: Figure) -> Axes:
    sources, targets = channel.names(design.plant)
    panels = figure.subplots(len(targets), len(sources), sharex=True, sharey="row", squeeze=False)
    last = _shown_seconds([step for steps in responses.values() for step in steps], design.plant.dt)
    for number, (scenario, steps) in enumerate(responses.items()):
        for column, step in zip(panels.T, steps, strict=True):
            is_shown = step.seconds < last
            seconds = np.append(step.seconds[is_shown], last)
            for ax, values in zip(column, step.values.T, strict=True):
                ax.plot(
                    seconds,
                    np.interp(seconds, step.seconds, values),
                    color=f"C{number}",
                    drawstyle="steps-post" if design.plant.dt else "default",
                    label=scenario if number < _MOST_LABELS else None,
                )
    for ax, source in zip(panels[0], sources, strict=True):
        ax.set_title(f"step in {source}", fontsize="medium", parse_math=False)
    for ax, target in zip(panels[:, 0], targets, strict=True):
        ax.set_ylabel(target, parse_math=False)
    for ax in panels[-1]:
        ax.set_xlabel("time (s)")
    for ax in panels.flat:
        ax.grid(alpha=0.3)
    if len(responses) > 1:
        legend(panels[0, 0], loc="best")
    first: Axes = panels[0, 0]
    return first


def _shown_seconds(steps: list[StepResponse], dt: float) -> float:
    """Long enough for each output to settle, on the scale of its row of panels."""
    scales = np.max([np.abs(step.values).max(axis=0) for step in steps], axis=0)
    settled = 0.0
    for step in steps:
        is_moving = (np.abs(step.values - step.final) > SHOWN_TOLERANCE * scales).any(axis=1)
        settled = max(settled, step.seconds[is_moving].max(initial=0.0))
    return max(SHOWN_LENGTH * settled, _LEAST_SAMPLES * dt) or 1.0
