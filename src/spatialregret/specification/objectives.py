"""What a design can minimize."""

from __future__ import annotations

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

from spatialregret.analysis.clairvoyant import Clairvoyant
from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.frequency import WorstCase
from spatialregret.analysis.peak_regret import DEFAULT_WINDOW
from spatialregret.analysis.subjects import as_oracle
from spatialregret.errors import InputError, TooLargeError
from spatialregret.model.checks import whole_number

if TYPE_CHECKING:
    from spatialregret.analysis.subjects import OracleLike

_KINDS: dict[str, type[Objective]] = {}


class UnknownKindError(InputError):
    """A saved run holds an objective or a requirement whose class is not defined."""


class Pending:
    """The base of a `Specification`, which a study gives as an oracle until it has designed it."""


class Objective(ABC):
    """A measure of the closed loop. Subclass it, with a `name` and `measure`, for a `Solver` of your own.

    Attributes
    ----------
    name : str
        What tables and saved runs call it. A run that holds it opens once its class is defined.
    meaning : str
        A noun phrase for the report.

    Examples
    --------
    >>> import spatialregret as sr
    >>> class SpectralRadius(sr.Objective):
    ...     name = "spectral-radius"
    ...
    ...     def measure(self, loop):
    ...         return loop.spectral_radius
    >>> plant = sr.Plant(0.5, 1, 1, 1)
    >>> SpectralRadius().measure(sr.evaluate(plant, [[-0.25]]))
    0.25
    """

    name: ClassVar[str]
    meaning: ClassVar[str] = "objective"

    def __init_subclass__(cls) -> None:
        if "name" in vars(cls) and not _is_built_in(_KINDS.get(cls.name)):
            _KINDS[cls.name] = cls

    @abstractmethod
    def measure(self, loop: Evaluation) -> float:
        """Compute the objective.

        Parameters
        ----------
        loop : Evaluation
            The closed loop, against this objective's oracle if it has one.

        Returns
        -------
        float
        """

    def worst_case(self, loop: Evaluation) -> WorstCase | None:
        """The sinusoid that attains the value, if it is a peak over frequency."""
        return None

    def error(self, loop: Evaluation) -> float | None:
        """How far `measure` may be off, if it is an estimate."""
        worst = self.worst_case(loop)
        return worst.error if worst else None

    def options(self) -> dict[str, Any]:
        """The keywords that make this objective again, besides its oracle. Saved runs hold them as JSON."""
        return {name: value for name, value in vars(self).items() if name != "oracle"}


def _is_built_in(kind: type | None) -> bool:
    return kind is not None and kind.__module__.startswith("spatialregret.")


@dataclass(frozen=True, eq=False)
class OracleObjective(Objective):
    """An objective that compares the loop with an oracle's. In a study that may still be a specification."""

    oracle: OracleLike | Pending

    def __post_init__(self) -> None:
        if not isinstance(self.oracle, Pending):
            as_oracle(self.oracle)


@dataclass(frozen=True)
class H2(Objective):
    """The squared H2 norm: the mean output power under unit white noise.

    Examples
    --------
    >>> import spatialregret as sr
    >>> round(sr.synthesize(sr.five_bus(), sr.H2()).value)
    874
    """

    name = "h2"
    meaning = "output power under white noise (H2 squared)"

    def measure(self, loop: Evaluation) -> float:
        return loop.h2_squared

    def error(self, loop: Evaluation) -> float | None:
        return loop.error("h2_squared")


@dataclass(frozen=True)
class Hinf(Objective):
    """The squared H-infinity norm: the largest output energy under a disturbance of unit energy.

    Examples
    --------
    >>> import spatialregret as sr
    >>> round(sr.synthesize(sr.five_bus(), sr.Hinf(), order=4).value, -1)
    1030.0
    """

    name = "hinf"
    meaning = "worst-case output energy (H-infinity squared)"

    def measure(self, loop: Evaluation) -> float:
        assert loop.hinf_squared is not None
        return loop.hinf_squared

    def worst_case(self, loop: Evaluation) -> WorstCase | None:
        return loop.worst_gain


class Regret(OracleObjective):
    """Spatial regret for q = 2: ``sup (|z|^2 - |z_oracle|^2)`` over disturbances of unit energy.

    Parameters
    ----------
    oracle : Design, controller, python-control system, gain matrix or the result of `clairvoyant`
        Usually a design on a graph with more links. It must stabilize the plant.

    Raises
    ------
    InputError
        If the oracle is none of these.

    Examples
    --------
    >>> import spatialregret as sr
    >>> plant = sr.five_bus()
    >>> oracle = sr.synthesize(plant, sr.H2(), graph=plant.graph.watching(1), order=2)
    >>> sr.synthesize(plant, sr.Regret(oracle)).status
    'optimal'
    """

    name = "regret"
    meaning = "worst-case excess of energy over the oracle (regret)"

    def measure(self, loop: Evaluation) -> float:
        assert loop.regret is not None
        return loop.regret

    def worst_case(self, loop: Evaluation) -> WorstCase | None:
        return loop.worst_regret


@dataclass(frozen=True)
class L1(Objective):
    """The L1 norm: the largest output amplitude under a disturbance of unit amplitude.

    Examples
    --------
    >>> import spatialregret as sr
    >>> round(sr.synthesize(sr.five_bus(), sr.L1(), order=2, tol=0.01).value)
    54
    """

    name = "l1"
    meaning = "worst-case output peak (L1)"

    def measure(self, loop: Evaluation) -> float:
        return _summed(loop.l1)


@dataclass(frozen=True, eq=False)
class PeakRegret(OracleObjective):
    """Spatial regret for q = infinity: ``sup (|z|_inf - |z_oracle|_inf)`` over disturbances of unit peak.

    Parameters
    ----------
    oracle : Design, controller, python-control system or gain matrix
    exact : bool
        By default the value is the paper's upper bound ``|F - Fo|_L1``. With ``exact``, it is the tighter
        ``|F - M Fo|_L1``, minimized also over a filter M.
    window : int
        M has lags from ``-window`` to ``window``. The value tends to the regret itself as they grow.

    Raises
    ------
    InputError
        If the oracle is clairvoyant, or is no controller.

    Examples
    --------
    >>> import spatialregret as sr
    >>> plant = sr.thermal(sr.Graph.chain(3), dt=0.3)
    >>> oracle = sr.synthesize(plant, sr.L1(), graph=plant.graph.centralized(), order=1)
    >>> sr.synthesize(plant, sr.PeakRegret(oracle)).status
    'optimal'
    """

    name = "peak-regret"
    meaning = "bound on the worst-case excess of peak over the oracle (peak regret)"
    exact: bool = False
    window: int = DEFAULT_WINDOW

    def __post_init__(self) -> None:
        super().__post_init__()
        if isinstance(self.oracle, Clairvoyant):
            raise InputError(
                "The clairvoyant oracle is best in energy, not in peaks. Use an L1 oracle with preview."
            )
        object.__setattr__(self, "exact", bool(self.exact))
        object.__setattr__(self, "window", whole_number(self.window, "window"))

    def measure(self, loop: Evaluation) -> float:
        return _summed(loop.filtered_bound(self.window) if self.exact else loop.peak_regret_bound)


def _summed(value: float | None) -> float:
    if value is None:
        raise TooLargeError("The loop's poles are too slow to sum its response. Use a longer sampling time.")
    return value


def oracle_of(objective: Objective) -> Any:
    """The objective's oracle, or ``None``."""
    return getattr(objective, "oracle", None)


def with_oracle(objective: Objective, oracle: Any) -> Objective:
    """The same objective against another oracle."""
    return named_objective(objective.name, oracle, **objective.options())


def named_objective(name: str, oracle: Any = None, **options: Any) -> Objective:
    """The objective of this name; ``oracle`` serves those that take one."""
    if name not in _KINDS:
        raise UnknownKindError(
            f"The objective {name!r} is not one of this package's. Import its class first."
        )
    kind: Any = _KINDS[name]
    needs_oracle = issubclass(kind, OracleObjective) or (oracle is not None and not _is_built_in(kind))
    return kind(oracle, **options) if needs_oracle else kind(**options)
