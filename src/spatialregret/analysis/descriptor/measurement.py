"""Measure a loop around a plant that stays sparse.

The reduced model says where to look. Peaks are then taken on the full equations, energies are completed by a
sweep of them, and the modes are theirs. What depends only on the plant from u to y, such as a margin, is
taken on the reduced model, whose error there the sweep measures.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy import linalg

from spatialregret._arrays import ComplexArray, FloatArray, gram
from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.compression import controller_on_circle
from spatialregret.analysis.descriptor.full_loop import FullPlantAt, channel_at, open_columns
from spatialregret.analysis.descriptor.loop_modes import fastest_growth, unmoved_decays, weak_loop_modes
from spatialregret.analysis.descriptor.poles import (
    LISTED_MODES,
    can_search,
    loop_equations,
    on_circle,
    searched_band,
    with_other_poles,
)
from spatialregret.analysis.descriptor.reduced import hidden_growth, need_of, reduced_plant, reduced_poles
from spatialregret.analysis.descriptor.responses import CheckedResponse, checked_peaks, likely_peaks
from spatialregret.analysis.descriptor.sweep import sweep_of
from spatialregret.analysis.frequency import WorstCase, excess_eigenvalues, highest_peak, in_phase
from spatialregret.analysis.measurement import Measurement, Missing
from spatialregret.analysis.responses import ModelResponse, Response
from spatialregret.controller.interface import LinearController
from spatialregret.linear_algebra.held_descriptor import HeldRun
from spatialregret.model.channel import FEEDBACK, Channel
from spatialregret.model.descriptor_plant import DescriptorPlant
from spatialregret.model.plant import Plant
from spatialregret.model.sampled_feedback import closed
from spatialregret.model.stepping import steps_of
from spatialregret.model.system import System
from spatialregret.numerics.descriptor.discs import weak_modes
from spatialregret.numerics.frequency.peaks import SCAN_STEP, Curve, refine_maxima
from spatialregret.numerics.threads import in_parallel

Oracle = LinearController | Clairvoyant | None
Dense = Callable[[Plant, LinearController, Oracle], Measurement]

_HIGH_ORDER = Missing("the plant is sparse, and the controller has too many states to search for modes")
_BETWEEN_SAMPLES = 2.0  # a factor on the reduced model's error, which is known only on the sweep
_SCAN_ACCURACY = 1e-4
_MIXTURES, _ROUGHLY_NEAR, _ROUGH_PEAKS = 32, 0.5, 5  # so many mixtures miss a peak by up to that factor
_HIDDEN_PEAKS = 2  # weak modes that are tried too, since the reduced model may lack them

_columns = WeakKeyDictionary[Plant, tuple[bytes, ComplexArray]]()


class DescriptorMeasurement(Measurement):
    """``dense`` measures a loop around a plant in matrices."""

    unsupported = Missing("the plant is kept sparse")
    gives_channels = True
    estimates = frozenset({"h2_squared", "hinf_squared", "regret"})
    plant: DescriptorPlant

    def __init__(
        self, plant: DescriptorPlant, controller: LinearController, oracle: Oracle, dense: Dense
    ) -> None:
        controller.require_fit(plant)
        super().__init__(plant, controller, oracle)
        self._dense, self._by_model = dense, dict[Plant, Measurement]()

    def in_matrices(self, channel: Channel = FEEDBACK) -> Measurement:
        reduced = reduced_plant(self.plant, [channel])
        if reduced not in self._by_model:
            oracle = self.oracle if reduced is reduced_plant(self.plant) else None
            self._by_model[reduced] = self._dense(reduced, self.controller, oracle)
        return self._by_model[reduced]

    def check(self) -> None:
        self.in_matrices().check()

    def require_samples(self) -> None:
        self.in_matrices().require_samples()

    @cached_property
    def stable(self) -> bool:
        """Whether the reduced loop is, and the full one has as many growing modes.

        It has if the reduced model has each growing mode of the plant, and its error passes the small-gain
        test.
        """
        if not self.in_matrices().stable or hidden_growth(self.plant) is not None:
            return False
        return not self._keeps_pole_at_zero and self.loop_error < 1

    @property
    def _keeps_pole_at_zero(self) -> bool:
        """The reduced model has an integrator only roughly, so it may lie just on the stable side."""
        idle, time_base = self.plant.descriptor.rates.idle, self.time_base
        if self.plant.machines is not None or not (np.abs(reduced_poles(self.plant)) <= idle).any():
            return False
        poles = time_base.continuous_poles(self.in_matrices().system.poles)
        return bool((np.abs(poles) <= idle).any())

    @cached_property
    def loop_error(self) -> float:
        """About the most by which the reduced model's error changes the sensitivity, as a share of it.

        Either of two bounds serves. One does not depend on the units. The other knows the error's direction.
        """
        sweep, feedback, m = sweep_of(self.plant), self.in_matrices().feedback, self.plant.count("u")
        is_swept = feedback.frequencies >= sweep.omega[0]
        above = np.searchsorted(sweep.omega, feedback.frequencies[is_swept]).clip(1, len(sweep.omega) - 1)
        KS, errors = feedback.samples[is_swept, :m, m:], sweep.loop_errors[[above - 1, above]]
        by_entries = np.abs(np.linalg.eigvals(np.abs(KS) @ np.abs(errors).max(axis=0))).max(axis=1)
        by_norm = np.linalg.matrix_norm(KS @ errors).max(axis=0)
        return _BETWEEN_SAMPLES * float(np.minimum(by_entries, by_norm).max())

    def growth(self) -> complex | None:
        """A second opinion, from the full loop's own modes: the pole, in 1/s, that grows fastest."""
        return fastest_growth(self.plant, self.controller) if can_search(self.controller) else None

    def poles(self) -> ComplexArray | Missing:
        return self.poles_under(0.0)

    def poles_under(self, damping: float) -> ComplexArray | Missing:
        """The full loop's weak modes, and the reduced loop's other poles."""
        if not can_search(self.controller):
            return _HIGH_ORDER
        weak = weak_loop_modes(self.plant, self.controller, LISTED_MODES, damping)
        found = with_other_poles(self.plant, weak, self.in_matrices().system.poles)
        return np.append(found, on_circle(self.plant, unmoved_decays(self.plant)))

    def all_poles(self) -> ComplexArray:
        found = self.poles()
        return self.in_matrices().system.poles if isinstance(found, Missing) else found

    @property
    def h2_squared(self) -> float:
        return float(self.energies.sum()) if self.stable else math.inf

    @cached_property
    def energies(self) -> FloatArray:
        return (self.in_matrices().energies + self._missing_energies[0]).clip(0.0)

    def h2_error(self) -> float:
        return self._missing_energies[1]

    @cached_property
    def _missing_energies(self) -> tuple[FloatArray, float]:
        sweep = sweep_of(self.plant)
        return sweep.missing_energies(self._K.frequency_response(sweep.omega))

    def frequencies(self, step: float) -> FloatArray:
        return sweep_of(self.plant).omega

    def gains(self, groups: Sequence[Sequence[int]], omega: FloatArray, peak: bool) -> FloatArray:
        channels = np.unique(np.concatenate([list(each) for each in groups])).astype(np.intp)
        key = omega.tobytes() + channels.tobytes()
        if _columns.get(self.plant, (None,))[0] != key:  # each design of a study asks for the same
            _columns[self.plant] = (
                key,
                np.array(in_parallel(lambda at: open_columns(self.plant, at, channels), omega)),
            )
        loop = closed(_columns[self.plant][1], self._K.frequency_response(omega))[:, : self.plant.count("z")]
        parts = (loop[:, :, np.searchsorted(channels, list(group))] for group in groups)
        return np.array(
            [np.abs(F).sum(axis=2).max(axis=1) if peak else np.linalg.eigvalsh(gram(F))[:, -1] for F in parts]
        )

    def worst_gain(self) -> WorstCase:
        """Random mixtures of the disturbances show where peaks are, as do the weak modes of the full model.

        Their true directions there then replace those mixtures, and place the highest peak exactly.
        """
        loop, count = self.in_matrices().system, self.plant.count("w")
        random = np.random.default_rng(0).normal(size=(count, _MIXTURES))
        rough = _gain_curve(loop.from_mixtures(np.eye(count) if count <= _MIXTURES else random))
        weak = weak_modes(self.plant.loop_descriptor, searched_band(self.plant), LISTED_MODES).poles
        hidden = self.time_base.omega(weak[:_HIDDEN_PEAKS].imag / (2 * np.pi))

        def gain(omega: float) -> WorstCase:
            return _worst_case(omega, *FullPlantAt(self.plant, omega).gain(self._K_at(omega)))

        first = in_parallel(gain, [*likely_peaks(rough, _ROUGHLY_NEAR, _ROUGH_PEAKS), *hidden])
        directions = np.transpose([part(each.direction) for each in first for part in (np.real, np.imag)])
        fine = _gain_curve(loop.from_mixtures(linalg.orth(directions)))
        top = max([*first, last := gain(fine.peak_frequency)], key=_value)
        return WorstCase(
            top.value, top.omega, top.direction, abs(last.value - fine.peak) + top.value - last.value
        )

    def worst_regret(self) -> WorstCase:
        reduced = self.in_matrices()
        if self.oracle is self.controller:
            return _worst_case(0.0, 0.0, np.eye(1, self.plant.count("w"), dtype=complex)[0])
        omega = reduced.frequencies(SCAN_STEP)
        scanned = reduced.regret_at(omega)[:, None]
        allowed = _SCAN_ACCURACY * np.abs(scanned).max()
        curve = refine_maxima(
            lambda more: reduced.regret_at(more)[:, None], omega, scanned, allowed, 0.9 * scanned.max()
        )

        def regret(omega: float) -> WorstCase:
            theirs = None if self._oracle_K is None else self._response_at(self._oracle_K, omega)
            return _worst_case(omega, *FullPlantAt(self.plant, omega).regret(self._K_at(omega), theirs))

        found: list[WorstCase] = []

        def values(omega: FloatArray) -> FloatArray:
            found.extend(in_parallel(regret, omega))
            return np.array([each.value for each in found[-len(omega) :]])

        checked_peaks(curve, values)
        top = max(found, key=_value)
        error = max(abs(each.value - np.interp(each.omega, curve.omega, curve.values)) for each in found)
        return WorstCase(top.value, top.omega, top.direction, float(error))

    def regret_at(self, omega: FloatArray) -> FloatArray:
        return self.in_matrices().regret_at(omega)

    def impulse_response(self, channel: int, steps: int) -> FloatArray:
        plant, (A, B, C, D) = self.plant, self.controller.sparse_realization
        run, state, rows = steps_of(plant), np.zeros(A.shape[0]), []
        through = np.linalg.inv(np.eye(plant.count("u")) - D @ plant.D22)
        for step in range(steps):
            w = np.eye(1, plant.count("w"), channel)[0] * (step == 0)
            u = through @ (C @ state + D @ (sensed := run.sensed(w)))
            rows.append(run.advance(w, u))
            state = A @ state + B @ (sensed + plant.D22 @ u)
        return np.array(rows)

    def free_response(self, channel: int, seconds: float, points: int) -> FloatArray:
        """See `ContinuousMeasurement`. The impulse is a pulse of one step."""
        step, rest = seconds / (points - 1), np.zeros(self.plant.count("w"))
        run, rows = HeldRun(loop_equations(self.plant, self.controller), step), []
        run.advance(np.eye(1, len(rest), channel)[0] / step)
        for _ in range(points):
            rows.append(run.outputs(rest))
            run.advance(rest)
        return np.array(rows)

    def _response_of(self, channel: Channel) -> Response | Missing:
        reduced = self.in_matrices(channel).channel(channel)
        if need_of(self.plant, channel) is None or not isinstance(reduced, ModelResponse):
            return reduced

        def exact(omega: FloatArray) -> ComplexArray:
            return np.array(
                in_parallel(lambda at: channel_at(self.plant, channel, at, self._K_at(at)), omega)
            )

        return CheckedResponse(reduced, exact, sweep_of(self.plant))

    @cached_property
    def _K(self) -> System:
        return controller_on_circle(self.controller, self.time_base)

    @cached_property
    def _oracle_K(self) -> System | None:
        if not isinstance(self.oracle, LinearController):
            return None
        return controller_on_circle(self.oracle, self.time_base)

    def _K_at(self, omega: float) -> ComplexArray:
        return self._response_at(self._K, omega)

    def _response_at(self, K: System, omega: float) -> ComplexArray:
        return K.frequency_response(np.array([self.plant.off_zero(omega)]))[0]


def _gain_curve(loop: System) -> Curve:
    return highest_peak(partial(excess_eigenvalues, loop, None), loop, None)


def _value(case: WorstCase) -> float:
    return case.value


def _worst_case(omega: float, value: float, direction: ComplexArray) -> WorstCase:
    return WorstCase(value, float(omega), in_phase(direction))
