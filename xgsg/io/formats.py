"""Recognising a file's format and handing it to its reader."""

import re
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import xarray as xr

from xgsg.errors import option
from xgsg.io import (
    arrays,
    asd,
    dektak,
    esri,
    geoeas,
    geotiff,
    gwyddion,
    instruments,
    las,
    spreadsheets,
    surfer,
    tables,
    text,
    unpacking,
)
from xgsg.io.problems import ReadError, check_size, listing, parsing
from xgsg.io.request import Request

_BINARY_READERS = {
    "instrument": instruments.open_scan,
    "gsf": gwyddion.open_simple_field,
    "asd": asd.open_movie,
    "geotiff": geotiff.open_raster,
    "netcdf": arrays.open_netcdf,
    "zarr": arrays.open_zarr,
    "npy": arrays.open_npy,
}
_TEXT_READERS = {
    "las": las.parse_log,
    "esri": esri.parse_grid,
    "surfer": surfer.parse_grid,
    "dektak": dektak.parse_profile,
    "geoeas": geoeas.parse_table,
    "table": tables.parse_delimited,
    "matrix": tables.parse_delimited,
}
_SIGNATURES = {
    b"Gwyddion Simple Field": "gsf",
    b"\x93NUMPY": "npy",
    **dict.fromkeys((b"\\*", b"aISO-", b"bISO-", b"GWYO", b"GWYP", b":NANONIS_"), "instrument"),
    **dict.fromkeys((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"), "netcdf"),
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "geotiff"),
}
_FOREIGN = {
    b"%PDF": "a PDF document. Export the numbers as text",
    b"\x89PNG": "a PNG picture, which holds colours and no heights. Use the instrument's file",
    b"\xff\xd8\xff": "a JPEG picture, which holds colours and no heights. Use the original file",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!\x1a": "a RAR archive. Unpack it first",
    b"\x28\xb5\x2f\xfd": "compressed with Zstandard. Unpack it first",
    b"PAR1\x15": "a Parquet table. Save it as CSV, or pass its columns to xarray",
    b"SQLite format": "a GeoPackage or another SQLite database. Export it as GeoTIFF or CSV",
    b"\0\0\x27\x0a": "a shapefile. Export its table, with x and y, as CSV",
    b"\x0e\x03\x13\x01": "in HDF4. Convert it to netCDF or GeoTIFF",
    b"GRIB": "in GRIB. Convert it to netCDF",
    b"LASF": "a lidar point cloud, not a well log. Export it as XYZ text or a GeoTIFF",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull",
}
# The GDAL drivers of other rasters, by their first bytes.
_DRIVERS = {b"DSBB": "GSBG", b"DSRB": "GS7BG", b"EHFA_HEADER_TAG": "HFA"}
_SRTM_TILE = re.compile(r"[ns]\d\d[ew]\d{3}.*\.hgt", re.IGNORECASE)
_ZMAP = re.compile(rb"(?:!.*\n)*@[^,\n]*,\s*GRID\s*,")
# Instrument formats that are text, or are built on TIFF or HDF5, go by their suffix.
_INSTRUMENT_SUFFIX = re.compile(r"\.(jpk.*|lext|datx|sdf|hfm|bcrf?|mi|nid|ezd|top|stp|al3d)")


def open_array(request: Request) -> xr.DataArray:
    """Open a file with its own labels, reading no more of its values than the format demands.

    What is left to do is in the array's ``encoding``: ``on_disk`` if its values can be read in
    parts, ``lazy`` if they always should be, ``packing`` for a scale and an offset, and
    ``to_metres`` for an instrument's lengths.
    """
    known = [*_BINARY_READERS, *_TEXT_READERS]
    if request.format not in (None, *known):
        raise ValueError(f"Unknown format {request.format!r}. Choose from {listing(known)}.")
    if not request.path.exists():
        hint = " To read many files, use read_stack." if "*" in request.path.name else ""
        raise FileNotFoundError(f"There is no file {str(request.path)!r}.{hint}")
    if not request.path.is_file() and not arrays.is_zarr(request.path):
        raise ReadError("is neither a file nor a zarr store. For a folder, use read_stack.")
    if request.path.is_file() and unpacking.is_packed(request.path):
        with unpacking.unpacked(request.path) as path, _open(replace(request, path=path)) as array:
            # The copy is about to go, so nothing can be left in it.
            check_size(array.shape)
            with parsing("an array"):
                loaded = array.compute(scheduler="synchronous")
        loaded.encoding.update(on_disk=False, lazy=False)
        loaded.set_close(None)
        return loaded
    return _open(request)


def _open(request: Request) -> xr.DataArray:
    head = b""
    if request.path.is_file():
        with request.path.open("rb") as file:
            head = file.read(8192)
    if request.format not in _BINARY_READERS and spreadsheets.is_workbook(request.path, head):
        return _open_workbook(request)
    if request.sheet is not None:
        raise ReadError(f"is not a spreadsheet, so {option('sheet')} does not apply.")
    if (driver := _driver(request.path, head)) and request.format in (None, "surfer"):
        _refuse_table_options(request, driver)
        return geotiff.open_raster(request, driver)
    if request.format in (None, "instrument") and head.startswith(b"Wyko ASCII"):
        return instruments.open_scan(request, "asc")
    name = request.format or _binary_format(request.path, head)
    if name in _BINARY_READERS:
        _refuse_table_options(request, name)
        return _BINARY_READERS[name](request)
    return _parse(text.read_lines(request.path, request.encoding), request)


def _parse(lines: list[str], request: Request) -> xr.DataArray:
    name = request.format or _text_format(lines)
    _refuse_table_options(request, name)
    array = _TEXT_READERS[name](lines, request)
    array.encoding["from_table"] = name in ("table", "geoeas")
    return array


def _open_workbook(request: Request) -> xr.DataArray:
    unasked = all(each is None for each in (request.sheet, request.format, request.coords))
    if unasked and request.path.suffix.lower() == ".xlsx":
        # Mitutoyo's profilometers save workbooks.
        with suppress(ReadError, ImportError):
            return instruments.open_scan(request, "mitutoyo")
    lines = spreadsheets.sheet_lines(request)
    # A sheet of one column may hold pasted text, with a delimiter of its own.
    return _parse(lines, replace(request, delimiter="\t") if "\t" in lines[0] else request)


def _refuse_table_options(request: Request, name: str) -> None:
    for keyword in ("group", "shape"):
        if getattr(request, keyword) is not None and name not in ("table", "geoeas"):
            raise ReadError(f"{option(keyword)} applies to tables, but this is a {name} file.")


def _driver(path: Path, head: bytes) -> str | None:
    if _SRTM_TILE.fullmatch(path.name) and path.stat().st_size in (2 * 1201**2, 2 * 3601**2):
        return "SRTMHGT"
    if _ZMAP.match(head):
        return "ZMap"
    return next((driver for sign, driver in _DRIVERS.items() if head.startswith(sign)), None)


def _binary_format(path: Path, head: bytes) -> str | None:
    """Name a binary format, or return None for text."""
    if path.is_dir():
        return "zarr"
    suffix = path.suffix.lower()
    for signature, advice in _FOREIGN.items():
        if head.startswith(signature):
            raise ReadError(f"is {advice}.")
    if head.startswith(b"WSxM"):
        return None if b"ASCII" in head[:100] else "instrument"
    if head and _INSTRUMENT_SUFFIX.fullmatch(suffix):
        return "instrument"
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    if head[512:].startswith(b"\x89HDF") and suffix != ".mat":
        return "netcdf"
    if head and suffix == ".asd":
        return "asd"
    return None if text.is_text(head) else "instrument"


def _text_format(lines: list[str]) -> str:
    if las.is_log(lines):
        return "las"
    if esri.is_grid(lines):
        return "esri"
    if surfer.is_grid(lines):
        return "surfer"
    if dektak.is_profile(lines):
        return "dektak"
    return "geoeas" if geoeas.is_geoeas(lines) else "table"
