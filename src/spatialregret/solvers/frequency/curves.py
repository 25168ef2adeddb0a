"""A curve to minimize or to keep under a cap: the largest eigenvalue of Psi, against frequency."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.solvers.frequency.grids import Spectrum
from spatialregret.solvers.frequency.peaks import SCAN_STEP, Curve, trace_peaks
from spatialregret.solvers.frequency.samples import Samples
from spatialregret.solvers.taps import TapLayout

GRID_STRIDE = 3  # the first grid holds every third frequency of the scan


@dataclass(frozen=True, eq=False)
class PeakCurve:
    """``sample`` evaluates the data at any frequencies. ``frequencies`` is a `Spectrum`, or a fixed grid."""

    layout: TapLayout
    sample: Callable[[FloatArray], Samples]
    frequencies: Spectrum | FloatArray

    @cached_property
    def first(self) -> Samples:
        """The grid that a solver starts from."""
        return self._scan.every(GRID_STRIDE) if isinstance(self.frequencies, Spectrum) else self._scan

    @cached_property
    def _scan(self) -> Samples:
        grid = self.frequencies
        return self.sample(grid.grid(SCAN_STEP, GRID_STRIDE) if isinstance(grid, Spectrum) else grid)

    def trace(self, q: FloatArray, accuracy: Callable[[float], float], level: float = np.inf) -> Curve:
        """The curve at the taps q, with its peaks above ``level`` known to ``accuracy(peak)``."""
        sampled = self._scan.eigenvalues(self.layout, q)
        if not isinstance(self.frequencies, Spectrum):
            return Curve(self._scan.omega, sampled[:, -1])

        def eigenvalues(omega: FloatArray) -> FloatArray:
            return self.sample(omega).eigenvalues(self.layout, q)

        return trace_peaks(eigenvalues, self._scan.omega, sampled, accuracy(float(sampled.max())), level)
