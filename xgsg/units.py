"""Unit strings: the one parser of lengths, durations and degrees, and names of derived units."""

import re
from typing import Any, Literal, NamedTuple


class Unit(NamedTuple):
    """A known unit: its usual symbol, what it measures, and its size in metres or seconds."""

    symbol: str
    kind: Literal["length", "time"]
    size: float


# Each unit's symbols, the usual one first, and the words for it.
_LENGTHS = {
    1e-12: ("pm", "picometre picometer"),
    1e-10: ("angstrom \u00e5", "ångström"),
    1e-9: ("nm", "nanometre nanometer"),
    1e-6: ("um \u03bcm", "micron micrometre micrometer"),
    1e-3: ("mm", "millimetre millimeter"),
    1e-2: ("cm", "centimetre centimeter"),
    1e-1: ("dm", "decimetre decimeter"),
    1.0: ("m", "metre meter"),
    1e3: ("km", "kilometre kilometer"),
    0.0254: ("in", "inch inches"),
    0.3048: ("ft", "foot feet international_foot international_feet"),
    1200 / 3937: ("US_survey_foot", "us_survey_feet survey_foot foot_us ftus us-ft"),
    0.9144: ("yd", "yard"),
    1609.344: ("mi", "mile"),
}
_DURATIONS = {
    1e-9: ("ns", "nanosecond"),
    1e-6: ("us \u03bcs", "microsecond"),
    1e-3: ("ms", "millisecond msec"),
    1.0: ("s", "second sec"),
    60.0: ("min", "minute"),
    3600.0: ("h", "hour hr"),
    86400.0: ("d", "day"),
    604800.0: ("week", ""),
    31557600.0: ("yr", "year"),
}
_KNOWN = {
    name.lower(): Unit(symbols.split()[0], kind, size)  # type: ignore[arg-type]
    for kind, table in (("length", _LENGTHS), ("time", _DURATIONS))
    for size, (symbols, words) in table.items()
    for name in (*symbols.split(), *words.split())
}
# Symbols whose letter case makes them something else: molar, siemens, newton metre, femtotesla.
_OTHER_QUANTITIES = re.compile(r"[pnu\u00b5\u03bcmcdk][MS]|[NMP][ms]|fT")
_MOLAR = re.compile(r"[pnu\u00b5\u03bcm]?M")


def parse(unit: object) -> Unit | None:
    """Recognise a length or a duration, as a symbol or a word, or return None.

    Capitals are forgiven where a whole header may be in them ("MM", "FEET"), but not where they
    change the meaning: "mM" is millimolar and "mS" is millisiemens.
    """
    if not isinstance(unit, str) or _OTHER_QUANTITIES.fullmatch(unit.strip()):
        return None
    name = unit.strip().casefold()
    # Only whole words take a plural: "ms" is not metres.
    singular = name.removesuffix("s") if len(name) > 3 or name in ("hrs", "yrs") else name
    return _KNOWN.get(name, _KNOWN.get(singular))


def metres(unit: object) -> float | None:
    """Return the size of a length unit in metres, or None if it is not a known length."""
    known = parse(unit)
    return known.size if known and known.kind == "length" else None


def seconds(unit: object) -> float | None:
    """Return the size of a time unit in seconds, or None if it is not a known duration."""
    known = parse(unit)
    return known.size if known and known.kind == "time" else None


def is_time(unit: object) -> bool:
    """Tell whether a unit counts time, even in steps of no fixed size: "months since 1960"."""
    pattern = r"months?|\w+ since .*"
    return bool(seconds(unit) or (isinstance(unit, str) and re.fullmatch(pattern, unit.lower())))


def is_degrees(unit: object) -> bool:
    """Tell whether a unit is degrees of arc, such as "degrees_north"."""
    pattern = r"(°|deg|(decimal[_ ])?degrees?)([_ ]?(n|e|w|north|east|west))?"
    return isinstance(unit, str) and re.fullmatch(pattern, unit.strip().lower()) is not None


def is_molar(unit: str) -> bool:
    """Tell whether a symbol is a molar concentration, such as "mM"."""
    return _MOLAR.fullmatch(unit) is not None


def spelling(unit: object, position: bool = False) -> str | None:
    """Give a length its usual symbol: "Micrometer" is "um" and "FEET" is "ft".

    Other units stay as they are. So does a bare "M", which is molar, unless it is the unit of a
    `position`.
    """
    if not isinstance(unit, str) or not (name := unit.strip()):
        return None
    known = parse(name.lower() if position else name)
    if known is None or known.kind != "length" or (name == "M" and not position):
        return name
    return known.symbol


def unit_of(labelled: Any) -> str | None:
    """Return the ``units`` attribute of an xarray object, or None if it has none."""
    # A saved file keeps a unit that UDUNITS does not know, such as "GAPI", under another name.
    unit = labelled.attrs.get("units", labelled.attrs.get("original_units"))
    if type(unit).__module__.startswith("pint"):
        return pint_symbol(unit)
    return (unit.strip() or None) if isinstance(unit, str) else None


def pint_symbol(unit: Any) -> str:
    """Write a pint unit in symbols."""
    return format(unit, "~C").replace("\u00b5", "u").replace("\u03bc", "u") or "1"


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
