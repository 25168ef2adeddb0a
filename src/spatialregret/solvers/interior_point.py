"""A primal-dual interior-point method for ``Psi(Q) <= level I`` on a grid of frequencies.

At each frequency the slack is ``S = [[I, E], [E*, level I + W]]``, and Z is its multiplier. Steps use
Nesterov-Todd scaling and Mehrotra's corrector, batched over frequency.

Regret is a small difference of large numbers, which a plain S would lose. So S is only held as the factor
``[[I, 0], [E*, C]]`` with ``C C* = level I - Psi``, and Z in the coordinates where S is the identity.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, hermitian
from spatialregret.solvers.least_squares import Quadratic
from spatialregret.solvers.normal_matrix import NormalMatrix, hankel_blocks, toeplitz_blocks
from spatialregret.solvers.samples import Samples
from spatialregret.solvers.taps import TapLayout

_TO_BOUNDARY = 0.95  # the share of the way to the cone's boundary that a step may go


@dataclass(frozen=True, eq=False)
class Iterate:
    """A strictly feasible ``(q, level)``, with the factors E and C of its slack and the multiplier Z."""

    samples: Samples
    q: FloatArray
    level: float
    E: ComplexArray
    C: ComplexArray
    Z: ComplexArray

    @classmethod
    def centered(
        cls, samples: Samples, layout: TapLayout, q: FloatArray, level: float, mu: float | None = None
    ) -> Iterate:
        """The iterate with ``Z S = mu I``. By default, mu makes the weights add up to 1."""
        E, C = _slack_factors(samples, layout, q, level)
        mu = mu or 1 / float(np.sum(np.abs(np.linalg.inv(C)) ** 2))
        identity = np.eye(sum(E.shape[1:]), dtype=complex)
        return cls(samples, q, level, E, C, np.tile(mu * identity, (len(samples), 1, 1)))

    @property
    def gap(self) -> float:
        """``<S, Z>``: the duality gap on the grid, once Z is feasible."""
        return float(np.einsum("wii->", self.Z).real)

    @property
    def mu(self) -> float:
        """The mean eigenvalue of ``S Z``."""
        return self.gap / (self.Z.shape[0] * self.Z.shape[1])

    def weights(self) -> ComplexArray:
        """The multipliers of ``Psi <= level I``, scaled so that their traces add up to 1."""
        inverse, rank = np.linalg.inv(self.C), self.E.shape[1]
        weights = hermitian(inverse) @ self.Z[:, rank:, rank:] @ inverse
        return weights / np.einsum("wii->", weights).real

    def moved(
        self, layout: TapLayout, q: FloatArray, level: float, basis: ComplexArray, Z: ComplexArray
    ) -> Iterate:
        """The iterate at ``(q, level)`` whose multiplier is ``basis Z basis*`` in the plain coordinates."""
        E, C = _slack_factors(self.samples, layout, q, level)
        top, bottom = np.split(basis, [E.shape[1]], axis=1)
        change = np.concatenate([top + E @ bottom, hermitian(C) @ bottom], axis=1)
        return Iterate(self.samples, q, level, E, C, change @ Z @ hermitian(change))

    def basis(self, columns: ComplexArray) -> ComplexArray:
        """Vectors in this iterate's coordinates, in the plain ones."""
        top, bottom = np.split(columns, [self.E.shape[1]], axis=1)
        bottom = hermitian(np.linalg.inv(self.C)) @ bottom
        return np.concatenate([top - self.E @ bottom, bottom], axis=1)

    def extended(self, layout: TapLayout, extra: Samples, level: float) -> Iterate:
        """Add centered frequencies, at a ``level`` high enough for them to be feasible."""
        identity = np.broadcast_to(np.eye(self.Z.shape[1], dtype=complex), self.Z.shape)
        old = self.moved(layout, self.q, level, self.basis(identity), self.Z)
        new = Iterate.centered(extra, layout, self.q, level, old.mu)
        stacks = (np.concatenate([getattr(old, name), getattr(new, name)]) for name in "ECZ")
        return Iterate(old.samples.joined(extra), self.q, level, *stacks)


@dataclass(frozen=True)
class Goal:
    """Minimize the level; or, given a ``cost``, that cost with the level held at ``cap``.

    Either way, add ``prices . (q - center)^2 / 2``, which keeps taps of little effect from growing.
    """

    center: FloatArray
    prices: FloatArray
    cost: Quadratic | None = None
    cap: float | None = None

    def gradient(self, q: FloatArray) -> FloatArray:
        """The gradient in the taps."""
        return self.prices * (q - self.center) + (self.cost.gradient(q) if self.cost else 0.0)


def step(point: Iterate, layout: TapLayout, matrix: NormalMatrix, goal: Goal) -> Iterate:
    """One predictor-corrector iteration. Raises `numpy.linalg.LinAlgError` when precision runs out."""
    newton = _NewtonSystem(point, layout, matrix, goal)
    d, identity = newton.d, np.eye(newton.d.shape[1])
    D = d[:, :, None] * identity
    relative = 1 / np.sqrt(d[:, :, None] * d[:, None, :])

    # Predictor: aim at S Z = 0. Then dZ = -D - dS, so one set of eigenvalues limits both steps.
    _, _, dS = newton.direction(None)
    dZ = -D - dS
    eigenvalues = np.linalg.eigvalsh(dS * relative)
    primal, dual = _step_length(eigenvalues.min(), 1.0), _step_length(-1 - eigenvalues.max(), 1.0)
    shrinkage = np.clip(np.vdot(D + primal * dS, D + dual * dZ).real / point.gap, 0.0, 1.0)
    centering = shrinkage ** max(1.0, 3 * min(primal, dual) ** 2)  # Mehrotra's cube, less after a short step

    # Corrector: aim at the central path, less the predictor's second-order error.
    error = dS @ dZ
    aim = 2 * centering * point.mu * identity - error - hermitian(error)
    target = aim / (d[:, :, None] + d[:, None, :])
    dq, dlevel, dS = newton.direction(target)
    dZ = target - D - dS
    primal, dual = (
        _step_length(np.linalg.eigvalsh(change * relative).min(), _TO_BOUNDARY) for change in (dS, dZ)
    )
    if goal.cost:  # the gradient depends on q, so the residual falls only if both steps are equal
        primal = dual = min(primal, dual)
    return point.moved(layout, point.q + primal * dq, point.level + primal * dlevel, newton.G, D + dual * dZ)


class _NewtonSystem:
    """The linearized optimality conditions, scaled by G so that ``G* S G = G^-1 Z G^-* = diag(d)``."""

    def __init__(self, point: Iterate, layout: TapLayout, matrix: NormalMatrix, goal: Goal) -> None:
        self._layout, self._matrix, self._phases = layout, matrix, point.samples.phases
        squares, vectors = np.linalg.eigh(point.Z)
        if not squares.min() > 0:
            raise np.linalg.LinAlgError("The multiplier has left its cone.")
        self.d = np.sqrt(squares)
        self.G = point.basis(vectors * np.sqrt(self.d)[:, None, :])
        top, bottom = np.split(self.G, [point.E.shape[1]], axis=1)
        # A step changes the scaled slack by P* dQ N + N* dQ* P + dlevel J.
        P, N = hermitian(point.samples.R) @ top, point.samples.V @ bottom
        self._P, self._N, self._J = P, N, hermitian(bottom) @ bottom

        omega = point.samples.omega
        toeplitz = toeplitz_blocks(layout, omega, 2 * P @ hermitian(P), N @ hermitian(N))
        if goal.cost:
            toeplitz += goal.cost.blocks
        matrix.factor(toeplitz, hankel_blocks(layout, omega, np.sqrt(2) * N @ hermitian(P)), goal.prices)

        # The level borders the normal matrix with one row and column.
        self._border, corner = self._adjoint(self._J)
        self._border_solved = matrix.solve(self._border)
        self._pivot = corner - float(self._border @ self._border_solved)
        self._gradient = goal.gradient(point.q)
        self._fixed_dlevel = None if goal.cap is None else goal.cap - point.level

    def direction(self, target: ComplexArray | None) -> tuple[FloatArray, float, ComplexArray]:
        """The step ``(dq, dlevel, dS)`` after which the multiplier ``target - dS`` is feasible."""
        pull, lift = (0.0, 0.0) if target is None else self._adjoint(target)
        dq = self._matrix.solve(pull - self._gradient)
        dlevel = self._fixed_dlevel
        if dlevel is None:
            dlevel = (lift - 1 - float(self._border @ dq)) / self._pivot
        dq = dq - dlevel * self._border_solved
        half = hermitian(self._P) @ self._layout.response(dq, self._phases) @ self._N
        return dq, dlevel, half + hermitian(half) + dlevel * self._J

    def _adjoint(self, X: ComplexArray) -> tuple[FloatArray, float]:
        in_q = 2 * self._layout.adjoint(self._P @ X @ hermitian(self._N), self._phases)
        return in_q, float(np.vdot(self._J, X).real)


def _slack_factors(
    samples: Samples, layout: TapLayout, q: FloatArray, level: float
) -> tuple[ComplexArray, ComplexArray]:
    E = samples.loop(layout, q)
    return E, np.linalg.cholesky(level * np.eye(E.shape[2]) - samples.excess(E))


def _step_length(least_eigenvalue: float, share: float) -> float:
    """The longest step, at most 1, that goes ``share`` of the way until ``I + step X`` is singular."""
    return 1.0 if least_eigenvalue >= -share else float(-share / least_eigenvalue)
