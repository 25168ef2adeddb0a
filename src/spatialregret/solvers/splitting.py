"""The first-order solver for L1 and peak regret."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar

from spatialregret.model.checks import whole_number
from spatialregret.numerics.monitor import TapSolution
from spatialregret.solvers.costs import FACTOR_RATE, Sizes
from spatialregret.solvers.declarations import Support
from spatialregret.solvers.interior_point import InteriorPoint
from spatialregret.solvers.l1_problem import (
    SPLITTING_ITERATIONS,
    TYPICAL_ITERATIONS,
    factor_cost,
    iterate_bytes,
    loop_entries,
    solve_l1,
    splitting_cost,
    splitting_schedule,
)
from spatialregret.solvers.protocol import Estimate
from spatialregret.solvers.youla import YOULA_DEMANDS, Task, YoulaSolver
from spatialregret.specification.objectives import L1, PeakRegret
from spatialregret.specification.specification import Specification

_TYPICAL_ITERATIONS = 10_000  # on the paper's plants; grids with slow poles take several times more


@dataclass(frozen=True)
class Splitting(YoulaSolver):
    """Operator splitting (primal-dual hybrid gradient) for L1, and for the paper's bound on peak regret.

    Parameters
    ----------
    max_iterations : int
        A design that uses them up has the status ``"iteration_limit"``.
    hand_over : InteriorPoint or None
        It takes over if the gap falls too slowly and its factor is affordable. The design then records it.

    Raises
    ------
    InputError
        If the limit is not a positive whole number.

    Examples
    --------
    >>> import spatialregret as sr
    >>> sr.synthesize(sr.five_bus(), sr.L1(), order=1, tol=0.05, solver=sr.Splitting(hand_over=None)).solver
    'splitting'
    """

    name: ClassVar[str] = "splitting"
    support: ClassVar[Support] = Support((L1, PeakRegret), YOULA_DEMANDS | {"focus"})
    max_iterations: int = SPLITTING_ITERATIONS
    hand_over: InteriorPoint | None = InteriorPoint()  # noqa: RUF009 (it is immutable)

    def __post_init__(self) -> None:
        whole_number(self.max_iterations, "max_iterations", 1)

    def cost(self, specification: Specification) -> Estimate:
        sizes = Sizes.of(specification)
        operations = _TYPICAL_ITERATIONS * splitting_cost(sizes.m, loop_entries(sizes))
        if self.hand_over:
            operations = min(operations, TYPICAL_ITERATIONS * factor_cost(sizes)[0])
        return Estimate(operations / FACTOR_RATE, iterate_bytes(sizes))

    def minimize(self, task: Task) -> TapSolution:
        later = self.hand_over.max_iterations if self.hand_over else 0
        return solve_l1(task, lambda loop: splitting_schedule(loop, self.max_iterations, later))
