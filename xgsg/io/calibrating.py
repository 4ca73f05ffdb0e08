"""Applying a header's cell sizes, origin, orientation and height factor to a matrix."""

import re
from dataclasses import replace

import numpy as np
import xarray as xr

from xgsg.errors import option
from xgsg.io.header import Entry, Header, in_unit
from xgsg.io.labels import spelling
from xgsg.io.missing import blank
from xgsg.io.problems import ReadError, remark
from xgsg.io.request import Request
from xgsg.io.scans import Extent
from xgsg.units import metres


def _count(header: Header, dim: str, found: int) -> int:
    """Return the number of cells that the stated size is shared among."""
    stated = header.use(header.number("count", dim))
    if stated is None or stated.number == found:
        return found
    what = "rows" if dim == "y" else "columns"
    remark(f"has {found} {what}, but its header says {stated.line!r}: it may be truncated.")
    return int(stated.number or 0) if dim == "y" and found < (stated.number or 0) else found


def _step(header: Header, dim: str, count: int) -> Entry | None:
    """Find the size of a cell along one dimension, in its own unit."""
    step, size = (header.number(kind, dim) for kind in ("step", "size"))
    unit = spelling(header.word("unit", dim) or header.word("unit", "x"))
    # "X resolution: 256" counts the cells, and "Width: 256" may.
    if step and not step.unit and step.number == count and "resol" in step.line.lower():
        header.use(step)
        step = None
    if size and step and not size.unit and size.number == count:
        header.use(size)
        size = None
    share = _count(header, dim, count)
    whole = size and replace(size, number=in_unit(size) / share)
    if whole and step and not np.isclose(in_unit(whole, step.unit), in_unit(step), 0.05, 0):
        size = None
    chosen = step or whole
    if chosen is None or not in_unit(chosen) > 0:
        return None
    header.use(step)
    header.use(size)
    return replace(chosen, unit=chosen.unit or unit or spelling(header.word("unit")))


def _between_edges(header: Header, shape: tuple[int, ...]) -> Extent | None:
    """Place the centres of the cells of a GRASS grid."""
    edges = [e for side in ("south", "west", "north", "east") if (e := header.number("edge", side))]
    if len(shape) != 2 or len(edges) != 4:
        return None
    low, high = np.reshape([in_unit(edge) for edge in edges if header.use(edge)], (2, 2))
    for dim, count in zip("yx", shape, strict=True):
        _count(header, dim, count)
    return Extent(list(high - low), None, list(low + (high - low) / shape / 2))


def _y_rises(header: Header) -> bool:
    """Read which row comes first from a statement such as "Origin: lower left"."""
    entry = header.get("first")
    side = entry and re.search(r"(lower|bottom|south)|upper|top|north", entry.text.lower())
    return bool(side and header.use(entry) and side[1])


def stated_extent(header: Header, shape: tuple[int, ...], request: Request) -> Extent | None:
    """Return where a matrix or a profile lies, if its header gives the size of its cells."""
    if (extent := _between_edges(header, shape)) is not None:
        return extent
    dims = "yx"[-len(shape) :]
    steps = [_step(header, dim, count) for dim, count in zip(dims, shape, strict=True)]
    if (across := steps[-1]) is None:
        return None
    if steps[0] is None and not request.replaces_cell_size:
        remark(f"gives a size along x alone, so cells were taken as square: {across.line!r}.")
    unit = across.unit
    if unit is not None and metres(unit) is None:
        remark(
            f"gives its size in {unit!r}, which is not a known length. Check {option('encoding')}."
        )
    sizes = [in_unit(step or across, unit) * n for step, n in zip(steps, shape, strict=True)]
    starts = [header.use(header.number("origin", dim)) for dim in "yx"]
    origin = [in_unit(start, unit) if start else 0.0 for start in starts]
    return Extent(sizes, unit, origin, _y_rises(header))


def folded(values: np.ndarray, header: Header) -> np.ndarray:
    """Fold a list of values, however it is wrapped, into the rows and columns that are stated."""
    rows, columns = (header.number("count", dim) for dim in "yx")
    shape = [int(in_unit(count)) if count else 0 for count in (rows, columns)]
    fits = min(shape) > 0 and shape[0] * shape[1] == values.size
    return values.reshape(shape) if fits and tuple(shape) != values.shape[::-1] else values


def without_missing(values: np.ndarray, header: Header) -> np.ndarray:
    """Blank the value that the header declares to mean no data."""
    code = header.number("missing")
    header.use(header.get("missing"))
    return blank(values, [in_unit(code)]) if code else values


def with_height_scale(array: xr.DataArray, header: Header) -> xr.DataArray:
    """Give an array the unit of its values, and the factor and offset that lead to it."""
    unit = spelling(header.word("unit", "z") or header.word("unit"))
    factor = header.number("factor", "z")
    if (
        factor
        and factor.unit
        and not (factor.per_cell or re.search("(?i)factor|bit2", factor.line))
    ):
        # "Z scale: 20 nm" may as well be the range of a colour bar, unless the values are levels.
        levels = np.array_equal(array, np.round(array), equal_nan=True)
        factor = factor if levels else None
    if factor and unit and "bit2nm" in factor.line.lower():
        # SPIP's factor is for files that name no unit.
        header.use(factor if factor.number == 1 else None)
        factor = None
    if factor and header.use(factor):
        if not factor.number:
            raise ReadError(f"gives its heights no scale: {factor.line!r}.")
        unit = factor.unit or unit
        offset = header.use(header.number("origin", "z"))
        array.encoding["packing"] = (factor.number, in_unit(offset, unit) if offset else 0)
    return array.assign_attrs(units=unit) if unit else array
