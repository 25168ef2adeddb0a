"""The overshoot and the settling time of a stable channel after a unit step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.model.system import System

_LEFT_OUT = 1e-7  # of the impulse response, in root mean square
_MOST_STEPS = 2**20
_BLOCK = 256
NO_FINAL_VALUE = 1e-6  # of the response's peak


class StepResponse(NamedTuple):
    """The ``values`` (time, pairs) of each output after a step in the input at its position."""

    values: FloatArray
    final: FloatArray

    @classmethod
    def of(cls, system: System) -> StepResponse:
        """Up to where all that is left is negligible."""
        steps = min(system.settling_steps(_LEFT_OUT), _MOST_STEPS) if len(system.A) else 0
        taps = [system.head.diagonal(0, 1, 2)]
        states = np.empty((_BLOCK, *system.B.shape))
        states[0] = system.B
        for time in range(1, _BLOCK):
            states[time] = system.A @ states[time - 1]
        leap, readout = np.linalg.matrix_power(system.A, _BLOCK), system.C
        for _ in range(steps // _BLOCK + 1):
            taps.append(np.einsum("in,tni->ti", readout, states))
            readout = readout @ leap
        final = system.frequency_response(np.zeros(1))[0].diagonal().real
        return cls(np.cumsum(np.concatenate(taps), axis=0), final)

    @property
    def overshoot(self) -> float:
        """The largest share by which a response passes its final value; infinite if that is zero."""
        if (np.abs(self.final) <= NO_FINAL_VALUE * np.abs(self.values).max(axis=0)).any():
            return math.inf
        return max(float((self.values / self.final).max()) - 1, 0.0)

    @property
    def largest_errors(self) -> FloatArray:
        """Each response's largest distance from its final value, from before the step on."""
        return np.maximum(np.abs(self.values - self.final).max(axis=0), np.abs(self.final))

    def settling_steps(self, tolerance: float) -> int:
        """From this step on, every distance from the final value is within this share of the largest."""
        is_outside = (np.abs(self.values - self.final) > tolerance * self.largest_errors).any(axis=1)
        return int(np.flatnonzero(is_outside).max(initial=-1)) + 1
