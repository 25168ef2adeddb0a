"""Replica nodes around a plant, with messages that take their time over each link of their route."""

from __future__ import annotations

from collections import deque
from collections.abc import Sequence

import numpy as np

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.controller.faults import Faults
from spatialregret.controller.limited_loop import Agreement, LimitedLoop
from spatialregret.controller.mailbox import Mailboxes
from spatialregret.controller.replica import ReplicaNode
from spatialregret.controller.status import Flags
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Edge, Label


class ReplicaNetwork:
    """The inputs that replica nodes make of the measurements, a step at a time."""

    def __init__(self, nodes: Sequence[ReplicaNode], graph: Graph, D22: SparseArray, faults: Faults) -> None:
        self.nodes, self._faults, self._D22 = nodes, faults, D22
        self._ends = np.cumsum([len(node.rates) for node in nodes])[:-1]
        delays = {(inlet.sender, node.label): inlet.delay for node in nodes for inlet in node.inlets}
        sent = {(node.label, receiver): size for node in nodes for receiver, size in node.sent.items()}
        streams = {pair: delay for pair, delay in delays.items() if pair in sent}
        self._routes = {
            (sender, receiver): [] if sender == receiver else graph.route(sender, receiver)
            for sender, receiver in streams
        }
        self._in_flight: dict[Edge, deque[FloatArray | None]] = {
            pair: deque([np.zeros(sent[pair])] * delay) for pair, delay in streams.items()
        }
        self._mailboxes = Mailboxes({pair: len(route) for pair, route in self._routes.items()}, sent, faults)
        self._random = np.random.default_rng([faults.seed, 1])  # apart from a disturbance of the same seed
        self._dropped: dict[int, dict[Edge, bool]] = {}  # by the step at which a packet enters a link
        self._algebraic: LimitedLoop | None = None
        self._working: tuple[bool, ...] = ()  # the streams for which that loop was made
        self.lost, self.overflowed = 0, False

    def act(self, y: FloatArray, time: int) -> tuple[FloatArray, FloatArray]:
        """The inputs, and the measurement with their feedthrough, given the measurement without it."""
        arrives = {
            pair: all(self._passes(link, time + wait) for link, wait in route)
            for pair, route in self._routes.items()
        }
        self._dropped.pop(time, None)
        self._mailboxes.draw()
        if agreement := self._agreement(y, arrives) if self._D22.nnz else None:
            y = y + self._D22 @ agreement.inputs
        sent = self._sent(y, arrives)
        inboxes = self._inboxes(sent)
        for pair, queue in self._in_flight.items():
            queue.append(sent[pair])
            self._mailboxes.keep(pair, queue.popleft())
        parts = zip(self.nodes, np.split(y, self._ends), strict=True)
        u = np.concatenate([node.step(own, inboxes[node.label])[0] for node, own in parts])
        self.overflowed |= any(Flags.RESTARTED in node.status for node in self.nodes)
        return agreement.settled(u) if agreement and not self.overflowed else u, y

    def _passes(self, link: Edge, time: int) -> bool:
        """A link carries one packet a step, with every message that is routed over it."""
        if not self._faults:
            return True
        packets = self._dropped.setdefault(time, {})
        if link not in packets:
            packets[link] = self._random.random() < self._faults.loss or time >= self._faults.cuts.get(
                link, np.inf
            )
            self.lost += packets[link]
        return not packets[link]

    def _sent(self, y: FloatArray, arrives: dict[Edge, bool]) -> dict[Edge, FloatArray | None]:
        return {
            (node.label, receiver): message if arrives[node.label, receiver] else None
            for node, own in zip(self.nodes, np.split(y, self._ends), strict=True)
            for receiver, message in node.messages(own).items()
        }

    def _inboxes(self, sent: dict[Edge, FloatArray | None]) -> dict[Label, dict[Label, FloatArray]]:
        inboxes: dict[Label, dict[Label, FloatArray]] = {node.label: {} for node in self.nodes}
        for (sender, receiver), queue in self._in_flight.items():
            due = queue[0] if queue else sent[sender, receiver]
            if (message := self._mailboxes.newest((sender, receiver), due)) is not None:
                inboxes[receiver][sender] = message
        return inboxes

    def _agreement(self, y: FloatArray, arrives: dict[Edge, bool]) -> Agreement:
        """The sensors feel the input at once, so find the input that they agree with."""

        def demands(y: FloatArray) -> FloatArray:
            inboxes, parts = self._inboxes(self._sent(y, arrives)), np.split(y, self._ends)
            return np.concatenate(
                [node.demand(own, inboxes[node.label]) for node, own in zip(self.nodes, parts, strict=True)]
            )

        laws = [node.actuators.law() for node in self.nodes]
        on_time = {pair: passes and self._mailboxes.is_on_time(pair) for pair, passes in arrives.items()}
        working = tuple(on_time.values())
        if self._algebraic is None or working != self._working:
            self._algebraic = LimitedLoop(self._direct(on_time) @ self._D22)
            self._working = working
        return Agreement(self._algebraic, demands(y), laws)

    def _direct(self, arrives: dict[Edge, bool]) -> FloatArray:
        """The gain from this step's measurements to its inputs, over the links that work."""
        labels = [node.label for node in self.nodes]
        starts = dict(zip(labels, [0, *self._ends], strict=True))
        senders = dict(zip(labels, self.nodes, strict=True))
        rows = []
        for node in self.nodes:
            rows.append(np.zeros((node.taps.shape[0], self._D22.shape[0])))
            at_once = [(node.label, node.own_slots, node.own_picks)] + [
                (inlet.sender, inlet.slots, outlet.picks)
                for inlet in node.inlets
                for outlet in senders[inlet.sender].outlets
                if not inlet.delay and outlet.receiver == node.label and arrives[inlet.sender, node.label]
            ]
            for sender, slots, picks in at_once:
                measured = picks < len(senders[sender].rates)
                rows[-1][:, starts[sender] + picks[measured]] = node.taps[:, slots[measured]].toarray()
        return np.vstack(rows)
