"""Tune for the failures that bind, and check all the others.

A design may have to survive hundreds of failures, of which a few decide it. So a descent holds only those
that an earlier result did not survive. Each result is checked against all, until none is missed.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from spatialregret.model.failures import Failure
from spatialregret.numerics.monitor import Monitor
from spatialregret.solvers.fixed_structure.problem import TuningGoal
from spatialregret.solvers.fixed_structure.search import Candidate, MultistartSearch
from spatialregret.specification.margin_limits import Survival
from spatialregret.specification.specification import Specification

_AT_ONCE = 3  # failures that join after a check


class _Hazard(NamedTuple):
    """One failure in one scenario, and the margin that it must leave."""

    case: int
    failure: Failure
    margin: float


class SurvivingSearch:
    """Descents whose results survive every failure of a specification."""

    def __init__(self, specification: Specification, search: MultistartSearch) -> None:
        self._specification, self._search = specification, search
        self._waiting = [
            _Hazard(index, failure, requirement.limit)
            for index, case in enumerate(specification.cases)
            for requirement in case.requirements
            if isinstance(requirement, Survival)
            for failure in requirement.failures(specification.plant, specification.graph)
        ]
        self.hopeless: list[Failure] = []  # no gains were found that are stable after these

    def descend(self, start: Candidate, goal: TuningGoal, monitor: Monitor) -> Candidate:
        """`MultistartSearch.descend`, again and again.

        A result that misses a failure has an infinite excess.
        """
        if self._search.failed_plants:
            start = self._search.stable_start(start, monitor) or start
        while True:
            result = self._search.descend(start, goal, monitor)
            if result.outcome.excess > 0 or not (missed := self._missed(result)):
                return result
            if monitor.budget.spent():
                return replace(result, outcome=replace(result.outcome, excess=np.inf))
            for hazard in missed[:_AT_ONCE]:
                result = self._holding(hazard, result, monitor)
            start = result

    def _missed(self, candidate: Candidate) -> list[_Hazard]:
        """Those that it does not survive, the worst first."""
        if not self._waiting:
            return []
        controller = self._search.controller(candidate.form, candidate.outcome.x)
        loops = self._specification.loops_of(controller)
        shares = {}
        for hazard in self._waiting:
            robustness = loops[hazard.case].exact_robustness
            if robustness is None:
                shares[hazard] = 0.0
            elif robustness.least_margin_after(hazard.failure) < hazard.margin:
                shares[hazard] = robustness.margin_after(hazard.failure) / hazard.margin
        return sorted((hazard for hazard in shares if shares[hazard] < 1), key=shares.__getitem__)

    def _holding(self, hazard: _Hazard, result: Candidate, monitor: Monitor) -> Candidate:
        """Hold one more failure, and return gains near the result that are stable after it too."""
        specification, search = self._specification, self._search
        self._waiting.remove(hazard)
        usual = specification.cases[hazard.case].graph
        delays = hazard.failure.channel_delays(specification.plant, specification.graph, usual)
        search.failed_plants.append(search.plants[hazard.case].after(delays, hazard.margin))
        if found := search.stable_start(result, monitor):
            return found
        search.failed_plants.pop()
        self.hopeless.append(hazard.failure)
        return result
