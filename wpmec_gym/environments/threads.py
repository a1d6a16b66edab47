"""Sharing a batch's rows among threads. None outlives its call, so an environment can be forked or pickled."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from itertools import pairwise

_LEAST_ROWS = 32  # Fewer take less time than starting a thread does.


def in_threads(work: Callable[[slice], object], rows: int, threads: int, least_rows: int = _LEAST_ROWS) -> None:
    """Call ``work`` on slices that cover ``rows``, side by side, on at most ``threads`` threads with this one."""
    count = min(threads, rows // least_rows)
    if count < 2:
        work(slice(rows))
        return
    own, *parts = (slice(*ends) for ends in pairwise(rows * part // count for part in range(count + 1)))
    with ThreadPoolExecutor(len(parts), "wpmec") as pool:
        others = pool.map(work, parts)
        work(own)
        list(others)
