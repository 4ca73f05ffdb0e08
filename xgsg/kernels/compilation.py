"""How every kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Reassociation lets sums vectorise. The full fastmath set would also delete NaN tests.
_FAST_MATH = {"reassoc", "contract"}


def _compile(function: Function, **options: Any) -> Function:
    # Serial and GIL-free: Dask supplies the threads, and Numba's own can abort inside them.
    options.update(nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:
        # No cache folder is writable, so each process compiles for itself.
        return cast(Function, numba.njit(**options)(function))


def kernel(function: Function) -> Function:
    """Compile a function on first use, with a disk cache and freedom to reorder sums.

    Call kernels from plain functions and put those in a Dask graph: a pickled kernel loses its
    disk cache.
    """
    return _compile(function, fastmath=_FAST_MATH)


def inner_kernel(function: Function) -> Function:
    """Compile a function that only kernels call. With no entry for Python, that is quicker."""
    return _compile(function, fastmath=_FAST_MATH, no_cpython_wrapper=True)


def inlined_kernel(function: Function) -> Function:
    """Compile a piece of an inner loop, which must be inlined for that loop to vectorise."""
    return _compile(function, fastmath=_FAST_MATH, no_cpython_wrapper=True, forceinline=True)


def strict_kernel(function: Function) -> Function:
    """Compile a function like `kernel`, keeping its floating-point operations in order."""
    return _compile(function)
