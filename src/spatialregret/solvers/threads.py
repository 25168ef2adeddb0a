"""Keep BLAS on one thread, except inside large factorizations.

Batches of small matrices gain nothing from threads, and NumPy and SciPy each bring a pool whose idle
threads spin on the cores that the other needs.
"""

import os
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache, reduce
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is found below)
from threadpoolctl import ThreadpoolController

_THREADED_WORK = 500_000  # multiply-adds in one product of two stacks
_KEPT_BYTES = 30 * 2**20

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_allowed: ContextVar[int | None] = ContextVar("allowed", default=None)


@cache
def _pools() -> Any:
    return ThreadpoolController().select(user_api="blas")


def worker_count() -> int:
    """How many threads the user allows BLAS, and so us."""
    return _allowed.get() or max((pool.num_threads for pool in _pools().lib_controllers), default=1)


def in_parallel(
    work: Callable[[_Item], _Result], items: Iterable[_Item], worthwhile: bool = True
) -> list[_Result]:
    """Map over threads, each with one BLAS thread. This pays when the work is in NumPy or HiGHS."""
    items = list(items)
    workers = min(worker_count(), len(items))
    if not worthwhile or workers < 2:
        return [work(item) for item in items]
    with one_thread(), ThreadPoolExecutor(workers) as pool:
        return list(pool.map(work, items))


def by_frequency(work: Callable[..., Any], *stacks: Any) -> Any:
    """``work(*stacks)`` for stacks of matrices. Large ones are shared out among the threads, and joined
    again.
    """
    count, size = len(stacks[0]), stacks[0].shape[-1]
    workers = min(_allowed.get() or 1, count)
    if workers < 2 or stacks[0].size * size < _THREADED_WORK:
        return work(*stacks)
    mine, *others = zip(*(np.array_split(stack, workers) for stack in stacks), strict=True)
    pending = [_helpers(os.getpid(), workers - 1).submit(work, *part) for part in others]
    parts = [work(*mine), *(future.result() for future in pending)]
    if isinstance(parts[0], tuple):
        return tuple(map(np.concatenate, zip(*parts, strict=True)))
    return np.concatenate(parts)


def times(*stacks: Any) -> Any:
    """The product of stacks of matrices."""
    return by_frequency(lambda *parts: reduce(np.matmul, parts), *stacks)


@cache
def _helpers(process: int, count: int) -> ThreadPoolExecutor:
    """Threads that stay. A forked process does not inherit them, so it gets its own."""
    return ThreadPoolExecutor(count)


@contextmanager
def one_thread() -> Iterator[None]:
    """Run the body on one BLAS thread."""
    # Once glibc has freed a block this large, it keeps smaller ones for reuse. Otherwise each iteration's
    # temporaries go back to the system, and their page faults cost a tenth of a small design's time.
    np.empty(_KEPT_BYTES, np.uint8)
    token = _allowed.set(worker_count())
    try:
        with _pools().limit(limits=1):
            yield
    finally:
        _allowed.reset(token)


@contextmanager
def all_threads(worthwhile: bool = True) -> Iterator[None]:
    """Inside `one_thread`, go back to the number of threads that the user allows."""
    if worthwhile and _allowed.get():
        with _pools().limit(limits=_allowed.get()):
            yield
    else:
        yield
