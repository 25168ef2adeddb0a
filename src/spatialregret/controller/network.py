"""Node controllers that pass messages around a plant, with lost messages, cut links and saturation."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialregret._arrays import FloatArray
from spatialregret.controller.algebraic_loop import require_well_posed
from spatialregret.controller.faults import Faults
from spatialregret.controller.node import NodeController
from spatialregret.controller.replica import ReplicaNode
from spatialregret.controller.replica_network import ReplicaNetwork
from spatialregret.model.labels import Label
from spatialregret.model.plant import Plant

if TYPE_CHECKING:
    from spatialregret.controller.interface import LinearController

Node: TypeAlias = NodeController | ReplicaNode


def node_network(controller: LinearController, plant: Plant, faults: Faults) -> ReplicaNetwork | _HopNetwork:
    """A controller's nodes at rest, and the links between them."""
    nodes = controller.split()
    for node in nodes:
        node.limit = faults.limit
    assert controller.graph is not None
    if replicas := [node for node in nodes if isinstance(node, ReplicaNode)]:
        return ReplicaNetwork(replicas, controller.graph, plant, faults)
    return _HopNetwork([node for node in nodes if isinstance(node, NodeController)], plant, faults)


class NetworkLoop:
    """A plant under node controllers, a step at a time. The plant need not be the one designed for."""

    def __init__(self, controller: LinearController, plant: Plant, faults: Faults) -> None:
        self._matrices, self.network = plant.sparse, node_network(controller, plant, faults)
        self.x, self.time = np.zeros(plant.count("x")), 0

    def step(self, w: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Apply a disturbance; return u, y and z, and move the state on."""
        matrices = self._matrices
        u, y = self.network.act(matrices["C2"] @ self.x + matrices["D21"] @ w, self.time)
        z = matrices["C1"] @ self.x + matrices["D11"] @ w + matrices["D12"] @ u
        self.x, self.time = matrices["A"] @ self.x + matrices["B1"] @ w + matrices["B2"] @ u, self.time + 1
        return u, y, z


class _HopNetwork:
    """Nodes that share one observer among them, and whose messages cross one edge a step."""

    def __init__(self, nodes: Sequence[NodeController], plant: Plant, faults: Faults) -> None:
        self._nodes, self._D22, self._faults = nodes, plant.sparse["D22"], faults
        self._ends = np.cumsum([len(node.sense) for node in nodes])[:-1]
        self._inboxes: dict[Label, dict[Label, FloatArray]] = {node.label: {} for node in nodes}
        self._links = sum(len(node.outlets) for node in nodes)
        self._random = np.random.default_rng([faults.seed, 1])  # apart from a disturbance of the same seed
        self._algebraic = None
        if self._D22.nnz:
            gain = sparse.block_diag([node.direct for node in nodes], format="csr") @ self._D22
            require_well_posed(gain)
            self._algebraic = splu(sparse.csc_array(sparse.eye_array(gain.shape[0]) - gain))
        self.lost = 0

    def act(self, y: FloatArray, time: int) -> tuple[FloatArray, FloatArray]:
        """The inputs, and the measurement with their feedthrough, given the measurement without it."""
        nodes, faults = self._nodes, self._faults
        for node in nodes:
            node.receive(self._inboxes[node.label])
        if self._algebraic is not None:  # the sensors feel the input at once, so find the one they agree with
            demands = [node.demand(own) for node, own in zip(nodes, np.split(y, self._ends), strict=True)]
            y = y + self._D22 @ self._algebraic.solve(np.concatenate(demands)).clip(
                -faults.limit, faults.limit
            )

        self._inboxes, inputs = {node.label: {} for node in nodes}, []
        dropped = iter((self._random.random(self._links) < faults.loss).tolist())
        for node, own in zip(nodes, np.split(y, self._ends), strict=True):
            u, outbox = node.act(own)
            inputs.append(u)
            for receiver, message in outbox.items():
                if next(dropped) or time >= faults.cuts.get((node.label, receiver), np.inf):
                    self.lost += 1
                else:
                    self._inboxes[receiver][node.label] = message
        return np.concatenate(inputs), y
