"""What a column's heading says: its unit, and whether it is a position or a well's name."""

import re
from collections.abc import Sequence

from xgsg.io.labels import spelling
from xgsg.io.request import find
from xgsg.units import is_degrees, metres, seconds

_BRACKETED = re.compile(r"(.*?)[\s_]*[(\[]\s*([^()\[\]]+?)\s*[)\]]")
_SUFFIXED = re.compile(r"(.*?\w)(?:\s+in\s+|[\s_/.,]+)([^\s_/.,]+)", re.IGNORECASE)
_PLACE = "(?:coord(?:inate)?s?|loc(?:ation)?|pos(?:ition)?|point|utm|axis)?"
# Matched against the heading without its unit, case, blanks and punctuation.
_ROLES = {
    "x": rf"{_PLACE}x{_PLACE}|(?:utm)?east(?:ing)?|utme|lateral",
    "y": rf"{_PLACE}y{_PLACE}|(?:utm)?north(?:ing)?|utmn",
    "z": rf"{_PLACE}z{_PLACE}",
    "longitude": "lon|long|lng|longitude",
    "latitude": "lat|latitude",
    "depth": "(?:sample|core|measured|mid)?depth(?:md|tvd|mbsf|csf[ab]?)?|dept|md|tvd(?:ss)?|mbsf",
    "time": "time|date|datetime|timestamp",
    "distance": "dist|distance|position|chainage",
    "well": "(?:well(?:bore)?|(?:bore|drill)?hole)(?:name|id|no|number)?|bhid|dhid|uwi",
    "site": "site(?:name|id|no)?",
    "identifier": "|id|fid|objectid|index|no|nr|unnamed0|leg|section|identificationnumber|"
    "(?:sample|core|point|row)(?:id|no|number)?",
}
POSITIONS = ("x", "y", "z", "longitude", "latitude", "depth", "time", "distance")


def is_unit(word: str) -> bool:
    """Tell whether a word is a length, a duration, degrees or a common unit of content."""
    known = metres(spelling(word)) or seconds(word) or is_degrees(word)
    return bool(known) or word.lower() in ("%", "ppm", "ppb", "mg/kg", "g/t")


def split_unit(heading: str) -> tuple[str, str | None]:
    """Separate a name from its unit: "Depth (ft)", "x_m", "Xlocation in meter"."""
    heading = " ".join(heading[:200].split())
    if (match := _BRACKETED.fullmatch(heading)) and match[1]:
        return match[1], spelling(match[2])
    match = _SUFFIXED.fullmatch(heading)
    # "k_h" and "grain_min" are more often names than hours and minutes.
    if match and is_unit(match[2]) and (not seconds(match[2]) or match[1].lower() == "time"):
        return match[1], spelling(match[2].lower())
    return heading, None


def role(heading: str) -> str | None:
    """Recognise a heading as a position, a well, a site or an identifier."""
    name = re.sub(r"[\W_]+", "", split_unit(heading)[0].lower())
    return next((role for role, form in _ROLES.items() if re.fullmatch(form, name)), None)


def find_column(wanted: str | int, headings: Sequence[str]) -> int:
    """Find a column by its heading, or else by its name without the unit or its first word."""
    if isinstance(wanted, str):
        names = [split_unit(heading)[0] for heading in headings]
        words = [re.split(r"[\s,:]", name)[0] for name in names]
        for spellings in (headings, names, words):
            if wanted.strip().casefold() in [name.strip().casefold() for name in spellings]:
                return find(wanted, spellings, "column")
    return find(wanted, headings, "column")
