"""A structure on given delays, as a static gain between fixed dynamics: ``K = filters Theta delay_lines``."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray, IntArray
from spatialregret._memory import require_memory
from spatialregret.controller.structure import Structure
from spatialregret.model.transfer import Matrices

_NEVER = -1  # as an age; its column of Theta reads zero
_LOOP_BYTES = 320  # for each entry of a closed loop's state matrix


@dataclass(frozen=True, eq=False)
class Form:
    """The gains (inputs, measurements, terms) that are ``free``, in this order, are the vector x.

    The terms' filters sit at the inputs, so that a node needs one bank for each input, whatever it hears.
    A free gain on a pair that is never heard does nothing, as in a scenario that lacks its link.
    """

    structure: Structure
    dt: float
    delays: FloatArray
    free: BoolArray

    @property
    def size(self) -> int:
        """The number of free gains."""
        return int(self.free.sum())

    @property
    def has_integral_term(self) -> bool:
        """Whether the last term is an integrator."""
        return self.free.shape[2] > (self.structure.order or 0) + 1

    @cached_property
    def basis(self) -> Matrices:
        """See `Structure.basis`."""
        return self.structure.basis(self.dt, self.has_integral_term)

    @cached_property
    def acting(self) -> BoolArray:
        """The free gains whose measurement arrives."""
        return self.free & np.isfinite(self.delays)[:, :, None]

    @cached_property
    def kept_states(self) -> BoolArray:
        """Which states (inputs, states of the basis) exist. An idle integrator would be a hidden mode."""
        kept = np.outer(self.acting.any(axis=(1, 2)), np.ones(len(self.basis[0]), bool))
        if self.has_integral_term:
            kept[:, -1] = self.acting[:, :, -1].any(axis=1)
        return kept

    @property
    def poles(self) -> FloatArray:
        """The controller's own poles, but for those of its delays."""
        return np.broadcast_to(self.basis[0].diagonal(), self.kept_states.shape)[self.kept_states]

    def gains(self, x: FloatArray) -> FloatArray:
        """All gains (inputs, measurements, terms)."""
        gains = np.zeros(self.free.shape)
        gains[self.free] = x
        return gains

    def terms(self, omega: FloatArray) -> ComplexArray:
        """The response (frequencies, terms) of each term."""
        A, B, C, D = self.basis
        shifted = np.exp(1j * omega)[:, None, None] * np.eye(len(A)) - A
        return (C @ np.linalg.solve(shifted, B[None].astype(complex)) + D)[:, 0]

    def shifts(self, omega: FloatArray) -> ComplexArray:
        """The response (frequencies, inputs, measurements) of the delays."""
        heard = np.isfinite(self.delays)
        shifts = np.exp(-1j * omega[:, None, None] * np.where(heard, self.delays, 0.0))
        shifts[:, self.free.any(axis=2) & ~heard] = 0.0
        return shifts

    def response(self, x: FloatArray, omega: FloatArray) -> ComplexArray:
        """K (frequencies, inputs, measurements)."""
        return np.tensordot(self.terms(omega), self.gains(x), (1, 2)) * self.shifts(omega)

    @cached_property
    def positions(self) -> tuple[IntArray, IntArray]:
        """The row and the column of each free gain in Theta."""
        inputs, measurements, terms = np.nonzero(self.free)
        columns = np.searchsorted(self._taken, self._keys(inputs, measurements))
        return inputs * self.free.shape[2] + terms, columns

    @cached_property
    def filters(self) -> Matrices:
        """From the rows of Theta to the inputs."""
        (A, B, C, D), kept = (
            (np.kron(np.eye(len(self.free)), part) for part in self.basis),
            self.kept_states.ravel(),
        )
        return A[np.ix_(kept, kept)], B[kept], C[:, kept], D

    @cached_property
    def delay_lines(self) -> Matrices:
        """From the measurements to the columns of Theta: each at every age at which it is read."""
        p = self.free.shape[1]
        ages, measurements = np.divmod(self._taken, p)
        lengths = np.zeros(p, np.intp)
        np.maximum.at(lengths, measurements, ages)
        starts, count = np.cumsum(lengths) - lengths, lengths.sum()
        A, B, taps = np.eye(count, k=-1), np.zeros((count, p)), np.zeros((len(ages), count + p))
        A[starts[lengths > 0]], B[starts[lengths > 0], lengths > 0] = 0.0, 1.0
        taps[
            np.arange(len(ages)), np.where(ages > 0, starts[measurements] + ages - 1, count + measurements)
        ] = ages != _NEVER
        return A, B, taps[:, :count], taps[:, count:]

    def realization(self, x: FloatArray) -> Matrices:
        """K in one piece. Its states are the past measurements, and then each input's filters."""
        A, B, C, D = self.delay_lines
        Theta = np.zeros((self.filters[1].shape[1], len(C)))
        Theta[self.positions] = x
        return _series((A, B, Theta @ C, Theta @ D), self.filters)

    def around(self, plant: Matrices) -> Matrices:
        """A plant from ``(w, u)`` to ``(z, y)`` with the fixed dynamics, so that Theta closes the loop."""
        (m, p, _), (outputs, inputs) = self.free.shape, plant[3].shape
        before, after = _beside(inputs - m, self.filters), _beside(outputs - p, self.delay_lines)
        return _series(_series(before, plant), after)

    @cached_property
    def _taken(self) -> IntArray:
        return np.unique(self._keys(*np.nonzero(self.free.any(axis=2))))

    def _keys(self, inputs: IntArray, measurements: IntArray) -> IntArray:
        """For each pair, one number for its measurement and its age."""
        delays = self.delays[inputs, measurements]
        ages = np.where(np.isfinite(delays), delays, _NEVER).astype(np.intp)
        return ages * self.free.shape[1] + measurements


def require_room_for_delays(delays: FloatArray) -> None:
    """Refuse another plant's delays by channel, if a loop with their delay lines would not fit in memory."""
    longest = np.where(np.isfinite(delays), delays, 0.0).max(axis=0)
    require_memory(
        _LOOP_BYTES * longest.sum() ** 2,
        f"A loop with the other plant's delays of up to {longest.max():,.0f} steps",
        "Shorten them, or use a longer `dt`.",
    )


def _series(first: Matrices, second: Matrices) -> Matrices:
    (A, B, C, D), (E, F, G, H) = first, second
    update = np.block([[A, np.zeros((len(A), len(E)))], [F @ C, E]])
    return update, np.vstack([B, F @ D]), np.hstack([H @ C, G]), H @ D


def _beside(count: int, system: Matrices) -> Matrices:
    """The system after so many channels that pass straight through."""
    A, B, C, D = system
    return (
        A,
        np.pad(B, ((0, 0), (count, 0))),
        np.pad(C, ((count, 0), (0, 0))),
        linalg.block_diag(np.eye(count), D),
    )
