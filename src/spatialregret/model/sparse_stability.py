"""Stability of a large sparse matrix, in time and memory that are linear in its size."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatialregret._arrays import SparseArray
from spatialregret.model.balancing import eigenvalues
from spatialregret.model.units import osborne_scales, rescaled

DENSE_STATES = 700  # up to this many, a dense eigenvalue problem takes well under a second
_COLUMNS = 256
_DROPPED = 1e-6
_STEPS = 3000
_SWEEPS = 100  # enough to undo units that are 1e12 apart
_CANCELLED = 1e-13  # relative; what rounding leaves of a coupling that a gain cancels


def spectral_radius(A: SparseArray) -> float | None:
    """The exact spectral radius, or ``None`` if a strongly connected part is too large for that."""
    parts = list(components(A))
    if any(part.shape[0] > DENSE_STATES for part in parts):
        return None
    return max(_radius(part) for part in parts)


def is_stable(A: SparseArray, limit: float = 1.0) -> bool:
    """Whether every eigenvalue is proven to be smaller than ``limit``."""
    return all(
        _radius(part) < limit
        if part.shape[0] <= DENSE_STATES
        else _contracts(part / limit) or _contracts(rescaled(part / limit, osborne_scales(part, _SWEEPS)))
        for part in components(A)
    )


def pruned(matrix: SparseArray, threshold: float) -> SparseArray:
    """Drop the entries no larger than ``threshold``, in place."""
    matrix.data[np.abs(matrix.data) <= threshold] = 0
    matrix.eliminate_zeros()
    return matrix


def closed(A: SparseArray, feedback: SparseArray) -> SparseArray:
    """``A + feedback``, without what rounding leaves where they cancel."""
    total = sparse.csr_array(A + feedback)
    return pruned(total * (abs(total) > _CANCELLED * abs(A)), 0.0)


def components(A: SparseArray) -> Iterator[SparseArray]:
    """The diagonal blocks of A's block-triangular form."""
    A = sparse.csr_array(A)
    _, labels = csgraph.connected_components(A != 0, connection="strong")
    order = np.argsort(labels, kind="stable")
    A, ends = A[order][:, order], np.cumsum(np.bincount(labels))
    return (A[start:end, start:end] for start, end in zip([0, *ends[:-1]], ends, strict=True))


def _radius(part: SparseArray) -> float:
    return float(np.abs(eigenvalues(part.toarray()) if part.shape[0] > 1 else part.diagonal()).max())


def _contracts(A: SparseArray) -> bool:
    """Whether each unit state decays to an absolute sum below 1, counting all that was dropped on the way.

    Then every state is, some steps later, a sum of unit states of smaller total weight, which proves that
    the powers of A decay geometrically. A stable network does this within a neighbourhood of each state.
    """
    for first in range(0, A.shape[0], _COLUMNS):
        states = sparse.eye_array(min(_COLUMNS, A.shape[0] - first), A.shape[0], k=first, format="csr")
        dropped, transposed = np.zeros(states.shape[0]), A.T.tocsr()
        for _ in range(_STEPS):
            states = states @ transposed
            total = abs(states).sum(axis=1)
            unsettled = total + dropped >= 1
            if not unsettled.any():
                break
            dropped = (dropped + total - abs(pruned(states, _DROPPED)).sum(axis=1))[unsettled]
            states = states[unsettled]
            if dropped.max() >= 1 or total.max() > 1 / _DROPPED:
                return False
        else:
            return False
    return True
