"""Test disturbances."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret._memory import require_memory
from spatialregret.errors import InputError
from spatialregret.model.checks import as_dense, whole_number
from spatialregret.model.plant import Plant, require_plant

KINDS = ("impulse", "step", "sines", "noise")


def disturbance(
    plant: Plant,
    kind: str,
    steps: int = 200,
    *,
    at: Sequence[Any] | None = None,
    omega: Any = None,
    seed: int = 0,
) -> FloatArray:
    """A disturbance (time, channels) of unit size at the nodes ``at``, or at every node.

    ``"impulse"``, ``"step"`` and ``"sines"`` (cosines at ``omega``, in radians a step) drive each node's
    first disturbance, which on a grid is its load. ``"noise"`` is white, and drives all of a node's.

    Examples
    --------
    >>> from spatialregret import five_bus
    >>> disturbance(five_bus(), "impulse", 2, at=[2]).tolist()
    [[0.0, 1.0, 0.0, 0.0, 0.0], [0.0, 0.0, 0.0, 0.0, 0.0]]
    """
    require_plant(plant)
    if kind not in KINDS:
        raise InputError(f"The disturbance {kind!r} is unknown. Choose from {', '.join(KINDS)}.")
    if (kind == "sines") != (omega is not None):
        raise InputError(
            "Sines, and only sines, take frequencies: omega=[0.1, 0.6], or sines:0.1,0.6 as an option."
        )
    steps, count = whole_number(steps, "steps", 1), plant.count("w")
    require_memory(24.0 * steps * count, f"A disturbance of {steps:,} steps", "Use fewer `steps`.")
    if at is None and plant.w_sizes is None:
        channels = list(range(count))
    else:
        nodes = plant.nodes if at is None else [at] if isinstance(at, str | int) else at
        channels = [
            channel
            for node in nodes
            for channel in plant.disturbances_at(node)[: None if kind == "noise" else 1]
        ]
    if not channels:
        raise InputError("No disturbance enters at the chosen nodes. Choose others.")

    w, time = np.zeros((steps, count)), np.arange(steps)[:, None]
    if kind == "noise":
        w[:, channels] = np.random.default_rng(whole_number(seed, "seed")).normal(size=(steps, len(channels)))
    elif kind == "sines":
        w[:, channels] = np.cos(time * as_dense(np.reshape(omega, (1, -1)), "omega")).sum(
            axis=1, keepdims=True
        )
    else:
        w[:, channels] = (time == 0) | (kind == "step")
    return w
