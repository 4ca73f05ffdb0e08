"""GeoTIFF rasters, through rioxarray."""

import warnings
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from xgsg.extras import require
from xgsg.io.instruments import open_scan
from xgsg.io.labels import axis, image_axes, safe_name, spelling
from xgsg.io.problems import ReadError, parsing, remark
from xgsg.io.request import Request, choose
from xgsg.units import describe, metres

# Coordinates are held in memory even where the values are not.
_MAX_SIDE = 10_000_000


def map_axes(y: np.ndarray, x: np.ndarray, crs: Any) -> dict[str, xr.Variable]:
    """Label map coordinates with the unit of a rasterio reference system, if there is one."""
    if crs and crs.is_geographic:
        return {"y": axis("y", y, "degrees_north"), "x": axis("x", x, "degrees_east")}
    name, size = crs.units_factor if crs else ("unknown", 1.0)
    if metres(name) is None and name != "unknown":
        # Such as the US survey foot, which is not quite a foot.
        y, x, name = y * size, x * size, "m"
    unit = None if name == "unknown" else spelling(name)
    return {"y": axis("y", y, unit), "x": axis("x", x, unit)}


def _axes(source: Any, request: Request) -> dict[str, xr.Variable]:
    transform = source.transform
    if transform.is_identity:
        if request.spacing is None:
            remark("is not georeferenced, so lags are in pixels. Pass spacing= for real lengths.")
        return image_axes(source.shape, None, None)
    rows, columns = (np.arange(size) + 0.5 for size in source.shape)
    if transform.b == transform.d == 0:
        y, x = transform.f + transform.e * rows, transform.c + transform.a * columns
        return map_axes(y, x, source.crs)
    across, down = np.hypot(transform.a, transform.d), np.hypot(transform.b, transform.e)
    if abs(transform.a * transform.b + transform.d * transform.e) > 1e-6 * across * down:
        raise ReadError("has sheared cells. Warp it to a rectangular grid first, with gdalwarp.")
    remark("is rotated, so x, y and angles follow the grid's own axes and not east and north.")
    return map_axes(np.sign(transform.determinant) * down * rows, across * columns, source.crs)


def open_raster(request: Request) -> xr.DataArray:
    """Open one band, masked where the file declares no data."""
    rioxarray = require("rioxarray", "io", "Reading GeoTIFF files")
    rasterio = require("rasterio", "io", "Reading GeoTIFF files")
    path = request.path.resolve()
    with parsing("a GeoTIFF"), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        with rasterio.open(path, driver="GTiff") as source:
            if source.transform.is_identity and request.format is None:
                # Park Systems microscopes keep their heights behind an ordinary TIFF preview.
                with suppress(ReadError):
                    return open_scan(request, "ps")
            if max(source.shape) > _MAX_SIDE:
                raise ReadError(f"declares a side of over {_MAX_SIDE:,} cells: it is damaged.")
            names = [name or f"band {n}" for n, name in enumerate(source.descriptions, 1)]
            band = choose(request.variable, names, "band")
            coords, crs = _axes(source, request), source.crs
            attrs = describe(names[band], spelling(source.units[band]))
            packing = source.scales[band], source.offsets[band]
        # rioxarray would leave the scale unapplied where bands differ in it.
        warnings.filterwarnings("ignore", "(Scales|Offsets) differ")
        opened = rioxarray.open_rasterio(
            path, masked=True, parse_coordinates=False, cache=False, driver="GTiff"
        )
    array = opened.isel(band=band, drop=True).reset_coords(drop=True).assign_coords(coords)
    array.name, array.attrs = safe_name(names[band]), attrs
    if crs:
        array.attrs["crs"] = crs.to_string()
    array.encoding.update(on_disk=True, packing=packing)
    array.set_close(opened.close)
    return array
