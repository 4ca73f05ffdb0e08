"""High-speed AFM movies (.asd, versions 0 to 2), read a few frames at a time.

A file is a header, then every frame of the first channel, then every frame of the second. A
frame is a short header and 16-bit levels of the converter. The layout of the headers is
documented by libasd (T. Niina, MIT licence).
"""

import struct
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.io.labels import axis, labelled
from xgsg.io.problems import ReadError, check_size, remark
from xgsg.io.request import Request, choose

# Each field is a byte offset and a struct format.
_VERSION_0 = {
    "channels": (4, "2s2s"),
    "frame_header": (12, "i"),
    "text_sizes": (16, "3i"),
    "pixels": (28, "2h"),
    "ranges": (32, "2h"),
    "milliseconds": (36, "f"),
    "piezo": (40, "2f"),
    "converter": (48, "Ii"),
    "date": (63, "h5B"),
    "frames": (95, "i"),
}
_VERSION_1 = {
    "header": (4, "i"),
    "frame_header": (8, "i"),
    "channels": (24, "2s2x2s"),
    "frames": (36, "i"),
    "pixels": (48, "2i"),
    "ranges": (56, "2i"),
    "date": (69, "6i"),
    "milliseconds": (101, "f"),
    "sensitivities": (105, "2f"),
    "converter": (133, "Ii"),
    "piezo": (157, "2f"),
}
# The converter's range code gives the voltage of level 0 and the span, over which it falls.

_VOLTS = {
    0x1: (0.0, 1.0),
    0x2: (0.0, 2.5),
    0x3: (0.0, 9.99),
    0x4: (0.0, 5.0),
    0x10000: (1.0, 2.0),
    0x20000: (2.5, 5.0),
    0x40000: (5.0, 10.0),
    0x800000: (80.0, 160.0),
}
_CHANNELS = {b"TP": ("height", "nm"), b"ER": ("error", "nm"), b"PH": ("phase", "degree")}
_CHUNK_CELLS = 2**20

Header = dict[str, tuple]


@dataclass(frozen=True)
class _Frames:
    """Where one channel's frames lie in a file, and how levels become values."""

    path: Path
    start: int
    record: np.dtype
    zero: float
    step: float

    def __call__(self, numbers: np.ndarray) -> np.ndarray:
        offset = self.start + int(numbers[0]) * self.record.itemsize
        records = np.fromfile(self.path, self.record, count=len(numbers), offset=offset)
        if len(records) < len(numbers):
            raise ReadError(f"{self.path.name}: has been shortened since it was opened.")
        return self.zero + self.step * records["levels"]


def _header(path: Path) -> Header:
    with path.open("rb") as file:
        head = file.read(2**16)
    version = int.from_bytes(head[:4], "little")
    if version > 2:
        raise ReadError("is not a high-speed AFM movie of version 0, 1 or 2.")
    try:
        fields = _VERSION_1 if version else _VERSION_0
        header = {
            name: struct.unpack_from("<" + form, head, offset)
            for name, (offset, form) in fields.items()
        }
        if version == 0:
            # The stated header size is unreliable in this version, so it is added up instead.
            header["header"] = (117 + sum(header["text_sizes"]),)
            header["sensitivities"] = struct.unpack_from("<2f", head, 105 + header["text_sizes"][0])
    except struct.error:
        raise ReadError("ends inside its header: it is truncated. Copy it again.") from None
    sound = (
        header["header"][0] >= 117
        and 0 <= header["frame_header"][0] < 2**16
        and min(*header["pixels"], *header["ranges"], *header["frames"]) > 0
        and 1 <= header["converter"][1] <= 16
    )
    if not sound:
        raise ReadError("has impossible sizes in its header: it is damaged or not an AFM movie.")
    return header


def _calibration(header: Header, kind: bytes) -> tuple[float, float]:
    """Return the value of level 0 and the change from one level to the next."""
    code, bits = header["converter"]
    if code not in _VOLTS:
        raise ReadError(f"uses an unknown converter range ({code:#x}), so it cannot be calibrated.")
    error, phase = header["sensitivities"]
    per_volt = {b"TP": header["piezo"][0] * header["piezo"][1], b"ER": -error, b"PH": -phase}[kind]
    if not np.isfinite(per_volt) or per_volt == 0:
        raise ReadError(f"gives {per_volt} as this channel's sensitivity, so it has no scale.")
    top, span = _VOLTS[code]
    if code in (0x1, 0x2, 0x4):
        remark(
            "was recorded in a unipolar range, for which programs disagree on the sign of the "
            "values. Check that it is not upside down, and negate it if it is."
        )
    return per_volt * top, -per_volt * span / 2**bits


def _frames(request: Request, header: Header) -> tuple[_Frames, bytes]:
    kinds = [kind for kind in header["channels"] if kind != b"\0\0"]
    if not kinds or not set(kinds) <= set(_CHANNELS):
        raise ReadError("names no known channel: it is damaged or not an AFM movie.")
    names = [_CHANNELS[kind][0] for kind in kinds]
    codes = dict(zip((kind.decode() for kind in kinds), names, strict=True))
    wanted = codes.get(str(request.variable).upper(), request.variable)
    place = choose(wanted, names, "channel", [kinds.index(b"TP")] if b"TP" in kinds else None)
    shape, (skip,), (count,) = header["pixels"][::-1], header["frame_header"], header["frames"]
    check_size(shape)
    record = np.dtype({"names": ["levels"], "formats": [("<i2", shape)], "offsets": [skip]})
    start = header["header"][0] + place * count * record.itemsize
    present = max(request.path.stat().st_size - start, 0) // record.itemsize
    if present < count:
        raise ReadError(f"holds {present} of its {count} frames: it is truncated. Copy it again.")
    calibration = _calibration(header, kinds[place])
    return _Frames(request.path.resolve(), start, record, *calibration), kinds[place]


def open_movie(request: Request) -> xr.DataArray:
    """Open one channel of a movie lazily, along (time, y, x)."""
    import dask.array

    header = _header(request.path)
    frames, kind = _frames(request, header)
    (count,), (columns, rows), (width, height) = (header[k] for k in ("frames", "pixels", "ranges"))
    numbers = dask.array.arange(count, chunks=max(_CHUNK_CELLS // (rows * columns), 1))
    values = numbers.map_blocks(
        frames, new_axis=(1, 2), chunks=(*numbers.chunks, rows, columns), meta=np.empty((0, 0, 0))
    )
    coords = {
        "y": axis("y", np.arange(rows) * height / rows, "nm"),
        "x": axis("x", np.arange(columns) * width / columns, "nm"),
    }
    if 0 < (interval := header["milliseconds"][0] / 1000) < np.inf:
        coords["time"] = axis("time", np.arange(count) * interval, "s")
    else:
        remark(
            "gives no frame time, so its frames have no times. Pass "
            f"{option('spacing', {'time': ...})}."
        )
    array = labelled(values, coords, *_CHANNELS[kind], dims=("time", "y", "x"), instrument=True)
    with suppress(ValueError):
        array.attrs["acquisition_time"] = datetime(*header["date"]).isoformat()
    return array
