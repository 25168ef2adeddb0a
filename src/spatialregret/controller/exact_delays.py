"""A realization in which the taps that must not come early are zero exactly, and not by cancellation."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from spatialregret._arrays import FloatArray
from spatialregret.controller.realized_loop import Realization
from spatialregret.model.delays import forbidden_taps, longest_delay


def allowed_taps(K: Realization, delays: FloatArray, count: int) -> tuple[FloatArray, FloatArray]:
    """K's first taps without their early entries, and ``C A^(count - 1)``, which reads the later ones."""
    A, B, C, D = K
    row, taps = C.toarray(), [D.toarray()]
    for _ in range(count - 1):
        taps.append(row @ B)
        row = row @ A
    return np.where(forbidden_taps(delays, count), 0.0, taps), row


def with_exact_delays(K: Realization, delays: FloatArray) -> Realization:
    """``sum_(k < D) K_k z^-k`` with its early entries removed, plus K's own dynamics run D - 1 steps behind.

    D is the longest finite delay. The new states are the last D - 1 measurements. An early entry that was
    more than rounding changes the loop, which every design's check would show.
    """
    A, B, C, _ = K
    count, (k, p) = max(longest_delay(delays), 1), B.shape
    (first, *later), row = allowed_taps(K, delays, count)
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
