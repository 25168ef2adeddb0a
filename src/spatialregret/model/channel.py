"""A channel of the closed loop: which signals go in, and which come out."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray, IntArray
from spatialregret.errors import InputError, suggestion
from spatialregret.model.plant import Plant
from spatialregret.model.signal_names import named_positions

Signals: TypeAlias = str | Sequence[str]

_ENTRIES = ("w", "u", "y")
_EXITS = ("z", "y", "u", "plant_y", "plant_u")


@dataclass(frozen=True)
class Channel:
    """Each entry is one of `Plant.signal_names`, a stem of several, or a signal's letter for all.

    An input is a disturbance of w, or an error that is added to an input of u or to a measurement of y. An
    output is one of z; or y or u at the controller; or ``plant_y`` or ``plant_u``, the same at the plant. So
    ``y = plant_y + error`` and ``plant_u = u + error``. A grid with its machines also has the input ``load``,
    and its monitors as outputs.
    """

    inputs: tuple[str, ...]
    outputs: tuple[str, ...]

    def __str__(self) -> str:
        return f"from {', '.join(self.inputs)} to {', '.join(self.outputs)}"

    def columns(self, plant: Plant) -> IntArray:
        """The inputs' positions in ``(w, u, y)``."""
        return _positions(plant, self.inputs, _ENTRIES)

    def rows(self, plant: Plant) -> IntArray:
        """The outputs' positions in ``(z, y, u, plant_y, plant_u, monitors)``."""
        return _positions(plant, self.outputs, _EXITS)

    def names(self, plant: Plant) -> tuple[list[str], list[str]]:
        """The name of each input, and of each output."""
        entries = [name for signal in _ENTRIES for name in _names_in(plant, signal)]
        exits = [name for signal in _EXITS for name in _names_in(plant, signal)]
        if self.reads_monitors(plant):
            exits += _monitors(plant)[0]
        return [entries[each] for each in self.columns(plant)], [exits[each] for each in self.rows(plant)]

    def reads_monitors(self, plant: Plant) -> bool:
        """Whether an output is one that the loop from ``(w, u)`` to ``(z, y)`` does not show."""
        return bool(self.rows(plant).max() >= sum(plant.count(signal[-1]) for signal in _EXITS))

    def within_feedback(self, plant: Plant) -> tuple[IntArray, IntArray] | None:
        """Its `rows` and `columns` in a plant without w and z; ``None`` if it needs those or a monitor."""
        rows, columns = self.rows(plant) - plant.count("z"), self.columns(plant) - plant.count("w")
        is_within = min(rows.min(), columns.min()) >= 0 and not self.reads_monitors(plant)
        return (rows, columns) if is_within else None

    def probe(self, plant: Plant) -> Plant:
        """The plant whose w and z are this channel's. Any controller closes the same loop around it."""
        plant = plant.in_matrices
        given, columns, rows = plant.sparse, self.columns(plant), self.rows(plant)
        n, w, m, p = map(plant.count, "xwuy")
        zeros, eye = sparse.csr_array, sparse.eye_array
        to_states = sparse.hstack([given["B1"], given["B2"], zeros((n, p))], "csr")
        to_z = sparse.hstack([given["D11"], given["D12"], zeros((plant.count("z"), p))], "csr")
        to_y = sparse.hstack([given["D21"], given["D22"], eye(p)], "csr")
        to_plant_y = sparse.hstack([given["D21"], given["D22"], zeros((p, p))], "csr")
        to_plant_u = eye(m, w + m + p, k=w)
        direct = sparse.vstack([to_z, to_y, zeros((m, w + m + p)), to_plant_y, to_plant_u], "csr")
        from_states = sparse.vstack([given["C1"], *2 * [given["C2"], zeros((m, n))]], "csr")
        from_u = sparse.vstack([given["D12"], *2 * [given["D22"], eye(m)]], "csr")
        if self.reads_monitors(plant):
            C, D1, D2 = map(zeros, np.hsplit(_monitors(plant)[1], [n, n + w]))
            direct = sparse.vstack([direct, sparse.hstack([D1, D2, zeros((C.shape[0], p))])], "csr")
            from_states, from_u = sparse.vstack([from_states, C], "csr"), sparse.vstack([from_u, D2], "csr")
        return plant.replaced(
            B1=to_states[:, columns],
            D21=to_y[:, columns],
            C1=from_states[rows],
            D11=direct[rows][:, columns],
            D12=from_u[rows],
            w_sizes=None,
            names={signal: names for signal, names in plant.names.items() if signal in "uy"},
        )


PERFORMANCE = Channel(("w",), ("z",))
AT_THE_ACTUATORS = Channel(("u",), ("u",))
# Its blocks are the sensitivity at the inputs, K S, S P, and the sensitivity S at the measurements.
FEEDBACK = Channel(("u", "y"), ("plant_u", "y"))


def channel_between(inputs: Any, outputs: Any) -> Channel:
    """The channel between two names, or lists of names."""
    return Channel(signal_list(inputs), signal_list(outputs))


def signal_list(given: Any) -> tuple[str, ...]:
    """One signal's name, or several."""
    names = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f'{given!r} names no signal. Give a name such as "w" or "y_2", or a list of them.')
    return names


class InfiniteEnergyError(InputError):
    """In continuous time, every controller in question has an infinite H2 norm."""


def direct_paths(channel: Channel, plant: Plant, heard: BoolArray) -> BoolArray:
    """Mark the pairs (inputs, measurements) whose direct term would pass straight through a channel.

    In continuous time white noise that does so has infinite variance. A channel that passes it whatever the
    controller is, is refused.
    """
    probe = channel.probe(plant)
    if probe.D11.any():
        raise InfiniteEnergyError(
            f"The plant passes white noise straight through {channel}, so in continuous time that H2 norm is "
            "infinite. Filter the disturbance, give a `band` or `step`, or minimize hinf."
        )
    acts, is_noisy, instant = probe.D12.any(axis=0), probe.D21.any(axis=1), probe.D22 != 0
    for _ in range(min(heard.shape) if instant.any() else 0):  # also by way of other pairs
        acts, is_noisy = acts | acts @ heard @ instant, is_noisy | instant @ (heard @ is_noisy)
    return np.outer(acts, is_noisy)


def sampled_probe(T: ComplexArray, K: ComplexArray, rows: IntArray, columns: IntArray) -> ComplexArray:
    """The samples of a channel's `Channel.probe`, once the controller K is in its loop.

    T is that loop from ``(w, u)`` to ``(z, y)``, where u is added to K's command. The result goes from the
    channel's inputs and that u, to the channel's outputs and y.
    """
    count, m, p = K.shape
    w = T.shape[2] - m
    from_u = T[:, :, w:]
    kept = np.append(columns, w + m + p + np.arange(m))
    from_y = from_u @ K if (columns >= w + m).any() else np.zeros((count, T.shape[1], p), complex)
    outputs = np.concatenate([T, from_y, from_u], axis=2)[:, :, kept]
    _, input_error, measurement_error, command = np.split(
        np.eye(w + 2 * m + p)[:, kept], np.cumsum([w, m, p])
    )
    z, plant_y = outputs[:, :-p], outputs[:, -p:]
    y = plant_y + measurement_error
    u = K @ y + command
    exits = np.concatenate([z, y, u, plant_y, u + input_error], axis=1)
    return np.concatenate([exits[:, rows], y], axis=1)


def _monitors(plant: Plant) -> tuple[list[str], FloatArray]:
    return (plant.machines and plant.machines.monitors) or ([], np.zeros((0, 0)))


def _names_in(plant: Plant, signal: str) -> list[str]:
    prefix, letter = signal[:-1], signal[-1]
    return [prefix + name for name in plant.signal_names(letter)]


def _positions(plant: Plant, wanted: Sequence[str], signals: Sequence[str]) -> IntArray:
    known: dict[str, list[int]] = {}
    first = 0
    for signal in signals:
        names = _names_in(plant, signal)
        own = {name: [first + each for each in at] for name, at in named_positions(names).items()}
        exact = {name: own[name] for name in names}
        known = own | known | exact | {signal: list(range(first, first + len(names)))}
        first += len(names)
    if plant.machines is not None and "w" in signals:  # each machine's first disturbance
        known["load"] = np.cumsum([0, *(plant.w_sizes or ())])[: len(plant.machines.labels)].tolist()
    elif names := _monitors(plant)[0]:
        known = {name: [first + each for each in at] for name, at in named_positions(names).items()} | known
        if len(names) > 1:
            known["voltage"] = list(range(first + 1, first + len(names)))
    for name in wanted:
        if name not in known:
            hint = suggestion(name, list(known), always=False)
            raise InputError(f"The plant has no {name!r} in {' or '.join(signals)}.{hint}")
    return np.array([position for name in wanted for position in known[name]], np.intp)
