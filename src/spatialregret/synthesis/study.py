"""A design together with its oracle and the designs it is compared with."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

from spatialregret.analysis.evaluation import Evaluation, evaluate
from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.numerics.monitor import Budget
from spatialregret.synthesis.caps import Caps
from spatialregret.synthesis.design import Design, Progress, Settings
from spatialregret.synthesis.distributed import Venue
from spatialregret.synthesis.objectives import PeakRegret, named_objective
from spatialregret.synthesis.oracles import shared_gains
from spatialregret.synthesis.session import Job, check_job, run_design
from spatialregret.synthesis.sizing import check_size

ORACLE = "oracle"
ANY_ORACLE = [[0.0]]  # a gain that stands in, during checks, for an oracle that is not made yet


@dataclass(frozen=True, eq=False)
class Study:
    """Named designs for one plant. The first is the result.

    The oracle is the design named ``"oracle"``, or else ``benchmark``, or else the result's own.
    """

    designs: Mapping[str, Design]
    benchmark: Any = None

    @classmethod
    def of(cls, design: Design) -> Study:
        """A design with its oracle, if that is a design too."""
        oracle = {ORACLE: design.oracle} if isinstance(design.oracle, Design) else {}
        return cls({design.objective.name: design, **oracle})

    @classmethod
    def comparing(cls, studies: Mapping[str, Study]) -> Study:
        """The results of several studies, against the first one's oracle."""
        oracle = next(iter(studies.values())).oracle
        results = {name: study.result for name, study in studies.items()}
        return cls(({ORACLE: oracle} if isinstance(oracle, Design) else {}) | results, oracle).led_by(
            next(iter(results))
        )

    def __post_init__(self) -> None:
        for name, design in self.designs.items():
            if not isinstance(design, Design):
                raise InputError(f"{name} is a {type(design).__name__}. Give a design.")
            if design.plant.nodes != self.result.plant.nodes or not design.plant.same_dynamics(
                self.result.plant
            ):
                raise InputError(
                    f"{name} is for another plant or other weights than the first design, so their figures "
                    "cannot be compared. Measure both on one plant, with evaluate or simulate."
                )

    def led_by(self, name: str) -> Study:
        """The same study with this design first, and the oracle last."""
        order = sorted(self.designs, key=lambda each: (each != name, each == ORACLE))
        return replace(self, designs={each: self.designs[each] for each in order})

    @property
    def result(self) -> Design:
        """The design that was asked for."""
        return next(iter(self.designs.values()))

    @property
    def oracle(self) -> Any:
        """The benchmark, or ``None``."""
        return self.designs.get(ORACLE, self.result.oracle if self.benchmark is None else self.benchmark)

    @cached_property
    def evaluations(self) -> Mapping[str, Evaluation]:
        """Each design's closed loop, against the study's oracle."""
        return {
            name: design.evaluation
            if design.oracle is self.oracle
            else evaluate(design.plant, design, oracle=self.oracle, graph=design.graph)
            for name, design in self.designs.items()
        }


def as_study(designs: Any) -> Study:
    """Accept a study, a design, or a mapping from names to designs."""
    if isinstance(designs, Study | Design):
        return designs if isinstance(designs, Study) else Study.of(designs)
    if not isinstance(designs, Mapping) or not designs:
        raise InputError("Give a design, or a mapping from names to designs.")
    return Study({str(name): design for name, design in designs.items()})


@dataclass(frozen=True)
class OraclePlan:
    """An oracle that is still to be designed."""

    objective: str
    graph: Graph
    preview: int = 0


@dataclass(frozen=True)
class Brief:
    """Designs to make on the plant's graph. ``caps`` hold for the first, and a ``window`` makes peak regret
    exact.
    """

    plant: Plant
    objectives: Sequence[str]
    oracle: Any  # an OraclePlan, a finished controller, or None
    settings: Settings
    window: int | None = None
    caps: Caps | None = None

    @property
    def names(self) -> list[str]:
        """The designs to make: `objectives`, and then the oracle if it is still to be designed."""
        return [*self.objectives, *[ORACLE] * isinstance(self.oracle, OraclePlan)]

    def check(self) -> None:
        """Refuse, before any work, a design whose options clash or that would not fit."""
        for name in self.names:
            job = self.job(name, ANY_ORACLE if ORACLE in self.names else self.oracle)
            if job.preview > 0 and job.settings.method != "admm":
                longer = replace(job.settings, order=job.settings.order + job.preview)
                check_size(job.plant, job.graph, job.objective.name, longer, preview=job.preview)
            check_job(job)

    def job(self, name: str, oracle: Any) -> Job:
        """The job of one of `objectives`, or of the oracle."""
        if name == ORACLE:
            plan = self.oracle
            return Job(
                self.plant, named_objective(plan.objective), plan.graph, self.settings, preview=plan.preview
            )
        goal = named_objective(name, oracle)
        if isinstance(goal, PeakRegret) and self.window is not None:
            goal = replace(goal, exact=True, window=self.window)
        return Job(
            self.plant,
            goal,
            self.plant.graph,
            self.settings,
            caps=self.caps if name == self.objectives[0] else None,
        )


class Observer(Protocol):
    """Follows one design."""

    def iterated(self, step: Progress) -> None:
        """The solver has made an iteration."""

    def finished(self, design: Design) -> None:
        """The design has been measured."""


# Given a design's name, its position from 1, the number of designs and the tolerance; open while it runs.
Follow = Callable[[str, int, int, float], AbstractContextManager[Observer]]


def run_study(brief: Brief, budget: Budget, follow: Follow, venue: Venue | None = None) -> Study:
    """Make the designs. All share settings and gains, so that the oracle's class contains the others."""
    brief.check()
    designs: dict[str, Design] = {}
    with budget.catching_interrupts():
        # In reverse: the oracle comes first, and a time limit cuts the main design, not the cheap ones.
        for position, name in enumerate(reversed(brief.names), 1):
            job = brief.job(name, designs.get(ORACLE, brief.oracle))
            shared = (shared_gains(job.plant, job.graph, done) for done in designs.values())
            job = replace(job, gains=None if job.graph.instant else next(filter(None, shared), None))
            with follow(name, position, len(brief.names), brief.settings.tol) as observer:
                designs[name] = run_design(job, budget, venue, observer.iterated)
                observer.finished(designs[name])
    return Study({name: designs[name] for name in brief.names}, None if ORACLE in designs else brief.oracle)
