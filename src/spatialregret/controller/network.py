"""Node controllers that pass messages around a plant, with lost messages, cut links and limits."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, TypeAlias

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret._memory import require_memory
from spatialregret.controller.faults import Faults
from spatialregret.controller.late_nodes import Timing, late_replicas, observer_timing
from spatialregret.controller.limited_loop import Agreement, LimitedLoop
from spatialregret.controller.limits import Bounds
from spatialregret.controller.mailbox import Mailboxes
from spatialregret.controller.node import HOLD_STEPS, NodeController
from spatialregret.controller.replica import ReplicaNode
from spatialregret.controller.replica_network import ReplicaNetwork
from spatialregret.controller.status import Flags
from spatialregret.model.delays import longest_delay
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Edge, Label
from spatialregret.model.other_links import arrivals
from spatialregret.model.plant import Plant
from spatialregret.model.stepping import steps_of

if TYPE_CHECKING:
    from spatialregret.controller.interface import LinearController, Node

Network: TypeAlias = "ReplicaNetwork | _HopNetwork"

_MESSAGE_BYTES = 16  # for its place in a queue


def limited_nodes(controller: LinearController, bounds: Bounds | None) -> tuple[Node, ...]:
    """A controller's nodes at rest, each with the limits of its own inputs."""
    nodes = controller.split()
    if bounds is not None:
        for node in nodes:
            node.actuators.bounds = bounds.at(node.actuators.channels)
    return nodes


def designed_network(nodes: Sequence[Node], graph: Graph, D22: SparseArray, faults: Faults) -> Network:
    """Nodes on the links that they were designed for, around a plant with this feedthrough."""
    if replicas := [node for node in nodes if isinstance(node, ReplicaNode)]:
        return ReplicaNetwork(replicas, graph, D22, faults)
    observers = [node for node in nodes if isinstance(node, NodeController)]
    edges = [(node.label, outlet.receiver) for node in observers for outlet in node.outlets]
    return _HopNetwork(observers, Timing(dict.fromkeys(edges, 1), np.zeros(D22.shape[0])), D22, faults)


def node_network(controller: LinearController, plant: Plant, faults: Faults) -> Network:
    """A controller's nodes at rest, and the links between them as they are around this plant."""
    nodes = limited_nodes(controller, faults.bounds)
    design_plant, graph, links = controller.plant, controller.graph, controller.links_around(plant)
    assert design_plant is not None and graph is not None
    D22 = plant.sparse["D22"]
    if links is None:
        return designed_network(nodes, graph, D22, faults)
    late = arrivals(graph, links)
    streams = sum(len(node.outlets) for node in nodes) + design_plant.count("y")
    require_memory(
        _MESSAGE_BYTES * streams * longest_delay(late.delays),
        "A run with this plant's delays",
        "Shorten them.",
    )
    if replicas := [node for node in nodes if isinstance(node, ReplicaNode)]:
        return ReplicaNetwork(late_replicas(replicas, graph, late), links, D22, faults)
    observers = [node for node in nodes if isinstance(node, NodeController)]
    return _HopNetwork(observers, observer_timing(observers, design_plant, graph, late), D22, faults)


class NetworkLoop:
    """A plant under node controllers, a step at a time. The plant need not be the one designed for."""

    def __init__(self, network: Network, plant: Plant) -> None:
        self._plant, self.network, self.time = steps_of(plant), network, 0

    @property
    def x(self) -> FloatArray:
        """The plant's state."""
        return self._plant.x

    def step(self, w: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """Apply a disturbance; return u, y and z, and move the state on."""
        u, y = self.network.act(self._plant.sensed(w), self.time)
        self.time += 1
        return u, y, self._plant.advance(w, u)


class _HopNetwork:
    """Nodes that share one observer among them, and whose messages cross one edge at a time."""

    def __init__(
        self, nodes: Sequence[NodeController], timing: Timing, D22: SparseArray, faults: Faults
    ) -> None:
        self.nodes, self._D22, self._faults = nodes, D22, faults
        self._ends = np.cumsum([len(node.sense) for node in nodes])[:-1]
        self._in_flight: dict[Edge, deque[FloatArray | None]] = {
            (node.label, receiver): deque([np.zeros(size)] * int(delay))
            for node in nodes
            for receiver, size in node.sent.items()
            if (delay := timing.messages[node.label, receiver]) < np.inf
        }
        sizes = {(node.label, to): size for node in nodes for to, size in node.sent.items()}
        self._mailboxes = Mailboxes(dict.fromkeys(self._in_flight, 1), sizes, faults)
        self._on_time = timing.measurements == 0
        self._late_measurements = {
            channel: deque([0.0] * int(delay))
            for channel, delay in enumerate(timing.measurements)
            if 0 < delay < np.inf
        }
        self._links = len(timing.messages)
        if len(self._in_flight) < self._links:  # a link that does not exist has been silent all along
            for node in [*nodes] * HOLD_STEPS:
                node.receive({})
        self._random = np.random.default_rng([faults.seed, 1])  # apart from a disturbance of the same seed
        self._algebraic = None
        if self._D22.nnz:
            direct = sparse.block_diag([node.direct for node in nodes], format="csr")
            gain = direct @ sparse.diags_array(self._on_time.astype(float)) @ self._D22
            self._algebraic = LimitedLoop(gain)
        self.lost, self.overflowed = 0, False

    def act(self, y: FloatArray, time: int) -> tuple[FloatArray, FloatArray]:
        """The inputs, and the measurement with their feedthrough, given the measurement without it."""
        nodes, faults = self.nodes, self._faults
        inboxes: dict[Label, dict[Label, FloatArray]] = {node.label: {} for node in nodes}
        self._mailboxes.draw()
        for (sender, receiver), queue in self._in_flight.items():
            due = queue.popleft()
            if (message := self._mailboxes.newest((sender, receiver), due)) is not None:
                inboxes[receiver][sender] = message
            self._mailboxes.keep((sender, receiver), due)
        for node in nodes:
            node.receive(inboxes[node.label])
        agreement = None
        if self._algebraic is not None:  # the sensors feel the input at once, so find the one they agree with
            demands = [node.demand(own) for node, own in zip(nodes, self._as_heard(y), strict=True)]
            laws = [node.actuators.law() for node in nodes]
            agreement = Agreement(self._algebraic, np.concatenate(demands), laws)
            y = y + self._D22 @ agreement.inputs

        inputs, dropped = [], iter((self._random.random(self._links) < faults.loss).tolist())
        for node, own in zip(nodes, self._as_heard(y), strict=True):
            u, outbox = node.act(own)
            inputs.append(u)
            self.overflowed |= Flags.RESTARTED in node.status
            for receiver, message in outbox.items():
                edge = node.label, receiver
                is_lost = next(dropped) or time >= faults.cuts.get(edge, np.inf)
                if edge in self._in_flight:
                    self.lost += is_lost
                    self._in_flight[edge].append(None if is_lost else message)
        for channel, waiting in self._late_measurements.items():
            waiting.append(y[channel])
            waiting.popleft()
        u = np.concatenate(inputs)
        return agreement.settled(u) if agreement and not self.overflowed else u, y

    def _as_heard(self, y: FloatArray) -> list[FloatArray]:
        """What each node takes for its measurement in this step."""
        heard = np.where(self._on_time, y, 0.0)
        for channel, waiting in self._late_measurements.items():
            heard[channel] = waiting[0]
        return np.split(heard, self._ends)
