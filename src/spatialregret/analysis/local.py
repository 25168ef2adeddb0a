"""Measure a large local controller without any matrix that is dense in the node count."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.analysis.frequency import gains_from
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


class LocalMeasurement:
    """The figures of a sparse loop, or of its difference from an oracle's, that need no frequency sweep."""

    def __init__(self, plant: Plant, loop: LocalLoop, oracle: LocalLoop | None = None) -> None:
        self._plant, self._loop, self._oracle = plant, loop, oracle

    @cached_property
    def stable(self) -> bool:
        """Whether both halves of the loop are proven stable."""
        return is_stable(self._loop.A_F) and is_stable(self._loop.A_L)

    @cached_property
    def spectral_radius(self) -> float | None:
        """``None`` unless the loop splits into small parts."""
        first, second = spectral_radius(self._loop.A_F), spectral_radius(self._loop.A_L)
        return None if first is None or second is None else max(first, second)

    @property
    def energies(self) -> FloatArray:
        """The output energy of each disturbance channel."""
        return self._sums[0]

    @property
    def l1(self) -> float:
        """The L1 norm."""
        return float(self._sums[1].max())

    @property
    def h2_squared(self) -> float:
        """The energy of the impulse response."""
        return float(self.energies.sum())

    @property
    def density(self) -> GridDensity:
        """How fast the response changes with frequency."""
        return GridDensity(np.zeros(0, complex), 2 * self._loop.order, 1)

    def gains(self, groups: Sequence[Sequence[int]], omega: FloatArray, peak: bool) -> FloatArray:
        """The gain (groups, frequencies) from each channel group."""
        return np.vstack(
            [gains_from(self.from_inputs(group), [range(len(group))], omega, peak) for group in groups]
        )

    def from_inputs(self, channels: Sequence[int]) -> System:
        """The response to a few channels, on the outputs that it reaches."""
        taps = list(self._loop.impulse_taps(list(channels)))
        reached = np.union1d(np.concatenate([tap.nonzero()[0] for tap in taps]), [0])
        return System.from_taps(np.array([tap[reached].toarray() for tap in taps]))

    def from_mixtures(self, mixtures: FloatArray) -> System:
        """The response to a few columns of weights on the channels."""
        taps = itertools.islice(self._loop.mixture_taps(sparse.csr_array(mixtures)), _STEPS)
        return System.from_taps(np.array([tap.toarray() for tap in taps]))

    @cached_property
    def _sums(self) -> tuple[FloatArray, FloatArray]:
        """Each column's energy and each row's absolute sum; infinite if the response does not die away."""
        energies, rows = np.zeros(self._plant.count("w")), np.zeros(self._plant.count("z"))
        for first in range(0, len(energies), _COLUMNS):
            columns = slice(first, first + _COLUMNS)
            theirs = self._oracle.impulse_taps(columns) if self._oracle else ()
            for time, (tap, other) in enumerate(
                itertools.zip_longest(self._loop.impulse_taps(columns), theirs, fillvalue=0)
            ):
                if time == _STEPS or not self.stable:
                    return energies + np.inf, rows + np.inf
                difference: SparseArray = abs(tap - other)
                energies[columns] += (difference**2).sum(axis=0)
                rows += difference.sum(axis=1)
        return energies, rows
