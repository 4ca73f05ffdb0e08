"""Reading numbers and words back off a figure."""

import numpy as np
from matplotlib.text import Text


def points(axes, face=None):
    """Return (x, y) of each set of markers, or of those with one face colour."""
    return [
        np.asarray(line.get_data(), dtype=float)
        for line in axes.lines
        if line.get_linestyle() == "None"
        and len(line.get_xdata())
        and face in (None, line.get_markerfacecolor())
    ]


def curves(axes, colour="black"):
    """Return (x, y) of each line of one colour."""
    return [
        np.asarray(line.get_data(), dtype=float)
        for line in axes.lines
        if line.get_color() == colour and line.get_linestyle() != "None" and len(line.get_xdata())
    ]


def words(artist):
    """Return all the text on a figure or axes, as one line."""
    return " ".join(" ".join(text.get_text() for text in artist.findobj(Text)).split())
