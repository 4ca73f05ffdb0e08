"""What the caller asked for, checked once, and the choice of a variable by name."""

import codecs
import difflib
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral, Real
from pathlib import Path
from typing import Any

import numpy as np

from xgsg.errors import option
from xgsg.io.problems import ReadError, listing

Spacing = float | Sequence[float] | Mapping[str, float]
Columns = str | int | Sequence[str | int]


@dataclass(frozen=True)
class Request:
    """The arguments of :func:`xgsg.read`, which describes them."""

    path: Path
    variable: str | int | None = None
    nodata: float | Sequence[float] | None = None
    spacing: Spacing | None = None
    coords: Columns | None = None
    group: Columns | None = None
    grid: bool = True
    shape: Sequence[int] | None = None
    units: str | None = None
    position_units: str | None = None
    format: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    chunks: Any = None
    sheet: str | int | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.variable, str | Integral | None):
            raise TypeError(f"variable must be one name or number, not {self.variable!r}.")
        if not isinstance(self.sheet, str | Integral | None):
            raise TypeError(f"sheet must be one name or number, not {self.sheet!r}.")
        if self.nodata is True or not all(isinstance(code, Real) for code in self.codes):
            raise TypeError(f"nodata must be a number, several, or False, not {self.nodata!r}.")
        steps = list(self.spacing.values()) if isinstance(self.spacing, Mapping) else self.spacing
        if not all(isinstance(step, Real) and 0 < float(step) < math.inf for step in each(steps)):
            raise ValueError(f"spacing must hold positive numbers, not {self.spacing!r}.")
        sizes = each(self.shape)
        if len(sizes) > 3 or not all(isinstance(n, Integral) and int(n) > 0 for n in sizes):
            raise ValueError(f"shape must be (ny, nx) or (nz, ny, nx), not {self.shape!r}.")
        if len(each(self.coords)) > 3:
            raise ValueError(f"coords names one to three columns, not {self.coords!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.delimiter is not None and (len(self.delimiter) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"delimiter must be one character, not {self.delimiter!r}.")
        try:
            codecs.lookup(self.encoding or "utf-8")
        except LookupError:
            raise ValueError(f"Unknown encoding {self.encoding!r}: try 'cp1252'.") from None

    @property
    def replaces_cell_size(self) -> bool:
        """Whether the caller has given the size of a cell along both y and x."""
        if isinstance(self.spacing, Mapping):
            return {"x", "y"} <= set(self.spacing)
        return self.spacing is not None

    @property
    def codes(self) -> list[float]:
        """The caller's own no-data values."""
        return [] if self.nodata is False else each(self.nodata)


def each(argument: Any) -> list[Any]:
    """List the items of an argument that may be None, one item or several."""
    if argument is None:
        return []
    return list(argument) if np.ndim(argument) else [argument]


def find(wanted: str | int, names: Sequence[str], kind: str) -> int:
    """Return the place of a name, in any letter case, or of a number counted from 1."""
    if isinstance(wanted, str):
        for fold in (str, lambda name: name.strip().casefold()):
            places = [place for place, name in enumerate(names) if fold(name) == fold(wanted)]
            if len(places) == 1:
                return places[0]
            if places:
                numbers = " or ".join(str(place + 1) for place in places)
                raise ReadError(f"several {kind}s are named {wanted!r}. Pass a number: {numbers}.")
    if str(wanted).isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    close = difflib.get_close_matches(str(wanted), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    raise ReadError(f"has no {kind} {wanted!r}.{hint} Its {kind}s are {listing(names)}.")


def choose(
    wanted: str | int | None,
    names: Sequence[str],
    kind: str,
    likely: Sequence[int] | None = None,
    keyword: str = "variable",
) -> int:
    """Return the place of the variable asked for, or else of the only likely one."""
    if wanted is not None:
        return find(wanted, names, kind)
    likely = range(len(names)) if likely is None else likely
    if len(likely) == 1:
        return likely[0]
    if not likely:
        raise ReadError(f"has no {kind} of values. It holds: {listing(names) or 'nothing'}.")
    choices = listing(names[place] for place in likely)
    raise ReadError(f"holds several {kind}s. Choose one with {option(keyword)}: {choices}.")
