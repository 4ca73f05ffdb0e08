"""What a column's heading says: its unit, and whether it is a position or a well's name."""

import re
from collections.abc import Sequence

from xgsg.io.request import find
from xgsg.units import is_degrees, is_molar, metres, seconds, spelling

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
# The rest only hint at a part: such a column may as well hold the values.
_END = "(?:sample|samp|geol|interval|int|core|depth|md|m)?"
_WHERE = r"(?:collar|mid|cent(?:re|er|roid)|local|grid|map|world|gps|proj|mine|utm\w*|[1-9])"
_HINTS = {
    "from": rf"{_END}(?:from|top|start|upper){_END}",
    "to": rf"{_END}(?:to|bottom|bot|base|end|lower){_END}",
    "date": r"(?:sampl\w*|survey|obs\w*|meas\w*|acq\w*|collect\w*|event)?(?:date|time|year|yr|month"
    r"|day|doy)(?:time|stamp|utc|sampled|collected|measured)?|datum|survey|campaign|epoch|visit",
    "plan": rf"{_WHERE}[xy]|[xy]{_WHERE}|.*(?:longitude|latitude|easting|northing).*"
    r"|(?:dec|gps)?(?:lat|lon|long)(?:dd|deg|wgs84|nad\d\d)?",
    "vertical": rf"{_WHERE}z|z{_WHERE}|elev|elevation|alt|altitude|rl|level|.*depth.*",
    "line": "(?:site|station|core|profile|pit|location|transect|line|track)(?:name|id|no|number)?",
    "hole": "(?:bh|dh|boring|bore|sounding|cpt|piezometer)(?:name|id|no|number)?",
}
_LENGTH_NAMES = re.compile("elev|height|depth|thick|length|width|dist|level|head", re.IGNORECASE)


def is_unit(word: str) -> bool:
    """Tell whether a word is a length, a duration, degrees or a common unit of content."""
    known = metres(word) or seconds(word) or is_degrees(word) or is_molar(word)
    return bool(known) or word.lower() in ("%", "ppm", "ppb", "mg/kg", "g/t")


def split_unit(heading: str) -> tuple[str, str | None]:
    """Separate a name from its unit: "Depth (ft)", "x_m", "Xlocation in meter"."""
    heading = " ".join(heading[:200].split())
    if (match := _BRACKETED.fullmatch(heading)) and match[1]:
        return match[1], _unit(match[1], match[2])
    match = _SUFFIXED.fullmatch(heading)
    # "k_h" and "grain_min" are more often names than hours and minutes.
    if match and is_unit(match[2]) and (not seconds(match[2]) or match[1].lower() == "time"):
        # In a heading all in capitals, "_M" says no more than "_m" would.
        is_exact = is_molar(match[2]) and not heading.isupper()
        return match[1], _unit(match[1], match[2] if is_exact else match[2].lower())
    return heading, None


def _unit(stem: str, unit: str) -> str | None:
    """Spell a unit, with "M" as metres only for something that is a length."""
    is_length = _matching(_ROLES, stem) in POSITIONS or _matching(_HINTS, stem) in (
        "from",
        "to",
        "plan",
        "vertical",
    )
    return spelling(unit, position=is_length or (unit == "M" and bool(_LENGTH_NAMES.search(stem))))


def _matching(forms: dict[str, str], stem: str) -> str | None:
    name = re.sub(r"[\W_]+", "", stem.lower())
    return next((part for part, form in forms.items() if re.fullmatch(form, name)), None)


def role(heading: str) -> str | None:
    """Recognise a heading as a position, a well, a site or an identifier."""
    return _matching(_ROLES, split_unit(heading)[0])


def hint(heading: str) -> str | None:
    """Tell whether a heading suggests an interval's end, a date, a position or a hole."""
    return _matching(_HINTS, split_unit(heading)[0])


def find_column(wanted: str | int, headings: Sequence[str]) -> int:
    """Find a column by its heading, or else by its name without the unit or its first word."""
    if isinstance(wanted, str):
        names = [split_unit(heading)[0] for heading in headings]
        words = [re.split(r"[\s,:]", name)[0] for name in names]
        for spellings in (headings, names, words):
            if wanted.strip().casefold() in [name.strip().casefold() for name in spellings]:
                return find(wanted, spellings, "column")
    return find(wanted, headings, "column")
