"""Whether a controller obeys a graph: no tap of its impulse response comes early (the paper's Lemma 2)."""

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret.controller.controller import Controller
from spatialregret.controller.feedback import StateSpaceController
from spatialregret.model.graph import Graph
from spatialregret.model.partition import owners
from spatialregret.model.plant import Plant

_ROUNDING = 1e-9  # relative to the largest tap so far; a change of state basis leaves less than this


def early_tap(controller: Controller | StateSpaceController, plant: Plant, graph: Graph) -> str | None:
    """Describe the first tap that is faster than ``graph`` allows; ``None`` if there is none."""
    K, delays = controller.realization(), plant.channel_delays(graph)
    # A channel that is silent for as many steps as K has states is silent forever.
    horizon = int(min(delays.max(), len(K.A) + 1))
    tap, state, largest = K.D, K.B, 0.0
    for time in range(horizon):
        largest = max(largest, np.abs(tap).max())
        early = np.abs(tap) * (time < delays)
        if early.max() > _ROUNDING * largest:
            return _describe(plant, delays, early, time)
        growth = max(np.abs(state).max(initial=0.0), 1.0)  # K itself may be unstable
        state, largest = state / growth, largest / growth
        tap, state = K.C @ state, K.A @ state
    return None


def _describe(plant: Plant, delays: FloatArray, early: FloatArray, time: int) -> str:
    i, j = np.unravel_index(early.argmax(), early.shape)
    target, source = plant.nodes[owners(plant.u_sizes)[i]], plant.nodes[owners(plant.y_sizes)[j]]
    needed = (
        f"the graph needs {delays[i, j]:.0f}" if np.isfinite(delays[i, j]) else "the graph has no such path"
    )
    return f"node {target} reacts to node {source} after {time} step{'s' * (time != 1)}, but {needed}"
