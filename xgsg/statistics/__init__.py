"""Labelled sample statistics."""

from xgsg.statistics.densities import increment_pdf, pdf
from xgsg.statistics.increments import increments
from xgsg.statistics.moments import moments
from xgsg.statistics.normality import normality
from xgsg.statistics.scaling import scaling
from xgsg.statistics.spectra import spectrum
from xgsg.statistics.variogram_map import variogram_map
from xgsg.statistics.variograms import cross_variogram, variogram

__all__ = [
    "cross_variogram",
    "increment_pdf",
    "increments",
    "moments",
    "normality",
    "pdf",
    "scaling",
    "spectrum",
    "variogram",
    "variogram_map",
]
