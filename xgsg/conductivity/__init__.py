"""Hydraulic conductivity from porosity and grain size, and the statistics of its logarithm."""

from xgsg.conductivity.cross_fit import fit_cross_correlation
from xgsg.conductivity.formulas import Formula
from xgsg.conductivity.log_conductivity import LogConductivity
from xgsg.conductivity.pair import GSGPair
from xgsg.conductivity.transforms import hydraulic_conductivity, log_grain_size, porosity_term

__all__ = [
    "Formula",
    "GSGPair",
    "LogConductivity",
    "fit_cross_correlation",
    "hydraulic_conductivity",
    "log_grain_size",
    "porosity_term",
]
