"""A weight over frequency, as users state it: a band, and a curve through points in Hz."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from spatialregret._arrays import BoolArray, FloatArray
from spatialregret.errors import InputError
from spatialregret.model.checks import positive_number
from spatialregret.model.time_base import TimeBase

Band: TypeAlias = tuple[float, float]
Points: TypeAlias = tuple[tuple[float, float], ...]

_MOST_KNOTS = 24  # a curve of more points is taken as smooth between so many
_LEVEL = 0.1  # in the logarithm of a curve's value
_WIDEST_SLOPE = 1e3  # a ratio of frequencies, past which a slope only goes on
_WIDEST_RATIO = 2.0  # of two frequencies between which a sloping curve needs no further point


@dataclass(frozen=True)
class Profile:
    """A positive ``curve`` within a ``band`` of Hz, and zero outside.

    Points are joined by straight lines on logarithmic axes, and the curve is level beyond its ends. With
    ``integrates`` it is multiplied by the gain of a running sum or an integral, which turns an impulse into a
    step.
    """

    curve: float | Points = 1.0
    band: Band | None = None
    integrates: bool = False

    @property
    def is_flat(self) -> bool:
        """Whether it is the same at every frequency."""
        return self.band is None and not self.integrates and not isinstance(self.curve, tuple)

    def reciprocal(self) -> Profile:
        """The weight under which a gain of 1 means that this curve is reached."""
        if isinstance(self.curve, tuple):
            return Profile(tuple((hertz, 1 / value) for hertz, value in self.curve), self.band)
        return Profile(1 / self.curve, self.band)

    def edges(self, time_base: TimeBase) -> Band:
        """The band as frequencies omega, up to the highest that the time base has."""
        if self.band is None:
            return 0.0, time_base.nyquist
        low, high = (time_base.omega(each) for each in self.band)
        if low >= time_base.nyquist:
            raise InputError(
                f"The band from {self.band[0]:g} Hz lies above the highest frequency, "
                f"{time_base.hertz(time_base.nyquist):.4g} Hz. Bands are in Hz: lower it, or sample faster."
            )
        return low, min(high, time_base.nyquist)

    @property
    def reaches_infinity(self) -> bool:
        """Whether it stays level up to infinite frequency, so that a direct term has infinite energy."""
        return not self.integrates and (self.band is None or self.band[1] == math.inf)

    @property
    def corners(self) -> list[float]:
        """In Hz: the ends of its band, and of the part in which its curve is not level."""
        corners = [each for each in self.band or () if 0 < each < math.inf]
        if isinstance(self.curve, tuple):
            hertz, values = np.array(self.curve).T
            fine = np.geomspace(hertz[0], hertz[-1], 200)
            ratios = np.abs(np.log(curve_at(self.curve, fine)[:, None] / values[[0, -1]]))
            sloping = fine[(ratios > _LEVEL).all(axis=1)]
            corners += [sloping[0], min(sloping[-1], _WIDEST_SLOPE * sloping[0])] if len(sloping) else []
        return corners

    def covers(self, omega: FloatArray, time_base: TimeBase) -> BoolArray:
        """Mark the frequencies within the band."""
        low, high = self.edges(time_base)
        return (low <= omega) & (omega <= high)

    def at(self, omega: FloatArray, time_base: TimeBase) -> FloatArray:
        """Its values."""
        values = curve_at(self.curve, time_base.hertz(omega)) * self.covers(omega, time_base)
        if self.integrates:
            return values * time_base.step_gain(omega)
        return values

    def breaks(self, time_base: TimeBase) -> FloatArray:
        """The frequencies, the band's edges included, between which it is smooth."""
        edges = np.array(self.edges(time_base))
        if not isinstance(self.curve, tuple):
            return edges
        knots = np.array([hertz for hertz, _ in self.curve])
        chosen = np.linspace(0, len(knots) - 1, min(len(knots), _MOST_KNOTS)).round().astype(int)
        count = math.ceil(math.log(knots[-1] / knots[0], _WIDEST_RATIO))
        inner = time_base.omega(np.append(knots[chosen], np.geomspace(knots[0], knots[-1], count + 1)[1:-1]))
        return np.union1d(edges, inner[self.covers(inner, time_base)])


FLAT = Profile()


def curve_at(curve: float | Points, hertz: FloatArray) -> FloatArray:
    """The values of a number or of a curve through points."""
    if not isinstance(curve, tuple):
        return np.full(np.shape(hertz), curve)
    knots, values = np.log(curve).T
    return np.exp(np.interp(np.log(np.maximum(hertz, curve[0][0])), knots, values))


def scaled_curve(curve: float | Points, factor: float) -> float | Points:
    """A number or a curve, times a factor."""
    if isinstance(curve, tuple):
        return tuple((hertz, factor * value) for hertz, value in curve)
    return factor * curve


def as_curve(given: Any, name: str) -> float | Points:
    """Check a positive number, or ``(Hz, value)`` points."""
    if hasattr(given, "frequency_response"):
        raise InputError(f"{name} cannot be a system. Give its gain as a list of [Hz, value] points.")
    if isinstance(given, str) or not isinstance(given, Iterable):
        return positive_number(given, name)
    try:
        table = np.array([tuple(point) for point in given], float)
    except (TypeError, ValueError):
        table = np.zeros(0)
    if table.shape[1:] != (2,):
        raise InputError(f"{name} must be a number, or a list of [Hz, value] points, not {given!r}.")
    if not (np.isfinite(table).all() and (table > 0).all()):
        raise InputError(
            f"{name} is drawn on logarithmic axes, so each of its frequencies and values must be positive. "
            "It stays level below its first point."
        )
    if (np.diff(table[:, 0]) <= 0).any():
        raise InputError(f"{name} needs its points in the order of rising frequency.")
    return tuple((hertz, value) for hertz, value in table.tolist())


def as_band(given: Any) -> Band | None:
    """Check the lowest and the highest frequency in Hz. The highest may be infinite or ``None``."""
    if given is None:
        return None
    try:
        low, high = given
        low, high = float(low), math.inf if high is None else float(high)
    except (TypeError, ValueError):
        low = high = math.nan
    if isinstance(given, str) or not 0 <= low < high:
        raise InputError(f"A band is [lowest, highest] in Hz, from 0 up and rising, not {given!r}.")
    return low, high


def saved_band(band: Band | None) -> tuple[float, float | None] | None:
    """A band for JSON, which has no infinity. `as_band` undoes it."""
    return (band[0], None) if band and band[1] == math.inf else band
