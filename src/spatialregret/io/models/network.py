"""A power grid as read from any source, and the plant that it makes."""

from __future__ import annotations

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from spatialregret.errors import InputError, suggestion
from spatialregret.model.graph import Edge, Graph, Label
from spatialregret.model.plant import Plant
from spatialregret.model.swing import DEFAULT_DAMPING, DEFAULT_FREQUENCY, DEFAULT_INERTIA, swing
from spatialregret.model.weights import weighted

_log = logging.getLogger(__name__)

GRID_OPTIONS = ("inertia", "damping", "frequency", "dt", "scheme", "noise", "buses")
BusData = dict[str, dict[Label, float]]  # by column, then by bus
BUS_COLUMNS = (
    "inertia", "damping", "noise", "has_actuator", "has_sensor",
    "weight", "angle_weight", "frequency_weight", "input_weight", "disturbance_weight",
)  # fmt: skip


@dataclass(frozen=True)
class Network:
    """Buses, the coupling ``1 / x`` of each line, and whatever else the source knows."""

    buses: list[Label]
    couplings: dict[Edge, float]
    data: BusData = field(default_factory=dict)
    frequency: float | None = None

    @property
    def graph(self) -> Graph:
        """The buses, joined by their lines."""
        return Graph.from_edges(self.couplings, self.buses)

    def plant(self, name: str, options: Mapping[str, Any]) -> Plant:
        """The swing plant. Per-bus data override ``options``, and those override the defaults."""
        if unknown := sorted(options.keys() - set(GRID_OPTIONS)):
            raise InputError(
                f"{unknown[0]} is not an option for a grid.{suggestion(unknown[0], GRID_OPTIONS)}"
            )
        settings: dict[str, Any] = ({"frequency": self.frequency} if self.frequency else {}) | dict(options)
        data = self.data
        defaults = {
            "inertia": f"inertia H = {DEFAULT_INERTIA:g} s",
            "damping": f"damping D = {DEFAULT_DAMPING:g} p.u.",
            "frequency": f"{DEFAULT_FREQUENCY:g} Hz",
        }
        missing = [
            key for key in defaults if key not in settings and len(data.get(key, {})) < len(self.buses)
        ]
        if missing:
            _log.info("Assuming, where %s gives none: %s.", name, ", ".join(defaults[key] for key in missing))
        for key in data.keys() & {"inertia", "damping", "noise"}:
            given = settings.get(key, {})
            settings[key] = {
                **(given if isinstance(given, Mapping) else dict.fromkeys(self.buses, given)),
                **data[key],
            }
        for key, column in (("actuators", "has_actuator"), ("sensors", "has_sensor")):
            settings[key] = [bus for bus in self.buses if data.get(column, {}).get(bus, True)]
        plant = swing(self.graph, self.couplings, **settings)
        if not any(column.endswith("weight") for column in data):
            return plant

        def weight(column: str, bus: Label) -> float:
            return data.get(column, {}).get(bus, data.get("weight", {}).get(bus, 1.0))

        states = {bus: [weight("angle_weight", bus), weight("frequency_weight", bus)] for bus in self.buses}
        return weighted(
            plant, states=states, inputs=data.get("input_weight"), disturbances=data.get("disturbance_weight")
        )


def from_networkx(graph: Any) -> Network:
    """Lines from edges with a reactance ``x``, or a ``coupling`` or ``weight``; bus data from the nodes."""
    nodes = Graph.from_networkx(graph).nodes
    labels = dict(zip(graph.nodes, nodes, strict=True))
    couplings: dict[Edge, float] = {}
    for source, target, line in graph.edges(data=True):
        try:
            value = (
                1 / float(line["x"]) if "x" in line else float(line.get("coupling", line.get("weight", 1.0)))
            )
        except (ZeroDivisionError, TypeError, ValueError):
            raise InputError(
                f"The line {source} - {target} has {line}. Give it a reactance x other than 0."
            ) from None
        add_line(couplings, labels[source], labels[target], value)
    data = {
        key: {labels[node]: own[key] for node, own in graph.nodes(data=True) if key in own}
        for key in BUS_COLUMNS
    }
    return Network(list(nodes), couplings, {key: values for key, values in data.items() if values})


def add_line(couplings: dict[Edge, float], first: Label, second: Label, value: float) -> None:
    """Add a line, in parallel with any that joins the same buses."""
    edge = (second, first) if (second, first) in couplings else (first, second)
    if first != second:
        couplings[edge] = couplings.get(edge, 0.0) + value
