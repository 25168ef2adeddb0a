"""Measure a controller on a plant that is known only by samples of its frequency response."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, frozen, gram
from spatialregret.analysis.clairvoyant import Clairvoyant, beyond_reach
from spatialregret.analysis.frequency import WorstCase
from spatialregret.analysis.measurement import Measurement, Missing
from spatialregret.analysis.nyquist import Nyquist, response_and_poles
from spatialregret.analysis.responses import Response, SampledResponse
from spatialregret.controller.interface import LinearController
from spatialregret.errors import InputError
from spatialregret.model.channel import Channel, sampled_probe
from spatialregret.model.measured import MeasuredPlant, samples_of
from spatialregret.model.plant import Plant
from spatialregret.model.responses import LONGEST_STEP, frequency_response, too_coarse
from spatialregret.numerics.frequency.grids import cell_shares


def oracle_samples(plant: MeasuredPlant, oracle: LinearController | Clairvoyant) -> ComplexArray:
    """The oracle's loop from w to z on the samples."""
    z, w = plant.count("z"), plant.count("w")
    if isinstance(oracle, Clairvoyant):
        oracle.require_for(plant)
        return beyond_reach(plant.stabilized[:, :z, :w], plant.stabilized[:, :z, w:])
    loop = SampledMeasurement(plant, oracle, None)
    if not loop.stable:
        raise InputError("The oracle does not stabilize the plant. Check that it is written for u = K y.")
    return loop.samples


class SampledMeasurement(Measurement):
    """Peaks are those on the samples, and H2 is by the trapezoidal rule."""

    unsupported = Missing("the plant is known only by its frequency response")
    gives_channels = True

    def __init__(
        self, plant: Plant, controller: LinearController, oracle: LinearController | Clairvoyant | None
    ) -> None:
        controller.require_fit(plant)
        super().__init__(plant, controller, oracle)
        self._data = samples_of(plant)
        self._omega = self._data.omega

    @property
    def samples(self) -> ComplexArray:
        """The loop from w to z."""
        return self._closed[:, : self.plant.count("z"), : self.plant.count("w")]

    def check(self) -> None:
        _ = self.stable, self._oracle_energy

    @cached_property
    def stable(self) -> bool:
        """Whether the loop makes as many encirclements as the one that is known to be stable."""
        winding = Nyquist(self._data).winding(*response_and_poles(self.controller.realization()))
        if winding.step > LONGEST_STEP:
            cause = "this controller's Nyquist curve turns too fast"
            raise too_coarse(winding.omega, self.plant.time_base, cause)
        return winding.poles == 0

    @property
    def h2_squared(self) -> float:
        return float(self.energies.sum()) if self.stable else math.inf

    @cached_property
    def energies(self) -> FloatArray:
        return cell_shares(self._omega) @ np.sum(np.abs(self.samples) ** 2, axis=1)

    def frequencies(self, step: float) -> FloatArray:
        return self._omega

    def gains(self, groups: Sequence[Sequence[int]], omega: FloatArray, peak: bool) -> FloatArray:
        curves = []
        for group in groups:
            F = self.samples[:, :, list(group)]
            on_samples = np.abs(F).sum(axis=2).max(axis=1) if peak else np.linalg.eigvalsh(gram(F))[:, -1]
            curves.append(np.interp(omega, self._omega, on_samples))
        return np.array(curves)

    def worst_gain(self) -> WorstCase:
        return self._peak_of(gram(self.samples))

    def worst_regret(self) -> WorstCase:
        return self._peak_of(gram(self.samples) - self._oracle_energy)

    def regret_at(self, omega: FloatArray) -> FloatArray:
        on_samples = np.linalg.eigvalsh(gram(self.samples) - self._oracle_energy)[:, -1]
        return np.interp(omega, self._omega, on_samples)

    def _response_of(self, channel: Channel) -> Response:
        rows, columns = channel.rows(self.plant), channel.columns(self.plant)
        samples = sampled_probe(self._closed, self._K, rows, columns)[:, : len(rows), : len(columns)]
        return SampledResponse(self._omega, samples, self.plant.time_base)

    @cached_property
    def _K(self) -> ComplexArray:
        return frequency_response(self.controller.realization(), self._omega)

    @cached_property
    def _closed(self) -> ComplexArray:
        return self._data.closed(self._K)

    @cached_property
    def _oracle_energy(self) -> ComplexArray | float:
        """``Fo* Fo`` at each frequency."""
        return 0.0 if self.oracle is None else gram(oracle_samples(self._data, self.oracle))

    def _peak_of(self, energy: ComplexArray) -> WorstCase:
        """The largest eigenvalue of a Hermitian matrix over the samples."""
        worst = np.linalg.eigvalsh(energy)[:, -1].argmax()
        values, vectors = np.linalg.eigh(energy[worst])
        return WorstCase(float(values[-1]), float(self._omega[worst]), frozen(vectors[:, -1]))
