"""Figures of results. Matplotlib is imported only when one is drawn."""

from xgsg.plot.entry import plot

__all__ = ["plot"]
