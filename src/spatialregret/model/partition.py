"""Which node owns which channel, and which nodes a matrix couples."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from spatialregret._arrays import IntArray, SparseArray
from spatialregret.errors import InputError


def node_sizes(sizes: Any, total: int, nodes: int, name: str, channels: str) -> tuple[int, ...]:
    """Check the per-node counts of ``total`` channels; ``None`` means an equal split."""
    if sizes is None:
        if total % nodes:
            raise InputError(
                f"{total} {channels} do not split equally over {nodes} nodes. "
                f"Give {name}, the count at each node."
            )
        return (total // nodes,) * nodes
    counts = np.ravel(sizes)
    if counts.dtype.kind not in "iuf" or not np.all(
        np.isfinite(counts) & (counts >= 0) & (counts == counts.round())
    ):
        raise InputError(
            f"{name} must hold whole numbers, zero or more: the count of {channels} at each node."
        )
    if len(counts) != nodes:
        raise InputError(f"{name} has {len(counts)} entries, but there are {nodes} nodes. Give one for each.")
    if counts.sum() != total:
        raise InputError(f"{name} adds up to {counts.sum():g}, but the matrices have {total} {channels}.")
    return tuple(int(count) for count in counts)


def owners(sizes: Sequence[int]) -> IntArray:
    """The position of the node that owns each channel."""
    return np.repeat(np.arange(len(sizes)), sizes)


def expanded(pattern: SparseArray, row_sizes: Sequence[int], column_sizes: Sequence[int]) -> SparseArray:
    """An (N, N) matrix with each entry repeated over the channels of its two nodes."""
    return sparse.csr_array(pattern)[owners(row_sizes)][:, owners(column_sizes)]


def node_pattern(matrix: SparseArray, row_sizes: Sequence[int], column_sizes: Sequence[int]) -> SparseArray:
    """The (N, N) pattern of the blocks of ``matrix`` that are not zero."""
    rows, columns = matrix.nonzero()
    blocks = (owners(row_sizes)[rows], owners(column_sizes)[columns])
    return sparse.csr_array((np.ones(len(rows)), blocks), shape=(len(row_sizes),) * 2) != 0


def stray_block(
    matrix: SparseArray, row_sizes: Sequence[int], column_sizes: Sequence[int], allowed: SparseArray
) -> tuple[int, int, float] | None:
    """The largest entry outside the ``allowed`` blocks, as (row node, column node, magnitude)."""
    entries = matrix.tocoo()
    targets, sources = owners(row_sizes)[entries.row], owners(column_sizes)[entries.col]
    stray = ~np.isin(
        np.ravel_multi_index((targets, sources), allowed.shape),
        np.ravel_multi_index(allowed.nonzero(), allowed.shape),
    )
    if not stray.any():
        return None
    worst = np.argmax(np.abs(entries.data) * stray)
    return int(targets[worst]), int(sources[worst]), float(abs(entries.data[worst]))
