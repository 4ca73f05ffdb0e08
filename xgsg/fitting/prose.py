"""The layout of summaries."""

import textwrap
from collections.abc import Iterable, Sequence

_WIDTH = 96
_NAMED_FRAMES = 4


def bullets(heading: str, sentences: Iterable[str]) -> list[str]:
    """Return the lines of a list under a heading, or none if it is empty."""
    lines = [
        line
        for text in sentences
        for line in textwrap.wrap(text, _WIDTH, initial_indent="- ", subsequent_indent="  ")
    ]
    return ["", heading, *lines] if lines else []


def columns(rows: Sequence[Sequence[str]]) -> list[str]:
    """Return the lines of a table whose cells are aligned on the left."""
    widths = [max(map(len, column)) + 2 for column in zip(*rows, strict=True)]
    return ["  " + "".join(map(str.ljust, row, widths)).rstrip() for row in rows]


def which(labels: Sequence[str], count: int) -> str:
    """Say which of some frames a sentence applies to. Its figures are those of the first."""
    if count == 1:
        return ""
    if len(labels) == 1:
        return f"At {labels[0]}: "
    if len(labels) == count:
        return f"In all {count}, as at {labels[0]}: "
    others = "; ".join(labels[1:_NAMED_FRAMES]) + "; ..." * (len(labels) > _NAMED_FRAMES)
    return f"In {len(labels)} of {count}, as at {labels[0]} (also {others}): "
