"""Second differences, Y(x - h) - 2 Y(x) + Y(x + h), which belong to the block that holds x.

The arguments are those of `xgsg.kernels.direct`.
"""

import numpy as np

from xgsg.kernels.compilation import kernel, strict_kernel


def at_offset(window: np.ndarray, core: np.ndarray, offset: np.ndarray) -> np.ndarray:
    """Return the second differences of the core's cells, NaN where one of the three is missing."""
    start = np.maximum(core[:, 0], np.abs(offset))
    stop = np.minimum(core[:, 1], window.shape[1:] - np.abs(offset))

    def box(shift: np.ndarray | int) -> tuple[slice, ...]:
        return (slice(None), *map(slice, start + shift, stop + shift))

    result = np.full((len(window), *(core[:, 1] - core[:, 0])), np.nan)
    if (stop > start).all():
        middle = window[box(0)]
        result[box(-core[:, 0])] = (window[box(-offset)] - middle) + (window[box(offset)] - middle)
    return result


def power_sums(window: np.ndarray, core: np.ndarray, offsets: np.ndarray) -> np.ndarray:
    """Return the sums of their powers 0 to 4 at each offset."""
    sums = np.zeros((len(offsets), 5))
    _add_powers(window.reshape(-1), window.shape, core, np.array(offsets, np.int64), sums)
    return sums


@kernel
def _add_powers(
    flat: np.ndarray,
    shape: tuple[int, ...],
    core: np.ndarray,
    offsets: np.ndarray,
    sums: np.ndarray,
) -> None:
    for layer in range(shape[0]):
        for z in range(core[0, 0], core[0, 1]):
            for y in range(core[1, 0], core[1, 1]):
                row = ((layer * shape[1] + z) * shape[2] + y) * shape[3]
                for k in range(len(offsets)):
                    dz, dy, dx = offsets[k, 0], offsets[k, 1], offsets[k, 2]
                    start, stop = max(core[2, 0], abs(dx)), min(core[2, 1], shape[3] - abs(dx))
                    fits = abs(dz) <= z < shape[1] - abs(dz) and abs(dy) <= y < shape[2] - abs(dy)
                    if fits and stop > start:
                        step = (dz * shape[2] + dy) * shape[3] + dx
                        _add_run(flat, row + start, step, stop - start, sums[k])


@kernel
def _add_run(flat: np.ndarray, first: int, step: int, size: int, sums: np.ndarray) -> None:
    before, middle, after = np.uint64(first - step), np.uint64(first), np.uint64(first + step)
    count, s1, s2, s3, s4 = 0.0, 0.0, 0.0, 0.0, 0.0
    for i in range(np.uint64(size)):
        d = _second(flat[before + i], flat[middle + i], flat[after + i])
        count += 1.0 if d == d else 0.0
        d = d if d == d else 0.0
        square = d * d
        s1, s2, s3, s4 = s1 + d, s2 + square, s3 + square * d, s4 + square * square
    sums[0] += count
    sums[1] += s1
    sums[2] += s2
    sums[3] += s3
    sums[4] += s4


@strict_kernel
def _second(before: float, middle: float, after: float) -> float:
    # In this order, a large mean costs no digits.
    return (before - middle) + (after - middle)
