"""Keep BLAS on one thread, except inside large factorizations.

Batches of small matrices gain nothing from threads, and NumPy and SciPy each bring a pool whose idle
threads spin on the cores that the other needs.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from typing import Any

import scipy.linalg  # noqa: F401  (loads SciPy's BLAS, so that it is found below)
from threadpoolctl import ThreadpoolController

_allowed: ContextVar[int | None] = ContextVar("allowed", default=None)


@cache
def _pools() -> Any:
    return ThreadpoolController().select(user_api="blas")


@contextmanager
def one_thread() -> Iterator[None]:
    """Run the body on one BLAS thread."""
    token = _allowed.set(
        _allowed.get() or max((pool.num_threads for pool in _pools().lib_controllers), default=1)
    )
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
