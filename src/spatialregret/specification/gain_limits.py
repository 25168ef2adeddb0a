"""Caps on the peak gain and on the variance of a channel. Both are convex in the Youla parameter."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from spatialregret.analysis.evaluation import Evaluation
from spatialregret.model.channel import AT_THE_ACTUATORS, PERFORMANCE, Channel, Signals, channel_between
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.model.profile import Band, Points, Profile, as_band, as_curve, curve_at
from spatialregret.specification.requirements import (
    BandedRequirement,
    Reading,
    Requirement,
    Trace,
    at_frequency,
    in_band,
)


@dataclass(frozen=True)
class GainLimit(BandedRequirement):
    """A cap on the largest singular value of a ``channel``. The limit may be a curve over frequency.

    The interior point and the local search keep any kind of it.
    """

    demand = "channel_gain"
    if TYPE_CHECKING:

        @property
        def channel(self) -> Channel: ...

    limit: float | Points  # type: ignore[assignment]

    @property
    def weight(self) -> Profile:
        """The weight under which the gain must stay below 1."""
        return Profile(self.limit, self.band).reciprocal()

    def require_fit(self, plant: Plant, graph: Graph) -> None:
        require_channel(self.channel, self.weight, plant)

    def reading(self, loop: Evaluation) -> Reading:
        response = loop.channel_response(self.channel)
        if response is None:
            return Reading(None if loop.stable else math.inf, float(curve_at(self.limit, np.zeros(1))[0]))
        curve = response.gain(self.weight)
        hertz = response.time_base.hertz(curve.peak_frequency)
        limit = float(curve_at(self.limit, np.array([hertz]))[0])
        return Reading(curve.peak * limit, limit, at_frequency(hertz))

    def trace(self, loop: Evaluation) -> Trace | None:
        if (response := loop.channel_response(self.channel)) is None:
            return None
        curve = response.gain()
        weights = self.weight.at(curve.omega, response.time_base)
        limits = 1 / np.where(weights > 0, weights, np.nan)
        return Trace("gain", "Hz", response.time_base.hertz(curve.omega), curve.values, limits)

    def _checked_limit(self, name: str) -> Any:
        return as_curve(self.limit, name)


@dataclass(frozen=True)
class MaxGain(GainLimit):
    """A cap on the gain of any channel: tracking, roll-off, disturbance rejection or string stability.

    Parameters
    ----------
    limit : float or sequence of (Hz, value)
        On the largest singular value. Points are joined by straight lines on logarithmic axes, and the
        curve is level beyond its ends.
    inputs : str or sequence of str
        Disturbances, such as ``"w"`` or ``"w_2_1"``; or errors that are added to inputs (``"u_2"``) or to
        measurements (``"y_2"``). A letter alone stands for all its signals.
    outputs : str or sequence of str
        Of z; of y or u at the controller; or of ``"plant_y"`` or ``"plant_u"``, the same at the plant.
    band : (lowest, highest), optional
        In Hz. The limit holds only there.
    scenarios, soft : optional
        As in `Requirement`.

    Raises
    ------
    InputError
        If a limit is not positive, or a band does not rise.

    Examples
    --------
    >>> import spatialregret as sr
    >>> rooms = sr.thermal(sr.Graph.chain(3))
    >>> quiet = sr.MaxGain(0.2, "y", "u")  # from sensor noise to the heaters
    >>> design = sr.synthesize(rooms, sr.H2(), structure="static", requirements=quiet)
    >>> round(design.compliance[0].value, 2)
    0.2
    """

    name = "gain"
    inputs: Signals = "w"
    outputs: Signals = "z"

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(**vars(self.channel))

    @property
    def channel(self) -> Channel:
        """The signals between which the gain is taken."""
        return channel_between(self.inputs, self.outputs)

    @property
    def title(self) -> str:
        return in_band(f"gain {self.channel}", self.band)


class MaxSensitivity(GainLimit):
    """A cap on the largest singular value of the sensitivity ``(I - P22 K)^-1``.

    Parameters
    ----------
    limit, band, scenarios, soft
        As in `MaxGain`.

    Raises
    ------
    InputError
        If a limit is not positive, or a band does not rise.

    Examples
    --------
    >>> import spatialregret as sr
    >>> loop = sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-0.5]])
    >>> round(sr.MaxSensitivity(1.6).compliance([loop]).value, 6)
    1.5
    """

    name = "sensitivity"
    channel = Channel(("y",), ("y",))


class RollOff(GainLimit):
    """A cap on the gain from errors in the measurements to the inputs.

    Where the loop's gain is small, as at high frequencies, that is the controller's own gain.
    """

    name = "roll_off"
    channel = Channel(("y",), ("u",))


class ActuatorGain(GainLimit):
    """A cap on the gain from an error added to the inputs, to the inputs."""

    name = demand = "actuator_gain"
    channel = AT_THE_ACTUATORS


class HinfSquared(GainLimit):
    """A cap on the squared H-infinity norm from the disturbances to the performance outputs."""

    name = demand = "hinf_squared"
    channel = PERFORMANCE
    limit: float

    @property
    def weight(self) -> Profile:
        return Profile(self.limit**-0.5)

    def reading(self, loop: Evaluation) -> Reading:
        return Reading(loop.hinf_squared, self.limit)

    def trace(self, loop: Evaluation) -> Trace | None:
        gains = super().trace(loop)
        return gains and gains._replace(figure="squared gain", values=gains.values**2, limits=gains.limits**2)


@dataclass(frozen=True)
class MaxVariance(Requirement):
    """A cap on the variance of some outputs, added up, under unit white noise in some inputs.

    Parameters
    ----------
    limit : float
    inputs, outputs : str or sequence of str
        As in `MaxGain`.
    weight : float or sequence of (Hz, value)
        Multiplies the response, so it can stand for the amplitude spectrum of the noise.
    band : (lowest, highest), optional
        In Hz. Only these frequencies count.
    step : bool
        Cap the sum of squares after a unit step in each input instead. That needs an offset of zero.
    scenarios, soft : optional
        As in `Requirement`.

    Raises
    ------
    InputError
        If a limit is not positive, or a band does not rise.

    Examples
    --------
    >>> import spatialregret as sr
    >>> loop = sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-0.5]])
    >>> round(sr.MaxVariance(1, "w", "u").compliance([loop]).value, 6)
    0.25
    """

    name = demand = "variance"
    inputs: Signals = "w"
    outputs: Signals = "z"
    _: KW_ONLY
    weight: float | Points = 1.0
    band: Band | None = None
    step: bool = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(**vars(self.channel), step=bool(self.step))
        self._set(weight=as_curve(self.weight, "The weight"), band=as_band(self.band))

    @property
    def channel(self) -> Channel:
        """The signals between which the variance is taken."""
        return channel_between(self.inputs, self.outputs)

    @property
    def profile(self) -> Profile:
        """The whole weight on the response."""
        return Profile(self.weight, self.band, self.step)

    @property
    def title(self) -> str:
        return in_band(f"{'step energy' if self.step else 'variance'} {self.channel}", self.band)

    def require_fit(self, plant: Plant, graph: Graph) -> None:
        require_channel(self.channel, self.profile, plant)

    def measure(self, loop: Evaluation) -> float | None:
        if (response := loop.channel_response(self.channel)) is None:
            return None if loop.stable else math.inf
        return response.energy(self.profile)

    def trace(self, loop: Evaluation) -> Trace | None:
        """The part of the variance up to each frequency."""
        if (response := loop.channel_response(self.channel)) is None:
            return None
        omega, parts = response.energies(self.profile)
        return Trace(
            "variance up to this frequency",
            "Hz",
            response.time_base.hertz(omega),
            np.cumsum(parts),
            np.full(len(omega), self.limit),
        )


def require_channel(channel: Channel, weight: Profile, plant: Plant) -> None:
    """Refuse a signal that the plant lacks, and a band beyond its frequencies."""
    channel.columns(plant)
    channel.rows(plant)
    weight.edges(plant.time_base)
