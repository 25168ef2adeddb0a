"""Hand a problem to the solvers of its objective, with a tolerance in that objective's units."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.numerics.monitor import Monitor, TapSolution, Tolerance
from spatialregret.synthesis.caps import Caps
from spatialregret.synthesis.design import Settings
from spatialregret.synthesis.energy import require_caps_kept, solve_h2, solve_peak
from spatialregret.synthesis.objectives import H2, L1, Objective, PeakRegret
from spatialregret.synthesis.peak import solve_exact, solve_l1
from spatialregret.synthesis.problem import Problem

# A value can be zero, so a gap is relative to at least a share of the oracle's cost, and no gap is asked for
# under a share of the loop's own size. Peak costs are not squared, and their time axis is cut at 1e-9.
_ORACLE_FLOOR, _RESOLUTION = 1e-6, 1e-12
_PEAK_ORACLE_FLOOR, _PEAK_RESOLUTION = 1e-4, 1e-8


@dataclass(frozen=True)
class Scale:
    """The size of the terms that an objective is computed from, and the tolerance that follows."""

    size: float
    tolerance: Tolerance

    @classmethod
    def of(cls, objective: Objective, problem: Problem, tol: float) -> Scale:
        """The scale of an objective on a problem."""
        size, oracle = problem.energy_scale, problem.oracle.h2_squared if problem.oracle else 0.0
        if isinstance(objective, L1 | PeakRegret):
            outputs = problem.blocks.T11.shape[0]
            size, oracle = np.sqrt(size / outputs), np.sqrt(oracle / outputs)
            return cls(
                float(size),
                Tolerance(tol, float(max(_PEAK_ORACLE_FLOOR * oracle, _PEAK_RESOLUTION * size / tol))),
            )
        return cls(size, Tolerance(tol, max(_ORACLE_FLOOR * oracle, _RESOLUTION * size / tol)))


def solve(
    objective: Objective,
    problem: Problem,
    settings: Settings,
    tolerance: Tolerance,
    monitor: Monitor,
    measure: Callable[[FloatArray], float],
    caps: Caps | None = None,
) -> TapSolution:
    """Minimize an objective. ``measure`` gives its value on the closed loop of any taps."""
    if not problem.layout.size:  # no sensor reaches an actuator within the order, so there is one controller
        if caps:
            require_caps_kept(problem, caps)
        return TapSolution(np.zeros(0), measure(np.zeros(0)), "optimal")
    if isinstance(objective, H2) and not caps:
        return solve_h2(problem, monitor)
    if not isinstance(objective, L1 | PeakRegret):
        return solve_peak(
            problem, tolerance, monitor, caps, not isinstance(objective, H2), settings.method == "matrix-free"
        )
    if isinstance(objective, L1) or not objective.exact:
        return solve_l1(problem, settings.method, tolerance, monitor)
    papers = solve_l1(problem, settings.method, tolerance, replace(monitor, report=None))
    exact = solve_exact(problem, papers.q, objective.window, tolerance, monitor)
    # Within the tolerance the paper's design can be the better of the two.
    return replace(exact, q=min(exact.q, papers.q, key=measure))
