"""Unit strings: recognising lengths, durations and degrees, and naming derived units."""

import re
from collections.abc import Mapping
from typing import Any


def _spellings(table: Mapping[str, float]) -> dict[str, float]:
    return {name: size for names, size in table.items() for name in names.split()}


_METRES = _spellings(
    {
        "pm picometre picometer": 1e-12,
        "å angstrom ångström": 1e-10,
        "nm nanometre nanometer": 1e-9,
        "um \u00b5m \u03bcm micron micrometre micrometer": 1e-6,
        "mm millimetre millimeter": 1e-3,
        "cm centimetre centimeter": 1e-2,
        "dm decimetre decimeter": 1e-1,
        "m metre meter": 1.0,
        "km kilometre kilometer": 1e3,
        "in inch inches": 0.0254,
        "ft foot feet": 0.3048,
    }
)
_SECONDS = _spellings(
    {
        "ns nanosecond": 1e-9,
        "us \u00b5s \u03bcs microsecond": 1e-6,
        "ms millisecond": 1e-3,
        "s sec second": 1.0,
        "min minute": 60.0,
        "h hr hour": 3600.0,
        "d day": 86400.0,
        "week": 604800.0,
        "yr year": 31557600.0,
    }
)


def _look_up(unit: object, table: Mapping[str, float]) -> float | None:
    if not isinstance(unit, str):
        return None
    name = unit.strip().lower()
    # Only whole words take a plural: "ms" is not metres.
    singular = name.removesuffix("s") if len(name) > 3 else name
    return table.get(name, table.get(singular))


def metres(unit: object) -> float | None:
    """Return the size of a length unit in metres, or None if it is not a known length."""
    return _look_up(unit, _METRES)


def seconds(unit: object) -> float | None:
    """Return the size of a time unit in seconds, or None if it is not a known duration."""
    return _look_up(unit, _SECONDS)


def is_degrees(unit: object) -> bool:
    """Tell whether a unit is degrees of arc, such as "degrees_north"."""
    pattern = r"(°|deg|degrees?)([_ ]?(n|e|north|east))?"
    return isinstance(unit, str) and re.fullmatch(pattern, unit.strip().lower()) is not None


def unit_of(labelled: Any) -> str | None:
    """Return the ``units`` attribute of an xarray object, or None if it has none."""
    unit = labelled.attrs.get("units")
    return (unit.strip() or None) if isinstance(unit, str) else None


def power(unit: str | None, exponent: float) -> str | None:
    """Name a power of a unit: "m^2", "(m s-1)^2"."""
    if unit is None or unit == "1" or exponent == 1:
        return unit
    return f"{unit}^{exponent:g}" if unit.isalpha() else f"({unit})^{exponent:g}"


def product(first: str | None, second: str | None) -> str | None:
    """Name the product of two units; it is unknown if either is."""
    if first is None or second is None:
        return None
    if first == second:
        return power(first, 2)
    return " ".join(unit for unit in (first, second) if unit != "1")


def describe(long_name: str, unit: str | None) -> dict[str, Any]:
    """Return a variable's attributes, leaving out an unknown unit since netCDF refuses None."""
    return {"long_name": long_name} if unit is None else {"long_name": long_name, "units": unit}
