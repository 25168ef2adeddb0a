"""The smooth maximum ``t log sum exp(value / t)`` at the temperature t, and its gradient.

It exceeds the largest of n values by at most ``t log n``. The smooth maximum of several groups' smooth maxima
is that of all their values, so workers can each take a group. Only `matrix_free.smoothed` smooths otherwise,
because its Newton steps need weights that grow linearly.
"""

import numpy as np

from spatialregret._arrays import FloatArray


def smooth_maximum(values: FloatArray, temperature: float = 1.0) -> float:
    """The smooth maximum. A value of minus infinity does not count."""
    return temperature * float(np.logaddexp.reduce(values / temperature))


def shares_of_maximum(values: FloatArray, temperature: float = 1.0) -> FloatArray:
    """Its derivative in each value. These weights are positive and add up to 1."""
    weights = np.exp((values - values.max()) / temperature)
    return weights / weights.sum()
