"""The solver for H2, H-infinity and regret on thousands of nodes."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np
from scipy.sparse import csgraph

from spatialregret._arrays import FloatArray, IntArray
from spatialregret.analysis.sparse_measurement import SparseGains
from spatialregret.controller.controller import Controller, well_posed_controller
from spatialregret.errors import ClusterError
from spatialregret.model.checks import check_workers, whole_number
from spatialregret.model.gain_masks import mask_fault
from spatialregret.model.graph import Graph
from spatialregret.model.partition import expanded, owners
from spatialregret.model.paths import spanning_forest
from spatialregret.model.plant import Plant
from spatialregret.numerics.backend import Backend, WorkerPool
from spatialregret.numerics.cluster import started_backend
from spatialregret.numerics.monitor import Budget, Monitor, TapSolution, Tolerance
from spatialregret.numerics.sparse.h2 import Sizes, add_links, minimize_h2
from spatialregret.numerics.sparse.peaks import PeakSearch
from spatialregret.numerics.sparse.share import Share, SparseProblem
from spatialregret.numerics.sparse.taps import Pairs
from spatialregret.numerics.spread import spreading_over
from spatialregret.parameterization.gains import Gains
from spatialregret.parameterization.local_gains import local_gains
from spatialregret.parameterization.neighbourhood_gains import Cutter, neighbourhood_gains
from spatialregret.solvers.costs import entries_within
from spatialregret.solvers.declarations import DeclaredSolver, Support
from spatialregret.solvers.protocol import Approach, Estimate, Solution
from spatialregret.solvers.remedies import more_local
from spatialregret.specification.objectives import H2, Hinf, Regret, oracle_of
from spatialregret.specification.specification import Specification

RADIUS = 3  # measured on case118: within 0.1% of the H2 cost with no radius
_PRODUCTS, _ROUNDS = 1000, 60
_LINKED_MEASUREMENTS = 100
_START_TOLERANCE = 1e-2  # of the H2 design that an H-infinity design starts from
_FLOOR = 1e-9  # of the energy of the plant's first taps: no smaller value is resolved
# Fitted to MATPOWER cases: the seconds for each pair in Q, for H2 and for a peak; and the bytes for each
# tap, and for each channel of z.
_SECONDS, _TAP_BYTES, _OUTPUT_BYTES = (3e-3, 1e-2), (400, 900), (3e4, 5e5)


def _with_radius(specification: Specification) -> Specification:
    """The specification with a radius: its own, the oracle's, or the default."""
    theirs = getattr(oracle_of(specification.objective), "specification", None)
    radii = specification.radius, theirs and theirs.radius, RADIUS
    return replace(specification, radius=next(radius for radius in radii if radius is not None))


@dataclass(frozen=True)
class SparseYoula(DeclaredSolver):
    """H2, H-infinity and regret with sparse gains and a sparse Q, in time that is linear in the node count.

    It works on random samples of the cost, or on its worst directions, and so proves no bound.

    Parameters
    ----------
    workers : int, optional
        Share the work among this many local processes. By default it is shared among threads.
    scheduler : str, optional
        Share it among the workers of the Dask cluster at this address.
    max_iterations : int, optional
        By default 1,000 products for H2, and 60 rounds otherwise. A design that uses them up has the status
        ``"iteration_limit"``.

    Raises
    ------
    InputError
        If both workers and a scheduler are given, or a count is not a positive whole number.

    Examples
    --------
    >>> import spatialregret as sr
    >>> design = sr.synthesize(sr.five_bus(), sr.H2(), order=4, tol=0.01, solver=sr.SparseYoula())
    >>> design.status, design.specification.radius
    ('converged', 3)
    """

    name: ClassVar[str] = "sparse"
    support: ClassVar[Support] = Support((H2, Hinf, Regret), frozenset({"radius", "gains"}))
    approach: ClassVar[Approach] = Approach(is_for_scale=True, completed=_with_radius, how_to_fit=more_local)
    workers: int | None = None
    scheduler: str | None = None
    max_iterations: int | None = None
    _backend: Backend | None = field(default=None, repr=False, kw_only=True)

    def __post_init__(self) -> None:
        check_workers(self.workers, self.scheduler)
        whole_number(1 if self.max_iterations is None else self.max_iterations, "max_iterations", 1)

    def obstacle(self, specification: Specification) -> str | None:
        plant, graph, oracle = specification.plant, specification.graph, oracle_of(specification.objective)
        if graph.instant or graph.link_delays is not None or plant.hops_within(graph) is None:
            return "it needs messages that follow the plant's couplings at one hop a step"
        if isinstance(oracle, Specification) and not self.why_unsupported(oracle):
            return None
        if oracle is not None and not _parts_of(oracle, plant):
            return "it needs an oracle with sparse gains, such as one that watches some nodes"
        return None

    def cost(self, specification: Specification) -> Estimate:
        asked, peak = _with_radius(specification), type(specification.objective) is not H2
        plant, each = asked.plant, _TAP_BYTES[peak] * (asked.order + 1.0)
        pairs = entries_within(
            asked.graph, min(asked.radius or 0, asked.order), plant.u_sizes, plant.y_sizes, each
        )
        memory = each * pairs + _OUTPUT_BYTES[peak] * plant.count("z")
        return Estimate(_SECONDS[peak] * pairs, memory, reaches_tolerance=False)

    @contextmanager
    def running(self, budget: Budget) -> Iterator[SparseYoula]:
        """This solver with its workers started, for several designs."""
        with started_backend(self.workers, self.scheduler) as backend:
            yield replace(self, _backend=backend)

    def solve(self, specification: Specification, monitor: Monitor) -> Solution:
        """See `Solver.solve`."""
        if self._backend is None:
            with self.running(monitor.budget) as started:
                return started.solve(specification, monitor)
        asked = _with_radius(specification)
        plant, graph = asked.plant, asked.graph
        gains = (
            asked.gains if asked.gains and not mask_fault(plant, graph, *asked.gains) else self._gains(asked)
        )
        pairs = _pairs(asked, graph)
        floor = _FLOOR * plant.first_energy / asked.tol
        found = self._minimized(
            asked, SparseGains(plant, *gains), pairs, Tolerance(asked.tol, floor), monitor
        )

        def controller(taps: FloatArray) -> Controller:
            return well_posed_controller(plant, graph, *gains, pairs.matrices(taps))

        loop = specification.evaluate(controller(found.q))
        # Should the cluster fail now, the loop is measured here when it is read.
        with suppress(ClusterError), spreading_over(self._backend):
            specification.objective.measure(loop)
        return Solution(
            loop.controller,
            status=found.status,
            floor=floor,
            fallbacks=lambda: [("the gains alone", controller(0 * found.q))],
            evaluation=loop,
        )

    def _gains(self, specification: Specification) -> Gains:
        def spread(cutter: Cutter) -> list[Any]:
            assert self._backend is not None
            return WorkerPool(self._backend, _itself, cutter).retried("entries", lambda *share: share)

        found = neighbourhood_gains(specification.plant, specification.graph, spread)
        return Gains(*found) if found else local_gains(specification.plant, specification.graph)

    def _minimized(
        self,
        specification: Specification,
        gains: SparseGains,
        pairs: Pairs,
        tolerance: Tolerance,
        monitor: Monitor,
    ) -> TapSolution:
        assert self._backend is not None
        plant, oracle = specification.plant, oracle_of(specification.objective)
        if not len(pairs.rows):
            return TapSolution(np.zeros(pairs.free.shape), None, "converged")
        problem, density, start = (
            SparseProblem(gains.blocks, pairs, _places(plant)),
            gains.density(specification.order),
            None,
        )
        if oracle is not None:
            F, L, Q = _parts_of(oracle, plant)
            theirs = gains if gains.are(F, L) else SparseGains(plant, F, L)
            problem = replace(problem, oracle=(loop := theirs.loop(Q)))
            density = gains.density(max(specification.order, loop.pairs.order), theirs)
            start = pairs.taken_from(Q) if theirs is gains else None
        pool = WorkerPool(self._backend, Share, problem)
        sizes = Sizes.of(pool, pairs, density)
        if type(specification.objective) is H2:
            # With a few links more than the plant has, it is the design without them, plus their own taps.
            own = plant.hops_within(plant.graph) if not plant.graph.instant else None
            linked = pairs.free & ~pairs.free_in(_pairs(specification, own or specification.graph))
            linked &= len(np.unique(pairs.columns[linked.any(axis=0)])) <= _LINKED_MEASUREMENTS
            rest, limit = replace(sizes, taps=sizes.taps * ~linked), self.max_iterations or _PRODUCTS
            found = minimize_h2(pool, problem, density, rest, tolerance, monitor, limit)
            if not linked.any() or monitor.budget.spent():
                return found
            return replace(found, q=add_links(pool, pairs, density, sizes.taps * linked, found.q, monitor))
        if start is None:
            rough, unreported = replace(tolerance, relative=_START_TOLERANCE), replace(monitor, report=None)
            start = minimize_h2(pool, problem, density, sizes, rough, unreported, _PRODUCTS).q
        return PeakSearch(pool, density, sizes.taps, tolerance, monitor).run(
            start, self.max_iterations or _ROUNDS
        )


def _pairs(specification: Specification, graph: Graph) -> Pairs:
    reach = graph.shifted_distances(min(specification.radius or 0, specification.order))
    return Pairs(
        expanded(reach, specification.plant.u_sizes, specification.plant.y_sizes), specification.order
    )


def _itself(cutter: Cutter, index: int) -> Cutter:
    return cutter


def _parts_of(oracle: Any, plant: Plant) -> Any:
    controller = getattr(oracle, "controller", oracle)
    return controller.sparse_parts(plant) if isinstance(controller, Controller) else None


def _places(plant: Plant) -> IntArray:
    """Each disturbance's place in an order that keeps neighbours together: that of a depth-first search."""
    if plant.w_sizes is None or plant.couplings is None:
        return np.arange(plant.count("w"))
    forest = spanning_forest(plant.couplings.sparse_adjacency)
    visited, nodes = csgraph.depth_first_order(forest, 0, directed=False)[0], np.arange(len(plant.nodes))
    ranks = np.argsort(np.concatenate([visited, np.setdiff1d(nodes, visited)]))
    return np.argsort(np.argsort(ranks[owners(plant.w_sizes)], kind="stable"))
