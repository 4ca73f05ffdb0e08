"""Power sums of increments by the cheapest of three exact routes."""

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache, partial
from operator import itemgetter
from typing import Any

import numpy as np

from xgsg.kernels import direct, segments, spectral
from xgsg.kernels.threads import in_threads

# An offset keeps its FFT sums only if their error bound is below this, relative to the sum for
# even powers and to the matching power of the root mean square for odd ones.
TOLERANCE = 5e-10

# What the FFT route takes for each cell of a block, for the second power and for all four.
WORKSPACE_BYTES = {2: 64, 4: 128}

# Costs in nanoseconds on one core. Only their ratios matter, and only for speed.
_PAIR_COST = {(True, 2): 0.09, (True, 4): 0.14, (False, 2): 0.18, (False, 4): 0.18}
_RUN_COST = 18.0
# For each transformed cell, along one axis and along several.
_TRANSFORM_COST = (4.0, 8.0)
# For each cell's transforms, and for its part in each product of spectra.
_SEGMENT_COST = {
    (True, 2): (1.8, 0.6),
    (True, 4): (3.2, 1.5),
    (False, 2): (4.8, 3.2),
    (False, 4): (4.8, 3.2),
}
_SETUP_COST = 3e5
_THREAD_COST = 5e5

# Plans for up to so many offsets are kept, since every frame of a stack needs the same ones.
_KEPT_OFFSETS = 2**16

# Given a window and a number of threads, a route through transforms returns sums and bounds on
# their errors.
Route = Callable[..., tuple[np.ndarray, np.ndarray]]
# Some rows of the offsets, their route (None to visit every pair), and its cost.
_Choice = tuple[np.ndarray, Route | None, float]


def power_sums(
    window: np.ndarray,
    core: np.ndarray,
    offsets: np.ndarray,
    orders: Sequence[int],
    complete: bool,
    threads: int = 1,
) -> np.ndarray:
    """Return, for each offset, the count of pairs and the sums of D, D^2, D^3 and D^4.

    Only the count and the powers in `orders` are meaningful. `orders` must hold 2. The other
    arguments are those of `xgsg.kernels.direct`.
    """
    if len(offsets) <= _KEPT_OFFSETS:
        places = (np.asarray(each, np.int64).tobytes() for each in (core, offsets))
        choices = _kept_choices(window.shape, *places, tuple(orders), complete)
    else:
        choices = _choices(window.shape, core, offsets, orders, complete)
    if len(choices) == 1:
        return _by_route(window, core, offsets, orders, complete, threads, *choices[0][1:])
    sums = np.empty((len(offsets), 5))
    for group, route, cost in choices:
        sums[group] = _by_route(
            window, core, offsets[group], orders, complete, threads, route, cost
        )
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
    """Group the offsets, and find the cheapest route for each group."""
    if _direct_cost(shape, core, offsets, orders, complete) < _SETUP_COST:
        return [(np.arange(len(offsets)), None, 0.0)]
    choices: list[_Choice] = []
    for group in _groups(offsets):
        arguments = (
            shape,
            core,
            offsets if group.size == len(offsets) else offsets[group],
            orders,
            complete,
        )
        cost, route = min(_transform_routes(*arguments), key=itemgetter(0), default=(np.inf, None))
        is_cheaper = cost + _SETUP_COST < _direct_cost(*arguments)
        choices.append((group, route if is_cheaper else None, cost + _SETUP_COST))
    return choices


def _groups(offsets: np.ndarray) -> list[np.ndarray]:
    """Split offsets that all lie on axes by axis, since each then needs only 1-D transforms."""
    on_axes = np.count_nonzero(offsets) == len(offsets) and offsets.any(axis=1).all()
    if not on_axes:
        return [np.arange(len(offsets))]
    return [np.flatnonzero(column) for column in offsets.T if column.any()]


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


def _transform_routes(
    shape: tuple[int, ...],
    core: np.ndarray,
    offsets: np.ndarray,
    orders: Sequence[int],
    complete: bool,
) -> Iterator[tuple[float, Route]]:
    """Yield the routes through transforms that suit some offsets, each after its cost."""
    plan = spectral.make_plan(shape, core, offsets)
    if plan.axes:
        cost = _TRANSFORM_COST[len(plan.axes) > 1] * plan.transformed_cells(orders, complete)
        yield cost, partial(spectral.power_sums, plan=plan, orders=orders, complete=complete)
    if len(plan.axes) == 1 and (lines := segments.make_plan(shape, core, offsets)):
        cost = np.dot(_SEGMENT_COST[complete, max(orders)], lines.work())
        options: Any = {"plan": lines, "complete": complete, "highest": max(orders)}
        yield cost, partial(segments.power_sums, core=core, offsets=offsets, **options)


def _by_route(
    window: np.ndarray,
    core: np.ndarray,
    offsets: np.ndarray,
    orders: Sequence[int],
    complete: bool,
    threads: int,
    route: Route | None,
    cost: float,
) -> np.ndarray:
    if route is None:
        return _directly(window, core, offsets, orders, complete, threads)
    helpers = threads if cost > 8 * _THREAD_COST else 1
    # Values near the ends of the floating-point range fail the bound like any other.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        sums, errors = route(window, threads=helpers)
        empty = sums[:, 0] == 0
        doubtful = np.flatnonzero(~(_within_tolerance(sums, errors, orders) | empty))
    sums[empty] = 0
    if doubtful.size:
        sums[doubtful] = _directly(window, core, offsets[doubtful], orders, complete, threads)
    return sums


def _within_tolerance(sums: np.ndarray, errors: np.ndarray, orders: Sequence[int]) -> np.ndarray:
    count, squares = sums[:, 0], sums[:, 2]
    sound = np.full(len(sums), np.isfinite(errors).all())
    for order in orders:
        size = sums[:, order] if order % 2 == 0 else count * (squares / count) ** (order / 2)
        sound &= np.isfinite(sums[:, order]) & (size >= errors[..., order] / TOLERANCE)
    return sound


def _directly(
    window: np.ndarray,
    core: np.ndarray,
    offsets: np.ndarray,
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
