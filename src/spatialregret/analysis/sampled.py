"""Measure a controller on a plant that is known only by samples of its frequency response."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, frozen, gram
from spatialregret.analysis.clairvoyant import Clairvoyant, beyond_reach
from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.frequency import WorstCase
from spatialregret.analysis.margins import DiskMargin
from spatialregret.analysis.nyquist import Nyquist, response_and_poles
from spatialregret.controller.interface import LinearController
from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.measured import MeasuredPlant
from spatialregret.model.plant import Plant
from spatialregret.model.responses import LONGEST_STEP, frequency_response, too_coarse
from spatialregret.numerics.frequency.grids import cell_shares


def oracle_samples(plant: MeasuredPlant, oracle: LinearController | Clairvoyant) -> ComplexArray:
    """The oracle's loop from w to z on the samples."""
    z, w = plant.count("z"), plant.count("w")
    if isinstance(oracle, Clairvoyant):
        oracle.require_for(plant)
        return beyond_reach(plant.stabilized[:, :z, :w], plant.stabilized[:, :z, w:])
    if not (loop := SampledEvaluation(plant, oracle, plant.graph, None, plant)).stable:
        raise InputError("The oracle does not stabilize the plant. Check that it is written for u = K y.")
    return loop.samples


class SampledEvaluation(Evaluation):
    """Peaks are those on the samples, and H2 is by the trapezoidal rule. What needs a model is ``None``."""

    spectral_radius = l1 = peak_regret_bound = None

    def __init__(
        self,
        plant: MeasuredPlant,
        controller: LinearController,
        graph: Graph,
        oracle: LinearController | Clairvoyant | None,
        home: Plant,
    ) -> None:
        controller.require_fit(plant)
        super().__init__(plant, controller, graph, oracle, home)
        self._data, self.omega = plant, plant.omega

    @cached_property
    def _K(self) -> ComplexArray:
        return frequency_response(self.controller.realization(), self.omega)

    @cached_property
    def _closed(self) -> ComplexArray:
        return self._data.closed(self._K)

    @property
    def samples(self) -> ComplexArray:
        """The loop from w to z."""
        return self._closed[:, : self._data.count("z"), : self._data.count("w")]

    @cached_property
    def _theirs(self) -> Any:
        return 0.0 if self._benchmark is None else gram(oracle_samples(self._data, self._benchmark))

    def check(self) -> None:
        _ = self.stable, self._theirs

    @cached_property
    def stable(self) -> bool:
        """Whether the loop makes as many encirclements as the one that is known to be stable."""
        winding = Nyquist(self._data).winding(*response_and_poles(self.controller.realization()))
        if winding.step > LONGEST_STEP:
            raise too_coarse(
                winding.omega, self._data.time_base, "this controller's Nyquist curve turns too fast"
            )
        return winding.poles == 0

    @cached_property
    def energies(self) -> FloatArray:
        return cell_shares(self.omega) @ np.sum(np.abs(self.samples) ** 2, axis=1)

    @property
    def h2_squared(self) -> float:
        return float(self.energies.sum()) if self.stable else math.inf

    @cached_property
    def worst_gain(self) -> WorstCase | None:
        return self._worst(gram(self.samples)) if self.stable else None

    @cached_property
    def worst_regret(self) -> WorstCase | None:
        return self._worst(gram(self.samples) - self._theirs) if self.stable and self._benchmark else None

    @property
    def regret(self) -> float | None:
        return None if self._benchmark is None else self.worst_regret.value if self.worst_regret else math.inf

    def regret_at(self, omega: FloatArray) -> FloatArray:
        return np.interp(omega, self.omega, np.linalg.eigvalsh(gram(self.samples) - self._theirs)[:, -1])

    def gains(self, groups: Sequence[Sequence[int]], omega: FloatArray, peak: bool = False) -> FloatArray:
        columns = (self.samples[:, :, list(group)] for group in groups)
        sizes = (
            np.abs(F).sum(axis=2).max(axis=1) if peak else np.linalg.eigvalsh(gram(F))[:, -1] for F in columns
        )
        return np.array([np.interp(omega, self.omega, each) for each in sizes])

    def if_quick(self, figure: str) -> float | None:
        return getattr(self, figure)

    def damping_within(self, band: tuple[float, float]) -> None:
        return None

    def frequencies(self, step: float) -> FloatArray:
        return self.omega

    @cached_property
    def actuator_gain(self) -> float | None:
        return self._at_the_inputs(0.0).value ** 0.5 if self.stable else math.inf

    @cached_property
    def disk_margin(self) -> DiskMargin | None:
        worst = self._at_the_inputs(0.5)
        return DiskMargin(worst.value**-0.5, worst.omega) if self.stable else None

    def _at_the_inputs(self, leak: float) -> WorstCase:
        m, p = self._K.shape[1:]
        return self._worst(gram(self._K @ self._closed[:, -p:, -m:] + leak * np.eye(m)))

    def _worst(self, energy: ComplexArray) -> WorstCase:
        at = np.linalg.eigvalsh(energy)[:, -1].argmax()
        values, vectors = np.linalg.eigh(energy[at])
        return WorstCase(float(values[-1]), float(self.omega[at]), frozen(vectors[:, -1]))
