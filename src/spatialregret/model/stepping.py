"""A sampled plant from rest, a step at a time."""

from __future__ import annotations

from typing import Protocol

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.linear_algebra.held_descriptor import HeldRun
from spatialregret.model.descriptor_plant import DescriptorPlant, is_sparse
from spatialregret.model.plant import Plant


class Steps(Protocol):
    """A plant on its way."""

    @property
    def x(self) -> FloatArray:
        """The state."""

    def sensed(self, w: FloatArray) -> FloatArray:
        """y, without what this step's u adds."""

    def advance(self, w: FloatArray, u: FloatArray) -> FloatArray:
        """Return z, and move the state on."""


def steps_of(plant: Plant) -> Steps:
    """By its matrices, unless it stays sparse."""
    return _DescriptorSteps(plant) if is_sparse(plant) else _MatrixSteps(plant)


class _MatrixSteps:
    def __init__(self, plant: Plant) -> None:
        self._matrices, self.x = dict(plant.sparse), np.zeros(plant.count("x"))

    def sensed(self, w: FloatArray) -> FloatArray:
        return self._matrices["C2"] @ self.x + self._matrices["D21"] @ w

    def advance(self, w: FloatArray, u: FloatArray) -> FloatArray:
        matrices = self._matrices
        z = matrices["C1"] @ self.x + matrices["D11"] @ w + matrices["D12"] @ u
        self.x = matrices["A"] @ self.x + matrices["B1"] @ w + matrices["B2"] @ u
        return z


class _DescriptorSteps:
    """The state is the variables whose derivative appears."""

    def __init__(self, plant: DescriptorPlant) -> None:
        self._plant, self._run = plant, HeldRun(plant.loop_descriptor, plant.dt)

    @property
    def x(self) -> FloatArray:
        return self._run.variables[self._plant.descriptor.dynamic]

    def sensed(self, w: FloatArray) -> FloatArray:
        return self._run.outputs(np.pad(w, (0, self._plant.count("u"))))[self._plant.positions("y")]

    def advance(self, w: FloatArray, u: FloatArray) -> FloatArray:
        z = self._run.outputs(inputs := np.append(w, u))[: self._plant.count("z")]
        self._run.advance(inputs)
        return z
