"""From the files named on the command line to prepared arrays."""

import os
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import dask.array
import xarray as xr

from xgsg import surface
from xgsg.cli import console
from xgsg.cli.logarithm import logarithm
from xgsg.cli.options import READING, STACKING, keywords
from xgsg.engine.sources import naming_failures
from xgsg.io import ReadError, read, read_stack
from xgsg.io.stack import expand, natural_key
from xgsg.io.unreadable import skip_unreadable
from xgsg.surface.alignment import explain

# A job that is resumed repeats the work on at most so many cells, or one frame.
_CELLS_A_STEP = 2**16


def find_files(words: Sequence[str]) -> list[Path]:
    """List the files that names, patterns and folders stand for. Not every shell expands them."""
    paths: list[Path] = []
    for word in words:
        try:
            found = expand(word)[0] if word else []
        except FileNotFoundError:
            found = []
        if not found:
            is_folder = os.path.isdir(word)
            raise FileNotFoundError(
                f"The folder {word!r} holds no data."
                if is_folder
                else f"There is no file {word!r}."
            )
        paths += sorted(found, key=natural_key)
    seen: set[Path] = set()
    for path in paths:
        if path.resolve() in seen:
            raise ValueError(f"{path} is named twice.")
        seen.add(path.resolve())
    return paths


def open_files(paths: Sequence[Path], options: Namespace) -> dict[str, xr.DataArray]:
    """Return one array under "", or one for each file by name if they make no stack."""
    reading: dict[str, Any] = keywords(options, READING) | {"grid": not options.no_grid}
    # A cluster's workers have a current folder of their own.
    stacking, whole_paths = keywords(options, STACKING), [path.absolute() for path in paths]
    if len(paths) == 1 and not stacking:
        return {"": read(whole_paths[0], **reading)}
    refusal = None
    if not options.separate:
        try:
            return {"": read_stack(whole_paths, **stacking, **reading)}
        except ReadError as error:
            if stacking:
                raise
            refusal = error
    names = [path.name for path in paths]
    names = names if len(set(names)) == len(names) else [str(path) for path in paths]
    # A damaged file fails here too, so a refusal that outlives this was about stacking.
    arrays = {name: read(path, **reading) for name, path in zip(names, whole_paths, strict=True)}
    if refusal is not None:
        if _needs_time(options) and not all("time" in each.dims for each in arrays.values()):
            raise refusal
        console.complain("warning", f"Each file is analysed on its own: {refusal}")
    return arrays


def lazily(array: xr.DataArray) -> xr.DataArray:
    """Return an array backed by Dask, with its coordinates still at hand."""
    if array.chunks:
        return array
    return array.copy(deep=False, data=dask.array.from_array(array.data, name=False))


def in_frames(array: xr.DataArray) -> xr.DataArray:
    """Return an array in chunks of a few frames, which Dask names alike in every run."""
    if array.chunks:
        return array
    frames = max(_CELLS_A_STEP * array.sizes.get("time", 1) // array.size, 1)
    sizes = {"time": frames} if "time" in array.dims else {}
    return array.copy(deep=False, data=array.variable.chunk(sizes).data)


def _needs_time(options: Namespace) -> bool:
    named = [*(options.dims or ()), *(options.pool or ())]
    return options.rate is not None or options.align is not None or "time" in named


def prepared(array: xr.DataArray, options: Namespace) -> tuple[xr.DataArray, xr.DataArray | None]:
    """Prepare an array frame by frame. Also return the flags of its alignment, if it had one."""
    array = naming_failures(array)
    dims = None if "time" in (options.dims or ()) else options.dims
    plane = dims if len(dims or ()) == 2 else None
    if options.skip_unreadable:
        array = skip_unreadable(array, dims)
    if options.log is not None:
        array = logarithm(array, options.log)
    if options.detrend is not None:
        array = surface.detrend(array, options.detrend, dims=dims)
    if options.level_lines is not None:
        method = options.level_method or "median"
        frame = plane if method == "differences" else None
        array = surface.level_lines(
            array, options.level_lines, method, order=options.level_order, dims=frame
        )
    if options.despike is not None:
        size: dict[str, Any] = (
            {} if options.despike_size is None else {"size": options.despike_size}
        )
        array = surface.despike(array, options.despike, dims=dims, **size)
    if options.align is not None:
        array = surface.align(array, shift=options.align, max_shift=options.max_shift, dims=plane)
    alignment = None if options.align is None else array["align_status"]
    if options.rate is not None:
        array = surface.rate(array, options.rate, options.molar_volume)
    return array, alignment


def warn_of_alignment(status: xr.DataArray | None, name: str) -> None:
    """Say which frames could not be aligned, since they may be missing from the results."""
    if status is None or not status.any():
        return
    text = explain(status.transpose(..., "time", missing_dims="ignore").values)
    console.complain("warning", f"{name}: {text}" if name else text)
