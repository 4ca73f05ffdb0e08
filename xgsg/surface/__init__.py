"""Preparing surfaces: from frames of heights to maps of rates."""

from xgsg.surface.alignment import align
from xgsg.surface.despiking import despike
from xgsg.surface.detrending import detrend
from xgsg.surface.levelling import level_lines
from xgsg.surface.rates import rate
from xgsg.surface.spreading import front_speed

__all__ = ["align", "despike", "detrend", "front_speed", "level_lines", "rate"]
