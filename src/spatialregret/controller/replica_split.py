"""Cut any controller that obeys its delays into nodes whose loop is internally stable.

A plain copy of K in each node would repeat K's unstable modes, out of the loop's reach. So each node runs an
observer of K's state, ``lag`` steps behind, on the measurements and inputs that have all arrived by then::

    s+ = A s + B y + H (u - C s - D y)
    u_i(t) = C_i A^(lag - 1) s(t - lag + 1) + sum_(k < lag) K_k[i] y(t - k)

The taps ``K_k`` of K's impulse response vanish wherever a measurement is not there yet.
"""

from __future__ import annotations

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import linalg, sparse

from spatialregret._arrays import BoolArray, FloatArray, IntArray, SparseArray
from spatialregret._memory import require_memory
from spatialregret.controller.node import Outlet
from spatialregret.controller.realized_loop import Realization
from spatialregret.controller.replica import ReplicaNode, Stream
from spatialregret.errors import StructureError
from spatialregret.model.balancing import balancing_scales
from spatialregret.model.graph import Graph
from spatialregret.model.labels import Label
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant
from spatialregret.model.sparse_stability import closed, is_stable


def split_into_replicas(
    plant: Plant,
    graph: Graph,
    K: Realization,
    injection: SparseArray | None = None,
    rates: FloatArray | None = None,
) -> tuple[ReplicaNode, ...]:
    """One controller for each node. ``injection`` is an H that makes ``A - H C`` stable, if one is known.

    K reads each measurement plus its integral, which the sensor's own node sums at these ``rates``.
    """
    require_memory(
        16.0 * len(graph) * K[0].nnz, f"A replica in each of {len(graph):,} nodes", "Use a lower `order`."
    )
    rates = np.zeros(plant.count("y")) if rates is None else rates
    parts = [_node(plant, graph, K, injection, rates, index) for index in range(len(graph))]
    outlets = defaultdict(list)
    for node, wanted in parts:
        for sender, picks in wanted.items():
            outlets[sender].append(Outlet(node.label, picks))
    return tuple(replace(node, outlets=tuple(outlets[node.label])) for node, _ in parts)


def _node(
    plant: Plant, graph: Graph, K: Realization, injection: SparseArray | None, rates: FloatArray, index: int
) -> tuple[ReplicaNode, dict[Label, IntArray]]:
    """A node without its outlets, and the entries of each sender's news that it wants."""
    sensors, actuators = owners(plant.y_sizes), owners(plant.u_sizes)
    delays, own = plant.channel_delays(graph), actuators == index
    # The columns of what follows are the channels (y, u). An input is sent a step after it is applied.
    sources, travel = np.concatenate([sensors, actuators]), graph.delays[index].copy()
    heard, travel[index] = np.isfinite(travel[sensors]), 0
    arrivals = travel[sources] + (np.arange(len(sources)) >= len(sensors))
    # Another node's input is of use only if it is a function of measurements that this one hears too.
    known = np.isfinite(arrivals[len(sensors) :]) & ~np.isfinite(delays[:, ~heard]).any(axis=1)

    A, B, C, D = K
    kept = _upstream(A, abs(C[own]).sum(axis=0) > 0)
    known &= abs(C[:, ~kept]).sum(axis=1) == 0
    A, B, C, D = A[kept][:, kept], B[kept] * heard, C[:, kept], D * heard
    H = _injection(A, C, None if injection is None else injection[kept], known, plant.nodes[index])
    feed = sparse.hstack([closed(B, -H @ D), H], format="csr")

    longest = max(delays[own][:, heard].max(initial=1), arrivals[abs(feed).sum(axis=0) > 0].max(initial=1))
    lag, row, taps = int(longest), C[own].toarray(), [D[own].toarray()]
    for _ in range(lag - 1):
        taps.append(row @ B)
        row = row @ A
    by_age = np.pad(taps * (np.arange(lag)[:, None, None] >= delays[own]), ((0, 1), (0, 0), (0, len(own))))

    # Each channel that is read keeps a slot for every age from its arrival to its last use.
    used: Any = by_age.any(axis=1)
    used[lag] = abs(feed).sum(axis=0) > 0
    channels = np.flatnonzero(used.any(axis=0))
    counts = (lag + 1 - used[::-1, channels].argmax(axis=0) - arrivals[channels]).astype(np.intp)
    heads, slot_channels = np.cumsum(counts) - counts, np.repeat(channels, counts)
    ages = (arrivals[slot_channels] + np.arange(counts.sum()) - np.repeat(heads, counts)).astype(np.intp)

    senders = sources[channels]
    picks = {
        sender: np.searchsorted(np.flatnonzero(sources == sender), channels[senders == sender])
        for sender in np.union1d(senders, [index]).tolist()
    }
    own_picks = picks.pop(index)
    node = ReplicaNode(
        label=plant.nodes[index],
        drift=closed(A, -H @ C),
        feed=_without_zeros(feed[:, slot_channels] * (ages == lag)),
        gain=_without_zeros(row),
        taps=_without_zeros(by_age[ages, :, slot_channels].T),
        rates=rates[sensors == index],
        own_slots=heads[senders == index],
        own_picks=own_picks,
        inlets=tuple(Stream(plant.nodes[each], int(travel[each]), heads[senders == each]) for each in picks),
        outlets=(),
    )
    return node, {plant.nodes[sender]: entries for sender, entries in picks.items()}


def _upstream(A: SparseArray, states: BoolArray) -> BoolArray:
    """These states, and all that ever influence them."""
    reads, count = abs(A).T, -1
    while count < (count := int(states.sum())):
        states = states | (reads @ states > 0)
    return states


def _injection(
    A: SparseArray, C: SparseArray, H: SparseArray | None, known: BoolArray, node: Label
) -> SparseArray:
    """An H that uses only the ``known`` inputs and makes ``A - H C`` stable."""
    given = [] if H is None else [_without_zeros(H * known)]
    for trial in [*given, sparse.csr_array(C.T.shape)]:
        if not A.shape[0] or is_stable(closed(A, -trial @ C)):
            return trial
    scales = balancing_scales(A.toarray())
    flow, read = A.toarray() * scales / scales[:, None], C.toarray() * scales * known[:, None]
    sizes = np.where(read.any(axis=1), np.linalg.norm(read, axis=1), 1.0)
    read = read / sizes[:, None]
    try:
        P = linalg.solve_discrete_are(flow.T, read.T, np.eye(len(flow)), np.eye(len(read)))
        gain = np.linalg.solve(np.eye(len(read)) + read @ P @ read.T, read @ P @ flow.T).T
        if is_stable(closed(A, -(trial := _without_zeros(gain * scales[:, None] * known / sizes)) @ C)):
            return trial
    except ValueError:
        pass
    raise StructureError(
        f"Node {node} cannot run its part of this controller stably: the controller is unstable by itself, "
        "and the node is not told the other inputs that hold it in check. Add links to it from the nodes "
        "with those actuators."
    )


def _without_zeros(matrix: SparseArray | FloatArray) -> SparseArray:
    result = sparse.csr_array(matrix)
    result.eliminate_zeros()
    return result
