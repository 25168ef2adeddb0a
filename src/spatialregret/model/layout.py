"""Check which node has which channels of a plant, and who hears whom."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypedDict

import numpy as np

from spatialregret.errors import InputError
from spatialregret.model.checks import Matrix, whole_number
from spatialregret.model.given_graphs import GraphLike, as_graph
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Label, as_labels
from spatialregret.model.partition import node_sizes
from spatialregret.model.signal_names import SIGNALS

if TYPE_CHECKING:
    from numpy.typing import ArrayLike


_log = logging.getLogger(__name__)

SIZE_NAMES = ("x_sizes", "u_sizes", "y_sizes", "w_sizes")


class NodeOptions(TypedDict, total=False):
    """The keywords of `Plant` that say which node has what, and who hears whom."""

    graph: GraphLike | None
    delays: Matrix | None
    nodes: Iterable[Label] | None
    x_sizes: ArrayLike | None
    u_sizes: ArrayLike | None
    y_sizes: ArrayLike | None
    w_sizes: ArrayLike | None


@dataclass(frozen=True)
class Layout:
    """`NodeOptions`, checked. The labels, the graph and a signal's sizes are ``None`` if not given."""

    node_count: int
    nodes: tuple[Label, ...] | None
    graph: Graph | None
    given_sizes: Mapping[str, Any]

    @classmethod
    def of(cls, options: NodeOptions, counts: Mapping[str, int], dt: float) -> Layout:
        """The layout of a plant with so many channels in each signal."""
        labels = options.get("nodes")
        nodes = None if labels is None else as_labels(labels)
        graph = _stated_graph(options, nodes, dt)
        sizes: dict[str, Any] = {signal: options.get(f"{signal}_sizes") for signal in "xuyw"}

        lengths = [len(each) for each in (graph, nodes) if each is not None]
        lengths += [np.size(each) for each in sizes.values() if each is not None]
        node_count = whole_number(lengths[0] if lengths else 1, "The number of nodes", 1)
        if not lengths and min(counts["u"], counts["y"]) > 1:
            _log.warning(
                "With no graph and no x_sizes the whole plant is one node, and its design centralized."
            )
        return cls(node_count, nodes, graph, sizes)

    def sizes(self, signal: str, count: int) -> tuple[int, ...]:
        """How many of a signal's ``count`` channels each node has. The default is an equal split."""
        given = self.given_sizes[signal]
        return node_sizes(given, count, self.node_count, f"{signal}_sizes", SIGNALS[signal])


def _stated_graph(options: NodeOptions, nodes: tuple[Label, ...] | None, dt: float) -> Graph | None:
    graph, delays = options.get("graph"), options.get("delays")
    if delays is None:
        return None if graph is None else as_graph(graph, nodes, dt)
    if graph is not None:
        raise InputError("Give the plant a graph or delays, but not both.")
    return Graph.from_delays(delays, nodes)
