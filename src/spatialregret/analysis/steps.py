"""The overshoot and the settling time of a stable channel after a unit step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import linalg

from spatialregret._arrays import FloatArray
from spatialregret.model.system import System
from spatialregret.model.time_base import TimeBase

_LEFT_OUT = 1e-7  # of the impulse response, in root mean square
_MOST_STEPS = 2**20
_BLOCK = 256
_TURN = 0.02  # radians of the fastest mode between two times. A peak is then missed by 5e-5 of that mode
NO_FINAL_VALUE = 1e-6  # of the response's peak
SHOWN_TOLERANCE, SHOWN_LENGTH = 0.02, 1.5  # a plot lasts this many times as long as settling to that takes


class StepResponse(NamedTuple):
    """The ``values`` (time, pairs) of each output after a step in the input at its position."""

    seconds: FloatArray
    values: FloatArray
    final: FloatArray

    @classmethod
    def of(cls, system: System, time_base: TimeBase) -> StepResponse:
        """Up to where all that is left is negligible."""
        final = system.frequency_response(np.zeros(1))[0].diagonal().real
        if not time_base.dt:
            seconds, transients = _continuous_transients(system, time_base)
            return cls(seconds, final + transients, final)
        steps = min(system.settling_steps(_LEFT_OUT), _MOST_STEPS) if len(system.A) else 0
        taps = [system.head.diagonal(0, 1, 2)]
        states = _next_states(system.A, system.B)
        leap, readout = np.linalg.matrix_power(system.A, _BLOCK), system.C
        for _ in range(steps // _BLOCK + 1):
            taps.append(np.einsum("in,tni->ti", readout, states))
            readout = readout @ leap
        values = np.cumsum(np.concatenate(taps), axis=0)
        return cls(time_base.dt * np.arange(len(values)), values, final)

    @property
    def overshoot(self) -> float:
        """The largest share by which a response passes its final value; infinite if that is zero."""
        if (np.abs(self.final) <= NO_FINAL_VALUE * np.abs(self.values).max(axis=0)).any():
            return math.inf
        return max(float((self.values / self.final).max()) - 1, 0.0)

    @property
    def distances(self) -> FloatArray:
        """Each distance from the final value, as a share of its largest from before the step on."""
        errors = np.abs(self.values - self.final)
        return errors / np.maximum(errors.max(axis=0), np.abs(self.final)).clip(np.finfo(float).tiny)

    def settling_time(self, tolerance: float, between_samples: bool) -> float:
        """From then on, all `distances` are within the tolerance."""
        worst = self.distances.max(axis=1)
        first = min(int(np.flatnonzero(worst > tolerance).max(initial=-1)) + 1, len(worst) - 1)
        if not (between_samples and first):
            return float(self.seconds[first])
        return float(np.interp(tolerance, worst[[first, first - 1]], self.seconds[[first, first - 1]]))


def _next_states(update: FloatArray, first: FloatArray) -> FloatArray:
    states = np.empty((_BLOCK, *first.shape))
    states[0] = first
    for time in range(1, _BLOCK):
        states[time] = update @ states[time - 1]
    return states


def _continuous_transients(image: System, time_base: TimeBase) -> tuple[FloatArray, FloatArray]:
    """Times, and the exact distance from the final value at each. They spread out as fast modes die away."""
    identity = np.eye(len(image.A))
    inverse = np.linalg.inv(identity + image.A)
    A = 2 / time_base.time_unit * inverse @ (image.A - identity)
    state = 2 * inverse @ np.linalg.solve(image.A - identity, image.B)
    poles = time_base.own_poles(image.poles)
    lifetimes = np.log(_LEFT_OUT) / poles.real

    seconds, transients = [np.zeros(1)], [np.einsum("in,ni->i", image.C, state)[None]]
    while len(seconds) * _BLOCK < _MOST_STEPS and (alive := lifetimes > seconds[-1][-1]).any():
        step = _TURN / np.abs(poles[alive]).max()
        update = linalg.expm(A * step)
        states = _next_states(update, update @ state)
        seconds.append(seconds[-1][-1] + step * np.arange(1, _BLOCK + 1))
        transients.append(np.einsum("in,tni->ti", image.C, states))
        state = states[-1]
    return np.concatenate(seconds), np.concatenate(transients)
