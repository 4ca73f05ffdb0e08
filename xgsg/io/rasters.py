"""Fields in the formats of other programs: GeoTIFF, ESRI ASCII, Gwyddion and MODFLOW."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import xarray as xr

from xgsg import errors
from xgsg.extras import require
from xgsg.geometry.crs import Reference
from xgsg.io.problems import listing
from xgsg.units import metres, unit_of

_NAMES = {
    "x": ("x", "lon", "longitude", "easting", "col", "column"),
    "y": ("y", "lat", "latitude", "northing", "row"),
}
_SLAB_CELLS = 2**24
_MOST_BANDS = 65_535


@dataclass(frozen=True)
class _Grid:
    """Fields whose last dimensions are y, falling, and x, rising."""

    fields: dict[Hashable, xr.DataArray]
    y: xr.DataArray
    x: xr.DataArray

    @classmethod
    def of(cls, dataset: xr.Dataset, format: str) -> "_Grid":
        y, x = (next((d for d in dataset.dims if str(d).lower() in _NAMES[a]), None) for a in "yx")
        names = [name for name, each in dataset.items() if {y, x} <= set(each.dims)]
        if not names:
            raise ValueError(
                f"{format} holds fields along y and x, and this has the dimensions "
                f"{listing(dataset.dims) or 'of a single number'}. Save it as .nc, .zarr or .csv."
            )
        numeric = [name for name in names if dataset[name].dtype.kind in "fiub"]
        if left := [name for name in dataset.data_vars if name not in numeric]:
            errors.warn(f"{format} holds only fields of numbers, so it lacks {listing(left)}.")
        dataset = dataset[numeric].assign_coords({d: dataset[d].variable for d in (y, x)})
        for dim, sign in ((y, -1), (x, 1)):
            if sign * (float(dataset[dim][-1]) - float(dataset[dim][0])) < 0:
                dataset = dataset.isel({dim: slice(None, None, -1)})
        fields = {name: dataset[name].transpose(..., y, x) for name in numeric}
        return cls(fields, dataset[y], dataset[x])

    def steps(self, format: str) -> tuple[float, float]:
        """Return the size of a cell along y and x, which must be even."""
        sizes = []
        for coord in (self.y, self.x):
            positions = coord.values.astype(float)
            even, step = np.linspace(positions[0], positions[-1], positions.size, retstep=True)
            rounding = 2 * np.spacing(np.abs(coord.values).max()) if coord.dtype.kind == "f" else 0
            if not np.abs(positions - even).max() <= max(1e-3 * abs(step), rounding) or not step:
                raise ValueError(
                    f"{format} needs two or more even steps along {coord.name}. Interpolate to an "
                    "even grid, or save it as .nc."
                )
            sizes.append(abs(float(step)))
        return sizes[0], sizes[1]

    def only(self, format: str, most_dims: int = 2) -> xr.DataArray:
        """Return the one field, for formats that hold no more."""
        if len(self.fields) != 1:
            raise ValueError(f"{format} holds one field. Select one of {listing(self.fields)}.")
        (field,) = self.fields.values()
        field = field.squeeze([dim for dim in field.dims[:-2] if field.sizes[dim] == 1])
        extra = [d for d in field.dims[:-2] if most_dims == 2 or d not in ("z", "depth", "layer")]
        if extra or field.ndim > most_dims:
            dim = (extra or field.dims)[0]
            raise ValueError(
                f"{format} holds one field, and this has {field.sizes[dim]} along {dim!r}. Select "
                "one of them, or save it as .tif or .nc."
            )
        return field


def _bands(grid: _Grid) -> list[tuple[str, xr.DataArray]]:
    """Name each image by its variable, and by its place along any other dimension."""
    if (count := sum(np.prod(f.shape[:-2], dtype=int) for f in grid.fields.values())) > _MOST_BANDS:
        raise ValueError(f"A GeoTIFF holds {_MOST_BANDS:,} bands, not {count:,}. Save it as .zarr.")
    bands = []
    for name, field in grid.fields.items():
        labels = {dim: field.get_index(dim).astype(str) for dim in field.dims[:-2]}
        for index in np.ndindex(field.shape[:-2]):
            places = [f"{dim}={labels[dim][at]}" for dim, at in zip(labels, index, strict=True)]
            bands.append((" ".join([str(name), *places]), field[index]))
    return bands


def write_geotiff(dataset: xr.Dataset, path: Path) -> None:
    """Write each field as a named band, a slab of rows at a time."""
    rasterio = require("rasterio", "io", "Writing GeoTIFF")
    grid = _Grid.of(dataset, "A GeoTIFF")
    (down, across), bands = grid.steps("A GeoTIFF"), _bands(grid)
    left, top = float(grid.x[0]) - across / 2, float(grid.y[0]) + down / 2
    dtype = np.result_type(np.float32, *(field.dtype for field in grid.fields.values()))
    reference, rows, columns = Reference.of(bands[0][1]), grid.y.size, grid.x.size
    profile = {"height": rows, "width": columns, "count": len(bands), "interleave": "band"}
    profile |= {"transform": rasterio.Affine(across, 0, left, 0, -down, top), "nodata": np.nan}
    profile |= {"crs": reference and reference.text, "dtype": dtype, "bigtiff": "if_safer"}
    # Nothing may go to a side file, which would be left behind with the draft.
    with rasterio.Env(GDAL_PAM_ENABLED=False), rasterio.open(path, "w", "GTiff", **profile) as file:
        file.descriptions = [name for name, _ in bands]
        file.units = [unit_of(band) or "" for _, band in bands]
        if reference is None and (unit := unit_of(grid.x)):
            file.update_tags(position_units=unit)
        for numbers, start, values in _slabs(bands, rows, columns):
            window = (start, start + values.shape[1]), (0, columns)
            file.write(values.astype(dtype), numbers, window=window)


def _slabs(
    bands: list[tuple[str, xr.DataArray]], rows: int, columns: int
) -> Iterator[tuple[list[int], int, np.ndarray]]:
    """Compute as many bands together as fit, since those of one result share their work."""
    import dask

    height = max(_SLAB_CELLS // columns, 1)
    together = max(_SLAB_CELLS // (rows * columns), 1)
    for first in range(0, len(bands), together):
        group = [band.variable for _, band in bands[first : first + together]]
        for start in range(0, rows, height):
            values = dask.compute(*(band[start : start + height].data for band in group))
            yield list(range(first + 1, first + len(group) + 1)), start, np.stack(values)


def _digits(values: np.ndarray) -> str:
    """Return the format that gives back every value exactly."""
    return "%d" if values.dtype.kind in "iub" else "%.9g" if values.itemsize <= 4 else "%.17g"


def write_esri(dataset: xr.Dataset, path: Path) -> None:
    """Write one field of square cells as text."""
    grid = _Grid.of(dataset, "An ESRI grid")
    field, (down, across) = grid.only("An ESRI grid"), grid.steps("An ESRI grid")
    if abs(down - across) * grid.y.size > 1e-3 * across:
        raise ValueError(
            f"An ESRI grid has square cells, and these are {across:g} by {down:g}. Save it as .tif."
        )
    values = field.values
    nodata = next(code for n in range(4, 17) if not (values == (code := 1 - 10**n)).any())
    header = {
        "ncols": grid.x.size,
        "nrows": grid.y.size,
        "xllcorner": float(grid.x[0]) - across / 2,
        "yllcorner": float(grid.y[-1]) - across / 2,
        "cellsize": across,
        "NODATA_value": nodata,
    }
    if values.dtype.kind == "f":
        values = np.where(np.isfinite(values), values, nodata)
    lines = "\n".join(f"{key} {number!r}" for key, number in header.items())
    np.savetxt(path, values, _digits(values), header=lines, comments="")


def esri_projection(dataset: xr.Dataset) -> str | None:
    """Return the text of the .prj file that goes with an ESRI grid, if there is a CRS."""
    reference = next(filter(None, map(Reference.of, dataset.values())), None)
    if reference is None:
        return None
    crs = require("rasterio.crs", "io", "Writing a grid's .prj file")
    return str(crs.CRS.from_user_input(reference.text).to_wkt(version="WKT1_ESRI"))


def write_simple_field(dataset: xr.Dataset, path: Path) -> None:
    """Write one field for Gwyddion, which wants single precision and lengths in metres."""
    gsffile = require("gsffile", "io", "Writing Gwyddion Simple Field files")
    grid = _Grid.of(dataset, "A Simple Field")
    field, (down, across) = grid.only("A Simple Field"), grid.steps("A Simple Field")
    y_scale, x_scale, z_scale = (metres(unit_of(each)) for each in (grid.y, grid.x, field))
    values = field.values.astype(float) * (z_scale or 1)
    if gaps := int(np.sum(~np.isfinite(values))):
        errors.warn(f"A Simple Field has no mark for gaps: its {gaps:,} were written as NaN.")
    metadata = {
        "XReal": across * grid.x.size * (x_scale or 1),
        "YReal": down * grid.y.size * (y_scale or 1),
        "XOffset": float(grid.x[0]) * (x_scale or 1),
        "YOffset": float(grid.y[-1]) * (y_scale or 1),
        "XYUnits": "m" if x_scale else unit_of(grid.x),
        "ZUnits": "m" if z_scale else unit_of(field),
        "Title": " ".join(str(field.name).split()),
    }
    stated = {key: entry for key, entry in metadata.items() if entry is not None}
    gsffile.write_gsf(path, np.ascontiguousarray(values, np.float32), stated)


def write_modflow(dataset: xr.Dataset, path: Path) -> None:
    """Write a free-format array: the top layer first, and each layer from its north-west."""
    field = _Grid.of(dataset, "A MODFLOW array").only("A MODFLOW array", 3)
    if field.ndim == 3:
        levels = field[field.dims[0]]
        upward = levels.attrs.get("positive", "up" if levels.name == "z" else "down") == "up"
        field = field.sortby(levels, ascending=not upward)
    values = field.values
    if gaps := int(np.sum(~np.isfinite(values))):
        raise ValueError(
            f"A MODFLOW array cannot have gaps, and this has {gaps:,}. Fill them first, as with "
            "fillna, and make those cells inactive in the model."
        )
    np.savetxt(path, values.reshape(-1, values.shape[-1]), _digits(values))
