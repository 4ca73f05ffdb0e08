"""TIFF files of many pages: movies, volumes, and ImageJ's and OME's hyperstacks.

tifffile finds the pages. Plain ones are then mapped from the file. GDAL decodes those that
tifffile cannot, since it brings every usual compression with it.
"""

import logging
import math
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.extras import require
from xgsg.io.labels import axis, labelled
from xgsg.io.lazy import Key, in_file
from xgsg.io.microscopy import TiffScales
from xgsg.io.missing import blank, floating
from xgsg.io.problems import ReadError, remark
from xgsg.io.request import Request, choose

_CHUNK_CELLS = 2**20
_TRUNCATED = "lacks pages that it refers to: it is truncated. Copy it again."


@contextmanager
def opened(path: Path) -> Iterator[Any]:
    """Open a file with tifffile, which only logs that pages are lost and carries on."""
    tifffile = require("tifffile", "io", "Reading TIFF files")
    thread, complaints = threading.get_ident(), []

    def hold_back(record: logging.LogRecord) -> bool:
        if record.thread == thread:
            complaints.append(record.getMessage())
        return record.thread != thread

    logging.getLogger("tifffile").addFilter(hold_back)
    try:
        with tifffile.TiffFile(path) as file:
            yield file
    finally:
        logging.getLogger("tifffile").removeFilter(hold_back)
    if any(sign in text for text in complaints for sign in ("page offset", "corrupted")):
        raise ReadError(_TRUNCATED)


@dataclass(frozen=True)
class _Pages:
    """Where the frames of one channel lie, and how to read them.

    Attributes
    ----------
    offsets
        For each frame, the first byte of its values if they are plain, or else of its directory.
    layout
        The shape of a page, as (planes, rows, columns, interleaved samples).
    sample
        Which of a page's samples to take.
    """

    path: Path
    offsets: np.ndarray
    plain: bool
    layout: tuple[int, int, int, int]
    dtype: np.dtype
    sample: int
    nodata: list[float]

    def __call__(self, key: Key) -> np.ndarray:
        offsets = np.asarray(self.offsets[key[:-2]])
        window = np.broadcast_to(0, self.layout[1:3])[key[-2:]].shape
        values = np.empty((offsets.size, *window), self.dtype)
        frames = self._mapped if self.plain else self._decoded
        for place, frame in enumerate(frames(offsets.ravel().tolist())):
            values[place] = frame[key[-2:]]
        return blank(values, self.nodata).reshape(offsets.shape + window)

    def _image(self, page: np.ndarray) -> np.ndarray:
        page = page.reshape(self.layout)
        return page[self.sample, ..., 0] if self.layout[0] > 1 else page[0, ..., self.sample]

    def _mapped(self, offsets: list[int]) -> Iterator[np.ndarray]:
        content, size = np.memmap(self.path, mode="r"), math.prod(self.layout)
        return (self._image(np.frombuffer(content, self.dtype, size, start)) for start in offsets)

    def _decoded(self, offsets: list[int]) -> Iterator[np.ndarray]:
        tifffile, done = require("tifffile", "io", "Reading TIFF files"), 0
        # tifffile is several times quicker, but needs imagecodecs for LZW and others.
        with suppress(ValueError, ImportError), tifffile.TiffFile(self.path) as file:
            for offset in offsets:
                file.filehandle.seek(offset)
                yield self._image(tifffile.TiffPage(file, 0).asarray(maxworkers=1))
                done += 1
        yield from map(self._through_gdal, offsets[done:])

    def _through_gdal(self, offset: int) -> np.ndarray:
        rasterio = require("rasterio", "io", "Reading compressed TIFF files")
        with warnings.catch_warnings(), rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"):
            warnings.simplefilter("ignore", rasterio.errors.NotGeoreferencedWarning)
            with rasterio.open(f"GTIFF_DIR:off:{offset}:{self.path}", driver="GTiff") as page:
                return page.read(self.sample + 1)


def _located(file: Any, series: Any) -> tuple[np.ndarray, str, bool]:
    """Return the offsets of an image's pages, a letter for each axis, and if they are plain."""
    first, size = series.keyframe, file.filehandle.size
    if series.is_multifile:
        raise ReadError("is one of a set of OME files. Save the set as one TIFF.")
    leading = len(series.shape) - len(first.shape)
    shape, letters = series.shape[:leading], series.axes[:leading]
    # A file that was written frame by frame has a series for each.
    alike = [
        each for each in file.series if (each.shape, each.dtype) == (series.shape, series.dtype)
    ]
    if len(alike) > 1:
        shape, letters = (len(alike), *shape), "I" + letters
    if any(not each.keyframe.is_reduced for each in file.series if each not in alike):
        remark(f"has pages of other sizes or types. Only those of {first.shape} were read.")
    if all(each.dataoffset is not None for each in alike):
        starts = [each.dataoffset + np.arange(0, each.nbytes, first.nbytes) for each in alike]
        if np.max(starts) + first.nbytes > size:
            raise ReadError(_TRUNCATED)
        return np.reshape(starts, shape), letters, True
    pages = [page for each in alike for page in each.pages]
    if any(p is None or np.add(p.dataoffsets, p.databytecounts).max() > size for p in pages):
        raise ReadError(_TRUNCATED)
    plain = all(page.keyframe.is_final and page.is_contiguous for page in pages)
    return (
        np.reshape([p.dataoffsets[0] if plain else p.offset for p in pages], shape),
        letters,
        plain,
    )


def _dimensions(letters: str, stated: TiffScales) -> list[str]:
    """Name the axes along which pages follow each other."""
    if len(letters) == 1:
        # ImageJ calls the frames of any plain stack slices.
        deep = letters == "Z" and "z" in stated.steps and "time" not in stated.steps
        return ["z" if deep else "time"]
    if len(letters) > 2:
        raise ReadError(f"has pages along {len(letters)} axes. Save one movie or volume from it.")
    return (
        ["z", "time"] if letters[:1] == "Z" or letters[1:] == "T" else ["time", "z"][: len(letters)]
    )


def _channel(count: int, stated: TiffScales, request: Request) -> tuple[int, str]:
    given = stated.channels if len(stated.channels) == count else [""] * count
    names = [name or f"band {number}" for number, name in enumerate(given, 1)]
    place = choose(None if request.variable == "all" else request.variable, names, "band")
    return place, names[place]


def open_pages(file: Any, request: Request, stated: TiffScales) -> xr.DataArray | None:
    """Open a movie or a volume lazily, without y and x. Return None for a single image."""
    series = max(file.series, key=lambda each: math.prod(each.keyframe.shape))
    offsets, letters, plain = _located(file, series)
    if offsets.size == 1:
        return None
    first = series.keyframe
    # tifffile calls the frames channels if it is not told otherwise.
    framed = letters == "C" and request.variable in (None, "all") and not any(stated.channels)
    if "C" in letters and not framed:
        place, name = _channel(offsets.shape[letters.index("C")], stated, request)
        offsets, letters, sample = (
            offsets.take(place, letters.index("C")),
            letters.replace("C", ""),
            0,
        )
    else:
        sample, name = _channel(first.samplesperpixel, stated, request)
    if framed:
        remark(f"has {offsets.size} channels, taken as frames. For one, pass {option('variable')}.")
    planes, _, rows, columns, interleaved = first.shaped
    nodata = [float(tag)] if (tag := first.tags.valueof("GDAL_NODATA")) else []
    dtype = first.dtype.newbyteorder(file.byteorder)
    layout = (planes, rows, columns, interleaved)
    dims = _dimensions(letters, stated)
    coords: dict[str, xr.Variable] = {}
    dims, offsets = sorted(dims), np.transpose(offsets, np.argsort(dims))
    pages = _Pages(request.path.resolve(), offsets, plain, layout, dtype, sample, nodata)
    for dim, count in zip(dims, offsets.shape, strict=True):
        coords |= stated.stack_axis(dim, count)
        if dim == "z" and "z" not in coords:
            coords["z"] = axis("z", np.arange(count), None)
    values = in_file(pages, (*offsets.shape, rows, columns), floating(dtype))
    array = labelled(values, coords, name, stated.unit, dims=(*dims, "y", "x"))
    frames = max(_CHUNK_CELLS * array.sizes.get("time", 1) // array.size, 1)
    chunks = {"time": frames, "y": rows, "x": columns}
    array.encoding.update(lazy=bool(dims), preferred_chunks=chunks, packing=stated.packing)
    return array
