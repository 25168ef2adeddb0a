"""Grids as networkx graphs."""

import logging
from typing import Any

from spatialregret.errors import InputError
from spatialregret.io.models.network import BUS_COLUMNS, BusData, Network, add_line
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Edge
from spatialregret.model.listing import listed

_log = logging.getLogger(__name__)

_STRENGTHS = ("x", "coupling", "weight")  # the first that an edge has is the one that counts
_FOR_DRAWING = {"name", "label", "pos", "color"}


def from_networkx(graph: Any) -> Network:
    """Lines from edges with a reactance ``x``, or a ``coupling`` or ``weight``; bus data from the nodes."""
    nodes = Graph.from_networkx(graph).nodes
    labels = dict(zip(graph.nodes, nodes, strict=True))
    couplings: dict[Edge, float] = {}
    unused, bare = set(), []
    for source, target, line in graph.edges(data=True):
        key = next((key for key in _STRENGTHS if key in line), None)
        try:
            value = 1 / float(line[key]) if key == "x" else float(line.get(key, 1.0))
        except (ZeroDivisionError, TypeError, ValueError):
            raise InputError(
                f"The line {source} - {target} has {line}. Give it a reactance x other than 0."
            ) from None
        add_line(couplings, labels[source], labels[target], value)
        unused |= line.keys() - {key}
        if key is None:
            bare.append(f"{source} - {target}")
    if 0 < len(bare) < graph.number_of_edges():
        _log.warning("The line %s has no x, unlike the others, so its coupling is 1.", listed(bare))
    if graph.is_directed() and any(graph.has_edge(to, start) for start, to in graph.edges() if start != to):
        _log.warning("The graph is directed, so a pair of opposite edges counts as two parallel lines.")
    unknown = {key for _, own in graph.nodes(data=True) for key in own if key not in BUS_COLUMNS}
    for kind, keys, known in (("edge", unused, _STRENGTHS), ("node", unknown, BUS_COLUMNS)):
        if names := sorted(map(str, keys - _FOR_DRAWING)):
            _log.warning("Ignoring the %s attribute %s. Known are %s.", kind, ", ".join(names), listed(known))
    return Network(list(nodes), couplings, _bus_data(graph, labels))


def _bus_data(graph: Any, labels: dict[Any, Any]) -> BusData:
    data: BusData = {}
    for node, own in graph.nodes(data=True):
        for key in own.keys() & BUS_COLUMNS:
            if key.startswith("has_") and own[key] not in (True, False):
                raise InputError(f"{key} is {own[key]!r} at bus {node}. Give True or False.")
            data.setdefault(key, {})[labels[node]] = own[key]
    return data
