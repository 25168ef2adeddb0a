"""Measure a large controller with sparse gains through sparse factors, with no dense matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, SparseArray, frozen, gram
from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.dense import DenseMeasurement, dense_worst_regret
from spatialregret.analysis.frequency import WorstCase
from spatialregret.analysis.local import radius_of_halves
from spatialregret.analysis.measurement import Measurement, Missing
from spatialregret.controller.interface import LinearController
from spatialregret.controller.realized_loop import closed_around, impulse_response
from spatialregret.errors import InputError
from spatialregret.linear_algebra.balancing import eigenvalues
from spatialregret.linear_algebra.sizes import DENSE_STATES
from spatialregret.model.free_response import BALANCING_SWEEPS, FreeResponse
from spatialregret.model.plant import Plant
from spatialregret.model.sparse_stability import closed, is_stable
from spatialregret.model.units import osborne_scales
from spatialregret.numerics.frequency.grids import GridDensity
from spatialregret.numerics.sparse.blocks import SparseBlocks
from spatialregret.numerics.sparse.loop import SparseLoop
from spatialregret.numerics.sparse.sweep import SWEEP_STEP, PeakSweep, channel_energies
from spatialregret.numerics.sparse.taps import Pairs
from spatialregret.numerics.threads import in_parallel

# The states from which the peaks are found here, where they are the objective and where not; and from which
# every figure is. Dense matrices take some minutes at the first two, and half a minute at the third.
EXACT_PEAK_STATES, QUICK_PEAK_STATES, ESTIMATED_STATES = 700, 400, 1500


@dataclass(frozen=True, eq=False)
class _Ringing(GridDensity):
    """The density for poles that are known only by how long they ring."""

    responses: Sequence[FreeResponse] = ()

    def rate(self, omega: FloatArray) -> FloatArray:
        return self.lags + 1.0 + np.max([each.lifetime(omega) for each in self.responses], axis=0)


class SparseGains:
    """The two halves of the loop around F and L."""

    def __init__(self, plant: Plant, F: SparseArray, L: SparseArray) -> None:
        A, B2, C2 = (plant.sparse[name] for name in ("A", "B2", "C2"))
        self.plant, self.F, self.L = plant, F, L
        self.halves = closed(A, B2 @ F), closed(A, L @ C2)

    @cached_property
    def blocks(self) -> SparseBlocks:
        """T11, T12 and T21, in balanced states."""
        sizes = osborne_scales(abs(self.halves[0]) + abs(self.halves[1]), BALANCING_SWEEPS)
        return SparseBlocks(self.plant.sparse, self.F, self.L, sizes)

    @cached_property
    def stable(self) -> bool:
        """Whether both halves are."""
        return all(each.stable for each in self._responses) or all(map(is_stable, self.halves))

    def density(self, lags: int, other: SparseGains | None = None) -> GridDensity:
        """How fast a loop with so many lags in Q, and one around other gains, can change with frequency."""
        both = [self] if other in (None, self) else [self, other]
        if self.plant.count("x") > DENSE_STATES:
            return _Ringing(np.zeros(0), lags, 1, [each for gains in both for each in gains._responses])
        poles = np.concatenate([eigenvalues(half.toarray()) for gains in both for half in gains.halves])
        return GridDensity(poles, lags, len(both) * min(map(self.plant.count, "wz")))

    def are(self, F: SparseArray, L: SparseArray) -> bool:
        """Whether these are the same gains."""
        return not ((self.F != F).nnz or (self.L != L).nnz)

    def loop(self, Q: SparseArray) -> SparseLoop:
        """The loop with these taps, side by side."""
        return SparseLoop(self.blocks, *Pairs.holding(Q, self.plant.count("y")))

    @cached_property
    def _responses(self) -> list[FreeResponse]:
        return in_parallel(FreeResponse.of, self.halves)


class _SparsePeaks(Measurement):
    """The peaks of a loop with sparse F, L and Q. Each is an estimate, and comes with its error."""

    estimates = frozenset({"hinf_squared", "regret"})

    def __init__(
        self,
        plant: Plant,
        controller: LinearController,
        oracle: LinearController | Clairvoyant | None,
        parts: tuple[SparseArray, SparseArray, SparseArray],
    ) -> None:
        super().__init__(plant, controller, oracle)
        F, L, self._Q = parts
        self._gains = SparseGains(plant, F, L)
        self._oracle_parts = oracle.sparse_parts(plant) if isinstance(oracle, LinearController) else None

    def frequencies(self, step: float) -> FloatArray:
        return self._density.grid(max(step, SWEEP_STEP))

    def gains(self, groups: Sequence[Sequence[int]], omega: FloatArray, peak: bool) -> FloatArray:
        channels = np.concatenate(groups)
        group_ends = np.cumsum([len(group) for group in groups])[:-1]
        chosen = np.zeros((self._loop.blocks.disturbances, len(channels)), complex)
        chosen[channels, np.arange(len(channels))] = 1

        def at(frequency: float) -> list[float]:
            z = complex(self.plant.time_base.boundary_point(frequency))
            parts = np.split(self.response_at(z, chosen), group_ends, axis=1)
            return [np.abs(F).sum(axis=1).max() if peak else np.linalg.eigvalsh(gram(F))[-1] for F in parts]

        return np.array(in_parallel(at, omega)).T

    def response_at(self, z: complex, disturbances: ComplexArray) -> ComplexArray:
        return self._loop.response(self._loop.blocks.at(z), disturbances)

    def worst_gain(self) -> WorstCase:
        return _worst_case_of(PeakSweep(self._loop, None, self._density, 0.0))

    def worst_regret(self) -> WorstCase:
        if self._regret_sweep is None:
            return dense_worst_regret(self)
        return _worst_case_of(self._regret_sweep)

    def regret_at(self, omega: FloatArray) -> FloatArray:
        if self._regret_sweep is None:
            return super().regret_at(omega)
        return self._regret_sweep.curve(omega)

    @cached_property
    def _regret_sweep(self) -> PeakSweep | None:
        """The sweep against an oracle that is sparse too. Against another, dense matrices are needed."""
        if self._oracle_parts is None:
            return None
        F, L, Q = self._oracle_parts
        gains = self._gains if self._gains.are(F, L) else SparseGains(self.plant, F, L)
        if gains is not self._gains and not gains.stable:
            raise InputError("The oracle does not stabilize the plant. Design one with synthesize().")
        theirs = gains.loop(Q)
        density = self._gains.density(max(self._loop.pairs.order, theirs.pairs.order), gains)
        scale = self.plant.first_energy * density.rate(np.zeros(1))[0]
        return PeakSweep(self._loop, theirs, density, scale)

    @cached_property
    def _loop(self) -> SparseLoop:
        return self._gains.loop(self._Q)

    @cached_property
    def _density(self) -> GridDensity:
        return self._gains.density(self._loop.pairs.order)


class SparsePeaksMeasurement(_SparsePeaks, DenseMeasurement):
    """For a loop whose dense matrices fit, but take too long to sweep: only its peaks are estimates."""


class SparseMeasurement(_SparsePeaks):
    """For a loop that is too large for dense matrices. Its H2 norm is an estimate too."""

    unsupported = Missing("the loop is too large for dense matrices")
    estimates = frozenset({"h2_squared", "hinf_squared", "regret"})

    @property
    def stable(self) -> bool:
        return self._gains.stable

    @property
    def h2_squared(self) -> float:
        return float(self.energies.sum()) if self.stable else math.inf

    @property
    def energies(self) -> FloatArray:
        return self._energies_and_error[0]

    def h2_error(self) -> float:
        return self._energies_and_error[1]

    def spectral_radius(self) -> float | Missing:
        return radius_of_halves(self._gains.halves)

    def impulse_response(self, channel: int, steps: int) -> FloatArray:
        realized = closed_around(self.plant.sparse_realization, self.controller.sparse_realization)
        impulse = np.eye(self.plant.count("w"), 1, -channel)
        return impulse_response(realized, impulse, steps)[:, :, 0]

    def check(self) -> None:
        if self.oracle is not None and self._oracle_parts is None:  # the regret needs dense matrices
            _ = self.system, self.oracle_system

    @cached_property
    def _energies_and_error(self) -> tuple[FloatArray, float]:
        return channel_energies(self._loop, self._density)


def _worst_case_of(sweep: PeakSweep) -> WorstCase:
    """The sinusoid that attains a sweep's peak."""
    direction = sweep.top.direction.astype(complex)
    largest = direction[np.abs(direction).argmax()]
    direction *= abs(largest) / largest / np.linalg.norm(direction)
    return WorstCase(sweep.top.value, float(sweep.omega), frozen(direction), sweep.error)
