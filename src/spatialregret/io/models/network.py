"""A power grid as read from any source, and the plant that it makes."""

from __future__ import annotations

import logging
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from spatialregret.errors import InputError, suggestion
from spatialregret.io.models.kron import Reduction
from spatialregret.model.checks import positive_number
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Edge, Label
from spatialregret.model.listing import listed
from spatialregret.model.plant import Plant
from spatialregret.model.swing import DEFAULT_DAMPING, DEFAULT_FREQUENCY, DEFAULT_INERTIA, swing
from spatialregret.model.weights import weighted

_log = logging.getLogger(__name__)

DEFAULT_BASE_MVA = 100.0
GRID_OPTIONS = ("inertia", "damping", "frequency", "dt", "scheme", "noise", "buses", "base_mva", "machines")
BusData = dict[str, dict[Label, float]]  # by column, then by bus
BUS_COLUMNS = (
    "inertia", "damping", "noise", "has_actuator", "has_sensor",
    "weight", "angle_weight", "frequency_weight", "input_weight", "disturbance_weight",
)  # fmt: skip
_PER_BUS_OPTIONS = ("inertia", "damping", "noise")
_ELIMINATED = "eliminated, as the middle bus of a series capacitor or another negative reactance"


@dataclass(frozen=True)
class Network:
    """Buses, the coupling ``1 / x`` of each line, and whatever else the source knows.

    Couplings are per unit on ``base_mva``, where the source states one. ``absent`` says why each other bus of
    the source is no node, in words that follow "it is".
    """

    buses: list[Label]
    couplings: dict[Edge, float]
    data: BusData = field(default_factory=dict)
    frequency: float | None = None
    base_mva: float | None = field(default=None, compare=False)
    generators: Collection[Label] = field(default=(), compare=False)
    loads: Collection[Label] = field(default=(), compare=False)
    absent: Mapping[Label, str] = field(default_factory=dict, compare=False)

    @property
    def graph(self) -> Graph:
        """The buses, joined by their lines."""
        return Graph.from_edges(self.couplings, self.buses)

    def with_data(self, data: BusData) -> Network:
        """This grid with more per-bus data, which override its own."""
        merged = {column: self.data.get(column, {}) | values for column, values in data.items()}
        return replace(self, data=self.data | merged)

    def on_base(self, base_mva: float, name: str) -> Network:
        """The same grid per unit on another power base."""
        if self.base_mva is None:
            origin = f"{name} states no base, so its reactances are taken to be on that one"
        elif self.base_mva == base_mva:
            origin = f"that is the base of {name}"
        else:
            origin = f"the reactances of {name} were converted from {self.base_mva:g} MVA"
        _log.info("Powers, H and D are per unit on %g MVA; %s.", base_mva, origin)
        ratio = (self.base_mva or base_mva) / base_mva
        couplings = {edge: ratio * coupling for edge, coupling in self.couplings.items()}
        return replace(self, couplings=couplings, base_mva=base_mva)

    def reduced(self, name: str, kept: Collection[Label] = ()) -> Network:
        """This grid without the middle buses of its series capacitors. Generators and ``kept`` stay."""
        if min(self.couplings.values(), default=0.0) >= 0:
            return self
        reduction = Reduction(self.couplings)
        middle = set(
            reduction.eliminate_middle_buses(
                {*self.generators, *kept}, {*self.loads, *self.data.get("inertia", ())}
            )
        )
        if not middle:
            return self
        _log.warning(
            "%s: eliminating bus %s. The middle bus of a series capacitor, or of another negative reactance, "
            "has no machine. The flows between the other buses stay the same.",
            name,
            listed(bus for bus in self.buses if bus in middle),
        )
        return replace(
            self,
            buses=[bus for bus in self.buses if bus not in middle],
            couplings=reduction.couplings,
            absent={**self.absent, **dict.fromkeys(middle, _ELIMINATED)},
        )

    def at_generators(self, name: str) -> Network:
        """This grid with only its generator buses, by Kron reduction. Loads then draw a constant power."""
        kept, reduction = [bus for bus in self.buses if bus in self.generators], Reduction(self.couplings)
        if not kept:
            raise InputError(
                f"{name} names no generator bus. Leave `machines` out, or give a case that does."
            )
        reduction.eliminate_all(others := [bus for bus in self.buses if bus not in self.generators])
        _log.info(
            "%s: keeping its %d generator buses, and eliminating the other %d.", name, len(kept), len(others)
        )
        absent = {**self.absent, **dict.fromkeys(others, "eliminated, since it has no generator")}
        return replace(self, buses=kept, couplings=reduction.couplings, absent=absent)

    def require_nodes(self, labels: Iterable[Any], name: str) -> None:
        """Refuse a bus that the source has but the plant lacks, with the reason."""
        reasons = self._reasons()
        for label in labels:
            if reason := reasons.get(str(label).strip()):
                raise InputError(f"Bus {label} of {name} is no node: it is {reason}. Name another bus.")

    def plant(self, name: str, options: Mapping[str, Any], named: Iterable[Any] = ()) -> Plant:
        """The swing plant. Per-bus data override ``options``, and those override the defaults.

        ``named`` are buses that the caller needs as nodes.
        """
        if unknown := sorted(options.keys() - set(GRID_OPTIONS)):
            raise InputError(
                f"{unknown[0]} is not an option for a grid.{suggestion(unknown[0], GRID_OPTIONS)}"
            )
        settings: dict[str, Any] = ({"frequency": self.frequency} if self.frequency else {}) | dict(options)
        base_mva = positive_number(settings.pop("base_mva", DEFAULT_BASE_MVA), "base_mva")
        for key in settings.keys() & _PER_BUS_OPTIONS:
            if np.ndim(settings[key]) == 1 and len(settings[key]) == len(self.buses):
                settings[key] = dict(zip(self.buses, settings[key], strict=True))  # before any bus goes
        network, places = self.on_base(base_mva, name), settings.pop("machines", "all")
        if places not in ("all", "generators"):
            raise InputError(f"`machines` is {places!r}. Give all, or generators.")
        network = network.reduced(name) if places == "all" else network.at_generators(name)
        network.require_nodes(named, name)
        return network._swing_plant(name, settings)

    def _swing_plant(self, name: str, settings: dict[str, Any]) -> Plant:
        by_bus = {key: value for key, value in settings.items() if isinstance(value, Mapping)}
        settings, data = settings | self._at_nodes(by_bus, name), self._at_nodes(self.data, name)
        defaults = {
            "inertia": f"inertia H = {DEFAULT_INERTIA:g} s",
            "damping": f"damping D = {DEFAULT_DAMPING:g} per unit",
            "frequency": f"{DEFAULT_FREQUENCY:g} Hz",
        }
        missing = [
            key for key in defaults if key not in settings and len(data.get(key, {})) < len(self.buses)
        ]
        if missing:
            _log.info("Assuming, where %s gives none: %s.", name, ", ".join(defaults[key] for key in missing))
        for key in data.keys() & _PER_BUS_OPTIONS:
            given = settings.get(key, {})
            settings[key] = {
                **(given if isinstance(given, Mapping) else dict.fromkeys(self.buses, given)),
                **data[key],
            }
        for key, column in (("actuators", "has_actuator"), ("sensors", "has_sensor")):
            settings[key] = [bus for bus in self.buses if data.get(column, {}).get(bus, True)]
        plant = swing(self.graph, self.couplings, **settings)
        _warn_of_islands(plant.graph, name)
        if not any(column.endswith("weight") for column in data):
            return plant

        def weight(column: str, bus: Label) -> float:
            return data.get(column, {}).get(bus, data.get("weight", {}).get(bus, 1.0))

        states = {bus: [weight("angle_weight", bus), weight("frequency_weight", bus)] for bus in self.buses}
        return weighted(
            plant, states=states, inputs=data.get("input_weight"), disturbances=data.get("disturbance_weight")
        )

    def _at_nodes(self, data: Mapping[str, Mapping[Any, Any]], name: str) -> BusData:
        """Per-bus data without those of absent buses, which a warning names."""
        reasons, dropped = self._reasons(), defaultdict[str, dict[Any, None]](dict)
        for values in data.values():
            for bus in values:
                if str(bus) in reasons:
                    dropped[reasons[str(bus)]][bus] = None
        for reason, buses in dropped.items():
            _log.warning("%s: ignoring the data given for bus %s: it is %s.", name, listed(buses), reason)
        return {
            key: {bus: value for bus, value in values.items() if str(bus) not in reasons}
            for key, values in data.items()
        }

    def _reasons(self) -> dict[str, str]:
        """`absent` by each label as it prints, which is how options and problem files give it."""
        return {str(bus): reason for bus, reason in self.absent.items()}


def add_line(couplings: dict[Edge, float], first: Label, second: Label, value: float) -> None:
    """Add a line, in parallel with any that joins the same buses."""
    edge = (second, first) if (second, first) in couplings else (first, second)
    if first != second:
        couplings[edge] = couplings.get(edge, 0.0) + value


def _warn_of_islands(graph: Graph, name: str) -> None:
    count, island = connected_components(graph.sparse_adjacency.copy(), directed=False)
    if count > 1:
        apart = np.flatnonzero(island != np.bincount(island).argmax())
        _log.warning(
            "%s falls into %d islands: no line in service joins bus %s to the largest.",
            name,
            count,
            listed(graph.nodes[position] for position in apart),
        )
