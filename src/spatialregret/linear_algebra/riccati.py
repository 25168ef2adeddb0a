"""The discrete algebraic Riccati equation: by the QZ algorithm, by doubling, and by Newton's method."""

from __future__ import annotations

import warnings
from collections.abc import Callable

import numpy as np
from scipy import linalg

from spatialregret._arrays import FloatArray
from spatialregret.linear_algebra.regulator import RegulatedLoop, Regulator

_NEWTON_STEPS, _CONVERGED = 30, 1e-9

# From A, B, Q, R and the cross weight S to the cost-to-go P.
RiccatiSolver = Callable[[FloatArray, FloatArray, FloatArray, FloatArray, FloatArray], FloatArray]


def riccati(
    problem: Regulator, states: FloatArray, inputs: FloatArray, solver: RiccatiSolver | None = None
) -> tuple[FloatArray, FloatArray] | None:
    """A solver's cost-to-go and gain, in these coordinates. If those suit it ill, they are far off."""
    scaled, n = problem.scaled(states, inputs), len(states)
    A, B, Q, S, R = scaled.A, scaled.B, scaled.weight[:n, :n], scaled.weight[:n, n:], scaled.weight[n:, n:]
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            P = (solver or by_pencil)(A, B, (Q + Q.T) / 2, (R + R.T) / 2, S)
            F = -np.linalg.solve(R + B.T @ P @ B, B.T @ P @ A + S.T)
        except ValueError:
            return None
        P, F = P / np.outer(states, states), F * inputs[:, None] / states
    return (P, F) if np.isfinite(P).all() and np.isfinite(F).all() else None


def by_pencil(
    A: FloatArray, B: FloatArray, Q: FloatArray, R: FloatArray, S: FloatArray, balance: bool = False
) -> FloatArray:
    """SciPy's solver, which takes the stable subspace of a matrix pencil."""
    return linalg.solve_discrete_are(A, B, Q, R, s=S, balanced=balance)


def by_doubling(A: FloatArray, B: FloatArray, Q: FloatArray, R: FloatArray, S: FloatArray) -> FloatArray:
    """The structure-preserving doubling algorithm (Chu, Fan, Lin and Wang, 2004), which needs no QZ step."""
    cross, G = np.linalg.solve(R, S.T), B @ np.linalg.solve(R, B.T)
    A, P = A - B @ cross, Q - S @ cross
    for _ in range(_NEWTON_STEPS):
        moved, spread = np.hsplit(np.linalg.solve(np.eye(len(A)) + G @ P, np.hstack([A, G])), 2)
        later = A.T @ P @ moved
        A, G, P = A @ moved, G + A @ spread @ A.T, P + (later + later.T) / 2
        if not np.any(np.abs(later.diagonal()) > _CONVERGED * np.abs(P.diagonal())):
            break
    return P


def refined_by_newton(problem: Regulator, loop: RegulatedLoop) -> RegulatedLoop:
    """Hewer's iteration, which reaches the Riccati gain from any stabilizing one."""
    everywhere, before = np.ones(loop.F.shape, bool), np.inf
    for _ in range(_NEWTON_STEPS):
        step = problem.anderson_moore(loop, everywhere)
        if not _CONVERGED < (size := np.abs(step).max(initial=0.0)) < before:
            break
        trial = problem.close(loop.F + step)
        if not trial.cost < loop.cost * (1 + _CONVERGED):
            break
        # Where only the regularization decides the gain, the cost settles first. Go on while steps shrink.
        before, loop = size if trial.cost > loop.cost * (1 - _CONVERGED) else np.inf, trial
    return loop
