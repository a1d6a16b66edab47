"""Mapping a function over items on local cores or a Dask cluster. Results never depend on where it ran."""

import logging
import os
import sys
import threading
import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import BrokenExecutor, CancelledError
from contextlib import closing, contextmanager, suppress
from functools import partial
from typing import Any, TypeVar

from wpmec_gym import InputError, WpmecError
from wpmec_gym.checks import check_integer
from wpmec_oracles.workers.packing import code_stamp, pack
from wpmec_oracles.workers.progress import progress_bar

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_PROCESSES = 4.0  # Seconds of work below which starting processes costs more than it saves.
_CLUSTER_PATIENCE = 60.0  # Seconds to wait while a cluster has no worker.
_WHY_WORKERS_DIE = "the usual causes are too little memory, which fewer jobs would help, and a crash in native code"


def check_jobs(jobs: int | None) -> None:
    if jobs not in (None, -1):
        check_integer("jobs", jobs, 1)


def parallel_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    jobs: int | None = None,
    cluster: str | None = None,
    label: str | None = None,
    *,
    threads: bool = False,
    batch: int = 1,
    at_once: bool = False,
    carried: str = "the work",
) -> Iterator[Result]:
    """Yield ``function(item)`` in order, with a progress bar if there is a ``label``.

    ``jobs`` of None or -1 means every core. ``threads`` suits functions that release the GIL.
    Up to ``batch`` items make one task. The first items run in this process, unless they are to start ``at_once``.
    ``carried`` is what an error calls a function that cannot be sent.
    """
    check_jobs(jobs)
    size = max(min(batch, len(items) // 32), 1)
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    task = partial(_map_batch, function)
    if cluster:
        results = _on_cluster(pack(task, carried), batches, cluster)
    else:
        results = _on_cores(task, batches, jobs, threads, at_once, carried)
    done = 0
    with progress_bar(label, len(items)) as update, closing(results):
        for result in results:
            done += len(result)
            update(done)
            yield from result


def _map_batch(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [function(item) for item in items]


def _on_cores(
    task: Callable[[Any], Any], batches: list[Any], jobs: int | None, threads: bool, at_once: bool, carried: str
) -> Generator[Any, None, None]:
    done = 0
    # The first runs here, so that kernels compile once. The next ones time the work.
    for batch in [] if at_once and jobs != 1 and len(batches) > 1 else batches:
        started = time.perf_counter()
        result = task(batch)
        remaining = (time.perf_counter() - started) * (len(batches) - done - 1)
        yield result
        done += 1
        if jobs != 1 and (threads or jobs is not None or (done > 1 and remaining > _WORTH_PROCESSES)):
            break
    if done < len(batches):
        from joblib import Parallel, delayed

        task = task if threads else pack(task, carried)
        setup = {} if threads else {"initializer": _end_with, "initargs": (os.getpid(), code_stamp())}
        pool = Parallel(jobs or -1, "threading" if threads else "loky", return_as="generator", max_nbytes=None, **setup)
        results = pool(delayed(task)(batch) for batch in batches[done:])
        try:
            for result in results:
                yield result
        except BrokenExecutor as error:
            if error.__cause__:  # A task or a result could not be unpickled, and the cause says why.
                raise
            raise WpmecError(f"a worker process died; {_WHY_WORKERS_DIE}") from None
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib warns of the tasks that Ctrl-C cancels.
                results.close()


def _end_with(owner: int, stamp: object) -> None:
    """Make this worker end with the process that it works for, which cannot stop it if it is killed.

    joblib reuses its workers for as long as these arguments stay the same, so a new ``stamp`` gets new ones.
    """

    def watch() -> None:
        if sys.platform == "win32":
            import _winapi

            with suppress(OSError):
                _winapi.WaitForSingleObject(_winapi.OpenProcess(_winapi.SYNCHRONIZE, False, owner), _winapi.INFINITE)
        else:
            parent = os.getppid()
            with suppress(OSError):
                while os.getppid() == parent:
                    os.kill(owner, 0)  # Raises if the owner died before this worker had started.
                    time.sleep(0.25)
        os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _on_cluster(task: Callable[[Any], Any], batches: list[Any], address: str) -> Generator[Any, None, None]:
    """Dask reruns the tasks of a worker that dies."""
    try:
        from distributed import Client, KilledWorker
        from distributed.comm import resolve_address
    except ImportError:
        raise WpmecError('a cluster needs Dask: run pip install ".[cluster]" in the wpmec-gym folder') from None
    try:
        resolve_address(address)  # A Client that is given a malformed address hangs while closing.
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cluster: no Dask scheduler answers at {address} ({error})") from None
    with _without_logged_tracebacks(), client, client.as_current():
        future = None
        try:
            futures = client.map(task, batches, pure=False)[::-1]
            while futures:
                future = futures.pop()
                _wait_for(future, client, address)
                yield future.result()
        except KilledWorker:
            raise WpmecError(f"the same task killed several workers of {address}; {_WHY_WORKERS_DIE}") from None
        except Exception as error:
            lost = client.status != "running" or isinstance(error, CancelledError | OSError)
            if not lost or (future is not None and future.status == "error"):  # The latter is the task's own.
                raise
            raise WpmecError(f"lost the Dask scheduler at {address}: restart it, and run this again") from None


def _wait_for(future: Any, client: Any, address: str) -> None:
    from distributed import wait

    last_worker = time.monotonic()
    while not future.done():
        try:
            wait([future], timeout=2)
        except TimeoutError:
            if client.nthreads():
                last_worker = time.monotonic()
            elif time.monotonic() - last_worker > _CLUSTER_PATIENCE:
                raise WpmecError(f"the cluster at {address} has no workers") from None


@contextmanager
def _without_logged_tracebacks() -> Iterator[None]:
    """A client that loses its scheduler logs its attempts to reconnect, which would bury our error."""

    def plain(record: logging.LogRecord) -> bool:
        return not record.exc_info

    logger = logging.getLogger("distributed.client")
    logger.addFilter(plain)
    try:
        yield
    finally:
        logger.removeFilter(plain)
