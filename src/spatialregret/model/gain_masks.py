"""The patterns of the gains (F, L) under which an observer-based controller obeys a graph."""

from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from spatialregret._arrays import BoolArray, SparseArray
from spatialregret.model.graph import Graph
from spatialregret.model.partition import expanded, owners
from spatialregret.model.plant import Plant

Masks = list[tuple[SparseArray, SparseArray]]

_known: WeakKeyDictionary[Plant, dict[Graph, Masks]] = WeakKeyDictionary()  # one design asks several times


def gain_masks(plant: Plant, graph: Graph) -> Masks:
    """The legal pairs of patterns.

    In the paper's pair, F reads every state of the neighbours and L is block diagonal. The second pair
    splits states into *exported* ones, which another node's row of A or C2 reads, and *private* ones.
    F reads only the neighbours' exported states; in return L may correct private states with the
    neighbours' innovations, which arrive just before anything reads those states.

    The third is the dual of the paper's: F is block diagonal, and L reads every neighbour's innovation. A
    node then completes its estimate only when their messages come. It needs sensors that read their own node
    alone.
    """
    if graph not in _known.get(plant, {}):
        _known[plant] = {graph: _masks(plant, graph)}
    return _known[plant][graph]


def _masks(plant: Plant, graph: Graph) -> Masks:
    hears_state, own_state = (
        expanded(pattern, plant.u_sizes, plant.x_sizes)
        for pattern in (graph.sparse_adjacency, sparse.eye_array(len(graph)))
    )
    hears_innovation, own_innovation = (
        expanded(pattern, plant.x_sizes, plant.y_sizes)
        for pattern in (graph.sparse_adjacency, sparse.eye_array(len(graph)))
    )
    if graph.instant:
        return [(hears_state != 0, hears_innovation != 0)]
    exported = exported_states(plant).astype(float)
    wider = own_state + hears_state * exported, own_innovation + hears_innovation * (1 - exported)[:, None]
    masks = [(hears_state != 0, own_innovation != 0), (wider[0].tocsr() != 0, wider[1].tocsr() != 0)]
    own_sensors = ((plant.sparse["C2"].T != 0) > (own_innovation != 0)).nnz == 0
    return masks + [(own_state != 0, hears_innovation != 0)] * own_sensors


def exported_states(plant: Plant) -> BoolArray:
    """Mark the states that another node's row of A or C2 reads."""
    exported, x = np.zeros(plant.count("x"), bool), owners(plant.x_sizes)
    for name, readers in (("A", x), ("C2", owners(plant.y_sizes))):
        rows, columns = plant.sparse[name].nonzero()
        exported[columns[readers[rows] != x[columns]]] = True
    return exported


def corrects_exported_states(plant: Plant, L: SparseArray) -> bool:
    """Whether L writes a node's innovation to another's exported state, as only the third pair allows."""
    rows, columns = L.nonzero()
    return bool(
        np.any(exported_states(plant)[rows] & (owners(plant.x_sizes)[rows] != owners(plant.y_sizes)[columns]))
    )


def mask_fault(plant: Plant, graph: Graph, F: SparseArray, L: SparseArray) -> str | None:
    """Describe an entry that keeps the gains out of every pair of masks; ``None`` if they fit one."""
    if graph.instant:
        return None
    if (hops := plant.hops_within(graph)) is None:
        return "the observer needs the plant's couplings at one hop a step"
    F_pattern, L_pattern, strays = F != 0, L != 0, []
    for F_mask, L_mask in gain_masks(plant, hops):
        strays.append((F_pattern > F_mask, L_pattern > L_mask))
        if not any(stray.nnz for stray in strays[-1]):
            return None
    in_F, in_L = min(strays, key=lambda pair: pair[0].nnz + pair[1].nnz)
    for name, stray, rows, columns in (
        ("F", in_F, plant.u_sizes, plant.x_sizes),
        ("L", in_L, plant.x_sizes, plant.y_sizes),
    ):
        if stray.nnz:
            i, j = (positions[0] for positions in stray.nonzero())
            target, source = plant.nodes[owners(rows)[i]], plant.nodes[owners(columns)[j]]
            return f"{name}[{i}, {j}] carries information from node {source} to node {target}"
    return None
