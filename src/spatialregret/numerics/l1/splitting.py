"""Operator splitting for the least L1 norm: primal-dual hybrid gradient with Halpern restarts.

One half moves the taps along the adjoint of the loop. The other is the prox of the largest row sum: a clip
of each row, the rows tied by one scalar. Nothing is factored, so the memory is that of a few responses.
"""

from __future__ import annotations

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.l1.binned_loop import BinnedLoop, row_parts, row_sums
from spatialregret.numerics.restarts import restart_due
from spatialregret.numerics.threads import in_parallel

STRIDE = 25  # iterations between looks at the residual
_PROBES, _POWER_STEPS, _NORM_MARGIN = 4, 30, 1.05
_TAIL_BOOST = 100.0  # bins that the taps barely move take dual steps up to this many times longer
# The balance of dual against primal step, times the value. Unclamped, it collapses and the run stalls.
_BALANCE, _BALANCE_RANGE = 2.0, (1.0, 30.0)


class Splitting:
    """The iterate: the taps ``x`` and the multiplier ``Y``, whose row maxima add up to 1.

    Between restarts the work is in single precision, on the distance from the last restart.
    ``diagonal`` is the effect of each tap on its own, and scales the taps' steps.
    """

    _U: FloatArray
    _dq: FloatArray
    _slope: FloatArray  # the gradient of <Y, Z> for the Y inside U
    _anchor_slope: FloatArray
    _leg: int  # iterations since the last restart
    _first_residual: float
    _last_residual: float

    def __init__(self, loop: BinnedLoop, start: FloatArray, diagonal: FloatArray) -> None:
        self._loop, self._fast = loop, loop.in_single_precision()
        self._dual_steps, self._primal_steps = _step_sizes(self._fast, diagonal)
        self.x, self.Y = start, np.zeros(loop.shape, np.float32)
        self.iterations = 0
        self._levels = np.full(loop.shape[1], 1 / loop.shape[1])
        self._balance = _BALANCE
        self._pull = np.zeros_like(start)
        self._restart()

    def pull(self, weight: float, gradient: FloatArray) -> None:
        """Add ``weight`` times the H2 cost, which has this gradient at x."""
        self._pull = weight * gradient

    def advance(self) -> None:
        """Take `STRIDE` iterations, and restart if that is due."""
        for _ in range(STRIDE - 1):
            self._iterate()
        residual = self._iterate(measure=True)
        self.iterations += STRIDE
        due = restart_due(residual, self._first_residual, self._last_residual, self._leg / self.iterations)
        self._last_residual = residual
        if due:
            self._rebalance()
            self._restart()

    def _iterate(self, measure: bool = False) -> float:
        """One reflected step, averaged with the anchor. The state is the move dq and ``U = Y + sigma Z``."""
        measure = measure or self._leg == 0
        Y, self._levels = clip_rows(self._U, self._levels, self._weights, passes=1 if self._leg else 8)
        slope = self._fast.adjoint(Y) + self._pull
        dq = self._dq - self._tau * (2 * slope - self._slope)
        reflected = self._fast.linear(dq)
        residual = self._residual(Y, dq) if measure else np.nan
        if self._leg == 0:
            self._first_residual = self._last_residual = residual
        self.x, self.Y = self._anchor + dq, Y

        self._leg += 1
        share = self._leg / (self._leg + 1)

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
        self._slope = share * (2 * slope - self._slope) + (1 - share) * self._anchor_slope
        return residual

    def _residual(self, Y: FloatArray, dq: FloatArray) -> float:
        scaled = self._sigma * self._fast.linear(self._dq) + self._anchor_Z
        return float(np.hypot(*self._distances(dq - self._dq, Y - self._U + scaled)))

    def _distances(self, dq: FloatArray, dY: FloatArray) -> tuple[float, float]:
        return float(np.sqrt(np.sum(dq**2 / self._tau))), float(np.sqrt(np.sum(dY**2 / self._sigma)))

    def _rebalance(self) -> None:
        primal, dual = self._distances(self.x - self._anchor, self.Y - self._anchor_U + self._anchor_Z)
        if primal > 0:
            self._balance = float(np.clip(self._balance * np.sqrt(dual / primal), *_BALANCE_RANGE))

    def _restart(self) -> None:
        Z = self._loop(self.x)
        balance = self._balance / (row_sums(Z).max() or 1.0)
        sigma, self._tau = balance * self._dual_steps, self._primal_steps / balance
        self._sigma, self._weights = (
            sigma.astype(np.float32),
            (1 / self._dual_steps.ravel()).astype(np.float32),
        )
        self._anchor, self._anchor_Z = self.x, (sigma * Z).astype(np.float32)
        self._U = self._anchor_U = self.Y + self._anchor_Z
        self._slope = self._anchor_slope = self._fast.adjoint(self.Y) + self._pull
        self._dq, self._leg = np.zeros_like(self.x), 0


def clip_rows(
    U: FloatArray, levels: FloatArray, weights: FloatArray, passes: int
) -> tuple[FloatArray, FloatArray]:
    """Project U (bins, rows, columns) on ``sum_i max |Y_i| <= 1``, with a weight for each bin's error.

    Each row is clipped at a level, and every row with a positive level loses the same weighted sum.
    ``passes`` Newton steps update the ``levels``; from the last iteration's, one is enough.
    """
    parts, sums, clipped = row_parts(U.shape), np.empty((2, U.shape[1])), np.empty_like(U)

    def limits(rows: slice) -> FloatArray:
        return np.repeat(levels[rows], U.shape[2]).astype(U.dtype).reshape(-1, U.shape[2])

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
        levels = shared_threshold(sums[0], np.maximum(sums[1], weights.min()))
    in_parallel(clip, parts)
    return clipped, levels


def shared_threshold(mass: FloatArray, count: FloatArray) -> FloatArray:
    """The levels ``max(mass - gamma, 0) / count`` for the least gamma >= 0 that keeps their sum within 1."""
    order = np.argsort(-mass)
    gamma = ((np.cumsum(mass[order] / count[order]) - 1) / np.cumsum(1 / count[order])).max()
    return np.maximum(mass - max(gamma, 0.0), 0.0) / count


def _step_sizes(loop: BinnedLoop, diagonal: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Dual steps by bin and primal steps by tap, under which the operator's norm is below 1."""
    random = np.random.default_rng(0)
    probes = random.normal(size=(_PROBES, len(diagonal))) / np.sqrt(diagonal)
    reach = (
        sum(np.sqrt(np.mean(loop.linear(probe) ** 2, axis=(1, 2), keepdims=True)) for probe in probes)
        / loop.widths
    )
    dual = 1 / (np.maximum(reach / (reach.max() or 1.0), 1 / _TAIL_BOOST) * loop.widths)
    vector, norm = probes[0], 1.0
    for _ in range(_POWER_STEPS):
        vector = vector / np.sqrt(vector @ (diagonal * vector) or 1.0)
        image = loop.adjoint(dual.astype(np.float32) * loop.linear(vector))
        vector, norm = image / diagonal, float(vector @ image)
    return dual, 1 / (_NORM_MARGIN * (norm or 1.0) * diagonal)
