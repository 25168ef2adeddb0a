"""The whole state of a solve, node by node, so that it resumes under any partition."""

from __future__ import annotations

import logging
from dataclasses import astuple, dataclass
from pathlib import Path

import numpy as np

from spatialregret._arrays import FloatArray
from spatialregret._files import atomic_file

_log = logging.getLogger(__name__)


@dataclass
class CoordinatorState:
    """The coordinator's scalars. An epoch is the run since the last restart.

    The file stores them under the key ``pace``, in the order of these fields.
    """

    iteration: float = 0
    gamma: float = 0.0
    step: float = 1.0
    epoch_length: float = 0
    first_residual: float = 0.0
    last_residual: float = 0.0
    restart_due: float = True
    next_step: float = 0.0
    # The value and the relative residual at the last two milestones, and the iteration of the later one.
    old_value: float = 0.0
    old_residual: float = 0.0
    new_value: float = 0.0
    new_residual: float = 0.0
    milestone: float = 0


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """The coordinator's scalars, and each node's share of the iterate."""

    state: CoordinatorState
    nodes: list[FloatArray]

    def save(self, path: Path) -> None:
        """Write it atomically."""
        with atomic_file(path) as file:
            sizes = [len(node) for node in self.nodes]
            np.savez(
                file,
                pace=np.array(astuple(self.state), float),
                sizes=sizes,
                values=np.concatenate(self.nodes),
            )

    @classmethod
    def load(cls, path: Path) -> Checkpoint | None:
        """Read it, if it is there and whole."""
        if not path.is_file():
            return None
        try:
            with np.load(path, allow_pickle=False) as arrays:
                return cls(
                    CoordinatorState(*arrays["pace"].tolist()),
                    np.split(arrays["values"], np.cumsum(arrays["sizes"])[:-1]),
                )
        except Exception as error:  # a damaged file can fail anywhere in its decoder
            _log.warning("The checkpoint %s is damaged (%s), so the solve starts afresh.", path, error)
            return None
