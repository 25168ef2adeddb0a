"""What the search knows of a plant, whether that is a model or measured responses.

Inputs and measurements are scaled to comparable sizes, so that a random start means the same in any units.
"""

from __future__ import annotations

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from functools import cache, cached_property, partial
from typing import Any, NamedTuple, Self, TypeVar

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, IntArray
from spatialregret.analysis.compression import (
    CompressedFeedback,
    LoopSampler,
    is_clear_of_circle,
    is_large,
    open_loop,
)
from spatialregret.analysis.frequency import responses_of
from spatialregret.analysis.nyquist import Nyquist
from spatialregret.analysis.sampled import oracle_samples
from spatialregret.analysis.subjects import as_oracle, oracle_loop
from spatialregret.controller.blocks.unknowns import TimeScales
from spatialregret.controller.form import Form, require_room_for_delays
from spatialregret.linear_algebra.balancing import balanced_under_discount
from spatialregret.model.channel import PERFORMANCE, Channel
from spatialregret.model.measured import MeasuredPlant, samples_of
from spatialregret.model.plant import Plant
from spatialregret.model.profile import FLAT, Profile
from spatialregret.model.responses import Winding, frequency_response
from spatialregret.model.system import System
from spatialregret.model.time_base import TimeBase, own_rates
from spatialregret.numerics.fixed_structure.static_loop import StaticLoop
from spatialregret.numerics.frequency.compression import CompressedLoop
from spatialregret.numerics.frequency.grids import cell_shares
from spatialregret.solvers.fixed_structure.tunings import tuning_of
from spatialregret.specification.channel_objectives import ChannelObjective
from spatialregret.specification.margin_limits import MinDiskMargin
from spatialregret.specification.objectives import oracle_of
from spatialregret.specification.requirements import Requirement
from spatialregret.specification.scenarios import NOMINAL
from spatialregret.specification.specification import Specification

_DELAY_POLE = 0.05  # a sampled pole of a smaller modulus is taken for a delay
_TIME_RANGE = 100.0  # by default a time constant stays within this factor of those of the plant
_HIDDEN = 1e-10  # the weight of a mode that w and z do not see
_SAFE_STEP = 0.5  # a third of what counting allows. A resonance then hides at most 6% of its peak energy

_Form = TypeVar("_Form", bound=Form)


class Scales(NamedTuple):
    """The size of each input and measurement."""

    inputs: FloatArray
    measurements: FloatArray

    @property
    def gains(self) -> FloatArray:
        """The user's gain for a scaled gain of 1."""
        return self.inputs[:, None] / self.measurements

    @property
    def inverse(self) -> Scales:
        """The scales that undo these."""
        return Scales(1 / self.inputs, 1 / self.measurements)

    def applied(self, response: Any) -> Any:
        """A matrix, or a stack, from ``(w, u)`` to ``(z, y)``, for the scaled u and y."""
        rows, columns = response.shape[-2] - len(self.measurements), response.shape[-1] - len(self.inputs)
        return (
            response
            * np.append(np.ones(columns), self.inputs)
            / np.append(np.ones(rows), self.measurements)[:, None]
        )


class LoopParts(NamedTuple):
    """What can be had of a loop without its response from w to z. ``scales`` are still to be applied."""

    sampler: LoopSampler
    scales: Scales

    def compressed(self, omega: FloatArray) -> CompressedLoop:
        """The compressed loop, for the scaled u and y."""
        (R, E0, T21, G), (inputs, measurements) = self.sampler.remembered(omega), self.scales
        return CompressedLoop(R * inputs, E0, T21 / measurements[:, None], self.scales.applied(G))

    def feedback(self, omega: FloatArray) -> ComplexArray:
        """From the scaled u to the scaled y."""
        return self.scales.applied(self.sampler.feedback(omega))


class Anchor(NamedTuple):
    """A stable loop from ``(w, u)`` to ``(z, y)``, and the controller that is in it, against frequency.

    A model also gives the same loop ``around`` a channel's own signals. A large one gives
    ``parts`` of it.
    """

    loop: Callable[[FloatArray], ComplexArray]
    controller: Callable[[FloatArray], ComplexArray]
    around: Callable[[Channel], Anchor] | None = None
    parts: LoopParts | None = None


def _norms(matrix: FloatArray, otherwise: FloatArray) -> FloatArray:
    """Those of the columns; for one that is zero, that of another matrix, or 1."""
    first, second = np.linalg.norm(matrix, axis=0), np.linalg.norm(otherwise, axis=0)
    return np.where(first > 0, first, np.where(second > 0, second, 1.0))


class _Case:
    """One scenario's plant. If its links are slower than the design's, ``delays`` are its own, by channel."""

    plant: Plant
    delays: FloatArray | None
    name: str = NOMINAL
    target: tuple[Channel, Profile] = PERFORMANCE, FLAT  # of the objective
    counts_energy = True  # if not, the mean over the circle stands in for the H2 norm, which may be infinite
    only_requirements: tuple[Requirement, ...] = ()  # after a failure, in the place of the goal's

    @property
    def has_failed(self) -> bool:
        """Whether it stands for a failure, after which only a margin counts."""
        return bool(self.only_requirements)

    def after(self, delays: FloatArray, margin: float) -> Self:
        """The same plant with the delays that a failure leaves, and the margin that it must then have."""
        failed = copy(self)
        failed.delays, failed.only_requirements = delays, (MinDiskMargin(margin),)
        return failed

    def positions(self, channel: Channel) -> tuple[IntArray, IntArray]:
        """A channel's rows and columns. They are kept, since a search asks at every step."""
        known = vars(self).setdefault("_positions", {})
        if channel not in known:
            known[channel] = channel.rows(self.plant), channel.columns(self.plant)
        return known[channel]

    def within_feedback(self, channel: Channel) -> tuple[IntArray, IntArray] | None:
        """`Channel.within_feedback`, kept likewise."""
        known = vars(self).setdefault("_within_feedback", {})
        if channel not in known:
            known[channel] = channel.within_feedback(self.plant)
        return known[channel]

    def form(self, form: _Form) -> _Form:
        """The design's form as it acts on this plant."""
        return form if self.delays is None else replace(form, delays=self.delays)


class Model(_Case):
    """A plant in state space, with balanced states."""

    def __init__(
        self, plant: Plant, oracle: Any, scales: Scales | None = None, delays: FloatArray | None = None
    ) -> None:
        self.delays = delays
        m, p, self.plant, self._oracle = plant.count("u"), plant.count("y"), plant, oracle
        A, B, C, D = plant.circle_realization
        self.poles = np.linalg.eigvals(A)
        A, B, C = balanced_under_discount(A, B, C, np.abs(self.poles).max())
        self.scales = scales or Scales(1 / _norms(B[:, -m:], D[:, -m:]), _norms(C[-p:].T, D[-p:].T))
        B[:, -m:], C[-p:] = B[:, -m:] * self.scales.inputs, C[-p:] / self.scales.measurements[:, None]
        even = np.sqrt((np.abs(C[-p:]).max() or 1.0) / (np.abs(B[:, -m:]).max() or 1.0))
        self.matrices = A, B * even, C / even, self.scales.applied(D)

    @cached_property
    def oracle(self) -> System | None:
        """The oracle's loop."""
        return None if self._oracle is None else oracle_loop(self.plant, as_oracle(self._oracle))

    def oracle_response(self, omega: FloatArray) -> ComplexArray | None:
        """The same against frequency."""
        return None if self.oracle is None else responses_of(self.oracle, omega)

    @cached_property
    def compressed_oracle(self) -> CompressedFeedback | None:
        """The oracle, if it can close a compressed loop."""
        return None if self.oracle is None else CompressedFeedback.of(self.plant, as_oracle(self._oracle))

    @cached_property
    def units(self) -> tuple[float, float]:
        """The sizes of the gains from w and to z."""
        (_, B, C, D), w, z = self.matrices, self.plant.count("w"), self.plant.count("z")
        gains = np.vstack([B, D[z:]])[:, :w], np.hstack([C, D[:, w:]])[:z]
        return float(np.abs(gains[0]).max()) or 1.0, float(np.abs(gains[1]).max()) or 1.0

    def loop(self, form: Form) -> StaticLoop:
        """The loop that the form's gains close, with w and z in their `units`."""
        form = self.form(form)
        (A, B, C, D), w, z = form.around(self.matrices), self.plant.count("w"), self.plant.count("z")
        columns, rows = np.ones(D.shape[1]), np.ones((len(D), 1))
        columns[:w], rows[:z] = self.units
        shape = D.shape[1] - w, len(D) - z
        scaled = A, B / columns, C / rows, D / rows / columns
        return StaticLoop(*scaled, shape, form.positions, _HIDDEN, gain_map=tuning_of(form).gain_map())

    def anchor(self, form: Form, x: FloatArray) -> Anchor:
        """The loop under these stabilizing gains; or a large plant's open loop, if that is stable."""
        if (
            is_large(self.plant)
            and np.abs(self.poles).max() < 1
            and is_clear_of_circle(open_loop(self.plant).system)
        ):
            return self._without_controller(PERFORMANCE)
        form = self.form(form)
        (A, B, C, D), (m, p), n = self.matrices, form.delays.shape, len(self.poles)
        gain_map = tuning_of(form).gain_map()
        if form.acting_pairs.any() and gain_map.entries(x).any():
            # With u and y once more as outer signals, the form closes the inner ones.
            twice = (
                A,
                np.hstack([B, B[:, -m:]]),
                np.vstack([C, C[-p:]]),
                np.block([[D, D[:, -m:]], [D[-p:], D[-p:, -m:]]]),
            )
            around = form.around(twice)
            shape = around[3].shape[1] - D.shape[1], len(around[3]) - len(D)
            M, n = StaticLoop(*around, shape, form.positions, 0.0, gain_map).closed(x)[0], len(around[0])
            A, B, C, D = M[:n, :n], M[:n, n:], M[n:, :n], M[n:, n:]

        @cache
        def around_channel(channel: Channel) -> Anchor:
            return Model(channel.probe(self.plant), None, self.scales).anchor(form, x)

        system = System.from_matrices(A, B, C, D)
        parts = None
        if is_large(self.plant):
            parts = LoopParts(LoopSampler(system, m, p), Scales(np.ones(m), np.ones(p)))
        return Anchor(partial(responses_of, system), partial(form.response, x), around_channel, parts)

    def _without_controller(self, channel: Channel) -> Anchor:
        sampler, scales = open_loop(self.plant, channel), self.scales
        return Anchor(
            lambda omega: scales.applied(responses_of(sampler.system, omega)),
            lambda omega: np.zeros((len(omega), *scales.gains.shape), complex),
            self._without_controller,
            LoopParts(sampler, scales),
        )

    def steady_gain(self, rate: float) -> ComplexArray:
        """From u to y, at a point that is far nearer to 1 than a pole which decays at this rate."""
        (A, B, C, D), m, p = self.matrices, self.plant.count("u"), self.plant.count("y")
        return C[-p:] @ np.linalg.solve((1 + 1e-3j * rate) * np.eye(len(A)) - A, B[:, -m:]) + D[-p:, -m:]

    @property
    def typical_rate(self) -> float:
        """How fast the plant typically moves, in radians a step."""
        return float(np.median(np.abs(1 - self.poles)))

    @property
    def time_scales(self) -> TimeScales:
        """Those of its modes, without delay lines and integrators."""
        time_base = self.plant.time_base
        poles = self.poles[np.abs(self.poles) > _DELAY_POLE] if time_base.dt else self.poles
        s = time_base.continuous_poles(poles)
        rates = own_rates(s, 1 / time_base.time_unit)
        swings = s[s.imag > 0]
        resonance = swings[np.argmax(swings.real / np.abs(swings))].imag if len(swings) else rates.max()
        return _time_scales(time_base, np.median(rates), rates.min(), rates.max(), resonance)


class Data(_Case):
    """A plant that is known on a grid of frequencies."""

    plant: MeasuredPlant

    def __init__(
        self,
        plant: MeasuredPlant,
        oracle: Any,
        scales: Scales | None = None,
        delays: FloatArray | None = None,
    ) -> None:
        self.delays = delays
        m, p, self.plant, self.omega = plant.count("u"), plant.count("y"), plant, plant.omega
        peaks = np.abs(plant.stabilized).max(axis=0)
        measurements = _norms(peaks[-p:, :-m].T, peaks[-p:].T)
        self.scales = scales or Scales(
            1 / _norms(peaks[-p:, -m:] / measurements[:, None], peaks[:, -m:]), measurements
        )
        self._P = self.scales.applied(plant.response[:, -p:, -m:])
        self.points = plant.omega, cell_shares(plant.omega)
        self._nyquist = Nyquist(plant)
        self._oracle = None if oracle is None else oracle_samples(plant, as_oracle(oracle))

    def oracle_response(self, omega: FloatArray) -> ComplexArray | None:
        """The oracle's loop on the grid."""
        return self._oracle

    def winding(self, form: Form, x: FloatArray) -> Winding:
        """The count of the loop's unstable poles."""
        form = self.form(form)
        return self._nyquist.winding(lambda omega: form.response(x, omega) * self.scales.gains, form.poles(x))

    @staticmethod
    def is_safe(winding: Winding) -> bool:
        """Whether the loop is stable, and the grid shows that clearly."""
        return winding.poles == 0 and winding.step <= _SAFE_STEP

    def anchor(self, form: Form, x: FloatArray) -> Anchor:
        """The loop that is known to be stable."""
        K = frequency_response(self.plant.stabilizer, self.omega) / self.scales.gains
        return Anchor(lambda _: self.scales.applied(self.plant.stabilized), lambda _: K)

    def steady_gain(self, rate: float) -> ComplexArray:
        """From u to y, at the lowest frequency."""
        return self._P[0]

    @property
    def typical_rate(self) -> float:
        """The frequency under which half of the energy from u to y lies, in radians a step."""
        G = self.scales.applied(self.plant.stabilized)[:, -self._P.shape[1] :, -self._P.shape[2] :]
        energy = np.cumsum(np.sum(np.abs(G) ** 2, axis=(1, 2)) * np.gradient(self.omega))
        return float(self.omega[max(np.searchsorted(energy, energy[-1] / 2), 1)])

    @property
    def time_scales(self) -> TimeScales:
        """From the frequencies that were measured. The highest peak stands for a resonance."""
        time_base, peak = self.plant.time_base, self.omega[np.abs(self._P).max(axis=(1, 2))[1:].argmax() + 1]
        rates = np.array([self.typical_rate, self.omega[1], self.omega[-1], peak]) / time_base.time_unit
        return _time_scales(time_base, *rates)


def _time_scales(
    time_base: TimeBase, typical: float, slowest: float, fastest: float, resonance: float
) -> TimeScales:
    """From rates in 1/s. Under half a sample, Tustin's map would make a filter ring."""
    shortest = time_base.dt / 2 or 1 / (_TIME_RANGE * fastest)
    return TimeScales(max(1 / typical, 2 * shortest), shortest, _TIME_RANGE / slowest, 2 * np.pi / resonance)


def known_plants(specification: Specification) -> list[Model | Data]:
    """The search's view of each plant, all in the scales of the first."""
    plants: list[Model | Data] = []
    for name, case in zip(specification.case_names, specification.cases, strict=True):
        delays = None if case.graph is specification.graph else case.delays
        if delays is not None:
            require_room_for_delays(delays)
        plant, scales = case.plant, plants[0].scales if plants else None
        if not plant.dt:  # one form serves all, so all go onto the circle by the same map
            plant = plant.replaced(_time_base=specification.plant.time_base)
        arguments = oracle_of(case.objective), scales, delays
        plants.append(Model(plant, *arguments) if plant.has_model else Data(samples_of(plant), *arguments))
        plants[-1].name, plants[-1].counts_energy = name, bool(plant.dt) or specification.counts_energy
        if isinstance(case.objective, ChannelObjective):
            plants[-1].target = case.objective.channel, case.objective.profile
    return plants
