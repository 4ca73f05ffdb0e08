"""The geometry that lines such as "Pixel size: 2 nm" state above a matrix of numbers."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

from xgsg.io.headings import split_unit
from xgsg.io.labels import spelling
from xgsg.io.problems import listing, remark
from xgsg.units import metres

_AXES = {
    **{axis: axis for axis in ("xy", "x", "y", "z")},
    **dict.fromkeys(("lateral", "horizontal"), "xy"),
    **dict.fromkeys(("height", "value", "data"), "z"),
}
_AXIS = "|".join(_AXES)
_CELL = "(pixel|cell|grid|point|sampling)(size|spacing|pitch|step|distance|interval|resolution)"
# Keys without their case, blanks and punctuation. Gwyddion translates its own.
_WHOLE_KEYS = {
    ("channel", ""): "channel|kanal|canal|canale|kanál|канал|チャネル|채널",
    ("size", "x"): "(image|scan)?width|breite|largeur|anchura|ancho|larghezza|largura|šířka|ширина|"
    "幅|폭",
    ("size", "y"): "(image|scan)?height|höhe|hauteur|altura|altezza|výška|высота|高さ|높이",
    ("size", "xy"): "scan(size|range|length)|imagesize|fieldofview|fov",
    ("step", "x"): "(pixel|cell)width",
    ("step", "y"): "(pixel|cell)height",
    ("step", "xy"): f"{_CELL}|spacing|stepsize|step|pitch",
    ("count", "x"): "(n|numberof)?col(umn)?s|sampsline|w",
    ("count", "y"): "(n|numberof)?(rows|lines)|h",
    ("unit", "z"): "(werte)?einheiten|uni(tés|dades|tà).*|jednotkyhodnot|единицы.*|値の単位|값단위",
    ("unit", ""): "units?",
    ("factor", "z"): "bit2nm|multiplier",
    ("origin", "xy"): "origin",
    ("first", ""): "firstrow|roworder",
    ("missing", ""): "(nodata|missing|null|fill)(value)?",
    **{("edge", side): side for side in ("north", "south", "east", "west")},
}
# Keys that have an axis before or after them.
_AXIAL_KEYS = {
    "step": f"{_CELL}|spacing|step(size)?|pitch|inc(rement)?|d|delta|calibration|resolution|scale"
    "|siz",
    "factor": "(scale|scaling|conversion)?factor|scaling|multiplier",
    "size": "length|size|amplitude|range|real|extent|scan(size|range)",
    "count": "pixels|points|res|n",
    "origin": "offset|origin|start|mi?n|0",
    "unit": "units?",
}
_GEOMETRY = re.compile(
    r"size|spacing|step|pitch|scal|factor|unit|origin|offset|resol|pixel|angle|rotat|length|"
    r"width|height|range|extent|orient|flip|calib|^[xy]\W?(max|dir|axis)",
    re.IGNORECASE,
)
_LENGTH = re.compile(r"\d\s?([nu\u00b5\u03bcmck]?m|ft|microns?|met(re|er)s?)(?![\w/])")
_NUMBER = r"[+-]?(?:\d{1,30}(?:[.,]\d+|\.)?|\.\d+)(?:[eE][+-]?\d+)?"
_UNIT = r"[^\s\d.,;+-][^\s,;]*"
_QUANTITIES = re.compile(
    rf"({_NUMBER})\s*({_UNIT})??(?:(?:\s*[xX\u00d7]\s*|[,;]?\s+)({_NUMBER})\s*({_UNIT})?)?"
)
_PER_CELL = re.compile(r"/(pixel|px|cell|point|count|bit|lsb|level|digit)s?$", re.IGNORECASE)
_NEXT_ENTRY = re.compile(r"[,;\t]\s*(?=[^\W\d][\w ()\[\]-]*[=:])|(?<!=|:)\s+(?=\w{2,4}\s*=)")


@dataclass(frozen=True)
class Entry:
    """One statement of a header: its line, its value as text, and any number and unit in it."""

    line: str
    text: str
    number: float | None = None
    unit: str | None = None
    per_cell: bool = False


def _statements(line: str) -> Iterator[tuple[str, str]]:
    """Cut a line into keys and values, which a colon, an equals sign or a delimiter may part."""
    line = line[:300].replace('"', "").strip("#%!/\\ \t,;")
    several = len(re.findall(r"[^\W\d][)\]]?\s*[=:]", line)) > 1
    for part in _NEXT_ENTRY.split(line) if several else [line]:
        for form in (r"([^=:]+?)\s*[=:](.*)", r"([^,;\t]+)[,;\t](.*)", r"(\D+?)\s+([+-]?\.?\d.*)"):
            if match := re.fullmatch(form, part):
                value = re.sub(r"\s*[,;\t]+\s*(?=[^\d\s.+-])", " ", match[2].strip(" \t,;"))
                yield match[1].strip(), value
                break


def _meaning(key: str) -> tuple[str, str] | None:
    """Return what a key states, and along which axis."""
    name = re.sub(r"[\W_]+", "", key.lower())
    for meaning, form in _WHOLE_KEYS.items():
        if re.fullmatch(form, name):
            return meaning
    for kind, form in _AXIAL_KEYS.items():
        if match := re.fullmatch(rf"(?P<a>{_AXIS})(?:{form})|(?:{form})(?P<b>{_AXIS})", name):
            axis = _AXES[match["a"] or match["b"]]
            if axis == "z" and re.search("scale|calibration", name):
                return "factor", axis
            return kind, axis
    return None


def _quantity(entry: Entry, number: str, unit: str | None) -> Entry:
    bare = _PER_CELL.sub("", unit or "")
    value = float(number.replace(",", "."))
    return replace(entry, number=value, unit=spelling(bare), per_cell=bare != (unit or ""))


class Header:
    """The statements above a matrix, which keeps track of those that have been used."""

    def __init__(self, lines: Sequence[str]) -> None:
        self._entries: dict[tuple[str, str], Entry] = {}
        self._unused: list[Entry] = []
        for line in map(str.strip, lines):
            known = [self._add(line, key, value) for key, value in _statements(line)]
            if not any(known) and _LENGTH.search(line[:300]):
                # Prose such as "cells 25 m apart".
                self._unused.append(Entry(line, line))

    def _add(self, line: str, key: str, value: str) -> bool:
        """Record a statement, and tell whether its key is a known one."""
        name, unit = split_unit(key.replace("->", ""))
        if name.lower() in ("x-length", "y-length", "x-offset", "y-offset", "bit2nm"):
            # SPIP's keys are in nanometres.
            unit = unit or "nm"
        entry = Entry(line, value)
        kind, axis = _meaning(name) or ("", "")
        if name.lower() == "resolution" and (metres(unit) or _LENGTH.search(value)):
            kind, axis = "step", "xy"
        found = {axis: entry}
        if (match := _QUANTITIES.fullmatch(value)) and (match[3] is None or axis == "xy"):
            first = _quantity(entry, match[1], match[2] or match[4] or unit)
            second = _quantity(entry, match[3], match[4] or match[2] or unit) if match[3] else first
            found = {"x": first, "y": second} if axis == "xy" else {axis: first}
        elif kind == "origin" and axis == "xy":
            kind, found = "first", {"": entry}
        elif kind == "unit" and axis == "xy":
            found = {"x": entry, "y": entry}
        for axis, entry in found.items():
            if kind:
                self._entries[kind, axis] = entry
            matters = kind not in ("", "channel", "count") or _GEOMETRY.search(name)
            if matters and value and entry.number != 0:
                self._unused.append(entry)
        return bool(kind)

    def get(self, kind: str, axis: str = "") -> Entry | None:
        """Look at a statement without using it."""
        return self._entries.get((kind, axis))

    def number(self, kind: str, axis: str = "") -> Entry | None:
        """Look at a statement, if it holds a number."""
        entry = self.get(kind, axis)
        return entry if entry and entry.number is not None and abs(entry.number) < 1e39 else None

    def use(self, entry: Entry | None) -> Entry | None:
        """Mark a statement as applied."""
        self._unused = [other for other in self._unused if other != entry]
        return entry

    def word(self, kind: str, axis: str = "") -> str | None:
        """Use a statement that names something."""
        entry = self.use(self.get(kind, axis))
        return entry.text or None if entry else None

    def states_cells(self) -> bool:
        """Tell whether the size of the cells or of the whole image is given."""
        lengths = [self.number(kind, "x") for kind in ("step", "size")]
        return any(lengths) or bool(self.number("edge", "west"))

    def has_unused(self) -> bool:
        """Tell whether any statement about geometry is still to be applied."""
        return bool(self._unused)

    def report(self, advice: str = "", only: Sequence[str] | None = None) -> None:
        """Name the lines about geometry that were not used, or those of some kinds."""
        kinds = [entry for (kind, _), entry in self._entries.items() if kind in (only or ())]
        lines = {e.line: None for e in self._unused if only is None or e in kinds}
        if lines:
            remark(f"did not use the header's {listing(lines, 8)}.{advice and ' '}{advice}")


def in_unit(entry: Entry, unit: str | None = None) -> float:
    """Return the number of a statement, in another unit if both are lengths."""
    assert entry.number is not None
    own, wanted = metres(entry.unit), metres(unit)
    return entry.number * own / wanted if own and wanted else entry.number
