"""One sweep of a sparse plant's full equations over frequency, which serves every controller.

It holds the measurements' rows, which check the reduced model's loop, and a few random mixtures of z, which
estimate the energy that the reduced model lacks (Hutchinson, 1990).
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray
from spatialregret.analysis.descriptor.poles import LISTED_MODES, searched_band
from spatialregret.analysis.descriptor.reduced import busy_band, reduced_plant
from spatialregret.linear_algebra.descriptor import Descriptor, picked
from spatialregret.model.descriptor_plant import DescriptorPlant, transfer_at
from spatialregret.model.sampled_feedback import closed_gain
from spatialregret.model.time_base import TimeBase
from spatialregret.numerics.descriptor.discs import weak_modes
from spatialregret.numerics.descriptor.sharing import shared
from spatialregret.numerics.threads import in_parallel

_PROBES = 8
# Steps between frequencies, as shares of them. A step is also no longer than the way to the nearest pole, so
# that the trapezoidal rule errs by about exp(-2 pi) of that pole's energy.
_BUSY_STEP, _QUIET_STEP, _SHORTEST_STEP = 0.06, 0.35, 0.005
_RULE_ERROR = 0.004
_BEYOND_FASTEST = 30.0

_sweeps = WeakKeyDictionary[Descriptor, dict[TimeBase, "Sweep"]]()


@dataclass(frozen=True, eq=False)
class Sweep:
    """The rows (frequencies, y then probes, w then u) of the full plant, and of the reduced one.

    ``shares`` are the weights of a quadrature for the squared H2 norm.
    """

    omega: FloatArray
    shares: FloatArray
    full: ComplexArray
    reduced: ComplexArray
    measurements: int
    inputs: int

    @property
    def loop_errors(self) -> ComplexArray:
        """The reduced model's error from u to y."""
        return (self.full - self.reduced)[:, : self.measurements, -self.inputs :]

    def squares(self, K: ComplexArray, is_full: bool) -> FloatArray:
        """Those (frequencies, probes, disturbances) of the loop under a controller with this response."""
        P, p, m = self.full if is_full else self.reduced, self.measurements, self.inputs
        u = closed_gain(P[:, :p, -m:], K) @ P[:, :p, :-m]
        return np.abs(P[:, p:, :-m] + P[:, p:, -m:] @ u) ** 2

    def missing_energies(self, K: ComplexArray) -> tuple[FloatArray, float]:
        """What the reduced loop lacks of each disturbance's energy, and how far their sum may be off.

        That is three standard errors, and the error of the rule.
        """
        excess = self.shares[:, None, None] * (self.squares(K, True) - self.squares(K, False))
        variance = excess.sum(axis=2).var(axis=1, ddof=1).sum() / _PROBES
        missing = excess.mean(axis=1)
        return missing.sum(axis=0), float(
            3 * np.sqrt(variance) + _RULE_ERROR * np.abs(missing.sum(axis=1)).sum()
        )


def sweep_of(plant: DescriptorPlant) -> Sweep:
    """It is kept."""
    known = _sweeps.setdefault(plant.descriptor, {})
    if plant.time_base not in known:
        known[plant.time_base] = _swept(plant)
    return known[plant.time_base]


def _swept(plant: DescriptorPlant) -> Sweep:
    time_base, (z, p) = plant.time_base, map(plant.count, "zy")
    A, B, C, D = reduced_plant(plant).circle_realization
    rates = _frequencies(plant, time_base.continuous_poles(np.linalg.eigvals(A) + 0j))
    omega = time_base.omega(rates / (2 * np.pi))
    probes = np.exp(2j * np.pi * np.random.default_rng(0).random((len(omega), _PROBES, z)))

    full = sampled_rows(plant, omega, probes)

    def reduced_rows(at: int) -> ComplexArray:
        seen, direct = (np.vstack([each[-p:], probes[at] @ each[:z]]) for each in (C, D))
        return np.linalg.solve(np.exp(1j * omega[at]) * np.eye(len(A)) - A.T, seen.T).T @ B + direct

    ours = in_parallel(reduced_rows, range(len(omega)))
    edges = np.concatenate([[0.0], (rates[:-1] + rates[1:]) / 2, rates[-1:]])
    widths = np.append(np.diff(edges)[:1], np.gradient(np.log(rates))[1:] * rates[1:])
    widths[-1] = widths[-1] / 2 + (0.0 if plant.dt else rates[-1])  # beyond, the response falls as 1 / s
    return Sweep(omega, widths * (plant.dt or 1.0) / np.pi, full, np.array(ours), p, plant.count("u"))


def sampled_rows(plant: DescriptorPlant, omega: FloatArray, probes: ComplexArray) -> ComplexArray:
    """Those of y, and of each frequency's mixtures of z, on the full equations."""
    work = partial(_rows_at, plant.time_base, plant.positions("y"))
    points = list(zip(omega, probes, strict=True))
    return np.array(shared(work, plant.loop_descriptor, points, "Sampling the plant"))


def _rows_at(
    time_base: TimeBase, y: IntArray, system: Descriptor, point: tuple[float, ComplexArray]
) -> ComplexArray:
    omega, probes = point
    outputs = system.C.shape[0]
    mixtures = np.vstack([picked(y, outputs), np.pad(probes, ((0, 0), (0, outputs - probes.shape[1])))])
    return transfer_at(time_base, system, omega).seen_by(mixtures)


def _frequencies(plant: DescriptorPlant, reduced_poles: ComplexArray) -> FloatArray:
    """In rad/s. Their spacing changes smoothly, as the rule's accuracy needs."""
    rates, busy = plant.descriptor.rates, busy_band(plant)
    weak = weak_modes(plant.loop_descriptor, searched_band(plant), LISTED_MODES).poles
    poles = np.append(weak, reduced_poles[reduced_poles.imag > 0])
    highest = np.pi / plant.dt if plant.dt else _BEYOND_FASTEST * rates.fastest
    logarithms = np.arange(np.log(highest), np.log(min(rates.slowest, highest / 100)), -_SHORTEST_STEP / 2)[
        ::-1
    ]
    fine = np.exp(logarithms)
    beyond = np.maximum(np.log(busy[0]) - logarithms, logarithms - np.log(busy[1])).clip(0.0)
    steps = np.minimum(_BUSY_STEP + _QUIET_STEP * beyond, _QUIET_STEP)
    for pole in poles:
        steps = np.minimum(steps, np.abs(1j * fine - pole) / fine)
    counts = np.cumsum(_SHORTEST_STEP / 2 / steps.clip(_SHORTEST_STEP))
    return np.exp(np.interp(np.linspace(counts[0], counts[-1], round(counts[-1]) + 1), counts, logarithms))
