"""The speed at which the edges of pits spread."""

from collections.abc import Hashable
from dataclasses import dataclass
from enum import IntFlag
from typing import Any

import numpy as np
import xarray as xr

from xgsg.engine.frames import compare_frames, whole_frames
from xgsg.errors import whole_number
from xgsg.geometry.axes import common_unit, warn_unless_on_ground
from xgsg.kernels import fronts
from xgsg.kernels.smoothing import smoothed
from xgsg.kernels.values import as_float
from xgsg.statistics import results
from xgsg.statistics.results import Variable
from xgsg.surface import stack
from xgsg.surface.arguments import positive_number
from xgsg.surface.rates import frame_pairs

# An edge that crosses fewer rows and columns than this gives no speed.
_FEWEST_POINTS = 5
# A kind of step with less of the edge than this is only a corner of the other kind.
_LEAST_SHARE = 0.05
_SPEEDS = {
    "speed": "speed of the edge along its normal",
    "mean_speed": "speed of the edge, averaged over its length",
    "acute_speed": "speed of the acute steps",
    "obtuse_speed": "speed of the obtuse steps",
    "spreading_rate": "mean of the acute and obtuse steps' speeds",
}


class FrontStatus(IntFlag):
    """Why a speed is missing."""

    BLANK = 1
    NO_FRONT = 2
    NO_ACUTE_STEPS = 4
    NO_OBTUSE_STEPS = 8


def front_speed(
    array: xr.DataArray,
    frames: int = 1,
    *,
    acute: tuple[float, float] | None = None,
    obtuse: tuple[float, float] | None = None,
    depth: float | None = None,
    sectors: int = 12,
    smoothing: float = 1.0,
    min_cells: int = 25,
    dim: Hashable | None = None,
    dims: Any = None,
) -> xr.Dataset:
    """The speed at which the edges of pits advance into the terrace, by their orientation.

    The edge is a contour below each frame's terrace, which must be level: remove tilt and stripes
    first, and drift with `align`. Each piece of it is followed along its normal to the later
    frame's contour. A speed is the mean of those distances, without corners and outliers such as
    merging pits, over the time between the frames. The spreading rate is
    (v_acute + v_obtuse) / 2, eq. 27 of Siena et al. (2023), doi:10.1016/j.jhydrol.2022.128849.

    Parameters
    ----------
    frames
        How many frames apart the two edges are. Let the edge move by a few cells.
    acute, obtuse
        The orientations of the two kinds of step, as (from, to) in degrees anticlockwise. An
        orientation is the direction from the pit to the terrace, 0 being +x and 90 being +y.
        If only one range is given, the other is the rest of the circle.
    depth
        How far below the terrace the contour lies, in the heights' unit. By default halfway to
        the pits' median height, provided they stand clear of the terrace's roughness.
    sectors
        How many equal ranges of orientation to report, the first centred on 0.
    smoothing
        The sigma, in cells, of the Gaussian that quietens noise and bridges small gaps.
    min_cells
        Pits and islands with fewer cells are ignored.
    dim, dims
        The dimension of time and the two of a frame, if they cannot be told by name.

    Returns
    -------
    xarray.Dataset
        For each pair of frames, labelled as by `rate`: ``speed`` and the ``edge_length`` it was
        measured on, along ``orientation``; ``mean_speed``; the contour's ``depth``; ``status``;
        and given a range, ``acute_speed``, ``obtuse_speed`` and ``spreading_rate``. Speeds are
        positive where pits grow, and in m s-1 if the units of position and time are known.

    Notes
    -----
    Frames cut into chunks are joined, within the limit that `align` states.

    Examples
    --------
    A round pit whose radius grows by two cells a frame:

    >>> radius = np.hypot(*(np.indices((60, 60)) - 30))
    >>> pits = [np.tanh(radius - edge) for edge in (12, 14)]
    >>> movie = xr.DataArray(pits, {"time": [0, 1]}, ("time", "y", "x"))
    >>> movie.gsg.front_speed()["mean_speed"].values.round(1).tolist()
    [2.0]
    """
    frames, sectors = whole_number("frames", frames, 1), whole_number("sectors", sectors, 1)
    clock = stack.Clock.of(array, dim)
    intervals = xr.Variable([clock.dim], clock.intervals(frames))
    sample = stack.surface_sample(clock.forwards(array), dims, "front_speed", clock.dim)
    axes = sample.grid("front_speed").axes
    length_unit = common_unit(axes)
    warn_unless_on_ground(axes)
    factor, unit = clock.speed_unit(length_unit)
    ranges = _step_ranges(acute, obtuse)
    variables = _variables(unit, length_unit, sample.unit, bool(ranges))
    sizes = {"orientation": sectors}
    gauge = _Gauge(
        np.array([axis.spacing for axis in axes]),
        None if depth is None else positive_number("depth", depth),
        positive_number("smoothing", smoothing),
        whole_number("min_cells", min_cells, 1),
        ranges,
        results.record_dtype(variables, sizes),
    )
    groups = [(time, time + frames) for time in range(intervals.size)]
    values = whole_frames(sample.field.arrays[0])
    records = compare_frames(gauge.measure, values, groups, gauge.dtype)

    unpacked = results.unpack(records, sample.batch_dims, variables, sizes, sample.array.size)
    for name in unpacked.keys() & _SPEEDS.keys():
        unpacked[name] = unpacked[name].copy(data=(unpacked[name] * (factor / intervals)).data)
    coords = {
        name: each
        for name, each in frame_pairs(array, clock, frames)[0].coords.variables.items()
        if set(each.dims) <= set(sample.batch_dims) and name not in variables
    }
    angles = np.arange(sectors) * 360 / sectors
    coords["orientation"] = results.labels("orientation", angles, "direction of advance", "degrees")
    attrs = {"xgsg_result": "front_speed", "xgsg_format_version": results.FORMAT_VERSION}
    attrs["Conventions"] = results.CONVENTIONS
    dataset = clock.forwards(xr.Dataset(unpacked, coords, attrs | {"source_name": sample.name}))
    if (chunks := unpacked["status"].chunksizes) == {}:
        return dataset
    return dataset.chunk({name: max(each) for name, each in chunks.items()})


def _step_ranges(acute: Any, obtuse: Any) -> tuple[tuple[float, float], ...]:
    """Return where the acute and the obtuse range start, and their widths; nothing if not given."""
    first, second = _angle_range("acute", acute), _angle_range("obtuse", obtuse)
    if first and second:
        gap = (second[0] - first[0]) % 360
        if gap < first[1] - 1e-9 or gap + second[1] > 360 + 1e-9:
            raise ValueError(
                f"acute={acute} and obtuse={obtuse} overlap. Ranges run anticlockwise."
            )
        return first, second
    if not (given := first or second):
        return ()
    rest = (given[0] + given[1], 360 - given[1])
    return (given, rest) if first else (rest, given)


def _angle_range(what: str, given: Any) -> tuple[float, float] | None:
    if given is None:
        return None
    angles = np.asarray(given)
    is_pair = angles.shape == (2,) and angles.dtype.kind in "iuf" and np.isfinite(angles).all()
    if not is_pair or not (width := (float(angles[1]) - float(angles[0])) % 360):
        raise ValueError(
            f"{what} must be two different angles in degrees, such as (90, 270), not {given!r}."
        )
    return float(angles[0]), width


def _variables(
    unit: str | None, length_unit: str | None, height_unit: str | None, has_ranges: bool
) -> dict[str, Variable]:
    names = list(_SPEEDS)[1 : None if has_ranges else 2]
    return {
        "speed": Variable(_SPEEDS["speed"], unit, ("orientation",)),
        "edge_length": Variable("length of the edge followed", length_unit, ("orientation",)),
        **{name: Variable(_SPEEDS[name], unit) for name in names},
        "depth": Variable("depth of the edge below the terrace", height_unit),
        "status": results.flag_variable("status of the speeds", FrontStatus),
    }


@dataclass(frozen=True)
class _Gauge:
    """Measures the distances that the edge moves between two frames."""

    spacings: np.ndarray
    depth: float | None
    smoothing: float
    min_cells: int
    ranges: tuple[tuple[float, float], ...]
    dtype: np.dtype

    def measure(self, frames: list[np.ndarray]) -> np.ndarray:
        record = np.zeros((), self.dtype)
        for name in {"depth", *_SPEEDS} & set(self.dtype.names or ()):
            record[name] = np.nan
        heights = [smoothed(as_float(frame), self.smoothing) for frame in frames]
        found = [levels for levels in map(fronts.levels, heights) if levels]
        if len(found) < 2:
            record["status"] = FrontStatus.BLANK
        elif self.depth is None and not all(levels.is_clear for levels in found):
            record["status"] = FrontStatus.NO_FRONT
        else:
            # One depth for both frames, or a sloping wall would seem to move as its pit deepens.
            record["depth"] = depth = self.depth or min(levels.drop for levels in found) / 2
            earlier, later = (
                fronts.without_specks(frame - (levels.terrace - depth), self.min_cells)
                for frame, levels in zip(heights, found, strict=True)
            )
            self._summarise(fronts.movement(earlier, later, self.spacings), record)
        return record

    def _summarise(self, moved: fronts.Movement, record: np.ndarray) -> None:
        def advance(chosen: np.ndarray) -> float:
            if np.count_nonzero(chosen) < _FEWEST_POINTS:
                return np.nan
            slack = 1.1 * self.spacings.max()
            return fronts.robust_mean(moved.advances[chosen], moved.weights[chosen], slack)

        count = record["speed"].size
        # Edges along the grid or its diagonals lie exactly on limits, where rounding must not rule.
        angles = moved.angles + 1e-6
        sectors = np.floor(angles * count / 360 + 0.5).astype(int) % count
        record["speed"] = speeds = np.array([advance(sectors == each) for each in range(count)])
        record["edge_length"] = np.bincount(sectors, moved.lengths, count)
        if not (known := speeds == speeds).any():
            record["status"] = FrontStatus.NO_FRONT
            return
        weights = np.bincount(sectors, moved.weights, count)
        record["mean_speed"] = np.average(speeds[known], weights=weights[known])
        kinds = {
            "acute_speed": FrontStatus.NO_ACUTE_STEPS,
            "obtuse_speed": FrontStatus.NO_OBTUSE_STEPS,
        }
        for (start, width), (name, flag) in zip(self.ranges, kinds.items(), strict=False):
            chosen = (angles - start) % 360 < width
            if moved.weights[chosen].sum() >= _LEAST_SHARE * moved.weights.sum():
                record[name] = advance(chosen)
            record["status"] |= int(flag) * np.isnan(record[name])
        if self.ranges:
            record["spreading_rate"] = (record["acute_speed"] + record["obtuse_speed"]) / 2
