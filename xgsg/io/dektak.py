"""Stylus profiles in the CSV files of Bruker's Dektak instruments."""

import re

import numpy as np
import xarray as xr

from xgsg.io.headings import find_column, role, split_unit
from xgsg.io.labels import axis, labelled
from xgsg.io.layout import find_table
from xgsg.io.problems import ReadError, remark
from xgsg.io.request import Request, choose
from xgsg.units import metres

_MARKER = re.compile(r'[\s,;"]*scan data[ "]*([,;\t]|$)', re.IGNORECASE)
_CLUE = re.compile("scan parameters|lateral", re.IGNORECASE)
_LENGTH = re.compile(r'\W*length\W+(\d+(?:[.,]\d+)?)\s*([^\s,;"]+)', re.IGNORECASE)


def _start(lines: list[str]) -> int | None:
    """Find the line that ends the scan's parameters, if the text has one."""
    return next((place for place, line in enumerate(lines[:2000]) if _MARKER.match(line)), None)


def is_profile(lines: list[str]) -> bool:
    """Tell whether text has the two sections of a Dektak export, or its heading of positions."""
    start = _start(lines)
    return start is not None and any(_CLUE.search(line) for line in lines[: start + 4])


def _unrounded(printed: np.ndarray) -> np.ndarray:
    """Recover even positions from ones printed with too few digits, as 0.0, 0.2, 0.3, 0.5."""
    count = np.arange(printed.size)
    step, origin = np.polyfit(count, printed, 1)
    digits = next((n for n in range(12) if np.array_equal(printed, printed.round(n))), 12)
    misfit = np.abs(origin + step * count - printed).max()
    return printed[0] + step * count if misfit <= 0.75 * 10.0**-digits else printed


def parse_profile(lines: list[str], request: Request) -> xr.DataArray:
    """Parse the heights along a scan."""
    table = find_table(lines, request, (_start(lines) or 0) + 1)
    if table.headings is None or table.width < 2 or len(table.body) < 2:
        raise ReadError("has no named columns of positions and heights under 'Scan Data'.")
    lateral = next((c for c, heading in enumerate(table.headings) if role(heading) == "x"), 0)
    if request.variable in (None, "height"):
        others = [c for c in range(table.width) if c != lateral and table.is_numeric(c)]
        column = choose(None, table.headings, "column", others[:1])
    else:
        column = find_column(request.variable, table.headings)
    across, up = (split_unit(table.headings[place])[1] for place in (lateral, column))
    printed = table.numbers(lateral)
    if not (np.abs(printed) < 1e30).all():
        raise ReadError("has rows without a lateral position. Remove or correct them.")
    reach = np.ptp(printed) * (printed.size + 2) / printed.size
    for stated in filter(None, map(_LENGTH.match, table.preamble)):
        if metres(stated[2]) == metres(across) and reach < 0.99 * float(
            stated[1].replace(",", ".")
        ):
            remark(f"is shorter than its stated {stated[1]} {stated[2]}: it may be truncated.")
    coords = {"x": axis("x", _unrounded(printed), across)}
    return labelled(table.numbers(column), coords, "height", up, instrument=True)
