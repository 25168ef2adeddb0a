"""The controller that has a gain, a PI or a filter on each link, and no model of the plant."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret.controller.block import Block
from spatialregret.controller.block_form import BlockForm
from spatialregret.controller.filter_split import split_filters
from spatialregret.controller.form import Form, require_room_for_delays
from spatialregret.controller.interface import LateController, LinearController, Node
from spatialregret.controller.linear_form import LinearForm
from spatialregret.controller.realized_loop import Realization
from spatialregret.controller.structure import Structure
from spatialregret.model.failures import Failure
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant


@dataclass(frozen=True, eq=False)
class LinkFilter:
    """``input += z^-delay numerator(z) / denominator(z) measurement``, with the highest power first.

    ``gains`` are the values of the block's parameters: for a PI, ``kp`` and then ``ki`` in 1/s.
    """

    input: str
    measurement: str
    delay: int
    gains: FloatArray
    numerator: FloatArray
    denominator: FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class FilterController(LinearController):
    """A block behind the delay of each link. ``gains`` (inputs, measurements, parameters) are its values."""

    plant: Plant
    graph: Graph
    structure: Block
    gains: FloatArray

    @cached_property
    def form(self) -> Form:
        """The form in the user's units. Of a `Structure`, only the gains that are not zero are free."""
        delays = self.plant.channel_delays(self.graph)
        units = np.ones(delays.shape)
        if isinstance(self.structure, Structure):
            return LinearForm(self.structure, self.plant.dt, delays, self.gains != 0, units)
        return BlockForm.on(self.structure, self.plant.dt, delays, units)

    @cached_property
    def sparse_realization(self) -> Realization:
        A, B, C, D = map(sparse.csr_array, self.form.realization(self.gains[self.form.free]))
        return A, B, C, D

    @cached_property
    def filters(self) -> tuple[LinkFilter, ...]:
        """What each input adds of each measurement, as a transfer function."""
        inputs, measurements = (self.plant.signal_names(signal) for signal in "uy")
        return tuple(
            LinkFilter(
                inputs[i],
                measurements[j],
                int(self.form.delays[i, j]),
                self.gains[i, j],
                *self.structure.fraction(self.gains[i, j], self.plant.dt),
            )
            for i, j in np.argwhere(self.form.free.any(axis=2))
        )

    def split(self) -> tuple[Node, ...]:
        """See `LinearController.split`."""
        return split_filters(self.plant, self.graph, self.form, self.gains[self.form.free])

    def after(self, failure: Failure, usual: Graph) -> LinearController:
        """A block that hears nothing, or acts on nothing, is out of service. So no integrator winds up."""
        delays = failure.channel_delays(self.plant, self.graph, usual)
        require_room_for_delays(delays)
        matrices = replace(self.form, delays=delays).realization(self.gains[self.form.free])
        A, B, C, D = map(sparse.csr_array, matrices)
        return LateController((A, B, C, D), self.dt)

    def _late_realization(self, late: Graph) -> Realization:
        """Its nodes send only measurements, so each filter is simply behind a longer delay, or idle."""
        delays = self.plant.channel_delays(late)
        require_room_for_delays(delays)
        return replace(
            self, graph=late, gains=self.gains * np.isfinite(delays)[:, :, None]
        ).sparse_realization

    def stored(self) -> dict[str, Any]:
        flat = sparse.csr_array(self.gains.reshape(len(self.gains), -1))
        return {"form": self.structure.stored(), "gains": flat}

    def __repr__(self) -> str:
        return f"<Controller: {self.structure}, {self.form.size} gains>"
