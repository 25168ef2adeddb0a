"""The discrete Lyapunov equation ``X = A X A' + Q`` for a stable A in real Schur form."""

import itertools

import numpy as np
from scipy.linalg import lapack

from spatialregret._arrays import FloatArray, squared_norm

_SQUARINGS = 50  # enough for a pole 1e-12 inside the unit circle
_VANISHED = 1e-20  # of each diagonal entry of a sum, or of each entry of a power
_PROVABLE = 1e12  # of |A|^2 trace(X): under it, rounding moves A X A' by far less than 1/2
_BLOCKED, _BLOCK = 200, 64  # measured: from so many states on, substitution by blocks is the faster


def gramian(A: FloatArray, B: FloatArray) -> FloatArray:
    """``sum_t A^t B B' A'^t``."""
    return power_sum(A, B @ B.T)


def is_provably_stable(A: FloatArray) -> bool:
    """Whether an X is found with both X and ``X - A X A'`` above ``I / 2``.

    That proves stability, for any A, at a fraction of the eigenvalues' cost. A failure proves nothing.
    """
    identity = np.eye(len(A))
    X, power, limit = identity, A, _PROVABLE / (1 + squared_norm(A))
    with np.errstate(over="ignore", invalid="ignore"):
        # X sums the first k terms, so X - A X A' = I - A^k A'^k.
        while not (remainder := squared_norm(power)) < 0.25:
            if not (remainder < limit and np.trace(X) < limit):
                return False
            X, power = X + power @ X @ power.T, power @ power
    return bool(np.trace(X) < limit) and not any(
        lapack.dpotrf(matrix)[1] for matrix in (X - identity / 2, X - A @ X @ A.T - identity / 2)
    )


def power_sum(A: FloatArray, X: FloatArray) -> FloatArray:
    """``sum_t A^t X A'^t`` for a symmetric X, by repeated squaring. A may be in lower Schur form too.

    This is as accurate as SciPy's Lyapunov solver, and much faster.
    """
    if len(A) >= _BLOCKED and not np.tril(A, -2).any():
        return _by_blocks(A, X)
    if len(A) >= _BLOCKED and not np.triu(A, 2).any():
        return _by_blocks(np.ascontiguousarray(A[::-1, ::-1]), X[::-1, ::-1])[::-1, ::-1].copy()
    for _ in range(_SQUARINGS):
        later = A @ X @ A.T
        X = X + later
        if np.all(np.abs(later.diagonal()) <= _VANISHED * np.abs(X.diagonal())):
            break
        A = A @ A
    return X


def _by_blocks(A: FloatArray, Q: FloatArray) -> FloatArray:
    """Back substitution (Bartels and Stewart), with squaring only within each pair of diagonal blocks."""
    cuts = [cut + bool(A[cut, cut - 1]) for cut in range(_BLOCK, len(A) - 1, _BLOCK)]
    blocks = [slice(*ends) for ends in itertools.pairwise([0, *cuts, len(A)])]
    powers, X = [_squares(A[block, block]) for block in blocks], np.zeros_like(A)
    for count in range(len(blocks), 0, -1):
        column, end = blocks[count - 1], blocks[count - 1].stop
        known = Q[:end, column] + A[:end] @ (X[:, end:] @ A[column, end:].T)
        for row, lefts in reversed(list(zip(blocks[:count], powers, strict=False))):
            part = known[row] + A[row, row.stop :] @ X[row.stop :, column] @ A[column, column].T
            for left, right in zip(lefts, powers[count - 1], strict=False):
                part += left @ part @ right.T
            X[row, column] = part
        X[column, : column.start] = X[: column.start, column].T
    return X


def _squares(A: FloatArray) -> list[FloatArray]:
    powers = [A]
    while len(powers) < _SQUARINGS and np.abs(square := powers[-1] @ powers[-1]).max() > _VANISHED:
        powers.append(square)
    return powers
