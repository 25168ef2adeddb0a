"""The blocks of one solve, wherever they run."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, Protocol

from spatialregret._arrays import IntArray
from spatialregret.numerics.admm.block import Block
from spatialregret.numerics.admm.problem import SystemLevelProblem


class BlockLostError(Exception):
    """A worker died, and its block with it."""


class Backend(Protocol):
    """Owns the blocks and calls their methods."""

    @property
    def size(self) -> int:
        """How many blocks it would like."""

    def deploy(self, problem: SystemLevelProblem, assignment: IntArray) -> None:
        """Build a block for each part of ``assignment``, in place of any earlier ones."""

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call a method of each block with its own arguments. Raises `BlockLostError`."""


class LocalBackend:
    """Blocks in this process."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._blocks: list[Block] = []

    def deploy(self, problem: SystemLevelProblem, assignment: IntArray) -> None:
        self._blocks = []  # frees the old factors first
        self._blocks = [Block(problem, assignment, index) for index in range(assignment.max() + 1)]

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        return [getattr(block, method)(*own) for block, own in zip(self._blocks, arguments, strict=True)]
