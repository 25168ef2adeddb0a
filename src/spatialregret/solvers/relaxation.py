"""Soft requirements, for any solver: met if they can be, and otherwise loosened until they can."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from spatialregret.errors import InfeasibleError
from spatialregret.numerics.monitor import Monitor
from spatialregret.solvers.declarations import approach_of
from spatialregret.solvers.protocol import Solution, Solver
from spatialregret.specification.requirements import Compliance, Requirement
from spatialregret.specification.specification import Specification

# At the very edge of what is possible no room is left for the objective, so a limit is loosened this much
# more.
_ROOM = 1.05
_BISECTIONS = 4
# Of a time limit. The rest is for the hard requirements alone, in case the first try fails.
_FIRST_SHARE = 0.7


def solve_softly(specification: Specification, solver: Solver, monitor: Monitor) -> Solution:
    """`Solver.solve`, which takes every requirement as hard. It fails only if the hard ones cannot be met."""
    if not any(each.soft for each in specification.requirements):
        return solver.solve(specification, monitor)
    return _Relaxation(specification, solver, monitor).solution()


class _Relaxation:
    def __init__(self, specification: Specification, solver: Solver, monitor: Monitor) -> None:
        self._specification, self._solver, self._monitor = specification, solver, monitor

    def solution(self) -> Solution:
        budget, has_hard = (
            self._monitor.budget,
            not all(each.soft for each in self._specification.requirements),
        )
        first = replace(self._monitor, budget=budget.share(_FIRST_SHARE)) if has_hard else self._monitor
        try:
            found = self._solver.solve(self._specification, first)
        except InfeasibleError as error:
            if error.nearest is None:
                raise
            return self._relaxed(error.nearest)
        if found.status != "time_limit" or budget.spent():
            return found
        return self._solved(self._specification.own_requirements, found.controller) or found

    def _relaxed(self, nearest: Any) -> Solution:
        measured = self._compliance(nearest)
        missed = [each for each in measured if each.is_met is False]
        if not all(each.requirement.soft for each in missed):
            return self._bisected(nearest)
        as_it_is = Solution(nearest, status=self._monitor.budget.spent() or "converged")
        if all(math.isinf(each.strain) for each in missed):  # no looser limit would be met either
            return as_it_is
        return self._solved(self._loosened(measured, 1.0, _ROOM), nearest) or as_it_is

    def _bisected(self, nearest: Any) -> Solution:
        """Between the soft limits and what the best design for the hard ones alone reaches."""
        hard = tuple(each for each in self._specification.own_requirements if not each.soft)
        best = self._solver.solve(self._from(hard, nearest), self._monitor)
        measured, low, high = self._compliance(best.controller), 0.0, 1.0
        for _ in range(_BISECTIONS):
            share = (low + high) / 2
            if found := self._solved(self._loosened(measured, share, 1.0), best.controller):
                best, high = found, share
            else:
                low = share
        return best

    def _compliance(self, controller: Any) -> tuple[Compliance, ...]:
        return self._specification.compliance(self._specification.loops_of(controller))

    def _loosened(self, measured: Sequence[Compliance], share: float, room: float) -> tuple[Requirement, ...]:
        """Each soft limit moved by this share of the way to its measured value, on a logarithmic scale."""
        loosened = []
        for each in measured[len(measured) - len(self._specification.own_requirements) :]:
            if each.is_met or not each.requirement.soft:
                loosened.append(each.requirement)
            elif math.isfinite(each.strain):
                with contextlib.suppress(ValueError):  # the looser limit would be none at all
                    loosened.append(each.requirement.loosened(room * each.strain**share))
        return tuple(loosened)

    def _solved(self, requirements: tuple[Requirement, ...], start: Any) -> Solution | None:
        if self._monitor.budget.spent():
            return None
        try:
            return self._solver.solve(self._from(requirements, start), self._monitor)
        except InfeasibleError:
            return None

    def _from(self, requirements: tuple[Requirement, ...], start: Any) -> Specification:
        """The specification with these requirements. A local search goes on from where it was."""
        changed = replace(self._specification, own_requirements=requirements)
        return (
            replace(changed, start=start) if approach_of(self._solver, changed).is_local_search else changed
        )
