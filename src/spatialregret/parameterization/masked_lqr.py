"""A stabilizing state-feedback gain with a given pattern of zeros."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from spatialregret._arrays import BoolArray, FloatArray

# Added to both weights, relative to their size: D12 = 0 and modes that z cannot see are legal.
_REGULARIZATION = 1e-8
_DISCOUNT_ROUNDS = 60
_DISCOUNTED_RADIUS = 0.98  # each round scales the loop down to this spectral radius, then improves it
_INPUT_RELIEF = 0.5  # and shrinks the input weight: a costly input stalls just outside the unit circle
_STEPS_PER_ROUND = 4
_POLISH_STEPS = 50
_POLISH_PROGRESS = 1e-5  # relative; the Youla parameter makes up for the rest
_HALVINGS = 20
_SQUARINGS = 36  # sums 2^36 steps of the loop, so poles within 1e-10 of the circle count as unstable


@dataclass(frozen=True)
class Regulator:
    """Minimize the sum of ``(x, u)' weight (x, u)`` along ``x+ = A x + B u``, over unit initial states."""

    A: FloatArray
    B: FloatArray
    weight: FloatArray

    @classmethod
    def from_output(cls, A: FloatArray, B: FloatArray, C: FloatArray, D: FloatArray) -> Regulator:
        """The regulator of ``|C x + D u|^2``, scaled so that the units of that output drop out."""
        output = np.hstack([C, D])
        output = output / (np.abs(output).max() or 1.0)
        weight = output.T @ output
        # Price an input by the state it moves, so that its units drop out as well.
        reach = np.sum(B**2, axis=0)
        floor = np.concatenate([np.ones(len(A)), np.where(reach > 0, reach, 1.0)])
        size = weight.diagonal()[: len(A)].max() or (weight.diagonal() / floor).max() or 1.0
        return cls(A, B, weight + _REGULARIZATION * size * np.diag(floor))

    def riccati_gain(self) -> FloatArray:
        """The best gain without a mask; zero if the Riccati equation cannot be solved."""
        n, A, B = len(self.A), self.A, self.B
        Q, S, R = self.weight[:n, :n], self.weight[:n, n:], self.weight[n:, n:]
        try:
            P = linalg.solve_discrete_are(A, B, Q, R, s=S)
            return -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)
        except ValueError:
            return np.zeros(B.T.shape)

    def cost(self, F: FloatArray) -> float:
        """The cost of ``u = F x``; infinite if it does not stabilize."""
        P = self._cost_to_go(F)
        return np.inf if P is None else float(np.trace(P))

    def improve(self, F: FloatArray, mask: BoolArray, steps: int) -> FloatArray:
        """Lower the cost of a stabilizing gain by Anderson-Moore steps with backtracking."""
        cost = self.cost(F)
        for _ in range(steps if np.isfinite(cost) else 0):
            direction = self._anderson_moore(F, mask)
            trials = (F + 0.5**halvings * direction for halvings in range(_HALVINGS))
            better = next(((trial, new) for trial in trials if (new := self.cost(trial)) < cost), None)
            if better is None:
                break
            previous, (F, cost) = cost, better
            if previous - cost < _POLISH_PROGRESS * cost:
                break
        return F

    def _anderson_moore(self, F: FloatArray, mask: BoolArray) -> FloatArray:
        """The step to the best masked gain, with the cost-to-go and the state covariance held fixed."""
        n, loop = len(self.A), self.A + self.B @ F
        P, X = self._cost_to_go(F), _power_sum(loop, np.eye(n))
        step = np.zeros_like(F)
        if P is None or X is None or not mask.any():
            return step
        S, R = self.weight[:n, n:], self.weight[n:, n:]
        gradient = (R @ F + S.T + self.B.T @ P @ loop) @ X
        curvature = R + self.B.T @ P @ self.B
        rows, columns = np.nonzero(mask)
        try:
            if mask.all():
                return -np.linalg.solve(curvature, R @ F + S.T + self.B.T @ P @ loop)
            hessian = curvature[np.ix_(rows, rows)] * X[np.ix_(columns, columns)]
            step[mask] = -np.linalg.solve(hessian, gradient[mask])
        except np.linalg.LinAlgError:
            pass  # no step: the caller stops with the gain it has
        return step

    def _cost_to_go(self, F: FloatArray) -> FloatArray | None:
        stacked = np.vstack([np.eye(len(self.A)), F])
        return _power_sum((self.A + self.B @ F).T, stacked.T @ self.weight @ stacked)


def masked_gain(problem: Regulator, mask: BoolArray, start: FloatArray) -> FloatArray | None:
    """A good F, zero outside ``mask``, that makes ``A + B F`` stable; ``None`` if the search finds none.

    ``start`` is the Riccati gain. The problem is not convex, so a failure proves nothing.
    """
    candidates = [start * mask, np.zeros_like(start)]
    F: FloatArray | None = min(candidates, key=problem.cost)
    if F is None or not np.isfinite(problem.cost(F)):
        attempts = (_stabilize(problem, mask, candidate) for candidate in candidates)
        F = next((gain for gain in attempts if gain is not None), None)
    return None if F is None else problem.improve(F, mask, _POLISH_STEPS)


def _stabilize(problem: Regulator, mask: BoolArray, F: FloatArray) -> FloatArray | None:
    """Follow a family of discounted problems, each stable at the current gain, until the real one is."""
    n = len(problem.A)
    # Stability is the aim here, so every state counts, whether or not z sees it.
    weight = linalg.block_diag(np.eye(n) * problem.weight.diagonal()[:n].max(), problem.weight[n:, n:])
    for _ in range(_DISCOUNT_ROUNDS):
        scale = _DISCOUNTED_RADIUS / np.abs(np.linalg.eigvals(problem.A + problem.B @ F)).max()
        discounted = replace(problem, A=scale * problem.A, B=scale * problem.B, weight=weight)
        F = discounted.improve(F, mask, _STEPS_PER_ROUND)
        if np.isfinite(problem.cost(F)):
            return F
        weight[n:, n:] *= _INPUT_RELIEF
    return None


def _power_sum(A: FloatArray, X: FloatArray) -> FloatArray | None:
    """``sum_t A^t X A'^t`` by repeated squaring, which also tells an unstable A: then ``None``."""
    for _ in range(_SQUARINGS):
        size = np.abs(A).max()
        if size < 1e-8:
            return X
        if not size < 1e12:
            break
        X, A = X + A @ X @ A.T, A @ A
    return None
