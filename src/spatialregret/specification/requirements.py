"""Requirements: limits on the measured closed loop. Each kind measures itself and gives its saved form."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass
from typing import Any, ClassVar, NamedTuple

from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.frequency import worst_case
from spatialregret.errors import InputError
from spatialregret.model.channel import AT_THE_ACTUATORS, PERFORMANCE, Channel
from spatialregret.model.checks import positive_number
from spatialregret.specification.objectives import UnknownKindError

_KINDS: dict[str, type[Requirement]] = {}


class Compliance(NamedTuple):
    """A requirement beside its worst value on some loops. Both are ``None`` where no loop can show it."""

    requirement: Requirement
    value: float | None
    is_met: bool | None

    @property
    def shortfall(self) -> str | None:
        """How the requirement is missed, as a clause; ``None`` if it is not."""
        name, limit = self.requirement.name, self.requirement.limit
        if self.is_met is not False:
            return None
        if self.value is None:
            return f"its {name} cannot be measured"
        side = "under the floor" if self.requirement.is_floor else "above the cap"
        return f"its {name} is {self.value:.6g}, {side} of {limit:.6g}"


@dataclass(frozen=True)
class Requirement(ABC):
    """A limit on one figure of the closed loop. Subclass it, with a `name` and `measure`, for your own.

    No controller that misses it is returned. It is listed in the tables, the report and ``result.json``. The
    solvers of this package refuse a kind that they do not know, so it needs a `Solver` of your own.

    Parameters
    ----------
    limit : float
        A subclass that is a dataclass may add fields, which are saved with it.

    Attributes
    ----------
    name : str
        What tables and saved runs call it. A run that holds it opens once its class is defined.
    is_floor : bool
        Whether the figure must be at least the limit. By default it must be at most that.

    Raises
    ------
    InputError
        If the limit is not a positive number.

    Examples
    --------
    >>> import spatialregret as sr
    >>> class Radius(sr.Requirement):
    ...     name = "radius"
    ...
    ...     def measure(self, loop):
    ...         return loop.spectral_radius
    >>> Radius(0.3).compliance([sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-0.25]])]).is_met
    True
    """

    name: ClassVar[str]
    is_floor: ClassVar[bool] = False
    limit: float

    def __init_subclass__(cls) -> None:
        known = _KINDS.get(vars(cls).get("name", ""))
        if known is not None and known.__module__ == __name__:
            raise InputError(f"The requirement {cls.name!r} is one of this package's. Choose another name.")
        if "name" in vars(cls):
            _KINDS[cls.name] = cls

    def __post_init__(self) -> None:
        object.__setattr__(self, "limit", positive_number(self.limit, f"The limit on {self.name}"))

    @abstractmethod
    def measure(self, loop: Evaluation) -> float | None:
        """Compute the figure.

        Parameters
        ----------
        loop : Evaluation

        Returns
        -------
        float or None
            ``None`` if this loop cannot show it. The requirement then counts as missed.
        """

    def compliance(self, loops: Iterable[Evaluation]) -> Compliance:
        """Measure the requirement.

        Parameters
        ----------
        loops : iterable of Evaluation
            One controller's loop on each scenario.

        Returns
        -------
        Compliance
            With the ``requirement``, its worst ``value``, and whether it ``is_met``.
        """
        values = []
        for loop in loops:
            value = self.measure(loop)
            if value is None or math.isnan(value):
                return Compliance(self, None, False)
            values.append(float(value))
        if self.is_floor:
            return Compliance(self, min(values), min(values) >= self.limit)
        return Compliance(self, max(values), max(values) <= self.limit)


class GainLimit(Requirement):
    """A cap on the peak gain of a ``channel``, to the power ``exponent``.

    The interior point and the local search keep any kind of it.
    """

    channel: ClassVar[Channel]
    exponent: ClassVar[int] = 1

    @property
    def energy_limit(self) -> float:
        """The cap on the squared gain."""
        return self.limit ** (2 / self.exponent)

    def measure(self, loop: Evaluation) -> float | None:
        plant = loop.measurement.plant
        if not loop.stable:
            return math.inf
        if not plant.has_model or loop.is_estimated:
            return None
        energy = worst_case(loop.controller.closed_loop(self.channel.probe(plant))).value
        return energy ** (self.exponent / 2)


class H2Excess(Requirement):
    """The share by which the H2 cost may exceed the best that the same solver finds on the same graph."""

    name = "h2_excess"

    def measure(self, loop: Evaluation) -> None:
        return None

    def compliance(self, loops: Iterable[Evaluation]) -> Compliance:
        """Only the solver knows that best cost, so the solver checks this limit."""
        return Compliance(self, None, None)


class HinfSquared(GainLimit):
    """A cap on the squared H-infinity norm from the disturbances to the performance outputs."""

    name = "hinf_squared"
    channel = PERFORMANCE
    exponent = 2

    def measure(self, loop: Evaluation) -> float | None:
        return loop.hinf_squared


class ActuatorGain(GainLimit):
    """A cap on the gain from an error added to the inputs, to the inputs."""

    name = "actuator_gain"
    channel = AT_THE_ACTUATORS

    def measure(self, loop: Evaluation) -> float | None:
        return loop.actuator_gain


class MinDamping(Requirement):
    """A floor on the damping ratio of every oscillatory mode."""

    name = "min_damping"
    is_floor = True

    def measure(self, loop: Evaluation) -> float | None:
        return loop.min_damping


def as_requirements(given: Any) -> tuple[Requirement, ...]:
    """One requirement, or several."""
    listed = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for each in listed:
        if not isinstance(each, Requirement):
            raise InputError(f"{each!r} is not a requirement. Pass an instance of a subclass of Requirement.")
    return listed


def saved_form(requirement: Requirement) -> dict[str, Any]:
    """What a run's file holds of it."""
    return {"kind": requirement.name, "fields": asdict(requirement)}


def named_requirement(kind: str, fields: Mapping[str, Any]) -> Requirement:
    """The requirement of this name. It undoes `saved_form`."""
    if kind not in _KINDS:
        raise UnknownKindError(
            f"The requirement {kind!r} is not one of this package's. Import its class first."
        )
    return _KINDS[kind](**fields)
