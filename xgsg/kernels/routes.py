"""Power sums of increments by the cheaper of two exact routes: every pair, or transforms.

The arguments are those of `xgsg.kernels.direct`, but `windows` has a first axis of samples.
"""

from collections.abc import Callable, Sequence
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from xgsg.kernels import along_axis, direct, spectral
from xgsg.kernels.threads import in_threads

# An offset keeps its FFT sums only if their error bound is below this, relative to the sum for
# even powers and to the matching power of the root mean square for odd ones.
TOLERANCE = 5e-10

# What the FFT route takes for each cell of a block, for the second power and for all four.
WORKSPACE_BYTES = {2: 64, 4: 128}

# Costs in nanoseconds on one core. Only their ratios matter, and only for speed.
_PAIR_COST = {(True, 2): 0.09, (True, 4): 0.14, (False, 2): 0.18, (False, 4): 0.18}
_RUN_COST = 18.0
# For a call, and for each transformed cell: along one axis, and along several.
_TRANSFORM_COSTS = ((4e5, 1.2), (2e4, 2.2))
_THREAD_COST = 5e5

# Plans for up to so many offsets are kept, since every frame of a stack needs the same ones.
_KEPT_OFFSETS = 2**16


class _Choice(NamedTuple):
    """Some rows of the offsets, and the cost and the route of their transforms, if they have any.

    Given windows and a number of threads, a route returns sums and bounds on their errors.
    """

    rows: np.ndarray
    cost: float = np.inf
    route: Callable[..., tuple[np.ndarray, np.ndarray]] | None = None


def power_sums(
    windows: np.ndarray,
    core: np.ndarray,
    offsets: np.ndarray,
    orders: Sequence[int],
    complete: bool,
    threads: int = 1,
) -> np.ndarray:
    """Return, for each sample and offset, the count of pairs and the sums of D to D^4.

    Only the count and the powers in `orders` are meaningful. `orders` must hold 2.
    """
    if len(offsets) <= _KEPT_OFFSETS:
        places = (np.asarray(each, np.int64).tobytes() for each in (core, offsets))
        choices = _kept_choices(windows.shape[1:], *places, tuple(orders), complete)
    else:
        choices = _choices(windows.shape[1:], core, offsets, orders, complete)
    if len(choices) == 1:
        return _by_route(windows, core, offsets, orders, complete, threads, choices[0])
    sums = np.empty((len(windows), len(offsets), 5))
    for choice in choices:
        own = offsets[choice.rows]
        sums[:, choice.rows] = _by_route(windows, core, own, orders, complete, threads, choice)
    return sums


@lru_cache(32)
def _kept_choices(
    shape: tuple[int, ...], core: bytes, offsets: bytes, orders: tuple[int, ...], complete: bool
) -> list[_Choice]:
    spans, steps = np.frombuffer(core, np.int64), np.frombuffer(offsets, np.int64)
    return _choices(shape, spans.reshape(3, 2), steps.reshape(-1, 3), orders, complete)


def _choices(
    shape: tuple[int, ...],
    core: np.ndarray,
    offsets: np.ndarray,
    orders: Sequence[int],
    complete: bool,
) -> list[_Choice]:
    """Group the offsets, and find the cheaper route for each group."""
    if _direct_cost(shape, core, offsets, orders, complete) <= min(_TRANSFORM_COSTS)[0]:
        return [_Choice(np.arange(len(offsets)))]
    choices = []
    for rows in _groups(offsets):
        own = offsets if rows.size == len(offsets) else offsets[rows]
        choice = _transforms(rows, shape, core, own, orders, complete)
        is_cheaper = choice.cost < _direct_cost(shape, core, own, orders, complete)
        choices.append(choice if is_cheaper else _Choice(rows))
    return choices


def _groups(offsets: np.ndarray) -> list[np.ndarray]:
    """Split offsets that all lie on axes by their way, as each then needs only 1-D transforms."""
    if np.count_nonzero(offsets) > np.count_nonzero(offsets.any(axis=1)):
        return [np.arange(len(offsets))]
    ways = np.sign(offsets) @ (1, 2, 3)
    return [np.flatnonzero(ways == way) for way in np.unique(ways)]


def _direct_cost(
    shape: tuple[int, ...],
    core: np.ndarray,
    offsets: np.ndarray,
    orders: Sequence[int],
    complete: bool,
) -> float:
    stride = len(offsets) // 1000 + 1
    some = offsets[::stride]
    spans = np.minimum(core[:, 1], shape[1:] - some) - np.maximum(core[:, 0], -some)
    pairs = np.maximum(spans, 0).prod(axis=1).sum()
    runs = len(some) * (core[0, 1] - core[0, 0]) * (core[1, 1] - core[1, 0])
    return float(stride * shape[0] * (pairs * _PAIR_COST[complete, max(orders)] + runs * _RUN_COST))


def _transforms(
    rows: np.ndarray,
    shape: tuple[int, ...],
    core: np.ndarray,
    offsets: np.ndarray,
    orders: Sequence[int],
    complete: bool,
) -> _Choice:
    for module, (call, cell) in zip((along_axis, spectral), _TRANSFORM_COSTS, strict=True):
        if plan := module.make_plan(shape, core, offsets):
            route = partial(module.power_sums, plan=plan, orders=orders, complete=complete)
            return _Choice(rows, call + cell * plan.transformed_cells(orders, complete), route)
    return _Choice(rows)


def _by_route(
    windows: np.ndarray,
    core: np.ndarray,
    offsets: np.ndarray,
    orders: Sequence[int],
    complete: bool,
    threads: int,
    choice: _Choice,
) -> np.ndarray:
    directly = partial(_directly, core=core, orders=orders, complete=complete, threads=threads)
    if choice.route is None:
        return np.array([directly(window, offsets) for window in windows])
    # Values near the ends of the floating-point range fail the bound like any other.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        sums, errors = choice.route(
            windows, threads=threads if choice.cost > 4 * _THREAD_COST else 1
        )
        empty = sums[..., 0] == 0
        doubtful = ~(_within_tolerance(sums, errors, orders) | empty)
    sums[empty] = 0
    for sample in np.flatnonzero(doubtful.any(axis=1)):
        sums[sample, doubtful[sample]] = directly(windows[sample], offsets[doubtful[sample]])
    return sums


def _within_tolerance(sums: np.ndarray, errors: np.ndarray, orders: Sequence[int]) -> np.ndarray:
    count, squares = sums[..., 0], sums[..., 2]
    sound = np.isfinite(errors).all(axis=(1, 2))[:, None]
    for order in orders:
        size = sums[..., order] if order % 2 == 0 else count * (squares / count) ** (order / 2)
        sound = sound & np.isfinite(sums[..., order]) & (size >= errors[..., order] / TOLERANCE)
    return sound


def _directly(
    window: np.ndarray,
    offsets: np.ndarray,
    core: np.ndarray,
    orders: Sequence[int],
    complete: bool,
    threads: int,
) -> np.ndarray:
    if threads > 1:
        cost = _direct_cost(window.shape, core, offsets, orders, complete)
        threads = max(1, min(threads, int(cost / _THREAD_COST)))
    sums = np.empty((len(offsets), 5))

    def fill(share: int) -> None:
        own = np.array(offsets[share::threads], dtype=np.int64, order="C")
        sums[share::threads] = direct.power_sums(window, core, own, complete, max(orders))

    in_threads(fill, range(threads), threads)
    return sums
