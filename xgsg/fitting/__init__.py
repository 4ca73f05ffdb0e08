"""From small tables to parameters."""

from xgsg.fitting.batch import EACH, Batch
from xgsg.fitting.blurred.kind import BlurredKind
from xgsg.fitting.comparison import compare
from xgsg.fitting.entry import fit
from xgsg.fitting.filtered.kind import FilteredKind
from xgsg.fitting.gmix.classification import classify
from xgsg.fitting.gmix.kind import MixtureKind
from xgsg.fitting.gsg.kind import GaussianKind, GSGKind
from xgsg.fitting.kinds import ModelKind, register
from xgsg.fitting.ranking import rank_correlations
from xgsg.fitting.result import fitted_model, flags_of, migrated, sound
from xgsg.fitting.summary import summary
from xgsg.statistics.results import Variable

register(GSGKind)
register(GaussianKind)
register(BlurredKind)
register(FilteredKind)
register(MixtureKind)

__all__ = [
    "EACH",
    "Batch",
    "ModelKind",
    "Variable",
    "classify",
    "compare",
    "fit",
    "fitted_model",
    "flags_of",
    "migrated",
    "rank_correlations",
    "register",
    "sound",
    "summary",
]
