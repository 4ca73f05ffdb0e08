"""Colours, markers and the entries of legends.

Panels make no legend of their own. They call `key` and `note`, and `xgsg.plot.figures` gathers
the entries.
"""

from typing import Any

import numpy as np

from xgsg.plot.flags import flag_names as flag_names
from xgsg.plot.flags import flags as flags
from xgsg.plot.labels import wrapped

# From Okabe and Ito's palette for colour-blind readers. Markers and dashes repeat what the
# colours say, for grey prints.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
MARKERS = ("o", "s", "^", "D", "v", "P")
DASHES = ("-", "--", "-.", ":")
RAMP = "viridis"
NEUTRAL = "0.25"
MODEL: dict[str, Any] = {"color": "black", "linewidth": 1.2, "zorder": 3}
GAUSSIAN: dict[str, Any] = {"color": "0.5", "linewidth": 1.1, "linestyle": "--", "zorder": 1.5}
GUIDE: dict[str, Any] = {"color": "0.5", "linewidth": 0.9, "linestyle": ":", "zorder": 1.5}
MARKER_SIZE = 3.6
NOTE = "xgsg-note"
# The id of axes that have no room for a legend, such as a map.
FULL = "xgsg-full"
_LEGEND_WIDTH = 34


def key(axes: Any, label: str, **style: Any) -> None:
    """Add an entry to the legend. Names from files must have been through `plain`."""
    # Matplotlib drops labels that start with an underscore.
    label = f" {label}" if label.startswith("_") else label
    if all(line.get_label() != label for line in axes.lines):
        axes.plot([], [], label=label, **{"markersize": MARKER_SIZE, **style})


def note(axes: Any, text: str) -> None:
    """Say something in the legend, or in the middle of the axes if they stay empty."""
    key(axes, wrapped(text, _LEGEND_WIDTH), linestyle="none", color=NEUTRAL, gid=NOTE)


def key_flagged(axes: Any, what: str, names: str) -> None:
    """Explain open markers."""
    label = wrapped(f"Flagged {what}: {names}", _LEGEND_WIDTH)
    key(axes, label, color=NEUTRAL, marker="o", markerfacecolor="white", linestyle="none")


def mark_edge(axes: Any, x: np.ndarray, label: str, colour: Any, *, top: bool) -> None:
    """Mark places whose value is infinite along the top, or missing along the bottom."""
    if not len(x):
        return
    style = {"marker": "^" if top else "x", "linestyle": "none", "markerfacecolor": "white"}
    heights, where = np.full(len(x), 0.97 if top else 0.03), axes.get_xaxis_transform()
    axes.plot(x, heights, transform=where, color=colour, markersize=4, **style)
    key(axes, label, color=NEUTRAL, **style)
    # A rule and a margin keep the marks from being read against the scale.
    rule = 0.93 if top else 0.07
    axes.plot([0, 1], [rule, rule], transform=axes.transAxes, color="0.85", linewidth=0.6)
    axes.set_ymargin(0.16)
