"""Quadratic invariance: whether a set of delays keeps the design convex for a plant.

Let ``p[k, l]`` be the first lag at which node l's input reaches node k's measurement. The delays d are
quadratically invariant (QI) when ``d[i, j] <= d[i, k] + p[k, l] + d[l, j]`` for all i, j, k and l: no news
reaches a node sooner by way of another node's input and the plant than by the network (Rotkowitz, Cogill and
Lall, Int. J. Systems, Control and Communications, 2010).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret._memory import require_memory
from spatialregret.model.delays import min_plus
from spatialregret.model.graph import Graph
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant, require_plant

if TYPE_CHECKING:
    from spatialregret._types import GraphLike

_CANCELLED = 1e-12  # a Markov parameter this far below its terms is what rounding leaves of zero


@dataclass(frozen=True)
class Invariance:
    """Whether delays are QI for a plant. If not, ``violation`` names a path of the plant that outruns them.

    ``closure`` has the longest delays that are QI and no longer than the given ones.
    """

    violation: str | None
    closure: Graph

    @property
    def holds(self) -> bool:
        """Whether the delays are QI."""
        return self.violation is None

    def __bool__(self) -> bool:
        return self.holds


def quadratic_invariance(plant: Plant, graph: GraphLike | None = None) -> Invariance:
    """Test whether a graph's delays keep the design convex.

    Parameters
    ----------
    plant : Plant
    graph : Graph, optional
        By default the plant's own.

    Returns
    -------
    Invariance
        With ``holds``, ``violation`` in words, and the ``closure``: the graph with its delays lowered until
        they are quadratically invariant.

    Raises
    ------
    StructureError
        If the graph has other nodes than the plant.

    Examples
    --------
    >>> import spatialregret as sr
    >>> slow = sr.Graph.chain(3, delay=4)
    >>> test = sr.quadratic_invariance(sr.thermal(sr.Graph.chain(3)), slow)
    >>> test.holds, test.closure.delays[0].tolist()
    (False, [0.0, 2.0, 3.0])
    """
    require_plant(plant)
    graph = plant.controller_graph(graph)
    if graph.instant or plant.hops_within(graph) is not None:
        return Invariance(None, graph)
    require_room_for_any_links(plant)
    matters = np.outer(np.array(plant.u_sizes) > 0, np.array(plant.y_sizes) > 0)
    delays, lags = np.where(matters, graph.delays, np.inf), first_lags(plant)
    faster = min_plus(min_plus(delays, lags), delays)
    if not (faster < delays).any():
        return Invariance(None, graph)

    violation, closure = _describe(plant, delays, lags, faster), delays
    while (faster < closure).any():
        closure = np.minimum(closure, faster)
        faster = min_plus(min_plus(closure, lags), closure)
    return Invariance(violation, Graph.from_delays(np.where(matters, closure, graph.delays), graph.nodes))


def require_room_for_any_links(plant: Plant) -> None:
    """Refuse, before any is built, the dense tables by which links other than the plant's own are judged."""
    states, inputs, nodes = plant.count("x"), plant.count("u"), len(plant.nodes)
    require_memory(
        48.0 * max((states + inputs) * inputs, nodes**2),
        f"Judging these links between {nodes:,} nodes",
        "Relayed links of one step each that follow every coupling need far less: give those, without delays "
        "and without `direct`, or leave `graph` out.",
    )


def first_lags(plant: Plant) -> FloatArray:
    """Entry ``[k, l]`` is the first lag at which node l's inputs reach node k's measurements."""
    A, B, C, D = (plant.sparse[name] for name in ("A", "B2", "C2", "D22"))
    require_room_for_any_links(plant)
    lags = np.where(D.toarray() != 0, 0.0, np.inf)
    states = B.toarray()
    terms, reached = np.abs(states), states != 0
    for lag in range(1, A.shape[0] + 1):
        paths = abs(C) @ reached > 0
        felt = np.abs(C @ states) > _CANCELLED * (abs(C) @ terms)
        lags[felt & np.isinf(lags)] = lag
        further = reached | (abs(A) @ reached > 0)
        if np.array_equal(further, reached) and np.isfinite(lags[paths]).all():
            break
        # The terms of one step suffice, once what the steps before have cancelled is set to zero.
        states = states * (np.abs(states) > _CANCELLED * terms)
        states = states / np.where(states.any(axis=0), np.abs(states).max(axis=0), 1.0)
        states, terms, reached = A @ states, abs(A) @ np.abs(states), further
    by_node = np.full((len(plant.nodes),) * 2, np.inf)
    np.minimum.at(by_node, np.ix_(owners(plant.y_sizes), owners(plant.u_sizes)), lags)
    return by_node


def _describe(plant: Plant, delays: FloatArray, lags: FloatArray, faster: FloatArray) -> str:
    """The violation with the shortest way round."""
    i, j = np.unravel_index(np.where(faster < delays, faster, np.inf).argmin(), delays.shape)
    k, l = np.unravel_index((delays[i][:, None] + lags + delays[:, j]).argmin(), delays.shape)
    target, source, sensor, actuator = (plant.nodes[each] for each in (i, j, k, l))
    link = "never hears" if np.isinf(delays[i, j]) else f"needs {_steps(delays[i, j])} to hear"
    return (
        f"Node {target} {link} node {source}, but the plant brings that news in {_steps(faster[i, j])}: the "
        f"input of node {actuator} can use it after {delays[l, j]:.0f}, reaches the sensor of node {sensor} "
        f"in {lags[k, l]:.0f}, and node {target} can use that after {delays[i, k]:.0f}."
    )


def _steps(count: float) -> str:
    return f"{count:.0f} step{'s' * int(count != 1)}"
