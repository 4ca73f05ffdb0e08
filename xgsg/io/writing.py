"""Results to files, written whole or not at all."""

import errno
import math
import os
from pathlib import Path
from typing import Any, Literal

import pandas as pd
import xarray as xr

from xgsg.errors import check_choice, option, warn
from xgsg.extras import require
from xgsg.io import rasters
from xgsg.io.conventions import conforming
from xgsg.io.drafts import whole_or_nothing
from xgsg.io.problems import listing
from xgsg.io.resuming import write_resumably
from xgsg.statistics.results import CONVENTIONS
from xgsg.units import unit_of

MAX_CSV_ROWS = 20_000_000
# Smaller results are gathered first, so a cluster's workers need not see the caller's disk.
_GATHER_BYTES = 2**28
_FIELD_WRITERS = {
    ".tif": rasters.write_geotiff,
    ".tiff": rasters.write_geotiff,
    ".asc": rasters.write_esri,
    ".gsf": rasters.write_simple_field,
    ".ref": rasters.write_modflow,
}


def write(
    dataset: xr.Dataset | xr.DataArray,
    path: str | os.PathLike[str],
    overwrite: bool = False,
    *,
    resume: bool | Literal["force"] = False,
) -> None:
    """Save a result or a field, whole or not at all.

    netCDF and zarr keep everything, and follow the CF conventions. CSV is one table with a column
    for each variable and a ``<name>_units`` column for each unit. Variables are repeated along the
    dimensions that they lack, and those on unrelated dimensions (``lag`` and ``bound``) take
    separate rows. The other formats hold fields along ``y`` and ``x``, for other programs.

    Parameters
    ----------
    dataset
        A result, which is computed if it is lazy.
    path
        Ends in .csv, .nc or .zarr; or for fields, in .tif (GeoTIFF, with a named band for each
        variable and frame), .asc (ESRI ASCII), .gsf (Gwyddion) or .ref (an array for MODFLOW).
    overwrite
        Whether an existing file or zarr store may be replaced. Other folders never are.
    resume
        For a lazy result and a zarr store. Frames are kept as they finish, and the same call
        after the job was stopped computes only the others. A store that was begun with other input
        or options is refused, or with `overwrite` begun again. "force" keeps its frames anyway,
        for an input that was repaired or moved. A cluster's workers must see the store.

    Raises
    ------
    OSError
        If the file cannot be written, as on a full disk. It names the file and the cause.

    Examples
    --------
    >>> line = xr.DataArray([0.0, 1, 3, 6], dims="x")
    >>> xgsg.io.write(line.gsg.variogram(steps=[1, 2]), "variogram.zarr")
    >>> xr.open_zarr("variogram.zarr")["pairs"].values.tolist()
    [3, 2]
    """
    writers = {".csv": _write_csv, ".nc": _write_netcdf, ".zarr": _write_zarr, **_FIELD_WRITERS}
    suffix = Path(path).suffix.lower()
    if suffix not in writers:
        raise ValueError(f"Cannot write {Path(path).name!r}: end it in one of {listing(writers)}.")
    if isinstance(dataset, xr.DataArray):
        dataset = dataset.to_dataset(name="value" if dataset.name is None else dataset.name)
        dataset.attrs["Conventions"] = CONVENTIONS
    if not isinstance(dataset, xr.Dataset):
        raise TypeError(f"write saves an xarray Dataset, not {type(dataset).__name__}.")
    check_choice("resume", resume, (False, True, "force"))
    if resume and suffix != ".zarr":
        raise ValueError(f"{option('resume', True)} needs a name that ends in .zarr, not {suffix}.")
    if resume:
        dataset = _evenly_chunked(conforming(dataset))
        write_resumably(dataset, Path(path).expanduser(), overwrite, force=resume == "force")
        return
    with whole_or_nothing(path, overwrite) as draft:
        writers[suffix](dataset, draft)
        if suffix == ".asc":
            _write_projection(dataset, Path(path).expanduser().with_suffix(".prj"), overwrite)


def _write_projection(dataset: xr.Dataset, path: Path, overwrite: bool) -> None:
    if (text := rasters.esri_projection(dataset)) is not None:
        with whole_or_nothing(path, overwrite) as draft:
            draft.write_text(text, encoding="utf-8")
    elif path.exists():
        warn(f"{path.name} is from before, and other programs will apply it to the new grid.")


def _prepared(dataset: xr.Dataset) -> xr.Dataset:
    """Copy a dataset without the encodings of its source, and with attributes that can be saved."""
    dataset = conforming(dataset)
    return dataset.compute() if dataset.nbytes <= _GATHER_BYTES else dataset


def _write_netcdf(dataset: xr.Dataset, path: Path) -> None:
    require("netCDF4", "io", "Writing netCDF")
    dataset = _prepared(dataset)
    try:
        dataset.to_netcdf(path, engine="netcdf4")
    except (RuntimeError, PermissionError) as error:
        # netCDF hides the system's reason, such as a full disk. A plain write brings it out.
        with open(path, "ab") as file:
            file.write(bytes(2**20))
        if any(each.chunks for each in dataset.variables.values()):
            # The fault may lie in a file that a lazy result reads.
            raise
        raise OSError(errno.EIO, str(error), str(path)) from error


def _evenly_chunked(dataset: xr.Dataset) -> xr.Dataset:
    """Give a copy's variables equal chunks, as zarr needs."""
    for variable in dataset.variables.values():
        if variable.chunks:
            variable.data = variable.data.rechunk(variable.data.chunksize)
    return dataset


def _write_zarr(dataset: xr.Dataset, path: Path) -> None:
    dataset = _evenly_chunked(_prepared(dataset))
    # Format 2 specifies text labels and consolidated metadata, which format 3 does not yet.
    dataset.to_zarr(path, zarr_format=2, consolidated=True)


def _plain_text(cell: Any) -> Any:
    """Keep a spreadsheet from running text as a formula."""
    if isinstance(cell, bytes):
        cell = cell.decode(errors="replace")
    if not isinstance(cell, str):
        return cell
    # Line breaks, tabs and semicolons would start a new cell in some spreadsheets' settings.
    for separator in "\r\n\t":
        cell = cell.replace(separator, " ")
    parts = cell.split(";")
    return ";".join(f"'{p}" if p.lstrip(' "').startswith(tuple("=+-@")) else p for p in parts)


def _blocks(dataset: xr.Dataset) -> list[list[Any]]:
    """List the sets of dimensions that no variable's dimensions extend."""
    spans = list(dict.fromkeys(frozenset(each.dims) for each in dataset.variables.values()))
    widest = [span for span in spans if not any(span < other for other in spans)]
    return [[dim for dim in dataset.dims if dim in span] for span in widest]


def _block_table(dataset: xr.Dataset, dims: list[Any]) -> pd.DataFrame:
    sizes = {dim: dataset.sizes[dim] for dim in dims}
    columns = {}
    for name in dict.fromkeys([*dims, *dataset.coords, *dataset.data_vars]):
        variable = dataset[name].variable
        if set(variable.dims) <= set(dims):
            values = variable.to_base_variable().set_dims(sizes).values.ravel()
            column = pd.Series(values)
            if values.dtype.kind in "OSUT":
                column = column.map(_plain_text)
            # Counts stay whole numbers beside the empty cells of other blocks.
            columns[name] = column.convert_dtypes() if values.dtype.kind in "iub" else column
    return pd.DataFrame(columns)


def _write_csv(dataset: xr.Dataset, path: Path) -> None:
    blocks = _blocks(dataset)
    rows = sum(math.prod(dataset.sizes[dim] for dim in dims) for dims in blocks)
    if not blocks or rows > MAX_CSV_ROWS:
        raise ValueError(f"CSV takes 1 to {MAX_CSV_ROWS:,} rows, not {rows:,}. Use .nc or .zarr.")
    dataset = dataset.compute()
    table = pd.concat([_block_table(dataset, dims) for dims in blocks], ignore_index=True)
    names = [name for name in dict.fromkeys([*dataset.dims, *table]) if name in table]
    units = {
        f"{name}_units": _plain_text(unit)
        for name in names
        if (unit := unit_of(dataset[name])) not in (None, "1") and f"{name}_units" not in table
    }
    table = pd.concat([table[names], pd.DataFrame(units, index=table.index)], axis=1)
    table.rename(columns=lambda name: _plain_text(str(name))).to_csv(path, index=False)
