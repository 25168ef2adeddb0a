"""State-space forms of transfer matrices, with no threshold on the size of a coefficient."""

from typing import Any

import numpy as np
from scipy import linalg

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError
from spatialregret.linear_algebra.balancing import balanced, eigenvalues
from spatialregret.model.checks import as_dense

_NEW_DIRECTION = 1e-11
_DISCOUNT = 0.5

Matrices = tuple[FloatArray, FloatArray, FloatArray, FloatArray]


def companion_form(numerator: Any, denominator: Any, what: str) -> Matrices:
    """The controllable canonical form of a ratio of polynomials, highest power first."""
    top, bottom = (
        np.trim_zeros(as_dense([list(polynomial)], what)[0], "f") for polynomial in (numerator, denominator)
    )
    if len(top) > len(bottom):
        raise InputError(f"{what} has no state-space form: it is improper. Give a causal system.")
    top, bottom = np.pad(top, (len(bottom) - len(top), 0)) / bottom[0], bottom[1:] / bottom[0]
    A = np.eye(len(bottom), k=-1)
    A[:1] = -bottom
    return A, np.eye(len(bottom), 1), (top[1:] - top[0] * bottom)[None], top[None, :1]


def realize(transfer: Any, what: str) -> Matrices:
    """Realize a python-control transfer matrix entry by entry, which it cannot do itself without Slycot."""
    outputs, inputs = transfer.noutputs, transfer.ninputs
    parts = [
        companion_form(transfer.num[i][j], transfer.den[i][j], what)
        for i in range(outputs)
        for j in range(inputs)
    ]
    if len(parts) == 1:
        return parts[0]
    A, B, C, D = (linalg.block_diag(*matrices) for matrices in zip(*parts, strict=True))
    spread, gather = np.tile(np.eye(inputs), (outputs, 1)), np.kron(np.eye(outputs), np.ones(inputs))
    B, C, D = B @ spread, gather @ C, gather @ D @ spread
    if not sum(len(part[0]) for part in parts):
        return np.zeros((0, 0)), np.zeros((0, inputs)), np.zeros((outputs, 0)), D
    # Entries that share an unstable pole each got a copy of it, and no loop could stabilize the copies.
    radius = np.abs(eigenvalues(A)).max()
    speed = (max(radius, 1.0) if transfer.dt else radius or 1.0) / _DISCOUNT
    A, B, C = balanced(A / speed, B, C)
    for _ in range(2):  # drop the unreachable states, then in the transpose the unobservable ones
        basis = _reachable(A, B)
        A, B, C = (basis.T @ A @ basis).T, (C @ basis).T, (basis.T @ B).T
    return speed * A, B, C, D


def _reachable(A: FloatArray, B: FloatArray) -> FloatArray:
    """An orthonormal basis of the states that B can reach."""
    basis, fresh = np.zeros((len(A), 0)), B / np.maximum(np.linalg.norm(B, axis=0), np.finfo(float).tiny)
    while fresh.size and basis.shape[1] < len(A):
        for _ in range(2):  # once is not orthogonal enough
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, strengths, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, strengths > _NEW_DIRECTION]
        basis, fresh = np.hstack([basis, directions]), A @ directions / (np.abs(A).max() or 1.0)
    return basis
