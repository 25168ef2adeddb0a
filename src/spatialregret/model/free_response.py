"""Let a large sparse ``x+ = A x`` ring down from random states, to learn of its poles without finding them.

If A has an eigenvalue on or outside the unit circle, with the unit left eigenvector v, then
``|A^k g| >= |v* g|`` for ever. For a Gaussian g that is under a small e with a probability below 1.2 e. So
four such states that have all decayed to 1e-3 prove stability, but for a chance of 2e-12.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.model.units import osborne_scales, rescaled

_STATES, _DECAYED = 4, 1e-3
_DIVERGED = 1e15
BALANCING_SWEEPS = 100  # enough to undo units that are 1e12 apart
_CHUNK, _MOST_STEPS = 16, 2**20
_PATIENCE = 2**14  # steps, after which a response must be falling fast enough to finish
# A mode counts as ringing until its amplitude, at first about 1, is under this: for 3.5 time constants.
_RINGING = 0.03
_WINDOW_SHAPE = 10.0  # Kaiser's beta, whose side lobes are under 1e-3


@dataclass(frozen=True, eq=False)
class FreeResponse:
    """Whether it died away, and a random mixture of each run's states (time, runs)."""

    stable: bool
    mixtures: FloatArray

    @classmethod
    def of(cls, A: SparseArray) -> FreeResponse:
        """Run until that is decided. A time constant above 100,000 steps counts as unstable."""
        A, random = rescaled(A, osborne_scales(A, BALANCING_SWEEPS)), np.random.default_rng(0)
        x, mixture = random.normal(size=(A.shape[0], _STATES)), random.normal(size=A.shape[0])
        mixtures: list[FloatArray] = []
        sizes = [float(np.linalg.norm(x))]
        while _DECAYED < sizes[-1] < _DIVERGED and not _hopeless(sizes):
            for _ in range(_CHUNK):
                mixtures.append(mixture @ x)
                x = A @ x
            sizes.append(float(np.linalg.norm(x)))
        return cls(sizes[-1] <= _DECAYED, np.array(mixtures))

    def lifetime(self, omega: FloatArray) -> FloatArray:
        """For how many steps the modes near each frequency keep ringing."""
        longest = np.zeros(len(omega))
        for middle, ringing in self._spectrogram:
            longest[ringing[np.rint(np.abs(omega) / np.pi * (len(ringing) - 1)).astype(int)]] = middle
        return longest

    @cached_property
    def _spectrogram(self) -> list[tuple[float, FloatArray]]:
        """The middle of each of a series of ever later windows, and the frequencies that ring in it."""
        windows, start = [], float(_CHUNK // 2)
        while len(part := self.mixtures[int(start) : int(2 * start)]) == int(2 * start) - int(start):
            window = np.kaiser(len(part), _WINDOW_SHAPE)
            spectrum = np.fft.rfft(part * window[:, None] / window.sum(), 2 * len(part), axis=0)
            windows.append((1.5 * start, np.mean(np.abs(spectrum) ** 2, axis=1) > _RINGING**2))
            start *= 1.25
        return windows


def _hopeless(sizes: list[float]) -> bool:
    """Whether the decay over the later half of the run is too slow to end within the limit."""
    steps = _CHUNK * (len(sizes) - 1)
    if steps < _PATIENCE or steps & (steps - 1):
        return False
    rate = np.log(sizes[len(sizes) // 2] / sizes[-1]) / (steps / 2)
    return bool(rate * (_MOST_STEPS - steps) <= np.log(sizes[-1] / _DECAYED))
