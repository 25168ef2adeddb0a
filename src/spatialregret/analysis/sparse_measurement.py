"""Measure a large controller with sparse gains through sparse factors, with no dense matrix."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, SparseArray, frozen, gram
from spatialregret.analysis.frequency import WorstCase
from spatialregret.errors import InputError
from spatialregret.linear_algebra.balancing import eigenvalues
from spatialregret.linear_algebra.sizes import DENSE_STATES
from spatialregret.model.free_response import BALANCING_SWEEPS, FreeResponse
from spatialregret.model.plant import Plant
from spatialregret.model.sparse_stability import closed, is_stable, spectral_radius
from spatialregret.model.units import osborne_scales
from spatialregret.numerics.frequency.grids import GridDensity
from spatialregret.numerics.sparse.blocks import SparseBlocks
from spatialregret.numerics.sparse.loop import SparseLoop
from spatialregret.numerics.sparse.sweep import PeakSweep, channel_energies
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
        self.plant, self.F, self.L, self.halves = plant, F, L, (closed(A, B2 @ F), closed(A, L @ C2))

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


class SparseMeasurement:
    """The figures of one such loop. Those of H2 and the peaks are estimates, and come with their errors."""

    l1 = None

    def __init__(self, gains: SparseGains, Q: SparseArray) -> None:
        self._gains, self._Q = gains, Q

    @property
    def stable(self) -> bool:
        """Whether every pole is inside the unit circle."""
        return self._gains.stable

    @cached_property
    def spectral_radius(self) -> float | None:
        """``None`` unless the loop splits into small parts."""
        radii = [spectral_radius(half) for half in self._gains.halves]
        return None if None in radii else max(filter(None, radii), default=0.0)

    @cached_property
    def density(self) -> GridDensity:
        """How fast the response changes with frequency."""
        return self._gains.density(self._loop.pairs.order)

    @property
    def h2_squared(self) -> float:
        """The energy of the impulse response."""
        return float(self.energies.sum()) if self.stable else math.inf

    @property
    def h2_error(self) -> float:
        """Three standard errors of that."""
        return self._energies[1]

    @property
    def energies(self) -> FloatArray:
        """The output energy of each disturbance channel."""
        return self._energies[0]

    def sweep(self, oracle: tuple[SparseArray, SparseArray, SparseArray] | None = None) -> PeakSweep:
        """The largest gain; or given an oracle's F, L and Q, the regret."""
        if oracle is None:
            return PeakSweep(self._loop, None, self.density, 0.0)
        plant = self._gains.plant
        gains = self._gains if self._gains.are(*oracle[:2]) else SparseGains(plant, *oracle[:2])
        if not (gains is self._gains or gains.stable):
            raise InputError("The oracle does not stabilize the plant. Design one with synthesize().")
        theirs = gains.loop(oracle[2])
        density = self._gains.density(max(self._loop.pairs.order, theirs.pairs.order), gains)
        return PeakSweep(self._loop, theirs, density, plant.first_energy * density.rate(np.zeros(1))[0])

    def response_at(self, z: complex, w: ComplexArray) -> ComplexArray:
        """The transfer matrix at a point, times some columns."""
        return self._loop.response(self._loop.blocks.at(z), w)

    def gains(self, groups: Sequence[Sequence[int]], omega: FloatArray, peak: bool) -> FloatArray:
        """The gain (groups, frequencies) from each channel group."""
        channels, cuts = np.concatenate(groups), np.cumsum([len(group) for group in groups])[:-1]
        chosen = np.zeros((self._loop.blocks.disturbances, len(channels)), complex)
        chosen[channels, np.arange(len(channels))] = 1

        def at(frequency: float) -> list[float]:
            parts = np.split(self.response_at(np.exp(1j * frequency), chosen), cuts, axis=1)
            return [np.abs(F).sum(axis=1).max() if peak else np.linalg.eigvalsh(gram(F))[-1] for F in parts]

        return np.array(in_parallel(at, omega)).T

    @cached_property
    def _loop(self) -> SparseLoop:
        return self._gains.loop(self._Q)

    @cached_property
    def _energies(self) -> tuple[FloatArray, float]:
        return channel_energies(self._loop, self.density)


def worst_case_of(sweep: PeakSweep) -> WorstCase:
    """The sinusoid that attains a sweep's peak."""
    direction = sweep.top.direction.astype(complex)
    largest = direction[np.abs(direction).argmax()]
    direction *= abs(largest) / largest / np.linalg.norm(direction)
    return WorstCase(sweep.top.value, float(sweep.omega), frozen(direction), sweep.error)
