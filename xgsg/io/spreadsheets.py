"""One sheet of a workbook, as the lines of text that the table readers take."""

import warnings
import zipfile
from datetime import datetime
from pathlib import Path
from typing import Any

import pandas as pd

from xgsg.extras import require
from xgsg.io.headings import find_column
from xgsg.io.numerals import is_number
from xgsg.io.problems import MAX_TEXT_BYTES, ReadError, parsing, remark
from xgsg.io.request import Request, choose, find
from xgsg.io.text import plain

_OLE = b"\xd0\xcf\x11\xe0"
_SUFFIXES = (".xls", ".xlsx", ".xlsm", ".xlsb", ".ods")


def is_workbook(path: Path, head: bytes) -> bool:
    """Tell a workbook from the other formats that share its containers."""
    named = path.suffix.lower() in _SUFFIXES
    return head.startswith((_OLE, b"PK\3\4")) and (named or b"xl/workbook" in head)


def _text(cell: Any) -> str:
    if isinstance(cell, datetime):
        return cell.isoformat().removesuffix("T00:00:00")
    if isinstance(cell, float):
        # With an exponent, a point cannot be mistaken for one that groups thousands.
        return f"{cell!r}e0" if repr(cell)[-4:-3] == "." else repr(cell)
    return " ".join(plain(str(cell)).replace('"', "'").split())


def _rows(book: pd.ExcelFile, name: Any) -> list[list[str]]:
    cells = pd.read_excel(book, name, header=None, dtype=object, na_filter=False).to_numpy()
    rows = [[_text(cell) for cell in row] for row in cells]
    margin = next((c for c, column in enumerate(zip(*rows, strict=True)) if any(column)), 0)
    return [row[margin:] for row in rows]


def _has_column(rows: list[list[str]], variable: str) -> bool:
    for row in rows[:50]:
        try:
            find_column(variable, row)
        except ReadError:
            continue
        return True
    return False


def _chosen(book: pd.ExcelFile, request: Request) -> list[list[str]]:
    """Take the sheet asked for, or else the only one that has the variable, or has numbers."""
    names = [str(name) for name in book.sheet_names]
    if request.sheet is not None:
        return _rows(book, find(request.sheet, names, "sheet"))
    sheets = [_rows(book, place) for place in range(len(names))]
    likely = [p for p, rows in enumerate(sheets) if sum(any(map(is_number, r)) for r in rows) > 1]
    if isinstance(request.variable, str) and not request.variable.isdecimal():
        likely = [p for p in likely if _has_column(sheets[p], request.variable)] or likely
    place = choose(None, names, "sheet", likely if len(names) > 1 else None, "sheet")
    if sum(map(bool, sheets)) > 1:
        remark(f"has {len(names)} sheets, of which {names[place]!r} was read.")
    return sheets[place]


def sheet_lines(request: Request) -> list[str]:
    """Return a sheet with tabs between its cells, so that line numbers are row numbers."""
    with parsing("a spreadsheet"), warnings.catch_warnings():
        # openpyxl reports the styles and rules that it drops.
        warnings.filterwarnings("ignore", module="openpyxl")
        parts = []
        if zipfile.is_zipfile(request.path):
            with zipfile.ZipFile(request.path) as archive:
                parts = archive.infolist()
        if sum(part.file_size for part in parts) > MAX_TEXT_BYTES:
            raise ReadError(f"unpacks to over the limit of {MAX_TEXT_BYTES // 2**20} MiB.")
        xml = any(part.filename == "xl/workbook.xml" for part in parts)
        require("openpyxl" if xml else "python_calamine", "io", "Reading spreadsheets")
        with (
            request.path.open("rb") as file,
            pd.ExcelFile(file, engine="openpyxl" if xml else "calamine") as book,
        ):
            rows = _chosen(book, request)
    if not rows:
        raise ReadError("has nothing on that sheet.")
    return [*("\t".join(row) for row in rows), ""]
