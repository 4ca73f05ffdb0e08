"""Lines of text to cells, and a table of cells to columns of numbers or labels."""

import csv
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from xgsg.errors import option
from xgsg.io.numerals import decimal_marks, is_missing, is_number, to_numbers
from xgsg.io.problems import ReadError, check_size

_WORD = re.compile(r'"([^"]*)"|(\S+)')


def split(line: str, delimiter: str) -> list[str]:
    """Cut a line into trimmed cells. A space as the delimiter stands for any run of blanks."""
    if '"' not in line:
        return line.split() if delimiter == " " else [c.strip() for c in line.split(delimiter)]
    if delimiter == " ":
        return [quoted.strip() or word for quoted, word in _WORD.findall(line)]
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise ReadError(f"has a quoted cell that cannot be read ({error}).") from None
    return [cell.strip() for cell in cells]


def filled_length(cells: Sequence[str]) -> int:
    """Count the cells up to the last one that is not empty."""
    length = len(cells)
    while length and not cells[length - 1]:
        length -= 1
    return length


@dataclass(frozen=True)
class Table:
    """The rows of a table, parsed only as far as they are used.

    Attributes
    ----------
    body, line_numbers
        The text of each row, and where it is in the file.
    width
        The number of columns.
    headings
        The name of each column, with its unit if it has one; or None.
    preamble
        The lines above the table.
    delimiter, decimal
        The character between cells, and the decimal mark if the caller gave it.
    finished
        Whether the file goes on after the last row, if only by a line break.
    """

    body: list[str]
    line_numbers: list[int]
    width: int
    headings: list[str] | None
    preamble: list[str]
    delimiter: str
    decimal: str | None
    finished: bool

    @cached_property
    def _plain(self) -> np.ndarray | None:
        """All the numbers at once, if the table is nothing but plain ones."""
        if self.decimal == ",":
            return None
        try:
            delimiter = None if self.delimiter == " " else self.delimiter
            values = np.loadtxt(self.body, delimiter=delimiter, comments=None, ndmin=2)
        except (ValueError, TypeError):
            return None
        return values if values.shape == (len(self.body), self.width) else None

    @cached_property
    def rows(self) -> list[list[str]]:
        """The cells of each row, all of one length."""
        check_size((len(self.body), self.width))
        rows = [split(line, self.delimiter) for line in self.body]
        short = [place for place, row in enumerate(rows) if len(row) < self.width]
        # Some programs leave out empty cells at the end of a row. Under headings that is harmless,
        # unless blanks separate the cells or it happens only where the file stops.
        cut_off = short == [len(rows) - 1] and not self.finished
        if short and (self.headings is None or self.delimiter == " " or cut_off):
            self._refuse_row(short[0], len(rows[short[0]]))
        for place, row in enumerate(rows):
            if len(row) != self.width:
                if filled_length(row) > self.width:
                    self._refuse_row(place, filled_length(row))
                rows[place] = (row + [""] * self.width)[: self.width]
        return rows

    def _refuse_row(self, place: int, length: int) -> None:
        if length > self.width:
            advice = (
                f"Quote any cell that holds the delimiter, or pass {option('delimiter')} and "
                f"{option('decimal')}."
            )
        elif place == len(self.body) - 1:
            advice = "The file is probably truncated."
        else:
            advice = "Write NaN for each missing value."
        number = self.line_numbers[place]
        raise ReadError(f"line {number} has {length} cells for {self.width} columns. {advice}")

    @cached_property
    def _usual_mark(self) -> str | None:
        """The decimal mark that the table as a whole points to."""
        cells = (cell for row in self.rows for cell in row if "," in cell or "." in cell)
        proven = decimal_marks(islice(cells, 2000))
        if len(proven) == 1:
            return proven.pop()
        commas = any("," in line for line in self.body[:2000])
        return "," if proven or (self.delimiter == ";" and commas) else None

    def is_numeric(self, column: int, test: Callable[[str], Any] = is_number) -> bool:
        """Tell whether a column has values, and most of its first ones are numbers."""
        if self._plain is not None:
            return True
        present = (row[column] for row in self.rows if not is_missing(row[column]))
        cells = list(islice(present, 200))
        return bool(cells) and 2 * sum(bool(test(cell)) for cell in cells) >= len(cells)

    def numbers(self, column: int) -> np.ndarray:
        """Return a column as floats."""
        if self._plain is not None:
            return self._plain[:, column]
        name = repr(self.headings[column][:60]) if self.headings else column + 1
        return to_numbers(
            [row[column] for row in self.rows],
            lambda place: f"line {self.line_numbers[place]}, column {name},",
            self.decimal,
            self._usual_mark,
        )

    def labels(self, column: int) -> np.ndarray:
        """Return a column as text, which is empty where it is missing."""
        cells = [row[column] for row in self.rows]
        names = {cell: "" if is_missing(cell) else cell for cell in set(cells)}
        return np.array([names[cell] for cell in cells], dtype=object)

    def matrix(self, first_column: int = 0) -> np.ndarray:
        """Return every column from one onwards as floats."""
        if self._plain is not None:
            return self._plain[:, first_column:]
        width = self.width - first_column
        return to_numbers(
            [cell for row in self.rows for cell in row[first_column:]],
            lambda place: f"line {self.line_numbers[place // width]}",
            self.decimal,
            self._usual_mark,
        ).reshape(len(self.body), width)
