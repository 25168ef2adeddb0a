"""Upper bounds on the regret for q = infinity, ``sup (|z|_inf - |z_oracle|_inf)`` over ``|w|_inf <= 1``.

For any two-sided filter M of L1 norm at most 1, the regret is at most ``|F - M Fo|_L1``. The paper's bound
is the case ``M = I``.
"""

from __future__ import annotations

import numpy as np

from spatialregret._arrays import FloatArray, IntArray
from spatialregret._memory import require_memory
from spatialregret.analysis.l1_norm import l1_norm
from spatialregret.model.system import System
from spatialregret.numerics.l1.program import RegretLP
from spatialregret.numerics.l1.time_basis import first_bins, split_bins
from spatialregret.numerics.monitor import Budget

DEFAULT_WINDOW = 5
TAIL = 1e-10  # the share of a response that the linear programs leave out; the bounds still count it
_SINGLE_BINS = 24  # steps after the explicit taps that keep a bin each
_BIN_LOSS, _BIN_ROUNDS = 1e-6, 6


def horizon(loop: System, oracle: System) -> int:
    """The number of taps that matter in either loop, if they fit in memory."""
    steps = max(loop.settling_steps(TAIL), oracle.settling_steps(TAIL))
    require_memory(
        80.0 * steps * loop.shape[0] * loop.shape[1],
        f"Bracketing the peak regret over the {steps:,} steps that this loop takes to settle",
        "The paper's bound needs no such memory.",
    )
    return steps


def check_window(window: int, steps: int, outputs: int, inputs: int) -> None:
    """Refuse a filter whose shifted copies of an impulse response of ``steps`` taps would not fit."""
    require_memory(
        24.0 * (2 * window + 1) * steps * outputs * inputs,
        f"A filter with a window of {window:,} steps",
        "Use a smaller `window`.",
    )


def shifted_rows(taps: FloatArray, window: int) -> FloatArray:
    """Each output row of ``taps`` at each of ``2 window + 1`` lags: (lag and row, time, inputs)."""
    check_window(window, *taps.shape)
    lagged = [np.pad(taps, ((lag, 0), (0, 0), (0, 0)))[: len(taps)] for lag in range(2 * window + 1)]
    return np.concatenate(lagged, axis=1).swapaxes(0, 1).copy()


def filtered_bound(loop: System, oracle: System, window: int, budget: Budget) -> float | None:
    """The least ``|F - M Fo|_L1`` over filters with lags from ``-window`` to ``window``.

    Each row of M is the multiplier of one linear program. Rows start from the identity, and the worst is
    improved until it has been solved. Whatever M results, its bound is then measured with the tail.
    """
    steps = horizon(loop, oracle) + 2 * window
    check_window(window, steps, *loop.shape)
    target, outputs = loop.delayed(window).impulse_response(steps), loop.shape[0]
    shifts = shifted_rows(oracle.impulse_response(steps), window)
    scale = max(np.abs(target).max(), np.abs(shifts).max()) or 1.0
    target, shifts = target / scale, shifts / scale
    M = np.eye(outputs, len(shifts), k=window * outputs)
    sums = np.abs(target - np.tensordot(M, shifts, 1).swapaxes(0, 1)).sum(axis=(0, 2))
    starts = first_bins(steps, min(len(loop.head), len(oracle.head)) + _SINGLE_BINS + 2 * window)

    solved = np.zeros(outputs, bool)
    while not solved[row := int(sums.argmax())] and not budget.spent():
        solved[row] = True
        for _ in range(_BIN_ROUNDS):
            weights = _best_row(target[:, row], shifts, starts, budget)
            error = target[:, row] - np.tensordot(weights, shifts, 1)
            whole = np.add.reduceat(np.abs(error).sum(axis=1), starts)
            if whole.sum() < sums[row]:
                M[row], sums[row] = weights, whole.sum()
            losses = whole - np.abs(np.add.reduceat(error, starts)).sum(axis=1)
            if losses.sum() <= _BIN_LOSS * whole.sum() or sums[row] < sums.max() or budget.spent():
                break
            starts = split_bins(starts, steps, losses, _BIN_LOSS * whole.sum() / 2)
    return l1_norm(
        loop.delayed(window) - oracle.filtered(M.reshape(outputs, -1, outputs).swapaxes(0, 1)), scale
    )


def _best_row(target: FloatArray, shifts: FloatArray, starts: IntArray, budget: Budget) -> FloatArray:
    vectors = np.add.reduceat(shifts, starts, axis=1).reshape(len(shifts), -1)
    program = RegretLP(vectors.shape[1], lambda w: vectors @ w, lambda rows: vectors[rows])
    answer = program.maximize(np.add.reduceat(target, starts).ravel(), -np.inf, budget.spent)
    return np.bincount(answer.rows, answer.weights, len(shifts))
