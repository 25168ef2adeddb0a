"""Estimate the H2 norm and the peak of a sparse loop, each with its error."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray
from spatialregret.numerics.frequency.grids import GridDensity
from spatialregret.numerics.frequency.peaks import refine_maxima
from spatialregret.numerics.sparse.krylov import Krylov, random_directions
from spatialregret.numerics.sparse.loop import SparseLoop
from spatialregret.numerics.sparse.probes import probe_columns
from spatialregret.numerics.spread import spread

SWEEP_STEP = 1.5  # in units of 1 / GridDensity.rate: nearly three points to a resonance's half-width
_NARROWEST, _WIDEST, _H2_ACCURACY, _STANDARD_ERRORS = 2, 512, 1e-3, 3.0
_GAUSS_POINTS, _QUADRATURE_ERROR = 6, 3e-5  # to a panel; see `GridDensity.quadrature`
_SEED = 2**31  # not one that a solver fitted its taps to
_PEAK_ACCURACY = 1e-3
_FIRST_STEPS, _MOST_STEPS, _MORE = 8, 200, 1.4  # of Lanczos
_SHARE_OF_DEPTH = 0.1  # the accuracy of a point under the peak, relative to its distance from that
_SCOUTS = 8  # a first pass over every so many frequencies tells roughly how high the peak is
_ROUNDING = 1e-13  # relative to the energies whose difference is the regret


def channel_energies(loop: SparseLoop, density: GridDensity) -> tuple[FloatArray, float]:
    """The output energy of each disturbance channel, and three standard errors of their sum.

    Each frequency is probed twice, and the differences give the variance. A first pass shows which
    frequencies need more probes, which a second then gives them in proportion (Neyman's allocation).
    """
    omega, weights = density.quadrature(points=_GAUSS_POINTS)

    def sampled(widths: IntArray, seed: int) -> tuple[FloatArray, FloatArray]:
        probes = [(omega[index], width, [seed, index]) for index, width in enumerate(widths)]
        samples = np.array(spread(partial(_twin_energies, loop), probes))
        return weights @ samples.mean(axis=1), weights * np.diff(samples.sum(axis=2))[:, 0] / 2

    energies, apart = sampled(np.full(len(omega), _NARROWEST), _SEED)
    spreads = np.repeat(np.mean(apart.reshape(-1, _GAUSS_POINTS) ** 2, axis=1) ** 0.5, _GAUSS_POINTS)
    if variance := (_H2_ACCURACY * energies.sum() / _STANDARD_ERRORS) ** 2:
        widths = np.ceil(_NARROWEST * spreads * spreads.sum() / variance).clip(2 * _NARROWEST, _WIDEST)
        energies, apart = sampled(widths.astype(int), _SEED + 1)
    return energies, _STANDARD_ERRORS * float(np.linalg.norm(apart)) + _QUADRATURE_ERROR * float(
        energies.sum()
    )


def _twin_energies(loop: SparseLoop, probe: tuple[float, int, list[int]]) -> FloatArray:
    """Two independent estimates of each channel's energy, from a frequency, a width and a seed."""
    (omega, width, seed), twins = probe, np.zeros((2, loop.blocks.disturbances))
    factors, random = loop.blocks.at(z := np.exp(1j * omega)), np.random.default_rng(seed)
    Q = loop.pairs.response(loop.taps, z)
    for energies in twins:
        for outputs in probe_columns(random, np.arange(loop.blocks.outputs), width):
            w = factors.adjoint(Q, outputs)
            energies += np.einsum("ik,ik->i", w.view(float), w.view(float))
    return twins


@dataclass(frozen=True, eq=False)
class Top:
    """A value that the unit ``direction`` attains. The largest eigenvalue may be ``error`` above."""

    value: float
    error: float
    direction: ComplexArray


class PeakSweep:
    """The largest eigenvalue of ``F* F - Fo* Fo`` against frequency. ``size`` is that of the energies."""

    def __init__(
        self, loop: SparseLoop, oracle: SparseLoop | None, density: GridDensity, size: float
    ) -> None:
        self._loop, self._oracle, self._floor = loop, oracle, _ROUNDING * size
        self._tops: dict[float, Top] = {}
        omega, self._level = density.grid(SWEEP_STEP), math.inf
        self._level = float(self.curve(omega[::_SCOUTS]).max())
        self._tops.clear()
        sampled = self.curve(omega)[:, None]
        self._level = float(sampled.max())
        refine_maxima(lambda more: self.curve(more)[:, None], omega, sampled, self._accuracy / 2)
        self.omega, self.top = max(self._tops.items(), key=lambda pair: pair[1].value)
        highest = max(top.value + top.error for top in self._tops.values())
        self.error = highest - self.top.value + self._accuracy / 2

    def curve(self, omega: FloatArray) -> FloatArray:
        """That eigenvalue at some frequencies, the more roughly the further it is under the peak."""
        fresh = [each for each in omega if each not in self._tops]
        top = partial(_top, self._loop, self._oracle, self._level, self._accuracy / 2)
        self._tops.update(zip(fresh, spread(top, fresh), strict=True))
        return np.array([self._tops[each].value for each in omega])

    @property
    def _accuracy(self) -> float:
        return _PEAK_ACCURACY * abs(self._level) + self._floor


def _top(loop: SparseLoop, oracle: SparseLoop | None, level: float, accuracy: float, omega: float) -> Top:
    """By Lanczos' method, to ``accuracy`` near the peak's ``level`` and more roughly under it."""
    blocks, random = loop.blocks, np.random.default_rng(0)
    energy = loop.energy(blocks.at(np.exp(1j * omega)), oracle)
    space, error = Krylov(energy, random_directions(random, blocks.disturbances, 1), _MOST_STEPS), 0.0
    while space.grow(min(max(round(_MORE * space.size), _FIRST_STEPS), _MOST_STEPS) - space.size):
        # Even on a continuum the error falls as the square of the steps, so the last rise bounds it.
        value = space.largest()
        error = value - space.largest(max(int(space.size / 1.5), 1))
        allowed = max(accuracy, _SHARE_OF_DEPTH * (level - value))
        if error <= allowed or space.size == _MOST_STEPS:
            break
    else:  # the space is invariant, so its Ritz values are exact
        error = 0.0
    (value,), directions = space.leading(1)
    return Top(float(value), error, directions[:, 0].astype(np.complex64))
