"""Parameters that the model builders share: by node, and by edge."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from scipy import sparse

from spatialregret._arrays import BoolArray, FloatArray, SparseArray
from spatialregret.errors import InputError
from spatialregret.model.checks import Matrix, as_sparse, require_shape
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Edge, Label
from spatialregret.model.negative_couplings import warn_of_negative_couplings
from spatialregret.model.partition import stray_block

PerNode: TypeAlias = "float | Sequence[float] | Mapping[Label, float]"
PerEdge: TypeAlias = "float | Matrix | Mapping[Edge, float]"


def state_and_input_cost(states: int, inputs: int) -> tuple[SparseArray, SparseArray]:
    """C1 and D12 of ``z = (x, u)``."""
    return sparse.eye_array(states + inputs, states), sparse.eye_array(states + inputs, inputs, k=-states)


def per_node(graph: Graph, value: Any, default: float, name: str, positive: bool = False) -> FloatArray:
    """A parameter at each node, from one number, a sequence, or a mapping over the ``default``."""
    if isinstance(value, Mapping):
        given = {graph.index(node): number for node, number in value.items()}
        value = [given.get(position, default) for position in range(len(graph))]
    values = as_sparse(np.reshape(value, (1, -1)), name).toarray()[0]
    if len(values) not in (1, len(graph)):
        raise InputError(
            f"{name} has {len(values)} entries for {len(graph)} nodes. Give one, or one for each."
        )
    if values.min() < 0 or (positive and not values.all()):
        rule = "It must be positive" if positive else "It cannot be negative"
        raise InputError(f"{name} is {values.min():g} at node {graph.nodes[values.argmin()]}. {rule}.")
    return np.broadcast_to(values, len(graph))


def chosen_nodes(graph: Graph, nodes: Iterable[Any] | None) -> BoolArray:
    """Mark these nodes, or all."""
    return np.isin(
        np.arange(len(graph)), [graph.index(node) for node in (graph.nodes if nodes is None else nodes)]
    )


def coupling_matrix(graph: Graph, coupling: Any) -> SparseArray:
    """The couplings between buses, from any form that `swing` accepts."""
    count = len(graph)
    if isinstance(coupling, Mapping):
        both = {(second, first): value for (first, second), value in coupling.items()} | dict(coupling)
        pairs = [(graph.index(target), graph.index(source)) for source, target in both]
        values = as_sparse([list(both.values())], "coupling").toarray()[0]
        lines = sparse.csr_array((values, np.reshape(pairs, (-1, 2)).T.astype(int)), (count, count))
        one_way = graph.sparse_adjacency < graph.sparse_adjacency.T
        lines = lines - lines * one_way
        for first, second in graph.edges:
            if (first, second) not in both:
                raise InputError(f"coupling has no value for the line {first} - {second}. Give one, or 0.")
        coupling = lines
    lines = as_sparse(coupling, "coupling")
    if lines.shape == (1, 1):
        lines = graph.sparse_adjacency * lines.sum()
    require_shape(lines, "coupling", (count, count), "buses by buses")
    if stray := stray_block(lines, [1] * count, [1] * count, graph.sparse_adjacency):
        target, source = graph.nodes[stray[0]], graph.nodes[stray[1]]
        raise InputError(
            f"coupling ties bus {source} to bus {target}, but the graph has no such edge. Add it."
        )
    lines = lines - sparse.diags_array(lines.diagonal())
    warn_of_negative_couplings(graph, lines)
    return lines
