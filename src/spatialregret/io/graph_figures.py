"""A design's graph, as ``result.json`` gives it."""

import math
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant


def graph_figures(plant: Plant, graph: Graph) -> dict[str, Any]:
    """Its delays, and how it differs from the plant's own."""
    if plant.stays_sparse:
        return _between_terminals(plant, graph)
    return {
        "delays": None if graph.link_delays is None else _table(graph.delays),
        "centralized": graph.instant,
        "extra_links": [] if graph.instant else graph.edges_beyond(plant.graph),
    }


def _between_terminals(plant: Plant, graph: Graph) -> dict[str, Any]:
    """Of thousands of nodes, only a few act or measure. A table of all their pairs could take gigabytes."""
    acting, measuring = np.flatnonzero(plant.u_sizes), np.flatnonzero(plant.y_sizes)
    ours, own = (each.link_table()[np.ix_(acting, measuring)] for each in (graph, plant.graph))
    links = [(plant.nodes[measuring[j]], plant.nodes[acting[i]]) for i, j in np.argwhere(ours < own)]
    return {
        "delays": None,
        "channel_delays": _table(plant.channel_delays(graph)),
        "centralized": graph.instant,
        "extra_links": [] if graph.instant else [link for link in links if link[0] != link[1]],
    }


def _table(delays: FloatArray) -> list[list[int | None]]:
    return [[int(each) if each < math.inf else None for each in row] for row in delays]
