"""The objective and the limits as functions of the gains, on each plant's own frequency grid."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray
from spatialregret.controller.form import Form
from spatialregret.controller.linear_form import LinearForm
from spatialregret.model.channel import PERFORMANCE, Channel
from spatialregret.model.delays import longest_delay
from spatialregret.model.responses import Winding
from spatialregret.numerics.fixed_structure.newton import DescentIterate, Limit, Piece, value_of
from spatialregret.numerics.fixed_structure.panels import Panels
from spatialregret.numerics.fixed_structure.poles import (
    PoleLimit,
    Spectrum,
    damping_ratio,
    decay_rate,
    modulus,
)
from spatialregret.numerics.fixed_structure.sampled_loop import (
    LoopSamples,
    MeanEnergy,
    PeakEnergy,
    SampledLoop,
)
from spatialregret.numerics.frequency.grids import GridDensity
from spatialregret.numerics.frequency.peaks import refine_maxima
from spatialregret.numerics.monitor import Tolerance
from spatialregret.numerics.threads import by_frequency, in_parallel
from spatialregret.solvers.fixed_structure.plants import Anchor, Data, Model
from spatialregret.solvers.fixed_structure.tunings import Sampler, tuning_of
from spatialregret.specification.requirements import GainLimit

_ENDS = np.array([1e-7, np.pi])  # an integrator has no value at 0 itself
_INSIDE = 1e-6  # of a cap, for the error in a peak
_LOOP_WEIGHT = 0.3  # in the trust region, of a gain's effect on its own loop beside that on the H2 cost
_PARALLEL_POLES_STATES = 100  # above this, each plant's poles are found in a thread of its own


@dataclass(frozen=True)
class TuningGoal:
    """H2, or with ``peaks`` H-infinity or regret; and the limits. Decay rates are per sample."""

    peaks: bool = False
    least_decay: float = 0.0
    integral_rate: float | None = None
    h2_range: tuple[float, float] | None = None  # the best cost, and the cap
    gain_limits: tuple[GainLimit, ...] = ()
    min_damping: float | None = None

    @property
    def peak_caps(self) -> dict[str, float]:
        """The caps on a peak of the energy."""
        loosest_first = sorted(self.gain_limits, key=lambda each: -each.limit)
        return {each.name: each.energy_limit * (1 - _INSIDE) for each in loosest_first}


class SampledPlant:
    """One plant's samples for a goal. They are kept while their frequencies stay on the grid."""

    def __init__(self, plant: Model | Data, anchor: Anchor, goal: TuningGoal) -> None:
        self.plant, self._anchor, self._goal = plant, anchor, goal
        self.panels = Panels(peaks=_ENDS if goal.peaks or goal.peak_caps else _ENDS[:0])
        self._omega, self._samples = np.zeros(0), dict[str, LoopSamples]()
        channels = (each.channel for each in goal.gain_limits if each.channel != PERFORMANCE)
        self._positions = {each: (each.rows(plant.plant), each.columns(plant.plant)) for each in channels}
        # What x does not change: the form, the frequencies, its sampler there, and the anchor's controller.
        self._fixed: tuple[Form, FloatArray, Sampler, ComplexArray] | None = None

    @property
    def points(self) -> tuple[FloatArray, FloatArray]:
        """The frequencies, and their weights in the mean."""
        return self.plant.points if isinstance(self.plant, Data) else self.panels.points

    def loops(self, form: Form, x: FloatArray, omega: FloatArray | None = None) -> dict[str, SampledLoop]:
        """The objective's loop, and each cap's; on the grid, or at other frequencies."""
        samples = self._kept() if omega is None else self._sampled(omega)
        omega = self._omega if omega is None else omega
        i, j = np.nonzero(form.free.any(axis=2))
        if self._fixed is None or self._fixed[0] is not form or self._fixed[1] is not omega:
            sampler = tuning_of(self.plant.form(form)).sampler(omega)
            self._fixed = form, omega, sampler, self._anchor.controller(omega)
        _, _, sampler, anchored = self._fixed
        response, directions = sampler(x)
        change = -anchored
        change[:, i, j] += response
        return {name: SampledLoop(each, change, directions) for name, each in samples.items()}

    def _kept(self) -> dict[str, LoopSamples]:
        omega = self.points[0]
        if omega is not self._omega:
            known = np.isin(omega, self._omega)
            parts = []
            if not known.all():
                parts.append(self._sampled(omega[~known]))
            if known.any():
                parts.append(self._samples)
            held = np.concatenate([omega[~known], self._omega])
            order = np.argsort(held)[np.searchsorted(np.sort(held), omega)]
            self._samples = {name: _merged([part[name] for part in parts], order) for name in parts[0]}
            self._omega = omega
        return self._samples

    def _sampled(self, omega: FloatArray) -> dict[str, LoopSamples]:
        T, goal, (inputs, measurements) = self._anchor.loop(omega), self._goal, self.plant.scales
        m, p = len(inputs), len(measurements)

        def reduced(T: ComplexArray, oracle: ComplexArray | None = None, peaks: bool = True) -> LoopSamples:
            stacks = [T] if oracle is None else [T, oracle]
            return LoopSamples(
                *by_frequency(lambda T, theirs=None: LoopSamples.of(T, m, p, theirs, peaks), *stacks, cost=4)
            )

        samples = {
            "objective": reduced(T, self.plant.oracle_response(omega) if goal.peaks else None, goal.peaks)
        }
        for limit in goal.gain_limits:
            samples[limit.name] = reduced(self._on_channel(limit.channel, T, omega))
        return samples

    def _on_channel(self, channel: Channel, T: ComplexArray, omega: FloatArray) -> ComplexArray:
        """The anchor's loop with a channel's signals, in the user's units, in the place of w and z."""
        if channel == PERFORMANCE:
            return T
        rows, columns = self._positions[channel]
        inputs, measurements = self.plant.scales
        m, p = len(inputs), len(measurements)
        from_outside = np.concatenate([T[:, :, :-m], T[:, :, -m:] / inputs], axis=2)
        loop = np.concatenate([from_outside[:, :, columns], T[:, :, -m:]], axis=2)
        z, y = loop[:, :-p], loop[:, -p:]
        u = self._anchor.controller(omega) @ y
        u[:, :, -m:] += np.eye(m)
        outputs = np.concatenate([z, measurements[:, None] * y, inputs[:, None] * u], axis=1)
        return np.concatenate([channel.weight * outputs[:, rows], y], axis=1)


def _merged(parts: Sequence[LoopSamples], order: IntArray) -> LoopSamples:
    """The samples of several parts, of which ``order`` picks the frequencies."""
    return LoopSamples(*(np.concatenate(arrays)[order] for arrays in zip(*parts, strict=True)))


@dataclass(eq=False)
class TuningIterate:
    """Gains that stabilize every plant, with each plant's loops and poles."""

    x: FloatArray
    spectra: list[Spectrum | None]
    loops: list[dict[str, SampledLoop]] = field(default_factory=list)
    means: list[MeanEnergy] = field(default_factory=list)
    objective: Sequence[Piece] = ()
    limits: Sequence[Limit] = ()
    h2_squared: float = 0.0
    _loop_gains: FloatArray = field(default_factory=lambda: np.zeros(1))

    def gauss_newton(self) -> tuple[FloatArray, FloatArray, FloatArray]:
        """See the protocol."""
        gradient, curvature = (sum(mean.gauss_newton[part] for mean in self.means) for part in (0, 1))
        return (
            gradient,
            curvature,
            curvature / (2 * self.h2_squared or 1.0) + _LOOP_WEIGHT * np.diag(self._loop_gains),
        )  # type: ignore[return-value]


class TuningProblem:
    """A goal for the gains of one form, on every plant."""

    def __init__(self, grids: Sequence[SampledPlant], form: Form, goal: TuningGoal) -> None:
        self.grids, self.form, self._goal = grids, form, goal
        self.box = tuning_of(form).box
        self._static = [grid.plant.loop(form) if isinstance(grid.plant, Model) else None for grid in grids]
        forms = [grid.plant.form(form) for grid in grids]
        self._steady = [
            (own, grid.plant.steady_gain(goal.integral_rate))
            for grid, own in zip(grids, forms, strict=True)
            if goal.integral_rate and isinstance(own, LinearForm) and own.kept_states[:, -1].any()
        ]
        self._known: dict[bytes, list[Spectrum | None]] = {}
        self.unresolved: Winding | None = None  # of the last step, if only the grid's coarseness forbade it

    def at(self, x: FloatArray) -> TuningIterate | None:
        """See the protocol."""
        try:
            spectra = self._spectra(x)
            return None if spectra is None else self._point(x, spectra)
        except np.linalg.LinAlgError:  # the loop is not well posed
            return None

    def follow_poles(self, point: DescentIterate) -> bool:
        """See the protocol."""
        before = [grid.panels for grid in self.grids]
        for grid, spectrum in zip(self.grids, self._spectra(point.x) or (), strict=True):
            if spectrum and isinstance(grid.plant, Model):
                oracle = grid.plant.oracle if self._goal.peaks else None
                poles = np.append(spectrum.poles, oracle.poles if oracle else [])
                delays = grid.plant.form(self.form).delays
                lags = max(longest_delay(delays), len(oracle.head) if oracle else 0)
                channels = (1 + bool(oracle)) * min(map(grid.plant.plant.count, "wz"))
                grid.panels = grid.panels.following(GridDensity(poles, lags, channels))
        return any(grid.panels is not panels for grid, panels in zip(self.grids, before, strict=True))

    def add_peaks(self, point: DescentIterate, tolerance: Tolerance, margin: float) -> bool:
        """See the protocol."""
        assert isinstance(point, TuningIterate)
        slack, missed = tolerance.allowed(value := value_of(point)) / 2, False
        for grid, loops in zip(self.grids, point.loops, strict=True):
            levels = {"objective": (value + slack, slack / 4)} if self._goal.peaks else {}
            for name, cap in self._goal.peak_caps.items():
                top = loops[name].eigenvalues.max()
                level = max(top + margin * cap / 2, cap * (1 - 5 * margin))
                levels[name] = level if top > cap else min(level, cap), _INSIDE * cap / 2
            omega, found = grid.points[0], []
            for name, (level, accuracy) in levels.items() if isinstance(grid.plant, Model) else ():
                sample = partial(self._eigenvalues, grid, name, point.x)
                found += list(
                    refine_maxima(sample, omega, loops[name].eigenvalues, accuracy, level).maxima_above(level)
                )
            if len(fresh := np.setdiff1d(found, omega)):
                grid.panels, missed = replace(grid.panels, peaks=np.append(grid.panels.peaks, fresh)), True
        return missed

    def _eigenvalues(self, grid: SampledPlant, name: str, x: FloatArray, omega: FloatArray) -> FloatArray:
        return grid.loops(self.form, x, omega)[name].eigenvalues

    def _spectra(self, x: FloatArray) -> list[Spectrum | None] | None:
        """Each model's poles; ``None`` if any plant's loop is not stable."""
        if (key := x.tobytes()) not in self._known:
            for plant in (grid.plant for grid in self.grids if isinstance(grid.plant, Data)):
                winding = plant.winding(self.form, x)
                self.unresolved = None if plant.is_safe(winding) or winding.poles else winding
                if not plant.is_safe(winding):
                    return None
            large = any(loop and len(loop.A) > _PARALLEL_POLES_STATES for loop in self._static)
            spectra = in_parallel(lambda loop: Spectrum.of(loop, x) if loop else None, self._static, large)
            if any(
                each and not np.abs(each.poles).max() < 1 - self._goal.least_decay / 10 for each in spectra
            ):
                return None
            self._known = dict(list(self._known.items())[-4:]) | {key: spectra}
        return self._known[key]

    def _point(self, x: FloatArray, spectra: list[Spectrum | None]) -> TuningIterate:
        point, goal, limits = TuningIterate(x, spectra), self._goal, []
        for grid, spectrum in zip(self.grids, spectra, strict=True):
            point.loops.append(loops := grid.loops(self.form, x))
            point.means.append(mean := MeanEnergy(loops["objective"], grid.points[1]))
            point._loop_gains = point._loop_gains + loops["objective"].loop_gains(grid.points[1])
            limits += [Limit(PeakEnergy(loops[name]), cap) for name, cap in goal.peak_caps.items()]
            if goal.h2_range:
                limits.append(Limit(mean, goal.h2_range[1] - goal.h2_range[0], goal.h2_range[0]))
            for figure, floor in ((decay_rate, goal.least_decay), (damping_ratio, goal.min_damping)):
                if spectrum and floor:
                    limits.append(Limit(PoleLimit(spectrum, figure, floor * (1 + _INSIDE))))
        limits += [
            Limit(PoleLimit(self._integral_modes(form, x, P), modulus, goal.integral_rate or 0.0))
            for form, P in self._steady
        ]
        point.objective = (
            [PeakEnergy(each["objective"]) for each in point.loops] if goal.peaks else point.means
        )
        point.limits, point.h2_squared = limits, float(sum(mean.values[0] for mean in point.means))
        return point

    @staticmethod
    def _integral_modes(form: LinearForm, x: FloatArray, P: ComplexArray) -> Spectrum:
        """How far slow integrators move their poles from 1: the eigenvalues of ``Ki dt G(1)``."""
        gains, (m, p, count), rows = form.gains(x) * form.acting, form.free.shape, form.kept_states[:, -1]
        steady = form.terms(np.full(1, 1e-9))[0, :-1].real
        G = np.linalg.solve(np.eye(len(P)) - P @ (gains[:, :, :-1] @ steady), P).real
        M = form.dt * gains[:, :, -1] @ G
        left = np.concatenate([M[:, :, None] * steady, form.dt * np.eye(m)[:, :, None]], axis=2).reshape(
            m, -1
        )
        (inputs, measurements, terms), direct = np.nonzero(form.free), np.kron(G, np.append(steady, 0.0))
        M, left, right = M[np.ix_(rows, rows)], left[rows], G[:, rows]
        # A gain whose link is missing reads one more measurement, which is zero.
        right, direct = (np.pad(each, ((0, 1), (0, 0))) for each in (right, direct))
        return Spectrum(
            np.linalg.eigvals(M).astype(complex),
            lambda z: right @ np.linalg.solve(z * np.eye(len(M)) - M, left) + direct,
            (inputs * count + terms, np.where(form.acting[form.free], measurements, p)),
        )
