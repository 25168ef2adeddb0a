"""Take python-control systems in, and bring continuous-time ones to discrete time."""

from __future__ import annotations

import logging
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import expm_multiply

from spatialregret._arrays import FloatArray, SparseArray
from spatialregret.errors import InputError
from spatialregret.model.checks import as_dense, positive_number, require_shape, sampling_time
from spatialregret.model.grid import zero_order_hold
from spatialregret.model.partition import node_sizes

if TYPE_CHECKING:
    import control

_log = logging.getLogger(__name__)

_PROBES, _COARSE = 32, 0.2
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


def discretize(system: Any, dt: float, *, x_sizes: Any = None) -> control.StateSpace:
    """Sample a continuous-time python-control system in a way that keeps its graph.

    A zero-order hold would fill A in. Here each node is sampled exactly, with its inputs and its neighbours'
    states held over the step. Without ``x_sizes`` this is forward Euler, which keeps every zero.
    The result's ``hold_error`` is the relative distance of its ``[A - I, B]`` from the exact hold's.

    Examples
    --------
    >>> import control
    >>> sampled = discretize(control.ss(-2, 1, 1, 0), 0.1)
    >>> sampled.A.tolist(), round(sampled.hold_error, 3)
    ([[0.8]], 0.103)
    """
    import control

    if getattr(system, "dt", None):
        raise InputError("The system is in discrete time already. Use it as it is.")
    A, B, C, D = _matrices(system, "The system")
    sizes = None if x_sizes is None else node_sizes(x_sizes, len(A), np.size(x_sizes), "x_sizes", "states")
    A, B, error = sample_by_node(sparse.csr_array(A), sparse.csr_array(B), dt, sizes)
    sampled = control.ss(A.toarray(), B.toarray(), C, D, dt)
    sampled.hold_error = error
    return sampled


def sample_by_node(
    A: SparseArray, B: SparseArray, dt: float, sizes: Any
) -> tuple[SparseArray, SparseArray, float]:
    """The sampled A and B of `discretize`, and their distance from the exact hold, which is also logged."""
    dt, identity = positive_number(dt, "dt"), sparse.eye_array(A.shape[0])
    integral = dt * identity
    if sizes is not None:
        spans = [slice(end - size, end) for size, end in zip(sizes, np.cumsum(sizes), strict=True) if size]
        holds = [
            zero_order_hold(A[span, span], sparse.eye_array(span.stop - span.start), dt)[1] for span in spans
        ]
        integral = sparse.block_diag(holds, format="csr")
    change = sparse.csr_array(integral @ sparse.hstack([A, B]))

    # Compared on a few random directions, so that the exact hold is never formed.
    probes = np.random.default_rng(0).normal(size=(change.shape[1], _PROBES))
    flow = sparse.vstack(
        [sparse.hstack([A, B]), sparse.csr_array((B.shape[1], change.shape[1]))], format="csr"
    )
    exact = (expm_multiply(dt * flow, probes) - probes)[: A.shape[0]]
    error = float(np.linalg.norm(change @ probes - exact) / (np.linalg.norm(exact) or 1.0))
    if error > _COARSE:
        _log.warning(
            "Sampled at dt = %g, the plant is %.0f%% from the exact hold. Use a smaller dt.", dt, 100 * error
        )
    else:
        _log.info("Sampled at dt = %g, the plant is %.2g%% from the exact hold.", dt, 100 * error)
    return identity + change[:, : A.shape[0]], change[:, A.shape[0] :], error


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
