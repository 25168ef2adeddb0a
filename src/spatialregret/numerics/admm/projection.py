"""One node's rows or columns of Phi, and the projection on their achievability constraint."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import qdldl
from scipy import sparse

from spatialregret._arrays import FloatArray, IntArray, SparseArray
from spatialregret.numerics.admm.problem import SystemLevelProblem

# The constraints are redundant. Regularization makes the KKT matrix quasi-definite, so that it has an LDL'
# factor in any order (Vanderbei, 1995). The value is a heuristic, and costs about as much accuracy.
_REGULARIZATION = 1e-9
_FEASIBILITY = 1e-5  # a heuristic: the relative violation above which the constraints are inconsistent
_PROGRESS = 0.3  # a refinement costs a solve in every iteration, so it must leave at most this much violation


@dataclass(frozen=True, eq=False)
class LocalConstraints:
    """The free entries of one node's rows (or columns), as (lag, row, column) of Phi.

    The unknowns are those entries times ``weights``. They must satisfy ``constraints @ unknowns = targets``.
    """

    lags: IntArray
    rows: IntArray
    columns: IntArray
    weights: FloatArray
    constraints: SparseArray
    targets: FloatArray

    @classmethod
    def of(
        cls, problem: SystemLevelProblem, node: int, transposed: bool, channels: Channels
    ) -> LocalConstraints:
        """The constraints on a node's rows, or if ``transposed`` on its columns."""
        side = problem.columns if transposed else problem.rows
        mine = own = channels.at(transposed, np.array([node]))
        span = slice(side.shifted_distances.indptr[node], side.shifted_distances.indptr[node + 1])
        reached, distance = (
            channels.at(not transposed, side.shifted_distances.indices[span]),
            side.shifted_distances.data[span] - 1,
        )
        distance = np.repeat(
            distance, channels.counts(not transposed, side.shifted_distances.indices[span])
        ).astype(int)
        pair = (reached[None, :], own[:, None]) if transposed else (own[:, None], reached[None, :])
        first = problem.first_lags(*pair, distance[None, :])
        line, across, lags = np.nonzero(first[:, :, None] <= np.arange(problem.order + 1))
        own, reached = own[line], reached[across]
        rows, columns = (reached, own) if transposed else (own, reached)
        weights = 1 / (problem.rows.scales[rows] * problem.columns.scales[columns])

        # Entry (t, own, c) appears in equation (own, t - 1, c) if c is a state, and in (own, t, each state
        # that c's row of the dynamics reads). Equation (own, 0, own) has the target 1.
        n, steps = problem.states, problem.order + 2
        reads, is_state = side.dynamics[reached].tocoo(), np.flatnonzero(reached < n)
        sources = mine[mine < n]
        keys = [
            (own[is_state] * steps + lags[is_state]) * n + reached[is_state],
            (own[reads.row] * steps + lags[reads.row] + 1) * n + reads.col,
            (sources * steps + 1) * n + sources,
        ]
        equations, index = np.unique(np.concatenate(keys), return_inverse=True)
        unknown = np.concatenate([is_state, reads.row])
        values = np.concatenate([np.ones(len(is_state)), -reads.data]) / weights[unknown]
        lengths = np.sqrt(np.bincount(index[: len(unknown)], values**2, len(equations)))
        lengths[lengths == 0] = 1.0
        equation, shape = index[: len(unknown)], (len(equations), len(lags))
        targets = np.bincount(index[len(unknown) :], minlength=len(equations)) / lengths
        return cls(
            lags,
            rows,
            columns,
            weights,
            sparse.csr_array((values / lengths[equation], (equation, unknown)), shape),
            targets,
        )


class Channels:
    """Finds the rows or the columns of Phi that belong to some nodes."""

    def __init__(self, problem: SystemLevelProblem) -> None:
        self._members = [
            sparse.csr_array(
                (np.ones(len(side.owners)), (side.owners, np.arange(len(side.owners)))),
                (problem.nodes, len(side.owners)),
            )
            for side in (problem.rows, problem.columns)
        ]

    def counts(self, transposed: bool, nodes: IntArray) -> IntArray:
        """How many each node has."""
        starts = self._members[transposed].indptr
        return starts[nodes + 1] - starts[nodes]

    def at(self, transposed: bool, nodes: IntArray) -> IntArray:
        """Their positions, node after node."""
        return self._members[transposed][nodes].indices.astype(np.intp)


class Projection:
    """Minimizes ``x' metric x / 2 - point' x`` under a node's constraints, by a factor that is made once."""

    def __init__(self, local: LocalConstraints, metric: SparseArray | None = None) -> None:
        self.size, self._targets = len(local.lags), local.targets
        self._solver = None
        if self.size:
            metric = sparse.eye_array(self.size) if metric is None else sparse.triu(metric)
            regularization = -_REGULARIZATION * sparse.eye_array(len(local.targets))
            matrix = sparse.block_array([[metric, local.constraints.T], [None, regularization]], format="csc")
            self._solver = qdldl.Solver(sparse.csc_matrix(matrix), upper=True)
        # Regularization also violates consistent constraints, if only a large response meets them.
        self._refinements = 0
        allowed = _FEASIBILITY * np.abs(local.targets).max(initial=0.0)
        earlier, violation = np.inf, self._violation(local)
        while allowed < violation < _PROGRESS * earlier:
            self._refinements += 1
            earlier, violation = violation, self._violation(local)
        self.feasible = bool(violation <= allowed)

    def __call__(self, point: FloatArray) -> FloatArray:
        if self._solver is None:
            return point
        solution = self._solver.solve(np.concatenate([point, self._targets]))
        for _ in range(self._refinements):
            shifted = self._targets - _REGULARIZATION * solution[self.size :]
            solution = self._solver.solve(np.concatenate([point, shifted]))
        return solution[: self.size]

    def _violation(self, local: LocalConstraints) -> float:
        return float(np.abs(local.constraints @ self(np.zeros(self.size)) - local.targets).max(initial=0.0))


def achievable(problem: SystemLevelProblem, node: int) -> bool:
    """Whether a node's rows and its columns can each be achieved on their own."""
    channels = Channels(problem)
    return all(
        Projection(LocalConstraints.of(problem, node, transposed, channels)).feasible
        for transposed in (False, True)
    )
