"""Floors on the damping and on the decay of the loop's modes."""

from __future__ import annotations

from abc import abstractmethod
from typing import ClassVar

import numpy as np

from spatialregret._arrays import BoolArray, ComplexArray, FloatArray
from spatialregret.analysis.evaluation import Evaluation
from spatialregret.analysis.measurement import Missing
from spatialregret.analysis.unmoved_modes import are_unmoved
from spatialregret.errors import InputError
from spatialregret.model.plant import Plant
from spatialregret.model.profile import Profile
from spatialregret.model.time_base import TimeBase
from spatialregret.specification.requirements import BandedRequirement, Reading, Trace, at_frequency


class PoleFloor(BandedRequirement):
    """A floor on one figure of every mode in a band."""

    is_floor = True
    figure: ClassVar[str]

    def covers(self, poles: ComplexArray, time_base: TimeBase) -> BoolArray:
        """Mark the poles within the band."""
        return self._in_band(time_base.hertz_and_damping(poles)[0], time_base)

    def _in_band(self, hertz: FloatArray, time_base: TimeBase) -> BoolArray:
        return Profile(band=self.band).covers(time_base.omega(hertz).clip(max=np.pi), time_base)

    def counted(self, poles: ComplexArray, plant: Plant, heard: BoolArray) -> BoolArray:
        """Mark the poles that must keep the floor, under a controller that has these pairs."""
        return self.covers(poles, plant.time_base)

    def _poles(self, loop: Evaluation) -> ComplexArray | Missing:
        return loop.measurement.poles()

    def reading(self, loop: Evaluation) -> Reading:
        if (trace := self.trace(loop)) is None:
            return Reading(None, self.limit)
        counted = np.flatnonzero(np.isfinite(trace.limits))
        exception = self._exception(trace, loop.measurement.plant.time_base)
        if not len(counted):
            return Reading(self._without_modes(), self.limit, "no mode lies there" + exception)
        worst = counted[trace.values[counted].argmin()]
        return Reading(trace.values[worst], self.limit, at_frequency(trace.positions[worst]) + exception)

    def _exception(self, trace: Trace, time_base: TimeBase) -> str:
        """The modes under the floor that are not `counted`, as a clause to append."""
        return ""

    def trace(self, loop: Evaluation) -> Trace | None:
        poles, time_base = self._poles(loop), loop.measurement.plant.time_base
        if isinstance(poles, Missing):
            return None
        poles = poles[poles.imag >= 0]
        hertz = time_base.hertz_and_damping(poles)[0]
        figures, counted = (
            self._figures(poles, time_base),
            self.counted(poles, loop.measurement.plant, loop.heard),
        )
        counted |= self.covers(poles, time_base) & (
            figures >= self.limit
        )  # none is spared that needs no sparing
        return Trace(
            self.figure, "Hz", hertz, figures, np.where(counted, self.limit, np.nan), is_joined=False
        )

    @abstractmethod
    def _figures(self, poles: ComplexArray, time_base: TimeBase) -> FloatArray:
        """The figure of each pole."""

    @abstractmethod
    def _without_modes(self) -> float:
        """The best that the figure can be."""


class MinDamping(PoleFloor):
    """A floor on the damping ratio of every oscillatory mode.

    On a grid with its machines it leaves out the modes that the actuators and sensors cannot move, and the
    design's warnings name those.

    Parameters
    ----------
    limit : float
        0.1 is 10%.
    band : (lowest, highest), optional
        In Hz. Only the modes there count.
    scenarios, soft : optional
        As in `Requirement`.

    Raises
    ------
    InputError
        If the limit is not between 0 and 1.

    Examples
    --------
    >>> import spatialregret as sr
    >>> loop = sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-1.0]])
    >>> round(sr.MinDamping(0.1).compliance([loop]).value, 3)
    0.215
    """

    name = demand = "min_damping"
    figure = "damping ratio"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.limit >= 1:
            raise InputError(f"`min_damping` is a ratio under 1, not {self.limit:g}. For 10%, give 0.1.")

    def covers(self, poles: ComplexArray, time_base: TimeBase) -> BoolArray:
        return super().covers(poles, time_base) & (time_base.exponents(poles).imag != 0)

    def counted(self, poles: ComplexArray, plant: Plant, heard: BoolArray) -> BoolArray:
        return self.covers(poles, plant.time_base) & ~are_unmoved(poles, plant, heard, self.limit)

    def _poles(self, loop: Evaluation) -> ComplexArray | Missing:
        return loop.measurement.poles_under(self.limit)

    def _exception(self, trace: Trace, time_base: TimeBase) -> str:
        is_covered = self._in_band(trace.positions, time_base) & (trace.positions > 0)
        spared = trace.values[is_covered & np.isnan(trace.limits)]
        if not len(spared):
            return ""
        modes = "1 unmoved mode, at" if len(spared) == 1 else f"{len(spared)} unmoved modes, down to"
        return f"; EXCEPT {modes} {spared.min():.2%}"

    def _figures(self, poles: ComplexArray, time_base: TimeBase) -> FloatArray:
        return time_base.hertz_and_damping(poles)[1]

    def _without_modes(self) -> float:
        return 1.0


class MinDecay(PoleFloor):
    """A floor on how fast every mode dies away: as ``exp(-limit t)`` or faster.

    Parameters
    ----------
    limit : float
        In 1/s.
    band : (lowest, highest), optional
        In Hz. Only the modes there count.
    scenarios, soft : optional
        As in `Requirement`.

    Raises
    ------
    InputError
        If the limit is not positive.

    Examples
    --------
    >>> import spatialregret as sr
    >>> loop = sr.evaluate(sr.Plant(0.5, 1, 1, 1), [[-0.25]])
    >>> round(sr.MinDecay(1).compliance([loop]).value, 3)
    1.386
    """

    name = demand = "min_decay"
    figure = "decay rate (1/s)"

    def _figures(self, poles: ComplexArray, time_base: TimeBase) -> FloatArray:
        return time_base.decay_rates(poles)

    def _without_modes(self) -> float:
        return np.inf
