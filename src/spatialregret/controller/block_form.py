"""The form of any block. Each link has its own states, and their matrices are entries of Theta::

[inputs; next states] = Theta [delayed measurements; states]
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray, IntArray
from spatialregret._memory import require_memory
from spatialregret.controller.block import Block
from spatialregret.controller.form import LOOP_BYTES, Form, series
from spatialregret.errors import InputError
from spatialregret.model.transfer import Matrices


@dataclass(frozen=True, eq=False)
class BlockForm(Form):
    """The vector x is in the user's units. On each pair, all parameters are free or none."""

    @classmethod
    def on(cls, block: Block, dt: float, delays: FloatArray, units: FloatArray) -> BlockForm:
        """The block on every pair that is heard."""
        if not block.parameters:
            raise InputError(f"There is nothing to tune, because {block} has no parameters.")
        free = np.repeat(np.isfinite(delays)[:, :, None], len(block.parameters), axis=2)
        return cls(block, dt, delays, free, units)

    @property
    def has_integral_term(self) -> bool:
        return False

    @cached_property
    def start(self) -> FloatArray:
        """The block's own start, on every pair."""
        return self.on_every_pair([each.start for each in self.structure.parameters])

    def on_every_pair(self, values: list[float]) -> FloatArray:
        """A vector like x, from one number for each parameter."""
        return np.broadcast_to(np.array(values, float), self.free.shape)[self.free]

    @cached_property
    def links(self) -> tuple[IntArray, IntArray]:
        """The input and the measurement of each block that acts."""
        inputs, measurements = np.nonzero(self.acting.any(axis=2))
        return inputs, measurements

    @cached_property
    def block_states(self) -> int:
        """The number of states of one block."""
        start = np.array([each.start for each in self.structure.parameters], float)
        return len(self.structure.system_matrix(start, self.dt)) - 1

    def users_parameters(self, x: FloatArray) -> FloatArray:
        return self.gains(x)

    def poles(self, x: FloatArray) -> ComplexArray:
        return np.linalg.eigvals(self._systems(x)[:, :-1, :-1]).ravel()

    def response(self, x: FloatArray, omega: FloatArray) -> ComplexArray:
        K = np.zeros((len(omega), *self.delays.shape), complex)
        parameters = self.gains(x)
        for i, j in zip(*self.links, strict=True):
            K[:, i, j] = self.structure.response(parameters[i, j], omega, self.dt)
        return K * self.shifts(omega) / self.units

    def response_derivatives(self, x: FloatArray, omega: FloatArray) -> tuple[ComplexArray, ComplexArray]:
        """Those of each free pair's entry of K, in that pair's own parameters.

        The first is (frequencies, pairs, parameters), and the second has the parameters twice.
        """
        pairs, count = np.argwhere(self.free.any(axis=2)), self.free.shape[2]
        first = np.zeros((len(omega), len(pairs), count), complex)
        second = np.zeros((*first.shape, count), complex)
        parameters, factors = self.gains(x), self.shifts(omega) / self.units
        for pair, (i, j) in enumerate(pairs):
            slope, bend = self.structure.response_derivatives(parameters[i, j], omega, self.dt)
            first[:, pair] = factors[:, i, j, None] * slope
            second[:, pair] = factors[:, i, j, None, None] * bend
        return first, second

    def realization(self, x: FloatArray) -> Matrices:
        taps = len(self.delay_lines[2])
        return series(
            self.delay_lines,
            self._joined(self._systems(x), self.links[0], self._taps, (len(self.free), taps)),
        )

    def part(self, x: FloatArray, inputs: BoolArray, read: IntArray) -> tuple[Matrices, FloatArray]:
        own = inputs[self.links[0]]
        rows = np.searchsorted(np.flatnonzero(inputs), self.links[0][own])
        columns = np.searchsorted(read, self.links[1][own])
        A, B, C, D = self._joined(self._systems(x)[own], rows, columns, (int(inputs.sum()), len(read)))
        return (A, B, C, D), np.zeros((len(A), len(D)))

    def around(self, plant: Matrices) -> Matrices:
        count = len(self.links[0]) * self.block_states
        require_memory(
            LOOP_BYTES * (len(plant[0]) + count) ** 2,
            f"A loop with {count:,} states in its blocks",
            "Use fewer links, or a block of lower order.",
        )
        A, B, C, D = self.behind_delays(plant)
        zero, identity = np.zeros((count, count)), np.eye(count)
        return (
            linalg.block_diag(A, zero),
            linalg.block_diag(B, identity),
            linalg.block_diag(C, identity),
            linalg.block_diag(D, zero),
        )

    @cached_property
    def positions(self) -> tuple[IntArray, IntArray]:
        links, n = len(self.links[0]), self.block_states
        states = np.arange(links * n).reshape(links, n)
        rows = np.column_stack([len(self.free) + states, self.links[0]])
        columns = np.column_stack([len(self.delay_lines[2]) + states, self._taps])
        return np.repeat(rows, n + 1, axis=1).ravel(), np.tile(columns, n + 1).ravel()

    def entries(self, x: FloatArray) -> FloatArray:
        """The entries of Theta at the `positions`."""
        return self._systems(x).ravel()

    def entry_derivatives(self, x: FloatArray) -> tuple[IntArray, FloatArray, FloatArray]:
        """For each link that acts, where its parameters are in x, and the derivatives of its `entries`.

        These are (links, parameters), (links, parameters, entries) and (links, parameters, parameters,
        entries).
        """
        places = self.gains(np.arange(self.size))[self.links].astype(np.intp)
        links, count = places.shape
        size = self.block_states + 1
        first = np.zeros((links, count, size, size))
        second = np.zeros((links, count, count, size, size))
        for link, place in enumerate(places):
            first[link], second[link] = self.structure.system_derivatives(x[place], self.dt)
        first *= self._scales[:, None]
        second *= self._scales[:, None, None]
        return places, first.reshape(links, count, size**2), second.reshape(links, count, count, size**2)

    @cached_property
    def _taps(self) -> IntArray:
        return self.columns(*self.links)

    @cached_property
    def _scales(self) -> FloatArray:
        """The factor on each entry of each link's system matrix, which divides its output by the `units`."""
        size = self.block_states + 1
        scales = np.ones((len(self.links[0]), size, size))
        scales[:, -1] /= self.units[self.links][:, None]
        return scales

    def _systems(self, x: FloatArray) -> FloatArray:
        """Each link's system matrix."""
        systems = np.empty_like(self._scales)
        for link, values in enumerate(self.gains(x)[self.links]):
            matrix = self.structure.system_matrix(values, self.dt)
            if len(matrix) != self.block_states + 1:
                raise InputError(f"The number of states of {self.structure} changes with its parameters.")
            systems[link] = matrix
        return systems * self._scales

    def _joined(
        self, systems: FloatArray, rows: IntArray, columns: IntArray, shape: tuple[int, int]
    ) -> Matrices:
        """One system of this ``shape``, in which each block reads its column and adds to its row."""
        n = self.block_states
        count = len(systems) * n
        A, B = np.zeros((count, count)), np.zeros((count, shape[1]))
        C, D = np.zeros((shape[0], count)), np.zeros(shape)
        for link, (M, row, column) in enumerate(zip(systems, rows, columns, strict=True)):
            states = slice(link * n, (link + 1) * n)
            A[states, states], B[states, column] = M[:n, :n], M[:n, n]
            C[row, states], D[row, column] = M[n, :n], M[n, n]
        return A, B, C, D
