"""Operator splitting for the least L1 norm: primal-dual hybrid gradient with Halpern restarts.

The norm is ``max <Y, Z(x)>`` over the dual ball ``sum_i max |Y_i| <= 1``. With A the linear part of Z, one
step of Chambolle and Pock (2011) is::

    Y+ = projection of Y + sigma Z(x) on the dual ball
    x+ = x - tau A' (2 Y+ - Y)

The step is reflected and averaged with an anchor, as in the restarted Halpern method of Lu and Yang
(2024). The projection clips each row, and the rows are coupled by one scalar. Nothing is factored, so the
memory is that of a few responses.
"""

from __future__ import annotations

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.l1.binned_loop import BinnedLoop, row_parts, row_sums
from spatialregret.numerics.restarts import restart_due
from spatialregret.numerics.threads import in_parallel

# The constants below are heuristics.
STRIDE = 25  # iterations between evaluations of the residual
_RESTART_PASSES = 8  # Newton steps on the thresholds after a restart, when their warm start is poor
# The step sizes come from random probes and power iteration. That underestimates the norm, hence the margin.
_PROBES, _POWER_STEPS, _NORM_MARGIN = 4, 30, 1.05
_MAX_STEP_RATIO = 100.0  # bins that the taps barely move take dual steps up to this many times longer
# PDLP's primal weight, times the value: it multiplies the dual step and divides the primal one. Unclamped, it
# collapses and the run stalls.
_PRIMAL_WEIGHT, _PRIMAL_WEIGHT_RANGE = 2.0, (1.0, 30.0)


class Splitting:
    """The iterate: the taps ``x`` and the multiplier ``Y``, whose row maxima add up to 1.

    Between restarts the work is in single precision, on the distance from the last restart.
    ``diagonal`` is the effect of each tap on its own, and scales the taps' steps.
    """

    _U: FloatArray
    _dq: FloatArray
    _gradient: FloatArray  # the gradient of <Y, Z> for the Y inside U
    _anchor_gradient: FloatArray
    _epoch_length: int  # iterations since the last restart
    _first_residual: float
    _last_residual: float

    def __init__(self, loop: BinnedLoop, start: FloatArray, diagonal: FloatArray) -> None:
        self._loop, self._single = loop, loop.in_single_precision()
        self._dual_steps, self._primal_steps = _step_sizes(self._single, diagonal)
        self.x, self.Y = start, np.zeros(loop.shape, np.float32)
        self.iterations = 0
        self._thresholds = np.full(loop.shape[1], 1 / loop.shape[1])
        self._primal_weight = _PRIMAL_WEIGHT
        self._h2_gradient = np.zeros_like(start)
        self._restart()

    def set_h2_term(self, weight: float, gradient: FloatArray) -> None:
        """Add ``weight`` times the H2 cost, which has this gradient at x."""
        self._h2_gradient = weight * gradient

    def advance(self) -> None:
        """Take `STRIDE` iterations, and restart if that is due."""
        for _ in range(STRIDE - 1):
            self._iterate()
        residual = self._iterate(measure=True)
        self.iterations += STRIDE
        due = restart_due(
            residual, self._first_residual, self._last_residual, self._epoch_length / self.iterations
        )
        self._last_residual = residual
        if due:
            self._update_primal_weight()
            self._restart()

    def _iterate(self, measure: bool = False) -> float:
        """One reflected step, averaged with the anchor. The state is the move dq and ``U = Y + sigma Z``."""
        measure = measure or self._epoch_length == 0
        Y, self._thresholds = clip_rows(
            self._U, self._thresholds, self._weights, passes=1 if self._epoch_length else _RESTART_PASSES
        )
        gradient = self._single.adjoint(Y) + self._h2_gradient
        dq = self._dq - self._tau * (2 * gradient - self._gradient)
        reflected = self._single.linear(dq)
        residual = self._residual(Y, dq) if measure else np.nan
        if self._epoch_length == 0:
            self._first_residual = self._last_residual = residual
        self.x, self.Y = self._anchor + dq, Y

        self._epoch_length += 1
        share = self._epoch_length / (self._epoch_length + 1)

        def average(rows: slice) -> None:
            U, anchor = reflected[:, rows], self._anchor_U[:, rows]
            U *= self._sigma
            U += self._anchor_Z[:, rows]
            U += Y[:, rows]
            U *= 2
            U -= self._U[:, rows]
            U -= anchor
            U *= share
            U += anchor

        in_parallel(average, row_parts(Y.shape))
        self._U = reflected
        self._dq = share * (2 * dq - self._dq)
        self._gradient = share * (2 * gradient - self._gradient) + (1 - share) * self._anchor_gradient
        return residual

    def _residual(self, Y: FloatArray, dq: FloatArray) -> float:
        scaled = self._sigma * self._single.linear(self._dq) + self._anchor_Z
        return float(np.hypot(*self._distances(dq - self._dq, Y - self._U + scaled)))

    def _distances(self, dq: FloatArray, dY: FloatArray) -> tuple[float, float]:
        return float(np.sqrt(np.sum(dq**2 / self._tau))), float(np.sqrt(np.sum(dY**2 / self._sigma)))

    def _update_primal_weight(self) -> None:
        primal, dual = self._distances(self.x - self._anchor, self.Y - self._anchor_U + self._anchor_Z)
        if primal > 0:
            self._primal_weight = float(
                np.clip(self._primal_weight * np.sqrt(dual / primal), *_PRIMAL_WEIGHT_RANGE)
            )

    def _restart(self) -> None:
        Z = self._loop(self.x)
        primal_weight = self._primal_weight / (row_sums(Z).max() or 1.0)
        sigma, self._tau = primal_weight * self._dual_steps, self._primal_steps / primal_weight
        self._sigma, self._weights = (
            sigma.astype(np.float32),
            (1 / self._dual_steps.ravel()).astype(np.float32),
        )
        self._anchor, self._anchor_Z = self.x, (sigma * Z).astype(np.float32)
        self._U = self._anchor_U = self.Y + self._anchor_Z
        self._gradient = self._anchor_gradient = self._single.adjoint(self.Y) + self._h2_gradient
        self._dq, self._epoch_length = np.zeros_like(self.x), 0


def clip_rows(
    U: FloatArray, thresholds: FloatArray, weights: FloatArray, passes: int
) -> tuple[FloatArray, FloatArray]:
    """Project U (bins, rows, columns) on ``sum_i max |Y_i| <= 1``, with a weight for each bin's error.

    Each row is clipped at a threshold, and every row with a positive one loses the same weighted sum.
    ``passes`` Newton steps update the ``thresholds``; from the last iteration's, one is enough.
    """
    parts, sums, clipped = row_parts(U.shape), np.empty((2, U.shape[1])), np.empty_like(U)

    def limits(rows: slice) -> FloatArray:
        return np.repeat(thresholds[rows], U.shape[2]).astype(U.dtype).reshape(-1, U.shape[2])

    def add_up(rows: slice) -> None:
        magnitudes = np.abs(U[:, rows]).reshape(len(U), -1)
        above = (magnitudes > limits(rows).ravel()).astype(U.dtype)
        magnitudes *= above
        sums[:, rows] = np.reshape([weights @ magnitudes, weights @ above], (2, -1, U.shape[2])).sum(
            axis=2, dtype=float
        )

    def clip(rows: slice) -> None:
        limit = limits(rows)
        np.maximum(np.minimum(U[:, rows], limit), -limit, out=clipped[:, rows])

    for _ in range(passes):
        in_parallel(add_up, parts)
        thresholds = shared_threshold(sums[0], np.maximum(sums[1], weights.min()))
    in_parallel(clip, parts)
    return clipped, thresholds


def shared_threshold(mass: FloatArray, count: FloatArray) -> FloatArray:
    """The thresholds ``max(mass - gamma, 0) / count`` for the least gamma >= 0 that makes their sum <= 1."""
    order = np.argsort(-mass)
    gamma = ((np.cumsum(mass[order] / count[order]) - 1) / np.cumsum(1 / count[order])).max()
    return np.maximum(mass - max(gamma, 0.0), 0.0) / count


def _step_sizes(loop: BinnedLoop, diagonal: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Dual steps by bin and primal steps by tap, under which the operator's norm is below 1."""
    random = np.random.default_rng(0)
    probes = random.normal(size=(_PROBES, len(diagonal))) / np.sqrt(diagonal)
    sensitivity = (
        sum(np.sqrt(np.mean(loop.linear(probe) ** 2, axis=(1, 2), keepdims=True)) for probe in probes)
        / loop.widths
    )
    dual = 1 / (np.maximum(sensitivity / (sensitivity.max() or 1.0), 1 / _MAX_STEP_RATIO) * loop.widths)
    vector, norm = probes[0], 1.0
    for _ in range(_POWER_STEPS):
        vector = vector / np.sqrt(vector @ (diagonal * vector) or 1.0)
        image = loop.adjoint(dual.astype(np.float32) * loop.linear(vector))
        vector, norm = image / diagonal, float(vector @ image)
    return dual, 1 / (_NORM_MARGIN * (norm or 1.0) * diagonal)
