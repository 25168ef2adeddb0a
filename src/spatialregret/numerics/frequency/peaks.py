"""The supremum over frequency of the largest eigenvalue of a Hermitian matrix function."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from spatialregret._arrays import FloatArray

# In units of 1 / GridDensity.rate. That gives 2 pi / 0.4 = 16 points to a ripple, and 4 / 0.4 = 10 to the
# half-width of a resonance.
SCAN_STEP = 0.4
_BRANCHES = 3  # a heuristic: a lower eigenvalue can overtake the largest between two points
_SAFETY = 3.0  # a heuristic factor on the curvature, which is only estimated
_ROUNDS = 40  # they shrink a cell by 1e-12 or more
_MOST_PIECES = 8  # of a cell in one round, where a few more frequencies cost less than another round
_NARROWEST = 1e-14  # about 20 times the spacing of floating-point numbers near pi


@dataclass(frozen=True)
class Curve:
    """The largest eigenvalue at increasing frequencies."""

    omega: FloatArray
    values: FloatArray

    @property
    def peak(self) -> float:
        """The largest value."""
        return float(self.values.max())

    @property
    def peak_frequency(self) -> float:
        """Where the largest value is."""
        return float(self.omega[self.values.argmax()])

    def maxima_above(self, level: float) -> FloatArray:
        """The frequencies of the local maxima that exceed ``level``."""
        padded = np.pad(self.values, 1, constant_values=-np.inf)
        return self.omega[(self.values > np.maximum(padded[:-2], level)) & (self.values >= padded[2:])]


def refine_maxima(
    eigenvalues: Callable[[FloatArray], FloatArray],
    omega: FloatArray,
    sampled: FloatArray,
    accuracy: float,
    level: float = np.inf,
    cheap: bool = False,
) -> Curve:
    """Refine a curve until its supremum, and each local maximum above ``level``, is known to ``accuracy``.

    ``eigenvalues`` maps frequencies to ascending eigenvalues (frequencies, size), and ``sampled`` is its
    value on ``omega``, a grid of `SCAN_STEP`. A cell is halved for as long as a parabola with the
    curvature seen around it could rise enough to matter. If frequencies are ``cheap``, it is cut into more
    pieces at once.
    """
    values = sampled[:, -_BRANCHES:]
    for _ in range(_ROUNDS):
        ends, widths = np.maximum(values[:-1], values[1:]), omega[1:] - omega[:-1]
        upper_estimate = (ends + _possible_rise(widths[:, None], values)).max(axis=1)
        matters = upper_estimate > np.maximum(ends[:, -1], min(level, values.max())) + accuracy
        cells = np.flatnonzero(matters & (widths > _NARROWEST))
        if not cells.size:
            break
        # Rounding noise above the accuracy would double the cells forever, so keep the likeliest.
        cells = np.sort(cells[np.argsort(-upper_estimate[cells])[: len(sampled)]])
        pieces = _MOST_PIECES if cheap and _MOST_PIECES * len(cells) <= len(sampled) else 2
        cuts = (omega[cells, None] + widths[cells, None] * (np.arange(1, pieces) / pieces)).ravel()
        order = np.argsort(omega := np.concatenate([omega, cuts]), kind="stable")
        omega, values = omega[order], np.concatenate([values, eigenvalues(cuts)[:, -_BRANCHES:]])[order]
    return Curve(omega, values[:, -1])


def _possible_rise(widths: FloatArray, values: FloatArray) -> FloatArray:
    """How far each branch could rise above its higher end inside each cell."""
    slopes = (values[1:] - values[:-1]) / widths
    # The curve is even about 0 and pi.
    around = np.concatenate([-slopes[:1], slopes, -slopes[-1:]])
    spans = np.concatenate([widths[:1], widths, widths[-1:]])
    concavity = np.maximum(2 * (around[:-1] - around[1:]) / (spans[:-1] + spans[1:]), 0.0)
    curvature = _SAFETY * np.maximum(concavity[:-1], concavity[1:])
    inward_slope = np.maximum(curvature * widths / 2 - np.abs(slopes), 0.0)  # at the cell's higher end
    return np.divide(inward_slope**2, 2 * curvature, out=np.zeros_like(inward_slope), where=curvature > 0)
