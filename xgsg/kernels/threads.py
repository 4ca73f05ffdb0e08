"""Threads for NumPy input, which has no Dask scheduler to supply them, and none for BLAS."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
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


class _Blas:
    """The BLAS libraries' own threads, which are off while any of our threads asks for that."""

    def __init__(self) -> None:
        self._lock, self._users = threading.Lock(), 0
        self._limit: Any = None

    @contextmanager
    def serial(self) -> Iterator[None]:
        """Keep BLAS to the calling thread, if threadpoolctl is installed.

        Its threads gain nothing on small matrices, and on a busy machine each product waits for
        the slowest of them.
        """
        with self._lock:
            libraries = None if self._users else _blas_libraries()
            if libraries and any(each.num_threads != 1 for each in libraries.lib_controllers):
                self._limit = _setter(os.getpid()).submit(libraries.limit, limits=1).result()
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users and (limit := self._limit) is not None:
                    self._limit = None
                    _setter(os.getpid()).submit(limit.__exit__, None, None, None).result()


blas = _Blas()


@cache
def _setter(process: int) -> ThreadPoolExecutor:
    # threadpoolctl lets only the thread that set a limit lift it, and any of ours may end last.
    return ThreadPoolExecutor(1, "xgsg-blas")


@cache
def _blas_libraries() -> Any:
    try:
        # Only libraries that are loaded can be found, and SciPy has one of its own.
        import scipy.linalg  # noqa: F401
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None
    return ThreadpoolController().select(user_api="blas")


def _take(pending: deque[Item]) -> Item | None:
    try:
        return pending.popleft()
    except IndexError:
        return None
