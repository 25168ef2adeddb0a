"""The controller that has a gain, a PI or a filter on each link, and no model of the plant."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial import Polynomial
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret.controller.filter_split import split_filters
from spatialregret.controller.form import Form, require_room_for_delays
from spatialregret.controller.interface import LinearController, Node
from spatialregret.controller.realized_loop import Realization
from spatialregret.controller.structure import Structure
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant


@dataclass(frozen=True, eq=False)
class LinkFilter:
    """``input += z^-delay numerator(z) / denominator(z) measurement``, with the highest power first.

    ``gains`` are the weights of the structure's terms: for a PI, ``kp`` and then ``ki`` in 1/s.
    """

    input: str
    measurement: str
    delay: int
    gains: FloatArray
    numerator: FloatArray
    denominator: FloatArray


@dataclass(frozen=True, eq=False, repr=False)
class FilterController(LinearController):
    """The ``gains`` (inputs, measurements, terms) of a `Structure`, each behind the delay of its link."""

    plant: Plant
    graph: Graph
    structure: Structure
    gains: FloatArray

    @cached_property
    def form(self) -> Form:
        """The form whose free gains are those that are not zero."""
        return Form(self.structure, self.plant.dt, self.plant.channel_delays(self.graph), self.gains != 0)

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
                *self._fraction(i, j),
            )
            for i, j in np.argwhere(self.form.free.any(axis=2))
        )

    def split(self) -> tuple[Node, ...]:
        """See `LinearController.split`."""
        return split_filters(self.plant, self.graph, self.form, self.gains)

    def _late_realization(self, late: Graph) -> Realization:
        """Its nodes send only measurements, so each filter is simply behind a longer delay, or idle."""
        delays = self.plant.channel_delays(late)
        require_room_for_delays(delays)
        return replace(
            self, graph=late, gains=self.gains * np.isfinite(delays)[:, :, None]
        ).sparse_realization

    def stored(self) -> dict[str, Any]:
        flat = sparse.csr_array(self.gains.reshape(len(self.gains), -1))
        return {"form": asdict(self.structure), "gains": flat}

    def _fraction(self, i: int, j: int) -> tuple[FloatArray, FloatArray]:
        gains, order, poles = self.gains[i, j], self.structure.order or 0, self.structure.poles(self.plant.dt)
        z, a = Polynomial([0, 1]), poles[0] if order else 0.0
        bottom = (z - a) ** order
        top = gains[0] * bottom
        for k in range(1, order + 1):
            top += gains[k] * np.sqrt(1 - a * a) * (1 - a * z) ** (k - 1) * (z - a) ** (order - k)
        if self.structure.washout:
            top, bottom = top * (z - 1), bottom * (z - poles[-1])
        if gains[order + 1 :].any():
            top, bottom = top * (z - 1) + gains[-1] * self.plant.dt * bottom, bottom * (z - 1)
        return np.pad(top.coef, (0, len(bottom) - len(top)))[::-1], bottom.coef[::-1]

    def __repr__(self) -> str:
        return f"<Controller: {self.structure}, {np.count_nonzero(self.gains)} gains>"
