"""Measure a controller on a plant. Each figure is computed when first read."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.frequency import (
    WorstCase,
    excess_eigenvalues,
    gains_from,
    worst_case,
)
from spatialregret.analysis.l1_norm import l1_norm
from spatialregret.analysis.local import LocalNorms, is_large_and_local
from spatialregret.analysis.margins import DiskMargin, actuator_probe, input_disk_margin
from spatialregret.analysis.norms import Norms
from spatialregret.analysis.peak_regret import DEFAULT_WINDOW, filtered_bound
from spatialregret.analysis.peak_search import DEFAULT_SUPPORT, worst_peak_disturbance
from spatialregret.analysis.structure import early_tap, structural_fault
from spatialregret.analysis.subjects import as_controller, as_oracle, oracle_loop, preview_of
from spatialregret.controller.controller import AnyController, Controller
from spatialregret.errors import InputError
from spatialregret.model.checks import positive_number, whole_number
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant, require_plant
from spatialregret.model.system import System
from spatialregret.numerics.frequency.grids import GridDensity
from spatialregret.numerics.monitor import Budget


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
    """The `Norms` of a closed loop, its regret against an oracle, and whether it obeys a graph."""

    def __init__(
        self,
        plant: Plant,
        controller: AnyController,
        graph: Graph,
        oracle: AnyController | Clairvoyant | None,
        home: Plant,
    ) -> None:
        super().__init__(partial(controller.closed_loop, plant))
        self._plant, self._controller, self._graph = plant, controller, graph
        self._benchmark, self._home = oracle, home
        self._filtered_bounds: dict[int, float] = {}

    @cached_property
    def _oracle(self) -> System | None:
        return None if self._benchmark is None else oracle_loop(self._plant, self._benchmark)

    @property
    def _aligned(self) -> System:
        """The loop, as late as that of an oracle with preview."""
        return self._system.delayed(max(preview_of(self._benchmark) - preview_of(self._controller), 0))

    def regret_at(self, omega: FloatArray) -> FloatArray:
        """The regret for sinusoids of each frequency."""
        return excess_eigenvalues(self._system, self._oracle, omega)[:, -1]

    @cached_property
    def actuator_gain(self) -> float | None:
        """The largest gain from an error added to the inputs, to the inputs."""
        return (
            worst_case(self._controller.closed_loop(actuator_probe(self._plant))).value ** 0.5
            if self.stable
            else math.inf
        )

    def check(self) -> None:
        """Close both loops now, so that a controller or an oracle that does not fit is refused at once."""
        _ = self._system, self._oracle

    @property
    def regret(self) -> float | None:
        """The most by which the output energy exceeds the oracle's, under a disturbance of unit energy.

        Negative if the controller beats the oracle on every disturbance; ``None`` without an oracle.
        """
        if self._oracle is None:
            return None
        return self.worst_regret.value if self.worst_regret else math.inf

    @cached_property
    def worst_regret(self) -> WorstCase | None:
        """The frequency and direction that attain `regret`; ``None`` if unstable or without an oracle."""
        return worst_case(self._system, self._oracle) if self.stable and self._oracle else None

    @cached_property
    def peak_regret_bound(self) -> float | None:
        """The paper's bound ``|F - Fo|_L1`` on peak regret; ``None`` without an oracle or if too costly."""
        if self._oracle is None or isinstance(self._benchmark, Clairvoyant):
            return None
        if self._oracle is self._system:
            return 0.0
        return (
            l1_norm(self._aligned - self._oracle, self._oracle.h2_squared**0.5) if self.stable else math.inf
        )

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
        return input_disk_margin(self._plant, self._controller) if self.stable else None

    @property
    def obeys_graph(self) -> bool:
        """Whether every input waits for each measurement at least as long as the graph needs."""
        return self.graph_violation is None

    @cached_property
    def graph_violation(self) -> str | None:
        """The first reaction that is faster than the graph allows, in words."""
        return early_tap(self._controller, self._home, self._graph)


class LocalEvaluation(Evaluation):
    """The evaluation of a large system level design. Figures that need dense matrices are ``None``."""

    def __init__(self, controller: Controller, graph: Graph, oracle: Controller | None) -> None:
        super().__init__(controller.plant, controller, graph, oracle, controller.plant)
        self._ours, self._own, self._apart = (
            controller,
            LocalNorms(controller),
            oracle and LocalNorms(controller, oracle),
        )

    hinf_squared = worst_gain = regret = worst_regret = disk_margin = actuator_gain = None

    @property
    def stable(self) -> bool:
        return self._own.stable

    @property
    def spectral_radius(self) -> float | None:
        return self._own.spectral_radius

    @property
    def h2_squared(self) -> float:
        return float(self._own.energies.sum())

    @cached_property
    def energies(self) -> FloatArray:
        return self._own.energies

    @property
    def density(self) -> GridDensity:
        return GridDensity(np.zeros(0, complex), 2 * self._ours.order, 1)

    def from_inputs(self, channels: Sequence[int]) -> System:
        return self._own.from_inputs(channels)

    def from_mixtures(self, mixtures: FloatArray) -> System:
        return self._own.from_mixtures(mixtures)

    def gains(self, groups: Sequence[Sequence[int]], omega: FloatArray, peak: bool = False) -> FloatArray:
        return np.vstack(
            [gains_from(self.from_inputs(group), [range(len(group))], omega, peak) for group in groups]
        )

    @cached_property
    def l1(self) -> float:
        return self._own.l1

    @cached_property
    def peak_regret_bound(self) -> float | None:
        return self._apart.l1 if self._apart else None

    @cached_property
    def graph_violation(self) -> str | None:
        return structural_fault(self._ours, self._graph)


def evaluate(plant: Plant, controller: Any, *, oracle: Any = None, graph: Any = None) -> Evaluation:
    """Measure the loop that ``u = K y`` closes around a plant.

    Parameters
    ----------
    plant : Plant
    controller, oracle : Design, Controller, python-control system or gain matrix
        The oracle must stabilize the plant. It is needed only for the regret.
    graph : Graph, optional
        The graph that the controller should obey. The default is that of the plant it was designed for.
    """
    require_plant(plant)
    subject = as_controller(controller, "The controller")
    home = subject.plant if isinstance(subject, Controller) else plant
    return evaluate_on(plant, home, subject, oracle, home.controller_graph(graph))


def evaluate_on(plant: Plant, home: Plant, controller: Any, oracle: Any, graph: Graph) -> Evaluation:
    """`evaluate`, where the controller's channels belong to the nodes of the plant ``home``."""
    subject = as_controller(controller, "The controller")
    benchmark = None if oracle is None else as_oracle(oracle)
    if is_large_and_local(subject, plant) and (benchmark is None or is_large_and_local(benchmark, plant)):
        return LocalEvaluation(subject, graph, benchmark)
    evaluation = Evaluation(plant, subject, graph, benchmark, home)
    evaluation.check()
    return evaluation
