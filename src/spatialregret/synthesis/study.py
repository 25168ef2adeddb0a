"""A design together with its oracle and the designs it is compared with."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from spatialregret.analysis.evaluation import Evaluation, evaluate
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.solvers.monitor import Budget
from spatialregret.synthesis.design import Design, Progress, Settings
from spatialregret.synthesis.distributed import Venue
from spatialregret.synthesis.objectives import PeakRegret, named_objective
from spatialregret.synthesis.oracles import shared_gains
from spatialregret.synthesis.session import Job, run_design
from spatialregret.synthesis.sizing import check_size

ORACLE = "oracle"


@dataclass(frozen=True, eq=False)
class Study:
    """Named designs for one plant. The first is the result; the one named ``"oracle"`` is the benchmark."""

    designs: Mapping[str, Design]

    @classmethod
    def of(cls, design: Design) -> Study:
        """A design with its oracle, if that is a design too."""
        oracle = {ORACLE: design.oracle} if isinstance(design.oracle, Design) else {}
        return cls({design.objective.name: design, **oracle})

    @property
    def result(self) -> Design:
        """The design that was asked for."""
        return next(iter(self.designs.values()))

    @property
    def oracle(self) -> Any:
        """The benchmark, or ``None``."""
        return self.designs.get(ORACLE, self.result.oracle)

    @cached_property
    def evaluations(self) -> Mapping[str, Evaluation]:
        """Each design's closed loop, with its regret against the study's oracle."""
        return {
            name: design.evaluation
            if design.oracle is self.oracle
            else evaluate(self.result.plant, design, oracle=self.oracle, graph=design.graph)
            for name, design in self.designs.items()
        }


def run_study(
    plant: Plant,
    objectives: Sequence[str],
    oracle: tuple[str, Graph] | None,
    settings: Settings,
    budget: Budget,
    progress: Callable[[str, Progress], None] | None = None,
    window: int | None = None,
    venue: Venue | None = None,
) -> Study:
    """Design the oracle, given as (objective, graph), and then each of ``objectives`` on the plant's graph.

    All share the settings and the gains, so that the oracle's class contains the others.
    A ``window`` makes peak regret exact.
    """
    plans = {name: (name, plant.graph) for name in objectives} | ({ORACLE: oracle} if oracle else {})
    for objective, graph in plans.values():
        check_size(plant, graph, objective, settings, window if objective == PeakRegret.name else None)
    designs: dict[str, Design] = {}
    with budget.catching_interrupts():
        # In reverse: the oracle comes first, and a time limit cuts the main design, not the cheap ones.
        for name, (objective, graph) in reversed(plans.items()):
            shared = (shared_gains(plant, graph, done) for done in designs.values())
            gains = None if graph.instant else next(filter(None, shared), None)
            report = partial(progress, name) if progress else None
            goal = named_objective(objective, designs.get(ORACLE))
            if isinstance(goal, PeakRegret) and window is not None:
                goal = replace(goal, exact=True, window=window)
            designs[name] = run_design(Job(plant, goal, graph, settings, gains), budget, venue, report)
    return Study({name: designs[name] for name in plans})
