"""The data sets of a LAS file. Version 3.0 may hold cores, tops, tests and more beside the log."""

import re
from dataclasses import dataclass

from xgsg.io.problems import ReadError

_TITLE = re.compile(r"\s*~\s*([A-Za-z]\w*)\s*(\[\d+\])?(?:[^|]*\|\s*(\w+)\s*(\[\d+\])?)?")
_PARTS = re.compile(r"_(DATA|DEFINITION|PARAMETERS?)$")


@dataclass(frozen=True)
class _Section:
    word: str
    index: str
    defined_by: str
    lines: range

    @property
    def name(self) -> str:
        return (self.word + self.index).upper()

    @property
    def kind(self) -> str:
        """What the section is about: "CORE" for ~Core_Data, and "LOG" for ~A and ~C."""
        word = self.word.upper()
        if word[0] in "AC" and not _PARTS.search(word) and not word.startswith("CORE"):
            return "LOG" if self.defined_by[:2] in ("", "C", "CU", "LO") else word
        return _PARTS.sub("", word)

    @property
    def defines(self) -> bool:
        """Whether it lists columns."""
        word = self.word.upper()
        return word.endswith("_DEFINITION") or (word[0] == "C" and self.kind == "LOG")


@dataclass(frozen=True)
class DataSet:
    """A section of rows: its title, and the line numbers of its columns' names and of its rows."""

    title: str
    is_log: bool
    definition: range
    rows: range


def _sections(lines: list[str]) -> list[_Section]:
    titles = {
        p: match for p, line in enumerate(lines) if "~" in line and (match := _TITLE.match(line))
    }
    ends = [*list(titles)[1:], len(lines)]
    return [
        _Section(m[1], m[2] or "", ((m[3] or "") + (m[4] or "")).upper(), range(start + 1, end))
        for (start, m), end in zip(titles.items(), ends, strict=False)
    ]


def _definition(data: _Section, definitions: list[_Section]) -> _Section | None:
    """Find the section that a title points to, or else the nearest one of the same kind."""
    alike = [each for each in definitions if each.kind == data.kind]
    for found in (
        [each for each in definitions if each.name == data.defined_by],
        [each for each in alike if each.index == data.index],
        alike,
    ):
        if found:
            above = [each for each in found if each.lines.start < data.lines.start]
            return above[-1] if above else found[0]
    return None


def split(lines: list[str]) -> tuple[list[str], list[DataSet]]:
    """Return the lines about the version, the well and its parameters, and the data sets."""
    sections = _sections(lines)
    definitions = [section for section in sections if section.defines]
    header, sets = [], []
    for section in sections:
        word = section.word.upper()
        holds_rows = not section.defines and not word.endswith(("_PARAMETER", "_PARAMETERS"))
        if holds_rows and (definition := _definition(section, definitions)):
            is_log = "LOG" in (section.kind, definition.kind)
            sets.append(
                DataSet(section.word + section.index, is_log, definition.lines, section.lines)
            )
        elif word.startswith("LOG_PARAMETER") or (word[0] in "VWP" and not _PARTS.search(word)):
            header += [f"~{word.removeprefix('LOG_')[0]}", *(lines[p] for p in section.lines)]
    if not definitions:
        raise ReadError("has no ~C section to name its curves: it is truncated, or not a LAS log.")
    if not sets:
        raise ReadError("has no ~A section of data: it is truncated, or not a LAS log.")
    # lasio makes up a ~W section, in metres, where it finds none.
    return header + ["~W"] * ("~W" not in header), sorted(sets, key=lambda each: not each.is_log)
