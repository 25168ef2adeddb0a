"""The paper's optimization problems, stated as it states them and handed to general solvers."""

import cvxpy as cp
import numpy as np
from scipy import optimize, signal, sparse


def youla_responses(plant, F, L, omega):
    """T11, T12 and T21 on a grid, from the textbook formulas."""
    shift = np.exp(1j * omega)[:, None, None] * np.eye(len(plant.A))
    state = np.linalg.inv(shift - plant.A - plant.B2 @ F)
    error = np.linalg.inv(shift - plant.A - L @ plant.C2) @ (plant.B1 + L @ plant.D21)
    output = (plant.C1 + plant.D12 @ F) @ state
    T12 = output @ plant.B2 + plant.D12
    return output @ plant.B1 + plant.D11 - T12 @ F @ error, T12, plant.C2 @ error + plant.D21


def free_taps(delays, order):
    """The positions (lag, row, column) that the delays leave free."""
    return np.argwhere(np.arange(order + 1)[:, None, None] >= delays)


def affine_loops(blocks, omega, taps):
    """For each frequency, the loop at Q = 0 and its derivative in each free tap (outputs, inputs, taps)."""
    lags, rows, columns = taps.T
    for w, T11, T12, T21 in zip(omega, *blocks, strict=True):
        yield T11, T12[:, None, rows] * T21[columns].T * np.exp(-1j * w * lags)


def sdp_value(blocks, oracle, omega, taps, solver="CLARABEL", equations=None, **options):
    """The value and the free taps of the paper's Theorem 2 on a grid; ``oracle`` is the response there."""
    q, level, constraints = cp.Variable(len(taps)), cp.Variable(), []
    if equations:
        constraints.append(equations[0] @ q == equations[1])
    for (T11, slopes), Fo in zip(affine_loops(blocks, omega, taps), oracle, strict=True):
        outputs, inputs = T11.shape
        loop = T11 + cp.reshape(slopes.reshape(-1, len(taps)) @ q, T11.shape, order="C")
        corner = level * np.eye(inputs) + Fo.conj().T @ Fo
        constraints.append(cp.bmat([[np.eye(outputs), loop], [loop.H, corner]]) >> 0)
    problem = cp.Problem(cp.Minimize(level), constraints)
    problem.solve(solver=solver, **options)
    return problem.value, q.value


def fir_blocks(plant, F, L, steps):
    """The first taps of T11, T12 and T21, by an FFT long enough to leave no aliasing."""
    omega = 2 * np.pi * np.arange(2 * steps + 1) / (4 * steps)
    return [np.fft.irfft(block, axis=0)[:steps] for block in youla_responses(plant, F, L, omega)]


def l1_program(offset, T12, T21, taps, shifts=None):
    """The LP of the paper's Proposition 2, on HiGHS: the least L1 norm of ``offset + T12 Q T21``.

    With ``shifts`` (filter taps, time, disturbances), each row may also subtract a unit-weight mix of them.
    """
    steps, outputs, disturbances = offset.shape
    products = signal.fftconvolve(T12[:, :, :, None, None], T21[:, None, None], axes=0)
    slopes = np.zeros((outputs, steps, disturbances, len(taps)))
    for index, (lag, row, column) in enumerate(taps):
        slopes[:, lag:, :, index] = products[: steps - lag, :, row, column].swapaxes(0, 1)
    slopes = sparse.csr_array(np.where(np.abs(slopes) > 1e-11, slopes, 0).reshape(offset.size, len(taps)))

    # The unknowns: taps, level, then the positive and negative parts of the loop and of the filter.
    mix = np.zeros((0, steps * disturbances)) if shifts is None else shifts.reshape(len(shifts), -1)
    rows, entries, count = sparse.eye_array(outputs), sparse.eye_array(offset.size), len(mix)
    mixing = sparse.kron(rows, np.where(np.abs(mix) > 1e-11, mix, 0).T)
    sums, weights = (sparse.kron(rows, np.ones((1, size))) for size in (steps * disturbances, count))
    matrix = sparse.block_array(
        [
            [slopes, None, -entries, entries, -mixing, mixing],
            [None, -np.ones((outputs, 1)), sums, sums, None, None],
            [None, None, None, None, weights, weights],
        ],
        format="csr",
    )
    cost = np.eye(1, matrix.shape[1], len(taps))[0]
    result = optimize.linprog(
        cost,
        matrix[offset.size :],
        np.repeat([0, 1], outputs),
        matrix[: offset.size],
        -offset.swapaxes(0, 1).ravel(),
        [(None, None)] * len(taps) + [(0, None)] * (len(cost) - len(taps)),
        method="highs-ipm",
    )
    return result.fun


def system_level_l1(plant, delays, order, method="highs-ipm", time_limit=600.0, gap=1e-8):
    """The paper's system level LP for the least L1 norm, on HiGHS: its value or ``None``, and a message."""
    A, B, C = (sparse.csr_array(matrix) for matrix in (plant.A, plant.B2, plant.C2))
    (n, m), p, eye, kron = B.shape, C.shape[0], sparse.eye_array, sparse.kron
    # Phi[t] is (n + m) x (n + p), by rows, for t = 0..order. Each constraint holds for t = -1..order.
    now, ahead = eye(order + 2, order + 1, k=-1), eye(order + 2, order + 1)
    by_columns = kron(ahead, kron(eye(n, n + m), eye(n + p))) - kron(
        now, kron(sparse.hstack([A, B]), eye(n + p))
    )
    by_rows = kron(ahead, kron(eye(n + m), eye(n, n + p))) - kron(
        now, kron(eye(n + m), sparse.vstack([A, C]).T)
    )
    first = np.eye(1, order + 2, 1)[0]
    loop = kron(
        eye(order + 1),
        kron(sparse.csr_array(np.hstack([plant.C1, plant.D12])), np.vstack([plant.B1, plant.D21]).T),
    )
    outputs, disturbances = plant.D11.shape
    entries, sums = (
        eye(loop.shape[0]),
        kron(np.ones((1, order + 1)), kron(eye(outputs), np.ones((1, disturbances)))),
    )
    matrix = sparse.block_array(
        [
            [None, -np.ones((outputs, 1)), sums, sums],
            [by_columns, None, None, None],
            [by_rows, None, None, None],
            [loop, None, -entries, entries],
        ],
        format="csr",
    )
    matrix.eliminate_zeros()
    constants = [np.kron(first, np.eye(n, n + p).ravel()), np.kron(first, np.eye(n + m, n).ravel())]
    constants.append(np.pad(-plant.D11.ravel(), (0, order * plant.D11.size)))
    reach = np.full((order + 1, n + m, n + p), np.inf)
    reach[:, n:, n:][np.arange(order + 1)[:, None, None] < delays] = 0
    rest = matrix.shape[1] - reach.size
    bounds = np.column_stack([np.append(-reach, np.zeros(rest)), np.append(reach, np.full(rest, np.inf))])
    cost = np.eye(1, matrix.shape[1], reach.size)[0]
    result = optimize.linprog(
        cost, matrix[:outputs], np.zeros(outputs), matrix[outputs:], np.concatenate(constants), bounds,
        method=method, options={"time_limit": time_limit, "ipm_optimality_tolerance": gap},
    )  # fmt: skip
    return result.fun if result.success else None, result.message
