"""The margins of a large loop, from a sample of its channels.

Errors in some channels do no more harm than errors in all. So each margin here may be above the true one.
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.analysis.margins import Sensitivity, Side
from spatialregret.analysis.measurement import Measurement
from spatialregret.analysis.responses import Response, SampledResponse
from spatialregret.analysis.robustness import Robustness
from spatialregret.analysis.sparse_measurement import SparseMeasurement
from spatialregret.controller.interface import LinearController
from spatialregret.model.channel import Channel
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.numerics.threads import in_parallel

# Up to the first, all channels cost little. Up to the second, they do beside a loop of so many states each.
_FEW_CHANNELS, _MOST_CHANNELS, _STATES_PER_CHANNEL = 40, 120, 5
_SAMPLE = 12
_FREQUENCIES = np.union1d(np.geomspace(1e-3, 0.1, 9), np.linspace(0.1, np.pi, 32))


def has_many_channels(plant: Plant) -> bool:
    """Whether the margins in all of them would take long beside a design."""
    channels = max(plant.count("u"), plant.count("y"))
    is_worth_it = channels <= _MOST_CHANNELS and plant.count("x") >= _STATES_PER_CHANNEL * channels
    return plant.has_model and channels > _FEW_CHANNELS and not is_worth_it


class SampledRobustness(Robustness):
    """It gives the disk margins and no other figure."""

    delay = peak_gain = high_frequency_gain = None
    lost_links = lost_sensors = lost_actuators = None

    def __init__(self, loop: Measurement, controller: LinearController, arrivals: Graph) -> None:
        super().__init__(loop, controller, arrivals)
        self._inputs, self._measurements = (_spread(loop.plant.signal_names(signal)) for signal in "uy")
        self._parts = loop.controller.sparse_parts(loop.plant)
        frequencies = f", at {len(_FREQUENCIES)} frequencies" if self._parts else ""
        self.caveat = (
            f"The loop is large, so its margins are sampled: in {len(self._inputs)} of "
            f"{loop.plant.count('u'):,} inputs and {len(self._measurements)} of {loop.plant.count('y'):,} "
            f"measurements{frequencies}. "
            "The true ones may be lower."
        )

    def sensitivity(self, side: Side) -> Sensitivity:
        count = len(self._inputs)
        if side == "inputs":
            return Sensitivity(self._feedback, slice(None, count), self._inputs)
        return Sensitivity(self._feedback, slice(count, None), self._measurements)

    @cached_property
    def _feedback(self) -> Response:
        plant, names = self._loop.plant, (*self._inputs, *self._measurements)
        channel = Channel(names, (*(f"plant_{name}" for name in self._inputs), *self._measurements))
        if self._parts is None:
            response = self._loop.channel(channel)
            assert isinstance(response, Response)
            return response
        probed = SparseMeasurement(channel.probe(plant), self._loop.controller, None, self._parts)

        def at(omega: FloatArray) -> ComplexArray:
            return probed.response_at(
                complex(plant.time_base.boundary_point(omega)), np.eye(len(names), dtype=complex)
            )

        return SampledResponse(_FREQUENCIES, np.array(in_parallel(at, _FREQUENCIES)), plant.time_base)


def _spread(names: list[str]) -> list[str]:
    """A sample from one end to the other."""
    return [names[index] for index in np.linspace(0, len(names) - 1, min(_SAMPLE, len(names))).astype(int)]
