"""Threads for NumPy input, which has no Dask scheduler to supply them."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import dask.config
from dask.system import CPU_COUNT

Item = TypeVar("Item")
Result = TypeVar("Result")


def thread_count() -> int:
    """Return how many threads work on NumPy input: as many as Dask's own scheduler would use."""
    return dask.config.get("num_workers", None) or CPU_COUNT


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    # Starting threads for each call would cost as much as a small frame does. A forked process
    # inherits none of them, so each process has its own pool.
    return ThreadPoolExecutor(max(CPU_COUNT, 64), "xgsg")


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> list[Result]:
    """Apply a function to each item on up to `threads` threads; return the results in order.

    The caller works too, and waits only for helpers that have started, so calls may nest.
    """
    pending = deque(enumerate(items))
    results: list[Any] = [None] * len(pending)

    def work() -> None:
        try:
            while (entry := _take(pending)) is not None:
                results[entry[0]] = function(entry[1])
        finally:
            # After an error or an interrupt, the others should start nothing new.
            pending.clear()

    helpers = [_pool(os.getpid()).submit(work) for _ in range(min(threads, len(results)) - 1)]
    work()
    for helper in helpers:
        if not helper.cancel():
            helper.result()
    return results


def _take(pending: deque[Item]) -> Item | None:
    try:
        return pending.popleft()
    except IndexError:
        return None
