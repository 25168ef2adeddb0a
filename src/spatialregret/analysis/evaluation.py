"""Measure a controller on a plant. Each figure is computed when first read."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, overload

import numpy as np

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray
from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.early_taps import early_tap
from spatialregret.analysis.frequency import (
    WorstCase,
)
from spatialregret.analysis.jitter import UnderJitter
from spatialregret.analysis.lost_messages import UnderLoss
from spatialregret.analysis.margins import DiskMargin, Sensitivity
from spatialregret.analysis.measurement import NO_ORACLE, NOT_QUICK, UNSTABLE, Measurement, Missing
from spatialregret.analysis.modes import EVERY_FREQUENCY, least_damping
from spatialregret.analysis.norms import Norms
from spatialregret.analysis.peak_regret import DEFAULT_WINDOW, filtered_bound
from spatialregret.analysis.peak_search import DEFAULT_SUPPORT, worst_peak_disturbance
from spatialregret.analysis.ranged_loop import RangedLoop
from spatialregret.analysis.responses import Response
from spatialregret.analysis.robustness import Robustness
from spatialregret.analysis.sampled_robustness import SampledRobustness, has_many_channels
from spatialregret.analysis.uncertain_loop import UncertainLoop
from spatialregret.analysis.unreliable_links import UnreliableLinks
from spatialregret.controller.filters import FixedController
from spatialregret.controller.interface import LinearController
from spatialregret.errors import InputError
from spatialregret.model.channel import AT_THE_ACTUATORS, FEEDBACK, Channel
from spatialregret.model.checks import positive_number, whole_number
from spatialregret.model.graph import Graph
from spatialregret.model.other_links import graph_around
from spatialregret.model.parameter_ranges import ParameterRanges
from spatialregret.model.plant import Plant
from spatialregret.model.uncertainty import RelativeError, UncertainPlant, Uncertainty, as_errors
from spatialregret.numerics.monitor import Budget

_SEES_AHEAD = Missing("the controller sees ahead")


@dataclass(frozen=True, eq=False)
class PeakBracket:
    """``lower <= peak regret <= upper <= paper_bound``; ``disturbance`` (time, channels) attains ``lower``.

    ``complete`` is false if a time limit cut either end short. An upper bound too costly to sum is ``None``.
    """

    lower: float
    upper: float | None
    paper_bound: float | None
    disturbance: FloatArray = field(repr=False)
    complete: bool


class Evaluation(Norms):
    """The `Norms` of a closed loop, its regret against an oracle, and whether it obeys a graph.

    `evaluate` makes one, and every design has its own. Each figure is computed when first read.

    Examples
    --------
    >>> import spatialregret as sr
    >>> loop = sr.synthesize(sr.five_bus(), sr.H2(), order=2).evaluation
    >>> loop.stable, loop.obeys_graph, loop.regret, loop.disk_margin.alpha > 0
    (True, True, None, True)
    """

    _FIGURES = (
        *Norms._FIGURES,
        "regret",
        "worst_regret",
        "peak_regret_bound",
        "actuator_gain",
        "disk_margin",
        "robustness",
        "min_damping",
        "critical_loss",
    )
    measurement: Measurement

    def __init__(
        self, measurement: Measurement, graph: Graph, design_plant: Plant, designed: LinearController
    ) -> None:
        """The controller should obey ``graph``, and its channels belong to the nodes of ``design_plant``.

        ``designed`` is the controller before it was put on the links of the measured plant.
        """
        super().__init__(measurement)
        self.designed = designed
        self.controller = measurement.controller
        self.left_out: set[str] = set()  # the figures that `if_quick` gave up on
        self.readings: list[tuple[Any, Any]] = []  # each requirement that was measured here, with its result
        self._uncertain: dict[tuple[RelativeError, ...], UncertainLoop] = {}
        self.unreliable_links = UnreliableLinks(measurement, designed)
        self._graph = graph
        self._design_plant = design_plant
        self._filtered_bounds: dict[int, float] = {}

    @cached_property
    def actuator_gain(self) -> float | None:
        """The largest gain from an error added to the inputs, to the inputs."""
        if not self.stable:
            return math.inf
        response = self._value_of("actuator_gain", self.measurement.channel(AT_THE_ACTUATORS))
        return None if response is None else response.gain().peak

    @cached_property
    def disk_margin(self) -> DiskMargin | None:
        """The disk margin at the plant's inputs, for errors that may couple them; ``None`` if unstable.

        `robustness` has the usual one, for an independent error in each.
        """
        feedback = self._value_of(
            "disk_margin", self.measurement.channel(FEEDBACK) if self.stable else UNSTABLE
        )
        if feedback is None:
            return None
        return Sensitivity.at("inputs", feedback, self.measurement.plant).coupled_margin()

    @cached_property
    def robustness(self) -> Robustness | None:
        """Its margins, and the losses that it does not survive; ``None`` if the loop is unstable."""
        return self._value_of("robustness", self._robustness(may_sample=True))

    @cached_property
    def exact_robustness(self) -> Robustness | None:
        """The same in every channel, however long that takes."""
        if self.robustness is None or self.robustness.caveat is None:
            return self.robustness
        found = self._robustness(may_sample=False)
        return None if isinstance(found, Missing) else found

    def _robustness(self, may_sample: bool) -> Robustness | Missing:
        if not self.stable:
            return UNSTABLE
        loop, designed = self.measurement.in_matrices(), self.designed
        if designed.preview:
            return _SEES_AHEAD
        usual = designed.graph or self._graph
        if designed.plant is not None and designed.graph is not None:
            usual = graph_around(designed.graph, designed.plant, loop.plant)
        if may_sample and (has_many_channels(loop.plant) or not loop.gives_channels):
            can_sample = loop.gives_channels or loop.controller.sparse_parts(loop.plant)
            return SampledRobustness(loop, designed, usual) if can_sample else loop.unsupported
        return Robustness(loop, designed, usual) if loop.gives_channels else loop.unsupported

    @overload
    def under(self, uncertainty: ParameterRanges) -> RangedLoop: ...

    @overload
    def under(self, uncertainty: Uncertainty = ()) -> UncertainLoop: ...

    def under(self, uncertainty: Uncertainty | ParameterRanges = ()) -> UncertainLoop | RangedLoop:
        """The loop under every error of some uncertainty, with the plant's own complex blocks.

        Parameters
        ----------
        uncertainty : RelativeError, its text, a sequence of those, or ParameterRanges

        Returns
        -------
        result
            With ``stability``, ``hinf_squared``, ``regret`` and ``mu``. Each has a ``bound``, the value
            ``found`` for one explicit error, the ``plant`` under that error, and the name that
            ``matters_most``.

        Raises
        ------
        InputError
            If the plant has no model, lacks a channel, or the controller sees ahead.
        """
        if self.designed.preview:
            raise InputError(
                "A controller that sees ahead is a benchmark, and has no figures under uncertainty."
            )
        if isinstance(uncertainty, ParameterRanges):
            return RangedLoop(self.measurement, uncertainty)
        if (errors := as_errors(uncertainty)) not in self._uncertain:
            self._uncertain[errors] = UncertainLoop(
                self.measurement, UncertainPlant.of(self.measurement.plant, errors)
            )
        return self._uncertain[errors]

    def under_loss(self, rate: float) -> UnderLoss:
        """The exact expected H2 cost of a design's nodes, if each link loses each message with this chance.

        The result also says whether the loop is stable in mean square, and which link matters most.
        """
        return self.unreliable_links.under_loss(rate)

    @property
    def critical_loss(self) -> float | None:
        """The least such chance at which the loop is not stable in mean square; infinite if there is none."""
        return self._value_of("critical_loss", self.unreliable_links.critical_loss)

    def under_jitter(self, steps: int) -> UnderJitter:
        """A sufficient test of stability, if each link makes each message late by up to ``steps``."""
        return self.unreliable_links.under_jitter(steps)

    def channel_response(self, channel: Channel) -> Response | None:
        """Any channel against frequency; ``None`` if the loop is unstable, or too large."""
        found = self.measurement.channel(channel) if self.stable else UNSTABLE
        return None if isinstance(found, Missing) else found

    @property
    def poles(self) -> ComplexArray:
        """The loop's poles. Those of a finite filter, at zero, may be missing.

        Around a plant that stays sparse, they are the weak modes and the poles that the controller moves.
        """
        return self.measurement.time_base.own_poles(self.measurement.all_poles())

    @property
    def min_damping(self) -> float | None:
        """The least damping ratio among the loop's oscillatory modes; 1 if it has none."""
        return self.damping_within(EVERY_FREQUENCY)

    def damping_within(self, band: tuple[float, float]) -> float | None:
        """The same among the modes in a band of Hz."""
        poles = self._value_of("min_damping", self.measurement.poles())
        return None if poles is None else least_damping(poles, self.measurement.plant.time_base, band)

    @property
    def regret(self) -> float | None:
        """The most by which the output energy exceeds the oracle's, under a disturbance of unit energy.

        Negative if the controller beats the oracle on every disturbance; ``None`` without an oracle.
        """
        if self.measurement.oracle is not None and not self.stable:
            return math.inf
        if self.worst_regret is None:
            self._reasons["regret"] = self._reasons["worst_regret"]
            return None
        return self.worst_regret.value

    @cached_property
    def worst_regret(self) -> WorstCase | None:
        """The frequency and direction that attain `regret`; ``None`` if unstable or without an oracle."""
        found: WorstCase | Missing
        if self.measurement.oracle is None:
            found = NO_ORACLE
        elif not self.stable:
            found = UNSTABLE
        else:
            found = self.measurement.worst_regret()
        return self._as_stated(self._value_of("worst_regret", found))

    def regret_at(self, omega: FloatArray) -> FloatArray:
        """The regret for sinusoids of each frequency."""
        return self.measurement.regret_at(self.measurement.time_base.angle(omega))

    def _worst_case_behind(self, figure: str) -> WorstCase | None:
        return self.worst_regret if figure == "regret" else self.worst_gain

    @cached_property
    def peak_regret_bound(self) -> float | None:
        """The paper's bound ``|F - Fo|_L1`` on peak regret; ``None`` without an oracle or if too costly."""
        return self._value_of("peak_regret_bound", self._distance_to_oracle(quick=False))

    def _distance_to_oracle(self, quick: bool) -> float | Missing:
        if self.measurement.oracle is None:
            return NO_ORACLE
        return self.measurement.distance_to_oracle(quick)

    def if_quick(self, figure: str) -> float | None:
        """A figure that nobody asked for. An L1 sum that would take long is ``None``, and is `left_out`."""
        sums = {"l1": self.measurement.l1, "peak_regret_bound": self._distance_to_oracle}
        if figure not in sums or self._is_computed(figure):
            self.left_out.discard(figure)
            return getattr(self, figure)
        if figure in self.left_out:
            return None
        found = sums[figure](True)
        if found is NOT_QUICK:
            self.left_out.add(figure)
            return None
        value = self._value_of(figure, found)
        vars(self)[figure] = value  # where the cached attribute keeps it
        return value

    def why_missing(self, figure: str) -> str | None:
        """See `Norms.why_missing`. Asking does not start a sum that `if_quick` gave up on."""
        if figure in self.left_out and not self._is_computed(figure):
            return NOT_QUICK.reason
        return super().why_missing(figure)

    def _is_computed(self, figure: str) -> bool:
        return figure in vars(self)

    def peak_regret(
        self, *, support: int = DEFAULT_SUPPORT, window: int = DEFAULT_WINDOW, time_limit: float | None = None
    ) -> PeakBracket:
        """Bracket the most by which the output's peak exceeds the oracle's, for ``|w|_inf <= 1``.

        The lower end is attained by a disturbance that vanishes after step ``support``, and rises with it.
        The upper end uses a filter of lags ``-window..window``, and falls with that. Each end gets half of
        ``time_limit``; cut short, it is looser but still holds.
        """
        self.measurement.require_samples()
        support, window = whole_number(support, "support"), whole_number(window, "window")
        half = None if time_limit is None else positive_number(time_limit, "The time limit") / 2
        theirs = self.measurement.oracle_system
        if theirs is None or not self.stable or isinstance(self.measurement.oracle, Clairvoyant):
            raise InputError(
                "Peak regret needs a stable loop and an oracle that is not clairvoyant. Pass oracle= to "
                "evaluate()."
            )
        first = Budget(half)
        upper = self.filtered_bound(window, first)
        finished = not first.spent()
        second = Budget(half)
        with second.catching_interrupts():
            worst = worst_peak_disturbance(self.measurement.aligned_system, theirs, support, second)
        return PeakBracket(
            worst.regret, upper, self.peak_regret_bound, worst.disturbance, finished and worst.complete
        )

    def filtered_bound(self, window: int, budget: Budget | None = None) -> float | None:
        """The upper end of `peak_regret` alone."""
        theirs = self.measurement.oracle_system
        if theirs is None or not self.stable or self.peak_regret_bound is None:
            return self.peak_regret_bound
        if window in self._filtered_bounds:
            return self._filtered_bounds[window]
        budget = budget or Budget()
        found = filtered_bound(self.measurement.aligned_system, theirs, window, budget)
        bound = min(math.inf if found is None else found, self.peak_regret_bound)
        if not budget.spent():
            self._filtered_bounds[window] = bound
        return bound

    @cached_property
    def heard(self) -> BoolArray:
        """Mark the pairs (inputs, measurements) that the controller's form or graph joins; otherwise all."""
        if isinstance(self.designed, FixedController):
            return self.designed.form.pairs
        graph, plant = self.designed.graph, self._design_plant
        return np.isfinite(plant.channel_delays(graph or self._graph.centralized()))

    @property
    def obeys_graph(self) -> bool:
        """Whether every input waits for each measurement at least as long as the graph needs."""
        return self.graph_violation is None

    @cached_property
    def graph_violation(self) -> str | None:
        """The first reaction that is faster than the graph allows, in words."""
        return early_tap(self.controller, self._design_plant, self._graph)
