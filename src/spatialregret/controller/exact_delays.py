"""A realization in which the taps that must not come early are zero exactly, and not by cancellation."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret.controller.realized_loop import Realization

_ROUNDING = 1e-7  # of a tap's terms, or of the largest in its row or column


def with_exact_delays(K: Realization, delays: FloatArray) -> Realization:
    """``sum_(k < D) K_k z^-k`` with its early entries removed, plus K's own dynamics run D - 1 steps behind.

    D is the longest finite delay. The new states are the last D - 1 measurements. If an early entry is more
    than rounding, K is returned as it is, so that the fault stays visible.
    """
    A, B, C, D = K
    count, (k, p) = int(delays[np.isfinite(delays)].max(initial=1)) or 1, B.shape
    row, bound = C.toarray(), abs(C).toarray()
    taps, terms = [D.toarray()], [np.zeros(D.shape)]
    for _ in range(count - 1):
        taps.append(row @ B)
        terms.append(bound @ abs(B))
        row, bound = row @ A, np.abs(row) @ abs(A)
    largest = np.maximum(np.abs([*taps, row @ B]).max(axis=0), np.max(terms, axis=0))
    early = np.arange(count)[:, None, None] < delays
    sizes = np.maximum(largest.max(axis=0), largest.max(axis=1, keepdims=True))
    if np.any(np.abs(taps) * early > _ROUNDING * sizes):
        return K
    first, *later = np.where(early, 0.0, taps)
    if not later:
        return A, B, C, sparse.csr_array(first)
    memory = p * len(later)
    oldest = B @ sparse.eye_array(p, memory, k=memory - p)
    return (
        sparse.block_array([[A, oldest], [None, sparse.eye_array(memory, k=-p)]], format="csr"),
        sparse.eye_array(k + memory, p, k=-k, format="csr"),
        sparse.csr_array(np.hstack([row, *later])),
        sparse.csr_array(first),
    )
