"""The nine matrices of a plant in state space: their shapes, the nodes they couple, their response."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from spatialregret._arrays import ComplexArray, SparseArray
from spatialregret.errors import InputError
from spatialregret.model.checks import as_sparse, densify, require_shape
from spatialregret.model.partition import node_pattern
from spatialregret.model.signal_names import SIGNALS

# The signals that count each matrix's rows and columns.
MATRIX_AXES = {
    "A": ("x", "x"), "B1": ("x", "w"), "B2": ("x", "u"),
    "C1": ("z", "x"), "D11": ("z", "w"), "D12": ("z", "u"),
    "C2": ("y", "x"), "D21": ("y", "w"), "D22": ("y", "u"),
}  # fmt: skip


def channel_counts(matrices: Mapping[str, SparseArray]) -> dict[str, int]:
    """The number of channels in each signal."""
    return {
        "x": matrices["A"].shape[0],
        "z": matrices["C1"].shape[0],
        "y": matrices["C2"].shape[0],
        "w": matrices["B1"].shape[1],
        "u": matrices["B2"].shape[1],
    }


def checked_matrices(given: Mapping[str, Any]) -> dict[str, SparseArray]:
    """All nine matrices. Where ``None`` is given, C2 is the identity and a D is zero."""
    matrices = {name: as_sparse(given[name], name) for name in ("A", "B1", "B2", "C1")}
    C2 = sparse.eye_array(matrices["A"].shape[0]) if given["C2"] is None else given["C2"]
    matrices["C2"] = as_sparse(C2, "C2")
    counts = channel_counts(matrices)
    for name, (rows, columns) in MATRIX_AXES.items():
        shape = counts[rows], counts[columns]
        if name not in matrices:
            matrices[name] = _feedthrough(given[name], name, shape)
        require_shape(matrices[name], name, shape, f"{SIGNALS[rows]} by {SIGNALS[columns]}")
    for signal, count in counts.items():
        if count == 0:
            raise InputError(f"The plant has no {SIGNALS[signal]}. It needs at least one.")
    return matrices


def coupled_nodes(
    matrices: Mapping[str, SparseArray], sizes: Mapping[str, Sequence[int]], names: Iterable[str]
) -> SparseArray:
    """The (N, N) pattern of the pairs of nodes that any of the named matrices joins."""
    patterns = []
    for name in names:
        rows, columns = MATRIX_AXES[name]
        patterns.append(node_pattern(matrices[name], sizes[rows], sizes[columns]))
    return sum(patterns)


def sparse_response(
    A: SparseArray, B: SparseArray, C: SparseArray, D: SparseArray, points: ComplexArray
) -> ComplexArray:
    """``C (z I - A)^-1 B + D`` (points, outputs, inputs) at each point z, by a sparse factorization."""
    identity = sparse.eye_array(A.shape[0])
    inputs = densify(B, "input matrix").astype(complex)
    response = np.empty((len(points), *D.shape), complex)
    for index, z in enumerate(points):
        try:
            factors = splu(sparse.csc_array(z * identity - A))
        except RuntimeError:
            raise InputError(f"The plant has a pole at {z:.6g}, so it has no response there.") from None
        response[index] = C @ factors.solve(inputs) + D
    return response


def _feedthrough(given: Any, name: str, shape: tuple[int, int]) -> SparseArray:
    """A D matrix. As in MATLAB, a single 0 stands for a zero matrix of any shape."""
    if given is not None:
        matrix = as_sparse(given, name)
        if matrix.shape != (1, 1) or matrix.nnz:
            return matrix
    return as_sparse(sparse.csr_array(shape), name)
