"""The keywords that choose pairs, checked and put in one form."""

import numbers
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypedDict

import numpy as np

from xgsg import units
from xgsg.errors import option, unknown
from xgsg.geometry.axes import dimension_names

DEFAULT_LAG_COUNT = 24
LONGEST_DEFAULT_STEP = {1: 1024, 2: 128, 3: 32}


class SampleKeywords(TypedDict, total=False):
    """The keywords that say which cells make one sample."""

    dims: Any
    pool: Any
    coords: Any
    group: Any


class SplitKeywords(SampleKeywords, total=False):
    """The keywords shared by every statistic; docs/maps.md describes those added here."""

    window: Any
    stride: Any
    by: Any
    metric: Any


class PairKeywords(SplitKeywords, total=False):
    """The keywords shared by every statistic of pairs; docs/lags.md describes them."""

    steps: Any
    lags: Any
    lag_edges: Any
    max_lag: Any
    direction: Any
    tolerance: float
    exclude: Any


@dataclass(frozen=True)
class Direction:
    """An offset in cells along (z, y, x), or an angle, or neither for all directions."""

    label: str | float
    offset: tuple[int, ...] | None = None
    angle: float | None = None


@dataclass(frozen=True)
class PairRequest:
    """The pairs that a caller asked for.

    Attributes
    ----------
    listed
        Whether `directions` came as a list, which gives results a ``direction`` dimension.
    excluded
        The axes whose parallel offsets are dropped.
    """

    directions: tuple[Direction, ...]
    listed: bool
    tolerance: float
    excluded: tuple[int, ...]
    steps: np.ndarray | None
    lags: np.ndarray | None
    edges: np.ndarray | None
    max_lag: float | None


def parse_request(keywords: Mapping[str, Any], names: Sequence[Hashable], unit: Any) -> PairRequest:
    """Check the pair keywords against the names of the axes.

    `unit` is that of the time axis, if there is one, so that lags may be durations.
    """
    given = {name: value for name, value in keywords.items() if value is not None}
    chosen = [name for name in ("steps", "lags", "lag_edges", "max_lag") if name in given]
    if len(chosen) > 1:
        raise ValueError(
            f"Give at most one of steps, lags, lag_edges and max_lag, not {' and '.join(chosen)}."
        )
    sizes = {name: lengths(name, given[name], unit) for name in chosen}
    if "max_lag" in sizes and sizes["max_lag"].size > 1:
        raise ValueError(f"max_lag is a single number. Use {option('lags')} for several.")
    directions, listed = parse_directions(given.get("direction"), names)
    tolerance = given.get("tolerance", 22.5)
    if not isinstance(tolerance, numbers.Real) or not 0 <= float(tolerance) <= 90:
        raise ValueError(f"tolerance is a half-angle from 0 to 90 degrees, not {tolerance!r}.")
    excluded = dimension_names("dimension to exclude", given.get("exclude"), names)
    request = PairRequest(
        directions=directions,
        listed=listed,
        tolerance=float(tolerance),
        excluded=tuple(names.index(name) for name in excluded),
        steps=np.unique(sizes["steps"]).astype(np.int64) if "steps" in sizes else None,
        lags=sizes.get("lags"),
        edges=sizes.get("lag_edges"),
        max_lag=float(sizes["max_lag"][0]) if "max_lag" in sizes else None,
    )
    _check_something_is_left(request, names)
    return request


def _check_something_is_left(request: PairRequest, names: Sequence[Hashable]) -> None:
    for direction in request.directions:
        moved = np.flatnonzero(direction.offset or np.ones(len(names)))
        if moved.size == 1 and moved[0] in request.excluded:
            raise ValueError(
                f"Every pair lies along {names[moved[0]]!r}, so excluding it leaves none. Drop "
                f"{option('exclude')}, or choose another direction."
            )


def lengths(keyword: str, given: Any, unit: Any) -> np.ndarray:
    """Return the value of a lag keyword as checked floats."""
    values = np.atleast_1d(np.asarray(given))
    if values.size and (values.dtype.kind == "m" or hasattr(values.flat[0], "total_seconds")):
        if keyword == "steps" or (size := units.seconds(unit)) is None:
            raise ValueError(
                f"{keyword} cannot be durations here. Give plain numbers, or use {option('lags')} "
                f"with {option('dims')} naming a dimension of dates or durations."
            )
        values = values.astype("timedelta64[ns]") / np.timedelta64(1, "s") / size
    if values.dtype.kind not in "iuf" or values.ndim != 1 or not values.size:
        raise ValueError(f"{keyword} must be a number or a list of numbers, not {given!r}.")
    values = values.astype(float)
    if keyword == "lag_edges":
        ordered = values.size > 1 and values[0] >= 0 and (values[1:] > values[:-1]).all()
        if not (ordered and np.isfinite(values).all()):
            raise ValueError(
                f"lag_edges must be two or more increasing distances, none negative, not {given!r}."
            )
    elif not (np.isfinite(values) & (values > 0)).all():
        raise ValueError(
            f"{keyword} must be positive and finite, not {given!r}. To look backwards along an "
            "axis, give a direction such as {'x': -1}."
        )
    if keyword == "steps" and ((values % 1).any() or values.max() > 2**31):
        raise ValueError(
            f"steps counts whole cells, so {given!r} will not do. Use {option('lags')} for "
            "coordinate units."
        )
    return values


def parse_directions(given: Any, names: Sequence[Hashable]) -> tuple[tuple[Direction, ...], bool]:
    """Return the directions asked for, and whether they came as a list."""
    listed = isinstance(given, list | tuple | range) or np.ndim(given) > 0
    items = np.asarray(given).tolist() if hasattr(given, "dtype") else given
    directions = tuple(_direction(item, names) for item in (items if listed else [items]))
    if not directions or len({direction.label for direction in directions}) < len(directions):
        raise ValueError(f"A list of directions must name each once, and not be empty: {given!r}.")
    return directions, listed


def _direction(given: Any, names: Sequence[Hashable]) -> Direction:
    if given is None:
        return Direction("all")
    if isinstance(given, Mapping):
        return _offset_direction(given, names)
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        if len(names) < 2 or not np.isfinite(angle := float(given)):
            raise ValueError(
                f"{option('direction', given)} is an angle, which must be finite and needs two or "
                f"three dimensions. Name a dimension instead: {', '.join(map(repr, names))}."
            )
        return Direction(angle, angle=angle)
    if given not in names:
        raise ValueError(
            unknown("direction", given, names)
            + " An angle in degrees or an offset such as {'x': 1, 'y': -1} also serves, and "
            f"{option('dims')} adds a dimension such as time to the choice."
        )
    return Direction(str(given), offset=tuple(int(name == given) for name in names))


def _offset_direction(given: Mapping[Hashable, Any], names: Sequence[Hashable]) -> Direction:
    dimension_names("dimension in direction", list(given), names)
    cells = [given.get(name, 0) for name in names]
    if not all(isinstance(cell, numbers.Real) and float(cell).is_integer() for cell in cells):
        raise ValueError(f"The offset {dict(given)} must be in whole cells. Or give an angle.")
    if not any(cells):
        raise ValueError(f"The offset {dict(given)} points nowhere. Make one part non-zero.")
    parts = [f"{name}{int(cell):+d}" for name, cell in zip(names, cells, strict=True) if cell]
    return Direction(",".join(parts[::-1]), offset=tuple(int(cell) for cell in cells))


def log_spaced_steps(longest: int, count: int = DEFAULT_LAG_COUNT) -> np.ndarray:
    """Return up to `count` whole steps from 1 to `longest`, as near log-spaced as they can be."""
    longest = max(longest, 1)
    steps = [1]
    while steps[-1] < longest:
        left = max(count - len(steps), 1)
        steps.append(max(steps[-1] + 1, round(steps[-1] * (longest / steps[-1]) ** (1 / left))))
    return np.array(steps, dtype=np.int64)


def choose_steps(
    request: PairRequest, cell: float, default: float, possible: float, precision: float
) -> np.ndarray:
    """Return the steps of a request without edges, along a direction whose step is `cell` long.

    `default` is the longest default step and `possible` the longest that could hold a pair.
    """
    slack = 1 + max(precision, 1e-9)
    if request.steps is not None:
        return request.steps
    if request.lags is not None:
        steps = np.floor(np.minimum(request.lags / cell * slack, 2.0**31) + 0.5).astype(np.int64)
        if not steps.all():
            raise ValueError(
                f"A lag of {request.lags.min():g} is under half a cell of {cell:g}. "
                f"{option('lags')} is in coordinate units; use {option('steps')} to count cells."
            )
        return np.unique(steps)
    if request.max_lag is None:
        return log_spaced_steps(int(default * slack))
    if request.max_lag * slack < cell:
        raise ValueError(
            f"{option('max_lag', request.max_lag)} is under one cell of {cell:g}. It is in "
            f"coordinate units; use {option('steps')} to count cells."
        )
    return log_spaced_steps(int(min(request.max_lag / cell, possible) * slack))
