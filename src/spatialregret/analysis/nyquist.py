"""Count a loop's unstable poles from samples of the plant, for a controller known at any frequency."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.linear_algebra.balancing import eigenvalues
from spatialregret.linear_algebra.margins import DOUBLE_POLE_RADIUS
from spatialregret.model.measured import MeasuredPlant
from spatialregret.model.responses import Winding, characteristic
from spatialregret.model.system import System
from spatialregret.model.time_base import TimeBase
from spatialregret.model.transfer import Matrices

Response = Callable[[FloatArray], ComplexArray]

_CLEAR_STEP = 0.25  # a count whose steps are shorter needs no second one
_CELL = 0.2  # the widest cell that resolves a pole, as a share of the distance to it


def response_and_poles(K: Matrices) -> tuple[Response, ComplexArray]:
    """What `Nyquist.winding` takes, for a controller in state space."""
    poles = eigenvalues(K[0]) if len(K[0]) else np.zeros(0, complex)
    return System.from_matrices(*K).frequency_response, poles


class Nyquist:
    """Nyquist's criterion on a measured plant, against the loop that is known to be stable.

    Two curves give the same count. The characteristic polynomial is smooth where the loop's poles are
    resolved, but each pole of the controller turns it, even that of a filter without gain. ``det(I - K P)``
    turns only as far as the feedback acts, but must be followed between the samples, near those poles.
    """

    def __init__(self, plant: MeasuredPlant) -> None:
        self._omega = plant.omega
        self._time_base = plant.time_base
        self._P = plant.response[:, -plant.count("y") :, -plant.count("u") :]
        self._stabilizer, self._stabilizer_poles = response_and_poles(plant.stabilizer)
        self._known = characteristic(
            self._omega, self._P, self._stabilizer(self._omega), self._stabilizer_poles
        )

    def winding(self, K: Response, poles: ComplexArray | FloatArray) -> Winding:
        """The count for a controller with this response and these poles, on the smoother of the curves."""
        ours = characteristic(self._omega, self._P, K(self._omega), poles)
        plain = Winding.of(self._omega, ours - self._known)
        if plain.step <= _CLEAR_STEP or not len(poles) + len(self._stabilizer_poles):
            return plain
        return min(plain, self._without_stable_poles(K, poles), key=lambda winding: winding.step)

    def _without_stable_poles(self, K: Response, poles: ComplexArray | FloatArray) -> Winding:
        """A stable pole makes no turn in all. Between two samples, the plant is taken as at the nearer."""
        every = np.unique(np.append(poles, self._stabilizer_poles))
        fine = _resolving(
            self._omega, every[self._time_base.are_stable(every, 1 - DOUBLE_POLE_RADIUS)], self._time_base
        )
        nearest = np.searchsorted((self._omega[:-1] + self._omega[1:]) / 2, fine)
        curve = partial(characteristic, fine, self._P[nearest])
        ours = curve(K(fine), self._unstable(poles))
        known = curve(self._stabilizer(fine), self._unstable(self._stabilizer_poles))
        return Winding.of(self._omega, ours - known, fine)

    def _unstable(self, poles: ComplexArray | FloatArray) -> ComplexArray:
        return poles[~self._time_base.are_stable(poles, 1 - DOUBLE_POLE_RADIUS)].astype(complex)


def _resolving(omega: FloatArray, poles: ComplexArray, time_base: TimeBase) -> FloatArray:
    """These frequencies, with each cell halved until it is narrow beside its distance to every pole."""
    edges = np.union1d(omega, [0.0, time_base.nyquist])
    while len(poles):
        middles = (edges[:-1] + edges[1:]) / 2
        distances = np.abs(time_base.boundary_point(middles)[:, None] - poles).min(axis=1)
        if not (wide := np.diff(edges) > _CELL * distances).any():
            break
        edges = np.union1d(edges, middles[wide])
    return np.union1d(omega, edges[1:-1])
