"""One design problem, stated in the free taps of Q."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.analysis.evaluation import as_controller, oracle_loop
from spatialregret.analysis.frequency import batches, spectrum_of
from spatialregret.controller.controller import Controller
from spatialregret.model.plant import Plant
from spatialregret.model.system import System
from spatialregret.parameterization.youla import YoulaBlocks, normalized_blocks
from spatialregret.solvers.grids import Spectrum
from spatialregret.solvers.least_squares import Quadratic
from spatialregret.solvers.samples import Samples
from spatialregret.solvers.taps import TapLayout

_QUADRATURE_ERROR = 1e-9
_QUADRATURE_REFINEMENTS = 3


@dataclass(frozen=True, eq=False)
class Problem:
    """The loop ``T11 + T12 Q T21``, the free taps of Q, and the oracle's loop if there is one.

    The columns of T12 and the rows of T21 have unit norm, so that no solver sees the units of an input or a
    sensor. ``units`` (inputs, measurements) converts its taps back. ``oracle_taps`` is the oracle's Q, where
    that shares the gains, and ``energy_scale`` the size of the terms in the loop even if they cancel.
    """

    blocks: YoulaBlocks
    layout: TapLayout
    units: FloatArray
    energy_scale: float
    oracle: System | None = None
    oracle_taps: FloatArray | None = None

    @classmethod
    def around(
        cls, plant: Plant, F: FloatArray, L: FloatArray, delays: FloatArray, order: int, oracle: Any = None
    ) -> Problem:
        """The problem for these gains, with each entry of Q free from its delay on."""
        blocks, units = normalized_blocks(plant, F, L)
        layout = TapLayout(np.where(units > 0, delays, np.inf), order)
        first_taps = np.sum(plant.D11**2) + np.sum((np.abs(plant.C1) @ np.abs(plant.B1)) ** 2)
        problem = cls(blocks, layout, units, max(float(first_taps), blocks.T11.h2_squared) or 1.0)
        if oracle is None:
            return problem
        theirs, taps = as_controller(oracle, "The oracle"), None
        if isinstance(theirs, Controller) and np.array_equal(theirs.F, F) and np.array_equal(theirs.L, L):
            padded = np.pad(theirs.Q, ((0, order), (0, 0), (0, 0)))[: order + 1]
            taps = layout.pack(padded / np.where(units > 0, units, 1.0))
        return replace(problem, oracle=oracle_loop(plant, theirs), oracle_taps=taps)

    def taps(self, q: FloatArray) -> FloatArray:
        """The controller's Q for a solver's free taps."""
        return self.layout.unpack(q) * self.units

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
