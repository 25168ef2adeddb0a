"""An AC network with its operating point. All values are per unit on the system's base, and in service."""

from __future__ import annotations

import cmath
from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatialregret._arrays import ComplexArray, IntArray, SparseArray


@dataclass(frozen=True)
class Bus:
    """A swing bus keeps its angle, and its generators make up the active power."""

    number: int
    kilovolts: float
    magnitude: float
    angle: float  # radians
    swing: bool = False

    @property
    def voltage(self) -> complex:
        """The phasor."""
        return cmath.rect(self.magnitude, self.angle)


@dataclass(frozen=True)
class Branch:
    """An ideal transformer at the start, and then an impedance. Each shunt stands directly at its bus."""

    name: str
    kind: str  # in words, for messages
    start: int
    end: int
    impedance: complex
    start_shunt: complex = 0j
    end_shunt: complex = 0j
    ratio: float = 1.0
    shift: float = 0.0  # radians by which the start leads


@dataclass(frozen=True)
class Load:
    """The power drawn at 1 pu, in its constant part and the parts that follow the voltage and its square."""

    bus: int
    constant: complex
    linear: complex = 0j
    quadratic: complex = 0j

    def drawn(self, magnitude: float) -> complex:
        """The power at this voltage."""
        return self.constant + self.linear * magnitude + self.quadratic * magnitude**2


@dataclass(frozen=True)
class Shunt:
    """An admittance to ground."""

    bus: int
    admittance: complex


@dataclass(frozen=True)
class Generator:
    """A source that holds the bus ``regulated`` at its ``setpoint``, as far as its reactive limits allow.

    Generators that regulate one bus share the work in proportion to their ``participation``.
    A step-up transformer that is no branch lies between ``terminal`` and ``bus``. The power flow does not
    see it. Its impedance and the source's are on the generator's ``rating``, which is in MVA.
    """

    number: int
    bus: int
    identifier: str
    power: complex
    reactive_min: float
    reactive_max: float
    regulated: int
    setpoint: float
    participation: float
    rating: float
    source_impedance: complex
    terminal: int
    step_up_impedance: complex = 0j
    step_up_ratio: float = 1.0


@dataclass(frozen=True)
class Converter:
    """A terminal of a device that is not modelled, such as a DC line, and the power that it should draw."""

    bus: int
    kind: str
    scheduled: complex = 0j


_PARTS = {
    "buses": Bus,
    "branches": Branch,
    "loads": Load,
    "shunts": Shunt,
    "generators": Generator,
    "converters": Converter,
}
JUMPER = "zero-impedance line"


@dataclass(frozen=True, eq=False)
class AcNetwork:
    """The data of a power flow. The buses' voltages and the generators' powers may or may not solve it."""

    base_mva: float
    frequency: float
    buses: tuple[Bus, ...]
    branches: tuple[Branch, ...]
    loads: tuple[Load, ...]
    shunts: tuple[Shunt, ...]
    generators: tuple[Generator, ...]
    converters: tuple[Converter, ...] = ()

    @cached_property
    def position(self) -> dict[int, int]:
        """The place of each bus in the arrays, by its number."""
        return {bus.number: position for position, bus in enumerate(self.buses)}

    @cached_property
    def voltages(self) -> ComplexArray:
        """The phasor of each bus."""
        return np.array([bus.voltage for bus in self.buses])

    @cached_property
    def admittance(self) -> SparseArray:
        """The bus admittance matrix, with the shunts and without the loads."""
        entries = []
        for branch in self.branches:
            start, end = self.position[branch.start], self.position[branch.end]
            series = 1 / branch.impedance
            turns = cmath.rect(branch.ratio, branch.shift)
            entries += [
                (start, start, series / branch.ratio**2 + branch.start_shunt),
                (start, end, -series / turns.conjugate()),
                (end, start, -series / turns),
                (end, end, series + branch.end_shunt),
            ]
        entries += [
            (self.position[each.bus], self.position[each.bus], each.admittance) for each in self.shunts
        ]
        rows, columns, values = zip(*entries or [(0, 0, 0j)], strict=True)
        return sparse.coo_array((values, (rows, columns)), shape=(len(self.buses),) * 2).tocsr()

    @cached_property
    def load_parts(self) -> ComplexArray:
        """The loads (3, buses), by the power of the voltage that they follow."""
        parts = np.zeros((3, len(self.buses)), complex)
        for load in self.loads:
            parts[:, self.position[load.bus]] += load.constant, load.linear, load.quadratic
        return parts

    def demand(self, voltages: ComplexArray) -> ComplexArray:
        """The power that the branches, the shunts and the loads take from each bus at these voltages."""
        constant, linear, quadratic = self.load_parts
        magnitudes = np.abs(voltages)
        loads = constant + linear * magnitudes + quadratic * magnitudes**2
        return voltages * np.conj(self.admittance @ voltages) + loads

    def parts_joined_by(self, kind: str | None = None) -> IntArray:
        """For each bus, the number of its island. With a ``kind``, only such branches join buses."""
        joining = [each for each in self.branches if kind in (None, each.kind)]
        starts = [self.position[each.start] for each in joining]
        ends = [self.position[each.end] for each in joining]
        edges = sparse.coo_array((np.ones(len(joining)), (starts, ends)), shape=(len(self.buses),) * 2)
        return csgraph.connected_components(edges, directed=False)[1]

    def stored(self) -> dict[str, Any]:
        """Plain values for JSON. A complex number becomes a pair."""

        def plain(value: Any) -> Any:
            return [value.real, value.imag] if isinstance(value, complex) else value

        tables = {
            name: [
                {field.name: plain(getattr(each, field.name)) for field in fields(kind)}
                for each in getattr(self, name)
            ]
            for name, kind in _PARTS.items()
        }
        return {"base_mva": self.base_mva, "frequency": self.frequency, **tables}

    @classmethod
    def from_stored(cls, content: Mapping[str, Any]) -> AcNetwork:
        """The inverse of `stored`."""

        def values(row: Mapping[str, Any]) -> dict[str, Any]:
            return {key: complex(*value) if isinstance(value, list) else value for key, value in row.items()}

        tables = {name: tuple(kind(**values(row)) for row in content[name]) for name, kind in _PARTS.items()}
        return cls(float(content["base_mva"]), float(content["frequency"]), **tables)
