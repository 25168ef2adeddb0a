"""Sizes for a model's states and inputs that follow from the model, whatever units it was written in.

Rescaling a state rescales its size alike. So a threshold, a regularization or an initial condition that is
stated in these sizes gives the same result in any units. The cost is that of one sparse factor.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph
from scipy.sparse.linalg import splu

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.linear_algebra.sizes import DENSE_STATES

_POWER_STEPS = 200
_LONGEST_MEMORY = 10  # steps
_NEXT_TO_NOTHING = 1e-5
_COMPARABLE = 300.0
_SMALLEST = 1e-200  # a smaller variance counts as zero, so that its inverse can be multiplied


class Influence:
    """How variance spreads along ``x+ = A x`` over a short horizon, if no two paths ever cancel.

    Each feedback cycle is discounted until it forgets within a few steps. Delay lines keep their full effect.
    """

    def __init__(self, A: Any) -> None:
        squares = sparse.csr_array(A) ** 2
        _, parts = csgraph.connected_components(squares != 0, connection="strong")
        sizes = np.bincount(parts)
        roots = np.bincount(parts, squares.diagonal())
        members = np.split(np.argsort(parts, kind="stable"), np.cumsum(sizes)[:-1])
        for part in np.flatnonzero(sizes > 1):
            roots[part] = _perron_root(squares[members[part]][:, members[part]])
        kept = 1 - 1 / np.minimum(sizes + 1, _LONGEST_MEMORY)
        discounts = (kept / np.maximum(roots, kept))[parts]
        entries = squares.tocoo()
        entries.data = entries.data * np.where(
            parts[entries.row] == parts[entries.col], discounts[entries.row], 1.0
        )
        # Without pivoting, the factors of this M-matrix subtract nothing off the diagonal.
        self._factor = splu(
            sparse.csc_array(sparse.eye_array(len(parts)) - entries),
            permc_spec="MMD_AT_PLUS_A",
            diag_pivot_thresh=0.0,
            options={"SymmetricMode": True, "Equil": False},
        )

    def downstream(self, variances: FloatArray) -> FloatArray:
        """The variance of each state when these variances are added at every step."""
        return _resolved(self._factor.solve(variances))

    def upstream(self, weights: FloatArray) -> FloatArray:
        """The cost of a unit of each state, when their squares have these weights."""
        return _resolved(self._factor.solve(weights, "T"))

    def sizes(self, costs: FloatArray, pushes: FloatArray) -> FloatArray:
        """The size at which each state has the cost 1, given its ``costs`` a unit.

        A state without a cost takes the size that the others and the variances ``pushes`` give it, and one
        that nothing reaches either, the size at which it matters to those.
        """
        variances = _inverse(costs)
        if not variances.all():
            variances = np.where(variances > 0, variances, self.downstream(variances + pushes))
        if not variances.all():
            variances = np.where(variances > 0, variances, _inverse(self.upstream(_inverse(variances))))
        return np.sqrt(np.where(variances > 0, variances, 1.0))


def state_sizes(A: Any, B: Any, C: Any) -> FloatArray:
    """The `output_sizes`, unless the states are comparable already.

    They then keep their units, in which iterative methods converge best.
    """
    sizes = output_sizes(A, B, C)
    return np.ones_like(sizes) if sizes.max() <= _COMPARABLE * sizes.min() else sizes


def output_sizes(A: Any, B: Any, C: Any) -> FloatArray:
    """The sizes at which all states move the output ``C x`` about equally. Their median is 1."""
    influence, B = Influence(A), sparse.csr_array(B) ** 2
    direct = (sparse.csr_array(C) ** 2).sum(axis=0)
    eventual = influence.upstream(direct)
    # A state's own weight says best what its modeller takes for large, unless that is next to nothing.
    costs = np.where(direct >= _NEXT_TO_NOTHING * eventual, direct, eventual / _LONGEST_MEMORY)
    sizes = influence.sizes(costs, B @ _inverse(B.T @ costs))
    return sizes / np.median(sizes)


def osborne_scales(A: SparseArray, sweeps: int) -> FloatArray:
    """Sizes of the states under which each feeds the others about as much as it is fed."""
    links, scales = (A - sparse.diags_array(A.diagonal())) ** 2, np.ones(A.shape[0])
    for _ in range(sweeps):
        fed, feeds = links @ scales**2 / scales**2, links.T @ scales**-2 * scales**2
        scales *= np.divide(fed, feeds, out=np.ones_like(fed), where=fed * feeds > 0) ** (1 / 8)
    return scales


def rescaled(A: SparseArray, sizes: FloatArray) -> SparseArray:
    """A in the coordinates ``x / sizes``."""
    return sparse.csr_array(A * sizes / sizes[:, None])


def _perron_root(part: SparseArray) -> float:
    """The spectral radius of an irreducible nonnegative matrix; for a large one, a bound just above it."""
    if part.shape[0] <= DENSE_STATES:
        return float(np.abs(np.linalg.eigvals(part.toarray())).max())
    vector = np.ones(part.shape[0])
    for _ in range(_POWER_STEPS):
        vector = vector + part @ vector
        vector = np.maximum(vector / vector.max(), _SMALLEST)
    return float((part @ vector / vector).max())  # Collatz and Wielandt


def _resolved(variances: FloatArray) -> FloatArray:
    return np.where(variances > _SMALLEST, np.minimum(variances, 1 / _SMALLEST), 0.0)


def _inverse(values: FloatArray) -> FloatArray:
    return np.divide(1.0, values, out=np.zeros(len(values)), where=values > _SMALLEST)
