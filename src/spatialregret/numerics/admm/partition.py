"""Split the nodes into compact parts of equal work."""

import numpy as np
from scipy.sparse import csgraph

from spatialregret._arrays import FloatArray, IntArray, SparseArray


def partition(neighbours: SparseArray, work: FloatArray, parts: int) -> IntArray:
    """Each node's part, by recursive bisection of the graph along its reverse Cuthill-McKee order."""
    assignment = np.zeros(len(work), np.intp)
    pending = [(np.arange(len(work)), 0, min(parts, len(work)))]
    while pending:
        nodes, first, count = pending.pop()
        if count == 1:
            assignment[nodes] = first
            continue
        nodes = nodes[csgraph.reverse_cuthill_mckee(neighbours[nodes][:, nodes].tocsr())]
        half, total = count // 2, np.cumsum(work[nodes])
        cut = int(
            np.clip(np.searchsorted(total, total[-1] * half / count) + 1, half, len(nodes) - (count - half))
        )
        pending += [(nodes[:cut], first, half), (nodes[cut:], first + half, count - half)]
    return assignment
