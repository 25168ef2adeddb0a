"""Curves over frequency that cover something: the gain of a system, or how far other plants are from one."""

from __future__ import annotations

from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError
from spatialregret.model.interop import state_space_matrices
from spatialregret.model.profile import Points, curve_at
from spatialregret.model.system import System
from spatialregret.model.time_base import ContinuousTime, DiscreteTime, TimeBase
from spatialregret.model.transfer import polynomials_of

_FINE = 400  # points a decade
_BEYOND = 100.0  # a gain is level, to 1e-4, this far past its last pole and zero
_FAINTEST = 1e-9  # of the largest value; a curve is positive


def magnitude_points(weight: Any) -> float | Points:
    """The gain of a system with one input and one output, as points that cover it to 0.02%."""
    A, B, C, D, dt = state_space_matrices(weight, "The weight")
    if D.shape != (1, 1):
        raise InputError("The weight of an error must have one input and one output.")
    if not len(A):
        return abs(float(D[0, 0]))
    roots = np.concatenate([np.roots(each) for each in polynomials_of((A, B, C, D))]).astype(complex)
    time_base: TimeBase = (
        ContinuousTime.around(np.linalg.eigvals(A), 1.0) if dt == 0 else DiscreteTime(dt or 1.0)
    )
    corners = np.abs(roots if dt == 0 else time_base.continuous_poles(roots)) / (2 * np.pi)
    corners = corners[corners > 0]
    if not len(corners):
        raise InputError("The weight of an error must be bounded, and this one only integrates.")
    highest = min(corners.max() * _BEYOND, time_base.hertz(np.pi))
    hertz = log_grid(min(corners.min(), highest) / _BEYOND, highest)
    gains = np.abs(System.on_circle((A, B, C, D), time_base).frequency_response(time_base.omega(hertz)))[
        :, 0, 0
    ]
    return covering_points(hertz, gains, 2e-4)


def log_grid(lowest: float, highest: float) -> FloatArray:
    """Frequencies so fine that a curve is straight between two."""
    return np.geomspace(lowest, highest, int(_FINE * np.log10(highest / lowest)) + 2)


def covering_points(hertz: FloatArray, values: FloatArray, slack: float) -> Points:
    """Few points whose curve is nowhere under these values, and at most about the share ``slack`` above."""
    values = values.clip(_FAINTEST * values.max())
    kept = [0, len(hertz) - 1]
    while True:
        ratios = values / curve_at(tuple(zip(hertz[kept], values[kept], strict=True)), hertz)
        misses = np.abs(np.log(ratios))
        if misses.max() <= slack / 2:
            return tuple((float(hertz[k]), float(values[k] * ratios.max())) for k in kept)
        kept = sorted([*kept, int(misses.argmax())])
