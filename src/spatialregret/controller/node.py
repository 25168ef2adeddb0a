"""The part of a controller that one node runs."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import IntFlag
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray, IntArray
from spatialregret.errors import InputError
from spatialregret.model.labels import Label

HOLD_STEPS = 3  # a silent neighbour's states are held this long, and then give way to their stand-ins
MATRICES = ("late", "sense", "gain", "taps", "direct", "feedthrough", "drift", "actuate", "correct")


class Flags(IntFlag):
    """What a node met in its last step."""

    BAD_MEASUREMENT = 1  # one was NaN or infinite, and was taken as missing
    BAD_MESSAGE = 2  # so was an entry of a message, and all of that was taken as missing
    RESTARTED = 4  # its numbers overflowed, so it went back to rest and gave u = 0


ALL_WELL = Flags(0)


def all_finite(*vectors: Any) -> bool:
    """Whether no entry is NaN or infinite."""
    for vector in vectors:
        # On a node's few numbers a plain sum is the quickest test, and only its overflow leaves a doubt.
        if not math.isfinite(sum(np.asarray(vector).ravel().tolist())) and not np.isfinite(vector).all():
            return False
    return True


def finite_messages(
    inbox: Mapping[Label, FloatArray], senders: Iterable[Label]
) -> tuple[Mapping[Label, FloatArray], Flags]:
    """The messages of these senders that are wholly finite, and a flag if any is not."""
    arrived = {sender: message for sender in senders if (message := inbox.get(sender)) is not None}
    if all_finite(*arrived.values()):
        return arrived, ALL_WELL
    return {sender: message for sender, message in arrived.items() if all_finite(message)}, Flags.BAD_MESSAGE


def checked_measurement(label: Label, y: Any, count: int) -> FloatArray:
    """A node's measurement as a vector of the right length."""
    measurement = np.ravel(np.asarray(y, float))
    if len(measurement) != count:
        raise InputError(f"Node {label} has {count} measurements, but got {len(measurement)}.")
    return measurement


@dataclass(frozen=True, eq=False)
class Inlet:
    """A message from ``sender``: first states, for these slots of ``states``, then innovations for
    ``history``. While the sender is silent, each state copies the own state in ``stand_ins``; -1 means zero.
    """

    sender: Label
    state_slots: IntArray
    history_slots: IntArray
    stand_ins: IntArray


@dataclass(frozen=True, eq=False)
class Outlet:
    """A message to ``receiver``: these entries of the sender's news."""

    receiver: Label
    picks: IntArray


@dataclass(eq=False, repr=False)
class NodeController:
    """One node's controller. It reads its own measurement and its neighbours' messages, and nothing else.

    ``states`` holds the node's own estimate, followed by the neighbours' states that it reads. ``history``
    holds the past innovations that it needs, each channel in consecutive slots from its newest. One step is::

        history moves back a slot; own_slots take the last innovation; the messages fill their slots
        own states += late history[late_slots]
        surprise    = y - sense states
        u           = gain states + taps history + direct surprise, clipped to the limit
        innovation  = surprise - feedthrough u
        own states  = drift states + actuate u - correct innovation

    A missing message counts as zero innovations, and the sender's states are held, then stood in for. So
    does one that is not finite. A measurement that is not finite counts as no surprise and no innovation.
    ``flags`` says what the last step met.
    """

    label: Label
    late: FloatArray
    sense: FloatArray
    gain: FloatArray
    taps: FloatArray
    direct: FloatArray
    feedthrough: FloatArray
    drift: FloatArray
    actuate: FloatArray
    correct: FloatArray
    own_slots: IntArray
    late_slots: IntArray
    inlets: tuple[Inlet, ...]
    outlets: tuple[Outlet, ...]
    limit: float = np.inf
    states: FloatArray = field(init=False)
    history: FloatArray = field(init=False)
    flags: Flags = field(init=False)

    def __post_init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Go back to rest."""
        self.states, self.history = np.zeros(self.drift.shape[1]), np.zeros(self.taps.shape[1])
        self._innovation, self._silences = np.zeros(len(self.sense)), [0] * len(self.inlets)
        self.flags = ALL_WELL

    def step(self, y: Any, inbox: Mapping[Label, FloatArray]) -> tuple[FloatArray, dict[Label, FloatArray]]:
        """Take the measurement and the last step's messages, by sender; return u and the new messages."""
        measurement = checked_measurement(self.label, y, len(self.sense))
        self.receive(inbox)
        return self.act(measurement)

    @np.errstate(over="ignore", invalid="ignore")
    def receive(self, inbox: Mapping[Label, FloatArray]) -> None:
        """The half of a step that needs no measurement."""
        inbox, self.flags = finite_messages(inbox, (inlet.sender for inlet in self.inlets))
        states, history = self.states, self.history
        history[1:] = history[:-1]
        history[self.own_slots] = self._innovation
        for index, inlet in enumerate(self.inlets):
            message, count = inbox.get(inlet.sender), len(inlet.state_slots)
            if message is None:
                self._silences[index] += 1
                history[inlet.history_slots] = 0.0
                if self._silences[index] > HOLD_STEPS:
                    states[inlet.state_slots] = states[inlet.stand_ins] * (inlet.stand_ins >= 0)
            else:
                self._silences[index] = 0
                states[inlet.state_slots], history[inlet.history_slots] = message[:count], message[count:]
        states[: len(self.drift)] += self.late @ history[self.late_slots]

    def demand(self, y: FloatArray) -> FloatArray:
        """The input that the measurement y asks for, before the limit."""
        return self._demand(self._surprise(y))

    def _surprise(self, y: FloatArray) -> FloatArray:
        surprise = y - self.sense @ self.states
        return surprise if all_finite(y) else np.where(np.isfinite(y), surprise, 0.0)

    def _demand(self, surprise: FloatArray) -> FloatArray:
        return self.gain @ self.states + self.taps @ self.history + self.direct @ surprise

    @np.errstate(over="ignore", invalid="ignore")
    def act(self, y: FloatArray) -> tuple[FloatArray, dict[Label, FloatArray]]:
        """The other half. The observer is told the clipped input, so that it does not wind up."""
        surprise = self._surprise(y)
        u = np.minimum(np.maximum(self._demand(surprise), -self.limit), self.limit)
        self._innovation = surprise - self.feedthrough @ u
        if not all_finite(y):
            self._innovation[~np.isfinite(y)] = 0.0
            self.flags |= Flags.BAD_MEASUREMENT
        estimate = self.drift @ self.states + self.actuate @ u - self.correct @ self._innovation
        self.states[: len(estimate)] = estimate
        news = np.concatenate([estimate, self._innovation, self.history])
        if not all_finite(news, self.states, u):
            flags = self.flags
            self.reset()
            u, news, self.flags = np.zeros(len(u)), np.zeros(len(news)), flags | Flags.RESTARTED
        return u, {outlet.receiver: news[outlet.picks] for outlet in self.outlets}

    @property
    def memory(self) -> int:
        """How many numbers it carries from step to step."""
        return len(self.states) + len(self.history) + len(self.sense)

    @property
    def operations(self) -> int:
        """The multiply-adds in a step, which is also the count of its coefficients."""
        return sum(getattr(self, name).size for name in MATRICES)

    @property
    def sent(self) -> dict[Label, int]:
        """How many numbers it sends to each neighbour in a step."""
        return {outlet.receiver: len(outlet.picks) for outlet in self.outlets}

    def __repr__(self) -> str:
        return f"<NodeController {self.label!r}: {self.memory} numbers, {self.operations} multiply-adds>"
