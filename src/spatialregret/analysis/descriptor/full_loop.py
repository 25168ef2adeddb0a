"""The loop around a sparse plant's full equations, one frequency at a time."""

from __future__ import annotations

from functools import cached_property

import numpy as np
from scipy.sparse.linalg import LinearOperator, svds

from spatialregret._arrays import ComplexArray, IntArray, gram, hermitian
from spatialregret.analysis.descriptor.reduced import descriptor_for, open_rows_and_columns
from spatialregret.model.channel import Channel, sampled_probe
from spatialregret.model.descriptor_plant import DescriptorPlant
from spatialregret.model.sampled_feedback import closed, closed_gain

_FEW_CHANNELS = 60  # up to here, a whole matrix costs less than an iteration
_PEAK_ACCURACY = 1e-3  # of the iteration's residual. The gain is then known to about its square
_RANK = 1e-10


class FullPlantAt:
    """The plant at one frequency on the circle. Each block is solved for when it is first needed."""

    def __init__(self, plant: DescriptorPlant, omega: float) -> None:
        self._plant, self._transfer = plant, plant.transfer_at(omega)
        self._w, self._u, self._z, self._y = map(plant.positions, "wuzy")
        self._outputs, self._inputs = plant.loop_descriptor.D.shape

    @cached_property
    def _from_u(self) -> tuple[ComplexArray, ComplexArray]:
        """P12 and P22."""
        columns = self._transfer.columns(self._u)
        return columns[self._z], columns[self._y]

    @cached_property
    def _P21(self) -> ComplexArray:
        return self._transfer.rows(self._y)[:, self._w]

    def _times(self, directions: ComplexArray) -> ComplexArray:
        """P11 times them."""
        return self._transfer.times(np.pad(directions, ((0, len(self._u)), (0, 0))))[self._z]

    def _seen_by(self, mixtures: ComplexArray) -> ComplexArray:
        """Those times P11."""
        return self._transfer.seen_by(np.pad(mixtures, ((0, 0), (0, self._outputs - len(self._z)))))[
            :, self._w
        ]

    def regret(self, K: ComplexArray, oracle: ComplexArray | None) -> tuple[float, ComplexArray]:
        """The largest eigenvalue of ``T* T - To* To``, and its vector. ``None`` is the clairvoyant oracle.

        Two loops differ only within the range of P12, and only on the rows of P21 and of ``P12* P11``.
        """
        P12, P22 = self._from_u
        reach, sizes, _ = np.linalg.svd(P12 / np.linalg.norm(P12, axis=0).clip(1e-300), full_matrices=False)
        reach = hermitian(reach[:, sizes > _RANK])
        felt = self._seen_by(reach)
        span = np.linalg.qr(hermitian(np.vstack([felt, self._P21, np.ones(len(self._w))])))[0]

        def energy(K: ComplexArray) -> ComplexArray:
            return gram(felt @ span + reach @ P12 @ closed_gain(P22, K) @ (self._P21 @ span))

        values, vectors = np.linalg.eigh(energy(K) - (0.0 if oracle is None else energy(oracle)))
        return float(values[-1]), span @ vectors[:, -1]

    def gain(self, K: ComplexArray) -> tuple[float, ComplexArray]:
        """The same for ``T* T``."""
        (P12, P22), P21 = self._from_u, self._P21
        added = P12 @ closed_gain(P22, K)
        if min(len(self._z), len(self._w)) <= _FEW_CHANNELS:
            is_tall = len(self._w) <= len(self._z)
            P11 = self._times(np.eye(len(self._w))) if is_tall else self._seen_by(np.eye(len(self._z)))
            _, sizes, vectors = np.linalg.svd(P11 + added @ P21, full_matrices=False)
            return float(sizes[0] ** 2), vectors[0].conj()

        def forward(w: ComplexArray) -> ComplexArray:
            return self._times(w.reshape(-1, 1))[:, 0] + added @ (P21 @ w.ravel())

        def backward(z: ComplexArray) -> ComplexArray:
            row = z.reshape(1, -1).conj()
            return (self._seen_by(row) + row @ added @ P21)[0].conj()

        loop = LinearOperator((len(self._z), len(self._w)), forward, backward, dtype=complex)
        _, sizes, vectors = svds(loop, 1, ncv=8, tol=_PEAK_ACCURACY**0.5, v0=np.ones(min(loop.shape)))
        return float(sizes[0] ** 2), vectors[0].conj()


def open_columns(plant: DescriptorPlant, omega: float, disturbances: IntArray) -> ComplexArray:
    """The plant from some disturbances and u, to z and y."""
    columns = plant.transfer_at(omega).columns(np.append(disturbances, plant.positions("u")))
    return columns[: plant.count("z") + plant.count("y")]


def channel_at(plant: DescriptorPlant, channel: Channel, omega: float, K: ComplexArray) -> ComplexArray:
    """Any channel of the loop, at one frequency."""
    (own_rows, own_columns), (w, m, z, p) = open_rows_and_columns(plant, channel), map(plant.count, "wuzy")
    rows, columns = np.append(own_rows, plant.positions("y")), np.append(own_columns, plant.positions("u"))
    transfer = plant.transfer_at(omega, descriptor_for(plant, rows))
    P = transfer.rows(rows)[:, columns] if len(rows) < len(columns) else transfer.columns(columns)[rows]

    # The channel's positions, in a plant that has only those outputs as z and those inputs as w.
    exits, entries = channel.rows(plant), channel.columns(plant)
    is_monitor = exits >= z + 2 * (m + p)
    own_exits = np.searchsorted(own_rows, np.where(is_monitor, exits - 2 * m - p, exits))
    exits = np.where(is_monitor | (exits < z), own_exits, exits - z + len(own_rows))
    entries = np.where(entries < w, np.searchsorted(own_columns, entries), entries - w + len(own_columns))
    return sampled_probe(closed(P[None], K[None]), K[None], exits, entries)[0, : len(exits), : len(entries)]
