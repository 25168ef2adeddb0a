"""Map work over frequencies: on this process's threads, or on the workers that a solver lends."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

from spatialregret.numerics.backend import Backend, LocalBackend, WorkerPool
from spatialregret.numerics.threads import in_parallel, one_thread

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_lent: ContextVar[Backend | None] = ContextVar("lent", default=None)


@contextmanager
def spreading_over(backend: Backend) -> Iterator[None]:
    """Let `spread` use these workers in the body. Their earlier blocks are lost."""
    token = _lent.set(backend)
    try:
        yield
    finally:
        _lent.reset(token)


def spread(work: Callable[[_Item], _Result], items: Sequence[_Item]) -> list[_Result]:
    """The result for each item, wherever it is computed. The work must be fit to send to a worker."""
    if not items:
        return []
    pool = WorkerPool(_lent.get() or LocalBackend(), _Mapper, work)
    parts = pool.retried("each", lambda first, step: (items[first::step],))
    return [parts[index % len(parts)][index // len(parts)] for index in range(len(items))]


class _Mapper:
    def __init__(self, work: Callable[[Any], Any], index: int) -> None:
        self._work = work

    def each(self, items: Sequence[Any]) -> list[Any]:
        with one_thread():
            return in_parallel(self._work, items)
