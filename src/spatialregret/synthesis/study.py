"""A design together with its oracle and the designs it is compared with."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

from spatialregret.analysis.evaluation import Evaluation, evaluate
from spatialregret.errors import InputError
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.solvers.monitor import Budget
from spatialregret.synthesis.caps import Caps
from spatialregret.synthesis.design import Design, Progress, Settings
from spatialregret.synthesis.distributed import Venue
from spatialregret.synthesis.objectives import PeakRegret, named_objective
from spatialregret.synthesis.oracles import shared_gains
from spatialregret.synthesis.session import Job, check_job, run_design

ORACLE = "oracle"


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


def run_study(
    brief: Brief,
    budget: Budget,
    progress: Callable[[str, Progress], None] | None = None,
    venue: Venue | None = None,
) -> Study:
    """Make the designs. All share settings and gains, so that the oracle's class contains the others."""
    planned = isinstance(brief.oracle, OraclePlan)
    names = [*brief.objectives, *[ORACLE] * planned]
    for name in names:
        check_job(
            brief.job(name, [[0.0]] if planned else brief.oracle)
        )  # any controller stands in for the oracle
    designs: dict[str, Design] = {}
    with budget.catching_interrupts():
        # In reverse: the oracle comes first, and a time limit cuts the main design, not the cheap ones.
        for name in reversed(names):
            job = brief.job(name, designs.get(ORACLE, brief.oracle))
            shared = (shared_gains(job.plant, job.graph, done) for done in designs.values())
            job = replace(job, gains=None if job.graph.instant else next(filter(None, shared), None))
            designs[name] = run_design(job, budget, venue, partial(progress, name) if progress else None)
    return Study({name: designs[name] for name in names}, None if planned else brief.oracle)
