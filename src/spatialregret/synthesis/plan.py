"""A study whose defaults are settled, and how it is run."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, replace
from typing import Any

from spatialregret.numerics.monitor import Budget
from spatialregret.solvers.choice import is_local_search
from spatialregret.solvers.protocol import Solver
from spatialregret.specification.specification import (
    Specification,
    stated_delay,
)
from spatialregret.synthesis.horizon import at_growing_order
from spatialregret.synthesis.price import with_price
from spatialregret.synthesis.requirement_plan import RequirementPlan
from spatialregret.synthesis.study import ORACLE, Follow, Study, at_order, run_study, unobserved

_BEFORE_PRICING = 0.9  # of a time limit


@dataclass(frozen=True)
class Plan:
    """The designs to make, by name and with the result first, and the solvers of their ``method``.

    ``benchmark`` is the oracle, where that is not one of the designs.
    """

    specifications: Mapping[str, Specification]
    benchmark: Any
    method: str
    solvers: Sequence[Solver]
    has_growing_order: bool
    requirements: RequirementPlan
    finds_price: bool = True

    @contextmanager
    def started(self, budget: Budget) -> Iterator[Plan]:
        """This plan with its workers running.

        One cluster serves all designs, and checkpoints stay meanwhile.
        """
        with ExitStack() as stack:
            solvers = self.solvers
            if len(solvers) == 1 and (running := getattr(solvers[0], "running", None)):
                solvers = [stack.enter_context(running(budget))]
            stack.enter_context(budget.catching_interrupts())
            yield replace(self, solvers=solvers)

    def run(self, budget: Budget, follow: Follow = unobserved) -> Study:
        """Make the designs, and find what the safe defaults cost."""
        if not (self.finds_price and (priced := self.requirements.priced)):
            return self._designs(budget, follow)
        study = self._designs(budget.share(_BEFORE_PRICING), follow)
        with budget.catching_interrupts():
            result = with_price(study.result, priced, self.solvers, budget, follow, len(study.designs) + 1)
        return replace(study, designs={**study.designs, next(iter(study.designs)): result})

    def _designs(self, budget: Budget, follow: Follow) -> Study:
        def study_of(specifications: Mapping[str, Specification]) -> Study:
            return run_study(specifications, budget, follow, self.method, self.solvers, self.benchmark)

        result = next(iter(self.specifications.values()))
        if not self.has_growing_order or is_local_search(result, self.solvers):
            return study_of(self.specifications)
        return at_growing_order(
            lambda order: study_of(at_order(self.specifications, order)),
            lambda study: study.result,
            stated_delay(result.plant, result.graph),
            budget,
        )

    def without_comparisons(self) -> Plan:
        """The result and its oracle alone."""
        kept = next(iter(self.specifications)), ORACLE
        specifications = {name: each for name, each in self.specifications.items() if name in kept}
        return replace(self, specifications=specifications, finds_price=False)
