"""One predictor-corrector step of a primal-dual interior-point method (Mehrotra, 1992).

The step is Newton's, in the Nesterov-Todd scaling, on dual feasibility and on ``S Z = mu I`` in each
`Cone`. Each cap on a quadratic cost adds one scalar constraint, with a slack and a multiplier of its own.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, squared_norm
from spatialregret.numerics.frequency.samples import Samples
from spatialregret.numerics.h2.least_squares import Quadratic
from spatialregret.numerics.interior_point.cone import Cone, ScaledCone
from spatialregret.numerics.interior_point.normal_equations import NormalEquations

# Heuristics: the fraction of the way to a cone's boundary, and to a quadratic cap, that a step may go.
_STEP_FRACTION, _CAP_STEP_FRACTION = 0.985, 0.95
# A heuristic: the weight of a quadratic cap's barrier, relative to the cones' degree. As one constraint among
# thousands, it would leave the central path so near the cap that only short steps were possible.
_CAP_BARRIER_WEIGHT = 0.1
# The backtracking line search's step lengths, a heuristic.
_LENGTHS = (1.0, 0.9, 0.8, 0.68, *(0.55 * 0.7**k for k in range(50)))


class QuadraticCap(NamedTuple):
    """``cost <= limit``."""

    cost: Quadratic
    limit: float


@dataclass(frozen=True)
class ConeProgram:
    """Minimize the level that the cones without a cap share; if all have one, the ``h2`` cost.

    The Tikhonov term ``tikhonov_weights . (q - center)^2 / 2`` is added, and
    keeps weakly determined taps from growing.
    """

    h2: Quadratic
    caps: Sequence[float | None]
    center: FloatArray
    tikhonov_weights: FloatArray
    quadratic_caps: Sequence[QuadraticCap] = ()

    @property
    def minimizes_level(self) -> bool:
        """Whether the objective is the level."""
        return None in self.caps


@dataclass(frozen=True, eq=False)
class Iterate:
    """The taps, their cones, and the ``slack`` and multiplier ``nu`` of each quadratic cap."""

    q: FloatArray
    cones: Sequence[Cone]
    slack: FloatArray
    nu: FloatArray

    @classmethod
    def centered(
        cls, program: ConeProgram, grids: Sequence[Samples], q: FloatArray, level: float, gap: float
    ) -> Iterate:
        """The point whose products are all equal and add up to ``gap``; for a level, to what suits it."""
        cones = [
            Cone.centered(grid, program.h2.layout, q, level if cap is None else cap, 1.0)
            for grid, cap in zip(grids, program.caps, strict=True)
        ]
        degree = _degree(cones)
        mu = gap / degree
        if program.minimizes_level:  # the level's multipliers must add up to 1
            mu = 1 / sum(
                squared_norm(cone.weight_roots())
                for cone, cap in zip(cones, program.caps, strict=True)
                if cap is None
            )
        slack = np.array([limit - cost.value(q) for cost, limit in program.quadratic_caps])
        nu = _CAP_BARRIER_WEIGHT * degree * mu / slack
        return cls(q, [replace(cone, Z=mu * cone.Z) for cone in cones], slack, nu)

    @property
    def gap(self) -> float:
        """The duality gap on the grid, once the multipliers are feasible."""
        return sum(cone.gap for cone in self.cones) + float(self.slack @ self.nu)


def _degree(cones: Sequence[Cone]) -> float:
    """The cones' weight in the barrier. Without any, a quadratic cap weighs as one plain constraint."""
    return sum(cone.degree for cone in cones) or 1 / _CAP_BARRIER_WEIGHT


@dataclass(frozen=True, eq=False)
class _Direction:
    dq: FloatArray
    dlevels: list[float]
    dS: list[ComplexArray]
    dZ: list[ComplexArray]
    slope: FloatArray  # each capped cost changes by slope t + curvature t^2 along the step
    curvature: FloatArray
    dnu: FloatArray


def step(point: Iterate, program: ConeProgram, equations: NormalEquations) -> Iterate:
    """Take one step. Raises `numpy.linalg.LinAlgError` when precision runs out."""
    newton = _NewtonSystem(point, program, equations)
    cones = newton.cones
    final = _predicted_and_corrected(point, newton)
    primal, dual = _cap_lengths(point, final, _CAP_STEP_FRACTION)
    primal, dual = _length(cones, final.dS, primal), _length(cones, final.dZ, dual)
    # A quadratic's gradient depends on q, so the dual residual falls only under equal steps.
    if program.quadratic_caps or not program.minimizes_level:
        primal = dual = min(primal, dual)

    q = point.q + primal * final.dq
    moved = [
        old.moved(program.h2.layout, q, old.level + primal * dlevel, cone.G, cone.D + dual * dZ)
        for old, cone, dlevel, dZ in zip(point.cones, cones, final.dlevels, final.dZ, strict=True)
    ]
    return Iterate(
        q,
        moved,
        point.slack - primal * final.slope - primal**2 * final.curvature,
        point.nu + dual * final.dnu,
    )


def _predicted_and_corrected(point: Iterate, newton: _NewtonSystem) -> _Direction:
    """Mehrotra's direction, toward ``mu = sigma gap / degree``.

    The centering parameter is ``sigma = (predicted gap / gap) ** centering_exponent``.
    """
    cones, cap_degree = newton.cones, _CAP_BARRIER_WEIGHT * _degree(point.cones)
    degree = sum(cone.degree for cone in point.cones) + cap_degree * len(point.nu)

    # Predictor: aim at S Z = 0. Then dZ = -D - dS, so one set of eigenvalues limits both steps.
    predictor = newton.direction(None, 0 * point.nu, 0 * point.nu)
    primal, dual = _cap_lengths(point, predictor, 1.0)
    for cone, dS in zip(cones, predictor.dS, strict=True):
        low, high = cone.eigenvalue_range(dS)
        primal, dual = 1 / max(1 / primal, -low), 1 / max(1 / dual, 1 + high)
    predicted_gap = sum(
        np.vdot(cone.D + primal * dS, cone.D + dual * dZ).real
        for cone, dS, dZ in zip(cones, predictor.dS, predictor.dZ, strict=True)
    )
    predicted_gap += (point.slack - primal * predictor.slope - primal**2 * predictor.curvature) @ (
        point.nu + dual * predictor.dnu
    )
    # The exponent is SDPT3's heuristic (Toh, Todd and Tutuncu, 1999): more centering after a short step.
    centering_exponent = max(1.0, 3 * min(primal, dual) ** 2)
    mu = float(np.clip(predicted_gap / point.gap, 0.0, 1.0)) ** centering_exponent * point.gap / degree

    targets = [
        cone.corrected_target(mu, dS, dZ)
        for cone, dS, dZ in zip(cones, predictor.dS, predictor.dZ, strict=True)
    ]
    return newton.direction(
        targets,
        cap_degree * mu + primal * dual * predictor.slope * predictor.dnu,
        primal**2 * predictor.curvature,
    )


class _NewtonSystem:
    """The linearized optimality conditions. The level and each quadratic cap add a term of rank one."""

    def __init__(self, point: Iterate, program: ConeProgram, equations: NormalEquations) -> None:
        self._point, self._goal, self._equations = point, program, equations
        self.cones = [ScaledCone(cone, program.h2.layout) for cone in point.cones]
        gradients = [cost.gradient(point.q) for cost, _ in program.quadratic_caps]
        self._cap_gradients = np.reshape(gradients, (len(gradients), len(point.q)))
        terms = list(zip(gradients, (point.nu / point.slack).tolist(), strict=True))

        # A capped cone's level goes back to its cap, and the others' move together.
        self._level_steps = [
            0.0 if cap is None else cap - cone.level
            for cone, cap in zip(point.cones, program.caps, strict=True)
        ]
        borders = [cone.adjoint(cone.J) for cone in self.cones]
        self._gradient = program.tikhonov_weights * (point.q - program.center)
        if not program.minimizes_level:
            self._gradient += program.h2.gradient(point.q)
        self._gradient += sum(
            border * change for (border, _), change in zip(borders, self._level_steps, strict=True)
        )
        if program.minimizes_level:
            self._border, self._corner = self._sum_uncapped(borders)
            terms.append((self._border, -1 / self._corner))
        kernels = [cone.kernel for cone in self.cones]
        kernels += [cost.kernel.times(weight) for weight, cost in weighted_costs(program, point)]
        equations.prepare(kernels, program.tikhonov_weights, terms)

    def direction(
        self, targets: list[ComplexArray] | None, cap_target: FloatArray, curvature: FloatArray
    ) -> _Direction:
        """The step that makes the multipliers ``target - dS`` feasible.

        ``curvature`` is each capped cost's.
        """
        point, program = self._point, self._goal
        adjoints = [cone.adjoint(target) for cone, target in zip(self.cones, targets or [], strict=False)]
        nu = (cap_target + point.nu * curvature) / point.slack
        rhs = sum(in_taps for in_taps, _ in adjoints) - self._gradient - nu @ self._cap_gradients
        dlevel = 0.0
        if program.minimizes_level:
            dlevel = (self._sum_uncapped(adjoints)[1] - 1) / self._corner
            rhs -= dlevel * self._border
        dq = self._equations.solve(rhs, rough=targets is None)
        if program.minimizes_level:
            dlevel -= float(self._border @ dq) / self._corner
        dlevels = [
            dlevel if cap is None else change
            for cap, change in zip(program.caps, self._level_steps, strict=True)
        ]
        dS = [cone.slack_step(dq, change) for cone, change in zip(self.cones, dlevels, strict=True)]
        dZ = [-cone.D - change for cone, change in zip(self.cones, dS, strict=True)]
        for change, target in zip(dZ, targets or [], strict=False):
            change += target
        slope = self._cap_gradients @ dq
        bend = np.array([dq @ cost.curvature(dq) / 2 for cost, _ in program.quadratic_caps])
        return _Direction(dq, dlevels, dS, dZ, slope, bend, nu + point.nu * (slope / point.slack - 1))

    def _sum_uncapped(self, pairs: list[tuple[FloatArray, float]]) -> tuple[FloatArray, float]:
        uncapped = [pair for pair, cap in zip(pairs, self._goal.caps, strict=False) if cap is None]
        return sum((taps for taps, _ in uncapped), np.zeros_like(self._gradient)), sum(
            level for _, level in uncapped
        )


def weighted_costs(program: ConeProgram, point: Iterate) -> list[tuple[float, Quadratic]]:
    """The quadratic terms of the Lagrangian."""
    costs = [(nu, cap.cost) for nu, cap in zip(point.nu.tolist(), program.quadratic_caps, strict=True)]
    return costs if program.minimizes_level else [(1.0, program.h2), *costs]


def _length(cones: Sequence[ScaledCone], changes: Sequence[ComplexArray], longest: float) -> float:
    """A step, at most ``longest``, that stays clear of every cone's boundary."""
    for share in _LENGTHS:
        trial_length = share * longest / _STEP_FRACTION
        if all(
            cone.stays_definite(change, trial_length) for cone, change in zip(cones, changes, strict=True)
        ):
            return share * longest
    raise np.linalg.LinAlgError("No step stays inside the cones.")


def _cap_lengths(point: Iterate, direction: _Direction, share: float) -> tuple[float, float]:
    """The primal and dual steps, at most 1, that go ``share`` of the way to the nearest quadratic cap."""
    slope, curvature = direction.slope / point.slack, direction.curvature / point.slack
    rates = (slope + np.sqrt(slope**2 + 4 * share * curvature.clip(0.0))) / 2, -direction.dnu / point.nu
    primal, dual = (share / float(rate.max(initial=share)) for rate in rates)
    return primal, dual
