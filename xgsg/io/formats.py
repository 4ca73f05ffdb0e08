"""Recognising a file's format and handing it to its reader."""

import re
from pathlib import Path

import xarray as xr

from xgsg.io import arrays, asd, dektak, esri, geoeas, geotiff, instruments, las, tables, text
from xgsg.io.problems import ReadError, listing
from xgsg.io.request import Request

_BINARY_READERS = {
    "instrument": instruments.open_scan,
    "gsf": instruments.open_simple_field,
    "asd": asd.open_movie,
    "geotiff": geotiff.open_raster,
    "netcdf": arrays.open_netcdf,
    "zarr": arrays.open_zarr,
    "npy": arrays.open_npy,
}
_TEXT_READERS = {
    "las": las.parse_log,
    "esri": esri.parse_grid,
    "dektak": dektak.parse_profile,
    "geoeas": geoeas.parse_table,
    "table": tables.parse_delimited,
    "matrix": tables.parse_delimited,
}
_SIGNATURES = {
    b"Gwyddion Simple Field": "gsf",
    b"\x93NUMPY": "npy",
    b"\\*": "instrument",
    **dict.fromkeys((b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF"), "netcdf"),
    **dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "geotiff"),
}
_FOREIGN = {
    b"%PDF": "a PDF document. Export the numbers as text",
    b"\x89PNG": "a PNG picture, which holds colours and no heights. Use the instrument's file",
    b"\xff\xd8\xff": "a JPEG picture, which holds colours and no heights. Use the original file",
    b"\x1f\x8b": "compressed with gzip. Unpack it first",
    b"LASF": "a lidar point cloud, not a well log. Export it as XYZ text or a GeoTIFF",
    b"version https://git-lfs": "a Git LFS pointer, not the data. Run git lfs pull",
}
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
    name = request.format or _binary_format(request.path)
    if name in _BINARY_READERS:
        _refuse_table_options(request, name)
        return _BINARY_READERS[name](request)
    lines = text.read_lines(request.path, request.encoding)
    name = name or _text_format(lines)
    _refuse_table_options(request, name)
    return _TEXT_READERS[name](lines, request)


def _refuse_table_options(request: Request, name: str) -> None:
    for option in ("coords", "group", "shape"):
        if getattr(request, option) is not None and name not in ("table", "geoeas"):
            raise ReadError(f"{option}= applies to tables, but this is in the {name} format.")


def _binary_format(path: Path) -> str | None:
    """Name a binary format, or return None for text."""
    if path.is_dir():
        return "zarr"
    with path.open("rb") as file:
        head = file.read(8192)
    suffix = path.suffix.lower()
    for signature, advice in _FOREIGN.items():
        if head.startswith(signature):
            raise ReadError(f"is {advice}.")
    if head and _INSTRUMENT_SUFFIX.fullmatch(suffix):
        return "instrument"
    for signature, name in _SIGNATURES.items():
        if head.startswith(signature):
            return name
    if head and suffix == ".asd":
        return "asd"
    return None if text.is_text(head) else "instrument"


def _text_format(lines: list[str]) -> str:
    if las.is_log(lines):
        return "las"
    if esri.is_grid(lines):
        return "esri"
    if dektak.is_profile(lines):
        return "dektak"
    return "geoeas" if geoeas.is_geoeas(lines) else "table"
