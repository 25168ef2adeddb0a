"""Measure any channel of a loop, and its margins, by NumPy and SciPy. Nothing here imports the package."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy import linalg, optimize, signal

Matrices = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

_CANDIDATES = 3  # frequencies at which mu is looked at closely


class FullLoop:
    """The loop from w and errors in u and y, to z, y, u, plant_y and plant_u. Frequencies are in rad/step."""

    def __init__(self, plant: Matrices, K: Matrices) -> None:
        (A, B, C, D), (Ak, Bk, Ck, Dk) = plant, K
        (m, p), n, k = Dk.shape, len(A), len(Ak)
        w, z = B.shape[1] - m, len(C) - p
        x, memory, disturbance, u_error, y_error = np.split(
            np.eye(n + k + w + m + p), np.cumsum([n, k, w, m])
        )
        unforced = C @ x + D @ np.vstack([disturbance, u_error])
        u = linalg.solve(np.eye(m) - Dk @ D[z:, w:], Ck @ memory + Dk @ (unforced[z:] + y_error))
        outputs = unforced + D[:, w:] @ u
        y = outputs[z:] + y_error
        update = np.vstack([A @ x + B @ np.vstack([disturbance, u + u_error]), Ak @ memory + Bk @ y])
        self.A, (scales, _) = linalg.matrix_balance(update[:, : n + k], permute=False, separate=True)
        self._B = update[:, n + k :] / scales[:, None]
        sizes = np.append(scales, np.ones(w + m + p))
        exits = {"z": outputs[:z], "y": y, "u": u, "plant_y": outputs[z:], "plant_u": u + u_error}
        self._exits = {name: rows * sizes for name, rows in exits.items()}
        self._entries = dict(zip("wuy", np.split(np.arange(w + m + p), [w, w + m]), strict=True))

    @cached_property
    def poles(self) -> np.ndarray:
        return linalg.eigvals(self.A)

    @property
    def stable(self) -> bool:
        return bool(np.abs(self.poles).max() < 1)

    def channel(self, source: str, target: str) -> Matrices:
        """From one kind of signal to another."""
        rows, columns = self._exits[target], self._entries[source]
        return self.A, self._B[:, columns], rows[:, : len(self.A)], rows[:, len(self.A) + columns]

    def grid(self, low: float = 0.0, high: float = np.pi, points: int = 300) -> np.ndarray:
        """Finer near each slow pole."""
        near = [np.linspace(low, high, points), np.geomspace(1e-5, np.pi, points)]
        for pole in self.poles[(np.abs(self.poles) > 0.85) & (self.poles.imag >= 0)]:
            near.append(abs(np.angle(pole)) + (1 - abs(pole)) * np.sinh(np.linspace(-4, 4, points // 4)))
        omega = np.unique(np.concatenate(near))
        return omega[(low <= omega) & (omega <= high)]

    def response(self, source: str, target: str, omega: np.ndarray) -> np.ndarray:
        A, B, C, D = self.channel(source, target)
        T, basis = linalg.schur(A, "complex")
        z = np.exp(1j * omega)[:, None, None]

        def solve(right: np.ndarray) -> np.ndarray:
            states = basis.conj().T @ right + np.zeros_like(z)
            for row in reversed(range(len(A))):
                states[:, row] += T[row, row + 1 :] @ states[:, row + 1 :]
                states[:, row] /= z[:, 0] - T[row, row]
            return basis @ states

        # The basis mixes the states, which drowns the small ones. A step of refinement brings them back.
        states = solve(B)
        return C @ (states + solve(B + A @ states - z * states)) + D

    def gains(self, source: str, target: str, omega: np.ndarray) -> np.ndarray:
        return np.linalg.norm(self.response(source, target, omega), 2, axis=(1, 2))

    def variance(self, source: str, target: str) -> float:
        A, B, C, D = self.channel(source, target)
        energy = np.sum(D**2)
        for _ in range(30):  # each round doubles the number of taps that B stands for
            B, A = np.linalg.qr(np.hstack([B, A @ B]).T, "r").T, A @ A
        return float(energy + np.sum((C @ B) ** 2))

    def steps(self, source: str, target: str, count: int) -> np.ndarray:
        """The outputs (time, outputs, inputs) after a unit step in each input."""
        A, B, C, D = self.channel(source, target)
        state, outputs = np.zeros(B.shape), []
        for _ in range(count):
            outputs.append(C @ state + D)
            state = A @ state + B
        return np.array(outputs)

    def centred(self, side: str, omega: np.ndarray) -> np.ndarray:
        """``S - I / 2``."""
        S = self.response(*{"inputs": ("u", "plant_u"), "measurements": ("y", "y")}[side], omega)
        return S - np.eye(S.shape[1]) / 2

    def margin(self, side: str, points: int = 300) -> float:
        """One over the peak of mu's upper bound. The true margin is no smaller."""
        return 1 / self._peak_of_bound(self.centred(side, self.grid(points=points)))[0]

    @staticmethod
    def _peak_of_bound(M: np.ndarray) -> tuple[float, int]:
        loose = [np.linalg.norm(linalg.matrix_balance(each, permute=False)[0], 2) for each in M]
        peak, where, scales = 0.0, 0, np.zeros(M.shape[1])
        for index in np.argsort(loose)[::-1]:
            if min(loose[index], _scaled_norm(scales, M[index])) > peak:
                scales = _best_scales(M[index], scales)
                peak, where = max((peak, where), (_scaled_norm(scales, M[index]), index))
        return peak, where

    def worst_error(self, side: str) -> tuple[float, np.ndarray]:
        """A frequency, and the smallest errors d found that put a pole there.

        The margin is at most their size.
        """
        omega = self.grid()
        M, random = self.centred(side, omega), np.random.default_rng(0)
        phases = np.vstack([np.zeros(M.shape[1]), random.uniform(0, 2 * np.pi, (24, M.shape[1]))])
        radii = np.abs(np.linalg.eigvals(M[:, None] * np.exp(1j * phases)[:, None])).max(axis=2)
        found = []
        for index in [*np.argsort(-radii.max(axis=1))[:_CANDIDATES], self._peak_of_bound(M)[1]]:
            start = phases[radii[index].argmax()]
            best = optimize.minimize(lambda phase, M=M[index]: -abs(_largest(M, phase)), start).x
            found.append((omega[index], -np.exp(1j * best) / _largest(M[index], best)))
        return min(found, key=lambda pair: abs(pair[1][0]))


def _largest(M: np.ndarray, phases: np.ndarray) -> complex:
    return max(np.linalg.eigvals(M * np.exp(1j * phases)), key=abs)


def _scaled_norm(x: np.ndarray, M: np.ndarray) -> float:
    return float(np.linalg.norm(M * np.exp(x[:, None] - x), 2))


def _best_scales(M: np.ndarray, start: np.ndarray) -> np.ndarray:
    def value_and_slope(x: np.ndarray) -> tuple[float, np.ndarray]:
        left, sizes, right = np.linalg.svd(M * np.exp((x[:, None] - x).clip(-200, 200)))
        return np.log(sizes[0]), np.abs(left[:, 0]) ** 2 - np.abs(right[0]) ** 2

    return optimize.minimize(value_and_slope, start.clip(-8, 8), jac=True, method="BFGS").x


def from_entries(
    entries: Sequence[tuple[int, int, int, np.ndarray, np.ndarray]], shape: tuple[int, int]
) -> Matrices:
    """The controller with a delay, a numerator and a denominator for each of some inputs and measurements."""
    A, B, C, D = np.zeros((0, 0)), np.zeros((0, shape[1])), np.zeros((shape[0], 0)), np.zeros(shape)
    for i, j, delay, numerator, denominator in entries:
        a, b, c, d = signal.tf2ss(np.trim_zeros(numerator, "f"), np.pad(denominator, (0, delay)))
        row, column = np.eye(shape[0], 1, -i), np.eye(1, shape[1], j)
        A, B, C, D = (
            linalg.block_diag(A, a),
            np.vstack([B, b @ column]),
            np.hstack([C, row @ c]),
            D + row @ d @ column,
        )
    return A, B, C, D
