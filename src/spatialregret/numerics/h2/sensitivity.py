"""Sensitivity of a least-squares optimum to the constraints that fix some taps at zero."""

from __future__ import annotations

import numpy as np
from scipy import linalg

from spatialregret._arrays import BoolArray, FloatArray, IntArray
from spatialregret.numerics.h2.least_squares import Quadratic
from spatialregret.numerics.h2.normal_matrix import NormalMatrix
from spatialregret.numerics.taps import TapLayout
from spatialregret.numerics.threads import all_threads

# Two heuristics.
_RIDGE = 1e-11  # relative to the Hessian's diagonal
_SINGLE_SIZE = 1500  # from here on, a factor in single precision saves more than its refinement costs
# Single precision loses 1e-7 times the condition number, so this leaves about four digits.
_MAX_SINGLE_CONDITION = 1000


def schur_bytes(free: int, fixed: int, pairs: int, order: int) -> float:
    """The memory of `TapSensitivity` when it forms the Schur complement."""
    return 8.0 * (float(free + fixed) ** 2 + fixed**2 + 2 * (order + 1) * float(pairs) ** 2)


class TapSensitivity:
    """The decrease in the least ``cost`` when taps that the layout ``current`` fixes at zero are freed.

    At the optimum, the gradient g in the fixed taps is the Lagrange multiplier of their constraints.
    Freeing a set J lowers the minimum by ``g_J' S_JJ^-1 g_J / 2``, where S is the Schur complement of the
    Hessian on the fixed taps. If the optimum ``taps`` of the current layout is given, nothing is factored:
    the Hessian's diagonal stands in for S, and the decrease is an estimate.
    """

    def __init__(self, cost: Quadratic, current: TapLayout, taps: FloatArray | None = None) -> None:
        whole = cost.layout
        fixed = ~np.isin(whole.positions, current.positions)
        self.positions = whole.positions[fixed]
        self._diagonal, self._schur = cost.diagonal[fixed], None
        if taps is None:
            matrix = NormalMatrix(current)
            pair = np.zeros(whole.shape[1:], np.intp)
            pair[whole.rows, whole.columns] = np.arange(len(whole.rows))
            order = pair[current.rows, current.columns]
            single = (
                current.size >= _SINGLE_SIZE
                and cost.diagonal.max() < _MAX_SINGLE_CONDITION * cost.least_curvature()
            )
            blocks = cost.blocks.astype(np.float32 if single else float, copy=False)
            matrix.factor(blocks[order].take(order, axis=2))
            taps = np.zeros(whole.shape)
            for _ in range(1 + single):
                gradient = whole.unpack(cost.gradient(whole.pack(taps)))
                taps -= current.unpack(matrix.solve(current.pack(gradient)))
            with all_threads():
                reduced = matrix.half_solve(_hessian(blocks, pair, self.positions, current.positions).T)
                # By SciPy's BLAS too, since its spinning threads would slow NumPy's.
                upper = (
                    linalg.get_blas_funcs("syrk", (reduced,))(1.0, reduced, trans=1)
                    if reduced.size
                    else np.zeros(2 * reduced.shape[1:])
                )
            self._schur = (
                _hessian(cost.blocks, pair, self.positions, self.positions) - upper - np.triu(upper, 1).T
            )
        self.value = cost.value(whole.pack(taps))
        self._gradient = cost.gradient(whole.pack(taps))[fixed]

    def decrease(self, freed: BoolArray) -> float:
        """The decrease in the least cost when these fixed taps are freed."""
        if self._schur is None:
            return float(np.sum(self._gradient[freed] ** 2 / self._diagonal[freed])) / 2
        at = np.flatnonzero(freed)
        block = self._schur[np.ix_(at, at)] + np.diag(_RIDGE * self._diagonal[at])
        try:
            step = (
                linalg.cho_solve(linalg.cho_factor(block, check_finite=False), self._gradient[at])
                if len(at)
                else at
            )
        except np.linalg.LinAlgError:
            step = np.linalg.lstsq(block, self._gradient[at], rcond=1e-10)[0]
        return float(self._gradient[at] @ step) / 2


def _hessian(blocks: FloatArray, pair: IntArray, rows: IntArray, columns: IntArray) -> FloatArray:
    """The Hessian between two lists of positions, each sorted by lag."""
    lags = blocks.shape[1]
    result = np.empty((len(rows), len(columns)), blocks.dtype)
    row_ends, column_ends = (np.searchsorted(at, pair.size * np.arange(lags + 1)) for at in (rows, columns))
    row_pairs, column_pairs = pair.ravel()[rows % pair.size], pair.ravel()[columns % pair.size]
    for t in np.flatnonzero(np.diff(row_ends)):
        for s in np.flatnonzero(np.diff(column_ends)):
            down, across = slice(*row_ends[t : t + 2]), slice(*column_ends[s : s + 2])
            block = blocks[:, s - t] if s >= t else blocks[:, t - s].T
            result[down, across] = block[row_pairs[down]][:, column_pairs[across]]
    return result
