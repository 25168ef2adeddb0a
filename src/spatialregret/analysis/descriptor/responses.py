"""A channel of a loop around a sparse plant. The reduced model finds its peaks; the full one sizes them."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray
from spatialregret.analysis.descriptor.sweep import Sweep
from spatialregret.analysis.responses import ModelResponse, Sizes
from spatialregret.model.profile import FLAT, Profile
from spatialregret.numerics.frequency.peaks import Curve

_AT_ONCE = 8
_SAME = 0.01  # as a share; the full model is this near to the reduced one at a true peak


def likely_peaks(curve: Curve, near: float = 0.95, most: int = _AT_ONCE) -> FloatArray:
    """The frequencies of the highest local maxima, within a share of the peak. The full model may differ."""
    omega = np.union1d(curve.maxima_above(curve.peak - (1 - near) * abs(curve.peak)), curve.peak_frequency)
    return omega[np.argsort(-np.interp(omega, curve.omega, curve.values))[:most]]


def checked_peaks(curve: Curve, exact: Callable[[FloatArray], FloatArray]) -> Curve:
    """The full model's values at the `likely_peaks`. If those prove false, the lower maxima are tried too."""
    omega = likely_peaks(curve)
    values, waiting = exact(omega), np.setdiff1d(curve.maxima_above(-np.inf), omega)
    while True:
        heights, best = np.interp(waiting, curve.omega, curve.values), values.max()
        more = waiting[np.argsort(-heights)[: min(np.sum(heights > best + _SAME * abs(best)), _AT_ONCE)]]
        if not len(more):
            return Curve(np.sort(omega), values[np.argsort(omega)])
        omega, values, waiting = (
            np.append(omega, more),
            np.append(values, exact(more)),
            np.setdiff1d(waiting, more),
        )


class CheckedResponse(ModelResponse):
    """``exact`` gives the channel on the full model, at any frequencies."""

    def __init__(
        self, reduced: ModelResponse, exact: Callable[[FloatArray], ComplexArray], sweep: Sweep
    ) -> None:
        super().__init__(reduced.system, reduced.time_base)
        self._exact, self._sweep = exact, sweep

    def traced(self, sizes: Sizes, weight: Profile = FLAT, accuracy: float = 1e-6) -> Curve:
        curve = super().traced(sizes, weight, accuracy)
        peaks = checked_peaks(
            curve, lambda omega: sizes(omega, self._exact(omega))[:, -1] * weight.at(omega, self.time_base)
        )
        values = np.minimum(curve.values, peaks.peak)
        values[np.searchsorted(curve.omega, peaks.omega)] = peaks.values
        return Curve(curve.omega, values)

    def energies(self, weight: Profile) -> tuple[FloatArray, FloatArray]:
        omega, parts = super().energies(weight)
        sweep = self._sweep
        inside = weight.covers(sweep.omega, self.time_base)
        missing = sweep.shares * inside * weight.at(sweep.omega, self.time_base) ** 2 * self._missing_squares
        # The two quadratures have other nodes, so what is missing is moved over by its running sum.
        running = np.interp(omega, sweep.omega, np.cumsum(missing))
        return omega, parts + np.diff(np.append(running[:-1], missing.sum()), prepend=0.0)

    @cached_property
    def _missing_squares(self) -> FloatArray:
        batches = np.array_split(self._sweep.omega, len(self._sweep.omega) // 8 + 1)
        squares = [np.abs(self._exact(each)) ** 2 - np.abs(self.at(each)) ** 2 for each in batches]
        return np.concatenate([each.sum(axis=(1, 2)) for each in squares])
