"""A stabilizing state-feedback gain with a given pattern of zeros."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import linalg

from spatialregret._arrays import BoolArray, FloatArray
from spatialregret.linear_algebra.margins import GAIN_RADIUS
from spatialregret.linear_algebra.regulator import GAIN_ROUNDING, SHORTEST_STEP, RegulatedLoop, Regulator
from spatialregret.linear_algebra.stabilization import DiscountSchedule, stabilize_by_discount

_STEPS_PER_ROUND = 4
_POLISH_STEPS = 50
_PATIENCE, _PROGRESS = 12, 1e-4  # so many rounds must move the spectral radius by so much


def masked_gain(
    problem: Regulator, mask: BoolArray, start: FloatArray, persist: bool, optimal: bool = True
) -> FloatArray | None:
    """A good F, zero outside ``mask``, that makes ``A + B F`` stable; ``None`` if the search finds none.

    ``start`` is the Riccati gain, if ``optimal``. With ``persist``, an unstable start is worked on too.
    The problem is not convex, so a failure proves nothing.
    """
    start = _without_rounding(start)
    if optimal and not start[~mask].any() and problem.close(start).stable:
        return start
    starts = [problem.close(F) for F in (start * mask, np.zeros_like(start))]
    loop = min(starts, key=lambda loop: loop.cost)
    for unstable in starts if persist else []:
        loop = loop if loop.stable else _stabilize(problem, mask, unstable)
    if not loop.stable:
        return None
    F = problem.improve(loop, mask, _POLISH_STEPS).F
    return clean if problem.close(clean := _without_rounding(F)).stable else F


def _without_rounding(F: FloatArray) -> FloatArray:
    """What rounding leaves of a zero would couple states that nothing else does, and cost a message."""
    largest = np.abs(F).max(axis=1, keepdims=True, initial=0.0)
    return F * (np.abs(F) > GAIN_ROUNDING * np.clip(largest, SHORTEST_STEP, 1.0))


def _stabilize(problem: Regulator, mask: BoolArray, loop: RegulatedLoop) -> RegulatedLoop:
    """A stable loop from an unstable one, if the discounted problems lead to one."""
    n = len(problem.A)
    # Stability is the aim here, so every state counts, whether or not z sees it.
    state_weight = np.eye(n) * (problem.weight.diagonal()[:n].max() or 1.0)

    def improve(loop: RegulatedLoop, discount: float, input_weight: float) -> RegulatedLoop:
        weight = linalg.block_diag(state_weight, input_weight * problem.weight[n:, n:])
        discounted = Regulator(discount * problem.A, discount * problem.B, weight)
        improved = discounted.improve(discounted.close(loop.F), mask, _STEPS_PER_ROUND)
        return problem.close(improved.F)

    # The schedule picks the local optimum, and so the design built on it. On random problems of 8 states,
    # that of the fixed-structure search moves the polished cost of one gain in five by over 1%, up or down.
    schedule = DiscountSchedule(
        discounted_radius=0.98, least_margin=None, input_relief=0.5, rounds=60, has_stalled=_has_stalled
    )
    return stabilize_by_discount(loop, lambda each: each.radius, improve, GAIN_RADIUS, schedule)


def _has_stalled(radii: Sequence[float], target: float) -> bool:
    return len(radii) > _PATIENCE and abs(radii[-1] - radii[-_PATIENCE]) < _PROGRESS
