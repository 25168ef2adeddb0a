"""Choose and run the solvers for H2, H-infinity and regret with q = 2."""

from dataclasses import replace

import numpy as np

from spatialregret._memory import fits
from spatialregret.solvers.least_squares import solve_by_cholesky, solve_by_conjugate_gradients
from spatialregret.solvers.minimax import PeakProblem, minimize_peak
from spatialregret.solvers.monitor import Monitor, Solution, Tolerance
from spatialregret.solvers.normal_matrix import NormalMatrix, factor_bytes
from spatialregret.synthesis.problem import Problem

_DIRECT_SIZE = 600  # unknowns; above this, conjugate gradients are faster than a Cholesky factor
_RESCUE_SIZE = 12_000  # up to this, a factor takes seconds, and rescues a run that ends without a bound


def solve_h2(problem: Problem, monitor: Monitor) -> Solution:
    """Minimize the squared H2 norm."""
    cost, layout = problem.h2_cost, problem.layout
    if layout.size > _DIRECT_SIZE:
        solution = solve_by_conjugate_gradients(cost, monitor)
        settled = solution.status == "converged" and solution.lower_bound is not None
        affordable = layout.size <= _RESCUE_SIZE and fits(
            factor_bytes(layout.size, len(layout.rows), layout.order)
        )
        if settled or monitor.budget.spent() or not affordable:
            return solution
    matrix = NormalMatrix(layout)
    q, _ = solve_by_cholesky(cost, np.zeros(layout.size), matrix, cost.tap_prices())
    _, bound = solve_by_cholesky(cost, q, matrix)
    monitor.step(cost.value(q), bound)
    return Solution(q, bound, "optimal")


def solve_peak(problem: Problem, tolerance: Tolerance, monitor: Monitor) -> Solution:
    """Minimize the regret against the problem's oracle, or without one the squared H-infinity norm."""
    cost = problem.h2_cost
    h2 = solve_h2(problem, replace(monitor, report=None))
    # The largest eigenvalue at the worst frequency is at least the mean of all, and that mean is an H2 cost.
    bound = ((h2.lower_bound or 0.0) - cost.constant) / problem.blocks.T11.shape[1]
    peaks = PeakProblem(problem.layout, problem.sample, problem.spectrum)
    return minimize_peak(peaks, h2.q, bound, tolerance, monitor, cost)
