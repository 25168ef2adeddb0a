"""The system level problem as plain sparse arrays."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass, fields

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray, IntArray, SparseArray


@dataclass(frozen=True, eq=False)
class Side:
    """The rows of Phi, or its columns: the states, followed by the inputs or the measurements.

    As rows, each satisfies ``Phi[t + 1] [I; 0] - Phi[t] dynamics = [I; 0] at t = 0``, with
    ``dynamics = [A; C2]``. The columns satisfy the same in the transpose, with ``[A'; B2']``.
    ``shifted_distances[i, j]`` is 1 more than the distance between node i of this side and node j of the
    other, and absent beyond the radius. ``scales`` is the size of each channel, for the ADMM's metric.
    """

    owners: IntArray
    scales: FloatArray
    dynamics: SparseArray
    shifted_distances: SparseArray


@dataclass(frozen=True, eq=False)
class SystemLevelProblem:
    """Minimize a norm of ``C Phi B + offset`` over achievable FIR responses Phi.

    ``offset`` is (outputs, taps times disturbances), and ``tails`` is each output's absolute sum after the
    last tap. Output k reads only rows of Phi at node ``output_owners[k]``. ``sensing_lead`` is 1 if a sensor
    reads another node's state, so that a disturbance is seen one hop away at once. ``neighbours`` is the
    graph to partition.
    """

    rows: Side
    columns: Side
    C: SparseArray
    B: SparseArray
    offset: SparseArray
    tails: FloatArray
    output_owners: IntArray
    neighbours: SparseArray
    order: int
    radius: int | None
    sensing_lead: int
    squared: bool  # the H2 norm, not the L1 norm

    @property
    def states(self) -> int:
        """The number of states, which come first on both sides."""
        return self.rows.dynamics.shape[1]

    @property
    def nodes(self) -> int:
        """The number of nodes."""
        return self.rows.shifted_distances.shape[0]

    def first_lags(self, rows: IntArray, columns: IntArray, distance: IntArray) -> IntArray:
        """The first tap that may be nonzero in ``Phi[rows, columns]``; past the order if none may.

        Only the measurement-to-input delay is a constraint. The others follow from it, and save unknowns.
        """
        to_state, from_state = rows < self.states, columns < self.states
        lags = distance + (to_state | from_state)
        lags = np.where(from_state & ~to_state, np.maximum(lags - self.sensing_lead, 1), lags)
        if self.radius is None:
            return lags
        # A state's neighbours must be able to cancel it, so states reach states one hop less far.
        return np.where(
            distance <= max(self.radius - 1, 0), lags, np.where(to_state & from_state, self.order + 1, lags)
        )

    def fingerprint(self) -> str:
        """A name that only the same problem has."""
        digest = hashlib.sha256()
        for part in (self, self.rows, self.columns):
            for value in (getattr(part, field.name) for field in fields(part)):
                if sparse.issparse(value):
                    value = np.concatenate([*value.nonzero(), value.data[value.data != 0]])
                if not isinstance(value, Side):
                    digest.update(np.asarray(np.nan if value is None else value, float).tobytes())
        return digest.hexdigest()[:16]
