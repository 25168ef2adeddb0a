"""Node controllers that pass messages around a plant, with lost messages, cut links and saturation."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialregret._arrays import FloatArray
from spatialregret.controller.controller import Controller
from spatialregret.controller.feedback import require_well_posed
from spatialregret.model.graph import Edge, Label
from spatialregret.model.plant import Plant


@dataclass(frozen=True)
class Faults:
    """The chance that a message is lost, the step from which each cut edge is silent, and the input limit."""

    loss: float = 0.0
    cuts: Mapping[Edge, int] = field(default_factory=dict)
    limit: float = np.inf
    seed: int = 0

    def __bool__(self) -> bool:
        return bool(self.loss or self.cuts or self.limit < np.inf)


class NetworkLoop:
    """A plant under node controllers, a step at a time. The plant need not be the one designed for."""

    def __init__(self, controller: Controller, plant: Plant, faults: Faults) -> None:
        self._nodes, self._matrices, self._faults = controller.split(), plant.sparse, faults
        for node in self._nodes:
            node.limit = faults.limit
        self._ends = np.cumsum([len(node.sense) for node in self._nodes])[:-1]
        self._inboxes: dict[Label, dict[Label, FloatArray]] = {node.label: {} for node in self._nodes}
        self._links = sum(len(node.outlets) for node in self._nodes)
        self._random = np.random.default_rng([faults.seed, 1])  # apart from a disturbance of the same seed
        self._algebraic = None
        if plant.sparse["D22"].nnz:
            gain = (
                sparse.block_diag([node.direct for node in self._nodes], format="csr") @ plant.sparse["D22"]
            )
            require_well_posed(gain)
            self._algebraic = splu(sparse.csc_array(sparse.eye_array(gain.shape[0]) - gain))
        self.x, self.time, self.lost = np.zeros(plant.count("x")), 0, 0

    def step(self, w: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Apply a disturbance; return u, y and z, and move the state on."""
        matrices, nodes, faults = self._matrices, self._nodes, self._faults
        for node in nodes:
            node.receive(self._inboxes[node.label])
        y = matrices["C2"] @ self.x + matrices["D21"] @ w
        if (
            self._algebraic is not None
        ):  # the sensors feel the input at once, so find the input that they agree with
            demands = [node.demand(own) for node, own in zip(nodes, np.split(y, self._ends), strict=True)]
            y = y + matrices["D22"] @ self._algebraic.solve(np.concatenate(demands)).clip(
                -faults.limit, faults.limit
            )

        self._inboxes, inputs = {node.label: {} for node in nodes}, []
        dropped = iter((self._random.random(self._links) < faults.loss).tolist())
        for node, own in zip(nodes, np.split(y, self._ends), strict=True):
            u, outbox = node.act(own)
            inputs.append(u)
            for receiver, message in outbox.items():
                if next(dropped) or self.time >= faults.cuts.get((node.label, receiver), np.inf):
                    self.lost += 1
                else:
                    self._inboxes[receiver][node.label] = message
        u = np.concatenate(inputs)
        z = matrices["C1"] @ self.x + matrices["D11"] @ w + matrices["D12"] @ u
        self.x, self.time = matrices["A"] @ self.x + matrices["B1"] @ w + matrices["B2"] @ u, self.time + 1
        return u, y, z
