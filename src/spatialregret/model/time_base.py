"""What poles and frequencies mean: where stability ends, and how they convert to seconds and hertz.

Every loop is designed and measured on the unit circle. A continuous one gets there by the bilinear map, which
keeps each value of its frequency response. So ``omega`` is an angle from 0 to pi in either time base.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray
from spatialregret.model.transfer import Matrices, bilinear

_AT_ORIGIN = 1e-6  # of the fastest pole; rounding moves a repeated integrator about this far
_BEYOND_GROWTH = 3.0  # the map sends s = 2 / time_unit to infinity, so that stays clear of unstable poles


class TimeBase(ABC):
    """The time axis of a plant. Frequencies convert one by one, or as arrays."""

    dt: float
    nyquist: ClassVar[float] = np.pi  # the highest omega

    @property
    @abstractmethod
    def time_unit(self) -> float:
        """The seconds in one unit of time."""

    @abstractmethod
    def on_circle(self, system: Matrices) -> Matrices:
        """The realization whose response at ``exp(j omega)`` is this system's at that frequency."""

    @abstractmethod
    def circle_poles(self, poles: ComplexArray) -> ComplexArray:
        """Where `on_circle` puts these poles. The other methods take poles in that form."""

    @abstractmethod
    def own_poles(self, poles: ComplexArray) -> ComplexArray:
        """The inverse of `circle_poles`."""

    @abstractmethod
    def exponents(self, poles: ComplexArray) -> ComplexArray:
        """Each pole's exponent per unit of time: its mode moves as ``exp(exponent * time)``."""

    @abstractmethod
    def exponent_slopes(self, poles: ComplexArray) -> ComplexArray:
        """The derivative of each exponent in its pole."""

    @abstractmethod
    def radians_per_second(self, omega: Any) -> Any:
        """A frequency in rad/s."""

    @abstractmethod
    def omega(self, hertz: Any) -> Any:
        """The frequency of so many Hz."""

    @abstractmethod
    def stated(self, omega: Any) -> Any:
        """A frequency as users state it: in radians a sample, or without samples in rad/s."""

    @abstractmethod
    def angle(self, stated: Any) -> Any:
        """The inverse of `stated`."""

    @abstractmethod
    def stretch(self, omega: FloatArray) -> FloatArray:
        """The weight under which the mean over omega of a squared gain is the squared H2 norm."""

    @abstractmethod
    def step_gain(self, omega: FloatArray) -> FloatArray:
        """The gain that turns an impulse into a unit step."""

    @abstractmethod
    def worst_mode(self, poles: ComplexArray) -> str:
        """How near to stability these poles are, as a phrase."""

    def boundary_point(self, omega: FloatArray | float) -> ComplexArray:
        """The point of the unit circle at each frequency."""
        return np.exp(1j * np.asarray(omega))

    def are_stable(self, poles: ComplexArray, margin: float = 0.0) -> BoolArray:
        """Mark the poles that lie inside the unit circle by more than ``margin``."""
        return np.abs(poles) < 1 - margin

    def is_stable(self, poles: ComplexArray, margin: float = 0.0) -> bool:
        """Whether every pole does."""
        return bool(self.are_stable(poles, margin).all())

    def hertz(self, omega: Any) -> Any:
        """A frequency in Hz."""
        return self.radians_per_second(omega) / (2 * np.pi)

    def hertz_of_stated(self, stated: float) -> float:
        """A `stated` frequency in Hz."""
        return float(self.hertz(self.angle(stated)))

    def hertz_and_damping(self, poles: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """Each pole's frequency in Hz, and its damping ratio ``-Re s / |s|``, where s is its exponent."""
        s = self.exponents(poles)
        hertz = np.abs(s.imag) / (2 * np.pi * self.time_unit)
        damping = -s.real / np.where(s == 0, 1.0, np.abs(s))
        return hertz, damping

    def continuous_poles(self, poles: ComplexArray) -> ComplexArray:
        """Their exponents in 1/s."""
        return self.exponents(poles) / self.time_unit

    def decay_rates(self, poles: ComplexArray) -> FloatArray:
        """How fast each mode dies away, in 1/s."""
        return -self.continuous_poles(poles).real


@dataclass(frozen=True)
class DiscreteTime(TimeBase):
    """Samples that are ``dt`` seconds apart. Frequencies are in radians a sample."""

    dt: float

    @property
    def time_unit(self) -> float:
        return self.dt

    def on_circle(self, system: Matrices) -> Matrices:
        return system

    def circle_poles(self, poles: ComplexArray) -> ComplexArray:
        return poles

    def own_poles(self, poles: ComplexArray) -> ComplexArray:
        return poles

    def exponents(self, poles: ComplexArray) -> ComplexArray:
        return np.log(_off_zero(poles))

    def exponent_slopes(self, poles: ComplexArray) -> ComplexArray:
        return 1 / _off_zero(poles)

    def radians_per_second(self, omega: Any) -> Any:
        return omega / self.dt

    def omega(self, hertz: Any) -> Any:
        return 2 * np.pi * self.dt * hertz

    def stated(self, omega: Any) -> Any:
        return omega

    def angle(self, stated: Any) -> Any:
        return stated

    def stretch(self, omega: FloatArray) -> FloatArray:
        return np.ones(len(omega))

    def step_gain(self, omega: FloatArray) -> FloatArray:
        return 1 / np.abs(self.boundary_point(omega) - 1)

    def worst_mode(self, poles: ComplexArray) -> str:
        return f"spectral radius {np.abs(poles).max():.6g}"

    def __str__(self) -> str:
        return f"dt = {self.dt:.5g}"


@dataclass(frozen=True)
class ContinuousTime(TimeBase):
    """No samples. The bilinear map is ``s = (2 / unit) (z - 1) / (z + 1)``, and pi is infinite frequency."""

    unit: float
    dt: ClassVar[float] = 0.0  # type: ignore[misc]

    @classmethod
    def around(cls, poles: ComplexArray, otherwise: float) -> ContinuousTime:
        """The map that spreads these poles over the circle. Integrators alone move at the rate ``otherwise``.

        It scales with the poles, so the unit in which a user counts time changes nothing.
        """
        rates = own_rates(poles, otherwise)
        growing = np.abs(poles[poles.real > _AT_ORIGIN * rates.max()])
        typical = np.exp(np.log(rates).mean())
        return cls(2 / float(max(2 * typical, _BEYOND_GROWTH * growing.max(initial=0.0))))

    @property
    def time_unit(self) -> float:
        return self.unit

    def on_circle(self, system: Matrices) -> Matrices:
        return bilinear(system, self.unit, "The loop")

    def circle_poles(self, poles: ComplexArray) -> ComplexArray:
        half = np.asarray(poles) * self.unit / 2
        return (1 + half) / _off_zero(1 - half)

    def own_poles(self, poles: ComplexArray) -> ComplexArray:
        return self.continuous_poles(poles)

    def exponents(self, poles: ComplexArray) -> ComplexArray:
        return 2 * (poles - 1) / _off_zero(poles + 1)

    def exponent_slopes(self, poles: ComplexArray) -> ComplexArray:
        return 4 / _off_zero(poles + 1) ** 2

    def radians_per_second(self, omega: Any) -> Any:
        return np.where(omega < np.pi, 2 * np.tan(omega / 2) / self.unit, np.inf)[()]

    def omega(self, hertz: Any) -> Any:
        return self.angle(2 * np.pi * hertz)

    def stated(self, omega: Any) -> Any:
        return self.radians_per_second(omega)

    def angle(self, stated: Any) -> Any:
        return 2 * np.arctan(stated * self.unit / 2)

    def stretch(self, omega: FloatArray) -> FloatArray:
        return 1 / (self.unit * np.cos(omega / 2) ** 2)

    def step_gain(self, omega: FloatArray) -> FloatArray:
        return self.unit / (2 * np.tan(omega / 2))

    def worst_mode(self, poles: ComplexArray) -> str:
        return f"largest real part {-self.decay_rates(poles).min():.6g} 1/s"

    def __str__(self) -> str:
        return "continuous time"


def own_rates(poles: ComplexArray, otherwise: float) -> FloatArray:
    """The sizes of the continuous poles that are no integrators; ``otherwise``, if all are."""
    sizes = np.abs(poles)
    rates = sizes[sizes > _AT_ORIGIN * max(sizes.max(initial=0.0), _AT_ORIGIN**0.5 * otherwise)]
    return rates if len(rates) else np.array([otherwise])


def _off_zero(values: ComplexArray) -> ComplexArray:
    return np.where(values == 0, np.finfo(float).tiny ** 0.25, values).astype(complex)


# For a system that counts its time in samples, however long they are.
IN_SAMPLES = DiscreteTime(1.0)
