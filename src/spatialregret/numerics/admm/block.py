"""The nodes of one part of the network, with their factors and their share of the iterate.

The ADMM runs as Douglas-Rachford splitting (Lions and Mercier, 1979), on the one state
``s = (Phi + Lambda, Z + Lambda_Z)``::

    Psi = column projection of s          Z = prox of the cost at s
    Phi = row projection of 2 (Psi, Z) - s
    s  <- s + 2 ((Phi, C Phi B + offset) - (Psi, Z)), averaged with an anchor (Halpern)

The factor 2 makes this the reflected (Peaceman-Rachford) step, which converges under Halpern's averaging.
An entry of Phi is kept by the block of its row, and visits the block of its column for the projection.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, IntArray
from spatialregret.numerics.admm.cost import Outputs, thresholds
from spatialregret.numerics.admm.problem import SystemLevelProblem
from spatialregret.numerics.admm.projection import Channels, LocalConstraints, Projection

Messages = dict[int, FloatArray]  # boundary entries, by the block that they go to or come from


@dataclass(frozen=True)
class StepParameters:
    """What the coordinator decides for one iteration.

    ``anchor_weight`` is the anchor's weight in the new state. ``restart`` moves the anchor there instead,
    and then multiplies the prox step by ``rescale``.
    """

    iteration: int
    gamma: float
    step: float
    anchor_weight: float
    restart: bool = False
    rescale: float = 1.0


@dataclass(frozen=True)
class Residuals:
    """The stopping criteria's data: norms over all nodes, the same at the worst node, and the objective."""

    residual: float  # of (Phi, C Phi B + offset) against (Psi, Z)
    thresholds: float
    worst_residual: float
    worst_outputs: float
    worst_multipliers: float
    worst_phi: float
    value: float

    @classmethod
    def total(cls, parts: Sequence[Residuals], squared: bool) -> Residuals:
        """The residuals of the whole network."""
        columns = list(zip(*map(astuple, parts), strict=True))
        norms, maxima = (
            [math.hypot(*column) for column in columns[:2]],
            [max(column) for column in columns[2:-1]],
        )
        return cls(*[*norms, *maxima, (sum if squared else max)(columns[-1])])


class Block:
    """The part ``index`` of the nodes, where ``assignment`` gives each node's part."""

    def __init__(self, problem: SystemLevelProblem, assignment: IntArray, index: int) -> None:
        self._problem, self._index, self.iteration = problem, index, 0
        self.nodes = np.flatnonzero(assignment == index)
        channels = Channels(problem)
        by_node = np.argsort(problem.output_owners, kind="stable")
        starts = np.searchsorted(problem.output_owners[by_node], np.arange(problem.nodes + 1))
        self._rows: list[Projection] = []
        self._columns: list[Projection] = []
        row_keys, column_keys, weights, outputs = [], [], [], []
        for node in self.nodes.tolist():
            rows, columns = (
                LocalConstraints.of(problem, node, transposed, channels) for transposed in (False, True)
            )
            outputs.append(Outputs.of(problem, by_node[starts[node] : starts[node + 1]], rows))
            self._rows.append(
                Projection(rows, sparse.eye_array(len(rows.lags)) + outputs[-1].matrix.T @ outputs[-1].matrix)
            )
            self._columns.append(Projection(columns))
            row_keys.append(self._keys(rows))
            column_keys.append(self._keys(columns))
            weights.append(rows.weights)
        self._keys_by_row, self._weights = np.concatenate(row_keys), np.concatenate(weights)
        self._row_routes = self._routes(self._keys_by_row, assignment[problem.columns.owners], 2)
        self._column_routes = self._routes(np.concatenate(column_keys), assignment[problem.rows.owners], 1)
        self._outputs = Outputs.joined(outputs)
        self._to_unknowns = self._outputs.matrix.T.tocsr()
        sizes = [
            [len(own), len(part.offset), len(part.counts)] for own, part in zip(weights, outputs, strict=True)
        ]
        self._node_ends = np.cumsum(sizes, axis=0)

        self._split = len(self._weights)
        self._state = np.zeros(self._split + len(self._outputs.offset))
        self._anchor, self._thresholds = self._state, np.zeros(len(self._outputs.counts))
        self._own_columns = self._phi = np.zeros(0)
        self._residual = self._state

    def infeasible_nodes(self) -> list[int]:
        """The nodes whose rows or columns cannot be achieved even on their own."""
        pairs = zip(self.nodes.tolist(), self._rows, self._columns, strict=True)
        return [node for node, rows, columns in pairs if not (rows.feasible and columns.feasible)]

    def outgoing(self) -> Messages:
        """The boundary entries of the state, for the blocks of their columns."""
        return {
            block: self._state[route] for block, route in self._row_routes.items() if block != self._index
        }

    def column_step(self, messages: Messages, gamma: float) -> tuple[Messages, tuple[float, float]]:
        """Project this block's columns; return the boundary entries with its terms of the gamma search."""
        point = self._gathered(
            self._column_routes, messages | {self._index: self._state[self._row_routes[self._index]]}
        )
        projected = _project(self._columns, point)
        answers = {block: projected[route] for block, route in self._column_routes.items()}
        self._own_columns = answers.pop(self._index)
        return answers, self.search_terms(gamma)

    def search_terms(self, gamma: float) -> tuple[float, float]:
        """The sum of this block's thresholds at ``gamma``, and how fast it falls as gamma grows."""
        if self._problem.squared:
            return 0.0, 0.0
        self._thresholds, slopes = thresholds(
            self._outputs, np.abs(self._state[self._split :]), gamma, self._thresholds
        )
        return float(self._thresholds.sum()), float(slopes.sum())

    def row_step(
        self, messages: Messages, parameters: StepParameters
    ) -> tuple[Messages, tuple[float, float], Residuals]:
        """Take the prox, project this block's rows, and update the state."""
        if parameters.iteration != self.iteration:
            raise OSError("A block has lost its state.")
        state, split, outputs = self._state, self._split, self._outputs
        psi = self._gathered(self._row_routes, messages | {self._index: self._own_columns})
        by_columns = np.concatenate([psi, self._prox(parameters)])
        multipliers = state - by_columns
        reflected = by_columns - multipliers
        self._phi = _project(
            self._rows, reflected[:split] + self._to_unknowns @ (reflected[split:] - outputs.offset)
        )
        by_rows = np.concatenate([self._phi, outputs.matrix @ self._phi + outputs.offset])
        self._residual = by_rows - by_columns

        errors, sizes, lengths = (
            self._by_node(vector) for vector in (self._residual, by_columns, multipliers)
        )
        norms = [np.sum(squares) for squares in (errors, self._thresholds**2)]
        worst = [squares.max() for squares in (errors.sum(axis=0), sizes[1], lengths.sum(axis=0), sizes[0])]
        residuals = Residuals(*[*np.sqrt(norms + worst).tolist(), self._value(by_rows[split:])])
        if parameters.restart:
            self._state = self._anchor = by_rows + parameters.rescale * multipliers
        else:
            self._state = state + 2 * self._residual
            self._state += parameters.anchor_weight * (self._anchor - self._state)
        self.iteration += 1
        return self.outgoing(), self.search_terms(parameters.gamma), residuals

    def responses(self) -> tuple[IntArray, IntArray, IntArray, FloatArray]:
        """This block's entries of Phi: lags, rows, columns and values."""
        lags, rows, columns = np.unravel_index(self._keys_by_row, self._shape)
        return lags, rows, columns, self._phi / self._weights

    def worst_node(self) -> tuple[float, int]:
        """The largest disagreement between rows and columns, and the node where it is."""
        return max(zip(self._by_node(self._residual)[0].tolist(), self.nodes.tolist(), strict=True))

    def snapshot(self) -> list[FloatArray]:
        """Each node's share of the iterate."""
        pieces = [np.split(vector, self._node_ends[:-1, kind]) for vector, kind in self._iterate_parts()]
        return [np.concatenate(node) for node in zip(*pieces, strict=True)]

    def restore(self, nodes: list[FloatArray], iteration: int) -> None:
        """Go back to a `snapshot`, which may come from another partition."""
        self._state, self._anchor, self.iteration = self._state.copy(), self._anchor.copy(), iteration
        starts = np.vstack([np.zeros(3, int), self._node_ends])
        for saved, first, last in zip(nodes, starts, self._node_ends, strict=False):
            for vector, kind in self._iterate_parts():
                vector[first[kind] : last[kind]], saved = np.split(saved, [last[kind] - first[kind]])

    def _iterate_parts(self) -> list[tuple[FloatArray, int]]:
        """Views of the iterate, each with the column of ``_node_ends`` that divides it among nodes."""
        halves = [half for vector in (self._state, self._anchor) for half in np.split(vector, [self._split])]
        return list(zip([*halves, self._thresholds], (0, 1, 0, 1, 2), strict=True))

    def _by_node(self, vector: FloatArray) -> FloatArray:
        """The sums of squares of each node's part of Phi, and of its part of Z."""
        ends = np.concatenate([self._node_ends[:, 0], self._split + self._node_ends[:, 1]])
        counts = np.diff(ends, prepend=0)
        sums = np.zeros(len(ends))
        sums[counts > 0] = np.add.reduceat(vector * vector, (ends - counts)[counts > 0])
        return sums.reshape(2, -1)

    def _prox(self, parameters: StepParameters) -> FloatArray:
        point = self._state[self._split :]
        if self._problem.squared:
            return point / (1 + 2 * parameters.step)
        self.search_terms(parameters.gamma)
        limit = np.repeat(self._thresholds, self._outputs.counts)
        return point - np.clip(point, -limit, limit)

    def _value(self, Z: FloatArray) -> float:
        if self._problem.squared:
            return float(np.sum(Z * Z))
        return float((self._outputs.sums(np.abs(Z)) + self._outputs.constants).max(initial=0.0))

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

    @staticmethod
    def _gathered(routes: dict[int, IntArray], messages: Messages) -> FloatArray:
        vector = np.empty(sum(map(len, routes.values())))
        for block, route in routes.items():
            vector[route] = messages[block]
        return vector


def _project(projections: list[Projection], point: FloatArray) -> FloatArray:
    result, start = np.empty_like(point), 0
    for projection in projections:
        span = slice(start, start + projection.size)
        result[span], start = projection(point[span]), span.stop
    return result
