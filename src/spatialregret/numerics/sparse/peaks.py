"""Minimize a peak over frequency on a few worst directions at each: a proximal spectral bundle method.

On fixed directions the problem is small, and under the true one. Each round minimizes its smoothed peak plus
a proximal term, and looks for the directions that the new taps make worst. If the peak has really fallen the
step is taken; if not, those directions improve the next try (Helmberg and Rendl, 2000).
"""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import optimize

from spatialregret._arrays import FloatArray
from spatialregret.numerics.backend import BlockLostError, WorkerPool
from spatialregret.numerics.frequency.grids import GridDensity
from spatialregret.numerics.monitor import Monitor, Status, TapSolution, Tolerance
from spatialregret.numerics.smooth_maximum import shares_of_maximum, smooth_maximum

_log = logging.getLogger(__name__)

# The constants below are heuristics, tried on MATPOWER cases.
_STEP = 3.0  # of the first grid, in units of 1 / GridDensity.rate
_FIRST_SMOOTHING, _LAST_SMOOTHING = 0.05, 0.1  # relative to the value; and in tolerances
_FIRST_GAIN = 0.3  # the share of the value that a first step along the gradient would gain
_INNER_STEPS = 15
_TAKEN, _TRUSTED, _EXACT = 0.1, 0.5, 0.85  # shares of the predicted decrease
_ACTIVE = 0.6  # of the value: frequencies further under it are left out of a round
_WINDOW = 6  # rounds over which progress is judged


@dataclass(frozen=True, eq=False)
class _TapSpectra:
    """Taps, and the eigenvalues that are known of them at each frequency."""

    taps: FloatArray
    eigenvalues: list[FloatArray]

    @property
    def tops(self) -> FloatArray:
        return np.array([values[-1] for values in self.eigenvalues])

    @property
    def peak(self) -> float:
        return float(self.tops.max())

    def smoothed(self, smoothing: float) -> float:
        return smooth_maximum(np.concatenate(self.eigenvalues), smoothing)


class PeakSearch:
    """One minimization. A frequency stays with its worker, which holds its directions."""

    def __init__(
        self,
        pool: WorkerPool,
        density: GridDensity,
        scales: FloatArray,
        tolerance: Tolerance,
        monitor: Monitor,
    ) -> None:
        self._pool, self._scales, self._tolerance, self._monitor = pool, scales, tolerance, monitor
        self._omega = density.grid(_STEP)
        self._relative_smoothing, self._proximal_weight = _FIRST_SMOOTHING, 0.0

    def run(self, start: FloatArray, max_rounds: int) -> TapSolution:
        """Go on until the value has settled within the tolerance."""
        taps, values = start, list[float]()
        center: _TapSpectra | None = None
        status: Status | None = None
        while status is None:
            try:
                center = self._round(center) if center else self._followed(taps)
            except BlockLostError:  # the directions are lost, and can be found again from the taps
                center = None
                continue
            taps = center.taps
            values.append(center.peak)
            status = self._monitor.step(center.peak, None)
            if self._has_settled(values):
                status = status or "converged"
            elif len(values) > max_rounds:
                status = status or "iteration_limit"
        return TapSolution(taps, None, status)

    def _has_settled(self, values: list[float]) -> bool:
        cold = self._relative_smoothing <= _LAST_SMOOTHING * self._tolerance.relative
        recent = values[-_WINDOW - 1 :]
        return cold and len(recent) > _WINDOW and np.ptp(recent) <= self._tolerance.allowed(recent[-1]) / 2

    def _round(self, center: _TapSpectra) -> _TapSpectra:
        scale = max(abs(center.peak), self._tolerance.floor) or 1.0
        smoothing = self._relative_smoothing * scale
        taps, modelled = self._proximal_step(center, smoothing, scale)
        predicted = center.smoothed(smoothing) - modelled
        trial = self._followed(taps)
        # The new directions can show that the center too is worse than was known.
        again = self._evaluated(center.taps)
        both = zip(center.eigenvalues, again.eigenvalues, strict=True)
        center = _TapSpectra(center.taps, [old if old[-1] > new[-1] else new for old, new in both])
        gained = center.smoothed(smoothing) - trial.smoothed(smoothing)
        _log.debug(
            "peak %.5g, then %.5g; gained %.3g of %.3g; smoothing %.3g, proximal weight %.3g, %d frequencies",
            center.peak, trial.peak, gained, predicted, smoothing, self._proximal_weight, len(self._omega),
        )  # fmt: skip
        if gained > _TRUSTED * predicted:
            self._proximal_weight /= 4 if gained > _EXACT * predicted else 2
        elif gained < _TAKEN * predicted:
            self._proximal_weight *= 2
        if predicted < smoothing / 2:
            coldest = _LAST_SMOOTHING * self._tolerance.relative
            self._relative_smoothing = max(self._relative_smoothing / 2, coldest)
        return self._with_missed_peaks(trial if gained > _TAKEN * predicted else center, smoothing)

    def _proximal_step(self, center: _TapSpectra, smoothing: float, scale: float) -> tuple[FloatArray, float]:
        """Some steps of L-BFGS on the model. Return the taps, and the model's smoothed peak there."""
        active, scales = center.tops >= center.peak - _ACTIVE * scale, self._scales

        def smoothed(change: FloatArray) -> tuple[float, FloatArray]:
            taps = center.taps + scales * change.reshape(scales.shape)
            parts = self._each("smoothed", active, taps, smoothing)
            maxima = np.array([maximum for maximum, _ in parts])
            shares = shares_of_maximum(maxima, smoothing)
            gradient = sum(share * each for share, (_, each) in zip(shares, parts, strict=True))
            return smooth_maximum(maxima, smoothing), (scales * gradient).ravel()

        first = smoothed(np.zeros(scales.size))
        if not (slope := float(np.linalg.norm(first[1]))):
            return center.taps, first[0]
        weight = self._proximal_weight = self._proximal_weight or slope**2 / (_FIRST_GAIN * scale)
        unit = min(slope / weight, 2 * smoothing / slope)  # L-BFGS tries a step of unit length first

        def merit(x: FloatArray) -> tuple[float, FloatArray]:
            change = unit * x
            value, gradient = smoothed(change) if x.any() else first
            return (value + weight * float(change @ change) / 2) / scale, unit * (
                gradient + weight * change
            ) / scale

        def stop_in_time(_: FloatArray) -> None:
            if self._monitor.budget.spent():
                raise StopIteration

        options = {"maxiter": _INNER_STEPS, "maxfun": 2 * _INNER_STEPS, "ftol": 0.0, "gtol": 0.0}
        found = optimize.minimize(
            merit, np.zeros(scales.size), jac=True, method="L-BFGS-B", callback=stop_in_time, options=options
        )
        change = unit * found.x
        modelled = scale * found.fun - weight * change @ change / 2
        return center.taps + scales * change.reshape(scales.shape), modelled + center.smoothed(
            smoothing
        ) - first[0]

    def _with_missed_peaks(self, point: _TapSpectra, smoothing: float) -> _TapSpectra:
        """Add the frequencies at which a parabola through a local maximum rises above the known peak."""
        order = np.argsort(self._omega)
        omega, tops = self._omega[order], point.tops[order]
        slopes = np.diff(tops) / np.diff(omega)
        at = np.flatnonzero((slopes[:-1] > 0) & (slopes[1:] < 0))
        middles = (omega[:-1] + omega[1:]) / 2
        concavity = (slopes[at] - slopes[at + 1]) / (middles[at + 1] - middles[at])
        vertices = middles[at] + slopes[at] / concavity
        rises = concavity * (vertices - omega[at + 1]) ** 2 / 2
        missed = (rises > smoothing) & (tops[at + 1] + rises > point.peak)
        if not missed.any():
            return point
        fresh = np.arange(len(omega) + missed.sum()) >= len(omega)
        self._omega = np.append(self._omega, vertices[missed])
        self._each("follow", fresh, point.taps)
        return _TapSpectra(
            point.taps, point.eigenvalues + self._evaluated(point.taps).eigenvalues[len(omega) :]
        )

    def _followed(self, taps: FloatArray) -> _TapSpectra:
        self._each("follow", np.ones(len(self._omega), bool), taps)
        return self._evaluated(taps)

    def _evaluated(self, taps: FloatArray) -> _TapSpectra:
        shares = self._each("eigenvalues", np.ones(len(self._omega), bool), taps)
        return _TapSpectra(taps, [shares[k % len(shares)][k // len(shares)] for k in range(len(self._omega))])

    def _each(self, method: str, chosen: FloatArray, *arguments: object) -> list[Any]:
        omega = self._omega
        return self._pool.call(
            method, lambda first, step: (omega[first::step][chosen[first::step]], *arguments)
        )
