"""Mapping a function over items on local cores or a Dask cluster. Results never depend on where it ran."""

import time
import warnings
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from functools import partial
from typing import Any, TypeVar

from wpmec_gym import InputError, WpmecError
from wpmec_gym.errors import check_integer
from wpmec_oracles.progress import progress_bar

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_PROCESSES = 4.0  # Seconds of work below which starting processes costs more than it saves.
_CLUSTER_PATIENCE = 60.0  # Seconds to wait while a cluster has no worker.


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
) -> Iterator[Result]:
    """Yield ``function(item)`` in order, with a progress bar if there is a ``label``.

    ``jobs`` of None or -1 means every core. ``threads`` suits functions that release the GIL.
    Up to ``batch`` items make one task.
    """
    check_jobs(jobs)
    size = max(min(batch, len(items) // 32), 1)
    batches = [items[start : start + size] for start in range(0, len(items), size)]
    task = partial(_map_batch, function)
    results = _on_cluster(task, batches, cluster) if cluster else _on_cores(task, batches, jobs, threads)
    done = 0
    with progress_bar(label, len(items)) as update, closing(results):
        for result in results:
            done += len(result)
            update(done)
            yield from result


def _map_batch(function: Callable[[Item], Result], items: Sequence[Item]) -> list[Result]:
    return [function(item) for item in items]


def _on_cores(
    task: Callable[[Any], Any], batches: list[Any], jobs: int | None, threads: bool
) -> Generator[Any, None, None]:
    done = 0
    for batch in batches:  # The first runs here, so that kernels compile once. The next ones time the work.
        started = time.perf_counter()
        result = task(batch)
        remaining = (time.perf_counter() - started) * (len(batches) - done - 1)
        yield result
        done += 1
        if jobs != 1 and (threads or jobs is not None or (done > 1 and remaining > _WORTH_PROCESSES)):
            break
    if done < len(batches):
        from joblib import Parallel, delayed

        pool = Parallel(jobs or -1, "threading" if threads else "loky", return_as="generator", max_nbytes=None)
        results = pool(delayed(task)(batch) for batch in batches[done:])
        try:
            for result in results:
                yield result
        finally:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # joblib warns of the tasks that Ctrl-C cancels.
                results.close()


def _on_cluster(task: Callable[[Any], Any], batches: list[Any], address: str) -> Generator[Any, None, None]:
    """Dask reruns the tasks of a worker that dies."""
    try:
        from distributed import Client, wait
        from distributed.comm import resolve_address
    except ImportError:
        raise WpmecError('a cluster needs Dask: run pip install ".[cluster]" in the wpmec-gym folder') from None
    try:
        resolve_address(address)  # A Client that is given a malformed address hangs while closing.
        client = Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"cluster: no Dask scheduler answers at {address} ({error})") from None
    with client, client.as_current():
        futures = client.map(task, batches, pure=False)[::-1]
        while futures:
            future, last_worker = futures.pop(), time.monotonic()
            while not future.done():
                try:
                    wait([future], timeout=2)
                except TimeoutError:
                    if client.nthreads():
                        last_worker = time.monotonic()
                    elif time.monotonic() - last_worker > _CLUSTER_PATIENCE:
                        raise WpmecError(f"the cluster at {address} has no workers") from None
            yield future.result()
