"""The nodes of one part of the network, with their factors, and the messages between rows and columns.

An entry of Phi is kept by the block of its row, and visits the block of its column for the projection.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Sequence
from typing import TypeVar

import numpy as np
from scipy import sparse

from spatialregret._arrays import BoolArray, FloatArray, IntArray
from spatialregret.numerics.admm.cost import Outputs
from spatialregret.numerics.admm.problem import SystemLevelProblem
from spatialregret.numerics.admm.projection import Channels, LocalConstraints, Projection
from spatialregret.numerics.admm.rows import Residuals, Rows, StepParameters
from spatialregret.numerics.threads import in_parallel, parts_of

Messages = dict[int, FloatArray]  # boundary entries, by the block that they go to or come from

# Heuristics: the entries of Phi whose vectors stay in the cache, and those that are worth a second thread.
_BATCH_ENTRIES, _THREADED_ENTRIES = 80_000, 40_000
_Result = TypeVar("_Result")


class Block:
    """The part ``index`` of the nodes, where ``assignment`` gives each node's part.

    ``_points`` and ``_projected`` hold the entries of this block's columns, node after node, and then those
    of its rows that lie in other blocks' columns.
    """

    def __init__(self, problem: SystemLevelProblem, assignment: IntArray, index: int) -> None:
        self._problem, self._index, self.iteration = problem, index, 0
        self.nodes = np.flatnonzero(assignment == index)
        channels = Channels(problem)
        by_node = np.argsort(problem.output_owners, kind="stable")
        starts = np.searchsorted(problem.output_owners[by_node], np.arange(problem.nodes + 1))
        projections: list[Projection] = []
        self._columns: list[Projection] = []
        row_keys, column_keys, weights, outputs = [], [], [], []
        for node in self.nodes.tolist():
            rows, columns = (
                LocalConstraints.of(problem, node, transposed, channels) for transposed in (False, True)
            )
            outputs.append(Outputs.of(problem, by_node[starts[node] : starts[node + 1]], rows))
            projections.append(
                Projection(rows, sparse.eye_array(len(rows.lags)) + outputs[-1].matrix.T @ outputs[-1].matrix)
            )
            self._columns.append(Projection(columns))
            row_keys.append(self._keys(rows))
            column_keys.append(self._keys(columns))
            weights.append(rows.weights)
        self._keys_by_row, self._weights = np.concatenate(row_keys), np.concatenate(weights)
        self._column_starts = np.cumsum([0, *map(len, column_keys)])
        places = self._lay_out(np.concatenate(column_keys), assignment)

        sizes = np.array(
            [
                [len(own), len(part.offset), len(part.counts)]
                for own, part in zip(weights, outputs, strict=True)
            ]
        )
        ends = np.cumsum([0, *sizes[:, 0]])
        self._parts = parts_of(len(sizes), max(_BATCH_ENTRIES * len(sizes) // max(len(places), 1), 1))
        self._batches = self._working = [
            Rows(
                projections[part],
                Outputs.joined(outputs[part]),
                sizes[part],
                places[ends[part.start] : ends[part.stop]],
                problem.squared,
            )
            for part in self._parts
        ]
        self._narrowed: list[tuple[Rows, BoolArray]] = []
        self._moving = np.ones(len(self.nodes), bool)  # the columns that share an entry with a working row

    def infeasible_nodes(self) -> list[int]:
        """The nodes whose rows or columns cannot be achieved even on their own."""
        by_rows = itertools.chain.from_iterable(batch.projections for batch in self._batches)
        pairs = zip(self.nodes.tolist(), by_rows, self._columns, strict=True)
        return [node for node, rows, columns in pairs if not (rows.feasible and columns.feasible)]

    def outgoing(self) -> Messages:
        """The boundary entries of the state, for the blocks of their columns."""
        return {block: self._points[route] for block, route in self._row_routes.items()}

    def column_step(self, messages: Messages, gamma: float) -> tuple[Messages, tuple[float, float]]:
        """Project the columns that have moved; return the boundary entries and the gamma search's terms."""
        moved, starts = self._moving.copy(), self._column_starts
        for block, route in self._column_routes.items():
            moved[self._column_of(route[self._points[route] != messages[block]])] = True
            self._points[route] = messages[block]

        def project(nodes: IntArray) -> None:
            for node in nodes.tolist():
                span = slice(starts[node], starts[node + 1])
                self._projected[span] = self._columns[node](self._points[span])

        worthwhile = np.diff(starts)[moved].sum() > _THREADED_ENTRIES
        in_parallel(project, np.array_split(np.flatnonzero(moved), len(self._batches)), worthwhile)
        answers = {block: self._projected[route] for block, route in self._column_routes.items()}
        return answers, self.search_terms(gamma)

    def search_terms(self, gamma: float) -> tuple[float, float]:
        """The sum of this block's thresholds at ``gamma``, and how fast it falls as gamma grows."""
        terms = self._each(lambda rows: rows.search_terms(gamma))
        return sum(total for total, _ in terms), sum(slope for _, slope in terms)

    def row_step(
        self, messages: Messages, parameters: StepParameters
    ) -> tuple[Messages, tuple[float, float], list[Residuals]]:
        """Update the state of the working rows."""
        if parameters.iteration != self.iteration:
            raise OSError("A block has lost its state.")
        for block, route in self._row_routes.items():
            self._projected[route] = messages[block]

        def step(rows: Rows) -> Residuals:
            residuals = rows.step(self._projected[rows.places], parameters)
            self._points[rows.places] = rows.point
            return residuals

        residuals = self._each(step)
        self.iteration += 1
        return self.outgoing(), self.search_terms(parameters.gamma), residuals

    def working_nodes(self, level: float) -> int:
        """How many nodes `narrow` would keep."""
        return sum(int(batch.working_set(level).sum()) for batch in self._batches)

    def narrow(self, level: float) -> None:
        """Hold all nodes still but those of `Rows.working_set`, until `widen`."""
        self._narrowed = [
            (batch, nodes) for batch in self._batches if (nodes := batch.working_set(level)).any()
        ]
        self._working = [batch.subset(nodes) for batch, nodes in self._narrowed]
        self._moving[:] = False
        for rows in self._working:
            self._moving[self._column_of(rows.places[rows.places < self._column_starts[-1]])] = True

    def widen(self) -> None:
        """Let all nodes work again."""
        for (batch, nodes), rows in zip(self._narrowed, self._working, strict=True):
            batch.take_back(nodes, rows)
        self._working, self._narrowed, self._moving[:] = self._batches, [], True

    def responses(self) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
        """This block's entries of Phi: lags, rows, columns and values."""
        lags, rows, columns = np.unravel_index(self._keys_by_row, self._shape)
        return lags, rows, columns, np.concatenate([batch.phi for batch in self._batches]) / self._weights

    def worst_node(self) -> tuple[float, int]:
        """The largest disagreement between rows and columns, and the node where it is."""
        errors = np.concatenate([batch.errors[0] for batch in self._batches])
        return max(zip(errors.tolist(), self.nodes.tolist(), strict=True))

    def snapshot(self) -> list[FloatArray]:
        """Each node's share of the iterate."""
        return [node for batch in self._batches for node in batch.snapshot()]

    def restore(self, nodes: Sequence[FloatArray], iteration: int) -> None:
        """Go back to a `snapshot`, which may come from another partition."""
        self.iteration = iteration
        for batch, part in zip(self._batches, self._parts, strict=True):
            batch.restore(nodes[part])
            self._points[batch.places] = batch.point

    def _each(self, work: Callable[[Rows], _Result]) -> list[_Result]:
        worthwhile = sum(len(rows.places) for rows in self._working) > _THREADED_ENTRIES
        return in_parallel(work, self._working, worthwhile)

    def _lay_out(self, column_keys: IntArray, assignment: IntArray) -> IntArray:
        """Make the routes and the columns' vectors. Returns the places of the rows' entries in those."""
        by_row = self._routes(self._keys_by_row, assignment[self._problem.columns.owners], 2)
        self._column_routes = self._routes(column_keys, assignment[self._problem.rows.owners], 1)
        places, size = np.empty(len(self._keys_by_row), np.intp), len(column_keys)
        places[by_row.pop(self._index)] = self._column_routes.pop(self._index)
        self._row_routes: dict[int, IntArray] = {}
        for block, route in by_row.items():
            places[route] = self._row_routes[block] = size + np.arange(len(route))
            size += len(route)
        self._points, self._projected = np.zeros((2, size))
        return places

    def _column_of(self, places: IntArray) -> IntArray:
        return np.searchsorted(self._column_starts, places, side="right") - 1

    @property
    def _shape(self) -> tuple[int, int, int]:
        return self._problem.order + 1, len(self._problem.rows.owners), len(self._problem.columns.owners)

    def _keys(self, local: LocalConstraints) -> IntArray:
        return np.ravel_multi_index((local.lags, local.rows, local.columns), self._shape)

    def _routes(self, keys: IntArray, blocks: IntArray, axis: int) -> dict[int, IntArray]:
        """The entries shared with each block, in the order of their keys, which both ends can work out."""
        order = np.argsort(keys)
        partners = blocks[np.unravel_index(keys[order], self._shape)[axis]]
        return {int(block): order[partners == block] for block in np.union1d(partners, [self._index])}
