"""The solver for H-infinity and regret on hundreds of nodes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import ClassVar

from spatialregret.model.checks import whole_number
from spatialregret.numerics.frequency.curves import COARSE_STRIDE, GRID_STRIDE
from spatialregret.numerics.h2.least_squares import Quadratic
from spatialregret.numerics.matrix_free.block_jacobi import block_size
from spatialregret.numerics.matrix_free.search import WIDE_GAP, minimize_hinf_matrix_free
from spatialregret.numerics.monitor import TapSolution
from spatialregret.solvers.costs import PRODUCT_RATE, Sizes
from spatialregret.solvers.declarations import Support
from spatialregret.solvers.protocol import Approach, Estimate
from spatialregret.solvers.youla import YOULA_DEMANDS, Task, YoulaSolver
from spatialregret.solvers.youla_problem import minimize_h2
from spatialregret.specification.objectives import Hinf, Regret
from spatialregret.specification.specification import Specification

# Fitted to case39 and case118: the products for a gap, the power at which they grow as it narrows, and the
# narrowest gap that is usually proven.
_PRODUCTS, _AT_GAP, _GROWTH, _PROVABLE_GAP = 2400, 0.05, 0.6, 0.008
_BLOCK_BYTES = 12  # for an entry of a block: two preconditioners, by rows and by columns, of uneven blocks
USUAL_GAP = 0.01  # where it stops if nobody asked for the method or the tolerance


@dataclass(frozen=True)
class MatrixFree(YoulaSolver):
    """Newton-CG on a smoothed largest eigenvalue, for H-infinity and regret.

    Its cost grows with the cube of the node count. It seldom proves a gap under 1%.

    Parameters
    ----------
    max_iterations : int
        Hessian-vector products for each proof. A design that uses them up has the status
        ``"iteration_limit"``.

    Raises
    ------
    InputError
        If the limit is not a positive whole number.

    Examples
    --------
    >>> import spatialregret as sr
    >>> sr.synthesize(sr.five_bus(), sr.Hinf(), order=2, tol=0.05, solver=sr.MatrixFree()).status
    'optimal'
    """

    name: ClassVar[str] = "matrix-free"
    support: ClassVar[Support] = Support((Hinf, Regret), YOULA_DEMANDS)
    approach: ClassVar[Approach] = replace(YoulaSolver.approach, usual_tol=USUAL_GAP)
    max_iterations: int = 12_000

    def __post_init__(self) -> None:
        whole_number(self.max_iterations, "max_iterations", 1)

    def cost(self, specification: Specification) -> Estimate:
        sizes, tol = Sizes.of(specification), specification.tol
        m, p, grid = sizes.m, sizes.p, sizes.scan / COARSE_STRIDE + sizes.order  # with the peaks that join it
        product = grid * (3e-5 + 28 * m * p * (m + p) / PRODUCT_RATE)
        memory = sizes.gain_bytes + sizes.sample_bytes + 16 * grid * (15 * (m * m + p * p) + sizes.w**2)
        memory += _BLOCK_BYTES * sizes.unknowns * block_size(grid, m, p, sizes.unknowns)
        return Estimate(_PRODUCTS * (_AT_GAP / tol) ** _GROWTH * product, memory, tol >= _PROVABLE_GAP)

    def minimize(self, task: Task) -> TapSolution:
        problem, curve = task.problem, replace(task.problem.curve(), coarse=True)
        if task.tolerance.relative >= WIDE_GAP:  # a thinner scan serves, both for the peaks and for the start
            curve = replace(curve, thinning=GRID_STRIDE)
            h2 = minimize_h2(Quadratic.mean(curve.scan, problem.layout), task.unreported)
            bound = problem.mean_eigenvalue(0.0) if h2.lower_bound is None else h2.lower_bound
        else:  # there is no further use for the H2 cost, so a copy of the problem holds it and then frees it
            h2 = replace(problem).least_h2(task.unreported)
            bound = problem.mean_eigenvalue(h2.lower_bound or 0.0)
        return minimize_hinf_matrix_free(
            curve, h2.q, bound, task.tolerance, task.monitor, self.max_iterations
        )
