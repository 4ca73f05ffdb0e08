"""Text matrices: bare ones, those with coordinates in their margins, and Gwyddion's exports."""

import re

import numpy as np
import xarray as xr

from xgsg.io.cells import Table, split
from xgsg.io.labels import axis, image_axes, labelled, spelling
from xgsg.io.problems import ReadError, remark
from xgsg.io.request import Request, choose
from xgsg.units import metres

# Gwyddion translates the keys of its header. Those with a hyphen are SPIP's.
_KEYS = {
    "channel": "channel|kanal|canal|canale|kanál|канал",
    "lateral": "lateral units?",
    "width": "x-length|width|breite|largeur|anchura|ancho|larghezza|largura|šířka|ширина",
    "height": "y-length|height|höhe|hauteur|altura|altezza|výška|высота",
    "unit": "z-unit|value units?|werteinheiten|uni(tés|dades|tà).*|jednotky hodnot|единицы.*",
}


def header_entries(preamble: list[str]) -> dict[str, str]:
    """Read the channel, width, height and unit that Gwyddion writes above a matrix."""
    entries = {}
    for line in preamble:
        key, colon, value = line.strip('#" \t').replace("=", ":", 1).partition(":")
        for name, form in _KEYS.items():
            if colon and re.fullmatch(form, key.strip(), re.IGNORECASE):
                entries[name] = value.strip(' \t,;"')
                if key.strip().lower() in ("x-length", "y-length") and value.strip()[-1:].isdigit():
                    entries[name] += " nm"
    return entries


def _length(text: str, key: str) -> tuple[float, str | None]:
    match = re.fullmatch(r"(\d{1,30}(?:[.,]\d*)?(?:[eE][+-]?\d+)?)\s*([^\s\d.,]*)", text)
    if match is None:
        raise ReadError(f"gives its {key} as {text[:40]!r}, which is not a number and a unit.")
    size, unit = float(match[1].replace(",", ".")), spelling(match[2])
    if (factor := metres(unit)) is not None:
        return size * factor, "m"
    if unit is not None:
        remark(f"gives its {key} in {unit!r}, which is not a known length. Check encoding=.")
    return size, unit


def _margins(table: Table) -> xr.DataArray | None:
    """Read a matrix that has an empty corner, x along its top and y down its side."""
    if table.delimiter == " " or split(table.body[0], table.delimiter)[0]:
        return None
    values = table.matrix()
    margins = {"y": values[1:, 0], "x": values[0, 1:]}
    if not all(map(_is_even, margins.values())):
        return None
    remark("has an empty corner, so its first row and column were taken as x and y.")
    coords = {dim: axis(dim, np.linspace(p[0], p[-1], p.size), None) for dim, p in margins.items()}
    return labelled(values[1:, 1:], coords, "value")


def _is_even(positions: np.ndarray) -> bool:
    """Tell whether positions are evenly spaced, as far as a few printed digits can show."""
    if positions.size < 2 or not (np.abs(positions) < 1e30).all():
        return False
    steps = np.diff(positions)
    return bool(np.ptp(steps) < 0.1 * np.abs(steps).min())


def _first_column(table: Table) -> int:
    """Count the leading columns that are row names, or empty throughout."""
    if table.headings is not None:
        return int(table.headings[0] == "")
    if table.delimiter == " " or not all(line.startswith(table.delimiter) for line in table.body):
        return 0
    return min(len(line) - len(line.lstrip(table.delimiter)) for line in table.body)


def matrix(table: Table, request: Request) -> xr.DataArray:
    """Return a table as an image, or as a profile if it is a single row or column."""
    entries = header_entries(table.preamble)
    name = entries.get("channel") or "value"
    if request.variable != "height":
        choose(request.variable, [name], "channel")
    first = _first_column(table)
    if table.headings is None and not first and (array := _margins(table)) is not None:
        return array
    values = table.matrix(min(first, table.width - 1))
    if np.unique(np.diff(table.line_numbers)).size > 1:
        remark("skipped the empty lines among its rows. Write NaN for a row of missing values.")
    unit = spelling(entries.get("unit"))
    if "width" in entries and "height" in entries:
        (height, down), (width, across) = (_length(entries[k], k) for k in ("height", "width"))
        coords = image_axes(values.shape, (height, width), across if across == down else None)
        return labelled(values, coords, name, unit, instrument=True)
    if request.spacing is None and any(re.search(r"[:=]\s*\d", line) for line in table.preamble):
        remark("has a header in which no scan size was recognised. Pass spacing= for real lengths.")
    values = values.ravel() if 1 in values.shape else values
    dims = ("y", "x")[-values.ndim :]
    coords = {dim: axis(dim, np.arange(n), None) for dim, n in zip(dims, values.shape, strict=True)}
    return labelled(values, coords, name, unit)
