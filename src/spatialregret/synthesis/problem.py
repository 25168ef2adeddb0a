"""One design problem, stated in the free taps of Q."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.analysis.evaluation import as_oracle, oracle_loop, preview_of
from spatialregret.analysis.frequency import in_batches, spectrum_of
from spatialregret.analysis.margins import actuator_probe
from spatialregret.controller.controller import Controller
from spatialregret.model.plant import Plant
from spatialregret.model.system import System
from spatialregret.parameterization.youla import YoulaBlocks, channel_scales, youla_blocks
from spatialregret.solvers.curves import PeakCurve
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

    plant: Plant
    gains: tuple[FloatArray, FloatArray]
    blocks: YoulaBlocks
    layout: TapLayout
    units: FloatArray
    energy_scale: float
    oracle: System | None = None
    oracle_taps: FloatArray | None = None

    @classmethod
    def around(
        cls,
        plant: Plant,
        F: FloatArray,
        L: FloatArray,
        delays: FloatArray,
        order: int,
        oracle: Any = None,
        preview: int = 0,
    ) -> Problem:
        """The problem for these gains, with each entry of Q free from its delay on, less the ``preview``."""
        blocks = youla_blocks(plant, F, L)
        scales = channel_scales(plant, F, blocks)
        blocks, units = blocks.scaled(*scales), np.outer(*scales)
        # Seeing ahead is the same as the loop at Q = 0 coming late.
        blocks = replace(blocks, T11=blocks.T11.delayed(preview))
        layout = TapLayout(np.where(units > 0, delays, np.inf), order + preview)
        first_taps = np.sum(plant.D11**2) + np.sum((np.abs(plant.C1) @ np.abs(plant.B1)) ** 2)
        problem = cls(
            plant, (F, L), blocks, layout, units, max(float(first_taps), blocks.T11.h2_squared) or 1.0
        )
        if oracle is None:
            return problem
        theirs, taps = as_oracle(oracle), None
        if isinstance(theirs, Controller) and np.array_equal(theirs.F, F) and np.array_equal(theirs.L, L):
            padded = np.pad(theirs.Q[theirs.preview :], ((0, order), (0, 0), (0, 0)))[: order + 1]
            taps = layout.pack(padded / np.where(units > 0, units, 1.0))
        if lag := preview_of(theirs):  # the oracle's loop is that much late, so ours must be too
            blocks = replace(blocks, T11=blocks.T11.delayed(lag), T12=blocks.T12.delayed(lag))
        return replace(problem, blocks=blocks, oracle=oracle_loop(plant, theirs), oracle_taps=taps)

    def at_the_actuators(self) -> Problem:
        """The same taps, in the loop from an error added to the inputs to the inputs."""
        scales = channel_scales(self.plant, self.gains[0], youla_blocks(self.plant, *self.gains))
        return replace(
            self, blocks=youla_blocks(actuator_probe(self.plant), *self.gains).scaled(*scales), oracle=None
        )

    def curve(self, unit: float = 1.0) -> PeakCurve:
        """The largest eigenvalue of Psi against frequency, in multiples of ``unit``."""
        return PeakCurve(self.layout, lambda omega: self.sample(omega).divided(unit), self.spectrum)

    def taps(self, q: FloatArray) -> FloatArray:
        """The controller's Q for a solver's free taps."""
        return self.layout.unpack(q) * self.units

    @cached_property
    def spectrum(self) -> Spectrum:
        """How fast any loop of the class, and the oracle's, can change with frequency."""
        oracle = [self.oracle] if self.oracle else []
        return spectrum_of(self.blocks.T11, *oracle, lags=self.layout.order + len(self.blocks.T12.head) - 1)

    def sample(self, omega: FloatArray) -> Samples:
        """The problem's data at these frequencies."""
        systems = [self.blocks.T11, self.blocks.T12, self.blocks.T21, *([self.oracle] if self.oracle else [])]
        first, *rest = in_batches(
            lambda part: Samples.reduce(
                self.layout, part, *(system.frequency_response(part) for system in systems)
            ),
            omega,
            self.blocks.T11,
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
