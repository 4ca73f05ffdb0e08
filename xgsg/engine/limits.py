"""Requests that are refused at once because memory could not hold them."""

import os
from contextlib import suppress
from pathlib import Path

import dask.config
from dask.utils import format_bytes, parse_bytes

_SETTING, _DEFAULT = "xgsg.memory-limit", "4 GiB"
_CONTAINER_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


def check_memory(size: int, what: str, remedy: str) -> None:
    """Refuse work whose arrays would take more bytes in one task than ``xgsg.memory-limit``."""
    _check(size, parse_bytes(dask.config.get(_SETTING, _DEFAULT)), what, remedy)


def check_result(size: int, what: str, remedy: str) -> None:
    """Refuse a result in memory above ``xgsg.memory-limit``, or if unset, 3/4 of all memory."""
    if (setting := dask.config.get(_SETTING, None)) is not None:
        _check(size, parse_bytes(setting), what, remedy)
    elif size > 2**28:
        _check(size, _all_memory() * 3 // 4, what, remedy)


def _check(size: int, limit: int, what: str, remedy: str) -> None:
    if size > limit:
        enough = max(16, 2 ** (int(size) >> 30).bit_length())
        amount = format_bytes(size) if size < 2**60 else "over an exbibyte"
        raise ValueError(
            f"{what} would take {amount} of memory, and the limit is "
            f"{format_bytes(limit)}. {remedy} Or, with that much memory, raise the limit with "
            f"dask.config.set({{{_SETTING!r}: '{enough} GiB'}})."
        )


def _all_memory() -> int:
    """Return the bytes that the machine, its container and the process's own limit allow."""
    limits = [2**41]
    with suppress(AttributeError, OSError, ValueError):
        limits[0] = os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")
    with suppress(ImportError):
        import resource

        limits.append(resource.getrlimit(resource.RLIMIT_AS)[0])
    for path in _CONTAINER_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(each for each in limits if each > 0)
