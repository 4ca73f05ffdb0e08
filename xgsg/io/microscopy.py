"""The calibration of a TIFF that is not a map: ImageJ's, OME's, or its resolution tags."""

import math
import re
from dataclasses import dataclass, field, replace
from typing import Any
from xml.etree import ElementTree

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.io.labels import axis, image_axes, spelling
from xgsg.io.problems import remark
from xgsg.io.request import Request
from xgsg.io.scans import Extent
from xgsg.units import metres

_RESOLUTION_UNITS = {2: "in", 3: "cm", 4: "mm", 5: "um"}
# A picture's resolution is for screens and printers, and says nothing of the sample.
_PRINTING_DPI = (1, 72, 75, 96, 100, 120, 144, 150, 200, 240, 300, 350, 400, 600, 1200)
_IMAGEJ_LINE, _IMAGEJ_NONE = 0, 20


@dataclass(frozen=True)
class TiffScales:
    """What a TIFF says of its axes and values.

    Attributes
    ----------
    pixel, lateral_unit, origin
        The size of a pixel along y and x if it is known, its unit, and the lowest y and x.
    steps
        The step along ``time`` and ``z`` with its unit, for those that are stated.
    unit, packing
        The unit of the values, and the scale and offset that give them.
    channels
        The names of the channels.
    """

    pixel: tuple[float, float] | None = None
    lateral_unit: str | None = None
    origin: tuple[float, float] = (0.0, 0.0)
    steps: dict[str, tuple[float, str | None]] = field(default_factory=dict)
    unit: str | None = None
    packing: tuple[float, float] = (1, 0)
    channels: tuple[str, ...] = ()

    def image_axes(self, shape: tuple[int, int], request: Request) -> dict[str, xr.Variable]:
        """Make the coordinates of a frame, whose first row is its top."""
        if self.pixel is not None and not request.replaces_cell_size:
            sizes = [step * count for step, count in zip(self.pixel, shape, strict=True)]
            return Extent(sizes, self.lateral_unit, self.origin).axes(shape)
        if not request.replaces_cell_size:
            remark(
                "is not georeferenced and gives no pixel size, so lags are in pixels. Pass "
                f"{option('spacing')} for real lengths."
            )
        return image_axes(shape, None, None)

    def stack_axis(self, dim: str, count: int) -> dict[str, xr.Variable]:
        """Make the coordinate of ``time`` or ``z``, if its step is known."""
        if dim not in self.steps:
            return {}
        step, unit = self.steps[dim]
        return {dim: axis(dim, np.arange(count) * step, unit)}


def calibration(file: Any) -> TiffScales:
    """Read the calibration of a file that tifffile has opened."""
    if file.is_ome:
        return _from_ome(file.ome_metadata)
    page = file.pages.first
    pixel = _pixel(page)
    if file.is_imagej and file.imagej_metadata is not None:
        return _from_imagej(file.imagej_metadata, pixel)
    unit = _RESOLUTION_UNITS.get(int(page.resolutionunit))
    if pixel is None or unit is None:
        return TiffScales()
    per_inch = 0.0254 / (pixel[1] * (metres(unit) or 1))
    if pixel[1] == 1 or any(math.isclose(per_inch, dpi, rel_tol=5e-3) for dpi in _PRINTING_DPI):
        if pixel[1] != 1:
            remark(f"has an XResolution of {per_inch:.0f} an inch, which is for print: not used.")
        return TiffScales()
    return TiffScales(pixel, unit)


def _pixel(page: Any) -> tuple[float, float] | None:
    """Turn the resolution tags, which count pixels to a unit, into the size of one."""
    across = page.tags.valueof("XResolution")
    down = page.tags.valueof("YResolution", across)
    if across is None or not all((*across, *down)):
        return None
    return down[1] / down[0], across[1] / across[0]


def _unit(word: object) -> str | None:
    """Spell a unit, which ImageJ writes with escapes where it is not ASCII."""
    text = re.sub(r"\\u([0-9A-Fa-f]{4})", lambda m: chr(int(m[1], 16)), str(word or ""))
    return None if text.lower() in ("pixel", "pixels", "gray value") else spelling(text)


def _positive(number: object) -> bool:
    return isinstance(number, int | float) and 0 < number < math.inf


def _from_imagej(entries: dict[str, Any], pixel: tuple[float, float] | None) -> TiffScales:
    unit, steps = _unit(entries.get("unit")), {}
    if _positive(entries.get("finterval")):
        time_unit = str(entries.get("tunit", "s"))
        time_unit = {"sec": "s", "msec": "ms"}.get(time_unit, time_unit)
        steps["time"] = (float(entries["finterval"]), _unit(time_unit))
    elif "fps" in entries:
        remark(
            f"gives no frame interval, and its fps={entries['fps']} is only a speed of playback. "
            f"For times, pass {option('spacing', {'time': ...})}."
        )
    if _positive(entries.get("spacing")):
        steps["z"] = (float(entries["spacing"]), _unit(entries.get("zunit")) or unit)
    found = TiffScales(steps=steps)
    if pixel is not None and (unit is not None or pixel != (1, 1)):
        y_unit = _unit(entries.get("yunit")) or unit
        pixel = (pixel[0] * (metres(y_unit) or 1) / (metres(unit) or 1), pixel[1])
        # The origin is the pixel at which the coordinates are zero.
        y, x = (-entries.get(f"{d}origin", 0) * s + 0.0 for d, s in zip("yx", pixel, strict=True))
        found = replace(found, pixel=pixel, lateral_unit=unit, origin=(y, x))
    function = entries.get("cf", _IMAGEJ_NONE)
    if function not in (_IMAGEJ_LINE, _IMAGEJ_NONE):
        remark(f"calibrates its values by a curve (cf={function}), which was not used.")
        return found
    packing = (entries.get("c1", 1), entries.get("c0", 0)) if function == _IMAGEJ_LINE else (1, 0)
    return replace(found, unit=_unit(entries.get("vunit")), packing=packing)


def _from_ome(xml: str) -> TiffScales:
    pixels = ElementTree.fromstring(xml).find(".//{*}Pixels")
    if pixels is None:
        return TiffScales()

    def stated(name: str, default_unit: str) -> tuple[float, str | None] | None:
        size = float(pixels.get(name, "nan"))
        return (size, _unit(pixels.get(f"{name}Unit", default_unit))) if _positive(size) else None

    x, y, z = (stated(f"PhysicalSize{name}", "um") for name in "XYZ")
    steps = {"time": stated("TimeIncrement", "s"), "z": z}
    names = tuple(channel.get("Name", "") for channel in pixels.findall("{*}Channel"))
    found = TiffScales(steps={d: step for d, step in steps.items() if step}, channels=names)
    if x is None:
        return found
    down, y_unit = y or x
    down *= (metres(y_unit) or 1) / (metres(x[1]) or 1)
    return replace(found, pixel=(down, x[0]), lateral_unit=x[1])
