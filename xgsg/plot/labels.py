"""Text on figures: names as plain text, and units that keep the numbers short."""

import re
import textwrap
from itertools import takewhile
from string import digits
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from matplotlib import ticker

from xgsg.errors import warn
from xgsg.units import metres

_LENGTHS = {"km": 1e3, "m": 1.0, "mm": 1e-3, "\u00b5m": 1e-6, "nm": 1e-9}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LABEL_WIDTH, _NAME_WIDTH = 40, 16
# For each axis, the unit of the first data on it, its factor, and the unit that the label shows.
_SHOWN: WeakKeyDictionary[Any, tuple[str | None, float, str]] = WeakKeyDictionary()


def plain(text: object) -> str:
    """Return text that Matplotlib shows as it stands, even with dollar signs in it."""
    printable = "".join(each if each.isprintable() else " " for each in str(text))
    return printable.replace("$", r"\$")


def wrapped(text: str, width: int) -> str:
    """Break text into at most three lines."""
    return "\n".join(textwrap.wrap(text, width, max_lines=3, break_on_hyphens=False))


def sentence(text: object) -> str:
    """Return one of xgsg's own names as words that start with a capital."""
    words = str(text).replace("_", " ")
    return words[:1].upper() + words[1:]


def label_axis(axis: Any, name: str, unit: str | None, values: Any) -> float:
    """Label an axis in a unit that suits some values, and return what to multiply them by.

    Metres become nm or km, and other units gain a power of ten. An axis that already holds data
    keeps its unit. Make the axis logarithmic first, if it is to be.
    """
    sizes = np.abs(np.asarray(values, dtype=float))
    size = sizes[np.isfinite(sizes)].max(initial=0.0)
    factor, shown = _as_before(axis, unit) or _suited(unit, size, axis.get_scale() == "linear")
    _SHOWN[axis] = unit, factor, shown
    text = f"{name} ({shown})" if shown else name
    axis.set_label_text(wrapped(plain(text), _LABEL_WIDTH), usetex=False)
    return factor


def quantity(value: float, unit: str | None) -> str:
    """Write a number with its unit: "25 nm"."""
    factor, shown = _suited(unit, abs(value), False)
    return plain(f"{float(f'{value * factor:.3g}'):g} {shown}".rstrip())


def index_labels(index: pd.Index, unit: str | None = None) -> list[str]:
    """Write each label of a dimension as briefly as tells them apart."""
    if isinstance(index, pd.TimedeltaIndex):
        index, unit = index.total_seconds(), "s"
    if isinstance(index, pd.DatetimeIndex):
        return list(index.astype(str))
    if index.dtype.kind not in "iuf" or (index.dtype.kind != "f" and unit is None):
        return [plain(each) for each in _shortened([str(each) for each in index])]
    factor, shown = _suited(unit, float(np.abs(index.values).max()), False)
    suffix = "°" if unit == "degrees" else f" {shown}".rstrip()
    for figures in (4, 8, 15):
        numbers = [f"{float(f'{each * factor:.{figures}g}'):.{max(figures, 6)}g}" for each in index]
        if len(set(numbers)) == index.nunique():
            break
    return [plain(number + suffix) for number in numbers]


def _shortened(names: list[str]) -> list[str]:
    """Cut long names, such as those of files, down to the part that tells them apart."""
    if max(map(len, names)) <= _NAME_WIDTH or len(names) < 2:
        return names
    head = _shared_start(names)
    tail = _shared_start([name[head:][::-1] for name in names])
    cores = ["…" * bool(head) + name[head : len(name) - tail] + "…" * bool(tail) for name in names]
    cut = [core if len(core) <= _NAME_WIDTH else f"{core[: _NAME_WIDTH - 1]}…" for core in cores]
    return cut if len(set(cut)) == len(set(names)) else cores


def _shared_start(names: list[str]) -> int:
    """Count the characters that all names start with, without cutting into a number."""
    shared = takewhile(lambda column: len(set(column)) == 1, zip(*names, strict=False))
    return len("".join(column[0] for column in shared).rstrip(digits))


def tidy_log_ticks(axis: Any) -> None:
    """Give a logarithmic axis of few decades plain numbers, and never too few or too many."""
    low, high = sorted(axis.get_view_interval())
    if axis.get_scale() != "log" or not low > 0:
        return
    axis.set_minor_formatter(ticker.NullFormatter())
    decades = np.log10(high / low)
    if decades < 0.7:
        axis.set_major_locator(ticker.MaxNLocator(5, steps=[1, 2, 5, 10]))
    elif decades < 2:
        is_tight = axis.axis_name == "x" and decades > 1.2
        axis.set_major_locator(ticker.LogLocator(subs=(1, 3) if is_tight else (1, 2, 5)))
    if low > 5e-4 and high < 1e5:
        axis.set_major_formatter(ticker.StrMethodFormatter("{x:g}"))
    elif decades < 2:
        axis.set_major_formatter(ticker.LogFormatterSciNotation(minor_thresholds=(np.inf, np.inf)))


def _as_before(axis: Any, unit: str | None) -> tuple[float, str] | None:
    shared = axis.axes.get_shared_x_axes if axis.axis_name == "x" else axis.axes.get_shared_y_axes
    for axes in shared().get_siblings(axis.axes):
        sibling = getattr(axes, f"{axis.axis_name}axis")
        if axes.has_data() and sibling in _SHOWN:
            earlier, factor, shown = _SHOWN[sibling]
            if earlier == unit:
                return factor, shown
            old, new = _length_power(earlier), _length_power(unit)
            if old and new and old[1] == new[1]:
                return factor * (new[0] / old[0]) ** new[1], shown
            warn(f"This axis already shows {earlier!r}, and the new data is in {unit!r}.")
    return None


def _length_power(unit: str | None) -> tuple[float, int] | None:
    """Return the metres in a length unit and its exponent: (1e-9, 2) for "nm^2"."""
    # A capital M may be molar, so only lower case is taken for a length.
    match = re.fullmatch(r"([^\W\dA-Z]+)(?:\^(-?[1-9]))?", unit or "")
    length = metres(match[1]) if match else None
    return (length, int(match[2] or 1)) if match and length else None


def _suited(unit: str | None, size: float, is_linear: bool) -> tuple[float, str]:
    factor, shown = 1.0, "" if unit in (None, "1") else str(unit)
    if (found := _length_power(unit)) and found[0] in _LENGTHS.values() and size > 0:
        own, exponent = found
        length = size ** (1 / exponent)
        if not 0.05 <= length < (2e4 if abs(exponent) == 1 else 300):
            least = 1.0 if abs(exponent) == 1 else 0.3
            name = next((n for n, each in _LENGTHS.items() if length * own >= least * each), "nm")
            factor = (own / _LENGTHS[name]) ** exponent
            shown = name if exponent == 1 else f"{name}^{exponent}"
    if is_linear and size > 0 and not 0.01 <= size * factor < 1e5:
        decade = int(np.clip(3 * np.floor(np.log10(size * factor) / 3), -300, 300))
        factor, shown = factor / 10.0**decade, f"10^{decade} {shown}".rstrip()
    shown = shown.replace("(%)", "%")
    return factor, re.sub(r"\^(-?\d+)(?![.\d])", lambda m: m[1].translate(_SUPERSCRIPTS), shown)
