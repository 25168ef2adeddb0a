"""What can go wrong between the nodes and at the actuators."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from spatialregret.model.labels import Edge


@dataclass(frozen=True)
class Faults:
    """The chance that a message is lost, the step from which each cut edge is silent, and the input limit."""

    loss: float = 0.0
    cuts: Mapping[Edge, int] = field(default_factory=dict)
    limit: float = np.inf
    seed: int = 0

    def __bool__(self) -> bool:
        return bool(self.loss or self.cuts or self.limit < np.inf)
