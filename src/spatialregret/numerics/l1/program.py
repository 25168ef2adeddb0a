"""The linear program behind peak regret: ``max a'w - max_k |b_k'w|`` over ``|w| <= 1``, on HiGHS."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import highspy
import numpy as np

from spatialregret._arrays import FloatArray, IntArray

# The numbers below are heuristics.
_VIOLATION = 1e-8  # relative to the largest |b_k'w|
_ROWS_PER_ROUND = 12
_ROUNDS = 500
_KEPT_ROWS = 150  # beyond this many, rows that the last answer did not need are dropped
_OPTIONS: dict[str, bool | float | str] = {
    "output_flag": False,
    "presolve": "off",  # it would throw the warm start away
    "solver": "simplex",
    "small_matrix_value": 1e-12,
    "primal_feasibility_tolerance": 1e-9,
    "dual_feasibility_tolerance": 1e-9,
}


@dataclass(frozen=True)
class LPSolution:
    """A disturbance w, and a combination ``sum weights[k] b[rows[k]]`` of absolute weight at most 1.

    The distance from a to that combination, in the 1-norm, is an upper bound on the program's value.
    """

    w: FloatArray
    rows: IntArray
    weights: FloatArray


class RegretLP:
    """Programs that share the vectors b_k and differ in a.

    This is constraint generation: few of the b_k are active, so they are added as they are violated and kept
    for the next solve, which starts from the last basis. ``outputs(w)`` gives every ``b_k'w``, and
    ``vectors(k)`` some of the b_k. Entries should be at most of order 1.
    """

    def __init__(
        self,
        size: int,
        outputs: Callable[[FloatArray], FloatArray],
        vectors: Callable[[IntArray], FloatArray],
    ) -> None:
        self._size, self._outputs, self._vectors = size, outputs, vectors
        self._rows, self._signs = np.zeros(0, np.intp), np.zeros(0)
        self._highs = highspy.Highs()  # type: ignore[no-untyped-call]
        for name, value in _OPTIONS.items():
            self._highs.setOptionValue(name, value)
        self._highs.addVars(
            size + 1, np.append(-np.ones(size), 0.0), np.append(np.ones(size), highspy.kHighsInf)
        )

    def maximize(self, a: FloatArray, enough: float, stopped: Callable[[], object]) -> LPSolution:
        """Solve for one a. Give up once the value cannot exceed ``enough``, or when ``stopped()``."""
        highs = self._highs
        if len(self._rows) > _KEPT_ROWS:
            self._drop_inactive_rows()
        highs.changeColsCost(self._size + 1, np.arange(self._size + 1, dtype=np.int32), np.append(-a, 1.0))
        for _ in range(_ROUNDS):
            highs.run()
            solution = highs.getSolution()
            w, level = np.clip(solution.col_value[:-1], -1, 1), solution.col_value[-1]
            weights = -np.array(solution.row_dual) * self._signs
            answer = LPSolution(w, self._rows, weights / max(np.abs(weights).sum(), 1.0))
            outputs = self._outputs(w)
            excess = np.abs(outputs) - level - _VIOLATION * max(level, 1.0)
            if a @ w - level <= enough or excess.max() <= 0 or stopped():
                break
            worst = np.argsort(-excess)[:_ROWS_PER_ROUND]
            self._add_rows(worst[excess[worst] > 0], np.sign(outputs[worst[excess[worst] > 0]]))
        return answer

    def _add_rows(self, rows: IntArray, signs: FloatArray) -> None:
        matrix = np.hstack([signs[:, None] * self._vectors(rows), -np.ones((len(rows), 1))])
        which, columns = np.nonzero(np.abs(matrix) > 1e-12)
        starts = np.searchsorted(which, np.arange(len(rows))).astype(np.int32)
        bounds = np.full(len(rows), -highspy.kHighsInf), np.zeros(len(rows))
        self._highs.addRows(
            len(rows), *bounds, len(which), starts, columns.astype(np.int32), matrix[which, columns]
        )
        self._rows, self._signs = np.append(self._rows, rows), np.append(self._signs, signs)

    def _drop_inactive_rows(self) -> None:
        inactive = np.array(
            [status == highspy.HighsBasisStatus.kBasic for status in self._highs.getBasis().row_status]
        )
        if len(inactive) == len(self._rows):
            self._highs.deleteRows(int(inactive.sum()), np.flatnonzero(inactive).astype(np.int32))
            self._rows, self._signs = self._rows[~inactive], self._signs[~inactive]
