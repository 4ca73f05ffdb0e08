"""The extent of a Bruker Nanoscope scan along its slow axis."""

import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from xgsg.io.problems import remark
from xgsg.io.scans import remark_rotation


def _settings(path: Path) -> dict[str, str]:
    """Read what the operator set for the whole frame."""
    with path.open("rb") as file:
        header = file.read(2**17).partition(b"\\*File list end")[0].decode("latin-1")
    section = re.search(r"(?is)\\\*(?:ciao scan|afm|stm|nc afm) list(.*?)(?:\\\*|$)", header)
    return dict(re.findall(r"\\([^:\n]+): *([^\r\n]*)", section[1].lower() if section else ""))


def _planned(entries: dict[str, str]) -> tuple[int, int, float] | None:
    """Return the lines, samples and aspect ratio of the whole frame."""
    try:
        width, _, height = entries.get("aspect ratio", "1:1").partition(":")
        aspect = float(width) / float(height or 1)
        return int(entries["lines"]), int(entries["samps/line"]), aspect
    except (KeyError, ValueError, ZeroDivisionError):
        return None


def scan_sizes(path: Path, shape: Sequence[int], sizes: Sequence[float]) -> list[float]:
    """Return the height and the width of a scan, given those that its image's header states."""
    settings = _settings(path)
    with suppress(ValueError):
        remark_rotation("Rotate Ang.", float(settings.get("rotate ang.", "0").partition(" ")[0]))
    return [_slow_extent(settings, shape, sizes), sizes[1]]


def _slow_extent(settings: dict[str, str], shape: Sequence[int], sizes: Sequence[float]) -> float:
    """Return the distance that the stored lines span.

    A header may give a square's size for a frame that is oblong, or that was captured before its
    last line. The settings of the scan tell these from a complete frame of oblong pixels.
    """
    (lines, samples), (height, width) = shape, sizes
    planned = _planned(settings)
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
