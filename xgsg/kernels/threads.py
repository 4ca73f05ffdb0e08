"""Threads for NumPy input, which has no Dask scheduler to supply them."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_threads(
    function: Callable[[Item], Result], items: Iterable[Item], threads: int
) -> list[Result]:
    """Apply a function to each item, in order, on up to `threads` threads."""
    items = list(items)
    if threads < 2 or len(items) < 2:
        return [function(item) for item in items]
    pool = ThreadPoolExecutor(min(threads, len(items)))
    try:
        return list(pool.map(function, items))
    finally:
        # An interrupt should not wait for the work still queued.
        pool.shutdown(cancel_futures=True)
