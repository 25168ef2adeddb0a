"""Bounds on each parameter of a search."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialregret._arrays import BoolArray, FloatArray


@dataclass(frozen=True, eq=False)
class Box:
    """``lower <= x <= upper``. A bound may be infinite."""

    lower: FloatArray
    upper: FloatArray

    @classmethod
    def unbounded(cls, size: int) -> Box:
        """The whole space."""
        return cls(np.full(size, -np.inf), np.full(size, np.inf))

    def nearest(self, x: FloatArray) -> FloatArray:
        """The nearest point within the bounds."""
        return np.clip(x, self.lower, self.upper)

    def active(self, x: FloatArray, gradient: FloatArray) -> BoolArray:
        """The parameters that are on a bound which keeps them from going downhill."""
        return ((x <= self.lower) & (gradient > 0)) | ((x >= self.upper) & (gradient < 0))

    def steps_from(self, x: FloatArray) -> Box:
        """The bounds on a step from x."""
        return Box(self.lower - x, self.upper - x)
