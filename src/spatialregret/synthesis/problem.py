"""One design problem, stated in the free taps of Q."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.analysis.frequency import batches, spectrum_of
from spatialregret.model.system import System
from spatialregret.parameterization.youla import YoulaBlocks
from spatialregret.solvers.grids import Spectrum
from spatialregret.solvers.least_squares import Quadratic
from spatialregret.solvers.samples import Samples
from spatialregret.solvers.taps import TapLayout

_QUADRATURE_ERROR = 1e-9
_QUADRATURE_REFINEMENTS = 3


@dataclass(frozen=True, eq=False)
class Problem:
    """The loop ``T11 + T12 Q T21``, the free taps of Q, and the oracle's loop if there is one."""

    blocks: YoulaBlocks
    layout: TapLayout
    oracle: System | None = None

    @cached_property
    def spectrum(self) -> Spectrum:
        """How fast any loop of the class, and the oracle's, can change with frequency."""
        oracle = [self.oracle] if self.oracle else []
        return spectrum_of(self.blocks.T11, *oracle, lags=self.layout.order)

    def sample(self, omega: FloatArray) -> Samples:
        """The problem's data at these frequencies."""
        systems = [self.blocks.T11, self.blocks.T12, self.blocks.T21, *([self.oracle] if self.oracle else [])]
        first, *rest = (
            Samples.reduce(self.layout, part, *(system.frequency_response(part) for system in systems))
            for part in batches(omega, self.blocks.T11)
        )
        return first.joined(*rest)

    @cached_property
    def h2_cost(self) -> Quadratic:
        """The squared H2 norm, on a quadrature that is checked against a Lyapunov equation at ``Q = 0``."""
        exact, constant = self.blocks.T11.h2_squared, self.oracle.h2_squared if self.oracle else 0.0
        for refinement in range(_QUADRATURE_REFINEMENTS):
            omega, weights = self.spectrum.quadrature(refinement)
            cost = Quadratic(self.sample(omega), self.layout, weights, constant)
            if abs(cost.value(np.zeros(self.layout.size)) - exact) <= _QUADRATURE_ERROR * (exact + constant):
                break
        return cost
