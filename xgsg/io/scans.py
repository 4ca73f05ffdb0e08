"""What the readers of scanning instruments share: choosing a channel and labelling its image."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
import xarray as xr

from xgsg.io.labels import axis, image_axes, labelled
from xgsg.io.problems import ReadError, check_size, remark
from xgsg.io.request import choose, find
from xgsg.units import metres

_HEIGHT = re.compile(r"height|topo|z[ _-]?(sens|axis)|^z\b", re.IGNORECASE)
_NOT_HEIGHT = re.compile(r"amplitude|deflection|phase|error|friction", re.IGNORECASE)


@dataclass(frozen=True)
class Extent:
    """Where an image lies.

    Attributes
    ----------
    sizes
        The length along y and x (or x alone) of all the cells together, or None if unknown.
    unit
        The unit of the sizes and the origin.
    origin
        The lowest y and x.
    y_rises
        Whether the first row is the bottom of the image and not its top.
    """

    sizes: Sequence[float] | None
    unit: str | None
    origin: Sequence[float] = (0.0, 0.0)
    y_rises: bool = False

    def axes(self, shape: Sequence[int]) -> dict[str, xr.Variable]:
        """Make the coordinates of an image or a profile of this extent."""
        coords = image_axes(shape, self.sizes, self.unit)
        for dim, start in zip("yx", self.origin, strict=True):
            if dim in coords:
                positions = coords[dim].values + start
                if not np.isfinite(start) or np.unique(positions).size < positions.size:
                    remark(f"gives an impossible origin, {dim} = {start:g}, which was not used.")
                    positions = coords[dim].values
                rises = dim == "y" and self.y_rises
                coords[dim] = axis(dim, positions[::-1] if rises else positions, self.unit)
        return coords


def scan_array(
    values: np.ndarray, extent: Extent, name: str, unit: str | None, moment: object = None
) -> xr.DataArray:
    """Label one channel of an instrument's file, with the moment it was taken if that is known."""
    array = labelled(values, extent.axes(values.shape), name, unit, instrument=True)
    if any(extent.origin):
        # This tells a stack that its frames may differ in origin and still share their pixels.
        array.attrs["origin_from_header"] = 1
    if isinstance(moment, datetime):
        moment = moment.astimezone(UTC).replace(tzinfo=None) if moment.tzinfo else moment
        array.attrs["acquisition_time"] = moment.isoformat()
    return array


def height_channel(
    variable: str | int | None, names: Sequence[str], units: Sequence[str | None], default: int = 0
) -> int:
    """Return the place of the channel asked for, or else of the one that holds heights."""
    named = isinstance(variable, str) and variable.lower() in map(str.lower, names)
    if variable is not None and (named or str(variable).lower() != "height"):
        return find(variable, names, "channel")
    lengths = [
        place
        for place, unit in enumerate(units)
        if metres(unit) and not _NOT_HEIGHT.search(names[place])
    ]
    heights = [place for place in lengths if _HEIGHT.search(names[place])] or lengths
    return choose(None, names, "channel", [default] if default in heights else heights[:1] or None)


def raster_at(content: bytes, start: int, shape: Sequence[int], dtype: str) -> np.ndarray:
    """Take an image from the bytes of a file, as floats."""
    check_size(shape)
    count = math.prod(shape)
    if start + count * np.dtype(dtype).itemsize > len(content):
        raise ReadError("is shorter than its header says: it is truncated. Copy it again.")
    with np.errstate(invalid="ignore"):
        return np.frombuffer(content, dtype, count, start).reshape(shape).astype(float)


def remark_rotation(entry: str, degrees: float) -> None:
    """Say that an image is turned against the instrument's axes, if it is."""
    if degrees % 360:
        remark(
            f"is turned by {degrees:g} degrees ({entry!r} in its header). That was not applied: "
            "x runs along the scan lines, and angles are measured from them."
        )
