"""Measure a large local controller without any matrix that is dense in the node count."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from functools import cached_property
from typing import TypeGuard

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.controller.controller import Controller
from spatialregret.controller.local_loop import LocalLoop
from spatialregret.model.plant import Plant
from spatialregret.model.sparse_stability import is_stable, spectral_radius
from spatialregret.model.system import System

LARGE_STATES = 200  # above this, a local controller is measured here
_COLUMNS = 512
_STEPS = 20_000


def is_large_and_local(controller: object, plant: Plant) -> TypeGuard[Controller]:
    """Whether this is a system level design for ``plant``, too large to be worth measuring densely."""
    large = plant.count("x") > LARGE_STATES
    return (
        large
        and isinstance(controller, Controller)
        and controller.local
        and plant.same_dynamics(controller.plant)
    )


class LocalNorms:
    """The H2 and L1 norms of a nominal loop, or of its difference from an oracle's."""

    def __init__(self, controller: Controller, oracle: Controller | None = None) -> None:
        self._plant, self._loop = controller.plant, LocalLoop(controller)
        self._oracle = oracle and LocalLoop(oracle)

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
