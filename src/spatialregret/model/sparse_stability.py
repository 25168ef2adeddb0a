"""Stability of a large sparse matrix, in time and memory that are linear in its size."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatialregret._arrays import SparseArray
from spatialregret.linear_algebra.balancing import eigenvalues
from spatialregret.linear_algebra.sizes import DENSE_STATES
from spatialregret.model.free_response import FreeResponse

_CANCELLED = 1e-13  # relative; what rounding leaves of a coupling that a gain cancels
_FILLED = 0.1  # of the entries. With more, the eigenvalues cost less than some thousand products


def spectral_radius(A: SparseArray) -> float | None:
    """The exact spectral radius, or ``None`` if a strongly connected part is too large for that."""
    parts = list(components(A))
    if not all(map(_suits_eigenvalues, parts)):
        return None
    return max(_radius(part) for part in parts)


def is_stable(A: SparseArray, limit: float = 1.0) -> bool:
    """Whether every eigenvalue is smaller than ``limit``. A large part is judged by its `FreeResponse`."""
    return all(
        _radius(part) < limit if _suits_eigenvalues(part) else FreeResponse.of(part / limit).stable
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


def _suits_eigenvalues(part: SparseArray) -> bool:
    return bool(part.shape[0] <= DENSE_STATES or part.nnz > _FILLED * part.shape[0] ** 2)


def _radius(part: SparseArray) -> float:
    return float(np.abs(eigenvalues(part.toarray()) if part.shape[0] > 1 else part.diagonal()).max())
