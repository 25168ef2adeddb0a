"""The H2 and H-infinity objectives on any channel, under a weight over frequency."""

from __future__ import annotations

import math
from dataclasses import KW_ONLY, dataclass
from typing import Any

from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.responses import Response
from spatialregret.errors import TooLargeError
from spatialregret.model.channel import Channel, Signals, channel_between
from spatialregret.model.profile import Band, Points, Profile, as_band, as_curve, saved_band
from spatialregret.specification.objectives import Objective


@dataclass(frozen=True)
class ChannelObjective(Objective):
    """A norm of one channel."""

    inputs: Signals = "w"
    outputs: Signals = "z"
    _: KW_ONLY
    weight: float | Points = 1.0
    band: Band | None = None

    def __post_init__(self) -> None:
        vars(self).update(
            vars(self.channel), weight=as_curve(self.weight, "The weight"), band=as_band(self.band)
        )

    @property
    def channel(self) -> Channel:
        """The signals between which the norm is taken."""
        return channel_between(self.inputs, self.outputs)

    @property
    def profile(self) -> Profile:
        """The whole weight on the response."""
        return Profile(self.weight, self.band)

    def options(self) -> dict[str, Any]:
        return super().options() | {"band": saved_band(self.band)}

    def _response(self, loop: Evaluation) -> Response:
        if (response := loop.channel_response(self.channel)) is None:
            raise TooLargeError("This loop is too large to measure on a channel. Use a smaller model.")
        return response


@dataclass(frozen=True)
class ChannelH2(ChannelObjective):
    """The variance of some outputs, added up, under unit white noise in some inputs.

    Parameters
    ----------
    inputs, outputs, weight, band, step : optional
        As in `MaxVariance`. With ``step``, it is the sum of squares after a unit step in each input.

    Raises
    ------
    InputError
        If a weight is not positive, or a band does not rise.

    Examples
    --------
    >>> import spatialregret as sr
    >>> loop = sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-0.5]])
    >>> round(sr.ChannelH2("w", "u").measure(loop), 6)
    0.25
    """

    name = "channel-h2"
    meaning = "squared H2 norm of its channel"
    _: KW_ONLY
    step: bool = False

    @property
    def profile(self) -> Profile:
        return Profile(self.weight, self.band, bool(self.step))

    def measure(self, loop: Evaluation) -> float:
        return self._response(loop).energy(self.profile) if loop.stable else math.inf


class ChannelHinf(ChannelObjective):
    """The squared peak gain of any channel.

    Parameters
    ----------
    inputs, outputs, weight, band : optional
        As in `MaxVariance`.

    Raises
    ------
    InputError
        If a weight is not positive, or a band does not rise.

    Examples
    --------
    >>> import spatialregret as sr
    >>> loop = sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-0.5]])
    >>> round(sr.ChannelHinf("y", "y").measure(loop), 6)
    2.25
    """

    name = "channel-hinf"
    meaning = "squared peak gain of its channel"

    def measure(self, loop: Evaluation) -> float:
        return self._response(loop).gain(self.profile).peak ** 2 if loop.stable else math.inf
