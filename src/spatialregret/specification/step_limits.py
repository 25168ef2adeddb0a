"""Caps on the overshoot and on the settling time after a step."""

from __future__ import annotations

import logging
import math
from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.responses import ModelResponse
from spatialregret.analysis.steps import SHOWN_LENGTH, SHOWN_TOLERANCE, StepResponse
from spatialregret.errors import InputError
from spatialregret.model.channel import Channel, Signals, channel_between
from spatialregret.model.checks import positive_number
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.specification.requirements import Reading, Requirement, Trace

_log = logging.getLogger(__name__)

_NAMED_LOOPS = 4


@dataclass(frozen=True)
class StepLimit(Requirement):
    """A limit on how each output answers a step in the input at its own position."""

    demand = "step"
    figure: ClassVar[str]
    inputs: Signals = "y"
    outputs: Signals = "plant_y"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(**vars(self.channel))

    @property
    def channel(self) -> Channel:
        """The signals that step, and those that answer."""
        return channel_between(self.inputs, self.outputs)

    @property
    def title(self) -> str:
        return f"{self.name} {self.channel}"

    def require_fit(self, plant: Plant, graph: Graph) -> None:
        inputs, outputs = len(self.channel.columns(plant)), len(self.channel.rows(plant))
        if inputs != outputs:
            raise InputError(
                f"The {self.title} pairs each input with one output, but has {inputs} and {outputs}. Name as "
                "many of one as of the other."
            )

    def measure(self, loop: Evaluation) -> float | None:
        if (response := self._response(loop)) is None:
            return None if loop.stable else math.inf
        return self._figure(response, loop.measurement.plant.dt)

    def trace(self, loop: Evaluation) -> Trace | None:
        if (response := self._response(loop)) is None:
            return None
        settled = response.settling_time(SHOWN_TOLERANCE, between_samples=False)
        last = SHOWN_LENGTH * max(settled, self._least_shown(loop.measurement.plant.dt))
        is_shown = response.seconds <= last
        (values, limits), count = self._against_limit(response), len(response.final)
        return Trace(
            self.figure,
            "seconds",
            response.seconds[is_shown],
            values[is_shown],
            limits[is_shown],
            names=tuple(f"loop {each + 1}" for each in range(count)) if 1 < count <= _NAMED_LOOPS else (),
            is_logarithmic=False,
        )

    def _response(self, loop: Evaluation) -> StepResponse | None:
        response = loop.channel_response(self.channel)
        if not isinstance(response, ModelResponse):
            return None
        return StepResponse.of(response.system, response.time_base)

    def _least_shown(self, dt: float) -> float:
        return 10 * dt

    @abstractmethod
    def _figure(self, response: StepResponse, dt: float) -> float:
        """What the limit is on."""

    @abstractmethod
    def _against_limit(self, response: StepResponse) -> tuple[FloatArray, FloatArray]:
        """The values and the limits of a plot."""


class MaxOvershoot(StepLimit):
    """A cap on the share by which a step response passes its final value.

    Parameters
    ----------
    limit : float
        0.1 is 10%.
    inputs, outputs : str or sequence of str
        As in `MaxGain`, and as many of one as of the other: each output answers the input at its position.
        By default each measurement follows a step in its own set point.
    scenarios, soft : optional
        As in `Requirement`.

    Raises
    ------
    InputError
        If the limit is not positive.

    Examples
    --------
    >>> import spatialregret as sr
    >>> loop = sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-0.75]])
    >>> round(sr.MaxOvershoot(0.1).compliance([loop]).value, 6)
    0.25
    """

    name = "overshoot"
    figure = "response over its final value"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limit >= 1:
            _log.warning(
                "An overshoot of %g means %g%%. For %g%%, give %g.",
                self.limit,
                100 * self.limit,
                self.limit,
                self.limit / 100,
            )

    def reading(self, loop: Evaluation) -> Reading:
        value = self.measure(loop)
        has_no_final_value = value == math.inf and loop.stable
        return Reading(value, self.limit, "since its final value is zero" if has_no_final_value else None)

    def _figure(self, response: StepResponse, dt: float) -> float:
        return response.overshoot

    def _against_limit(self, response: StepResponse) -> tuple[FloatArray, FloatArray]:
        final = np.where(response.final != 0, response.final, np.nan)
        return response.values / final, np.full(len(response.seconds), 1 + self.limit)


@dataclass(frozen=True)
class MaxSettlingTime(StepLimit):
    """A cap on the time after which a step response stays near its final value.

    Parameters
    ----------
    limit : float
        In seconds.
    inputs, outputs : str or sequence of str
        As in `MaxOvershoot`.
    tolerance : float
        How near, as a share of the largest distance from that value. That is the final value itself for a
        set point, and the peak for a disturbance that is rejected.
    scenarios, soft : optional
        As in `Requirement`.

    Raises
    ------
    InputError
        If the limit is not positive, or the tolerance is not between 0 and 1.

    Examples
    --------
    >>> import spatialregret as sr
    >>> loop = sr.evaluate(sr.Plant(0.75, 1, 1, 1), [[-0.25]])
    >>> sr.MaxSettlingTime(10).compliance([loop]).value
    6.0
    """

    name = "settling_time"
    figure = "distance from the final value"
    tolerance: float = 0.02

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(tolerance=positive_number(self.tolerance, "The tolerance of a settling time"))
        if self.tolerance >= 1:
            raise InputError(f"The tolerance is a share under 1, not {self.tolerance:g}. For 2%, give 0.02.")

    def steps(self, dt: float) -> int:
        """The limit in whole samples."""
        return math.floor(self.limit / dt + 1e-9)

    def _figure(self, response: StepResponse, dt: float) -> float:
        seconds = response.settling_time(self.tolerance, between_samples=not dt)
        is_on_limit = dt and round(seconds / dt) == self.steps(dt)
        return min(seconds, self.limit) if is_on_limit else seconds  # clear of rounding

    def _least_shown(self, dt: float) -> float:
        return self.limit

    def _against_limit(self, response: StepResponse) -> tuple[FloatArray, FloatArray]:
        return response.distances, np.where(response.seconds >= self.limit, self.tolerance, np.nan)
