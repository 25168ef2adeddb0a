"""Requirements: limits on the measured closed loop. Each kind measures itself and gives its saved form."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import KW_ONLY, asdict, dataclass, replace
from typing import Any, ClassVar, NamedTuple, Self

from spatialregret._arrays import FloatArray
from spatialregret.analysis.evaluation import Evaluation
from spatialregret.errors import InputError
from spatialregret.model.checks import positive_number
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.model.profile import Band, Profile, as_band, saved_band, scaled_curve

KINDS: dict[str, type[Requirement]] = {}


class Reading(NamedTuple):
    """A figure on one loop, the limit that holds for it, and ``where`` that is, as a phrase."""

    value: float | None
    limit: float
    where: str | None = None


def at_frequency(hertz: float) -> str:
    """As the ``where`` of a reading."""
    return f"at {hertz:.3g} Hz" if math.isfinite(hertz) else "at infinite frequency"


class Trace(NamedTuple):
    """A figure and its limit along an axis, for a plot. ``values`` may have a column for each of several."""

    figure: str
    axis: str
    positions: FloatArray
    values: FloatArray
    limits: FloatArray
    is_joined: bool = True
    names: tuple[str, ...] = ()  # of the columns; or of the positions, where those only count
    is_logarithmic: bool = True


@dataclass(frozen=True)
class Compliance:
    """A requirement beside its worst reading on some loops. ``is_met`` is ``None`` if no loop can show it."""

    requirement: Requirement
    value: float | None
    is_met: bool | None
    limit: float
    where: str | None = None

    @property
    def strain(self) -> float:
        """The factor by which the limit would have to be looser. Up to 1 it is met."""
        if self.value is None:
            return 0.0 if self.is_met is None else math.inf
        if self.requirement.is_floor:
            return self.limit / self.value if self.value > 0 else math.inf
        return self.value / self.limit

    @property
    def shortfall(self) -> str | None:
        """How the requirement is missed, as a clause; ``None`` if it is not."""
        title = self.requirement.title
        if self.is_met is not False:
            return None
        if self.value is None:
            return f"its {title} cannot be measured"
        side = "under the floor" if self.requirement.is_floor else "above the cap"
        return f"its {title} is {self.value:.6g}, {side} of {self.limit:.6g}"

    def __str__(self) -> str:
        title, where = self.requirement.title, f", {self.where}" if self.where else ""
        if self.value is None:
            return f"a {title} that cannot be measured"
        return (
            f"{title} = {self.value:.6g} where {self.limit:.6g} was asked "
            f"({self.value / self.limit - 1:+.2%}{where})"
        )


@dataclass(frozen=True)
class Requirement(ABC):
    """A limit on one figure of the closed loop. Subclass it, with a `name` and `measure`, for your own.

    It is listed in the tables, the report and ``result.json``. The solvers of this package refuse a kind that
    they do not know, so one of your own needs a `Solver` of your own.

    Parameters
    ----------
    limit : float
        A subclass that is a dataclass may add fields, which are saved with it.
    scenarios : sequence of str, optional
        The names of the scenarios in which it must hold; the first plant is ``"nominal"``. By default all.
    soft : bool
        No controller that misses a hard requirement is returned. A soft one is met if it can be, and is
        otherwise loosened, with a warning.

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
    # What a solver must declare in order to take it. A kind from outside has none, and so is refused.
    demand: ClassVar[str | None] = None

    limit: float
    _: KW_ONLY
    scenarios: tuple[str, ...] | None = None
    soft: bool = False

    def __init_subclass__(cls) -> None:
        known = KINDS.get(vars(cls).get("name", ""))
        if known is not None and known.__module__.startswith("spatialregret."):
            raise InputError(f"The requirement {cls.name!r} is one of this package's. Choose another name.")
        if "name" in vars(cls):
            KINDS[cls.name] = cls

    def __post_init__(self) -> None:
        self._set(limit=self._checked_limit(f"The limit on {self.name}"), soft=bool(self.soft))
        if (names := self.scenarios) is not None:
            is_one = isinstance(names, str) or not isinstance(names, Iterable)
            self._set(scenarios=tuple(map(str, [names] if is_one else names)))
            if not self.scenarios:
                raise InputError(
                    f"The requirement {self.name} names no scenario. Leave `scenarios` out for all."
                )

    @property
    def title(self) -> str:
        """Its name, with whatever tells it from others of its kind."""
        return self.name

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
            With the ``requirement``, its worst ``value``, the ``limit`` there, and whether it ``is_met``.
        """
        return max(map(self._compliance_of, loops), key=lambda each: each.strain)

    def reading(self, loop: Evaluation) -> Reading:
        """`measure`, with the limit that holds for it."""
        return Reading(self.measure(loop), self.limit)

    def trace(self, loop: Evaluation) -> Trace | None:
        """What to plot against the limit, if anything."""
        return None

    def require_fit(self, plant: Plant, graph: Graph) -> None:  # noqa: B027 (most kinds fit any plant)
        """Refuse a plant for which it has no meaning."""

    def holds_in(self, scenario: str) -> bool:
        """Whether it is asked for in the scenario of this name."""
        return self.scenarios is None or scenario in self.scenarios

    def loosened(self, factor: float) -> Self:
        """The same, with a limit that is this many times easier to keep."""
        limit: Any = scaled_curve(self.limit, 1 / factor if self.is_floor else factor)
        return replace(self, limit=limit)

    def _compliance_of(self, loop: Evaluation) -> Compliance:
        alone = replace(self, scenarios=None, soft=False) if self.scenarios or self.soft else self
        reading = next((reading for known, reading in loop.readings if known == alone), None)
        if reading is None:
            reading = self.reading(loop)
            loop.readings.append((alone, reading))
        value, limit, where = reading
        if value is None or math.isnan(value):
            return Compliance(self, None, False, limit)
        return Compliance(
            self, float(value), bool(value >= limit if self.is_floor else value <= limit), limit, where
        )

    def _checked_limit(self, name: str) -> Any:
        return positive_number(self.limit, name)

    def _set(self, **values: Any) -> None:
        """Replace fields by their checked values, although the instance is frozen."""
        vars(self).update(values)


class LocatedRequirement(Requirement):
    """A kind that finds where its figure is worst."""

    @abstractmethod
    def reading(self, loop: Evaluation) -> Reading:
        """See `Requirement.reading`."""

    def measure(self, loop: Evaluation) -> float | None:
        return self.reading(loop).value


@dataclass(frozen=True)
class BandedRequirement(LocatedRequirement):
    """Such a kind that holds only within a ``band`` of Hz, if it has one."""

    _: KW_ONLY
    band: Band | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set(band=as_band(self.band))

    @property
    def title(self) -> str:
        return in_band(self.name, self.band)

    def require_fit(self, plant: Plant, graph: Graph) -> None:
        Profile(band=self.band).edges(plant.time_base)


class H2Excess(Requirement):
    """The share by which the H2 cost may exceed the best that the same solver finds on the same graph."""

    name = demand = "h2_excess"

    def measure(self, loop: Evaluation) -> None:
        return None

    def compliance(self, loops: Iterable[Evaluation]) -> Compliance:
        """Only the solver knows that best cost, so the solver checks this limit."""
        return Compliance(self, None, None, self.limit)


def as_requirements(given: Any) -> tuple[Requirement, ...]:
    """One requirement, or several."""
    listed = tuple(given) if isinstance(given, Iterable) and not isinstance(given, str) else (given,)
    for each in listed:
        if not isinstance(each, Requirement):
            raise InputError(f"{each!r} is not a requirement. Pass an instance, such as MinDiskMargin(0.67).")
    return listed


def saved_form(requirement: Requirement) -> dict[str, Any]:
    """What a run's file holds of it."""
    fields = asdict(requirement)
    if "band" in fields:
        fields["band"] = saved_band(fields["band"])
    return {"kind": requirement.name, "fields": fields}


def in_band(title: str, band: tuple[float, float] | None) -> str:
    """A requirement's title with its band."""
    if band is None:
        return title
    low, high = band
    return f"{title} above {low:g} Hz" if high == math.inf else f"{title} in {low:g} to {high:g} Hz"
