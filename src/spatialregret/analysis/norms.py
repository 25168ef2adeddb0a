"""Measure a system. Each figure is computed when first read."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret._memory import require_memory
from spatialregret.analysis.frequency import (
    WorstCase,
    density_of,
    gains_from,
    worst_case,
)
from spatialregret.analysis.l1_norm import l1_norm
from spatialregret.analysis.local import LocalMeasurement
from spatialregret.analysis.sparse_measurement import SparseMeasurement, worst_case_of
from spatialregret.model.checks import as_dense, require_shape, whole_number
from spatialregret.model.interop import state_space_matrices
from spatialregret.model.system import System
from spatialregret.numerics.frequency.grids import GridDensity
from spatialregret.numerics.sparse.sweep import SWEEP_STEP

if TYPE_CHECKING:
    from spatialregret._types import LinearSystem, Matrix


class DenseMeasurement:
    """The figures of a system that is held in dense matrices. It is built when first needed."""

    def __init__(self, build: Callable[[], System]) -> None:
        self._build = build

    @cached_property
    def system(self) -> System:
        return self._build()

    @property
    def stable(self) -> bool:
        return self.system.stable

    @property
    def spectral_radius(self) -> float:
        return self.system.spectral_radius

    @property
    def h2_squared(self) -> float:
        return self.system.h2_squared

    @property
    def l1(self) -> float | None:
        return l1_norm(self.system) if self.stable else math.inf

    @property
    def energies(self) -> FloatArray:
        return self.system.transposed().output_variances()

    @property
    def density(self) -> GridDensity:
        return density_of(self.system)

    def from_inputs(self, channels: Sequence[int]) -> System:
        return self.system.from_inputs(channels)

    def from_mixtures(self, mixtures: FloatArray) -> System:
        return self.system.from_mixtures(mixtures)

    def gains(self, groups: Sequence[Sequence[int]], omega: FloatArray, peak: bool) -> FloatArray:
        return gains_from(self.system, groups, omega, peak)


class Norms:
    """The norms of a discrete-time system, to a relative 1e-6. All are infinite if it is unstable.

    `norms` and `evaluate` make one. Each figure is computed when first read. A large system level design is
    measured by its sparse impulse response, so its figures that need a sweep over frequency are ``None``.
    Those of another large design may be estimates: see `error`.

    Examples
    --------
    >>> import control
    >>> lag = norms(control.tf([1], [1, -0.5], dt=1))
    >>> lag.stable, round(lag.h2_squared, 6), round(lag.hinf_squared, 6), round(lag.l1, 6)
    (True, 1.333333, 4.0, 2.0)
    """

    def __init__(
        self,
        system: Callable[[], System],
        local: LocalMeasurement | None = None,
        sparse: SparseMeasurement | None = None,
        estimated: bool = False,
    ) -> None:
        self._dense, self._sparse, self._sweeps = DenseMeasurement(system), sparse, local is None
        self._responses = local or self._dense
        self._measured = sparse if sparse and estimated else self._responses
        self._swept = sparse or self._responses

    @property
    def _system(self) -> System:
        return self._dense.system

    @property
    def stable(self) -> bool:
        """Whether every pole, hidden or not, is inside the unit circle."""
        return self._measured.stable

    @property
    def spectral_radius(self) -> float | None:
        """The largest modulus of a pole."""
        return self._measured.spectral_radius

    @property
    def h2_squared(self) -> float:
        """The mean output power under unit white noise."""
        return self._measured.h2_squared

    @property
    def hinf_squared(self) -> float | None:
        """The largest output energy under a disturbance of unit energy."""
        if not self.stable:
            return math.inf
        return self.worst_gain.value if self.worst_gain else None

    @cached_property
    def l1(self) -> float | None:
        """The largest output peak under a disturbance of unit peak; ``None`` if too costly to sum."""
        return self._measured.l1

    @cached_property
    def worst_gain(self) -> WorstCase | None:
        """The frequency and direction that attain `hinf_squared`; ``None`` if unstable."""
        if not (self._sweeps and self.stable):
            return None
        return worst_case_of(self._sparse.sweep()) if self._sparse else worst_case(self._system)

    @property
    def is_estimated(self) -> bool:
        """Whether the loop is too large for dense matrices, so that its H2 norm too is an estimate."""
        return self._measured is self._sparse

    def error(self, figure: str) -> float | None:
        """How far a figure such as ``"h2_squared"`` may be off, if it is an estimate; otherwise ``None``.

        For the H2 norm that is three standard errors. A peak is attained, and may be this much too low.
        """
        if not (self._sparse and self.stable):
            return None
        if figure == "h2_squared":
            return self._sparse.h2_error if self.is_estimated else None
        return self.worst_gain.error if figure == "hinf_squared" and self.worst_gain else None

    @cached_property
    def energies(self) -> FloatArray:
        """The output energy after an impulse in each disturbance channel. They add up to `h2_squared`."""
        return self._measured.energies

    def frequencies(self, step: float) -> FloatArray:
        """A grid that shows the response's features; see `GridDensity.grid`."""
        return self._swept.density.grid(max(step, SWEEP_STEP) if self._sparse else step)

    def from_inputs(self, channels: Sequence[int]) -> System:
        """The part of the system that these channels drive."""
        return self._responses.from_inputs(channels)

    def from_mixtures(self, mixtures: FloatArray) -> System:
        """The response to these columns of weights on the channels."""
        return self._responses.from_mixtures(mixtures)

    def gains(self, groups: Sequence[Sequence[int]], omega: FloatArray, peak: bool = False) -> FloatArray:
        """The squared gain (groups, frequencies) from each channel group; with ``peak``, the peak gain."""
        return self._swept.gains(groups, omega, peak)

    def worst_peak(self, steps: int) -> FloatArray:
        """The disturbance (time, channels) of unit peak that makes an output largest at its last step."""
        entries = float(whole_number(steps, "steps", 1)) * math.prod(self._system.shape)
        require_memory(16 * entries, f"A response of {steps:,} steps", "Use fewer `steps`.")
        taps = self._system.impulse_response(steps)
        return np.sign(taps[::-1, np.abs(taps).sum(axis=(0, 2)).argmax()])

    def response(self, disturbance: Matrix) -> FloatArray:
        """The output (time, channels) under a disturbance (time, channels), from rest."""
        w = as_dense(disturbance, "The disturbance")
        require_shape(w, "The disturbance", (len(w), self._system.shape[1]), "time steps by channels")
        return self._system.simulate(w)

    def __repr__(self) -> str:
        return f"<{type(self).__name__}: stable={self.stable}, h2_squared={self.h2_squared:.6g}>"


def norms(system: LinearSystem) -> Norms:
    """Measure a discrete-time python-control system.

    Parameters
    ----------
    system : python-control system or gain matrix

    Returns
    -------
    Norms

    Raises
    ------
    InputError
        If it is in continuous time, or improper.

    Examples
    --------
    >>> import control
    >>> round(norms(control.tf([1, 1], [1, 0], dt=1)).hinf_squared, 6)
    4.0
    """
    return Norms(partial(System.from_matrices, *state_space_matrices(system, "The system")[:4]))
