"""Whether a controller obeys a graph: no tap of its impulse response comes early (the paper's Lemma 2)."""

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.controller.controller import Controller
from spatialregret.controller.feedback import StateSpaceController
from spatialregret.model.gain_masks import mask_fault
from spatialregret.model.graph import Graph
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant

_ROUNDING = 1e-9  # relative to the terms that a tap is summed from; a change of state basis leaves less


def early_tap(controller: Controller | StateSpaceController, plant: Plant, graph: Graph) -> str | None:
    """Describe the first tap that is faster than ``graph`` allows; ``None`` if there is none."""
    if isinstance(controller, Controller) and controller.preview:
        return f"it sees {controller.preview} steps ahead"
    K, delays = controller.realization(), plant.channel_delays(graph)
    # A channel that is silent for as many steps as K has states is silent forever.
    horizon = int(min(delays.max(), len(K.A) + 1))
    tap, state, largest = K.D, K.B, np.zeros_like(K.D)
    for time in range(horizon):
        # An entry is judged by its own row and column, so that another channel's units cannot hide it.
        largest = np.maximum(largest, np.abs(tap))
        terms = np.abs(K.C) @ np.abs(state) * (time > 0)
        scale = np.minimum(largest.max(axis=0), largest.max(axis=1, keepdims=True))
        early = np.abs(tap) * (time < delays) * (np.abs(tap) > _ROUNDING * np.maximum(scale, terms))
        if early.any():
            return _describe(plant, delays, early, time)
        state = K.A @ state if time else state
        growth = max(np.abs(state).max(initial=0.0), 1.0)  # K itself may be unstable
        state, largest = state / growth, largest / growth
        tap = K.C @ state
    return None


def structural_fault(controller: Controller, graph: Graph) -> str | None:
    """Like `early_tap`, but from the patterns of the gains and of Q, so at any size."""
    plant, taps = controller.plant, controller.sparse_taps()
    if missing := plant.graph.edges_beyond(graph):
        return f"the observer needs the plant's edge {missing[0][0]} -> {missing[0][1]}"
    for time, (tap, kept) in enumerate(zip(taps, plant.without_early_taps(taps, graph), strict=True)):
        if (early := tap != kept).nnz:
            i, j = (positions[0] for positions in early.nonzero())
            target, source = plant.nodes[owners(plant.u_sizes)[i]], plant.nodes[owners(plant.y_sizes)[j]]
            return f"node {target} reacts to node {source} at lag {time}, sooner than the graph allows"
    return mask_fault(plant, graph, controller.sparse["F"], controller.sparse["L"])


def _describe(plant: Plant, delays: FloatArray, early: FloatArray, time: int) -> str:
    i, j = np.unravel_index(early.argmax(), early.shape)
    target, source = plant.nodes[owners(plant.u_sizes)[i]], plant.nodes[owners(plant.y_sizes)[j]]
    needed = (
        f"the graph needs {delays[i, j]:.0f}" if np.isfinite(delays[i, j]) else "the graph has no such path"
    )
    return f"node {target} reacts to node {source} after {time} step{'s' * (time != 1)}, but {needed}"
