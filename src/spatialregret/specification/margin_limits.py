"""Floors on the disk margin: of the loop as it is, and after something in its network has failed."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.margins import SIDES, Side
from spatialregret.errors import InputError, suggestion
from spatialregret.model.checks import positive_number
from spatialregret.model.failures import LOSSES, Failure, failures_of
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant
from spatialregret.model.profile import Points, Profile, as_curve, curve_at
from spatialregret.specification.requirements import (
    BandedRequirement,
    LocatedRequirement,
    Reading,
    Trace,
    at_frequency,
    in_band,
)

SURVIVING_MARGIN = 0.3  # 2.6 dB or 17 degrees

_WITHOUT_FEEDBACK = 2.0  # the disk margin of a stable plant that is left alone
_PLOTTED_TIGHTLY = 0.5  # of the peak
_PLOTTED_FAILURES = 12
_MOST_LATENCY = 1000  # samples


@dataclass(frozen=True)
class MinDiskMargin(BandedRequirement):
    """A floor on the symmetric disk margin, with an independent complex error in every channel at once.

    A margin of 0.67 lets each gain vary by 6 dB, or each phase by 37 degrees.

    Parameters
    ----------
    limit : float or sequence of (Hz, value)
        Under 2. A curve asks for a margin at each frequency.
    at : "both", "inputs" or "measurements"
        Where the errors are. With both, the margin must hold on each side, one side at a time.
    band : (lowest, highest), optional
        In Hz. The limit holds only there.
    scenarios, soft : optional
        As in `Requirement`.

    Raises
    ------
    InputError
        If the limit is not between 0 and 2, or the side is unknown.

    Examples
    --------
    >>> import spatialregret as sr
    >>> cars = sr.platoon(3)
    >>> design = sr.synthesize(cars, sr.H2(), structure="static", requirements=sr.MinDiskMargin(0.67))
    >>> design.robustness.inputs.alpha >= 0.67
    True
    """

    name = demand = "disk_margin"
    is_floor = True
    limit: float | Points  # type: ignore[assignment]
    at: Literal["both", "inputs", "measurements"] = "both"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.at not in ("both", *SIDES):
            raise InputError(f"A disk margin is at the inputs, the measurements or both, not at {self.at!r}.")

    @property
    def sides(self) -> tuple[Side, ...]:
        """Where it must hold."""
        return SIDES if self.at == "both" else (self.at,)

    @property
    def weight(self) -> Profile:
        """The weight under which mu must stay below 1."""
        return Profile(self.limit, self.band)

    @property
    def title(self) -> str:
        return in_band(self.name if self.at == "both" else f"{self.name} at the {self.at}", self.band)

    def reading(self, loop: Evaluation) -> Reading:
        if (robustness := loop.exact_robustness) is None:
            return Reading(None if loop.stable else 0.0, float(curve_at(self.limit, np.zeros(1))[0]))
        curves = {side: robustness.sensitivity(side).mu(self.weight) for side in self.sides}
        side = max(curves, key=lambda each: curves[each].peak)
        hertz = loop.measurement.plant.time_base.hertz(curves[side].peak_frequency)
        limit = float(curve_at(self.limit, np.array([hertz]))[0])
        return Reading(limit / curves[side].peak, limit, f"at the {side}, {at_frequency(hertz)}")

    def trace(self, loop: Evaluation) -> Trace | None:
        if (robustness := loop.exact_robustness) is None:
            return None
        time_base = loop.measurement.plant.time_base
        curves = [robustness.sensitivity(side).mu(tight_from=_PLOTTED_TIGHTLY) for side in self.sides]
        omega = np.unique(np.concatenate([curve.omega for curve in curves]))
        margins = np.column_stack([1 / np.interp(omega, curve.omega, curve.values) for curve in curves])
        limits = self.weight.at(omega, time_base)
        return Trace(
            "disk margin",
            "Hz",
            time_base.hertz(omega),
            margins,
            np.where(limits > 0, limits, np.nan),
            names=self.sides,
            is_logarithmic=False,
        )

    def _checked_limit(self, name: str) -> Any:
        limit = as_curve(self.limit, name)
        _require_possible(np.reshape(limit, (-1, 2))[:, 1].max() if isinstance(limit, tuple) else limit)
        return limit


@dataclass(frozen=True)
class Survival(LocatedRequirement):
    """The loop stays stable, with a disk margin on both sides, after a failure in its network.

    Parameters
    ----------
    limit : float
        That margin.
    losses : str or sequence of str
        Of ``"links"``, ``"sensors"`` and ``"actuators"``. Any one may be lost; and all links at once.
    max_latency : float, optional
        In seconds. All links, or any one, may take any whole number of samples from their stated latency up
        to this. All may also be late while one thing is lost.
    scenarios, soft : optional
        As in `Requirement`.

    Raises
    ------
    InputError
        If a loss is unknown, nothing can fail, or the limit is not between 0 and 2.

    Examples
    --------
    >>> import spatialregret as sr
    >>> rooms = sr.thermal(sr.Graph.chain(2))
    >>> design = sr.synthesize(rooms, sr.H2(), structure="static", requirements=sr.Survival(losses="links"))
    >>> design.robustness.lost_links.fatal
    ()
    """

    name = demand = "survival"
    is_floor = True
    limit: float = SURVIVING_MARGIN
    losses: str | Sequence[str] = "links"
    max_latency: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        _require_possible(self.limit)
        given = [self.losses] if isinstance(self.losses, str) else list(self.losses or ())
        for kind in given:
            if kind not in LOSSES:
                raise InputError(f"{kind!r} is nothing that can be lost.{suggestion(str(kind), LOSSES)}")
        self._set(losses=tuple(kind for kind in LOSSES if kind in given))
        if self.max_latency is not None:
            self._set(max_latency=positive_number(self.max_latency, "The longest latency"))
        elif not self.losses:
            raise InputError("A survival needs `losses` or a `max_latency`.")

    @property
    def title(self) -> str:
        causes = [f"lost {kind}" for kind in self.losses]
        if self.max_latency:
            causes.append(f"latency up to {1e3 * self.max_latency:g} ms")
        return f"{self.name} of {' and '.join(causes)}"

    def require_fit(self, plant: Plant, graph: Graph) -> None:
        if self.max_latency:
            plant.require_samples("A latency")

    def failures(self, plant: Plant, graph: Graph) -> list[Failure]:
        """All that a design on this graph must survive. A latency counts in whole samples, rounded up."""
        if not self.max_latency:
            return failures_of(plant, graph, self.losses, 0)
        plant.require_samples("A latency")
        steps = math.ceil(self.max_latency / plant.dt - 1e-6)
        if steps > _MOST_LATENCY:
            raise InputError(
                f"A latency of {1e3 * steps * plant.dt:.6g} ms is {steps:,} samples, and each would be a "
                f"case of its own. Give a `max_latency_ms` of at most {1e3 * _MOST_LATENCY * plant.dt:.6g}."
            )
        return failures_of(plant, graph, self.losses, steps)

    def reading(self, loop: Evaluation) -> Reading:
        if (worst := self._worst(loop, 1)) is None:
            return Reading(None if loop.stable else 0.0, self.limit)
        if not worst:
            return Reading(_WITHOUT_FEEDBACK, self.limit, "nothing of that kind can fail")
        margin, failure = worst[0]
        return Reading(margin, self.limit, f"{'with' if margin else 'unstable with'} {failure.name}")

    def trace(self, loop: Evaluation) -> Trace | None:
        if not (worst := self._worst(loop, _PLOTTED_FAILURES)):
            return None
        margins, names = (
            np.array([margin for margin, _ in worst]),
            tuple(failure.name for _, failure in worst),
        )
        positions = np.arange(len(worst), dtype=float)
        return Trace(
            "disk margin", "failure", positions, margins, np.full(len(worst), self.limit), False, names
        )

    def _worst(self, loop: Evaluation, count: int) -> list[tuple[float, Failure]] | None:
        designed, robustness = loop.designed, loop.exact_robustness
        if robustness is None or designed.plant is None or designed.graph is None:
            return None
        return robustness.worst_failures(self.failures(designed.plant, designed.graph), count)


def _require_possible(margin: float) -> None:
    if margin >= _WITHOUT_FEEDBACK:
        raise InputError(
            f"A disk margin is under 2, not {margin:g}. It is neither in dB nor in degrees: 0.67 is 6 dB or "
            "37 degrees."
        )
