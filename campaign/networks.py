"""Random networks as people write them: delay lines, fast lags, integrators, spare states and odd units."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

AXES = {
    "A": "xx", "B1": "xw", "B2": "xu",
    "C1": "zx", "D11": "zw", "D12": "zu",
    "C2": "yx", "D21": "yw", "D22": "yu",
}  # fmt: skip
_FAST_POLES = (0.0, 0.0, 1e-17, np.exp(-40), 1e-9, 0.5)


@dataclass(frozen=True)
class Network:
    """A plant in natural units, each node's number of channels, and the units that the user wrote it in."""

    matrices: dict[str, np.ndarray]
    sizes: dict[str, list[int]]
    adjacency: np.ndarray
    units: dict[str, np.ndarray]
    delays: np.ndarray | None = None  # by node; without them, messages cross one edge a step

    def as_written(self) -> dict[str, np.ndarray]:
        """The matrices in the user's units."""
        return {
            name: self.units[rows][:, None] * self.matrices[name] / self.units[columns]
            for name, (rows, columns) in AXES.items()
        }

    def in_natural_units(self) -> Network:
        """The same network with only w and z in the user's units, so that every figure stays."""
        return replace(
            self, units=self.units | {signal: np.ones_like(self.units[signal]) for signal in "xuy"}
        )


def draw_network(random: np.random.Generator) -> Network:
    """Two to four nodes. A disturbance and an input enter a node's first state; a sensor reads its last."""
    count, triangular = int(random.integers(2, 5)), random.random() < 0.3
    nodes = [_with_spare_state(random, *_dynamics(random, triangular)) for _ in range(count)]
    A, entry, exit_ = (linalg.block_diag(*parts) for parts in zip(*nodes, strict=True))
    adjacency = (random.random((count, count)) < 0.4) & ~np.eye(count, dtype=bool)
    adjacency = np.tril(adjacency) if triangular else adjacency
    A = A + entry @ (adjacency * random.choice([-0.2, 0.05, 0.1, 0.3], adjacency.shape)) @ exit_

    acts, senses = (_some(random, count, 0.85) for _ in range(2))
    states = [len(node[0]) for node in nodes]
    whole = random.random(count) < 0.25  # these nodes measure their whole state
    sensors = [
        (np.eye(size) if full else node[2])[: None if on else 0]
        for size, full, node, on in zip(states, whole, nodes, senses, strict=True)
    ]
    B1, B2, C2 = entry[:, _some(random, count, 0.8)], entry[:, acts], linalg.block_diag(*sensors)
    C1 = np.eye(len(A)) if random.random() < 0.4 else exit_[_some(random, count, 0.8)]
    noise = _nonzero_rows(random.choice([0.0, 0.01, 0.1, 1.0], len(C2)) * (random.random() < 0.85)).T
    cost = _nonzero_rows(random.choice([0.0, 0.1, 1.0, 1.0], B2.shape[1]) * (random.random() < 0.9))
    sizes = {"x": states, "u": acts.astype(int).tolist(), "y": [len(each) for each in sensors]}
    local = linalg.block_diag(*(np.ones(shape) for shape in zip(sizes["y"], sizes["u"], strict=True)))
    matrices = {
        "A": A,
        "B1": np.pad(B1, ((0, 0), (0, noise.shape[1]))),
        "B2": B2,
        "C1": np.pad(C1, ((0, len(cost)), (0, 0))),
        "D11": np.zeros((len(C1) + len(cost), B1.shape[1] + noise.shape[1])),
        "D12": np.pad(cost, ((len(C1), 0), (0, 0))),
        "C2": C2,
        "D21": np.pad(noise, ((0, 0), (B1.shape[1], 0))),
        "D22": local * random.choice([0.0, 0.3], p=[0.85, 0.15]),
    }
    counts = {
        "x": len(A),
        "u": B2.shape[1],
        "y": len(C2),
        "z": len(matrices["D11"]),
        "w": matrices["D11"].shape[1],
    }
    spread = random.choice([0, 6], p=[0.2, 0.8])
    units = {
        signal: np.broadcast_to(
            10.0 ** random.integers(-spread, spread + 1, 1 if signal in "wz" else size), size
        )
        for signal, size in counts.items()
    }
    return Network(matrices, sizes, adjacency, units)


def with_any_delays(network: Network, random: np.random.Generator) -> Network:
    """Give it random delays. Half of the time, couple everything to everything."""
    matrices, count = dict(network.matrices), len(network.adjacency)
    if random.random() < 0.5:
        for name in ("A", "B2", "C2", *["D22"] * (random.random() < 0.15)):
            matrices[name] = matrices[name] + 0.2 * random.normal(size=matrices[name].shape)
    choices = [0, 1, 2, 3, 4, 7, *[np.inf] * random.choice([0, 4])][random.integers(3) :]
    return replace(network, matrices=matrices, delays=random.choice(choices, (count, count)).astype(float))


def with_random_delays(network: Network, random: np.random.Generator) -> Network:
    """Give it any delays that keep the design convex."""
    network = with_any_delays(network, random)
    matrices, delays = network.matrices, network.delays
    lags = _lags(matrices, network.sizes)
    while True:
        around = (delays[:, :, None, None] + lags[:, :, None] + delays).min(axis=(1, 2))
        if np.all(delays <= around):
            return replace(network, matrices=matrices, delays=delays)
        delays = np.minimum(delays, around)


def _lags(matrices: dict[str, np.ndarray], sizes: dict[str, list[int]]) -> np.ndarray:
    """After how many steps each node's inputs can first show in each node's measurements."""
    sensors, actuators = (np.repeat(np.eye(len(sizes["x"])), sizes[signal], axis=0) for signal in "yu")
    A, reached, C, felt = (np.abs(matrices[name]) for name in ("A", "B2", "C2", "D22"))
    lags = np.full((len(sizes["x"]),) * 2, np.inf)
    for lag in range(len(A) + 1):
        lags[(sensors.T @ felt @ actuators > 0) & np.isinf(lags)] = lag
        felt, reached = C @ reached, 1.0 * (A @ reached > 0)
    return lags


def _dynamics(random: np.random.Generator, triangular: bool) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """One node's A, the column by which it is driven, and the row by which it is read."""
    size, step = int(random.integers(1, 4)), random.choice([0.1, 1.0])
    short, kind = min(size, 2), random.integers(2 if triangular else 7)
    if kind == 0:  # a delay line
        A = np.diag(random.choice(_FAST_POLES, size)) + np.eye(size, k=-1)
    elif kind == 1:  # a lag
        A = np.array([[random.choice([*_FAST_POLES, -0.5, 0.9, 0.99])]])
    elif kind == 2:  # integrators
        A = np.eye(short) + step * np.eye(short, k=-1)
    elif kind == 3:  # a repeated pole
        A = random.choice([0.5, 0.9]) * np.eye(size) + step * np.eye(size, k=-1)
    elif kind == 4:  # an unstable pole, perhaps behind a fast one
        poles = [random.choice([1.05, 1.2, 2.0, -1.1]), random.choice(_FAST_POLES)]
        A = np.diag(poles[:short]) + np.eye(short, k=-1)
    elif kind == 5:  # an oscillator
        A = linalg.expm(step * np.array([[-random.choice([0.0, 0.1, 1.0]), -2.0], [1.0, 0.0]]))
    else:
        A = linalg.companion(np.poly(random.choice([*_FAST_POLES, 0.8, 1.0], size)))
    return A, np.eye(len(A), 1), np.eye(1, len(A), len(A) - 1)


def _with_spare_state(
    random: np.random.Generator, A: np.ndarray, b: np.ndarray, c: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Sometimes add a state that nothing drives, one that nothing reads, or a copy of the last."""
    kind = random.choice(["none", "undriven", "unread", "copy"], p=[0.76, 0.08, 0.08, 0.08])
    if kind == "none":
        return A, b, c
    A, b, c = np.pad(A, (0, 1)), np.pad(b, ((0, 1), (0, 0))), np.pad(c, ((0, 0), (0, 1)))
    if kind == "copy":
        A[-1], b[-1] = A[-2], b[-2]
    else:
        A[-1, -1] = random.choice([*_FAST_POLES, 0.9])
        A[(0, -1) if kind == "undriven" else (-1, 0)] = 1.0
    return A, b, c


def _some(random: np.random.Generator, count: int, share: float) -> np.ndarray:
    """Mark about this share of the nodes, and at least one."""
    return (random.random(count) < share) | (np.arange(count) == random.integers(count))


def _nonzero_rows(diagonal: np.ndarray) -> np.ndarray:
    return np.diag(diagonal)[diagonal > 0]
