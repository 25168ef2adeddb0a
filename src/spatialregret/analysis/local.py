"""Measure a large local controller without any matrix that is dense in the node count."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.frequency import gains_from
from spatialregret.analysis.measurement import Measurement, Missing
from spatialregret.controller.interface import LinearController
from spatialregret.controller.local_loop import LocalLoop
from spatialregret.linear_algebra.sizes import CHEAP_STATES, DENSE_STATES
from spatialregret.model.plant import Plant
from spatialregret.model.sparse_stability import is_stable, spectral_radius
from spatialregret.model.system import System
from spatialregret.numerics.frequency.grids import GridDensity

_COLUMNS = 512
_STEPS = 20_000


def large_local_loop(controller: object, plant: Plant) -> LocalLoop | None:
    """The sparse loop of a system level design for ``plant`` that is too large to be measured densely."""
    if plant.count("x") <= CHEAP_STATES or not isinstance(controller, LinearController):
        return None
    loop = controller.local_loop(plant)
    return loop if loop and (plant.count("x") > DENSE_STATES or loop.is_brief) else None


class LocalMeasurement(Measurement):
    """The figures that follow from a sparse impulse response, and need no sweep over frequency."""

    unsupported = Missing("a large local loop is measured by its impulse response alone")

    def __init__(
        self,
        plant: Plant,
        controller: LinearController,
        oracle: LinearController | Clairvoyant | None,
        loop: LocalLoop,
        oracle_loop: LocalLoop | None,
    ) -> None:
        super().__init__(plant, controller, oracle)
        self._loop = loop
        self._oracle_loop = oracle_loop

    @cached_property
    def stable(self) -> bool:
        """Whether both halves of the loop are proven stable."""
        return is_stable(self._loop.A_F) and is_stable(self._loop.A_L)

    @property
    def h2_squared(self) -> float:
        return float(self.energies.sum())

    @property
    def energies(self) -> FloatArray:
        return self._own_sums.energies

    def frequencies(self, step: float) -> FloatArray:
        return GridDensity(np.zeros(0, complex), 2 * self._loop.order, 1).grid(step)

    def gains(self, groups: Sequence[Sequence[int]], omega: FloatArray, peak: bool) -> FloatArray:
        return np.vstack(
            [gains_from(self.from_inputs(group), [range(len(group))], omega, peak) for group in groups]
        )

    def spectral_radius(self) -> float | Missing:
        return radius_of_halves([self._loop.A_F, self._loop.A_L])

    def l1(self, quick: bool) -> float:
        return float(self._own_sums.rows.max())

    def distance_to_oracle(self, quick: bool) -> float:
        return float(self._sums(less=self._oracle_loop).rows.max())

    def from_inputs(self, channels: Sequence[int]) -> System:
        """The response to a few channels, on the outputs that it reaches."""
        taps = list(self._loop.impulse_taps(list(channels)))
        reached = np.union1d(np.concatenate([tap.nonzero()[0] for tap in taps]), [0])
        return System.from_taps(np.array([tap[reached].toarray() for tap in taps]))

    def from_mixtures(self, mixtures: FloatArray) -> System:
        taps = itertools.islice(self._loop.mixture_taps(sparse.csr_array(mixtures)), _STEPS)
        return System.from_taps(np.array([tap.toarray() for tap in taps]))

    @cached_property
    def _own_sums(self) -> _Sums:
        return self._sums(less=None)

    def _sums(self, less: LocalLoop | None) -> _Sums:
        """The sums of the response, less that of another loop. They are infinite unless it dies away."""
        energies, rows = np.zeros(self.plant.count("w")), np.zeros(self.plant.count("z"))
        for first in range(0, len(energies), _COLUMNS):
            columns = slice(first, first + _COLUMNS)
            ours = self._loop.impulse_taps(columns)
            theirs = less.impulse_taps(columns) if less else ()
            for time, (tap, other) in enumerate(itertools.zip_longest(ours, theirs, fillvalue=0)):
                if time == _STEPS or not self.stable:
                    return _Sums(energies + np.inf, rows + np.inf)
                difference: SparseArray = abs(tap - other)
                energies[columns] += (difference**2).sum(axis=0)
                rows += difference.sum(axis=1)
        return _Sums(energies, rows)


class _Sums(NamedTuple):
    """Each column's energy and each row's absolute sum, over a whole impulse response."""

    energies: FloatArray
    rows: FloatArray


def radius_of_halves(halves: Sequence[SparseArray]) -> float | Missing:
    """The spectral radius of a loop whose poles are those of its state feedback and of its observer."""
    largest = 0.0
    for half in halves:
        radius = spectral_radius(half)
        if radius is None:
            return Missing("the loop does not split into parts that are small enough to find their poles")
        largest = max(largest, radius)
    return largest
