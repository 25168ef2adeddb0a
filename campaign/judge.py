"""Measure an exported controller by plain simulation, NumPy and SciPy. Nothing here imports the package."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np
from scipy import linalg

from campaign.networks import Network

# After single steps come blocks that double in length. Powers of a large A lose digits, so it gets more.
_SINGLE_STEPS, _MORE_SINGLE_STEPS, _LARGE = 250, 3000, 100.0
_BLOCKS, _LONGEST_BLOCK = 7000, 8192
_PATIENT_STEPS = 600_000
_DECAYED, _ZOOMS, _HUGE = 1e-10, 7, 1e4


class Loop:
    """The loop that ``u = K y`` closes around a network, from w to z in the user's units."""

    def __init__(self, network: Network, exported: Mapping[str, np.ndarray], observer: bool = True) -> None:
        plant, units = network.matrices, network.units
        Ak, Bk = exported["A"], exported["B"] * units["y"]
        Ck, Dk = exported["C"] / units["u"][:, None], exported["D"] * units["y"] / units["u"][:, None]
        self.controller = Ak, Bk, Ck, Dk
        n, k = len(plant["A"]), len(Ak)
        sensed = np.hstack([plant["C2"], np.zeros((len(plant["C2"]), k)), plant["D21"]])
        remembered = np.pad(Ck, ((0, 0), (n, plant["B1"].shape[1])))
        u = linalg.solve(np.eye(len(Dk)) - Dk @ plant["D22"], remembered + Dk @ sensed)
        update = np.hstack([linalg.block_diag(plant["A"], Ak), np.pad(plant["B1"], ((0, k), (0, 0)))])
        update += np.vstack([plant["B2"] @ u, Bk @ (sensed + plant["D22"] @ u)])
        z = np.hstack([plant["C1"], np.zeros((len(plant["C1"]), k)), plant["D11"]]) + plant["D12"] @ u
        z *= units["z"][0] / units["w"][0]
        # The controller's states are the estimate and past innovations, in the units of x and y.
        sizes = np.concatenate([np.ones(n), units["x"], np.resize(units["y"], max(k - n, 0))])[: n + k]
        if not observer:  # each state has the size of the largest measurement that it takes in
            sizes[n:], feeds = np.abs(Bk).max(axis=1, initial=0.0), np.abs(Ak - np.diag(Ak.diagonal()))
            for _ in range(k):
                sizes[n:] = np.maximum(sizes[n:], (feeds * sizes[n:]).max(axis=1))
            sizes[sizes == 0] = 1.0
        self.A, self.B = update[:, : n + k] * sizes / sizes[:, None], update[:, n + k :] / sizes[:, None]
        self.C, self.D = z[:, : n + k] * sizes, z[:, n + k :]
        self.largest, self.patient = np.abs(self.A).max(), False
        if self.largest > _HUGE:  # a solve would lose its digits
            self.A, (scales, _) = linalg.matrix_balance(self.A, permute=False, separate=True)
            self.B, self.C = self.B / scales[:, None], self.C * scales

    @cached_property
    def poles(self) -> np.ndarray:
        return linalg.eigvals(self.A)

    def least_damping(self) -> float:
        """The least damping ratio of a mode."""
        s = np.log(self.poles[self.poles != 0])
        return float((-s.real / np.abs(s)).min(initial=1.0))

    def comes_early(self, delays: np.ndarray) -> bool:
        """Whether any input reacts to a measurement sooner than these delays allow."""
        Ak, Bk, Ck, tap = self.controller
        for lag in range(int(min(delays.max(), len(Ak) + 2))):
            if np.any(tap[lag < delays]):
                return True
            tap, Bk = Ck @ Bk, Ak @ Bk
        return False

    def response(self, w: np.ndarray) -> tuple[np.ndarray, float]:
        """z for a disturbance (time, channels), and the size of the terms that it is a sum of."""
        state, z, terms = np.zeros(len(self.A)), [], 0.0
        for row in w:
            z.append(self.C @ state + self.D @ row)
            terms = max(terms, np.max(np.abs(self.C) @ np.abs(state) + np.abs(self.D) @ np.abs(row)))
            state = self.A @ state + self.B @ row
        return np.array(z), terms

    def taps(self, beside: Loop | None = None) -> Iterator[np.ndarray]:
        """The impulse response, in blocks (outputs, time, inputs), until every mode has died away.

        The blocks are as long as those of a loop that is ``beside`` this one. A patient loop takes no
        powers of A at all.
        """
        yield self.D[:, None]
        outputs, leap, state, largest = self.C[:, None], self.A, self.B, 0.0
        size = max(self.largest, (beside or self).largest)
        single = _BLOCKS if size > _HUGE else _MORE_SINGLE_STEPS if size > _LARGE else _SINGLE_STEPS
        for block in range(_PATIENT_STEPS if self.patient else _BLOCKS):
            yield outputs @ state
            largest, state = np.maximum(largest, np.abs(state).max(axis=1)), leap @ state
            if not np.any(np.abs(state).max(axis=1) > _DECAYED * largest):
                return
            if block >= single and not self.patient and outputs.shape[1] < _LONGEST_BLOCK:
                outputs, leap = np.concatenate([outputs, outputs @ leap], axis=1), leap @ leap
        raise TimeoutError("The loop is too slow to simulate.")

    def sums(self) -> tuple[float, float]:
        """The squared H2 norm and the L1 norm."""
        energy, rows = 0.0, 0.0
        for block in self.taps():
            energy, rows = energy + np.sum(block**2), rows + np.abs(block).sum(axis=(1, 2))
        return float(energy), float(np.max(rows))

    def energy(self, omega: np.ndarray) -> np.ndarray:
        """``F* F`` at each frequency."""
        shifted = np.exp(1j * omega)[:, None, None] * np.eye(len(self.A)) - self.A
        F = self.C @ np.linalg.solve(shifted, self.B[None].astype(complex)) + self.D
        return F.conj().swapaxes(1, 2) @ F


def open_loop(network: Network) -> tuple[np.ndarray, ...]:
    """A, B, C and D from (w, u) to (z, y), with those signals in the user's units."""
    m, units = network.matrices, network.units
    into, out = np.concatenate([units["w"], units["u"]]), np.concatenate([units["z"], units["y"]])[:, None]
    D = np.block([[m["D11"], m["D12"]], [m["D21"], m["D22"]]])
    return m["A"], np.hstack([m["B1"], m["B2"]]) / into, out * np.vstack([m["C1"], m["C2"]]), out * D / into


def peak(loop: Loop, oracle: Loop | None = None) -> float:
    """The largest eigenvalue of ``F* F - Fo* Fo``: a grid that is finer near each slow pole, then zoom."""

    def curve(omega: np.ndarray) -> np.ndarray:
        return np.linalg.eigvalsh(loop.energy(omega) - (oracle.energy(omega) if oracle else 0.0))[:, -1]

    poles = np.concatenate([each.poles for each in (loop, oracle) if each])
    near = [np.linspace(0, np.pi, 100)]
    for pole in poles[(np.abs(poles) > 0.85) & (poles.imag >= 0)]:
        width = 1 - abs(pole)
        offsets = width * np.sinh(np.arange(0, np.arcsinh(0.2 / width), 0.35))
        near += [abs(np.angle(pole)) + offsets, abs(np.angle(pole)) - offsets]
    omega = np.unique(np.concatenate(near).clip(0, np.pi))
    # Twin poles give twin points, between which no peak could be bracketed.
    omega = omega[np.diff(omega, prepend=-1.0) > min(0.03 * (1 - np.abs(poles).max()), 1e-3)]
    values = curve(omega)
    padded, edges = np.pad(values, 1, mode="reflect"), np.pad(omega, 1, mode="reflect", reflect_type="odd")
    humps = np.flatnonzero((values >= padded[:-2]) & (values >= padded[2:]))
    humps = humps[np.argsort(-values[humps])][:30]
    best, low, high = values.max(), edges[humps], edges[humps + 2]
    for _ in range(_ZOOMS):
        points = np.linspace(low, high, 7)
        found = curve(points.ravel()).reshape(points.shape)
        best, heights = max(best, found.max()), found.max(axis=0)
        middle, step = points[found.argmax(axis=0), range(len(low))], (high - low) / 6
        # A hump can rise by less than it falls off within its bracket.
        close = 2 * heights - found.min(axis=0) >= best
        low, high = (middle - step)[close], (middle + step)[close]
        if not close.any():
            break
    return float(best)


def l1_of_difference(loop: Loop, oracle: Loop) -> float:
    """The L1 norm of ``F - Fo``."""
    ours, theirs, rows = loop.taps(oracle), oracle.taps(loop), 0.0
    while True:
        first, second = next(ours, None), next(theirs, None)
        if first is None and second is None:
            return float(np.max(rows))
        difference = (0.0 if first is None else first) - (0.0 if second is None else second)
        rows = rows + np.abs(difference).sum(axis=(1, 2))


def channel_delays(network: Network, delays: np.ndarray | None = None) -> np.ndarray:
    """The steps from each measurement to each input: by these delays between nodes, or else the network's."""
    steps = network.delays if delays is None else delays
    if steps is None:
        steps = np.where(np.eye(len(network.adjacency)), 0.0, np.where(network.adjacency, 1.0, np.inf))
        for via in range(len(steps)):
            steps = np.minimum(steps, steps[:, via, None] + steps[via])
    return np.repeat(np.repeat(steps, network.sizes["u"], axis=0), network.sizes["y"], axis=1)


def can_be_stabilized(network: Network) -> bool:
    """Whether every unstable mode is moved by a random gain on the pairs that some path joins."""
    A, B, C = (network.matrices[name] for name in ("A", "B2", "C2"))
    random, joined = np.random.default_rng(0), np.isfinite(channel_delays(network))
    loops = [A + B @ (random.normal(size=joined.shape) * joined) @ C for _ in range(3)]
    return not any(
        all(linalg.svdvals(loop - mode * np.eye(len(A)))[-1] < 1e-7 for loop in loops)
        for mode in linalg.eigvals(A)
        if abs(mode) > 1 - 1e-7
    )
