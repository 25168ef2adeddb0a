"""Keep BLAS on one thread, except inside large factorizations.

Batches of small matrices gain nothing from threads, and NumPy and SciPy each bring a pool whose idle
threads spin on the cores that the other needs.
"""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache, reduce
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is found below)
from threadpoolctl import ThreadpoolController

from spatialregret._arrays import FloatArray

EIGH = 6  # a heuristic: the cost of an eigendecomposition, in products
_THREADED_WORK = 500_000  # a heuristic: the multiply-adds that are worth waking a thread for
_BATCH_BYTES = 12 * 2**20  # a heuristic, small enough that a batch's temporaries are under _KEPT_BYTES
_KEPT_BYTES = 30 * 2**20  # just under 32 MiB, the limit of glibc's dynamic mmap threshold

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_allowed: ContextVar[int | None] = ContextVar("allowed", default=None)


class _BlasLimit:
    """BLAS's limit belongs to the process, so overlapping calls share it and the last one lifts it."""

    lock, users, threads = threading.Lock(), 0, 1
    limiter: Any = None


_blas_limit = _BlasLimit()


@cache
def _pools() -> Any:
    return ThreadpoolController().select(user_api="blas")


def _blas_threads() -> int:
    return max((pool.num_threads for pool in _pools().lib_controllers), default=1)


def worker_count() -> int:
    """How many threads the user allows BLAS, and so us."""
    return _allowed.get() or (_blas_limit.threads if _blas_limit.users else _blas_threads())


def in_parallel(
    work: Callable[[_Item], _Result], items: Iterable[_Item], worthwhile: bool = True
) -> list[_Result]:
    """Map over this thread and its helpers. This pays when the work is in NumPy or HiGHS."""
    waiting = deque(enumerate(items))
    workers = min(worker_count(), len(waiting)) if worthwhile else 1
    if workers < 2:
        return [work(item) for _, item in waiting]
    results: list[Any] = [None] * len(waiting)

    def drain() -> None:
        token = _allowed.set(1)
        try:
            while True:
                try:
                    index, item = waiting.popleft()
                except IndexError:
                    return
                results[index] = work(item)
        finally:
            waiting.clear()
            _allowed.reset(token)

    with nullcontext() if _allowed.get() else one_thread():
        helpers = [_helpers(os.getpid(), worker_count() - 1).submit(drain) for _ in range(workers - 1)]
        try:
            drain()
        finally:
            for helper in helpers:
                if not helper.cancel():
                    helper.result()
    return results


def in_batches(work: Callable[..., Any], stacks: Sequence[Any], batch: int) -> Any:
    """``work(*stacks)``, in parallel and on at most ``batch`` entries of the stacks at a time.

    The work returns a stack or a tuple of stacks.
    """
    count, lock = len(stacks[0]), threading.Lock()
    if count <= batch:
        return work(*stacks)
    outputs: list[Any] = []

    def run(part: slice) -> None:
        result = work(*(stack[part] for stack in stacks))
        pieces = result if isinstance(result, tuple) else (result,)
        with lock:
            if not outputs:
                outputs.extend(np.empty((count, *piece.shape[1:]), piece.dtype) for piece in pieces)
        for output, piece in zip(outputs, pieces, strict=True):
            output[part] = piece

    in_parallel(run, parts_of(count, batch))
    return tuple(outputs) if len(outputs) > 1 else outputs[0]


def by_frequency(work: Callable[..., Any], *stacks: Any, cost: int = 1) -> Any:
    """`in_batches`, for stacks of matrices and work that costs about ``cost`` products of the first."""
    return in_batches(work, stacks, _batch(stacks[0], cost))


def summed(work: Callable[..., FloatArray], *stacks: Any, cost: int = 1) -> FloatArray:
    """`by_frequency`, for work that returns a sum over its frequencies. The order of the sum is fixed."""
    parts = parts_of(len(stacks[0]), _batch(stacks[0], cost))
    return sum(in_parallel(lambda part: work(*(stack[part] for stack in stacks)), parts), np.zeros(()))


def _batch(stack: Any, cost: int) -> int:
    if cost * stack.size * stack.shape[-1] < _THREADED_WORK:
        return len(stack)
    return max(min(-(-len(stack) // (_allowed.get() or 1)), _BATCH_BYTES // stack[0].nbytes), 1)


def parts_of(count: int, batch: int) -> list[slice]:
    """Slices of at most ``batch`` entries, which the threads can share evenly."""
    number = -(-count // batch)
    if number > 1:
        number = min(number + -number % worker_count(), count)
    return [slice(count * part // number, count * (part + 1) // number) for part in range(number)]


def times(*stacks: Any) -> Any:
    """The product of stacks of matrices."""
    return by_frequency(lambda *parts: reduce(np.matmul, parts), *stacks, cost=len(stacks) - 1)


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
    with _blas_limit.lock:
        if not _blas_limit.users:
            _blas_limit.threads, _blas_limit.limiter = _blas_threads(), _pools().limit(limits=1)
        _blas_limit.users += 1
    token = _allowed.set(worker_count())
    try:
        yield
    finally:
        _allowed.reset(token)
        with _blas_limit.lock:
            _blas_limit.users -= 1
            if not _blas_limit.users:
                _blas_limit.limiter.restore_original_limits()


@contextmanager
def all_threads(worthwhile: bool = True) -> Iterator[None]:
    """Inside `one_thread`, go back to the number of threads that the user allows."""
    if worthwhile and _allowed.get():
        with _pools().limit(limits=_allowed.get()):
            yield
    else:
        yield
