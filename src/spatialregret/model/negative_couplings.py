"""The negative couplings that make a network unstable.

They do no harm while other lines outweigh them, as in many reduced equivalents of a grid.
"""

import logging

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.model.graph import Graph
from spatialregret.model.listing import listed

_log = logging.getLogger(__name__)

_SHIFT = 1e-10  # of each node's couplings: lifts a Laplacian's zero eigenvalue clear of rounding
_MOST_DIRECTIONS = 100  # beyond this, every negative line is named


def warn_of_negative_couplings(graph: Graph, lines: SparseArray) -> None:
    """Name the lines that make the Laplacian of ``lines`` indefinite."""
    if lines.min() >= 0:
        return
    entries = sparse.coo_array(lines)
    rows, columns, couplings = (part[entries.data < 0] for part in (entries.row, entries.col, entries.data))
    if (angles := _negative_directions(lines)) is not None:
        blamed = [np.argmin(couplings * (angle[rows] - angle[columns]) ** 2) for angle in angles]
        rows, columns = rows[blamed], columns[blamed]
    if pairs := sorted({(min(ends), max(ends)) for ends in zip(rows, columns, strict=True)}):
        _log.warning(
            "The coupling is negative on the line %s, which can make the network unstable by itself. If that "
            "is a series capacitor, add its reactance to its line's and leave out the bus between them.",
            listed(f"{graph.nodes[first]} - {graph.nodes[second]}" for first, second in pairs),
        )


def _negative_directions(lines: SparseArray) -> FloatArray | None:
    """A row v with ``v' K v < 0`` for each negative eigenvalue of the Laplacian K; ``None`` if unknown.

    With ``K = L D L'``, there is one for each negative pivot j (Sylvester's law of inertia): ``K^-1 L e_j``.
    """
    if (lines != lines.T).nnz:
        return None
    size = abs(lines).sum(axis=1)
    K = sparse.diags_array(lines.sum(axis=1) + _SHIFT * size + (size == 0)) - lines
    try:
        factors = splu(
            sparse.csc_matrix(K), "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
        )
    except RuntimeError:  # a zero pivot
        return None
    negative = np.flatnonzero(factors.U.diagonal() < 0)
    if (factors.perm_r != factors.perm_c).any() or len(negative) > _MOST_DIRECTIONS:
        return None
    return factors.solve(factors.L[:, negative].toarray()[factors.perm_r]).T
