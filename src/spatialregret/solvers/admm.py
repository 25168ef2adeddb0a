"""The solver for thousands of nodes, in this process or on a cluster."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import ClassVar

import numpy as np
from scipy import sparse

from spatialregret._files import PathLike
from spatialregret.controller.controller import Controller, well_posed_controller
from spatialregret.errors import InfeasibleError
from spatialregret.model.checks import check_workers, whole_number
from spatialregret.numerics.admm.coordinator import Coordinator, UnachievableError
from spatialregret.numerics.backend import Backend
from spatialregret.numerics.cluster import started_backend
from spatialregret.numerics.monitor import Budget, Monitor
from spatialregret.parameterization.local_gains import local_gains
from spatialregret.parameterization.neighbourhood_gains import typical_decay
from spatialregret.parameterization.system_level import SystemLevelResponses, output_owners
from spatialregret.solvers.costs import entries_within
from spatialregret.solvers.declarations import DeclaredSolver, Support
from spatialregret.solvers.protocol import Approach, Estimate, Solution
from spatialregret.solvers.remedies import more_local
from spatialregret.solvers.system_level import system_level_problem, why_infeasible
from spatialregret.specification.objectives import H2, L1, PeakRegret
from spatialregret.specification.specification import Specification

# For each entry of Phi, fitted to the meshes of the benchmarks: both factors, the iterates and the routes.
_ENTRY_BYTES, _ENTRY_SECONDS = 700, 1e-4
# Measured on MATPOWER cases and meshes: where the best local loop keeps 0.8 of its slowest mode over the
# order, the finite loop costs 6% more than a Youla design; at 0.93, 2.7 times as much.
_SLOW_SHARE = 0.85


def _poor_fit(specification: Specification) -> tuple[str, ...]:
    """A warning, if the plant is far slower than the order."""
    decay = 0.0 if specification.graph.instant else typical_decay(specification.plant, specification.graph)
    if not _SLOW_SHARE < decay**specification.order < 1:
        return ()
    better = (
        "`method='sparse'`"
        if type(specification.objective) is H2
        else "`method='matrix-free'`, where it fits,"
    )
    return (
        f"The ADMM is a poor fit. Its loop must end within {specification.order} steps, but this plant's "
        f"best loops have time constants near {-1 / np.log(decay):,.0f} steps, so that can multiply the "
        f"cost. {better} asks for no such end.",
    )


@dataclass(frozen=True)
class ADMM(DeclaredSolver):
    """System level synthesis by a row and column ADMM, for H2, L1 and peak regret.

    With a radius, its time and memory grow linearly with the node count. It proves no bound.

    Parameters
    ----------
    workers : int, optional
        Run on this many local processes.
    scheduler : str, optional
        Run on the Dask cluster at this address.
    checkpoint : path, optional
        A folder where it saves its state, and from which the same call resumes.
    max_iterations : int
        A design that uses them up has the status ``"iteration_limit"``.

    Raises
    ------
    InputError
        If both workers and a scheduler are given, or a count is not a positive whole number.

    Examples
    --------
    >>> import spatialregret as sr
    >>> sr.synthesize(sr.five_bus(), sr.H2(), order=8, radius=3, tol=0.05, solver=sr.ADMM()).status
    'converged'
    """

    name: ClassVar[str] = "admm"
    # The other objectives couple all nodes at each frequency.
    support: ClassVar[Support] = Support((H2, L1, PeakRegret), frozenset({"radius", "gains"}))
    approach: ClassVar[Approach] = Approach(how_to_fit=more_local)
    workers: int | None = None
    scheduler: str | None = None
    checkpoint: PathLike | None = None
    max_iterations: int = 50_000
    _backend: Backend | None = field(default=None, repr=False, kw_only=True)
    _checkpoints: list[Path] = field(default_factory=list, repr=False, compare=False, kw_only=True)

    def __post_init__(self) -> None:
        check_workers(self.workers, self.scheduler)
        whole_number(self.max_iterations, "max_iterations", 1)

    def obstacle(self, specification: Specification) -> str | None:
        plant, graph = specification.plant, specification.graph
        if graph.link_delays is not None or plant.couplings is None or plant.hops_within(graph) is None:
            return "it needs messages that follow the plant's couplings at one hop a step"
        output_owners(specification.plant)
        return None

    def cost(self, specification: Specification) -> Estimate:
        """Beyond what fits in memory, it is an underestimate."""
        plant, graph, lags = specification.plant, specification.graph, specification.order + 1.0
        rows, columns = (np.add(plant.x_sizes, each, dtype=float) for each in (plant.u_sizes, plant.y_sizes))
        entries = rows.sum() * columns.sum()
        if specification.radius is not None and not graph.instant:
            entries = entries_within(graph, specification.radius, rows, columns, _ENTRY_BYTES * lags)
        return Estimate(_ENTRY_SECONDS * lags * entries, _ENTRY_BYTES * lags * entries)

    @contextmanager
    def running(self, budget: Budget) -> Iterator[ADMM]:
        """This solver with its workers started, for several designs.

        The checkpoints are removed at the end, unless the work was cut short.
        """
        with started_backend(self.workers, self.scheduler) as backend:
            yield (started := replace(self, _backend=backend, _checkpoints=[]))
        for path in [] if budget.spent() else started._checkpoints:
            path.unlink(missing_ok=True)

    def solve(self, specification: Specification, monitor: Monitor) -> Solution:
        """See `Solver.solve`. The taps of Q come from the last iterate, cut to the graph."""
        if self._backend is None:
            with self.running(monitor.budget) as started:
                return started.solve(specification, monitor)
        plant, graph, report = specification.plant, specification.graph, monitor.report
        gains = specification.gains or local_gains(plant, graph)
        problem, unit = system_level_problem(specification)
        if report is not None:
            scale = unit ** (1 + problem.squared)
            monitor = replace(monitor, report=lambda value, bound: report(value * scale, bound))
        path = Path(self.checkpoint, f"checkpoint-{problem.fingerprint()}.npz") if self.checkpoint else None
        self._checkpoints.extend([path] if path else [])
        try:
            coordinator = Coordinator(problem, self._backend, specification.tol, path)
            phi = coordinator.solve(monitor, self.max_iterations)
        except UnachievableError as error:
            raise InfeasibleError(why_infeasible(plant, graph, problem, error)) from None
        shape = len(problem.rows.owners), len(problem.columns.owners)
        at_lags = (phi.lags == lag for lag in range(specification.order + 1))
        responses = SystemLevelResponses(
            [sparse.csr_array((phi.values[at], (phi.rows[at], phi.columns[at])), shape) for at in at_lags]
        )
        taps = plant.without_early_taps(responses.to_youla(*gains), graph)

        def controller(share: float) -> Controller:
            return well_posed_controller(plant, graph, *gains, [share * tap for tap in taps], local=True)

        return Solution(
            controller(1),
            None,
            phi.status,
            warnings=_poor_fit(specification),
            fallbacks=lambda: [("the gains alone", controller(0))],
        )
