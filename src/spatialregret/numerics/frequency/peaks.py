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
_HALVINGS = 40  # they shrink a cell by 1e-12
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
) -> Curve:
    """Refine a curve until its supremum, and each local maximum above ``level``, is known to ``accuracy``.

    ``eigenvalues`` maps frequencies to ascending eigenvalues (frequencies, size), and ``sampled`` is its
    value on ``omega``, a grid of `SCAN_STEP`. A cell is halved for as long as a parabola with the
    curvature seen around it could rise enough to matter.
    """
    values = sampled[:, -_BRANCHES:]
    for _ in range(_HALVINGS):
        ends = np.maximum(values[:-1], values[1:])
        upper_estimate = (ends + _possible_rise(omega, values)).max(axis=1)
        matters = upper_estimate > np.maximum(ends[:, -1], min(level, values.max())) + accuracy
        cells = np.flatnonzero(matters & (np.diff(omega) > _NARROWEST))
        if not cells.size:
            break
        # Rounding noise above the accuracy would double the cells forever, so keep the likeliest.
        cells = np.sort(cells[np.argsort(-upper_estimate[cells])[: len(sampled)]])
        middles = (omega[cells] + omega[cells + 1]) / 2
        omega = np.insert(omega, cells + 1, middles)
        values = np.insert(values, cells + 1, eigenvalues(middles)[:, -_BRANCHES:], axis=0)
    return Curve(omega, values[:, -1])


def _possible_rise(omega: FloatArray, values: FloatArray) -> FloatArray:
    """How far each branch could rise above its higher end inside each cell."""
    widths = np.diff(omega)[:, None]
    slopes = np.diff(values, axis=0) / widths
    # The curve is even about 0 and pi.
    around = np.vstack([-slopes[:1], slopes, -slopes[-1:]])
    spans = np.vstack([widths[:1], widths, widths[-1:]])
    concavity = np.maximum(-2 * np.diff(around, axis=0) / (spans[:-1] + spans[1:]), 0.0)
    curvature = _SAFETY * np.maximum(concavity[:-1], concavity[1:])
    inward_slope = np.maximum(curvature * widths / 2 - np.abs(slopes), 0.0)  # at the cell's higher end
    return np.divide(inward_slope**2, 2 * curvature, out=np.zeros_like(inward_slope), where=curvature > 0)
