"""Some nodes' rows of Phi: their share of the iterate, and its step.

The ADMM runs as Douglas-Rachford splitting (Lions and Mercier, 1979), on the one state
``s = (Phi + Lambda, Z + Lambda_Z)``::

    Psi = column projection of s          Z = prox of the cost at s
    Phi = row projection of 2 (Psi, Z) - s
    s  <- s + 2 ((Phi, C Phi B + offset) - (Psi, Z)), averaged with an anchor (Halpern)

The factor 2 makes this the reflected (Peaceman-Rachford) step, which converges under Halpern's averaging.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from spatialregret._arrays import BoolArray, FloatArray, IntArray
from spatialregret.numerics.admm.cost import Outputs, thresholds
from spatialregret.numerics.admm.projection import Projection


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


class Rows:
    """``sizes`` counts each node's entries of Phi, its entries of Z and its outputs.

    ``places`` says where each entry of Phi stands in the vectors that the columns work on.
    """

    def __init__(
        self,
        projections: list[Projection],
        outputs: Outputs,
        sizes: IntArray,
        places: IntArray,
        squared: bool,
    ) -> None:
        self.projections, self.places = projections, places
        self._outputs, self._sizes, self._squared = outputs, sizes, squared
        self._to_unknowns, self._split = outputs.matrix.T, len(places)
        self._state, self._anchor = np.zeros((2, len(places) + len(outputs.offset)))
        self._thresholds, self.phi = np.zeros(len(outputs.counts)), np.zeros(len(places))
        self.errors = np.zeros((2, len(sizes)))  # each node's squared residual, in Phi and in Z

    @property
    def point(self) -> FloatArray:
        """What the columns project."""
        return self._state[: self._split]

    def search_terms(self, gamma: float) -> tuple[float, float]:
        """The sum of the thresholds at ``gamma``, and how fast it falls as gamma grows."""
        if self._squared:
            return 0.0, 0.0
        self._thresholds, slopes = thresholds(
            self._outputs, np.abs(self._state[self._split :]), gamma, self._thresholds
        )
        return float(self._thresholds.sum()), float(slopes.sum())

    def step(self, psi: FloatArray, parameters: StepParameters) -> Residuals:
        """Take the prox, project the rows, and update the state."""
        state, split, outputs = self._state, self._split, self._outputs
        by_columns = np.concatenate([psi, self._prox(parameters)])
        multipliers = state - by_columns
        reflected = by_columns - multipliers
        point, start = reflected[:split] + self._to_unknowns @ (reflected[split:] - outputs.offset), 0
        for projection in self.projections:
            span = slice(start, start + projection.size)
            self.phi[span], start = projection(point[span]), span.stop
        by_rows = np.concatenate([self.phi, outputs.matrix @ self.phi + outputs.offset])
        residual = by_rows - by_columns

        self.errors, sizes, lengths = map(self._by_node, (residual, by_columns, multipliers))
        norms = [np.sum(squares) for squares in (self.errors, self._thresholds**2)]
        worst = [each.max() for each in (self.errors.sum(axis=0), sizes[1], lengths.sum(axis=0), sizes[0])]
        if parameters.restart:
            state[:] = self._anchor[:] = by_rows + parameters.rescale * multipliers
        else:
            state += 2 * residual
            state += parameters.anchor_weight * (self._anchor - state)
        return Residuals(*[*np.sqrt(norms + worst).tolist(), self._value(by_rows[split:])])

    def working_set(self, level: float) -> BoolArray:
        """The nodes whose last residual was above ``level``, and those with an output that sets the norm."""
        nodes = self.errors.sum(axis=0) > level**2
        nodes[np.repeat(np.arange(len(nodes)), self._sizes[:, 2])[self._thresholds > 0]] = True
        return nodes

    def subset(self, nodes: BoolArray) -> Rows:
        """A copy of these nodes' part."""
        in_phi, in_z, outputs = masks = self._masks(nodes)
        part = Rows(
            list(itertools.compress(self.projections, nodes)),
            self._outputs.subset(in_phi, in_z, outputs),
            self._sizes[nodes],
            self.places[in_phi],
            self._squared,
        )
        for (whole, kind), (piece, _) in zip(self._iterate(), part._iterate(), strict=True):
            piece[:] = whole[masks[kind]]
        return part

    def take_back(self, nodes: BoolArray, part: Rows) -> None:
        """Take over the iterate of a `subset`."""
        masks = self._masks(nodes)
        self.phi[masks[0]] = part.phi
        for (whole, kind), (piece, _) in zip(self._iterate(), part._iterate(), strict=True):
            whole[masks[kind]] = piece

    def snapshot(self) -> list[FloatArray]:
        """Each node's share of the iterate."""
        return [np.concatenate(pieces) for pieces in self._iterate_by_node()]

    def restore(self, nodes: Sequence[FloatArray]) -> None:
        """Go back to a `snapshot`."""
        for saved, pieces in zip(nodes, self._iterate_by_node(), strict=True):
            for piece in pieces:
                piece[:], saved = np.split(saved, [len(piece)])

    def _iterate(self) -> list[tuple[FloatArray, int]]:
        """Views of the iterate, each with the column of ``sizes`` that divides it among nodes."""
        halves = [half for vector in (self._state, self._anchor) for half in np.split(vector, [self._split])]
        return list(zip([*halves, self._thresholds], (0, 1, 0, 1, 2), strict=True))

    def _iterate_by_node(self) -> list[tuple[FloatArray, ...]]:
        ends = np.cumsum(self._sizes[:-1], axis=0)
        return list(zip(*(np.split(vector, ends[:, kind]) for vector, kind in self._iterate()), strict=True))

    def _masks(self, nodes: BoolArray) -> list[BoolArray]:
        return [np.repeat(nodes, counts) for counts in self._sizes.T]

    def _by_node(self, vector: FloatArray) -> FloatArray:
        """The sums of squares of each node's part of Phi, and of its part of Z."""
        counts = self._sizes[:, :2].T.ravel()
        sums = np.zeros(len(counts))
        sums[counts > 0] = np.add.reduceat(vector * vector, (np.cumsum(counts) - counts)[counts > 0])
        return sums.reshape(2, -1)

    def _prox(self, parameters: StepParameters) -> FloatArray:
        point = self._state[self._split :]
        if self._squared:
            return point / (1 + 2 * parameters.step)
        self.search_terms(parameters.gamma)
        limit = np.repeat(self._thresholds, self._outputs.counts)
        return point - np.clip(point, -limit, limit)

    def _value(self, Z: FloatArray) -> float:
        if self._squared:
            return float(np.sum(Z * Z))
        return float((self._outputs.sums(np.abs(Z)) + self._outputs.constants).max(initial=0.0))
