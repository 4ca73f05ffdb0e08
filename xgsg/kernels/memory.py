"""Large arrays from memory that earlier frames have let go of.

The system clears each fresh page on first use, and allocators give large blocks back to it at once,
above all on Dask's workers. That would take a fifth of a fit's time.
"""

import weakref
from math import prod

import numpy as np

_CACHE_LINE = 64
# Smaller blocks are reused by the allocator itself, and larger ones are too much to keep.
_SMALLEST, _LARGEST = 2**19, 128 * 2**20
_MOST_KEPT = 256 * 2**20

# Blocks by their id, the oldest first. Any thread may free one, and dicts need no lock for that.
_spare: dict[int, np.ndarray] = {}


def aligned_empty(shape: tuple[int, ...]) -> np.ndarray:
    """Return float64 memory that starts a cache line: loads that straddle two are slower."""
    size = 8 * prod(shape)
    wanted = size + _CACHE_LINE
    memory = _lent(wanted) if _SMALLEST <= wanted <= _LARGEST else np.empty(wanted, np.uint8)
    start = -memory.ctypes.data % _CACHE_LINE
    return memory[start : start + size].view(float).reshape(shape)


def _lent(size: int) -> np.ndarray:
    """Return bytes that become spare once no array refers to them."""
    for key, block in reversed(_spare.copy().items()):
        if size <= block.size <= size * 1.3 and _spare.pop(key, None) is not None:
            break
    else:
        # Dropping as much as is taken keeps the peak near what it would be without spares.
        _trim(max(sum(each.size for each in _spare.copy().values()) - size, _MOST_KEPT // 2))
        block = np.empty(size, np.uint8)
    # Views refer to this array, and not to the block, since its own base is no array.
    lent = np.frombuffer(block.data, np.uint8)
    weakref.finalize(lent, _keep, block).atexit = False
    return lent


def _keep(block: np.ndarray) -> None:
    _spare[id(block)] = block
    _trim(_MOST_KEPT)


def _trim(most: int) -> None:
    for key, block in reversed(_spare.copy().items()):
        if (most := most - block.size) < 0:
            _spare.pop(key, None)
