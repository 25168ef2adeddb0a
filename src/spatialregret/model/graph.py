"""Who hears whom, and after how many steps."""

from __future__ import annotations

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from spatialregret._arrays import BoolArray, FloatArray, IntArray, SparseArray, frozen
from spatialregret._memory import require_memory
from spatialregret.errors import InputError, StructureError
from spatialregret.model.checks import as_sparse, densify, whole_number

if TYPE_CHECKING:
    import networkx

_log = logging.getLogger(__name__)

_SMALL_GRAPH = 300  # nodes; up to here the table of all delays costs milliseconds

Label: TypeAlias = "int | str | tuple[Label, ...]"
Edge: TypeAlias = "tuple[Label, Label]"

_EDGE_BYTES = 48  # at the peak of building a complete sparse adjacency


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Graph:
    """An immutable directed communication graph. A message takes one step to cross an edge.

    Parameters
    ----------
    adjacency : (N, N) array, dense or sparse
        ``adjacency[i, j] != 0`` means that node i hears node j: the edge j -> i.
        Every node hears itself, whatever the diagonal holds.
    nodes : sequence of labels, optional
        Integers, strings or tuples of them. The default is 1..N.
    instant : bool
        Every node hears every other at once; see `centralized`. An adjacency that has some edges and
        lacks others is refused: edges without delay are supported only between all nodes.

    Examples
    --------
    >>> chain = Graph.chain(4)
    >>> chain.delays[3].tolist()
    [3.0, 2.0, 1.0, 0.0]
    >>> chain.watching(1).delays[3].tolist()
    [1.0, 2.0, 1.0, 0.0]
    """

    nodes: tuple[Label, ...]
    instant: bool

    def __init__(self, adjacency: Any, nodes: Iterable[Any] | None = None, *, instant: bool = False) -> None:
        links = as_sparse(adjacency, "adjacency")
        count, columns = links.shape
        if count != columns or count == 0:
            raise InputError(
                f"adjacency is {count} x {columns}, but must be square, with a row for each node."
            )
        labels = _distinct_labels(range(1, count + 1) if nodes is None else nodes, count)
        links = as_sparse((abs(links) + sparse.eye_array(count)) != 0, "adjacency")
        vars(self).update(nodes=labels, instant=bool(instant))
        if instant:
            _require_no_structure(links, labels)
        else:
            vars(self).update(sparse_adjacency=links)

    @classmethod
    def from_edges(
        cls, edges: Iterable[Sequence[Any]], nodes: Iterable[Any] | None = None, *, directed: bool = False
    ) -> Graph:
        """Build a graph from ``(from, to)`` pairs, each running both ways unless ``directed``.

        Without ``nodes``, the nodes are the ends of the edges: sorted if all are integers, else as they come.
        """
        pairs = [as_edge(edge) for edge in edges]
        if nodes is None:
            ends: list[Any] = list(dict.fromkeys(end for pair in pairs for end in pair))
            nodes = sorted(ends) if all(isinstance(end, int) for end in ends) else ends
        labels = as_labels(nodes)
        if not directed:
            pairs += [(target, source) for source, target in pairs]
        return cls(sparse.csr_array((len(labels), len(labels))), labels).with_links(pairs)

    @classmethod
    def chain(cls, count: int, *, directed: bool = False) -> Graph:
        """The chain 1 - 2 - ... - ``count``."""
        nodes = range(1, whole_number(count, "The number of nodes", 1) + 1)
        return cls.from_edges(((node, node + 1) for node in nodes[:-1]), nodes, directed=directed)

    @classmethod
    def from_networkx(cls, graph: networkx.Graph) -> Graph:
        """Convert a networkx graph, in which the edge j -> i lets i hear j. The node order is kept."""
        return cls.from_edges(graph.edges(), graph.nodes, directed=graph.is_directed())

    def to_networkx(self) -> networkx.DiGraph:
        """The same graph in networkx, without self-loops."""
        import networkx

        graph = networkx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from(self.edges)
        return graph

    def with_links(self, links: Iterable[Sequence[Any]]) -> Graph:
        """This graph plus one-way ``(from, to)`` edges."""
        ends = np.array([[self.index(end) for end in as_edge(link)] for link in links], int).reshape(-1, 2)
        if self.instant:
            return self
        added = sparse.csr_array((np.ones(len(ends)), (ends[:, 1], ends[:, 0])), shape=(len(self), len(self)))
        return Graph(self.sparse_adjacency + added, self.nodes)

    def watching(self, *nodes: Any) -> Graph:
        """This graph plus an edge from each of ``nodes`` to every node."""
        return self.with_links((watched, node) for watched in nodes for node in self.nodes)

    def centralized(self) -> Graph:
        """The same nodes with every delay zero: one controller that sees everything at once."""
        return _centralized(self.nodes)

    @cached_property
    def sparse_adjacency(self) -> SparseArray:
        """`adjacency` as zeros and ones. A centralized graph builds its N^2 entries only when asked."""
        count = len(self)
        require_memory(
            _EDGE_BYTES * count**2, f"The centralized graph of {count:,} nodes", "Use a smaller model."
        )
        return as_sparse(np.ones((count, count)), "adjacency")

    @cached_property
    def adjacency(self) -> BoolArray:
        """Entry ``[i, j]`` is true when node i hears node j."""
        return frozen(densify(self.sparse_adjacency, "adjacency matrix") != 0)

    @cached_property
    def delays(self) -> FloatArray:
        """Entry ``[i, j]`` counts the steps from node j to node i; infinite where there is no path."""
        count = len(self)
        require_memory(8.0 * count**2, f"The table of delays between {count:,} nodes", "Use a smaller model.")
        if self.instant:
            return frozen(np.zeros((count, count)))
        return frozen(csgraph.shortest_path(self.sparse_adjacency.copy(), method="D", unweighted=True))

    def delays_between(self, targets: IntArray, sources: IntArray) -> FloatArray:
        """``delays[targets, sources]``. On a large graph, nearby pairs need no table of all."""
        if len(self) <= _SMALL_GRAPH or not len(targets):
            return self.delays[targets, sources] if len(targets) else np.zeros(0)
        radius, count = 2, -1
        while count < (count := (table := self.shifted_distances(radius)).nnz):
            if (found := table[targets, sources]).all():
                break
            radius *= 2
        return np.where(found > 0, found - 1, np.inf)

    def route(self, source: Label, target: Label) -> list[tuple[Edge, int]]:
        """The links of a shortest path, each with the steps that a message has taken when it enters it."""
        start, here, links = self.index(source), self.index(target), []
        while here != start:
            before = np.flatnonzero(self.adjacency[here])
            previous = start if self.instant else int(before[self.delays[before, start].argmin()])
            links.append(((self.nodes[previous], self.nodes[here]), int(self.delays[previous, start])))
            here = previous
        return links[::-1]

    def shifted_distances(self, radius: int | None) -> SparseArray:
        """1 more than each delay of at most ``radius``, as a sparse matrix."""
        reached = hops = self.sparse_adjacency if self.instant else sparse.eye_array(len(self), format="csr")
        for distance in range(1, len(self) if radius is None else radius + 1):
            reached = sparse.csr_array(((self.sparse_adjacency @ reached) != 0) > (hops != 0), dtype=float)
            if not reached.nnz:
                break
            hops = hops + (distance + 1) * reached
        return hops

    @property
    def edges(self) -> tuple[Edge, ...]:
        """Every ``(from, to)`` pair, without self-loops."""
        return self._edges_of(self.sparse_adjacency)

    def edges_beyond(self, other: Graph) -> tuple[Edge, ...]:
        """The edges of this graph that ``other`` lacks."""
        return self._edges_of(self.sparse_adjacency > other.reordered(self.nodes).sparse_adjacency)

    def reordered(self, nodes: Sequence[Label]) -> Graph:
        """The same graph with its nodes in the order of ``nodes``."""
        if tuple(nodes) == self.nodes:
            return self
        if odd := set(nodes) ^ set(self.nodes):
            raise StructureError(
                f"The graphs have different nodes ({len(self)} and {len(nodes)}): only one has node "
                f"{min(odd, key=str)!r}. Both need the plant's own nodes."
            )
        if self.instant:
            return _centralized(_distinct_labels(nodes, len(self)))
        order = [self.index(node) for node in nodes]
        return Graph(self.sparse_adjacency[order][:, order], nodes)

    def index(self, node: Any) -> int:
        """The position of a node in `nodes`. A label may also be given as it prints: ``"14"`` for 14."""
        label = as_label(node)
        if label not in self._positions and str(label).strip() in self._printed:
            return self._printed[str(label).strip()]
        label = (
            int(label)
            if label not in self._positions and isinstance(label, str) and label.isdecimal()
            else label
        )
        if label not in self._positions:
            shown = self.nodes if len(self) <= 12 else (*self.nodes[:8], ..., *self.nodes[-2:])
            known = ", ".join("..." if item is ... else repr(item) for item in shown)
            raise InputError(f"There is no node {label!r}. Choose from the nodes {known}.")
        return self._positions[label]

    def label(self, node: Any) -> Label:
        """A node's own label, given anything that `index` accepts."""
        return self.nodes[self.index(node)]

    @cached_property
    def _printed(self) -> dict[str, int]:
        return {str(node): position for position, node in enumerate(self.nodes)}

    @cached_property
    def _positions(self) -> dict[Label, int]:
        return {node: position for position, node in enumerate(self.nodes)}

    def _edges_of(self, matrix: SparseArray) -> tuple[Edge, ...]:
        targets, sources = matrix.nonzero()
        pairs = sorted(zip(sources.tolist(), targets.tolist(), strict=True))
        return tuple((self.nodes[source], self.nodes[target]) for source, target in pairs if source != target)

    def __len__(self) -> int:
        return len(self.nodes)

    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, Graph)
            and (self.nodes, self.instant) == (other.nodes, other.instant)
            and (self.instant or (self.sparse_adjacency != other.sparse_adjacency).nnz == 0)
        )

    def __hash__(self) -> int:
        return hash((self.nodes, self.instant or self.sparse_adjacency.nnz))

    def __repr__(self) -> str:
        links = "zero delays" if self.instant else f"{self.sparse_adjacency.nnz - len(self)} directed edges"
        return f"<Graph: {len(self)} nodes, {links}>"


def _centralized(nodes: tuple[Label, ...]) -> Graph:
    graph = object.__new__(Graph)
    vars(graph).update(nodes=nodes, instant=True)
    return graph


def _require_no_structure(links: SparseArray, nodes: tuple[Label, ...]) -> None:
    """Refuse an adjacency that ``instant`` would overrule. One without edges may only count the nodes."""
    count, heard = len(nodes), np.diff(links.indptr)
    if links.nnz == count**2:
        return
    if links.nnz == count:
        _log.warning(
            "With instant=True every node hears every other, although the adjacency has no edge. If that is "
            "meant, write graph.centralized(). For nodes that hear only themselves, leave instant out."
        )
        return
    target = int(np.argmax(heard < count))
    source = int(links[[target]].toarray().argmin())
    raise StructureError(
        f"With instant=True every node hears every other, but the adjacency has no edge {nodes[source]} -> "
        f"{nodes[target]}. Only a complete graph can be without delay. Leave instant out, so that each edge "
        "takes one step, or write graph.centralized() for one controller that sees everything."
    )


def _distinct_labels(nodes: Any, count: int) -> tuple[Label, ...]:
    labels = as_labels(nodes)
    if len(labels) != count:
        raise InputError(f"There are {len(labels)} node labels for {count} nodes. Give one for each.")
    if len(set(labels)) != count:
        repeated = Counter(labels).most_common(1)[0][0]
        raise InputError(f"The node label {repeated!r} appears twice. Give each node its own.")
    return labels


def has_labels(graph: Any) -> bool:
    """Whether this is a `Graph` or a networkx graph, and not a bare adjacency matrix."""
    return isinstance(graph, Graph) or hasattr(graph, "is_directed")


def as_graph(graph: Any, nodes: Sequence[Label] | None = None) -> Graph:
    """Accept a `Graph`, a networkx graph or an adjacency matrix.

    ``nodes`` puts the graph's own labels in order, or else gives it new ones.
    """
    if not has_labels(graph):
        return Graph(graph, nodes)
    graph = graph if isinstance(graph, Graph) else Graph.from_networkx(graph)
    if nodes is None or sorted(nodes, key=repr) == sorted(graph.nodes, key=repr):
        return graph.reordered(nodes or graph.nodes)
    if graph.instant:
        return _centralized(_distinct_labels(nodes, len(graph)))
    return Graph(graph.sparse_adjacency, nodes)


def as_labels(nodes: Any) -> tuple[Label, ...]:
    """A checked sequence of labels."""
    if isinstance(nodes, str) or not isinstance(nodes, Iterable):
        raise InputError(f"nodes is {nodes!r}. Give a list with one label for each node.")
    return tuple(map(as_label, nodes))


def as_label(value: Any) -> Label:
    """A node label as a plain Python value, so that it prints and saves as the user wrote it."""
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and value.is_integer():
        return int(value)
    if isinstance(value, tuple | list):
        return tuple(map(as_label, value))
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError(f"{value!r} cannot label a node. Use an integer, a string or a tuple of them.")
    return value


def as_edge(edge: Any) -> Edge:
    """A checked ``(from, to)`` pair."""
    if isinstance(edge, str) or not hasattr(edge, "__len__") or len(edge) != 2:
        raise InputError(f"{edge!r} is not an edge. Give a list of (from, to) pairs.")
    return as_label(edge[0]), as_label(edge[1])
