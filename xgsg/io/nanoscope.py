"""The extent of a Bruker Nanoscope scan along its slow axis."""

import re
from pathlib import Path

from xgsg.io.problems import remark


def _planned(path: Path) -> tuple[int, int, float] | None:
    """Read the lines, samples and aspect ratio that the operator set for the whole frame."""
    with path.open("rb") as file:
        header = file.read(2**17).partition(b"\\*File list end")[0].decode("latin-1")
    section = re.search(r"(?is)\\\*(?:ciao scan|afm|stm|nc afm) list(.*?)(?:\\\*|$)", header)
    entries = dict(re.findall(r"\\([^:\n]+): *([^\r\n]*)", section[1].lower() if section else ""))
    try:
        width, _, height = entries.get("aspect ratio", "1:1").partition(":")
        aspect = float(width) / float(height or 1)
        return int(entries["lines"]), int(entries["samps/line"]), aspect
    except (KeyError, ValueError, ZeroDivisionError):
        return None


def slow_extent(path: Path, shape: tuple[int, ...], sizes: list[float]) -> float:
    """Return the distance that the stored lines span.

    A header may give a square's size for a frame that is oblong, or that was captured before its
    last line. The settings of the scan tell these from a complete frame of oblong pixels.
    """
    (lines, samples), (height, width) = shape, sizes
    planned = _planned(path)
    if planned is None or height != width:
        return height
    all_lines, all_samples, aspect = planned
    if samples != all_samples or lines > all_lines or not aspect > 0:
        return height
    if all_lines in (lines, round(lines * aspect)):
        return width / aspect
    remark(
        f"was captured after {lines} of its {all_lines} lines, so it spans that share of the "
        "frame's stated height."
    )
    return width / aspect * lines / all_lines
