"""What a design can minimize."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any, ClassVar

from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.frequency import WorstCase
from spatialregret.analysis.peak_regret import DEFAULT_WINDOW
from spatialregret.analysis.subjects import as_oracle
from spatialregret.errors import InputError, TooLargeError
from spatialregret.model.checks import whole_number


class Objective(ABC):
    """A convex measure of the closed loop."""

    name: ClassVar[str]

    @abstractmethod
    def measure(self, loop: Evaluation) -> float:
        """The objective's value on a closed loop."""

    def worst_case(self, loop: Evaluation) -> WorstCase | None:
        """The sinusoid that attains the value, if it is a peak over frequency."""
        return None


@dataclass(frozen=True, eq=False)
class OracleObjective(Objective):
    """An objective that compares the loop with an oracle's."""

    oracle: Any

    def __post_init__(self) -> None:
        as_oracle(self.oracle)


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
        assert loop.hinf_squared is not None
        return loop.hinf_squared

    def worst_case(self, loop: Evaluation) -> WorstCase | None:
        return loop.worst_gain


class Regret(OracleObjective):
    """Spatial regret for q = 2: ``sup (|z|^2 - |z_oracle|^2)`` over disturbances of unit energy.

    ``oracle`` is a `Design` on a graph with more links, or any other stabilizing controller.
    """

    name = "regret"

    def measure(self, loop: Evaluation) -> float:
        assert loop.regret is not None
        return loop.regret

    def worst_case(self, loop: Evaluation) -> WorstCase | None:
        return loop.worst_regret


@dataclass(frozen=True)
class L1(Objective):
    """The L1 norm: the largest output peak under a disturbance of unit peak."""

    name = "l1"

    def measure(self, loop: Evaluation) -> float:
        return _summed(loop.l1)


@dataclass(frozen=True, eq=False)
class PeakRegret(OracleObjective):
    """Spatial regret for q = infinity: ``sup (|z|_inf - |z_oracle|_inf)`` over disturbances of unit peak.

    By default the value is the paper's upper bound ``|F - Fo|_L1``. With ``exact``, it is the tighter
    ``|F - M Fo|_L1``, minimized also over a filter M with lags from ``-window`` to ``window``.
    That tends to the regret itself as the window grows.
    """

    name = "peak-regret"
    exact: bool = False
    window: int = DEFAULT_WINDOW

    def __post_init__(self) -> None:
        if isinstance(as_oracle(self.oracle), Clairvoyant):
            raise InputError(
                "The clairvoyant oracle is best in energy, not in peaks. Use an L1 oracle with preview."
            )
        vars(self).update(exact=bool(self.exact), window=whole_number(self.window, "window"))

    def measure(self, loop: Evaluation) -> float:
        return _summed(loop.filtered_bound(self.window) if self.exact else loop.peak_regret_bound)


def _summed(value: float | None) -> float:
    if value is None:
        raise TooLargeError("The loop's poles are too slow to sum its response. Use a longer sampling time.")
    return value


OBJECTIVES: dict[str, type[Objective]] = {kind.name: kind for kind in (H2, Hinf, L1, Regret, PeakRegret)}


def named_objective(name: str, oracle: Any = None, **options: Any) -> Objective:
    """The objective of this name; ``oracle`` and ``options`` serve those that take them."""
    kind = OBJECTIVES[name]
    return kind(oracle, **options) if issubclass(kind, OracleObjective) else kind()


def options_of(objective: Objective) -> dict[str, Any]:
    """What `named_objective` needs, besides the name and the oracle, to make the objective again."""
    return {name: value for name, value in vars(objective).items() if name != "oracle"}


def oracle_of(objective: Objective) -> Any:
    """The objective's oracle, or ``None``."""
    return objective.oracle if isinstance(objective, OracleObjective) else None
