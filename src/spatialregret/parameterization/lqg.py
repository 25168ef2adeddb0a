"""The unconstrained regulator, and the coordinates in which its cost-to-go has a unit diagonal."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.linear_algebra.regulator import RegulatedLoop, Regulator
from spatialregret.linear_algebra.riccati import (
    RiccatiSolver,
    by_doubling,
    by_pencil,
    refined_by_newton,
    riccati,
)
from spatialregret.model.plant import Plant
from spatialregret.model.units import Influence

# Each state's and input's weight gains this share of its own effect on the cost, so that D = 0 is legal.
REGULARIZATION = 1e-8
# A mode on the unit circle that the cost does not see would stay there. If the loop is slower than _SLOW,
# all modes are asked to decay by the first of these rates a step that can be had.
_SLOW, _DECAY_RATES = 1 - 1e-6, (1e-4, 1e-6)
EVEN_START = 1e-2  # the share of the initial covariance that every state has, so that none is neglected
_OPTIMAL = 1e-7  # of the cost
_DOUBLING_STATES = 100  # measured: SciPy's QZ takes 17 s on 560 states, and doubling under 2


@dataclass(frozen=True)
class Normalized:
    """A regulator in the variables ``x / states`` and ``u / inputs``, and its best gain in those."""

    regulator: Regulator
    loop: RegulatedLoop
    states: FloatArray
    inputs: FloatArray

    def gain(self, F: FloatArray) -> FloatArray:
        """A gain of `regulator` in the original variables."""
        return F * self.inputs[:, None] / self.states

    @property
    def is_optimal(self) -> bool:
        """Whether the loop is stable, and a step of Newton's method would gain next to nothing."""
        if not self.loop.stable:
            return False
        step = self.regulator.anderson_moore(self.loop, np.ones(self.loop.F.shape, bool))
        return self.regulator.close(self.loop.F + step).cost >= self.loop.cost * (1 - _OPTIMAL)

    @property
    def curvature(self) -> FloatArray:
        """``R + B' P B``, in its own variables."""
        n, B = len(self.states), self.regulator.B
        return self.regulator.weight[n:, n:] + B.T @ self.loop.P @ B

    def cost_to_go(self) -> tuple[FloatArray, FloatArray]:
        """P, and the curvature ``R + B' P B`` of the cost in the input, in the original variables."""
        states, inputs = np.outer(self.states, self.states), np.outer(self.inputs, self.inputs)
        return self.loop.P / states, self.curvature / inputs

    def driven_by(self, dual: Normalized) -> Regulator:
        """The regulator, started as the LQG loop drives it: by the innovations, through the dual's gain."""
        if not dual.loop.stable:
            return self.regulator
        # The size of a state that the cost never sees can be arbitrary, so it must not outweigh the others.
        has_cost = self.regulator.weight.diagonal()[: len(self.states)] > 0
        entry = has_cost * dual.loop.F / (dual.states * self.states)
        start = entry.T @ dual.curvature @ entry
        return replace(
            self.regulator, start=start / (start.diagonal().mean() or 1.0) + EVEN_START * np.eye(len(start))
        )


def solve_lqg(plant: Plant, regularization: float = REGULARIZATION) -> tuple[Normalized, Normalized]:
    """A plant's regulator, and its estimator as the dual one."""
    return (
        solve_regulator(plant.A, plant.B2, plant.C1, plant.D12, regularization),
        solve_regulator(plant.A.T, plant.C2.T, plant.B1.T, plant.D21.T, regularization),
    )


def solve_regulator(
    A: FloatArray, B: FloatArray, C: FloatArray, D: FloatArray, regularization: float = REGULARIZATION
) -> Normalized:
    """Minimize the sum of ``|C x + D u|^2``. The result is the same in any units of x, u and that output.

    If no stabilizing gain is found, the loop returned is unstable.
    """
    influence, output = Influence(A), np.hstack([C, D])
    state_costs = influence.upstream(np.sum(C**2, axis=0))
    input_costs = np.sum(D**2, axis=0) + state_costs @ B**2
    costly = input_costs > 0
    pushes = B[:, costly] ** 2 @ (1 / input_costs[costly])
    rough = influence.sizes(state_costs, pushes)
    # An input that the cost never sees is all but free, compared with the others on the states it drives.
    input_costs[~costly] = regularization * np.sum((B[:, ~costly] / rough[:, None]) ** 2, axis=0)
    input_costs[input_costs == 0] = 1.0
    floors = regularization * np.concatenate([state_costs, input_costs])
    problem = Regulator(A, B, output.T @ output + np.diag(floors))

    def normalized(problem: Regulator, P: FloatArray, F: FloatArray) -> Normalized:
        states = influence.sizes(np.where(state_costs > 0, state_costs + np.abs(P.diagonal()), 0.0), pushes)
        inputs = (input_costs + np.sum((B / states[:, None]) ** 2, axis=0)) ** -0.5
        scaled = problem.scaled(states, inputs)
        return Normalized(scaled, scaled.close(F * states / inputs[:, None]), states, inputs)

    def solved(rate: float) -> Normalized:
        faster = Regulator(A / (1 - rate), B / (1 - rate), problem.weight)
        coordinates = ((np.ones(len(A)), True), (rough, True), (rough, False))
        solvers: list[tuple[RiccatiSolver, FloatArray]] = []
        if len(A) >= _DOUBLING_STATES:
            solvers.append((by_doubling, rough))
        solvers += [(partial(by_pencil, balance=balance), states) for states, balance in coordinates]
        starts = (riccati(faster, states, input_costs**-0.5, solver) for solver, states in solvers)
        # Where SciPy finds nothing, a stable plant is a start for Newton's method too.
        for found in itertools.chain(starts, [(np.zeros_like(A), np.zeros_like(B.T))]):
            if found:
                trial = normalized(faster, *found)
                if trial.loop.stable:
                    loop = refined_by_newton(trial.regulator, trial.loop)
                    P = loop.P / np.outer(trial.states, trial.states)
                    # The same gain is optimal without the discount, if the states cost that much more.
                    weight = (1 - rate) ** 2 * problem.weight
                    weight[: len(A), : len(A)] += rate * (2 - rate) * P
                    return normalized(Regulator(A, B, weight), P, trial.gain(loop.F))
        return normalized(problem, np.zeros_like(A), np.zeros_like(B.T))

    best = solved(0.0)
    pace = (regularization / REGULARIZATION) ** 0.5  # as a weight of that size would move such a mode
    for rate in pace * np.array(_DECAY_RATES):
        if best.loop.radius > 1 - pace * (1 - _SLOW) and (trial := solved(rate)).loop.radius <= 1 - rate:
            return trial
    return best
