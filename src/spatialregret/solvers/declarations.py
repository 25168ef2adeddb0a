"""What a solver declares: what it supports, and how it goes about its work.

Whatever a solver does not declare is refused, so a new kind of objective or demand is taken by none until one
lists it. Nothing outside a solver asks for its class.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import ClassVar, Self

from spatialregret.numerics.monitor import Budget
from spatialregret.solvers.protocol import Approach, Estimate, Solver
from spatialregret.specification.objectives import Objective
from spatialregret.specification.specification import Specification


@dataclass(frozen=True)
class Support:
    """The classes of the objectives that a solver takes, and the names of `Specification.demands`."""

    objectives: tuple[type[Objective], ...]
    demands: frozenset[str]

    def refusal(self, specification: Specification) -> str | None:
        """Why the specification lies outside, as a clause.

        A subclass of an objective is another objective.
        """
        if type(specification.objective) not in self.objectives:
            return f"it solves only {_in_words([kind.name for kind in self.objectives], 'and')}"
        if others := [words for name, words in specification.demands.items() if name not in self.demands]:
            return f"it takes no {_in_words(others, 'or')}"
        return None


class DeclaredSolver(ABC):
    """A `Solver` that is described by its `Support` and its `Approach`."""

    support: ClassVar[Support]
    approach: ClassVar[Approach] = Approach()

    def why_unsupported(self, specification: Specification) -> str | None:
        """See `Solver.why_unsupported`."""
        return self.support.refusal(specification) or self.obstacle(specification)

    def obstacle(self, specification: Specification) -> str | None:
        """Why it cannot take a specification although it supports each of its parts; ``None`` if it can."""
        return None

    def estimate(self, specification: Specification) -> Estimate:
        """See `Solver.estimate`."""
        return replace(self.cost(specification), approach=self.approach)

    @abstractmethod
    def cost(self, specification: Specification) -> Estimate:
        """The time and the memory."""

    @contextmanager
    def running(self, budget: Budget) -> Iterator[Self]:
        """This solver, made ready for several designs."""
        yield self


def approach_of(solver: Solver, specification: Specification) -> Approach:
    """A solver's own, or else that in its estimate.

    So a wrapper that passes on the protocol passes this on.
    """
    declared = getattr(solver, "approach", None)
    return declared if isinstance(declared, Approach) else solver.estimate(specification).approach


def _in_words(names: list[str], conjunction: str) -> str:
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} {conjunction} {names[-1]}"
