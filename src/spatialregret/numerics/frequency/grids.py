"""Frequency grids on [0, pi] that are as fine as the poles demand."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray

# A heuristic: a pole at distance d counts as a delay of 4 / d steps. The phase of its all-pass factor changes
# at up to 2 / d, so this leaves a factor of two.
_POLE_WEIGHT = 4.0
# A panel of 8 / rate is at most 2 d wide, so each pole stays a half-width away. The error of n-point
# Gauss-Legendre quadrature then falls as (1 + sqrt 2)^(-2 n), which is 7e-10 for n = 12.
_GAUSS_POINTS, _GAUSS_PANEL = 12, 8.0
_LEAST_CELLS = 2  # between two breaks of a weight, so that a curvature shows there
_CHEAP_SIZE = 80  # poles and channels; measured: up to this, a call's overhead is that of many frequencies

_gauss_legendre = cache(np.polynomial.legendre.leggauss)


@dataclass(frozen=True, eq=False)
class GridDensity:
    """What limits how fast a stable response can change with frequency.

    ``lags`` counts its explicit taps. Its ``poles`` are shared among ``channels`` channels.
    """

    poles: ComplexArray
    lags: int
    channels: int

    @property
    def cheap(self) -> bool:
        """Whether the response is so small that a few more frequencies cost next to nothing."""
        return len(self.poles) + self.channels <= _CHEAP_SIZE

    def rate(self, omega: FloatArray) -> FloatArray:
        """About how fast the response's phase changes, in radians per radian of frequency.

        The nearest pole sets the width of a resonance. The sum over all poles is the group delay of an
        all-pass filter with those poles, and accounts for repeated poles and for delay lines.
        """
        if not len(self.poles):
            return np.full(len(omega), self.lags + 1.0)
        distance = np.abs(np.exp(1j * omega)[:, None] - self.poles)
        group_delay = np.sum((1 - np.abs(self.poles) ** 2) / distance**2, axis=1) / self.channels
        return self.lags + np.maximum(_POLE_WEIGHT / distance.min(axis=1), group_delay)

    def grid(self, step: float, multiple: int = 1) -> FloatArray:
        """Frequencies from 0 to pi, spaced by about ``step / rate``, with a ``multiple`` of cells."""
        edges, phase = self._phase_integral
        cells = multiple * int(np.ceil(phase[-1] / (step * multiple)))
        return np.interp(np.linspace(0, phase[-1], cells + 1), phase, edges)

    def quadrature(self, refinement: int = 0, points: int = _GAUSS_POINTS) -> tuple[FloatArray, FloatArray]:
        """Nodes and weights for the mean over frequency. Each refinement doubles their number."""
        edges = self.grid(_GAUSS_PANEL / 2**refinement)
        nodes, weights = _gauss_legendre(points)
        half = np.diff(edges)[:, None] / 2
        return (edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel() / np.pi

    @cached_property
    def _phase_integral(self) -> tuple[FloatArray, FloatArray]:
        """The integral of the rate, on cells halved until the rate is nearly constant on each."""
        edges = np.linspace(0, np.pi, 33)
        rates = self.rate((edges[:-1] + edges[1:]) / 2)
        while (wide := np.flatnonzero(np.diff(edges) * (rates - self.lags) > 1)).size:
            left, width = edges[wide], edges[wide + 1] - edges[wide]
            rates[wide] = self.rate(left + width / 4)
            rates = np.insert(rates, wide + 1, self.rate(left + 3 * width / 4))
            edges = np.insert(edges, wide + 1, left + width / 2)
        return edges, np.concatenate([[0.0], np.cumsum(np.diff(edges) * rates)])


def cell_shares(omega: FloatArray) -> FloatArray:
    """The share of [0, pi] that is nearest to each frequency, in any order."""
    ordered = np.sort(omega)
    edges = np.concatenate([[0.0], (ordered[:-1] + ordered[1:]) / 2, [np.pi]])
    return np.diff(edges).clip(1e-14)[np.argsort(np.argsort(omega))] / np.pi


@dataclass(frozen=True, eq=False)
class BandDensity(GridDensity):
    """The same from the first of the ``breaks`` to the last. A weight is smooth between any two of them."""

    breaks: FloatArray

    @classmethod
    def of(cls, density: GridDensity, breaks: FloatArray) -> BandDensity:
        """A density between these breaks."""
        return cls(density.poles, density.lags, density.channels, breaks)

    def grid(self, step: float, multiple: int = 1) -> FloatArray:
        """Frequencies that include the breaks, with a ``multiple`` of cells between any two."""
        edges, phase = self._phase_integral
        ends = np.interp(self.breaks, edges, phase)
        parts = []
        for start, low, high in zip(self.breaks, ends[:-1], ends[1:], strict=False):
            cells = multiple * max(int(np.ceil((high - low) / (step * multiple))), _LEAST_CELLS)
            parts += [[start], np.interp(np.linspace(low, high, cells + 1)[1:-1], phase, edges)]
        return np.concatenate([*parts, self.breaks[-1:]])
