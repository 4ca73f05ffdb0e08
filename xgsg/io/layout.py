"""Finding the table in a text file: its delimiter, its headings and its first and last rows."""

import re
from collections import Counter
from dataclasses import dataclass

from xgsg.errors import option
from xgsg.io.cells import Table, filled_length, split
from xgsg.io.headings import POSITIONS, is_unit, role, split_unit
from xgsg.io.numerals import decimal_marks, is_missing, is_number
from xgsg.io.problems import ReadError, check_size, remark
from xgsg.io.request import Request

# A spreadsheet's "#N/A" is a cell and not a comment.
_COMMENT = re.compile(r'\s*"?(#(?!N/A|NUM!|DIV/|VALUE!|REF!|NV\b)|%|//|!)+')
_EMPTY = re.compile(r'[\s,;|"]*|[\s,;|+]*[-=_]{4}[-=_\s,;|+]*')
_DIGIT = re.compile(r"\d")
_TOTAL = re.compile(r"(grand |sub)?(totals?|sum|mean|average)\b", re.IGNORECASE)
_MAX_PREAMBLE = 2000


def content(lines: list[str], first: int = 0) -> list[int]:
    """List the places of the lines that are not comments, rules or empty rows."""
    return [
        place
        for place in range(first, len(lines))
        if lines[place][:1].isdigit()
        or not (_EMPTY.fullmatch(lines[place]) or _COMMENT.match(lines[place]))
    ]


def _join_quoted(lines: list[str]) -> list[str]:
    """Put each quoted cell that spans lines on its first line, leaving the others empty."""
    lines = list(lines)
    for place, line in enumerate(lines):
        if '"' in line and line.count('"') % 2 and re.search(r'(^|[,;\t|])"(""|[^"])*$', line):
            following = range(place + 1, min(place + 20, len(lines)))
            end = next((other for other in following if lines[other].count('"') % 2), place)
            lines[place : end + 1] = [" ".join(lines[place : end + 1]), *[""] * (end - place)]
    return lines


def _sample(lines: list[str], places: list[int]) -> list[str]:
    """Take the last lines that have digits, since titles and headings are at the other end."""
    sample: list[str] = []
    size = 0
    for place in reversed(places):
        if _DIGIT.search(lines[place]):
            sample.append(lines[place])
            size += len(lines[place])
            if len(sample) == 50 or (size > 100_000 and len(sample) >= 5):
                break
    return sample


def _delimiter(sample: list[str], above: list[str], decimal: str | None) -> str:
    """Choose the character that cuts the most lines into numbers."""
    numeric_first = [line for line in sample if not line.lstrip()[:1].isalpha()]
    # In a short file the sample reaches up into the title, which must not have a say.
    sample = numeric_first if 2 * len(numeric_first) > len(sample) else sample
    votes: Counter[str] = Counter()
    share: dict[str, float] = dict.fromkeys("\t;|, ", 0.0)
    for line in sample:
        for delimiter in share:
            cells = split(line[:2000], delimiter)
            numeric = [is_number(cell) or is_missing(cell) for cell in cells]
            votes[delimiter] += len(cells) > 1 and any(map(is_number, cells))
            share[delimiter] += sum(numeric) / max(len(cells), 1)
    for delimiter in ";|\t":
        # Tabs may also be mere padding among spaces.
        padding = delimiter == "\t" and votes[" "] and share[" "] > share["\t"] and _aligned(sample)
        if votes[delimiter] and 2 * votes[delimiter] >= max(votes.values()) and not padding:
            return delimiter
    if not votes[","] or (decimal == "," and not any('"' in line for line in sample)):
        return " "
    if all(re.fullmatch(r"\s*[+-]?\d+(,\d+([eE][+-]?\d+)?)?\s*", line) for line in sample):
        return _comma_or_decimal(sample, above, decimal)
    return "," if share[","] >= share[" "] or votes[","] > 2 * votes[" "] else " "


def _aligned(sample: list[str]) -> bool:
    """Tell whether tabs fail to cut the lines into equally many single numbers."""
    crowded = any(
        len(words := cell.split()) > 1 and all(map(is_number, words)) and not is_number(cell)
        for line in sample
        for cell in line[:2000].split("\t")
    )
    uneven = len({line.count("\t") for line in sample}) > 1
    return crowded or (uneven and len({len(line.split()) for line in sample}) == 1)


def _comma_or_decimal(sample: list[str], above: list[str], decimal: str | None) -> str:
    """Decide whether lines such as "1,5" are two columns or one, from the heading."""
    heading = next((line for line in reversed(above) if re.search("[A-DF-Za-df-z]", line)), None)
    if decimal == "." or (heading is not None and "," in heading):
        return ","
    if heading is not None or not all("," in line for line in sample):
        return " "
    raise ReadError(
        f"has rows such as {sample[0].strip()!r}, which may be two columns or one number. Pass "
        f"{option('delimiter', ',')} or {option('decimal', ',')}."
    )


@dataclass(frozen=True)
class _Pattern:
    """What a typical row looks like, against which the first and last lines are judged."""

    delimiter: str
    width: int
    numeric: list[int]

    @classmethod
    def of(cls, sample: list[str], delimiter: str) -> "_Pattern":
        rows = [row for line in sample if any(map(is_number, row := split(line, delimiter)))]
        if not rows:
            raise ReadError(
                f"has no rows of numbers. If it is a table, pass {option('delimiter')} and "
                f"{option('decimal')}; otherwise it is not in a known format."
            )
        lengths = Counter(map(len, rows))
        width = max(lengths, key=lambda length: (lengths[length], length))
        numeric = []
        for column, cells in enumerate(zip(*(r for r in rows if len(r) == width), strict=True)):
            numbers = sum(map(is_number, cells))
            if numbers and 2 * numbers >= sum(not is_missing(cell) for cell in cells):
                numeric.append(column)
        return cls(delimiter, width, numeric)

    def tally(self, cells: list[str]) -> tuple[int, list[str]]:
        """Count the numbers, and list the words, where a typical row has numbers."""
        cells = [cells[c] for c in self.numeric if c < len(cells) and not is_missing(cells[c])]
        words = [cell for cell in cells if not is_number(cell)]
        return len(cells) - len(words), words

    def is_data(self, line: str) -> bool:
        numbers, words = self.tally(split(line, self.delimiter))
        return numbers > len(words)

    def is_damaged_data(self, line: str) -> bool:
        """Tell a row of missing or mistyped values, which must not be skipped, from a title."""
        cells = split(line, self.delimiter)
        numbers, words = self.tally(cells)
        wordy = any(word[0].isalpha() for word in words)
        return (
            len(cells) == self.width and not wordy and (numbers > 0 or all(map(is_missing, cells)))
        )

    def headings(self, line: str) -> list[str] | None:
        """Return the cells of a line if they can be the names of the columns."""
        cells = split(line, self.delimiter)
        if self.delimiter == " " and len(cells) != self.width:
            cells = self._spaced_headings(line)
        numbers, words = self.tally(cells)
        named = any(role(word) in POSITIONS for word in words[:5])
        if self.delimiter == " " and len(cells) != self.width and not self._lacks_row_names(line):
            return None
        if named and (numbers == 0 or self.width > 2):
            return cells
        lettered = sum(any(map(str.isalpha, word)) for word in words)
        return cells if numbers == 0 and 2 * lettered > len(self.numeric) else None

    def _lacks_row_names(self, line: str) -> bool:
        return line.startswith('"') and len(split(line, self.delimiter)) == self.width - 1

    def _spaced_headings(self, line: str) -> list[str]:
        """Cut blank-separated headings that have blanks of their own, such as "x (m)"."""
        line = line[:20_000].strip()
        ways = [re.split(cut, line) for cut in (r"\s+(?![\s(\[])", r"\t|\s\s+", r"\s*[,;]\s*")]
        if self.width == 1:
            return [line]
        return next((cells for cells in ways if len(cells) == self.width), split(line, " "))


def _first_row(texts: list[str], pattern: _Pattern) -> int:
    """Find the first row of numbers, passing over any that are part of a title block."""
    seen_headings = False
    for place, line in enumerate(texts[:_MAX_PREAMBLE]):
        if not pattern.is_data(line):
            seen_headings = seen_headings or _names_position(pattern.headings(line))
        elif seen_headings or not any(
            pattern.headings(later) and pattern.width > 1 and place + n < len(texts) - 1
            for n, later in enumerate(texts[place + 1 : place + 3], 1)
        ):
            return place
    raise ReadError(
        f"has no rows of numbers near its top. If it is a table, pass {option('delimiter')}."
    )


def _names_position(headings: list[str] | None) -> bool:
    return any(role(heading) in POSITIONS for heading in (headings or [])[:50])


def _with_units(names: list[str], line: str, pattern: _Pattern) -> list[str] | None:
    """Join names to the units in the row beneath them, if that is what it holds."""
    units = split(line, pattern.delimiter)
    known = any(unit[:1] in ("(", "[") or is_unit(unit) for unit in units) or (
        len(units) > 1 and set(units) - {""} == {"-"}
    )
    if (
        not known
        or len(units) > len(names)
        or any(map(is_number, units))
        or (_names_position(units) and not _names_position(names))
    ):
        return None
    if pattern.delimiter == " " and len(units) != len(names):
        return None
    units = [unit.strip("()[]") for unit in units] + [""] * len(names)
    return [
        name if is_missing(unit) or split_unit(name)[1] else f"{name} [{unit}]"
        for name, unit in zip(names, units, strict=False)
    ]


def _top(texts: list[str], pattern: _Pattern) -> tuple[list[str] | None, int]:
    """Return the headings, if there are any, and the place of the first row."""
    first = _first_row(texts, pattern)
    for place in reversed(range(first)):
        if names := pattern.headings(texts[place]):
            above = pattern.headings(texts[place - 1]) if place else None
            if above and (joined := _with_units(above, texts[place], pattern)):
                return joined, place + 1
            if place + 1 < first and (joined := _with_units(names, texts[place + 1], pattern)):
                return joined, place + 2
            return names, place + 1
    while first and pattern.is_damaged_data(texts[first - 1]):
        first -= 1
    return None, first


def _commented_headings(preamble: list[str], pattern: _Pattern) -> list[str] | None:
    """Find headings in a comment, where NumPy and gnuplot put them."""
    for line in reversed([line for line in preamble if line.strip()][-3:]):
        if (mark := _COMMENT.match(line)) and not re.search("[:=]", line):
            names = pattern.headings(line[mark.end() :].strip())
            if names and len(names) == pattern.width and _names_position(names):
                return names
    return None


def _without_footer(lines: list[str], places: list[int], pattern: _Pattern) -> list[int]:
    end = len(places)
    while end > 1:
        line = lines[places[end - 1]]
        cells = split(line, pattern.delimiter)
        numbers, words = pattern.tally(cells)
        prose = len(cells) != pattern.width and any(word[0].isalpha() for word in words)
        note = not any(map(is_number, cells)) and any(
            c[:1].isalpha() and not is_missing(c) for c in cells
        )
        if not (note or (prose and numbers <= len(words)) or _TOTAL.match(line.lstrip(' "'))):
            break
        end -= 1
    if end < len(places):
        remark(f"left out the notes or totals from line {places[end] + 1} to the end.")
    return places[:end]


def _check_points(table: Table) -> None:
    """Refuse "1.234" beside "491" between semicolons, where points often group thousands."""
    rows = [split(line, ";") for line in table.body[:200]]
    if decimal_marks(cell for row in rows for cell in row[:50]):
        return
    for column in zip(*rows, strict=False):
        pointed = [cell for cell in column if "." in cell and is_number(cell)]
        if pointed and any(cell.isdecimal() and cell != "0" for cell in column):
            raise ReadError(
                f"has numbers such as {pointed[0]!r}, whose point may be a decimal one or may "
                f"group thousands. Pass {option('decimal', '.')} or {option('decimal', ',')}."
            )


def _extent(
    body: list[str], headings: list[str] | None, pattern: _Pattern
) -> tuple[list[str] | None, int]:
    """Return the headings and the number of columns, without any empty ones at the end."""
    delimiter = pattern.delimiter
    if headings is None:
        if delimiter != " " and all(line.rstrip(' "').endswith(delimiter) for line in body):
            return None, max(filled_length(split(line, delimiter)) for line in body)
        return None, pattern.width
    if len(headings) == pattern.width - 1 and all(line.startswith('"') for line in body):
        # R writes no heading over its row names, and so none of its rows ends in an empty cell.
        headings = ["", *headings] if split(body[0], delimiter)[-1] else headings
    return headings[: filled_length(headings)], filled_length(headings)


def find_table(lines: list[str], request: Request, start: int = 0) -> Table:
    """Locate the one table in a file, from the line ``start`` onwards."""
    lines = _join_quoted(lines)
    declared = re.fullmatch(r'"?sep=([^"])"?\s*', lines[0], re.IGNORECASE)
    places = content(lines, max(start, bool(declared)))
    top, sample = [lines[place] for place in places[:_MAX_PREAMBLE]], _sample(lines, places)
    delimiter = request.delimiter or (declared[1] if declared else None)
    pattern = _Pattern.of(sample, delimiter or _delimiter(sample, top[:50], request.decimal))
    headings, first = _top(top, pattern)
    # Files joined end to end repeat their headings.
    rows = [place for place in places[first:] if not (headings and lines[place] == top[first - 1])]
    if not rows:
        raise ReadError("has no rows of numbers under its headings.")
    preamble, rows = lines[: rows[0]], _without_footer(lines, rows, pattern)
    body = [lines[place] for place in rows]
    headings, width = _extent(body, headings or _commented_headings(preamble, pattern), pattern)
    check_size((len(body), width))
    table = Table(
        body=body,
        line_numbers=[place + 1 for place in rows],
        width=width,
        headings=headings,
        preamble=preamble,
        delimiter=pattern.delimiter,
        decimal=request.decimal,
        finished=rows[-1] < len(lines) - 1,
    )
    if pattern.delimiter == ";" and request.decimal is None:
        _check_points(table)
    return table
