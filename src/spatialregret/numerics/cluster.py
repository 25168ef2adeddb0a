"""Blocks as actors on the workers of a ``dask.distributed`` cluster."""

from __future__ import annotations

import logging
import signal
import sys
import tempfile
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from importlib.machinery import ModuleSpec
from typing import Any

from spatialregret._memory import require_memory
from spatialregret.errors import ClusterError, InputError
from spatialregret.numerics.backend import Backend, BlockLostError, LocalBackend

_log = logging.getLogger(__name__)

# The constants below are heuristics.
_CONNECT_SECONDS = 4
_WORKER_SECONDS = 60  # to wait for a first worker, or for one to come back
_POLL_SECONDS = 2  # between checks that a slow worker is still there
_WORKER_BYTES = 1e8  # an idle process with SciPy and Dask loaded
_SETTINGS = {
    # By default a worker hands freed memory back at once, and then spends a third of its time on page faults.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    # These feed a dashboard that is not served, and take their time from the workers' cores.
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


def started_backend(workers: int | None, scheduler: str | None) -> AbstractContextManager[Backend]:
    """`dask_backend`, or with neither argument this process."""
    return dask_backend(workers, scheduler) if workers or scheduler else nullcontext(LocalBackend())


@contextmanager
def dask_backend(workers: int | None, scheduler: str | None) -> Iterator[DaskBackend]:
    """A backend on ``workers`` new local processes, or on the cluster of ``scheduler``."""
    try:
        import dask
        import distributed
    except ImportError as error:
        raise InputError(
            "Workers need Dask. Install this package with its extra: pip install '.[cluster]'."
        ) from error
    with ExitStack() as stack:
        if workers:
            require_memory(_WORKER_BYTES * workers, f"Starting {workers:,} workers", "Use fewer `workers`.")
            stack.enter_context(_spawning_without_the_script())
        stack.enter_context(dask.config.set(_SETTINGS))
        target = scheduler or stack.enter_context(
            distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                host="127.0.0.1",
                scheduler_port=0,
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                local_directory=stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True)),
                memory_limit=0,  # a paused worker would stall every other, and the size was checked already
                silence_logs=logging.CRITICAL,
            )
        )
        try:
            client = stack.enter_context(
                distributed.Client(target, timeout=_CONNECT_SECONDS, direct_to_workers=scheduler is None)
            )
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {scheduler}. Check the address, such as tcp://HOST:8786, "
                "and that `dask scheduler` runs there."
            ) from error
        if scheduler is None:
            client.run(_leave_ctrl_c_to_the_coordinator)
        backend = DaskBackend(client)
        backend.check_versions()
        yield backend


@contextmanager
def _spawning_without_the_script() -> Iterator[None]:
    """Keep new processes from running the user's script again, so that it needs no ``__main__`` guard.

    The workers need nothing from it, and multiprocessing leaves out a main module that is imported under
    the name ``__main__``. This lasts as long as the cluster, which replaces a worker that dies.
    """
    script = sys.modules["__main__"]
    spec, script.__spec__ = getattr(script, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        script.__spec__ = spec


def _leave_ctrl_c_to_the_coordinator() -> None:
    """A terminal sends Ctrl-C to its workers too, but they must live to hand in the last iterate."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


class DaskBackend:
    """One block on each worker. An iteration is method calls on these actors, and makes no tasks."""

    def __init__(self, client: Any) -> None:
        self._client = client
        self._actors: list[Any] = []
        self._addresses: list[str] = []
        self._checked: set[str] = set()

    def check_versions(self) -> None:
        """Refuse a worker with another version of this package. Each worker is asked once."""

        def installed() -> str | None:  # a local function travels whole, so it runs beside any version
            from importlib import import_module, metadata

            try:
                package = import_module("spatialregret")
            except ImportError:
                return None
            try:
                return str(getattr(package, "__version__", None) or metadata.version("spatialregret"))
            except metadata.PackageNotFoundError:  # it runs from a copy of the source
                return ""

        if not (new := sorted(set(self._workers()) - self._checked)):
            return
        ours = installed()
        for address, theirs in sorted(self._client.run(installed, workers=new, on_error="ignore").items()):
            if theirs is None or (theirs and ours and theirs != ours):
                found = f"has spatialregret {theirs}" if theirs else "lacks spatialregret"
                raise ClusterError(
                    f"The worker at {address} {found}, but this process has {ours or 'it'}. "
                    "Install the same version on every worker, and start them again."
                )
            if theirs != ours:
                _log.warning("The version of spatialregret on the worker at %s cannot be compared.", address)
            self._checked.add(address)

    @property
    def size(self) -> int:
        return len(self._workers(wait=True))

    def deploy(self, build: Callable[..., Any], shared: Sequence[Any], count: int) -> None:
        self._actors, workers = [], self._workers(wait=True)
        self._addresses = [workers[index % len(workers)] for index in range(count)]
        with _noticing_losses():
            self.check_versions()  # of those that have joined since
            sent = self._client.scatter(list(shared), broadcast=True, hash=False)
            futures = [
                self._client.submit(build, *sent, index, actor=True, workers=[address], pure=False)
                for index, address in enumerate(self._addresses)
            ]
            self._actors = self._results(futures)

    def call(self, method: str, arguments: Sequence[tuple[Any, ...]]) -> list[Any]:
        with _noticing_losses():
            return self._results(
                [getattr(actor, method)(*own) for actor, own in zip(self._actors, arguments, strict=True)]
            )

    def _results(self, futures: list[Any]) -> list[Any]:
        results: list[Any] = []
        while len(results) < len(futures):
            try:
                results.append(futures[len(results)].result(timeout=_POLL_SECONDS))
            except TimeoutError:
                if not set(self._addresses) <= set(self._workers()):
                    raise BlockLostError from None
        return results

    def _workers(self, wait: bool = False) -> list[str]:
        try:
            if self._client.status != "running":
                raise OSError
            if wait:
                self._client.wait_for_workers(1, timeout=_WORKER_SECONDS)
            return sorted(self._client.nthreads())
        except TimeoutError as error:
            raise ClusterError(
                f"The cluster has had no worker for {_WORKER_SECONDS} s. Start some with `dask worker`."
            ) from error
        except OSError as error:
            raise ClusterError("The Dask scheduler is gone. Start it again, and repeat the run.") from error


@contextmanager
def _noticing_losses() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except (OSError, CancelledError, KilledWorker) as error:
        raise BlockLostError from error
    except RuntimeError as error:
        raise BlockLostError if "Actor was lost" in str(error) else error from None
    except ModuleNotFoundError as error:
        raise ClusterError(
            f"A worker lacks {error.name}. Install the same spatialregret on every worker."
        ) from error
