"""The constraint ``sum |z_i| <= level`` on each row i, as an interior-point method sees it.

It is written ``t - z >= 0``, ``t + z >= 0`` and ``level - sum t_i >= 0``. Slacks and multipliers are flat
vectors in that order, and z and t are (bins, rows, columns).
"""

from __future__ import annotations

import numpy as np

from spatialregret._arrays import FloatArray


def slacks(z: FloatArray, t: FloatArray, level: float) -> FloatArray:
    """The slacks at a point, or their change along a step."""
    return np.concatenate([(t - z).ravel(), (t + z).ravel(), level - _by_row(t)])


def parts(vector: FloatArray, shape: tuple[int, ...]) -> tuple[FloatArray, FloatArray, FloatArray]:
    """The three groups of a vector of slacks or multipliers."""
    upper, lower = vector[: -shape[1]].reshape(2, *shape)
    return upper, lower, vector[-shape[1] :]


def interior(z: FloatArray, level: float, weight: float) -> tuple[FloatArray, FloatArray]:
    """Slacks that divide the distance to ``level`` evenly, and feasible multipliers of ``weight`` a row."""
    slack = (level - _by_row(np.abs(z))) / (z.shape[0] * z.shape[2] + 1)
    duals = np.concatenate([np.full(2 * z.size, weight / 2), np.full(z.shape[1], weight)])
    return slacks(z, np.abs(z) + slack[:, None], level), duals


class ScaledCone:
    """The Newton equations with t eliminated.

    What is left is the Hessian of ``sum D dz^2 + sum_i rho_i (dlevel - <g_i, dz_i>)^2``.
    """

    def __init__(self, ratios: FloatArray, shape: tuple[int, ...]) -> None:
        upper, lower, row = parts(ratios, shape)
        self._shape, self._inverse_diagonal = shape, 1 / (upper + lower)
        self.D, self.g = 4 * upper * lower * self._inverse_diagonal, (upper - lower) * self._inverse_diagonal
        self.rho = 1 / (1 / row + _by_row(self._inverse_diagonal))

    def right_side(self, target: FloatArray) -> tuple[FloatArray, float]:
        """The terms that the multipliers ``target`` put in the equations of z and of the level."""
        upper, lower, row = parts(target, self._shape)
        in_t = upper + lower - row[:, None]
        correction = self.rho * _by_row(self._inverse_diagonal * in_t)
        return lower - upper + self.g * (in_t - correction[:, None]), float(np.sum(row + correction))

    def slack_step(self, target: FloatArray, dz: FloatArray, dlevel: float) -> FloatArray:
        """The step in the slacks that goes with the step ``(dz, dlevel)``."""
        upper, lower, row = parts(target, self._shape)
        dt = self._inverse_diagonal * (upper + lower - row[:, None]) + self.g * dz
        dt += self._inverse_diagonal * (self.rho * (dlevel - _by_row(dt)))[:, None]
        return slacks(dz, dt, dlevel)


def _by_row(array: FloatArray) -> FloatArray:
    return array.sum(axis=0).sum(axis=1)
