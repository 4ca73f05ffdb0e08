"""Gwyddion's own files: .gwy of versions 1 and 2, and the Simple Field (.gsf).

A .gwy file is one serialised object: a type name, a byte count, and named components that may be
objects in turn. Version 1 differs only in how the outermost object tags its components.
"""

import re
import struct
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.extras import require
from xgsg.io.labels import spelling
from xgsg.io.problems import ReadError, check_size, parsing, remark
from xgsg.io.request import Request, choose
from xgsg.io.scans import Extent, height_channel, scan_array
from xgsg.units import metres

_NUMBERS = {"b": "<?", "c": "<B", "i": "<i", "q": "<q", "d": "<d"}
# Version 1 tags a component with the number of its GLib type.
_GLIB_TYPES = {16: "c", 20: "b", 24: "i", 40: "q", 60: "d", 64: "s", 80: "o"}

Components = dict[str, Any]


class _Serialised:
    """A cursor over the bytes of a .gwy file."""

    def __init__(self, content: bytes) -> None:
        self.content, self.place = content, 4

    def _advance(self, size: int) -> int:
        start, self.place = self.place, self.place + size
        if size < 0 or self.place > len(self.content):
            raise ReadError("is shorter than its header says: it is truncated. Copy it again.")
        return start

    def number(self, form: str) -> Any:
        return struct.unpack_from(form, self.content, self._advance(struct.calcsize(form)))[0]

    def text(self) -> str:
        start = self._advance(max(self.content.find(b"\0", self.place) + 1 - self.place, -1) or -1)
        word = self.content[start : self.place - 1]
        try:
            return word.decode()
        except UnicodeError:
            return word.decode("latin-1")

    def value(self, kind: str) -> Any:
        if kind in _NUMBERS:
            return self.number(_NUMBERS[kind])
        if kind in "so":
            return self.text() if kind == "s" else self.components()
        count = self.number("<I")
        if kind in "SO":
            return [self.value(kind.lower()) for _ in range(count)]
        dtype = np.dtype(_NUMBERS[kind.lower()])
        return np.frombuffer(self.content, dtype, count, self._advance(count * dtype.itemsize))

    def components(self, glib_tags: bool = False) -> Components:
        self.text()
        size, components = self.number("<I"), {}
        end = self.place + size
        while self.place < end:
            kind = _GLIB_TYPES[self.number("<i")] if glib_tags else None
            name = self.text()
            components[name] = self.value(kind or chr(self.number("<B")))
        return components


def _unit(field: Components, key: str, version_1: bool) -> str | None:
    unit = spelling(field.get(key, {}).get("unitstr"))
    if not version_1:
        return unit
    # Version 1 keeps values in SI units, and a prefix only to display them.
    if key not in field or metres(unit):
        return "m"
    return unit and re.sub(r"^[fpnu\u00b5mkMG](?=(V|A|N|Hz|s)$)", "", unit)


def _masked(values: np.ndarray, mask: Components | None, request: Request) -> np.ndarray:
    if mask is None or request.nodata is False:
        return values
    covered = mask["data"].reshape(values.shape) > 0.5
    if covered.any():
        remark(
            f"has a mask over {covered.sum():,} of its {covered.size:,} cells, which were taken as "
            f"missing. If it marks grains or the like, pass {option('nodata', False)} to keep them."
        )
    return np.where(covered, np.nan, values)


def open_document(request: Request) -> xr.DataArray:
    """Open one channel of a .gwy file."""
    content = request.path.read_bytes()
    old = content.startswith(b"GWYO")
    with parsing("a Gwyddion file"):
        document = _Serialised(content).components(glib_tags=old)
        keys = [key for key in document if re.fullmatch(r"/\d+/data", key)]
        if not keys:
            raise ReadError("holds no image, only graphs, spectra, points or volumes.")
        units = {
            key: [_unit(document[key], f"si_unit_{a}", old) for a in ("xy", "z")] for key in keys
        }
        # Channels of lengths are numbered first.
        keys.sort(key=lambda key: not all(map(metres, units[key])))
        names = [document.get(f"{key}/title") or "height" for key in keys]
        place = height_channel(request.variable, names, [units[key][1] for key in keys])
        field, (lateral, vertical) = document[keys[place]], units[keys[place]]
        check_size(shape := (field["yres"], field["xres"]))
        mask = document.get(keys[place].replace("data", "mask"))
        values = _masked(field["data"].reshape(shape), mask, request)
        sizes = [abs(field.get(key, 1.0)) or 1.0 for key in ("yreal", "xreal")]
        extent = Extent(sizes, lateral, [field.get(key, 0.0) for key in ("yoff", "xoff")])
        name = "height" if names[place].lower() == "default" else names[place]
        return scan_array(values, extent, name, vertical)


def open_simple_field(request: Request) -> xr.DataArray:
    """Open a Gwyddion Simple Field file."""
    gsffile = require("gsffile", "io", "Reading Gwyddion Simple Field files")
    with request.path.open("rb") as file:
        header = file.read(2**16).partition(b"\0")[0]
    shape = [int(size) for size in re.findall(rb"(?m)^\s*[XY]Res\s*=\s*(\d{1,18})", header)]
    if len(shape) != 2 or 4 * shape[0] * shape[1] > request.path.stat().st_size:
        raise ReadError("is shorter than its header says: it is truncated. Copy it again.")
    check_size(shape)
    with parsing("a Gwyddion Simple Field"):
        values, metadata = gsffile.read_gsf(request.path)
    name = metadata.get("Title") or "height"
    if request.variable != "height":
        choose(request.variable, [name], "channel")
    extent = Extent(
        [metadata.get("YReal", 1.0), metadata.get("XReal", 1.0)],
        spelling(metadata.get("XYUnits")),
        [metadata.get("YOffset", 0.0), metadata.get("XOffset", 0.0)],
    )
    return scan_array(values.astype(float), extent, name, spelling(metadata.get("ZUnits")))
