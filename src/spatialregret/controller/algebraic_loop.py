"""Solve ``u = gain u + ...``, which a controller's feedthrough and the plant's D22 form."""

from __future__ import annotations

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.errors import InputError
from spatialregret.linear_algebra.balancing import balancing_scales
from spatialregret.model.sparse_stability import components

_SINGULAR = 1e-10


def is_well_posed(gain: FloatArray | SparseArray) -> bool:
    """Whether ``u = gain u + ...`` determines u."""
    gain = sparse.csr_array(gain)
    parts = components(gain) if gain.nnz else ()
    return all(np.abs(1 - np.linalg.eigvals(part.toarray())).min() > _SINGULAR for part in parts)


def require_well_posed(gain: FloatArray | SparseArray) -> None:
    """Refuse an algebraic loop that has no solution."""
    if not is_well_posed(gain):
        raise InputError(
            "The loop is not well posed: the controller's feedthrough and the plant's D22 form an algebraic "
            "loop of gain 1. Change the controller's D."
        )


def invert_algebraic_loop(gain: FloatArray) -> FloatArray:
    """``(I - gain)^-1``, which solves ``u = gain u + ...``."""
    if gain.any():
        require_well_posed(gain)
        scales = balancing_scales(gain)  # the inputs may have any units
        inverse = np.linalg.inv(np.eye(len(gain)) - gain * scales / scales[:, None])
        return inverse * scales[:, None] / scales
    return np.eye(len(gain))


def solve_algebraic_loop(gain: SparseArray, terms: SparseArray) -> SparseArray:
    """The u of ``u = gain u + terms``, for sparse matrices. Inputs that share no loop are solved apart."""
    _, groups = csgraph.connected_components(gain != 0, directed=False)
    order = np.argsort(groups, kind="stable")
    gain, ends = sparse.csr_array(gain)[order][:, order], np.cumsum(np.bincount(groups))
    blocks = [invert_algebraic_loop(gain[a:b, a:b].toarray()) for a, b in zip([0, *ends], ends, strict=False)]
    return (sparse.csr_array(sparse.block_diag(blocks)) @ terms[order])[np.argsort(order)]
