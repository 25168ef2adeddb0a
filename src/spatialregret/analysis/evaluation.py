"""Measure a controller on a plant. Each figure is computed when first read."""

from __future__ import annotations

import math
from dataclasses import dataclass, field
from functools import cached_property, partial

import numpy as np

from spatialregret._arrays import ComplexArray, FloatArray, frozen
from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.early_taps import early_tap
from spatialregret.analysis.frequency import (
    WorstCase,
    excess_eigenvalues,
    worst_case,
)
from spatialregret.analysis.l1_norm import PATIENT_WORK, QUICK_WORK, l1_norm, may_be_quick
from spatialregret.analysis.local import LocalMeasurement, large_local_loop
from spatialregret.analysis.margins import DiskMargin, actuator_probe, input_disk_margin
from spatialregret.analysis.modes import EVERY_FREQUENCY, least_damping
from spatialregret.analysis.norms import Norms
from spatialregret.analysis.peak_regret import DEFAULT_WINDOW, filtered_bound
from spatialregret.analysis.peak_search import DEFAULT_SUPPORT, worst_peak_disturbance
from spatialregret.analysis.sparse_measurement import (
    ESTIMATED_STATES,
    EXACT_PEAK_STATES,
    QUICK_PEAK_STATES,
    SparseGains,
    SparseMeasurement,
    worst_case_of,
)
from spatialregret.analysis.subjects import oracle_loop, preview_of
from spatialregret.controller.interface import LinearController
from spatialregret.controller.realized_loop import closed_around, impulse_response
from spatialregret.errors import InputError
from spatialregret.model.checks import positive_number, whole_number
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.model.system import System
from spatialregret.numerics.monitor import Budget
from spatialregret.numerics.sparse.sweep import PeakSweep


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

    def __init__(
        self,
        plant: Plant,
        controller: LinearController,
        graph: Graph,
        oracle: LinearController | Clairvoyant | None,
        home: Plant,
        quick_peaks: bool = False,
    ) -> None:
        ours, theirs = (large_local_loop(each, plant) for each in (controller, oracle))
        local = ours and (oracle is None or theirs) and LocalMeasurement(plant, ours)
        states = plant.count("x")
        large = not local and states > (QUICK_PEAK_STATES if quick_peaks else EXACT_PEAK_STATES)
        parts, self._their_parts = (
            each.sparse_parts(plant) if large and isinstance(each, LinearController) else None
            for each in (controller, oracle)
        )
        sparse = SparseMeasurement(SparseGains(plant, *parts[:2]), parts[2]) if parts else None
        super().__init__(
            partial(controller.closed_loop, plant), local or None, sparse, states > ESTIMATED_STATES
        )
        self._is_dense = self._sweeps and not self.is_estimated
        self._difference = LocalMeasurement(plant, ours, theirs) if ours and theirs else None
        self._plant, self.controller, self._graph = plant, controller, graph
        self._benchmark, self._home = oracle, home
        self._filtered_bounds: dict[int, float] = {}
        self.left_out: set[str] = set()  # the figures that `if_quick` gave up on

    @cached_property
    def _oracle(self) -> System | None:
        return None if self._benchmark is None else oracle_loop(self._plant, self._benchmark)

    @property
    def _aligned(self) -> System:
        """The loop, as late as that of an oracle with preview."""
        return self._system.delayed(max(preview_of(self._benchmark) - preview_of(self.controller), 0))

    def regret_at(self, omega: FloatArray) -> FloatArray:
        """The regret for sinusoids of each frequency."""
        if self._regret_sweep:
            return self._regret_sweep.curve(omega)
        return excess_eigenvalues(self._system, self._oracle, omega)[:, -1]

    @cached_property
    def _regret_sweep(self) -> PeakSweep | None:
        return self._sparse.sweep(self._their_parts) if self._sparse and self._their_parts else None

    def error(self, figure: str) -> float | None:
        """See `Norms.error`."""
        if figure == "regret":
            return self.worst_regret.error if self._sparse and self.worst_regret else None
        return super().error(figure)

    def response_at(self, z: complex, disturbances: ComplexArray) -> ComplexArray:
        """The transfer matrix of a loop that `is_estimated` at a point, times some columns."""
        assert self._sparse is not None
        return self._sparse.response_at(z, disturbances)

    def impulse_response(self, channel: int, steps: int) -> FloatArray:
        """The output (time, channels) after an impulse in one disturbance channel."""
        if not self.is_estimated:
            return self.from_inputs([channel]).impulse_response(steps)[:, :, 0]
        realized = closed_around(self._plant.sparse_realization, self.controller.sparse_realization)
        return impulse_response(realized, np.eye(self._plant.count("w"), 1, -channel), steps)[:, :, 0]

    @cached_property
    def actuator_gain(self) -> float | None:
        """The largest gain from an error added to the inputs, to the inputs."""
        if not (self._is_dense and self.stable):
            return None if self.stable else math.inf
        return worst_case(self.controller.closed_loop(actuator_probe(self._plant))).value ** 0.5

    @property
    def poles(self) -> ComplexArray:
        """The loop's poles. Those of a finite filter, at zero, may be missing."""
        return self._system.poles

    @property
    def min_damping(self) -> float | None:
        """The least damping ratio among the loop's oscillatory modes; 1 if it has none."""
        return self.damping_within(EVERY_FREQUENCY)

    def damping_within(self, band: tuple[float, float]) -> float | None:
        """The same among the modes in a band of Hz."""
        return least_damping(self.poles, self._plant.time_base, band) if self._is_dense else None

    def check(self) -> None:
        """Close both loops now, so that a controller or an oracle that does not fit is refused at once."""
        if self._is_dense or (self._sweeps and self._benchmark is not None and not self._their_parts):
            _ = self._system, self._oracle

    @property
    def regret(self) -> float | None:
        """The most by which the output energy exceeds the oracle's, under a disturbance of unit energy.

        Negative if the controller beats the oracle on every disturbance; ``None`` without an oracle.
        """
        if not self._sweeps or self._benchmark is None:
            return None
        return self.worst_regret.value if self.worst_regret else math.inf

    @cached_property
    def worst_regret(self) -> WorstCase | None:
        """The frequency and direction that attain `regret`; ``None`` if unstable or without an oracle."""
        if not (self._sweeps and self._benchmark is not None and self.stable):
            return None
        sweep = self._regret_sweep
        if not sweep and self._oracle is self._system:
            return WorstCase(0.0, 0.0, frozen(np.eye(1, self._plant.count("w"), dtype=complex)[0]))
        return worst_case_of(sweep) if sweep else worst_case(self._system, self._oracle)

    @cached_property
    def peak_regret_bound(self) -> float | None:
        """The paper's bound ``|F - Fo|_L1`` on peak regret; ``None`` without an oracle or if too costly."""
        return self._distance_to_oracle(PATIENT_WORK)

    def _distance_to_oracle(self, most_work: float) -> float | None:
        if self._difference:
            return self._difference.l1
        if self.is_estimated or self._oracle is None or isinstance(self._benchmark, Clairvoyant):
            return None
        if self._oracle is self._system:
            return 0.0
        if not self.stable:
            return math.inf
        if most_work <= QUICK_WORK and not may_be_quick(len(self._system.A) + len(self._oracle.A)):
            return None
        return l1_norm(self._aligned - self._oracle, self._oracle.h2_squared**0.5, most_work)

    def if_quick(self, figure: str) -> float | None:
        """A figure that nobody asked for. An L1 sum that would take long is ``None``, and is `left_out`."""
        if figure in vars(self) or not self._is_long_sum(figure):
            self.left_out.discard(figure)
            return getattr(self, figure)
        if figure in self.left_out:
            return None
        if figure == "peak_regret_bound":
            value = self._distance_to_oracle(QUICK_WORK)
        else:
            value = l1_norm(self._system, most_work=QUICK_WORK) if may_be_quick(len(self._system.A)) else None
        if value is None:
            self.left_out.add(figure)
        else:
            vars(self)[figure] = value  # where the attribute keeps it
        return value

    def _is_long_sum(self, figure: str) -> bool:
        """Whether a figure sums the whole response of a dense loop."""
        applies = figure == "l1" or (
            figure == "peak_regret_bound" and isinstance(self._benchmark, LinearController)
        )
        return applies and self._is_dense and self.stable

    def peak_regret(
        self, *, support: int = DEFAULT_SUPPORT, window: int = DEFAULT_WINDOW, time_limit: float | None = None
    ) -> PeakBracket:
        """Bracket the most by which the output's peak exceeds the oracle's, for ``|w|_inf <= 1``.

        The lower end is attained by a disturbance that vanishes after step ``support``, and rises with it.
        The upper end uses a filter of lags ``-window..window``, and falls with that. Each end gets half of
        ``time_limit``; cut short, it is looser but still holds.
        """
        support, window = whole_number(support, "support"), whole_number(window, "window")
        half = None if time_limit is None else positive_number(time_limit, "The time limit") / 2
        if self._oracle is None or not self.stable or isinstance(self._benchmark, Clairvoyant):
            raise InputError(
                "Peak regret needs a stable loop and an oracle that is not clairvoyant. Pass oracle= to "
                "evaluate()."
            )
        first = Budget(half)
        upper = self.filtered_bound(window, first)
        finished, second = not first.spent(), Budget(half)
        with second.catching_interrupts():
            worst = worst_peak_disturbance(self._aligned, self._oracle, support, second)
        return PeakBracket(
            worst.regret, upper, self.peak_regret_bound, worst.disturbance, finished and worst.complete
        )

    def filtered_bound(self, window: int, budget: Budget | None = None) -> float | None:
        """The upper end of `peak_regret` alone."""
        if self._oracle is None or not self.stable or self.peak_regret_bound is None:
            return self.peak_regret_bound
        if window in self._filtered_bounds:
            return self._filtered_bounds[window]
        budget = budget or Budget()
        found = filtered_bound(self._aligned, self._oracle, window, budget)
        bound = min(math.inf if found is None else found, self.peak_regret_bound)
        if not budget.spent():
            self._filtered_bounds[window] = bound
        return bound

    @cached_property
    def disk_margin(self) -> DiskMargin | None:
        """The disk margin at the plant's inputs; ``None`` if the loop is unstable."""
        return input_disk_margin(self._plant, self.controller) if self._is_dense and self.stable else None

    @property
    def obeys_graph(self) -> bool:
        """Whether every input waits for each measurement at least as long as the graph needs."""
        return self.graph_violation is None

    @cached_property
    def graph_violation(self) -> str | None:
        """The first reaction that is faster than the graph allows, in words."""
        return early_tap(self.controller, self._home, self._graph)
