"""Static output feedback ``u = Theta y`` in state space: stabilizing it, and its least H2 cost.

The gradient comes from two Lyapunov equations (Levine and Athans, 1970). The search is L-BFGS, preconditioned
by the curvature at a fixed covariance and cost-to-go (Anderson and Moore).
"""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from spatialregret._arrays import ComplexArray, FloatArray, IntArray, squared_norm
from spatialregret.linear_algebra.lyapunov import decaying_squares, sum_by_squares
from spatialregret.linear_algebra.stabilization import DiscountSchedule, stabilize_by_discount
from spatialregret.numerics.fixed_structure.box import Box
from spatialregret.numerics.fixed_structure.gain_map import GainMap, SameEntries

_SQUARINGS, _DECAYED, _DIVERGED = 30, 1e-6, 1e24  # on the squared norm of a power of A
_MEMORY, _HALVINGS, _ARMIJO = 12, 16, 1e-4
_TIKHONOV = 1e-9
# The heuristics of the search for a stable loop.
_STEPS_PER_ROUND, _PATIENCE, _PROGRESS = 5, 8, 1e-3


@dataclass(frozen=True, eq=False)
class StaticLoop:
    """A plant ``A, B, C, D`` from ``(w, u)`` to ``(z, y)`` with comparable states, and its gain Theta.

    The ``gain_map`` makes of x the entries of Theta at the ``positions``.
    Every state also gets the variance ``floor`` and costs as much, so that no mode is hidden.
    """

    A: FloatArray
    B: FloatArray
    C: FloatArray
    D: FloatArray
    shape: tuple[int, int]
    positions: tuple[IntArray, IntArray]
    floor: float
    gain_map: GainMap = field(default_factory=SameEntries)

    @cached_property
    def blocks(self) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray]:
        """The open loop from ``(state, w, u)`` to ``(next state, z, y)``, split off at u and at y."""
        whole = np.block([[self.A, self.B], [self.C, self.D]])
        rows, columns = len(whole) - self.shape[1], whole.shape[1] - self.shape[0]
        return whole[:rows, :columns], whole[:rows, columns:], whole[rows:, :columns], whole[rows:, columns:]

    def gain(self, x: FloatArray) -> FloatArray:
        """Theta."""
        Theta = np.zeros(self.shape)
        Theta[self.positions] = self.gain_map.entries(x)
        return Theta

    def closed(self, x: FloatArray) -> tuple[FloatArray, FloatArray, FloatArray]:
        """``M = [[A, B], [C, D]]`` of the loop, and the factors of ``dM = left dTheta right``."""
        (M, left, right, D22), Theta = self.blocks, self.gain(x)
        if not D22.any():
            return M + left @ Theta @ right, left, right
        right = np.linalg.solve(np.eye(len(D22)) - D22 @ Theta, right)
        return M + left @ Theta @ right, left @ np.linalg.inv(np.eye(len(Theta)) - Theta @ D22), right

    def poles(self, x: FloatArray) -> ComplexArray:
        """Those of the loop."""
        return np.linalg.eigvals(self.closed(x)[0][: len(self.A), : len(self.A)]).astype(complex)

    def radius(self, x: FloatArray) -> float:
        """The spectral radius of the loop."""
        return float(np.abs(self.poles(x)).max())

    def open_response(self, z: complex) -> ComplexArray:
        """From u to y without feedback, at any z."""
        negated, diagonal, B, C = self._triangular
        np.fill_diagonal(negated, z - diagonal)
        return linalg.solve_triangular(negated, C.T, "T", check_finite=False).T @ B + self.blocks[3]

    @cached_property
    def _triangular(self) -> tuple[ComplexArray, ComplexArray, ComplexArray, ComplexArray]:
        (m, p), (T, basis) = self.shape, linalg.rsf2csf(*linalg.schur(self.A))
        return (
            np.asfortranarray(-T),
            T.diagonal().copy(),
            basis.conj().T @ self.B[:, -m:],
            self.C[-p:] @ basis,
        )

    def for_stability(self, input_weight: float) -> StaticLoop:
        """The same loop under a cost in which every state counts alike."""
        (m, p), n = self.shape, len(self.A)
        D = np.zeros((m + p, p + m))
        D[:m, p:], D[m:, :p], D[m:, p:] = input_weight * np.eye(m), input_weight * np.eye(p), self.blocks[3]
        B, C = (
            np.hstack([np.zeros((n, p)), self.B[:, -m:]]),
            np.vstack([np.zeros((m, n)), self.C[len(self.C) - p :]]),
        )
        return replace(self, B=B, C=C, D=D, floor=1.0)


class H2Cost:
    """The squared H2 norm of a loop whose state shrinks by ``discount`` each step; infinite if unstable."""

    def __init__(self, loop: StaticLoop, x: FloatArray, discount: float) -> None:
        self._loop, self._x, self._discount = loop, x, discount
        self.value = np.inf
        n = len(loop.A)
        try:
            self._M, self._left, self._right = loop.closed(x)
        except np.linalg.LinAlgError:
            return
        self._M[:n] *= discount
        A = np.ascontiguousarray(self._M[:n, :n])
        B, C, D = self._M[:n, n:], self._M[n:, :n], self._M[n:, n:]
        self._powers = decaying_squares(A, _DECAYED, _DIVERGED, _SQUARINGS)
        if not squared_norm(self._powers[-1]) <= _DECAYED:
            return
        self._X = sum_by_squares(self._powers, B @ B.T + loop.floor * np.eye(n), self._powers)
        if (value := np.vdot(C @ self._X, C) + np.vdot(D, D) + loop.floor * self._X.trace()) >= 0:
            self.value = float(value)

    def derivatives(self) -> tuple[FloatArray, FloatArray]:
        """The gradient, and the curvature at a fixed covariance and cost-to-go."""
        n, (rows, columns) = len(self._loop.A), self._loop.positions
        C = self._M[n:, :n]
        transposes = [power.T for power in self._powers]
        P = sum_by_squares(transposes, C.T @ C + self._loop.floor * np.eye(n), transposes)
        left, right = np.vstack([self._discount * self._left[:n], self._left[n:]]), self._right
        costs, signals = (
            np.vstack([P @ left[:n], left[n:]]),
            np.hstack([right[:, :n] @ self._X, right[:, n:]]),
        )
        curvature = (left.T @ costs)[rows[:, None], rows] * (signals @ right.T)[columns[:, None], columns]
        gradient = (costs.T @ self._M @ signals.T)[rows, columns]
        return self._loop.gain_map.chained(self._x, 2 * gradient, 2 * curvature, convex=True)


def least_h2(
    loops: Sequence[StaticLoop],
    x: FloatArray,
    discount: float,
    tol: float,
    steps: int,
    stop: Callable[[], object],
    box: Box,
) -> tuple[FloatArray, float, bool]:
    """Lower the sum of the loops' costs within a box. Return x, that sum, and whether it has settled."""
    costs = [H2Cost(loop, x, discount) for loop in loops]
    value = sum(cost.value for cost in costs)
    pairs: deque[tuple[FloatArray, FloatArray]] = deque(maxlen=_MEMORY)
    before, gained = None, np.inf
    for _ in range(steps if value < np.inf and len(x) else 0):
        gradients, curvatures = zip(*(cost.derivatives() for cost in costs), strict=True)
        gradient, curvature = np.sum(gradients, axis=0), np.sum(curvatures, axis=0)
        if before is not None and (x - before[0]) @ (gradient - before[1]) > 0:
            pairs.append((x - before[0], gradient - before[1]))
        free = ~box.active(x, gradient)
        step = -_two_loops(gradient * free, pairs, curvature * np.outer(free, free)) * free
        if (slope := gradient @ step) >= -tol * value and gained <= 100 * tol * value:
            return x, value, True
        for length in 0.5 ** np.arange(_HALVINGS):
            moved = box.nearest(x + length * step)
            trials = [H2Cost(loop, moved, discount) for loop in loops]
            if (lower := sum(cost.value for cost in trials)) <= value + _ARMIJO * length * slope:
                break
            if stop():
                return x, value, False
        else:
            return x, value, bool(slope >= -tol * value)
        before, x, costs, gained, value = (x, gradient), moved, trials, value - lower, lower
        if stop():
            break
    return x, value, False


def stabilize(
    loops: Sequence[StaticLoop], x: FloatArray, target: float, stop: Callable[[], object], box: Box
) -> FloatArray:
    """The gains of the least spectral radius found. The search ends once that is under ``target``."""

    def radius_of(x: FloatArray) -> float:
        return max(loop.radius(x) for loop in loops)

    def improve(x: FloatArray, discount: float, input_weight: float) -> FloatArray:
        costs = [loop.for_stability(input_weight) for loop in loops]
        return least_h2(costs, x, discount, _PROGRESS, _STEPS_PER_ROUND, stop, box)[0]

    # A few output gains may leave only a thin stable region, so the margin tightens.
    schedule = DiscountSchedule(
        discounted_radius=0.97, least_margin=1e-4, input_relief=0.8, rounds=80, has_stalled=_has_stalled
    )
    return stabilize_by_discount(x, radius_of, improve, target, schedule, stop)


def _has_stalled(radii: Sequence[float], target: float) -> bool:
    """Whether the last rounds have covered only a small share of the way that is left."""
    if len(radii) <= _PATIENCE:
        return False
    gained = min(radii[:-_PATIENCE]) - min(radii)
    return gained <= 0.02 * (min(radii) - target)


def _two_loops(
    gradient: FloatArray, pairs: Sequence[tuple[FloatArray, FloatArray]], curvature: FloatArray
) -> FloatArray:
    """The L-BFGS inverse Hessian times the gradient."""
    sizes = np.sqrt(np.where(curvature.diagonal() > 0, curvature.diagonal(), 1.0))
    scaled, shares = curvature / np.outer(sizes, sizes) + _TIKHONOV * np.eye(len(sizes)), []
    for step, change in reversed(pairs):
        shares.append(step @ gradient / (step @ change))
        gradient = gradient - shares[-1] * change
    *_, result, failed = linalg.lapack.dposv(scaled, gradient / sizes)
    result = (gradient / sizes if failed else result) / sizes
    for (step, change), share in zip(pairs, reversed(shares), strict=True):
        result = result + (share - change @ result / (step @ change)) * step
    return result
