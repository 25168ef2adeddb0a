"""A channel of the closed loop: which signals go in, which come out, and its weight."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from spatialregret._arrays import IntArray
from spatialregret.errors import InputError, suggestion
from spatialregret.model.plant import Plant


@dataclass(frozen=True)
class Channel:
    """Each entry is one of `Plant.signal_names`, or a signal's letter for all of its names.

    An input is a disturbance of w, or an error that is added to an input of u. An output is one of z, a
    measurement of y, or a command of u as the controller gives it.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]
    weight: float = 1.0

    def columns(self, plant: Plant) -> IntArray:
        """The inputs' positions in ``(w, u)``."""
        return _positions(plant, self.inputs, "wu")

    def rows(self, plant: Plant) -> IntArray:
        """The outputs' positions in ``(z, y, u)``."""
        return _positions(plant, self.outputs, "zyu")

    def probe(self, plant: Plant) -> Plant:
        """The plant whose w and z are this channel's. Any controller closes the same loop around it."""
        given, columns, rows = plant.sparse, self.columns(plant), self.rows(plant)
        states, disturbances, inputs = map(plant.count, "xwu")
        to_states = sparse.hstack([given["B1"], given["B2"]], "csr")
        to_z = sparse.hstack([given["D11"], given["D12"]], "csr")
        to_y = sparse.hstack([given["D21"], given["D22"]], "csr")
        direct = sparse.vstack([to_z, to_y, sparse.csr_array((inputs, disturbances + inputs))], "csr")
        from_states = sparse.vstack([given["C1"], given["C2"], sparse.csr_array((inputs, states))], "csr")
        from_u = sparse.vstack([given["D12"], given["D22"], sparse.eye_array(inputs)], "csr")
        return plant.replaced(
            B1=to_states[:, columns],
            D21=to_y[:, columns],
            C1=self.weight * from_states[rows],
            D11=self.weight * direct[rows][:, columns],
            D12=self.weight * from_u[rows],
            w_sizes=None,
        )


PERFORMANCE = Channel(("w",), ("z",))
AT_THE_ACTUATORS = Channel(("u",), ("u",))


def _positions(plant: Plant, wanted: Sequence[str], signals: str) -> IntArray:
    known: dict[str, list[int]] = {}
    first = 0
    for signal in signals:
        names = plant.signal_names(signal)
        known[signal] = list(range(first, first + len(names)))
        known |= {name: [position] for position, name in enumerate(names, first)}
        first += len(names)
    for name in wanted:
        if name not in known:
            raise InputError(
                f"The plant has no {name!r} in {' or '.join(signals)}.{suggestion(name, list(known))}"
            )
    return np.array([position for name in wanted for position in known[name]], np.intp)
