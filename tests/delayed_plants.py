"""Published problems with delays, and random dense plants with random delays."""

import itertools

import numpy as np
from scipy import linalg

import spatialregret as sr

NEVER = np.inf


def three_node_chain():
    """After Lamperski and Doyle."""
    A, eye = 1.5 * np.eye(3) + np.eye(3, k=1) + np.eye(3, k=-1), np.eye
    return sr.Plant(
        A, eye(3, 6), eye(3), eye(6, 3), eye(3), D12=eye(6, 3, -3), D21=eye(3, 6, 3), nodes=[1, 2, 3]
    )


def triangular():
    """After Rotkowitz and Lall, in the discrete form of Furieri, Zheng, Papachristodoulou and Kamgarpour."""
    A, B, C, eye = np.diag([0.5, 2, 0.5, 0.5, 2]), np.diag([0.1, 1, 0.1, 0.1, 1]), np.tri(5), np.eye
    return sr.Plant(
        A, B @ eye(5, 10), B, eye(10, 5) @ C, C, D12=eye(10, 5, -5), D21=eye(5, 10, 5), nodes=range(1, 6)
    )


def platoon(dt=0.01):
    """Three cars. Each is judged by its position and speed less those of the car ahead."""
    car, eye = np.eye(3) + dt * np.array([[0, 1, 0], [0, 0, 1], [0, 0, -10]]), np.eye
    A, B, C = (np.kron(eye(3), part) for part in (car, [[0], [0], [10 * dt]], eye(2, 3)))
    C1 = eye(9, 6) @ np.kron(eye(3) - eye(3, k=-1), eye(2, 3))
    return sr.Plant(
        A, B @ eye(3, 9), B, C1, C, D12=eye(9, 3, -6), D21=0.1 * eye(6, 9, 3), nodes=[1, 2, 3], dt=dt
    )


def dense_plant(seed, nodes=3, radius=1.2, delays=None, feedthrough=0.0):
    """Every matrix is full, and each node has one input and one measurement."""
    normal, n = np.random.default_rng(seed).normal, nodes + 1
    A = normal(size=(n, n))
    return sr.Plant(
        A * radius / np.abs(linalg.eigvals(A)).max(),
        normal(size=(n, 2)) @ np.eye(2, 2 + nodes),
        normal(size=(n, nodes)),
        np.eye(2 + nodes, 2) @ normal(size=(2, n)),
        normal(size=(nodes, n)),
        D12=np.eye(2 + nodes, nodes, -2),
        D21=0.5 * np.eye(nodes, 2 + nodes, 2),
        D22=feedthrough * normal(size=(nodes, nodes)),
        delays=np.zeros((nodes, nodes)) if delays is None else delays,
    )


def invariant_delays(seed, nodes, lag=1, longest=3):
    """Random delays, lowered until they suit a plant in which every input reaches every sensor at ``lag``."""
    random = np.random.default_rng(seed)
    delays = random.integers(random.integers(0, 3), longest + 1, (nodes, nodes)).astype(float)
    for _, i, j in itertools.product(range(nodes), repeat=3):
        delays[i, j] = min(delays[i, j], delays[i].min() + lag + delays[:, j].min())
    return delays
