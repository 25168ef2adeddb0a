"""One predictor-corrector step of a primal-dual interior-point method, over several `Cone`s and an H2 cap."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, squared_norm
from spatialregret.numerics.frequency.samples import Samples
from spatialregret.numerics.h2.least_squares import Quadratic
from spatialregret.numerics.interior_point.cone import Cone, ScaledCone
from spatialregret.numerics.interior_point.normal_equations import NormalEquations

_TO_BOUNDARY, _TO_CAP = 0.985, 0.95  # the share of the way to a boundary that a step may go
# The H2 cap's share of the barrier. As one constraint among thousands, the path would hug it and crawl.
_CAP_SHARE = 0.1
_LENGTHS = (1.0, 0.9, 0.8, 0.68, *(0.55 * 0.7**k for k in range(50)))  # tried in turn


@dataclass(frozen=True)
class Goal:
    """Minimize the level that the cones without a cap share; if all have one, the ``h2`` cost.

    ``h2_cap`` limits that cost. ``prices . (q - center)^2 / 2`` is added, and keeps weak taps from growing.
    """

    h2: Quadratic
    caps: Sequence[float | None]
    center: FloatArray
    prices: FloatArray
    h2_cap: float | None = None

    @property
    def lowers_level(self) -> bool:
        """Whether the objective is the level."""
        return None in self.caps


@dataclass(frozen=True, eq=False)
class Iterate:
    """The taps, their cones, and the slack ``room`` and multiplier ``nu`` of the H2 cap."""

    q: FloatArray
    cones: Sequence[Cone]
    room: float = 1.0
    nu: float = 0.0

    @classmethod
    def centered(
        cls, goal: Goal, grids: Sequence[Samples], q: FloatArray, level: float, gap: float
    ) -> Iterate:
        """The point whose products are all equal and add up to ``gap``; for a level, to what suits it."""
        cones = [
            Cone.centered(grid, goal.h2.layout, q, level if cap is None else cap, 1.0)
            for grid, cap in zip(grids, goal.caps, strict=True)
        ]
        degree = sum(cone.degree for cone in cones)
        mu = gap / degree
        if goal.lowers_level:  # the level's multipliers must add up to 1
            mu = 1 / sum(
                squared_norm(cone.weight_roots())
                for cone, cap in zip(cones, goal.caps, strict=True)
                if cap is None
            )
        point = cls(q, [replace(cone, Z=mu * cone.Z) for cone in cones])
        if goal.h2_cap is None:
            return point
        room = goal.h2_cap - goal.h2.value(q)
        return replace(point, room=room, nu=_CAP_SHARE * degree * mu / room)

    @property
    def gap(self) -> float:
        """The duality gap on the grid, once the multipliers are feasible."""
        return sum(cone.gap for cone in self.cones) + self.room * self.nu


@dataclass(frozen=True, eq=False)
class _Direction:
    dq: FloatArray
    dlevels: list[float]
    dS: list[ComplexArray]
    dZ: list[ComplexArray]
    slope: float  # the H2 cost changes by slope t + bend t^2 along the step
    bend: float
    dnu: float


def step(point: Iterate, goal: Goal, equations: NormalEquations) -> Iterate:
    """Take one step. Raises `numpy.linalg.LinAlgError` when precision runs out."""
    newton = _NewtonSystem(point, goal, equations)
    cones = newton.cones
    final = _predicted_and_corrected(point, newton)
    primal, dual = _cap_lengths(point, final, _TO_CAP)
    primal, dual = _length(cones, final.dS, primal), _length(cones, final.dZ, dual)
    if (
        point.nu or not goal.lowers_level
    ):  # the gradient depends on q, so the residual falls only under equal steps
        primal = dual = min(primal, dual)

    q = point.q + primal * final.dq
    moved = [
        old.moved(goal.h2.layout, q, old.level + primal * dlevel, cone.G, cone.D + dual * dZ)
        for old, cone, dlevel, dZ in zip(point.cones, cones, final.dlevels, final.dZ, strict=True)
    ]
    return Iterate(
        q, moved, point.room - primal * final.slope - primal**2 * final.bend, point.nu + dual * final.dnu
    )


def _predicted_and_corrected(point: Iterate, newton: _NewtonSystem) -> _Direction:
    """Mehrotra's direction."""
    cones, degree = newton.cones, sum(cone.degree for cone in point.cones)
    cap_degree = _CAP_SHARE * degree * (point.nu > 0)

    # Predictor: aim at S Z = 0. Then dZ = -D - dS, so one set of eigenvalues limits both steps.
    guess = newton.direction(None, 0.0, 0.0)
    primal, dual = _cap_lengths(point, guess, 1.0)
    for cone, dS in zip(cones, guess.dS, strict=True):
        low, high = cone.rough_range(dS)
        primal, dual = 1 / max(1 / primal, -low), 1 / max(1 / dual, 1 + high)
    left = sum(
        np.vdot(cone.D + primal * dS, cone.D + dual * dZ).real
        for cone, dS, dZ in zip(cones, guess.dS, guess.dZ, strict=True)
    )
    left += (point.room - primal * guess.slope - primal**2 * guess.bend) * (point.nu + dual * guess.dnu)
    eagerness = max(1.0, 3 * min(primal, dual) ** 2)  # less after a short step
    mu = np.clip(left / point.gap, 0.0, 1.0) ** eagerness * point.gap / (degree + cap_degree)

    targets = [
        cone.corrected_target(mu, dS, dZ) for cone, dS, dZ in zip(cones, guess.dS, guess.dZ, strict=True)
    ]
    return newton.direction(
        targets, cap_degree * mu + primal * dual * guess.slope * guess.dnu, primal**2 * guess.bend
    )


class _NewtonSystem:
    """The linearized optimality conditions. The level and the H2 cap each add a term of rank one."""

    def __init__(self, point: Iterate, goal: Goal, equations: NormalEquations) -> None:
        self._point, self._goal, self._equations = point, goal, equations
        self.cones = [ScaledCone(cone, goal.h2.layout) for cone in point.cones]
        h2_weight = point.nu + (not goal.lowers_level)
        self._h2_gradient = goal.h2.gradient(point.q) if h2_weight else np.zeros_like(point.q)
        terms = [(self._h2_gradient, point.nu / point.room)] if point.nu else []

        # A capped cone's level goes back to its cap, and the others' move together.
        self._returns = [
            0.0 if cap is None else cap - cone.level for cone, cap in zip(point.cones, goal.caps, strict=True)
        ]
        borders = [cone.adjoint(cone.J) for cone in self.cones]
        self._gradient = goal.prices * (point.q - goal.center) + (not goal.lowers_level) * self._h2_gradient
        self._gradient += sum(
            border * change for (border, _), change in zip(borders, self._returns, strict=True)
        )
        if goal.lowers_level:
            self._border, self._corner = self._over_free(borders)
            terms.append((self._border, -1 / self._corner))
        kernels = [cone.kernel for cone in self.cones] + (
            [goal.h2.kernel.times(h2_weight)] if h2_weight else []
        )
        equations.prepare(kernels, goal.prices, terms)

    def direction(self, targets: list[ComplexArray] | None, cap_target: float, bend: float) -> _Direction:
        """The step after which the multipliers ``target - dS`` are feasible; ``bend`` is the H2 cost's."""
        point, goal = self._point, self._goal
        pulls = [cone.adjoint(target) for cone, target in zip(self.cones, targets or [], strict=False)]
        nu = (cap_target + point.nu * bend) / point.room
        rhs = sum(pull for pull, _ in pulls) - self._gradient - nu * self._h2_gradient
        dlevel = 0.0
        if goal.lowers_level:
            dlevel = (self._over_free(pulls)[1] - 1) / self._corner
            rhs -= dlevel * self._border
        dq = self._equations.solve(rhs, rough=targets is None)
        if goal.lowers_level:
            dlevel -= float(self._border @ dq) / self._corner
        dlevels = [
            dlevel if cap is None else change for cap, change in zip(goal.caps, self._returns, strict=True)
        ]
        dS = [cone.slack_step(dq, change) for cone, change in zip(self.cones, dlevels, strict=True)]
        dZ = [-cone.D - change for cone, change in zip(self.cones, dS, strict=True)]
        for change, target in zip(dZ, targets or [], strict=False):
            change += target
        if not point.nu:
            return _Direction(dq, dlevels, dS, dZ, 0.0, 0.0, 0.0)
        slope = float(self._h2_gradient @ dq)
        return _Direction(
            dq,
            dlevels,
            dS,
            dZ,
            slope,
            float(dq @ goal.h2.curvature(dq)) / 2,
            nu + point.nu * (slope / point.room - 1),
        )

    def _over_free(self, pairs: list[tuple[FloatArray, float]]) -> tuple[FloatArray, float]:
        free = [pair for pair, cap in zip(pairs, self._goal.caps, strict=False) if cap is None]
        return sum((taps for taps, _ in free), np.zeros_like(self._gradient)), sum(level for _, level in free)


def _length(cones: Sequence[ScaledCone], changes: Sequence[ComplexArray], longest: float) -> float:
    """A step, at most ``longest``, that stays clear of every cone's boundary."""
    for share in _LENGTHS:
        reach = share * longest / _TO_BOUNDARY
        if all(cone.admits(change, reach) for cone, change in zip(cones, changes, strict=True)):
            return share * longest
    raise np.linalg.LinAlgError("No step stays inside the cones.")


def _cap_lengths(point: Iterate, direction: _Direction, share: float) -> tuple[float, float]:
    """The primal and dual steps, at most 1, that go ``share`` of the way to the H2 cap's boundary."""
    if not point.nu:
        return 1.0, 1.0
    slope, bend = direction.slope / point.room, direction.bend / point.room
    rates = (slope + np.sqrt(slope**2 + 4 * share * max(bend, 0.0))) / 2, -direction.dnu / point.nu
    primal, dual = (share / max(rate, share) for rate in rates)
    return primal, dual
