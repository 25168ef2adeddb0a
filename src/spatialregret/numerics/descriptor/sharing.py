"""Independent pieces of work on one descriptor system, shared among the cores or among Dask's workers."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any, TypeVar

from spatialregret.linear_algebra.descriptor import Descriptor
from spatialregret.numerics.backend import Backend, WorkerPool
from spatialregret.numerics.cluster import dask_backend
from spatialregret.numerics.threads import in_parallel, one_thread, worker_count

_log = logging.getLogger(__name__)

_ROUND = 24  # pieces for each worker, between two looks at the clock. A lost worker costs one round
_QUIET_SECONDS = 15.0

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_cluster: ContextVar[Backend | None] = ContextVar("cluster", default=None)


@contextmanager
def on_workers(workers: int | None, scheduler: str | None) -> Iterator[None]:
    """Within this, `shared` uses so many new processes, or that cluster. With neither it uses threads."""
    if not (workers or scheduler):
        yield
        return
    with dask_backend(workers, scheduler) as backend:
        token = _cluster.set(backend)
        try:
            yield
        finally:
            _cluster.reset(token)


def shared(
    work: Callable[[Descriptor, _Item], _Result], system: Descriptor, items: Sequence[_Item], what: str
) -> list[_Result]:
    """The work on each item, with the system condensed. Long work logs its progress.

    It must be a function that a worker can import.
    """
    if not items:
        return []
    system = system.condensed
    backend, results, last_note = _cluster.get(), list[_Result](), time.monotonic()
    pool = backend and WorkerPool(backend, _Share, system)
    size = _ROUND * (backend.size if backend else worker_count())
    for first in range(0, len(items), size):
        part = items[first : first + size]
        results += _by_workers(pool, work, part) if pool else _by_threads(work, system, part)
        if len(results) < len(items) and time.monotonic() > last_note + _QUIET_SECONDS:
            _log.info("%s: %d of %d done.", what, len(results), len(items))
            last_note = time.monotonic()
    return results


def _by_threads(work: Callable[..., Any], system: Descriptor, items: Sequence[Any]) -> list[Any]:
    with one_thread():
        return in_parallel(partial(work, system), items)


def _by_workers(pool: WorkerPool, work: Callable[..., Any], items: Sequence[Any]) -> list[Any]:
    shares = pool.retried("run", lambda index, count: (work, items[index::count]))
    return [shares[position % len(shares)][position // len(shares)] for position in range(len(items))]


class _Share:
    """What one worker holds."""

    def __init__(self, system: Descriptor, index: int) -> None:
        self._system = system

    def run(self, work: Callable[..., Any], items: Sequence[Any]) -> list[Any]:
        with one_thread():
            return [work(self._system, item) for item in items]
