"""Taps that are strictly within caps on several quadratic costs, by ascent on their multipliers."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.h2.least_squares import Quadratic, QuadraticSum, solve_by_cholesky
from spatialregret.numerics.h2.normal_matrix import NormalMatrix
from spatialregret.numerics.interior_point.step import QuadraticCap
from spatialregret.numerics.monitor import Budget

_ROUNDS, _INSIDE = 80, 1 - 1e-4
_FIRST_WEIGHT, _LAST_WEIGHT, _FALL = 1.0, 1e-9, 0.5  # of the H2 cost, which keeps the taps small


def within_caps(
    h2: Quadratic, start: FloatArray, caps: Sequence[QuadraticCap], budget: Budget
) -> tuple[FloatArray, float, float]:
    """The taps that came nearest, their largest share of a cap, and a bound under that share for any taps."""

    def shares(q: FloatArray) -> FloatArray:
        return np.array([cost.value(q) / limit for cost, limit in caps])

    best, q, bound, matrix = start, start, 0.0, NormalMatrix(h2.layout)
    weights, h2_weight, unit = np.ones(len(caps)), _FIRST_WEIGHT, h2.value(start) or 1.0
    for _ in range(_ROUNDS):
        if shares(best).max(initial=0.0) < _INSIDE or budget.spent():
            break
        weights *= (shares(q) / shares(q).max()).clip(0.25)
        weights /= weights.sum()
        terms = [(weight / limit, cost) for weight, (cost, limit) in zip(weights.tolist(), caps, strict=True)]
        total = QuadraticSum([*terms, (h2_weight / unit, h2)])
        matrix.factor_sum(total.kernels)
        q = solve_by_cholesky(total, q, matrix)[0]
        best = min(best, q, key=lambda taps: shares(taps).max())
        if h2_weight <= _LAST_WEIGHT:
            matrix.factor_sum(QuadraticSum(terms).kernels)
            bound = max(bound, solve_by_cholesky(QuadraticSum(terms), q, matrix)[1])
            if bound > 1 and shares(best).max() < 1.01 * bound:
                break
        h2_weight = max(_FALL * h2_weight, _LAST_WEIGHT)
    return best, float(shares(best).max(initial=0.0)), bound
