"""No-data values, including those that a file uses without declaring them."""

from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.io.problems import remark, warn
from xgsg.io.request import Request
from xgsg.statistics.declared import Declaration

# No measurement is this large; 1e31, 1.70141e38 and netCDF's fill value all are.
_HUGE = 9.9e29
# A customary code counts as one only if no other value comes past this fraction of it, so that a
# sea floor which passes through -999 m keeps it. Codes that are also ordinary numbers need a
# wider berth.
_CODES = {
    **dict.fromkeys((-999.0, -999.25, -999.9, -999.99, -999.999, -9999.0, -9999.25), 0.9),
    **dict.fromkeys((-9999.9, -9999.99, -1e4, -32767.0, -32768.0, -99999.0, -999999.0), 0.9),
    **dict.fromkeys((-9999999.0, -2147483647.0, -2147483648.0, -1e20, -1e21), 0.9),
    **dict.fromkeys((-99.0, -99.9, -99.99, 9999.0, 99999.0, 999999.0, 32767.0, 65535.0), 0.1),
    **dict.fromkeys((1e20, 1e21), 1e-6),
}
_PROBED_FRAMES = 64
_PROBE_CELLS = 2**22


def floating(dtype: np.dtype) -> np.dtype:
    """Return the native floating type that holds a file's values and NaN."""
    return np.dtype("f4" if dtype.kind == "f" and dtype.itemsize <= 4 else "f8")


def _equal(values: np.ndarray, code: float) -> np.ndarray:
    """Match a code as written, or as it becomes in single precision."""
    with np.errstate(over="ignore"):
        single = np.float32(code)
    return (values == np.float64(code)) | (values == single)


def blank(values: Any, codes: Sequence[float], huge: bool = False) -> np.ndarray:
    """Copy values as floats, with NaN for infinities and the given codes."""
    values = np.array(values, dtype=floating(values.dtype), order="C")
    missing = np.abs(values) >= (_HUGE if huge else np.inf)
    for code in codes:
        missing |= _equal(values, code)
    values[missing] = np.nan
    return values


def undeclared_codes(values: np.ndarray) -> list[float]:
    """Find the customary no-data codes that stand apart from all the other values."""
    values = values[np.isfinite(values)]
    huge = np.abs(values) >= _HUGE
    found = [float(f"{code:.7g}") for code in np.unique(values[huge])[:5]]
    values = values[~huge]
    for sign in (-1, 1):
        # Peel codes off this end of the range, then keep those that clear what is left.
        peeled, edge = [], 0.0
        while values.size:
            extreme = np.array(values.min() if sign < 0 else values.max())
            code = next((c for c in _CODES if c * sign > 0 and _equal(extreme, c)), None)
            if code is None:
                edge = sign * float(extreme)
                break
            peeled.append(code)
            values = values[~_equal(values, code)]
        found += [code for code in peeled if edge < _CODES[code] * abs(code)]
    return found


def _quote(codes: Sequence[float]) -> str:
    return ", ".join(f"{code:.10g}" for code in codes)


def _report(array: xr.DataArray, codes: list[float]) -> xr.DataArray:
    if not codes:
        return array
    remark(
        f"took {_quote(codes)} to mean no data, although the file does not say so. Name it in "
        f"{option('nodata')} to confirm this, or pass {option('nodata', False)} to keep it as a "
        "value."
    )
    return array.assign_attrs(undeclared_nodata=_quote(codes))


def _without_declared(
    values: Any, declaration: Declaration | None, codes: Sequence[float], huge: bool = False
) -> np.ndarray:
    """Do as `blank` does, for the cells that the file declares missing too."""
    if declaration is None:
        return blank(values, codes, huge)
    missing = declaration.missing(values)
    values = blank(declaration.unsigned(values), codes, huge)
    values[missing] = np.nan
    return values


def _doubt_bytes(values: np.ndarray, array: xr.DataArray, request: Request) -> None:
    """Report netCDF's fill for bytes, which its own tools take now as data and now as none."""
    declaration = array.encoding.get("declaration")
    code = {"i1": -127, "u1": 255}.get(array.dtype.str[1:])
    if declaration is None or code is None or declaration.codes or request.nodata is False:
        return
    if (values == code).any():
        remark(
            f"holds {code}, which netCDF leaves in bytes that were never written. It was kept as a "
            f"value: if it means no data, pass {option('nodata', code)}."
        )


def masked(array: xr.DataArray, request: Request) -> xr.DataArray:
    """Load an array, with NaN for the file's codes, the caller's and the undeclared ones."""
    values = _without_declared(array.values, array.encoding.get("declaration"), request.codes)
    _doubt_bytes(values, array, request)
    found = [] if request.nodata is False else undeclared_codes(values)
    return _report(array.copy(data=blank(values, found, True) if found else values), found)


def _probe(array: xr.DataArray) -> np.ndarray:
    """Read a small array whole, and of a large one its first, middle and last windows."""
    if array.size <= _PROBE_CELLS:
        return _readable([array])
    window, room = {}, _PROBE_CELLS // 3
    for dim in reversed(array.dims):
        window[dim] = min(array.sizes[dim], room, 1024 if array.ndim > 1 else room)
        room //= window[dim]
    parts = []
    for place in (0, 0.5, 1):
        starts = {dim: int(place * (array.sizes[dim] - size)) for dim, size in window.items()}
        parts.append(array.isel({dim: slice(at, at + window[dim]) for dim, at in starts.items()}))
    return _readable(parts)


def _readable(parts: list[xr.DataArray]) -> np.ndarray:
    """Join parts of an array, less any frames that are damaged. Those fail when they are used."""
    try:
        return np.concatenate([part.values.ravel() for part in parts])
    except Exception:
        found = []
        for frame in (frame for part in parts if part.ndim > 2 for frame in part[:_PROBED_FRAMES]):
            with suppress(Exception):
                found.append(frame.values.ravel())
        if not found:
            raise
        return np.concatenate(found)


def _blank_block(
    block: np.ndarray, declaration: Declaration | None, codes: list[float], guess: bool, name: str
) -> np.ndarray:
    """Mask a chunk. A code new to it is only reported, or results would depend on chunking."""
    block = _without_declared(block, declaration, codes, huge=guess)
    if guess and (late := undeclared_codes(block)):
        remedy = f"If it means no data, pass {option('nodata')}."
        warn(name, [f"{_quote(late)} was kept as a value. {remedy}"])
    return block


def masked_lazily(array: xr.DataArray, request: Request, chunks: Any) -> xr.DataArray:
    """Chunk an array and mask it on the way, judging undeclared codes from a sample."""
    guess = request.nodata is not False and array.chunks is None
    declaration, found = array.encoding.get("declaration"), []
    if guess:
        probe = _without_declared(_probe(array), declaration, request.codes)
        found = undeclared_codes(probe)
        _doubt_bytes(probe, array, request)
    # xarray would otherwise name the chunks by hashing the values, which reads them all.
    status = request.path.stat()
    token = f"{request!r} {request.path.resolve()} {status.st_mtime_ns} {status.st_size}"
    # Coordinates stay in memory: Dask cannot size chunks of text.
    data = array.reset_coords(drop=True).chunk(chunks, token=token).data
    dtype = floating(array.dtype)
    data = data.map_blocks(
        _blank_block,
        declaration,
        [*request.codes, *found],
        guess,
        request.path.name,
        meta=np.empty((0,) * array.ndim, dtype),
    )
    return _report(array.copy(data=data), found)
