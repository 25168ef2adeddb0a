"""Choose and run the solvers for H2, H-infinity and regret with q = 2."""

from dataclasses import replace

import numpy as np

from spatialregret._memory import fits
from spatialregret.errors import InfeasibleError
from spatialregret.numerics.frequency.curves import EigenvalueCurve
from spatialregret.numerics.h2.least_squares import solve_by_cholesky, solve_by_conjugate_gradients
from spatialregret.numerics.h2.normal_matrix import NormalMatrix, factor_bytes
from spatialregret.numerics.interior_point.minimax import CapsUnmetError, MinimaxProblem, minimize_hinf
from spatialregret.numerics.matrix_free.search import minimize_hinf_matrix_free
from spatialregret.numerics.monitor import Monitor, TapSolution, Tolerance
from spatialregret.synthesis.caps import Caps
from spatialregret.synthesis.problem import Problem

_INSIDE = 1 - 1e-6  # keeps the H2 cap clear of the quadrature's error
_DIRECT_SIZE = 600  # unknowns; above this, conjugate gradients are faster than a Cholesky factor
_RESCUE_SIZE = 12_000  # up to this, a factor takes seconds, and rescues a run that ends without a bound


def solve_h2(problem: Problem, monitor: Monitor) -> TapSolution:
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
    matrix.factor(cost.blocks, shift=cost.tikhonov_weights())
    q, _ = solve_by_cholesky(cost, np.zeros(layout.size), matrix)
    matrix.factor(cost.blocks)
    _, bound = solve_by_cholesky(cost, q, matrix)
    monitor.step(cost.value(q), bound)
    return TapSolution(q, bound, "optimal")


def solve_peak(
    problem: Problem,
    tolerance: Tolerance,
    monitor: Monitor,
    caps: Caps | None = None,
    peak: bool = True,
    matrix_free: bool = False,
) -> TapSolution:
    """Minimize the regret, or without an oracle the squared H-infinity norm; unless ``peak``, the H2 cost."""
    # The matrix-free method has no further use for the H2 cost, so a copy of the problem holds it.
    h2 = solve_h2(replace(problem) if matrix_free else problem, replace(monitor, report=None))
    bound = h2.lower_bound or 0.0
    if peak:  # the largest eigenvalue at the worst frequency is at least the mean of all, which is an H2 cost
        bound = (bound - (problem.oracle.h2_squared if problem.oracle else 0.0)) / problem.blocks.T11.shape[1]
    if matrix_free:
        return minimize_hinf_matrix_free(
            replace(problem.curve(), coarse=True), h2.q, bound, tolerance, monitor
        )
    cost = problem.h2_cost
    capped = _capped_curves(problem, caps) if caps else {}
    h2_cap = (1 + caps.h2_excess * _INSIDE) * cost.value(h2.q) if caps and caps.h2_excess and peak else None
    try:
        peaks = MinimaxProblem(
            problem.curve() if peak else None, cost, h2.q, list(capped.values()), h2_cap, problem.oracle_taps
        )
        return minimize_hinf(peaks, bound, tolerance, monitor) if peak or capped else h2
    except CapsUnmetError as error:
        assert caps is not None
        raise InfeasibleError(_how_far(caps, list(capped), error)) from None


def require_caps_kept(problem: Problem, caps: Caps) -> None:
    """Check the caps on a problem that has no free tap, and so only one controller."""
    capped = _capped_curves(problem, caps)
    peaks = np.array([curve.trace(np.zeros(0), lambda _: 1e-8).peak for curve in capped.values()])
    if peaks.max(initial=0.0) > 1:
        raise InfeasibleError(_how_far(caps, list(capped), CapsUnmetError(peaks.max(), peaks, "optimal")))


def _capped_curves(problem: Problem, caps: Caps) -> dict[str, EigenvalueCurve]:
    capped = {}
    if caps.hinf_squared:
        capped["hinf_squared"] = replace(problem, oracle=None).curve(caps.hinf_squared)
    if caps.actuator_gain:
        capped["actuator_gain"] = problem.at_the_actuators().curve(caps.actuator_gain**2)
    return capped


def _how_far(caps: Caps, names: list[str], error: CapsUnmetError) -> str:
    powers = [0.5 if name == "actuator_gain" else 1.0 for name in names]
    asked = " and ".join(f"{name} <= {getattr(caps, name):.6g}" for name in names)
    asked += f" with h2_excess <= {caps.h2_excess:g}" if caps.h2_excess else ""
    reached = " and ".join(
        f"{name} = {getattr(caps, name) * peak**power:.6g} ({peak**power - 1:+.2%})"
        for name, peak, power in zip(names, error.reached, powers, strict=True)
    )
    if error.least > 1:
        return (
            f"No controller of this order and radius keeps {asked}. The nearest has {reached}. "
            "Raise a cap, or the order."
        )
    cause = (
        "The search stopped"
        if error.status in ("time_limit", "interrupted")
        else "The caps are at the edge of what is possible; it stalled"
    )
    return f"No controller with {asked} was found. {cause} at {reached}. Raise a cap, or allow more time."
