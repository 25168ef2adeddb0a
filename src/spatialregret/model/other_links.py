"""What becomes of a design's links around another plant than the one that it was designed for."""

from __future__ import annotations

import logging

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.errors import InputError
from spatialregret.model.given_graphs import as_graph
from spatialregret.model.graph import Graph
from spatialregret.model.plant import Plant

_log = logging.getLogger(__name__)


def slower_links(graph: Graph, nominal: Plant, other: Plant) -> Graph | None:
    """The links of a design on ``graph`` around ``other``; ``None`` if no message is later there."""
    links = changed_links(graph, nominal, other)
    return links if links is not graph and (links.delays > graph.delays).any() else None


def arrivals(graph: Graph, links: Graph) -> Graph:
    """When a design on ``graph`` gets each message over ``links``. One that is early waits for its step."""
    return Graph.from_delays(np.maximum(graph.delays, links.delays), graph.nodes)


def graph_around(graph: Graph, nominal: Plant, other: Plant) -> Graph:
    """The `arrivals` around ``other``, which are ``graph`` itself if no message is later there."""
    links = slower_links(graph, nominal, other)
    return graph if links is None else arrivals(graph, links)


def changed_links(graph: Graph, nominal: Plant, other: Plant) -> Graph:
    """``graph``, with what ``other`` says of its links and ``nominal`` does not."""
    if other is nominal:
        return graph
    if not other.has_default_graph and (stated := _on_nodes_of(nominal, other, graph)) is not None:
        graph = _merged(graph, nominal.graph, stated)
    return _with_latencies(graph, nominal, other)


def _on_nodes_of(nominal: Plant, other: Plant, graph: Graph) -> Graph | None:
    """The other plant's graph between the nominal plant's nodes, which match by position."""
    if (other.u_sizes, other.y_sizes) == (nominal.u_sizes, nominal.y_sizes):
        same = other.nodes == nominal.nodes
        return other.graph if same else _relabelled(other.graph, nominal)
    if other.graph.instant:
        return None
    if len(other.nodes) == 1:  # its own delay is that of every measurement
        wait = other.graph.delays[0, 0]
        return _at_least(nominal.graph, wait, wait)
    if (other.channel_delays(other.graph) > nominal.channel_delays(graph)).any():
        problem = "splits its inputs and measurements otherwise among its nodes than the one designed for"
        if other.graph.link_delays is not None:
            raise InputError(f"This plant has longer delays, but {problem}. Give both the same nodes.")
        _log.warning("This plant %s, so its graph is not used.", problem)
    return None


def _relabelled(graph: Graph, nominal: Plant) -> Graph:
    """By way of new labels, since the same ones in another order would move the nodes."""
    unrelated = [("position", label) for label in nominal.nodes]
    return as_graph(as_graph(graph, unrelated), nominal.nodes)


def _merged(design: Graph, nominal: Graph, other: Graph) -> Graph:
    """Each link as ``other`` has it if that differs from ``nominal``, and otherwise as the design has it."""
    if other == nominal or other.instant:
        return design
    if design == nominal:
        is_plain = other.link_delays is None and nominal.link_delays is None and not nominal.instant
        return design if is_plain and not nominal.edges_beyond(other) else other
    ours, usual, theirs = (each.link_table() for each in (design, nominal, other))
    if np.array_equal(other.delays, nominal.delays):
        return design
    changed = theirs != usual
    added = np.isfinite(ours) & np.isinf(usual)
    if (changed & added).any():  # it lists the design's own links too, so those that it leaves out are down
        changed |= added
    relayed = _relays(other) if _relays(design) == _relays(nominal) else _relays(design)
    return Graph.from_delays(np.where(changed, theirs, ours), design.nodes, relayed=relayed)


def _with_latencies(graph: Graph, nominal: Plant, other: Plant) -> Graph:
    """A grid's longer latencies hold for every link and every node's own measurement."""
    own = link = 0.0
    if (other.machines or other.has_default_graph) and _own_delay(other) > _own_delay(nominal):
        own = _own_delay(other)
    if other.machines and nominal.machines and other.link_delay > nominal.link_delay:
        link = other.link_delay
    return _at_least(graph, own, link)


def _own_delay(plant: Plant) -> float:
    """How long every node waits for its own measurement."""
    if plant.machines is not None:
        return plant.machines.own_delay
    return 0.0 if plant.graph.link_delays is None else float(plant.graph.link_delays.diagonal().min())


def _at_least(graph: Graph, own: float, link: float) -> Graph:
    """The graph with no node's own delay, and no link's, below these."""
    if not (own or link):
        return graph
    floors: FloatArray = np.where(np.eye(len(graph), dtype=bool), own, link)
    return Graph.from_delays(np.maximum(graph.link_table(), floors), graph.nodes, relayed=_relays(graph))


def _relays(graph: Graph) -> bool:
    return graph.relayed and not graph.instant
