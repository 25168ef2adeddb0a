"""Take python-control systems in, and bring continuous-time ones to discrete time."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg, sparse

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError
from spatialregret.model.checks import as_dense, positive_number, require_shape, sampling_time

if TYPE_CHECKING:
    import control

_log = logging.getLogger(__name__)

_NEW_DIRECTION = 1e-11

Matrices = tuple[FloatArray, FloatArray, FloatArray, FloatArray]


def state_space_matrices(
    system: Any, what: str
) -> tuple[FloatArray, FloatArray, FloatArray, FloatArray, float | None]:
    """``A, B, C, D, dt`` of a discrete-time python-control system, or of a matrix as a static gain.

    ``dt`` is ``None`` where the system leaves it open.
    """
    A, B, C, D = _matrices(system, what)
    dt = getattr(system, "dt", None)
    if dt is True or (not len(A) and not dt):
        return A, B, C, D, None
    return A, B, C, D, sampling_time(dt or 0, what)


def discretize(system: Any, dt: float) -> control.StateSpace:
    """Sample a continuous-time python-control system by forward Euler: ``x+ = x + dt (A x + B u)``.

    Unlike a zero-order hold, this keeps the zeros of A and B, and so the graph.
    Choose ``dt`` well below the fastest time constant.

    Examples
    --------
    >>> import control
    >>> discretize(control.ss(-2, 1, 1, 0), 0.1).A.tolist()
    [[0.8]]
    """
    import control

    dt = positive_number(dt, "dt")
    if getattr(system, "dt", None):
        raise InputError("The system is in discrete time already. Use it as it is.")
    A, B, C, D = _matrices(system, "The system")
    poles = np.linalg.eigvals(A)
    if np.any((poles.real < -1e-9 * np.abs(poles)) & (np.abs(1 + dt * poles) >= 1)):
        _log.warning("Forward Euler at dt = %g makes a stable mode unstable. Use a smaller dt.", dt)
    return control.ss(np.eye(len(A)) + dt * A, dt * B, C, D, dt)


def _matrices(system: Any, what: str) -> Matrices:
    if all(hasattr(system, name) for name in "ABCD"):
        A, B, C, D = (as_dense(getattr(system, name), f"{what}'s {name}") for name in "ABCD")
        if not len(A):
            return _static(D)
        if D.shape == (1, 1) and not D.any():  # D = 0, as in MATLAB
            D = np.zeros((len(C), B.shape[1]))
        states, (outputs, inputs) = len(A), D.shape
        require_shape(A, f"{what}'s A", (states, states), "states by states")
        require_shape(B, f"{what}'s B", (states, inputs), "states by inputs")
        require_shape(C, f"{what}'s C", (outputs, states), "outputs by states")
        return A, B, C, D
    if hasattr(system, "num") and hasattr(system, "noutputs"):
        return _realize(system, what)
    if isinstance(system, np.ndarray | list | int | float) or sparse.issparse(system):
        return _static(as_dense(system, what))
    raise InputError(f"{what} is a {type(system).__name__}. Give a python-control system or a gain matrix.")


def _static(D: FloatArray) -> Matrices:
    return np.zeros((0, 0)), np.zeros((0, D.shape[1])), np.zeros((len(D), 0)), D


def _realize(transfer: Any, what: str) -> Matrices:
    """Realize a transfer matrix entry by entry, which python-control cannot do without Slycot."""
    import control

    outputs, inputs = transfer.noutputs, transfer.ninputs
    try:
        parts = [_matrices(control.ss(transfer[i, j]), what) for i in range(outputs) for j in range(inputs)]
    except ValueError as error:
        raise InputError(f"{what} has no state-space form ({error}). Give a causal system.") from error
    if len(parts) == 1:
        return parts[0]
    A, B, C, D = (linalg.block_diag(*matrices) for matrices in zip(*parts, strict=True))
    spread, gather = np.tile(np.eye(inputs), (outputs, 1)), np.kron(np.eye(outputs), np.ones(inputs))
    B, C = B @ spread, gather @ C
    # Entries that share an unstable pole each got a copy of it, and no loop could stabilize the copies.
    for _ in range(2):  # drop the unreachable states, then in the transpose the unobservable ones
        basis = _reachable(A, B)
        A, B, C = (basis.T @ A @ basis).T, (C @ basis).T, (basis.T @ B).T
    return A, B, C, gather @ D @ spread


def _reachable(A: FloatArray, B: FloatArray) -> FloatArray:
    """An orthonormal basis of the states that B can reach."""
    basis, fresh = np.zeros((len(A), 0)), B / np.maximum(np.linalg.norm(B, axis=0), np.finfo(float).tiny)
    while fresh.size and basis.shape[1] < len(A):
        for _ in range(2):  # once is not orthogonal enough
            fresh = fresh - basis @ (basis.T @ fresh)
        directions, strengths, _ = np.linalg.svd(fresh, full_matrices=False)
        directions = directions[:, strengths > _NEW_DIRECTION]
        basis, fresh = np.hstack([basis, directions]), A @ directions / max(np.abs(A).max(), 1.0)
    return basis
