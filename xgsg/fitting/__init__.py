"""From small tables to parameters."""

from xgsg.fitting.comparison import compare
from xgsg.fitting.entry import fit
from xgsg.fitting.gmix.classification import classify
from xgsg.fitting.stored import fitted_model
from xgsg.fitting.summary import summary

__all__ = ["classify", "compare", "fit", "fitted_model", "summary"]
