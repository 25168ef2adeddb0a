"""Accept whatever users give as a graph."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from spatialregret.model.checks import Matrix
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Label

if TYPE_CHECKING:
    import networkx

GraphLike: TypeAlias = "Graph | networkx.Graph | Matrix"


def has_labels(graph: Any) -> bool:
    """Whether this is a `Graph` or a networkx graph, and not a bare adjacency matrix."""
    return isinstance(graph, Graph) or hasattr(graph, "is_directed")


def as_graph(graph: Any, nodes: Sequence[Label] | None = None, dt: float | None = None) -> Graph:
    """Accept a `Graph`, a networkx graph or an adjacency matrix.

    ``nodes`` puts the graph's own labels in order, or else gives it new ones.
    """
    if not has_labels(graph):
        return Graph(graph, nodes)
    if not isinstance(graph, Graph):
        graph = Graph.from_networkx(graph, dt)
    if nodes is None:
        return graph
    if sorted(nodes, key=repr) == sorted(graph.nodes, key=repr):
        return graph.reordered(nodes)
    return graph.relabelled(nodes)
