"""Whether a controller obeys a graph: no tap of its impulse response comes early (the paper's Lemma 2)."""

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.controller.interface import LinearController
from spatialregret.model.graph import Graph
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant

_ROUNDING = 1e-9  # relative to the terms that a tap is summed from; a change of state basis leaves less


def early_tap(controller: LinearController, plant: Plant, graph: Graph) -> str | None:
    """Describe the first tap that is faster than ``graph`` allows; ``None`` if there is none."""
    if controller.preview:
        return f"it sees {controller.preview} steps ahead"
    if controller.obeys_by_construction(graph):
        return None
    (A, B, C, D), delays = controller.sparse_realization, plant.channel_delays(graph)
    # A channel that is silent for as many steps as K has states is silent forever.
    horizon = int(min(delays.max(), A.shape[0] + 1))
    tap, state, largest = D.toarray(), B.toarray(), np.zeros(D.shape)
    for time in range(horizon):
        # An entry is judged by its own row and column, so that another channel's units cannot hide it.
        largest = np.maximum(largest, np.abs(tap))
        terms = abs(C) @ np.abs(state) * (time > 0)
        scale = np.minimum(largest.max(axis=0), largest.max(axis=1, keepdims=True))
        early = np.abs(tap) * (time < delays) * (np.abs(tap) > _ROUNDING * np.maximum(scale, terms))
        if early.any():
            return _describe(plant, delays, early, time)
        state = A @ state if time else state
        growth = max(np.abs(state).max(initial=0.0), 1.0)  # K itself may be unstable
        state, largest = state / growth, largest / growth
        tap = C @ state
    return None


def _describe(plant: Plant, delays: FloatArray, early: FloatArray, time: int) -> str:
    i, j = np.unravel_index(early.argmax(), early.shape)
    target, source = plant.nodes[owners(plant.u_sizes)[i]], plant.nodes[owners(plant.y_sizes)[j]]
    needed = (
        f"the graph needs {delays[i, j]:.0f}" if np.isfinite(delays[i, j]) else "the graph has no such path"
    )
    return f"node {target} reacts to node {source} after {time} step{'s' * (time != 1)}, but {needed}"
