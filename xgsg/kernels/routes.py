"""Power sums of increments by the cheaper of two exact routes."""

from collections.abc import Sequence

import numpy as np

from xgsg.kernels import direct, spectral
from xgsg.kernels.threads import in_threads

# An offset keeps its FFT sums only if their error bound is below this, relative to the sum for
# even powers and to the matching power of the root mean square for odd ones.
TOLERANCE = 5e-10

# What the FFT route takes for each cell of a block, for the second power and for all four.
WORKSPACE_BYTES = {2: 64, 4: 128}

# Costs in nanoseconds on one core. Only their ratios matter, and only for speed.
_PAIR_COST = {(True, 2): 0.09, (True, 4): 0.14, (False, 2): 0.18, (False, 4): 0.18}
_RUN_COST = 18.0
_TRANSFORM_COST = 8.0
_SETUP_COST = 3e5
_THREAD_COST = 5e5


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
    arguments = (orders, complete, threads)
    if _direct_cost(window.shape, core, offsets, orders, complete) < _SETUP_COST:
        return _directly(window, core, offsets, *arguments)
    groups = _groups(offsets)
    if len(groups) == 1:
        return _by_cheaper_route(window, core, offsets, *arguments)
    sums = np.empty((len(offsets), 5))
    for group in groups:
        sums[group] = _by_cheaper_route(window, core, offsets[group], *arguments)
    return sums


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


def _spectral_cost(plan: spectral.Plan, orders: Sequence[int], complete: bool) -> float:
    return _SETUP_COST + _TRANSFORM_COST * plan.transformed_cells(orders, complete)


def _by_cheaper_route(
    window: np.ndarray,
    core: np.ndarray,
    offsets: np.ndarray,
    orders: Sequence[int],
    complete: bool,
    threads: int,
) -> np.ndarray:
    plan = spectral.make_plan(window.shape, core, offsets)
    cost = _spectral_cost(plan, orders, complete)
    if not plan.axes or _direct_cost(window.shape, core, offsets, orders, complete) <= cost:
        return _directly(window, core, offsets, orders, complete, threads)
    helpers = threads if cost > 8 * _THREAD_COST else 1
    # Values near the ends of the floating-point range fail the bound like any other.
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        sums, errors = spectral.power_sums(window, offsets, plan, orders, complete, helpers)
        empty = sums[:, 0] == 0
        doubtful = np.flatnonzero(~(_within_tolerance(sums, errors, orders) | empty))
    sums[empty] = 0
    sums[doubtful] = _directly(window, core, offsets[doubtful], orders, complete, threads)
    return sums


def _within_tolerance(sums: np.ndarray, errors: np.ndarray, orders: Sequence[int]) -> np.ndarray:
    count, squares = sums[:, 0], sums[:, 2]
    sound = np.full(len(sums), np.isfinite(errors).all())
    for order in orders:
        size = sums[:, order] if order % 2 == 0 else count * (squares / count) ** (order / 2)
        sound &= size >= errors[order] / TOLERANCE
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
