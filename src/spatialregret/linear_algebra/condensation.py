"""Eliminate the algebraic variables that cost no fill, once and for every s.

Most of a grid's variables are signals inside its controls. Without them a solve takes half the time.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from spatialregret._arrays import BoolArray, IntArray, SparseArray

_LEAST_PIVOT = 0.01  # of the largest entry that its equation has on a variable
_CANCELLED = 1e-14  # of an entry's terms. What is left is rounding
_WORTH_A_ROUND = 0.005  # of the variables


def condensed(whole: SparseArray, is_algebraic: BoolArray) -> tuple[SparseArray, IntArray]:
    """What is left of ``[[A, B], [C, D]]``, and the positions of the variables that stay.

    ``is_algebraic`` marks each position at which both the row and the column of E are zero.
    """
    whole, kept = sparse.csr_array(whole, copy=True), np.arange(len(is_algebraic))
    whole.eliminate_zeros()
    while len(pivots := _pivots(whole, is_algebraic[kept])) > _WORTH_A_ROUND * len(kept):
        rows, columns = (np.delete(np.arange(size), pivots) for size in whole.shape)
        others = whole[rows]
        solved = sparse.diags_array(1 / whole.diagonal()[pivots]) @ whole[pivots][:, columns]
        before = others[:, columns]
        after = before - others[:, pivots] @ solved
        whole = sparse.csr_array(after.multiply(abs(after) > _CANCELLED * abs(before)))
        kept = np.delete(kept, pivots)
    return whole, kept


def _pivots(whole: SparseArray, is_algebraic: BoolArray) -> IntArray:
    """Positions on the diagonal. No two are in each other's equation, so they can go at once."""
    size = len(is_algebraic)
    sizes = abs(whole[:size, :size])
    in_row, in_column = np.diff(whole.indptr)[:size], np.bincount(whole.indices, minlength=size)[:size]
    fill = (in_row - 1) * (in_column - 1) - (in_row + in_column - 1)
    is_large = sizes.diagonal() > _LEAST_PIVOT * sizes.max(axis=1).toarray().ravel()
    # In a random order, a third of a chain goes in each round.
    found = np.random.default_rng(0).permutation(np.flatnonzero(is_algebraic & is_large & (fill <= 0)))
    found = found[np.argsort(fill[found], kind="stable")]
    among = sparse.coo_array(sizes[found][:, found])
    return np.delete(found, np.maximum(among.row, among.col)[among.row != among.col])
