"""GeoTIFF and the other rasters that GDAL reads, through rioxarray."""

import re
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.extras import require
from xgsg.io import tiff
from xgsg.io.dates import date_in
from xgsg.io.instruments import open_scan
from xgsg.io.labels import axis, safe_name, spelling, standard_name, with_position_units
from xgsg.io.microscopy import TiffScales, calibration
from xgsg.io.problems import ReadError, listing, parsing, remark
from xgsg.io.request import Request, find
from xgsg.units import describe

# Coordinates are held in memory even where the values are not.
_MAX_SIDE = 10_000_000
_PLAIN_UNITS = {"metre": "m", "meter": "m", "foot": "ft", "kilometre": "km", "unknown": None}
# The axes that a TIFF's orientation tag reverses. Higher values also swap them.
_REVERSED = {1: "", 2: "x", 3: "xy", 4: "y"}


def _in_metres(crs: Any) -> Any:
    """Return the same projection with its axes in metres."""
    description = crs.to_dict(projjson=True)

    def convert(part: dict[str, Any]) -> None:
        part.pop("id", None)
        if "source_crs" in part or "components" in part:
            return convert(part.get("source_crs") or part["components"][0])
        part["name"] += " in metres"
        part["coordinate_system"].pop("id", None)
        for each in part["coordinate_system"]["axis"]:
            each["unit"] = "metre"

    convert(description)
    return type(crs).from_user_input(description)


def on_map(array: xr.DataArray, y: np.ndarray, x: np.ndarray, crs: Any) -> xr.DataArray:
    """Give an array map coordinates, with the unit and name of a rasterio reference system."""
    name, size = crs.units_factor if crs else ("unknown", 1.0)
    units: list[str | None]
    if crs and crs.is_geographic and np.isclose(size, np.radians(1)):
        units = ["degrees_north", "degrees_east"]
    elif name.lower() in _PLAIN_UNITS or crs.is_geographic:
        units = [_PLAIN_UNITS.get(name.lower(), name)] * 2
    else:
        # Such as the US survey foot, which is not quite a foot.
        y, x, units, crs = y * size, x * size, ["m", "m"], _in_metres(crs)
    for dim, positions, unit in zip("yx", (y, x), units, strict=True):
        array = array.assign_coords({dim: axis(dim, positions, unit)})
        if known := standard_name(dim, unit):
            array[dim].attrs["standard_name"] = known
    return array.assign_attrs(crs=crs.to_string()) if crs else array


def reference_system(path: Path) -> Any:
    """Read the .prj file beside a grid, if there is one."""
    beside = [file for suffix in (".prj", ".PRJ") if (file := path.with_suffix(suffix)).is_file()]
    if not beside:
        return None
    crs = require("rasterio.crs", "io", "Reading a grid's .prj file")
    try:
        with parsing("a projection"):
            return crs.CRS.from_wkt(beside[0].read_text(encoding="utf-8-sig"))
    except ReadError:
        remark(
            f"{beside[0].name} is not understood, so x and y have no unit. Pass "
            f"{option('position_units')}."
        )
        return None


def _placed(array: xr.DataArray, transform: Any, crs: Any) -> xr.DataArray:
    rows, columns = (np.arange(size) + 0.5 for size in array.shape[-2:])
    if transform.b == transform.d == 0:
        y, x = transform.f + transform.e * rows, transform.c + transform.a * columns
        return on_map(array, y, x, crs)
    across, down = np.hypot(transform.a, transform.d), np.hypot(transform.b, transform.e)
    if abs(transform.a * transform.b + transform.d * transform.e) > 1e-6 * across * down:
        raise ReadError("has sheared cells. Warp it to a rectangular grid first, with gdalwarp.")
    remark(
        "is rotated, so x, y and angles follow the grid's own axes and not east and north. Its "
        "origin and reference system were not used."
    )
    array = on_map(array, np.sign(transform.determinant) * down * rows, across * columns, crs)
    array.attrs.pop("crs", None)
    return array


def _chosen(source: Any, names: list[str], variable: str | int | None) -> list[int]:
    """List the bands to read: the one asked for, or all of them if they are of one quantity."""
    if variable is not None and (variable != "all" or "all" in names):
        return [find(variable, names, "band")]
    numbered = len({re.sub(r"\d+", "", name) for name in names}) == 1
    picture = source.dtypes[0] == "uint8" and source.colorinterp[0].name == "red"
    if len(set(source.units)) > 1:
        raise ReadError(f"holds several bands. Choose with {option('variable')}: {listing(names)}.")
    if variable is None and len(names) > 1 and (picture or not numbered):
        raise ReadError(
            f"holds several bands. Choose one with {option('variable')}: {listing(names)}. "
            f"{option('variable', 'all')} stacks them."
        )
    return list(range(len(names)))


def _stacked(array: xr.DataArray, names: list[str], mapped: bool) -> xr.DataArray:
    """Label bands by the dates in their names, or else by the names themselves."""
    dates = [date_in(name) for name in names]
    if all(dates) and len(set(dates)) == len(dates):
        return array.rename(band="time").assign_coords(time=np.array(dates, "datetime64[ns]"))
    remark(f"has {len(names)} bands, read as a stack. For one of them, pass {option('variable')}.")
    if not mapped:
        return array.rename(band="time")
    labels = np.arange(1, len(names) + 1)
    return array.assign_coords(band=xr.Variable("band", labels, {"long_name": "band"}))


def _bands(source: Any, request: Request, stated: TiffScales) -> xr.DataArray:
    """Open the chosen bands, masked where the file declares no data."""
    rioxarray = require("rioxarray", "io", "Reading rasters")
    names = [name or f"band {n}" for n, name in enumerate(source.descriptions, 1)]
    bands = _chosen(source, names, request.variable)
    # rioxarray would leave the scale unapplied where bands differ in it.
    warnings.filterwarnings("ignore", "(Scales|Offsets) differ")
    address = f"GTIFF_DIR:1:{source.name}" if source.subdatasets else source.name
    opened = rioxarray.open_rasterio(
        address, masked=True, parse_coordinates=False, cache=False, driver=source.driver
    )
    array = opened.drop_vars(list(opened.coords))
    packing: tuple[Any, ...]
    if len(bands) == 1:
        array, name = array.isel(band=bands[0]), names[bands[0]]
        packing = source.scales[bands[0]], source.offsets[bands[0]]
    else:
        array, name = _stacked(array, names, not source.transform.is_identity), "value"
        packing = tuple(np.reshape(each, (-1, 1, 1)) for each in (source.scales, source.offsets))
    array.name = safe_name(name)
    array.attrs = describe(name, spelling(source.units[bands[0]]) or stated.unit)
    packing = packing if stated.packing == (1, 0) else stated.packing
    array.encoding.update(on_disk=True, packing=packing)
    array.set_close(opened.close)
    return array


def _from_tiff(source: Any, request: Request) -> xr.DataArray:
    """Open a TIFF that may have many pages, or a microscope's calibration."""
    mapped = not source.transform.is_identity
    with tiff.opened(request.path) as file:
        stated = calibration(file)
        turn = int(file.pages.first.tags.valueof("Orientation", 1))
        array = tiff.open_pages(file, request, stated)
    array = _bands(source, request, stated) if array is None else array
    if mapped:
        return array
    coords = stated.image_axes((array.sizes["y"], array.sizes["x"]), request)
    for dim in _REVERSED.get(turn, ""):
        coords[dim] = coords[dim][::-1]
    if turn not in _REVERSED:
        remark(f"has the Orientation {turn}, which swaps x and y and was not used.")
    return _like(array.assign_coords(coords), array)


def _like(labelled: xr.DataArray, array: xr.DataArray) -> xr.DataArray:
    """Let an array that was labelled anew close the file of the one it came from."""
    labelled.set_close(array.close)
    return labelled


def open_raster(request: Request, driver: str = "GTiff") -> xr.DataArray:
    """Open a band, a stack of bands, or the pages of a TIFF."""
    rasterio = require("rasterio", "io", "Reading rasters")
    with parsing("a TIFF" if driver == "GTiff" else "a raster"), warnings.catch_warnings():
        warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
        # The limits of a ZMap grid are those of its nodes, which GDAL has to be told.
        settings = rasterio.Env(ZMAP_PIXEL_IS_POINT=True)
        with settings, rasterio.open(request.path.resolve(), driver=driver) as source:
            mapped = not source.transform.is_identity or driver != "GTiff"
            if not mapped and request.format is None:
                # Park Systems microscopes keep their heights behind an ordinary TIFF preview.
                with suppress(ReadError):
                    return open_scan(request, "ps")
            if max(source.shape) > _MAX_SIDE:
                raise ReadError(f"declares a side of over the limit of {_MAX_SIDE:,} cells.")
            if mapped and not source.subdatasets:
                array = _bands(source, request, TiffScales())
            else:
                array = _from_tiff(source, request)
            if not mapped:
                return array
            crs = source.crs or reference_system(request.path)
            placed = _placed(array, source.transform, crs)
            if not crs and (unit := source.tags().get("position_units")):
                placed = with_position_units(placed, unit)
            return _like(placed, array)
