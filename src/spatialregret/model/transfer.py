"""State-space forms of transfer matrices, with no threshold on the size of a coefficient, and their maps."""

from typing import Any

import numpy as np
from scipy import linalg

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError
from spatialregret.linear_algebra.balancing import balanced, balancing_scales, eigenvalues, influence_paths
from spatialregret.model.checks import as_dense

_NEW_DIRECTION = 1e-11
_DISCOUNT = 0.5
_NOT_STABLE = 1e-9  # of the fastest pole, or of the unit circle

Matrices = tuple[FloatArray, FloatArray, FloatArray, FloatArray]


def companion_form(numerator: Any, denominator: Any, what: str) -> Matrices:
    """The controllable canonical form of a ratio of polynomials, highest power first."""
    top, bottom = (
        np.trim_zeros(as_dense([list(polynomial)], what)[0], "f") for polynomial in (numerator, denominator)
    )
    if not len(bottom):
        raise InputError(f"{what} has a denominator that is zero.")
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
    return minimal((A, B, C, D), bool(transfer.dt))


def minimal(system: Matrices, is_sampled: bool) -> Matrices:
    """The same response, without the states that no input reaches or no output sees."""
    A, B, C, D = system
    radius = np.abs(eigenvalues(A)).max()
    speed = (max(radius, 1.0) if is_sampled else radius or 1.0) / _DISCOUNT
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


def bilinear(system: Matrices, dt: float, what: str) -> Matrices:
    """Tustin's transform, ``s = (2 / dt) (z - 1) / (z + 1)``, on matrices and never on polynomials.

    A state that never influences another still does not, so every zero of the transfer matrix stays exact.
    """
    A, B, C, D = system
    if not len(A):
        return system
    scales = balancing_scales(A)
    A, B, C = A * scales / scales[:, None], B / scales[:, None], C * scales
    try:
        inverse = np.linalg.inv(np.eye(len(A)) - dt / 2 * A) * influence_paths(A)
    except np.linalg.LinAlgError:
        raise InputError(f"{what} has an unstable pole at {2 / dt:.6g} 1/s. Damp it.") from None
    B = dt * inverse @ B
    return np.eye(len(A)) + dt * inverse @ A, B, C @ inverse, D + C @ B / 2


def has_unstable_pole(A: FloatArray, is_sampled: bool) -> bool:
    """Whether some mode does not die away. An integrator counts."""
    if not len(A):
        return False
    poles = eigenvalues(A)
    if is_sampled:
        return bool(np.abs(poles).max() > 1 - _NOT_STABLE)
    return bool(poles.real.max() >= -_NOT_STABLE * np.abs(poles).max())


def polynomials_of(system: Matrices) -> tuple[FloatArray, FloatArray]:
    """The numerator and the denominator of one input and one output, equally long, highest power first."""
    A, B, C, D = system
    if not len(A):
        return D[0], np.ones(1)
    denominator = np.poly(A).real
    # The subtraction keeps its digits only if B C is about as large as A.
    size = np.abs(B @ C).max() / (np.abs(A).max() or 1.0) or 1.0
    strictly_proper = size * (np.poly(A - B @ C / size).real - denominator)
    return strictly_proper + D[0, 0] * denominator, denominator
