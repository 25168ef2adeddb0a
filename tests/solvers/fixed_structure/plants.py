"""Published problems whose delays are not quadratically invariant."""

import control
import numpy as np

import spatialregret as sr

eye = np.eye


def held(A, B, dt):
    sampled = control.c2d(control.ss(A, B, eye(len(A)), 0), dt)
    return sampled.A, sampled.B


def no_links(count):
    return sr.Graph.from_edges([], range(1, count + 1))


def masses(count=20, stiffness=1.0):
    """Unit masses and springs between two walls, after Lin, Fardad and Jovanovic."""
    springs = stiffness * (eye(count, k=1) + eye(count, k=-1) - 2 * eye(count))
    flow = np.kron(eye(count), [[0, 1], [0, 0]]) + np.kron(springs, [[0, 0], [1, 0]])
    A, B = held(flow, np.kron(eye(count), [[0], [1]]), 0.1)
    D12 = 10**0.5 * eye(3 * count, count, -2 * count)
    return sr.Plant(
        A, B, B, eye(3 * count, 2 * count), eye(2 * count), D12=D12, dt=0.1, graph=no_links(count)
    )


def quadruple_tank(first=0.7, second=0.6):
    """Johansson's, in its minimum-phase setting."""
    flow = np.diag([-1 / 62, -1 / 90, -1 / 23, -1 / 30]) + np.diag([1 / 23, 1 / 30], 2)
    pumps = np.array([[first / 28, 0], [0, second / 32], [0, (1 - second) / 28], [(1 - first) / 32, 0]])
    (A, B), C = held(flow, pumps * [3.33, 3.35], 2.0), 0.5 * eye(2, 4)
    return sr.Plant(
        A,
        B @ eye(2, 4),
        B,
        eye(4, 2) @ C,
        C,
        D12=0.1 * eye(4, 2, -2),
        D21=0.05 * eye(2, 4, 2),
        dt=2.0,
        graph=no_links(2),
    )


def three_masses():
    """That of Martinelli et al., arXiv:2311.02068. Each mass hears at once the next one and the last."""
    ends = np.array([[-1, 1, 0], [1, -2, 1], [0, 1, -1]])
    flow = np.kron(eye(3), [[0, 1], [0, 0]]) + np.kron(ends, [[0, 0], [5, 5]])
    A, B = held(flow, np.kron(eye(3), [[0], [10]]), 0.5)
    delays = np.where(np.triu(np.ones((3, 3))), 0.0, np.inf)
    return sr.Plant(A, eye(6), B, eye(9, 6), eye(6), D12=10**0.5 * eye(9, 3, -6), dt=0.5, delays=delays)


def noisy_masses(count=9):
    """Lightly damped masses that measure their speed and hear their neighbours a step late: 100 gains."""
    springs = eye(count, k=1) + eye(count, k=-1) - 2 * eye(count)
    flow = np.kron(eye(count), [[0, 1], [0, -0.1]]) + np.kron(springs, [[0, 0], [1, 0]])
    A, B = held(flow, np.kron(eye(count), [[0], [1]]), 0.4)
    C, graph = np.kron(eye(count), [[0, 1]]), sr.Graph.chain(count).unrelayed()
    D12, D21 = eye(3 * count, count, -2 * count), 0.3 * eye(count, 2 * count, count)
    return sr.Plant(
        A, B @ eye(count, 2 * count), B, eye(3 * count, 2 * count), C, D12=D12, D21=D21, dt=0.4, graph=graph
    )


def sampled(plant, count=400, **options):
    """The plant as python-control's frequency response data."""
    omega = np.geomspace(1e-3, np.pi, count) / plant.dt
    data = control.frd(plant.to_statespace(), omega)
    sizes = {
        "inputs": plant.count("u"),
        "measurements": plant.count("y"),
        "u_sizes": plant.u_sizes,
        "y_sizes": plant.y_sizes,
    }
    return sr.MeasuredPlant(data, **sizes, graph=plant.graph, **options)
