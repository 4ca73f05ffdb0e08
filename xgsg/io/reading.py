"""One file to one labelled array."""

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xgsg.geometry.crs import keep_crs
from xgsg.io import labels, missing
from xgsg.io.formats import open_array
from xgsg.io.problems import ReadError, check_size, concerning, parsing, warn
from xgsg.io.request import Columns, Request, Spacing

EAGER_CELLS = 2**25


def read(
    path: str | os.PathLike[str],
    variable: str | int | None = None,
    nodata: float | Sequence[float] | None = None,
    spacing: Spacing | None = None,
    *,
    coords: Columns | None = None,
    group: Columns | None = None,
    grid: bool = True,
    shape: Sequence[int] | None = None,
    units: str | None = None,
    position_units: str | None = None,
    format: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    chunks: Any = None,
    sheet: str | int | None = None,
) -> xr.DataArray:
    """Read a scan, a movie, a raster, a well log or a table of samples.

    The format is recognised from the contents. Scans and profiles from instruments come back in
    metres; other files keep their own units.

    Parameters
    ----------
    path
        A local file, or the folder of a zarr store.
    variable
        The channel, band, curve, column or variable: its name in any letter case, or its number
        counted from 1. It defaults to an instrument's height channel, or to the only choice.
        "all" stacks the bands of a raster, which is the default if they have no names.
    nodata
        Values, as stored, that mean "missing" besides those that the file declares. Customary
        codes such as -9999 are also recognised and reported, unless this is False.
    spacing
        The cell size, replacing the file's: one number, one for each spatial dimension in the
        array's order, or a mapping such as ``{"y": 2e-9}``. In metres for instrument files.
    coords
        The columns of a table that hold positions, x first. Usual names are recognised. In other
        files, the coordinates by which to treat the cells as scattered samples.
    group
        The column of a table that names the well or hole, or several that do so together.
    grid
        Whether rows that fill a regular grid become a raster. False keeps them as samples.
    shape
        ``(ny, nx)`` or ``(nz, ny, nx)`` of a column that lists a grid with x running fastest.
    units, position_units
        The units of the values and of the positions, where the file gives none or wrong ones.
        They label the numbers and do not convert them.
    format
        Overrides recognition: "instrument", "gsf", "asd", "geotiff", "netcdf", "zarr", "npy",
        "las", "esri", "surfer", "dektak", "geoeas", "table" or "matrix".
    delimiter, decimal, encoding
        For text that is ambiguous: the character between cells (" " for any run of blanks), the
        decimal mark, and the code page.
    chunks
        Dask chunks, as for :meth:`xarray.DataArray.chunk`. Without them, movies, zarr stores and
        binary rasters of over 2**25 cells are lazy, and everything else is loaded.
    sheet
        The sheet of a workbook, by name or by number from 1. It defaults to the only one that has
        the variable, or that has numbers.

    Returns
    -------
    xarray.DataArray
        Floats with NaN where data is missing, along ``(y, x)``, ``(time, y, x)``, ``depth`` or
        ``x``. Scattered samples run along ``sample``, and the attributes ``position_coords`` and
        ``group_coord`` name the coordinates that the statistics use by default.

    Raises
    ------
    ReadError
        If the file is damaged, foreign, too large or ambiguous. It is a ValueError.

    Warns
    -----
    UserWarning
        For each assumption made. ``attrs["read_warnings"]`` keeps them.

    Examples
    --------
    >>> np.save("scan.npy", np.arange(12.0).reshape(3, 4))
    >>> scan = xgsg.read("scan.npy", spacing=0.5)
    >>> scan.dims, scan["x"].values.tolist()
    (('y', 'x'), [0.0, 0.5, 1.0, 1.5])
    """
    # Taken first, while the local names are just the arguments.
    request = Request(**{**locals(), "path": Path(path).expanduser()})
    array, remarks = load(request)
    warn(request.path.name, remarks)
    return array


def load(request: Request, *, labels_only: bool = False) -> tuple[xr.DataArray, list[str]]:
    """Return a file's array and the assumptions made, leaving the values out if asked to."""
    with concerning(request.path) as remarks:
        opened = open_array(request)
        if opened.dtype.kind not in "fiub":
            raise ReadError(f"holds {opened.dtype} values, but only real numbers can be analysed.")
        check_size([min(size, 1) for size in opened.shape])
        lazy = request.chunks is not None or _prefers_chunks(opened)
        if lazy:
            chunks = request.chunks if request.chunks is not None else _chunks(opened)
            with parsing("an array in those chunks"):
                array = missing.masked_lazily(opened, request, chunks)
        elif labels_only:
            array = opened.copy(deep=False, data=_placeholder(opened))
        else:
            with parsing("an array"):
                array = missing.masked(opened, request)
        if not lazy:
            array = array.assign_coords({k: c.variable.compute() for k, c in array.coords.items()})
            opened.close()
        array = _label(array, request, opened.encoding)
    if remarks:
        array.attrs["read_warnings"] = "\n".join(remarks)
    return array, remarks


def _placeholder(array: xr.DataArray) -> Any:
    return np.broadcast_to(np.array(np.nan, missing.floating(array.dtype)), array.shape)


def _prefers_chunks(array: xr.DataArray) -> bool:
    large = array.encoding.get("on_disk", False) and math.prod(array.shape) > EAGER_CELLS
    return large or array.chunks is not None or array.encoding.get("lazy", False)


def _chunks(array: xr.DataArray) -> Any:
    """Follow the chunks of a store or a movie, and let Dask choose for other files."""
    if array.chunks is not None:
        return {}
    stored = array.encoding.get("preferred_chunks", {}) if array.encoding.get("lazy") else {}
    return {dim: stored.get(dim, "auto") for dim in array.dims}


def _label(array: xr.DataArray, request: Request, hints: dict[Any, Any]) -> xr.DataArray:
    """Turn stored numbers into quantities, now that the no-data codes are out of the way."""
    scale, offset = hints.get("packing", (1, 0))
    if np.any(scale != 1) or np.any(offset != 0):
        array = array.copy(data=array.data * np.asarray(scale, float) + offset)
    if request.units is not None:
        array = array.assign_attrs(units=request.units)
    if hints.get("to_metres"):
        array = labels.in_metres(array)
    if request.spacing is not None:
        array = labels.respaced(array, request.spacing)
    if request.coords is not None and not hints.get("from_table"):
        array = labels.scattered(array, request.coords)
    if request.position_units is not None:
        array = labels.with_position_units(array, request.position_units)
    array = array.drop_encoding()
    for variable in (array, *array.coords.values()):
        variable.attrs = labels.storable(variable.attrs)
    array.attrs["source_file"] = request.path.name
    return keep_crs(array, array)
