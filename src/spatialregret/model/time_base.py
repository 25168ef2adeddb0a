"""What poles and frequencies mean: where stability ends, and how they convert to seconds and hertz."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray


class TimeBase(ABC):
    """The time axis of a plant. A frequency ``omega`` is in radians per `time_unit`."""

    dt: float

    @property
    @abstractmethod
    def time_unit(self) -> float:
        """The seconds in one unit of time."""

    @property
    @abstractmethod
    def nyquist(self) -> float:
        """The highest frequency ``omega``."""

    @abstractmethod
    def boundary_point(self, omega: FloatArray | float) -> ComplexArray:
        """The point on the boundary of stability at which a transfer function gives each response."""

    @abstractmethod
    def exponents(self, poles: ComplexArray) -> ComplexArray:
        """Each pole's exponent per unit of time: its mode moves as ``exp(exponent * time)``."""

    @abstractmethod
    def are_stable(self, poles: ComplexArray, margin: float = 0.0) -> BoolArray:
        """Mark the poles that lie inside the boundary of stability by more than ``margin``."""

    def is_stable(self, poles: ComplexArray, margin: float = 0.0) -> bool:
        """Whether every pole does."""
        return bool(self.are_stable(poles, margin).all())

    def radians_per_second(self, omega: float) -> float:
        """A frequency in rad/s."""
        return omega / self.time_unit

    def hertz(self, omega: float) -> float:
        """A frequency in Hz."""
        return omega / (2 * np.pi * self.time_unit)

    def omega(self, hertz: float) -> float:
        """The frequency of so many Hz."""
        return 2 * np.pi * self.time_unit * hertz

    def hertz_and_damping(self, poles: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """Each pole's frequency in Hz, and its damping ratio ``-Re s / |s|``, where s is its exponent."""
        s = self.exponents(poles)
        hertz = np.abs(s.imag) / (2 * np.pi * self.time_unit)
        damping = -s.real / np.where(s == 0, 1.0, np.abs(s))
        return hertz, damping


@dataclass(frozen=True)
class DiscreteTime(TimeBase):
    """Samples that are ``dt`` seconds apart. Frequencies are in radians a sample."""

    dt: float

    @property
    def time_unit(self) -> float:
        return self.dt

    @property
    def nyquist(self) -> float:
        return np.pi

    def boundary_point(self, omega: FloatArray | float) -> ComplexArray:
        return np.exp(1j * np.asarray(omega))

    def exponents(self, poles: ComplexArray) -> ComplexArray:
        nonzero = np.where(poles == 0, np.finfo(float).tiny, poles)
        return np.log(nonzero.astype(complex))

    def are_stable(self, poles: ComplexArray, margin: float = 0.0) -> BoolArray:
        return np.abs(poles) < 1 - margin


# For a system that counts its time in samples, however long they are.
IN_SAMPLES = DiscreteTime(1.0)
