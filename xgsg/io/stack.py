"""Many files to one lazy array along time."""

import glob
import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from xgsg.errors import option
from xgsg.geometry.crs import Reference, keep_crs
from xgsg.io.arrays import is_zarr
from xgsg.io.calendars import DATES, in_days
from xgsg.io.dates import date_in
from xgsg.io.labels import axis
from xgsg.io.problems import ReadError, listing, warn
from xgsg.io.reading import load
from xgsg.io.request import Request
from xgsg.io.resampling import grid_difference, resampled
from xgsg.io.unpacking import COMPANIONS
from xgsg.units import seconds, unit_of

Paths = str | os.PathLike[str] | Iterable[str | os.PathLike[str]]


@dataclass(frozen=True)
class _File:
    """A file's labels, and its values as a Dask array."""

    path: Path
    array: xr.DataArray


def read_stack(
    paths: Paths, times: Any = None, *, resample: str | bool | None = None, **options: Any
) -> xr.DataArray:
    """Read files as the frames of one lazy array along ``time``.

    Frames are ordered by the time stamps inside the files, or else by dates in their names
    (20180601, 2018-06-01T14-30-00). Without either they are in natural order, 2 before 10, and
    ``time`` has no coordinate. Files that are movies themselves are joined end to end.

    Parameters
    ----------
    paths
        A list of files, a pattern such as ``"scans/*.gwy"``, or a folder.
    times
        The time of each frame, as dates, durations or seconds; or one interval between frames.
        A list of times pairs with a list of files as given, and frames are then sorted by it.
    resample
        What to do when grids differ, which is otherwise an error. "nearest" (or True) moves every
        frame to the first one's grid and keeps its values. "linear" interpolates, which smooths
        the shortest lags and so alters their statistics.
    **options
        Passed to :func:`xgsg.read` for each file.

    Returns
    -------
    xarray.DataArray
        Backed by Dask, with the name of each frame's file in the coordinate ``file``.

    Examples
    --------
    >>> for number in (1, 2, 10):
    ...     np.save(f"frame{number}.npy", number + np.arange(12.0).reshape(3, 4))
    >>> stack = xgsg.read_stack("frame*.npy", times=30)
    >>> stack.dims, stack.min(["y", "x"]).values.tolist()
    (('time', 'y', 'x'), [1.0, 2.0, 10.0])
    """
    method = "nearest" if resample is True else resample or None
    if method not in (None, "nearest", "linear"):
        raise ValueError(f"resample must be 'nearest' or 'linear', not {resample!r}.")
    valid = [field.name for field in fields(Request) if field.name != "path"]
    if unknown := set(options) - set(valid):
        raise TypeError(f"Unknown option {listing(unknown)}. Choose from {listing(valid)}.")
    names, listed = expand(paths)
    as_given = listed and np.ndim(times) > 0
    files = _open(names if as_given else sorted(names, key=natural_key), options)
    if len(files) == 1 and "band" in (only := files[0].array).dims and "time" not in only.dims:
        files = [
            replace(files[0], array=only.drop_vars("band", errors="ignore").rename(band="time"))
        ]
    stamps = _stamps(files)
    if stamps is not None and not as_given:
        files = [files[i] for i in np.argsort([s.values[0] for s in stamps], kind="stable")]
        stamps = _stamps(files)
    stack = _join(files, method)
    if times is not None:
        time = _given_times(times, stack.sizes["time"])
    elif stamps is not None:
        time = xr.Variable.concat(stamps, "time")
    else:
        return stack
    is_calendar = hasattr(time.values[0], "calendar")
    stack = stack.assign_coords(in_days("time", time.values) if is_calendar else {"time": time})
    return stack if stack.indexes["time"].is_monotonic_increasing else stack.sortby("time")


def natural_key(path: Path) -> list[Any]:
    """Order runs of digits by their value. Fractions such as 0.25 and 0.5 count as one number."""
    parts = re.split(r"((?<![\d.])\d+\.\d+(?!\.?\d)|\d+)", str(path).casefold())
    return [float(part) if place % 2 else part for place, part in enumerate(parts)]


def expand(paths: Paths) -> tuple[list[Path], bool]:
    """List the files, and tell whether the caller listed them one by one."""
    if isinstance(paths, str | os.PathLike):
        path, listed = Path(paths).expanduser(), False
        if path.is_dir() and not is_zarr(path):
            found = [
                file
                for file in path.iterdir()
                if (file.is_file() or is_zarr(file))
                and not file.name.startswith(".")
                and file.suffix.lower() not in COMPANIONS
            ]
        else:
            found = (
                [path] if path.exists() else list(map(Path, glob.glob(str(path), recursive=True)))
            )
    else:
        found, listed = [Path(path).expanduser() for path in paths], True
    if not found:
        raise FileNotFoundError(f"No files to stack in {'the list' if listed else str(paths)!r}.")
    return found, listed


def _values(request: Request, shape: tuple[int, ...], reported: set[str]) -> np.ndarray:
    array, remarks = load(request)
    if array.shape != shape:
        raise ReadError(f"{request.path.name}: has changed since it was opened.")
    warn(request.path.name, [remark for remark in remarks if remark not in reported])
    return array.values


def _open(paths: list[Path], options: dict[str, Any]) -> list[_File]:
    """Take the labels of each file now, and leave its values for later."""
    import dask.array

    files: list[_File] = []
    reported: set[str] = set()
    for path in paths:
        request = Request(path, **options)
        # The first file is read whole, so that its no-data code is reported at the call.
        array, remarks = load(request, labels_only=bool(files))
        warn(path.name, [remark for remark in remarks if remark not in reported])
        reported = reported | set(remarks)
        if "sample" in array.dims:
            raise ReadError(f"{path.name}: holds scattered samples, but a stack needs grids.")
        if array.chunks is None:
            request, status = replace(request, path=path.absolute()), path.stat()
            # The same name for the same file, so that a job can be resumed.
            token = dask.base.tokenize(repr(request), status.st_size, status.st_mtime_ns)
            task = dask.delayed(_values)(
                request, array.shape, reported, dask_key_name=f"xgsg-file-{token}"
            )
            array = array.copy(data=dask.array.from_delayed(task, array.shape, array.dtype))
        files.append(_File(path, array))
    return files


def _from_start(array: xr.DataArray, start: str | None) -> xr.Variable | None:
    """Date the frames of a file that began at a known moment."""
    unit = seconds(unit_of(array["time"])) if "time" in array.dims else 0.0
    if start is None or unit is None:
        return None
    elapsed = array["time"].values * unit if unit else np.zeros(1)
    return xr.Variable("time", pd.Timestamp(start) + pd.to_timedelta(elapsed, unit="s"))


def _own_times(array: xr.DataArray) -> xr.Variable | None:
    if "time" not in array.coords:
        return None
    # Days counted from each file's own start cannot be compared, but its calendar's dates can.
    is_dated = DATES in array.coords and hasattr(array[DATES].values.flat[0], "calendar")
    time = array[DATES if is_dated else "time"]
    return xr.Variable("time", np.atleast_1d(time.values), time.attrs)


def _stamps(files: list[_File]) -> list[xr.Variable] | None:
    """Return each file's frame times, from the first source that tells all the frames apart."""
    sources = (
        [_from_start(file.array, file.array.attrs.get("acquisition_time")) for file in files],
        [_own_times(file.array) for file in files],
        [_from_start(file.array, date_in(file.path.name)) for file in files],
    )
    calendars = {
        getattr(stamp.values[0], "calendar", None) for stamp in sources[1] if stamp is not None
    }
    if len(calendars - {None}) > 1:
        raise ReadError(
            f"The files have different calendars: {listing(sorted(map(str, calendars)))}. Convert "
            "them to one, with xarray's convert_calendar."
        )
    for source in sources:
        stamps = [stamp for stamp in source if stamp is not None]
        if len(stamps) == len(files) and len({(s.dtype.kind, unit_of(s)) for s in stamps}) == 1:
            joined = pd.Index(np.concatenate([stamp.values for stamp in stamps]))
            if joined.is_unique and not joined.hasnans:
                return stamps
    return None


def _given_times(times: Any, count: int) -> xr.Variable:
    values, unit = np.asarray(times), unit_of(times) if hasattr(times, "attrs") else None
    if values.dtype.kind == "m" or (values.size and hasattr(values.flat[0], "total_seconds")):
        values = pd.to_timedelta(values.ravel()).total_seconds().to_numpy().reshape(values.shape)
    if values.ndim == 0 and values.dtype.kind in "fiu":
        values = np.arange(count) * values if values > 0 else np.full(count, np.nan)
    if values.shape != (count,):
        raise ValueError(f"times has {values.size} entries for {count} frames.")
    if hasattr(values[0], "calendar"):
        time = xr.Variable("time", values)
    elif values.dtype.kind in "fiu":
        time = axis("time", np.where(np.isfinite(values), values, np.nan), unit or "s")
    else:
        try:
            dates = pd.to_datetime(values, format="ISO8601", utc=True).tz_localize(None)
        except (ValueError, TypeError):
            raise ValueError(
                "times must be numbers, or dates such as '2024-02-01 14:30'."
            ) from None
        time = xr.Variable("time", dates)
    if time.isnull().any() or not pd.Index(time.values).is_unique:
        raise ValueError("times must all be known and different, and an interval positive.")
    return time


def _at_one_origin(array: xr.DataArray, first: xr.DataArray, name: str) -> xr.DataArray:
    """Stack scans pixel on pixel, since operators move the frame to follow a drifting sample."""
    stated = any("origin_from_header" in each.attrs for each in (array, first))
    dims = [dim for dim in "yx" if dim in array.coords and dim in first.coords]
    if not stated or not grid_difference(array, first):
        return array
    shifts = {dim: first[dim].values.min() - array[dim].values.min() for dim in dims}
    moved = array.assign_coords({d: array[d].copy(data=array[d].values + shifts[d]) for d in dims})
    if grid_difference(moved, first):
        return array
    advice = f"To place it by its origin, pass {option('resample', 'nearest')}."
    warn(name, [f"has another origin than the first frame, and was laid over it. {advice}"])
    return moved


def _reference_system(array: xr.DataArray) -> str | None:
    reference = Reference.of(array)
    return array.attrs.get("crs") or (reference.text if reference else None)


def _join(files: list[_File], method: Any) -> xr.DataArray:
    import dask.array

    first, blocks, names = files[0], [], []
    for file in files:
        array = file.array
        for read, what in ((unit_of, "unit"), (_reference_system, "reference system")):
            ours, theirs = read(array), read(first.array)
            if ours != theirs:
                raise ReadError(
                    f"{file.path.name} and {first.path.name} differ in {what}: {ours} and "
                    f"{theirs}. Convert one of them."
                )
        if str(array.name).lower() != str(first.array.name).lower():
            warn(file.path.name, [f"gives {array.name!r}, stacked here with {first.array.name!r}."])
        if method is None:
            array = _at_one_origin(array, first.array, file.path.name)
        if difference := grid_difference(array, first.array):
            array = resampled(
                array, first.array, method, f"{file.path.name} and {first.path.name} {difference}"
            )
        frames = array.transpose("time", ...).data if "time" in array.dims else array.data[None]
        blocks.append(frames)
        names += [file.path.name] * len(frames)
    coords = {
        name: coord.variable
        for name, coord in first.array.coords.items()
        if coord.ndim and "time" not in coord.dims
    }
    coords["file"] = xr.Variable("time", np.array(names, dtype=object), {"long_name": "file"})
    attrs = dict(first.array.attrs)
    for key in ("source_file", "acquisition_time"):
        attrs.pop(key, None)
    dims = ("time", *(dim for dim in first.array.dims if dim != "time"))
    stack = xr.DataArray(dask.array.concatenate(blocks), coords, dims, first.array.name, attrs)
    return keep_crs(stack, first.array)
