"""Who hears whom, and after how many steps."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import sparse

from spatialregret._arrays import BoolArray, FloatArray, IntArray, SparseArray, frozen
from spatialregret._memory import require_memory
from spatialregret.errors import InputError, StructureError
from spatialregret.model.checks import Matrix, as_sparse, densify, whole_number
from spatialregret.model.delay_tables import (
    checked_delay_table,
    networkx_links,
    require_room_for_table,
    with_added_links,
)
from spatialregret.model.delays import longest_delay
from spatialregret.model.labels import (
    Edge,
    Label,
    Link,
    as_label,
    as_labels,
    as_link,
    distinct_labels,
    link_between,
    unknown_node,
)
from spatialregret.model.paths import (
    ShortestPaths,
    all_hops,
    hops_between,
    require_room_for_hops,
    shifted_hops,
)

if TYPE_CHECKING:
    import networkx


_log = logging.getLogger(__name__)

_SMALL_GRAPH = 300  # nodes; up to here the table of all delays costs milliseconds

_EDGE_BYTES = 48  # at the peak of building a complete sparse adjacency
LARGE_GRAPH = 2000  # nodes; beyond, delays that only spell out one step a link are not kept in a table


@dataclass(frozen=True, eq=False, init=False, repr=False)
class Graph:
    """An immutable directed communication graph: who hears whom, and how late.

    A message takes one step to cross an edge, and is relayed along shortest paths. For other delays, use
    `from_delays`, `from_edges` or `from_networkx`.

    Parameters
    ----------
    adjacency : (N, N) array, dense or sparse
        ``adjacency[i, j] != 0`` means that node i hears node j: the edge j -> i, of one step.
        Every node hears itself, whatever the diagonal holds.
    nodes : sequence of labels, optional
        Integers, strings or tuples of them. The default is 1..N.
    instant : bool
        Every node hears every other at once; see `centralized`. An adjacency that has some edges and
        lacks others is refused; use `from_delays` for that.

    Raises
    ------
    InputError
        If the matrix is not square, or the labels do not suit it.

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
    # The delay of each link, infinite for none, with each node's own on the diagonal. Without it, all links
    # take one step and no node waits for itself, which needs no dense matrix.
    link_delays: FloatArray | None = None
    relayed: bool = True

    def __init__(
        self, adjacency: Matrix, nodes: Iterable[Label] | None = None, *, instant: bool = False
    ) -> None:
        links = as_sparse(adjacency, "adjacency")
        count, columns = links.shape
        if count != columns or count == 0:
            raise InputError(
                f"adjacency is {count} x {columns}, but must be square, with a row for each node."
            )
        labels = distinct_labels(range(1, count + 1) if nodes is None else nodes, count)
        links = as_sparse((abs(links) + sparse.eye_array(count)) != 0, "adjacency")
        vars(self).update(nodes=labels, instant=bool(instant))
        if instant:
            _require_no_structure(links, labels)
        else:
            vars(self).update(sparse_adjacency=links)

    @classmethod
    def from_delays(
        cls, delays: Matrix, nodes: Iterable[Label] | None = None, *, relayed: bool = False
    ) -> Graph:
        """Build a graph from its delays.

        Parameters
        ----------
        delays : (N, N) array
            Entry ``[i, j]`` is the least age, in samples, of node j's measurement that node i may use.
            Infinity means never, and the diagonal may be above zero.
        nodes : sequence of labels, optional
        relayed : bool
            Let messages also pass through other nodes, where that is faster.

        Returns
        -------
        Graph

        Raises
        ------
        InputError
            If the matrix is sparse or not square, or an entry is negative or no whole number.

        Examples
        --------
        >>> Graph.from_delays([[0, np.inf], [10, 1]]).edges
        ((1, 2),)
        """
        table = checked_delay_table(delays)
        graph = cls(np.isfinite(table), nodes)
        vars(graph).update(link_delays=frozen(table), relayed=bool(relayed))
        return graph

    @classmethod
    def from_edges(
        cls,
        edges: Iterable[Link],
        nodes: Iterable[Label] | None = None,
        *,
        directed: bool = False,
        relayed: bool = True,
    ) -> Graph:
        """Build a graph from its links.

        Parameters
        ----------
        edges : iterable of ``(from, to)`` or ``(from, to, delay)``
            The delay is in samples, and 1 by default. From a node to itself it is the node's own.
        nodes : sequence of labels, optional
            By default the ends of the edges: sorted if all are integers, else as they come.
        directed : bool
            Otherwise each link runs both ways.
        relayed : bool
            Otherwise a node hears only those that have a link to it.

        Returns
        -------
        Graph

        Raises
        ------
        InputError
            If a link names no node, or its delay is no whole number.

        Examples
        --------
        >>> Graph.from_edges([("a", "b", 10), ("b", "c", 0), ("a", "a", 1)]).delays[0].tolist()
        [1.0, 10.0, 10.0]
        """
        links = [as_link(edge) for edge in edges]
        if nodes is None:
            ends: list[Any] = list(dict.fromkeys(end for link in links for end in link[:2]))
            nodes = sorted(ends) if all(isinstance(end, int) for end in ends) else ends
        labels = as_labels(nodes)
        if not directed:
            links += [(target, source, delay) for source, target, delay in links]
        graph = cls(sparse.csr_array((len(labels), len(labels))), labels)._linked(links)
        return graph if relayed else graph.unrelayed()

    @classmethod
    def chain(cls, count: int, *, directed: bool = False, delay: int | None = None) -> Graph:
        """Build the chain 1 - 2 - ... - ``count``.

        Parameters
        ----------
        count : int
        directed : bool
            Each node hears only the one before it.
        delay : int, optional
            Of each link, in samples. By default 1.

        Returns
        -------
        Graph

        Examples
        --------
        >>> Graph.chain(3, delay=10).delays[0].tolist()
        [0.0, 10.0, 20.0]
        """
        nodes = range(1, whole_number(count, "The number of nodes", 1) + 1)
        return cls.from_edges(
            (link_between(node, node + 1, delay) for node in nodes[:-1]), nodes, directed=directed
        )

    @classmethod
    def from_networkx(cls, graph: networkx.Graph, dt: float | None = None) -> Graph:
        """Convert a networkx graph, in which the edge j -> i lets i hear j. The node order is kept.

        Parameters
        ----------
        graph : networkx graph
            An edge may have a ``delay`` in samples, or a ``latency_ms``, which is rounded up. A loop sets
            its node's own delay. Weights are not delays.
        dt : float, optional
            The sampling time, for latencies.

        Returns
        -------
        Graph

        Raises
        ------
        InputError
            If an edge has both, or a latency and no ``dt``.

        Examples
        --------
        >>> import networkx
        >>> Graph.from_networkx(networkx.DiGraph([(1, 2, {"latency_ms": 25})]), dt=0.01).delays[1].tolist()
        [3.0, 0.0]
        """
        links = networkx_links(graph, dt)
        relayed = graph.graph.get("relayed", True)
        return cls.from_edges(links, graph.nodes, directed=graph.is_directed(), relayed=relayed)

    def to_networkx(self) -> networkx.DiGraph:
        """Convert to networkx.

        Returns
        -------
        networkx.DiGraph
            If any delay was given, each edge has its ``delay``, and a node with one of its own has a loop.

        Examples
        --------
        >>> list(Graph.chain(2, directed=True, delay=3).to_networkx().edges(data="delay"))
        [(1, 2, 3.0)]
        """
        import networkx

        graph = networkx.DiGraph()
        graph.add_nodes_from(self.nodes)
        graph.add_edges_from(self.edges)
        if self.link_delays is not None:
            graph.graph["relayed"] = self.relayed
            graph.add_edges_from(
                (node, node) for node, own in zip(self.nodes, self.link_delays.diagonal(), strict=True) if own
            )
            for source, target, data in graph.edges(data=True):
                data["delay"] = float(self.link_delays[self.index(target), self.index(source)])
        return graph

    def with_links(self, links: Iterable[Link]) -> Graph:
        """Add one-way links. Of two between the same nodes, the faster counts.

        Parameters
        ----------
        links : iterable of ``(from, to)`` or ``(from, to, delay)``
            From a node to itself, the delay replaces the node's own.

        Returns
        -------
        Graph

        Examples
        --------
        >>> Graph.chain(3, delay=5).with_links([(1, 3, 2)]).delays[2].tolist()
        [2.0, 5.0, 0.0]
        """
        return self._linked([as_link(link) for link in links])

    def watching(self, *nodes: Label, delay: int | None = None) -> Graph:
        """Add a link from each of some nodes to every other.

        Parameters
        ----------
        nodes : labels
        delay : int, optional
            Of the new links, in samples. By default 1.

        Returns
        -------
        Graph

        Examples
        --------
        >>> Graph.chain(3, delay=5).watching(1, delay=2).delays[:, 0].tolist()
        [0.0, 2.0, 2.0]
        """
        watched = [self.label(node) for node in nodes]
        return self.with_links(
            link_between(each, node, delay) for each in watched for node in self.nodes if node != each
        )

    def centralized(self) -> Graph:
        """Make every delay zero: one controller that sees everything at once.

        Returns
        -------
        Graph

        Examples
        --------
        >>> Graph.chain(2).centralized().delays.tolist()
        [[0.0, 0.0], [0.0, 0.0]]
        """
        return _centralized(self.nodes)

    def unrelayed(self) -> Graph:
        """The same links, where no node passes a message on."""
        return self if self.instant else Graph.from_delays(self.link_table(), self.nodes)

    def relabelled(self, nodes: Sequence[Label]) -> Graph:
        """The same links between nodes with other labels."""
        if self.instant:
            return _centralized(distinct_labels(nodes, len(self)))
        if self.link_delays is not None:
            return Graph.from_delays(self.link_delays, nodes, relayed=self.relayed)
        return Graph(self.sparse_adjacency, nodes)

    def _linked(self, links: list[tuple[Label, Label, float | None]]) -> Graph:
        """This graph with some checked one-way links."""
        added = [(self.index(source), self.index(target), delay) for source, target, delay in links]
        if self.instant:
            return self
        if self.link_delays is None and all(self._needs_no_table(*link) for link in added):
            sources = np.array([source for source, _, _ in added], int)
            targets = np.array([target for _, target, _ in added], int)
            edges = sparse.csr_array((np.ones(len(added)), (targets, sources)), shape=(len(self), len(self)))
            return Graph(self.sparse_adjacency + edges, self.nodes)
        table = with_added_links(self.link_table(), added)
        return Graph.from_delays(table, self.nodes, relayed=self.relayed)

    def _needs_no_table(self, source: int, target: int, delay: float | None) -> bool:
        """Whether a link states no delay; or on a large graph, only the one that it would have anyway."""
        usual_delay = 0 if source == target else 1
        return delay is None or (len(self) > LARGE_GRAPH and delay == usual_delay)

    def link_table(self) -> FloatArray:
        """`link_delays`, for any graph."""
        if self.link_delays is not None:
            return self.link_delays
        require_room_for_table(len(self))
        table = np.where(self.adjacency, float(not self.instant), np.inf)
        np.fill_diagonal(table, 0.0)
        return table

    @cached_property
    def one_step(self) -> Graph | None:
        """Its links of at most one step as a plain graph, if that is nowhere faster than this one."""
        if self.link_delays is None:
            return self
        plain = Graph(self.delays <= 1, self.nodes)
        return plain if np.all(self.delays <= plain.delays) else None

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
        if self.link_delays is not None:
            return frozen(self._paths.delays) if self.relayed else self.link_delays
        require_room_for_hops(len(self))
        if self.instant:
            return frozen(np.zeros((len(self), len(self))))
        return frozen(all_hops(self.sparse_adjacency))

    def delays_between(self, targets: IntArray, sources: IntArray) -> FloatArray:
        """``delays[targets, sources]``. On a large graph, nearby pairs need no table of all."""
        if not len(targets):
            return np.zeros(0)
        if len(self) <= _SMALL_GRAPH or self.link_delays is not None:
            return self.delays[targets, sources]
        if self.instant:
            return np.zeros(len(targets))
        return hops_between(self.sparse_adjacency, targets, sources)

    def route(self, source: Label, target: Label) -> list[tuple[Edge, int]]:
        """The links that a message takes, each with the steps that it has travelled when it enters it."""
        if self.instant or not self.relayed:
            return [((source, target), 0)]
        legs = self._paths.route(self.index(source), self.index(target))
        return [((self.nodes[sender], self.nodes[receiver]), steps) for sender, receiver, steps in legs]

    @cached_property
    def carried(self) -> dict[Edge, list[tuple[int, int]]]:
        """For each link, the entries of `delays` whose messages pass over it."""
        carried: dict[Edge, list[tuple[int, int]]] = {}
        for target, source in np.argwhere(np.isfinite(self.delays) & ~np.eye(len(self), dtype=bool)).tolist():
            for edge, _ in self.route(self.nodes[source], self.nodes[target]):
                carried.setdefault(edge, []).append((target, source))
        return carried

    @cached_property
    def _paths(self) -> ShortestPaths:
        return ShortestPaths.over(self.link_table())

    def shifted_distances(self, radius: int | None) -> SparseArray:
        """1 more than each number of hops up to ``radius``, as a sparse matrix."""
        if self.instant:
            return self.sparse_adjacency
        return shifted_hops(self.sparse_adjacency, len(self) if radius is None else radius)

    @property
    def edges(self) -> tuple[Edge, ...]:
        """Every ``(from, to)`` pair, without self-loops."""
        return self._edges_of(self.sparse_adjacency)

    def edges_beyond(self, other: Graph) -> tuple[Edge, ...]:
        """The edges of this graph that ``other`` lacks, or has slower."""
        if self.link_delays is not None or other.link_delays is not None:
            return self._edges_of(self.link_table() < other.reordered(self.nodes).link_table())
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
            return _centralized(distinct_labels(nodes, len(self)))
        order = [self.index(node) for node in nodes]
        if self.link_delays is not None:
            return Graph.from_delays(self.link_delays[np.ix_(order, order)], nodes, relayed=self.relayed)
        return Graph(self.sparse_adjacency[order][:, order], nodes)

    def index(self, node: Any) -> int:
        """The position of a node in `nodes`. A label may also be given as it prints: ``"14"`` for 14."""
        label = as_label(node)
        if label in self._positions:
            return self._positions[label]
        if str(label).strip() in self._printed:
            return self._printed[str(label).strip()]
        if isinstance(label, str) and label.isdecimal():
            label = int(label)
        if label not in self._positions:
            raise unknown_node(label, self.nodes)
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
            and self.relayed == other.relayed
            and (
                self.link_delays is other.link_delays or np.array_equal(self.link_table(), other.link_table())
            )
        )

    def __hash__(self) -> int:
        return hash((self.nodes, self.instant or self.sparse_adjacency.nnz))

    def __repr__(self) -> str:
        links = "zero delays" if self.instant else f"{self.sparse_adjacency.nnz - len(self)} directed edges"
        if self.link_delays is not None:
            links += f", delays up to {longest_delay(self.delays)}"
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
        f"{nodes[target]}. Give such edges a delay of 0 in Graph.from_delays, leave instant out so that "
        "each takes one step, or write graph.centralized() for one controller that sees everything."
    )
