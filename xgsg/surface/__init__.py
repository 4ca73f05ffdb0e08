"""Preparing surfaces: from frames of heights to maps of rates."""

from xgsg.surface.detrending import detrend

__all__ = ["detrend"]
