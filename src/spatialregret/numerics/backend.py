"""The blocks of one solve, wherever they run."""

from __future__ import annotations

import logging
import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Protocol

from spatialregret.errors import ClusterError

_log = logging.getLogger(__name__)

RECOVERIES = 10

Arguments = Callable[[int, int], tuple[Any, ...]]  # a block's own, given its index and the number of blocks


class BlockLostError(Exception):
    """A worker died, and its block with it."""


def too_many_losses() -> ClusterError:
    """The error once there have been `RECOVERIES`."""
    return ClusterError(f"Workers were lost {RECOVERIES} times. Check that each has enough memory.")


class Backend(Protocol):
    """Owns the blocks and calls their methods."""

    @property
    def size(self) -> int:
        """How many blocks it would like."""

    def deploy(self, build: Callable[..., Any], shared: Sequence[Any], count: int) -> None:
        """Make the blocks ``build(*shared, index)``, in place of any earlier ones."""

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        """Call a method of each block with its own arguments. Raises `BlockLostError`."""


class LocalBackend:
    """Blocks in this process."""

    def __init__(self, size: int = 1) -> None:
        self.size = size
        self._blocks: list[Any] = []

    def deploy(self, build: Callable[..., Any], shared: Sequence[Any], count: int) -> None:
        self._blocks = []  # frees the old factors first
        self._blocks = [build(*shared, index) for index in range(count)]

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        return [getattr(block, method)(*own) for block, own in zip(self._blocks, arguments, strict=True)]


class WorkerPool:
    """One block on each worker, all alike, so that any can take over the work of one that is lost."""

    def __init__(self, backend: Backend, build: Callable[..., Any], *shared: Any) -> None:
        self._backend, self._build, self._shared = backend, build, shared
        self._count = self._losses = 0

    def call(self, method: str, arguments: Arguments) -> list[Any]:
        """Each block's result. After a `BlockLostError`, the next call is to new blocks."""
        try:
            if not self._count:
                self._backend.deploy(self._build, self._shared, count := self._backend.size)
                self._count = count
            return self._backend.call(method, [arguments(index, self._count) for index in range(self._count)])
        except BlockLostError:
            self._count, self._losses = 0, self._losses + 1
            if self._losses >= RECOVERIES:
                raise too_many_losses() from None
            _log.warning("A worker was lost. Its share of the work is done again.")
            raise

    def retried(self, method: str, arguments: Arguments) -> list[Any]:
        """`call`, for a method that needs nothing of earlier calls."""
        while True:
            try:
                return self.call(method, arguments)
            except BlockLostError:
                continue

    def summed(self, method: str, arguments: Arguments) -> list[Any]:
        """`retried`, for a method that returns a list of terms, or an empty one."""
        parts = filter(None, self.retried(method, arguments))
        return [reduce(operator.add, terms) for terms in zip(*parts, strict=True)]
