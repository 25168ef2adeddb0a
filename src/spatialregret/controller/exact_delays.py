"""A realization in which the taps that must not come early are zero exactly, and not by cancellation."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret.controller.realized_loop import Realization


def with_exact_delays(K: Realization, delays: FloatArray) -> Realization:
    """``sum_(k < D) K_k z^-k`` with its early entries removed, plus K's own dynamics run D - 1 steps behind.

    D is the longest finite delay. The new states are the last D - 1 measurements. An early entry that was
    more than rounding changes the loop, which every design's check would show.
    """
    A, B, C, D = K
    count, (k, p) = int(delays[np.isfinite(delays)].max(initial=1)) or 1, B.shape
    row, taps = C.toarray(), [D.toarray()]
    for _ in range(count - 1):
        taps.append(row @ B)
        row = row @ A
    first, *later = np.where(np.arange(count)[:, None, None] < delays, 0.0, taps)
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
