"""A node that runs its own replica of the controller, as far behind as its oldest news."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING

import numpy as np

from spatialregret._arrays import FloatArray, IntArray, SparseArray
from spatialregret.controller.node import (
    ALL_WELL,
    HOLD_STEPS,
    Flags,
    Outlet,
    all_finite,
    checked_measurement,
    finite_messages,
)
from spatialregret.model.labels import Label

if TYPE_CHECKING:
    from numpy.typing import ArrayLike

MATRICES = ("drift", "feed", "gain", "taps", "modes")


@dataclass(frozen=True, eq=False)
class Stream:
    """The messages of ``sender``, which take ``delay`` steps and go into these ``slots`` of the history."""

    sender: Label
    delay: int
    slots: IntArray


@dataclass(eq=False, repr=False)
class ReplicaNode:
    """One node's controller, for any delays. The network carries each message from its sender to its reader.

    ``history`` holds past news, each channel in consecutive slots from its newest. One
    step is::

        news = (y + integrals, the last u, modes states);  each outlet sends news[picks]
        history moves back a slot; history[own_slots] = news[own_picks]; the messages fill their slots
        states = drift states + feed history
        u      = gain states + taps history, clipped to the limit
        integrals += rates y, unless u was clipped

    ``modes`` reads the controller's unstable modes, in the one node that keeps them for the others. A missing
    message repeats the last one for a few steps, and then counts as zero. So does a message or a measurement
    that is not finite, and that measurement's integral pauses. ``flags`` says what the last step met.
    """

    label: Label
    drift: SparseArray
    feed: SparseArray
    gain: SparseArray
    taps: SparseArray
    modes: SparseArray
    rates: FloatArray
    own_slots: IntArray
    own_picks: IntArray
    inlets: tuple[Stream, ...]
    outlets: tuple[Outlet, ...]
    limit: float = np.inf
    states: FloatArray = field(init=False)
    history: FloatArray = field(init=False)
    flags: Flags = field(init=False)

    def __post_init__(self) -> None:
        self.reset()

    def reset(self) -> None:
        """Go back to rest."""
        self.states, self.history = np.zeros(self.drift.shape[0]), np.zeros(self.taps.shape[1])
        self._integrals, self._u = np.zeros(len(self.rates)), np.zeros(self.taps.shape[0])
        self._silences = [0] * len(self.inlets)
        self._held, self._gaps = np.zeros(len(self.rates)), np.zeros(len(self.rates), int)
        self.flags = ALL_WELL

    @np.errstate(over="ignore", invalid="ignore")
    def messages(self, y: ArrayLike) -> dict[Label, FloatArray]:
        """This step's messages, by receiver. Call it before `step` where a link has no delay."""
        news = self._news(checked_measurement(self.label, y, len(self.rates)))
        return {outlet.receiver: news[outlet.picks] for outlet in self.outlets}

    @np.errstate(over="ignore", invalid="ignore")
    def step(
        self, y: ArrayLike, inbox: Mapping[Label, FloatArray]
    ) -> tuple[FloatArray, dict[Label, FloatArray]]:
        """Take the measurement and the messages that arrive now, by sender; return u and the new messages."""
        outbox, y = self.messages(y), np.ravel(np.asarray(y, float))
        inbox, flags = finite_messages(inbox, (inlet.sender for inlet in self.inlets))
        self.states, self.history, self._silences, demand = self._advanced(y, inbox)
        is_finite = np.isfinite(y)
        self._held = self._measured(y).copy()
        self._gaps = np.where(is_finite, 0, self._gaps + 1)
        self._u = demand.clip(-self.limit, self.limit)
        if np.array_equal(self._u, demand):  # integrating while saturated would wind up
            self._integrals = self._integrals + self.rates * self._held * is_finite
        if not all_finite(y):
            flags |= Flags.BAD_MEASUREMENT
        if not all_finite(self.states, self.history, self._integrals, self._u):
            self.reset()
            flags |= Flags.RESTARTED
        self.flags = flags
        return self._u, outbox

    def demand(self, y: FloatArray, inbox: Mapping[Label, FloatArray]) -> FloatArray:
        """The input that `step` would ask for, before the limit."""
        return self._advanced(y, inbox)[-1]

    def _measured(self, y: FloatArray) -> FloatArray:
        """The measurement, with stand-ins for the entries that are not finite."""
        if all_finite(y):
            return y
        return np.where(np.isfinite(y), y, self._held * (self._gaps < HOLD_STEPS))

    def _news(self, y: FloatArray) -> FloatArray:
        return np.concatenate([self._measured(y) + self._integrals, self._u, self.modes @ self.states])

    def _advanced(
        self, y: FloatArray, inbox: Mapping[Label, FloatArray]
    ) -> tuple[FloatArray, FloatArray, list[int], FloatArray]:
        history, silences = np.roll(self.history, 1), []
        history[self.own_slots] = self._news(y)[self.own_picks]
        for inlet, silence in zip(self.inlets, self._silences, strict=True):
            message = inbox.get(inlet.sender)
            silences.append(0 if message is not None else silence + 1)
            held = self.history[inlet.slots] * (silence < HOLD_STEPS)
            history[inlet.slots] = held if message is None else message
        states = self.drift @ self.states + self.feed @ history
        return states, history, silences, self.gain @ states + self.taps @ history

    @property
    def delays(self) -> dict[Label, int]:
        """How many steps each sender's messages take."""
        return {inlet.sender: inlet.delay for inlet in self.inlets}

    @property
    def memory(self) -> int:
        """How many numbers it carries from step to step."""
        return len(self.states) + len(self.history) + len(self._news(self.rates))

    @property
    def operations(self) -> int:
        """The multiply-adds in a step, which is also the count of its coefficients."""
        return sum(getattr(self, name).nnz for name in MATRICES) + len(self.rates)

    @property
    def sent(self) -> dict[Label, int]:
        """How many numbers it sends to each reader in a step."""
        return {outlet.receiver: len(outlet.picks) for outlet in self.outlets}

    def __repr__(self) -> str:
        return f"<ReplicaNode {self.label!r}: {self.memory} numbers, {self.operations} multiply-adds>"


def with_outlets(parts: Sequence[tuple[ReplicaNode, Mapping[Label, IntArray]]]) -> tuple[ReplicaNode, ...]:
    """Join nodes, each given with the entries that it wants of each sender's news."""
    outlets = defaultdict(list)
    for node, wanted in parts:
        for sender, picks in wanted.items():
            outlets[sender].append(Outlet(node.label, picks))
    return tuple(replace(node, outlets=tuple(outlets[node.label])) for node, _ in parts)
