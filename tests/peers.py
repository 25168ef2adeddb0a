"""The paper's optimization problems, stated as it states them and handed to general solvers."""

import cvxpy as cp
import numpy as np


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


def sdp_value(blocks, oracle, omega, taps, solver="CLARABEL", **options):
    """The SDP of the paper's Theorem 2 on a grid; ``oracle`` is the oracle's response there."""
    q, level, constraints = cp.Variable(len(taps)), cp.Variable(), []
    for (T11, slopes), Fo in zip(affine_loops(blocks, omega, taps), oracle, strict=True):
        outputs, inputs = T11.shape
        loop = T11 + cp.reshape(slopes.reshape(-1, len(taps)) @ q, T11.shape, order="C")
        corner = level * np.eye(inputs) + Fo.conj().T @ Fo
        constraints.append(cp.bmat([[np.eye(outputs), loop], [loop.H, corner]]) >> 0)
    problem = cp.Problem(cp.Minimize(level), constraints)
    problem.solve(solver=solver, **options)
    return problem.value, problem.solver_stats.solve_time
