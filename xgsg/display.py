"""How summaries and models look in a notebook. All text is escaped, since files supply some."""

import re
from dataclasses import fields, is_dataclass
from html import escape
from itertools import groupby
from typing import Any

_LEFT = 'style="text-align: left"'


class Summary(str):
    """Text that a prompt shows as it would be printed, and a notebook as HTML."""

    def __repr__(self) -> str:
        return str(self)

    def _repr_html_(self) -> str:
        return "".join(map(_paragraph, self.split("\n\n")))


class Tabled:
    """Makes a notebook show a dataclass as a table of its fields."""

    def _repr_html_(self) -> str | None:
        if not is_dataclass(self):
            return None
        shown = sorted(fields(self), key=lambda each: bool(each.kw_only))
        rows = (
            f"<tr><th {_LEFT}>{each.name}</th><td {_LEFT}>{_cell(value)}</td></tr>"
            for each in shown
            if each.repr and (value := getattr(self, each.name)) is not None
            if not (each.kw_only and value == each.default)
        )
        return f"<b>{escape(type(self).__name__)}</b><table>{''.join(rows)}</table>"


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return ("" if isinstance(value[0], Tabled) else ", ").join(map(_cell, value))
    if isinstance(value, Tabled) and (table := value._repr_html_()):
        return table
    return escape(f"{value:.5g}" if isinstance(value, float) else str(value))


def _paragraph(text: str) -> str:
    """Convert lines of a heading, of a table, which are indented, and of a list."""
    head, *items = re.split(r"(?:^|\n)- ", text)
    parts = []
    for is_table, lines in groupby(head.splitlines(), lambda line: line.startswith("  ")):
        if is_table:
            parts.append(_table(list(lines)))
        else:
            first, *rest = map(escape, lines)
            parts.append(f"<p>{'<br>'.join([f'<b>{first}</b>', *rest])}</p>")
    entries = "".join(f"<li>{escape(' '.join(item.split()))}</li>" for item in items)
    return "".join(parts) + f"<ul>{entries}</ul>" * bool(items)


def _table(lines: list[str]) -> str:
    """Cut lines into columns where all of them have two spaces."""
    width = max(map(len, lines))
    filled = "".join(" x"[any(line[at : at + 1].strip() for line in lines)] for at in range(width))
    spans = [found.span() for found in re.finditer(r"x+(?: x+)*", filled)]
    rows = (
        "".join(f"<td {_LEFT}>{escape(line[start:stop].strip())}</td>" for start, stop in spans)
        for line in lines
    )
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>"
