"""A stabilizing state-feedback gain with a given pattern of zeros."""

from __future__ import annotations

import contextlib
from dataclasses import dataclass

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, cg

from spatialregret._arrays import BoolArray, FloatArray
from spatialregret.model.lyapunov import power_sum

_DISCOUNT_ROUNDS = 60
_DISCOUNTED_RADIUS = 0.98  # each round scales the loop down to this spectral radius, then improves it
_INPUT_RELIEF = 0.5  # and shrinks the input weight: a costly input stalls just outside the unit circle
_STEPS_PER_ROUND = 4
_POLISH_STEPS = 50
_PROGRESS = 1e-4  # a smaller relative gain ends a search; the Youla parameter makes up for the rest
_PATIENCE = 12  # rounds without such a gain in the spectral radius
_HALVINGS = 20
_DIRECT_ENTRIES, _CG_STEPS, _CG_ACCURACY = 600, 200, 1e-4  # beyond the first, a factor is the slower
# Gains are in coordinates where the cost-to-go is near 1, so these change the cost by their square.
_SHORTEST_STEP, _ROUNDING = 1e-5, 1e-7
ON_THE_CIRCLE = 1 - 1e-9  # a mode this slow counts as unstable


@dataclass(frozen=True)
class Loop:
    """A gain F, the Schur form of ``A + B F``, the cost-to-go P and the cost: infinite if unstable."""

    F: FloatArray
    radius: float
    triangle: FloatArray
    basis: FloatArray
    P: FloatArray
    cost: float

    @property
    def stable(self) -> bool:
        return self.radius < ON_THE_CIRCLE


@dataclass(frozen=True)
class Regulator:
    """Minimize the sum of ``(x, u)' weight (x, u)`` along ``x+ = A x + B u``.

    The initial state has the covariance ``start``, or without one the identity.
    """

    A: FloatArray
    B: FloatArray
    weight: FloatArray
    start: FloatArray | None = None

    def scaled(self, states: FloatArray, inputs: FloatArray) -> Regulator:
        """The same problem in the variables ``x / states`` and ``u / inputs``."""
        both, rows = np.concatenate([states, inputs]), states[:, None]
        return Regulator(self.A * states / rows, self.B * inputs / rows, self.weight * np.outer(both, both))

    def close(self, F: FloatArray) -> Loop:
        """The loop under ``u = F x``."""
        triangle, basis = linalg.schur(self.A + self.B @ F)
        radius = float(np.abs(np.linalg.eigvals(triangle)).max())
        if radius >= ON_THE_CIRCLE:
            return Loop(F, radius, triangle, basis, np.diag(np.full(len(triangle), np.inf)), np.inf)
        stacked = np.vstack([basis, F @ basis])
        P = basis @ power_sum(triangle.T, stacked.T @ self.weight @ stacked) @ basis.T
        cost = np.trace(P) if self.start is None else np.vdot(P, self.start)
        return Loop(F, radius, triangle, basis, P, float(cost))

    def improve(self, loop: Loop, mask: BoolArray, steps: int) -> Loop:
        """Lower the cost of a stable loop by Anderson-Moore steps with backtracking."""
        for _ in range(steps if loop.stable else 0):
            step = self.anderson_moore(loop, mask)
            size = np.abs(step).max(initial=0.0) / np.clip(np.abs(loop.F).max(initial=0.0), _ROUNDING, 1.0)
            lengths = (length for length in 0.5 ** np.arange(_HALVINGS) if length * size > _SHORTEST_STEP)
            trials = (self.close(loop.F + length * step) for length in lengths)
            previous = loop.cost
            loop = next((trial for trial in trials if trial.cost < previous), loop)
            if previous - loop.cost <= _PROGRESS * loop.cost:
                break
        return loop

    def anderson_moore(self, loop: Loop, mask: BoolArray) -> FloatArray:
        """The step to the best masked gain, with the cost-to-go and the state covariance held fixed."""
        n = len(self.A)
        curvature = self.weight[n:, n:] + self.B.T @ loop.P @ self.B
        slope = curvature @ loop.F + self.weight[n:, :n] + self.B.T @ loop.P @ self.A
        step = np.zeros_like(loop.F)
        with contextlib.suppress(np.linalg.LinAlgError):  # no step: the caller keeps the gain it has
            if mask.all():
                return -np.linalg.solve(curvature, slope)
            start = np.eye(n) if self.start is None else loop.basis.T @ self.start @ loop.basis
            X = loop.basis @ power_sum(loop.triangle, start) @ loop.basis.T
            step[mask] = -_masked_solve(curvature, X, mask, (slope @ X)[mask])
        return step


def _masked_solve(left: FloatArray, right: FloatArray, mask: BoolArray, target: FloatArray) -> FloatArray:
    """The entries of the masked G for which those of ``left G right`` are ``target``."""
    if len(target) <= _DIRECT_ENTRIES:
        rows, columns = np.nonzero(mask)
        return np.linalg.solve(left[np.ix_(rows, rows)] * right[np.ix_(columns, columns)], target)

    def between(left: FloatArray, right: FloatArray) -> LinearOperator:
        def product(entries: FloatArray) -> FloatArray:
            G = np.zeros(mask.shape)
            G[mask] = entries
            return (left @ G @ right)[mask]

        return LinearOperator((len(target),) * 2, product, dtype=float)

    # Any iterate is a descent direction, and the inverse that ignores the mask preconditions.
    inverse = between(np.linalg.inv(left), np.linalg.inv(right))
    return cg(between(left, right), target, rtol=_CG_ACCURACY, maxiter=_CG_STEPS, M=inverse)[0]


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
    return F * (np.abs(F) > _ROUNDING * np.clip(largest, _SHORTEST_STEP, 1.0))


def _stabilize(problem: Regulator, mask: BoolArray, loop: Loop) -> Loop:
    """Follow a family of discounted problems, each stable at the current gain, until the real one is."""
    n = len(problem.A)
    # Stability is the aim here, so every state counts, whether or not z sees it.
    weight = linalg.block_diag(
        np.eye(n) * (problem.weight.diagonal()[:n].max() or 1.0), problem.weight[n:, n:]
    )
    radii = [np.inf] * _PATIENCE
    for _ in range(_DISCOUNT_ROUNDS):
        scale = _DISCOUNTED_RADIUS / loop.radius
        discounted = Regulator(scale * problem.A, scale * problem.B, weight)
        loop = problem.close(discounted.improve(discounted.close(loop.F), mask, _STEPS_PER_ROUND).F)
        radii.append(loop.radius)
        if loop.stable or abs(radii[-1] - radii[-_PATIENCE]) < _PROGRESS:
            break
        weight[n:, n:] *= _INPUT_RELIEF
    return loop
