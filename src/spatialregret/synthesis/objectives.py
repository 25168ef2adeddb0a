"""What a design can minimize."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from spatialregret.analysis.evaluation import Evaluation, as_controller


class Objective(ABC):
    """A convex measure of the closed loop."""

    name: ClassVar[str]

    @abstractmethod
    def measure(self, loop: Evaluation) -> float:
        """The objective's value on a closed loop."""


@dataclass(frozen=True, eq=False)
class OracleObjective(Objective):
    """An objective that compares the loop with an oracle's."""

    oracle: Any

    def __post_init__(self) -> None:
        as_controller(self.oracle, "The oracle")


@dataclass(frozen=True)
class H2(Objective):
    """The squared H2 norm: the mean output power under unit white noise."""

    name = "h2"

    def measure(self, loop: Evaluation) -> float:
        return loop.h2_squared


@dataclass(frozen=True)
class Hinf(Objective):
    """The squared H-infinity norm: the largest output energy under a disturbance of unit energy."""

    name = "hinf"

    def measure(self, loop: Evaluation) -> float:
        return loop.hinf_squared


class Regret(OracleObjective):
    """Spatial regret for q = 2: ``sup (|z|^2 - |z_oracle|^2)`` over disturbances of unit energy.

    ``oracle`` is a `Design` on a graph with more links, or any other stabilizing controller.
    """

    name = "regret"

    def measure(self, loop: Evaluation) -> float:
        assert loop.regret is not None
        return loop.regret


OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in (H2, Hinf, Regret)}


def named_objective(name: str, oracle: Any = None) -> Objective:
    """The objective of this name; ``oracle`` serves those that need one."""
    kind = OBJECTIVES[name]
    return kind(oracle) if issubclass(kind, OracleObjective) else kind()


def oracle_of(objective: Objective) -> Any:
    """The objective's oracle, or ``None``."""
    return objective.oracle if isinstance(objective, OracleObjective) else None
