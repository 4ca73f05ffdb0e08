"""From mixtures and the tables of their labelled cells to correlations and lengths."""

import numpy as np

from xgsg.fitting import rows
from xgsg.fitting.batch import Batch
from xgsg.fitting.correlation import CorrelationFitter, Correlogram
from xgsg.fitting.flags import FEW, Status
from xgsg.fitting.gmix.settings import RULES
from xgsg.fitting.gmix.variables import RENAMED
from xgsg.fitting.rows import Values
from xgsg.statistics.survey import PowerSums


def components(batch: Batch, fitter: CorrelationFitter, variances: np.ndarray) -> Values:
    """Fit rho = 1 - <D^2> / (2 variance), from the pairs with both ends in a component."""
    sums = PowerSums(batch.table("within")).of(batch.classes)
    complements = sums.moment(2) / (2 * variances[..., None])
    names = {name: RENAMED.get(name, name) for name in fitter.variables(None, ())}
    fits = [
        fitter.fit(
            _correlogram(PowerSums(sums.table[:, part]), complements[:, part]),
            batch.start and {name: batch.start[stored][part] for name, stored in names.items()},
        )
        for part in (0, 1)
    ]
    return {own: np.column_stack([fit[name] for fit, _ in fits]) for name, own in names.items()} | {
        "rho": 1 - complements.swapaxes(1, 2),
        "component_pairs": sums.pairs.swapaxes(1, 2),
        "component_status": np.column_stack([status for _, status in fits]),
    }


def indicator(batch: Batch, rule: str, nugget: bool, weights: np.ndarray) -> Values:
    """Find the indicator's correlation, and its length scale by each rule."""
    cells, sums = batch.table("cells"), batch.all_sums
    variance = np.prod(cells / cells.sum(-1, keepdims=True), axis=-1, keepdims=True)
    # A pair that lies within neither component has an increment of the labels of 1 or -1.
    crossing = (sums.pairs - PowerSums(batch.table("within")).pairs.sum(1)) / (2 * variance)
    complement = crossing[:, batch.classes] / batch.sums.pairs
    sample = _correlogram(batch.sums, complement)
    # The correlation of a Markov chain is exponential.
    fitted, status = CorrelationFitter("exponential", nugget).fit(sample)
    lengths = dict.fromkeys(RULES, np.full(len(batch), np.nan))
    lengths["correlation"], shortest = fitted["length_scale"], sample.shortest
    if batch.frames[0].tables.clusters is not None:
        count, total, _ = batch.table("clusters").T
        lengths["clusters"] = weights.max(-1) * total / count
    for steps in batch.plan.lag_sets[1:]:
        runs = batch.plan.lags.count + np.arange(steps.count).reshape(steps.shape)[batch.direction]
        neighbours = PowerSums(sums.of(runs).table.sum(1))
        shortest = neighbours.distance
        lengths["runs"] = _markov_length(crossing[:, runs].sum(1) / neighbours.pairs, shortest)
    length = lengths[rule]
    if rule != "correlation":
        status = np.isnan(length) * int(Status.CORRELATION_NOT_FITTED)
        status |= (length < shortest) * int(Status.LENGTH_UNRESOLVED_SHORT)
        status |= (length > sample.longest) * int(Status.LENGTH_UNRESOLVED_LONG)
    return {
        "indicator_rho": 1 - complement,
        "indicator_length_scale": length,
        "indicator_length_by_rule": np.column_stack([lengths[each] for each in RULES]),
        "indicator_nugget": fitted.get("nugget", np.nan * length),
        "indicator_status": status,
    }


def _correlogram(sums: PowerSums, complement: np.ndarray) -> Correlogram:
    """Return the usable lags of a sample correlation, given as 1 - rho."""
    used = (sums.pairs >= FEW) & (sums.distance > 0) & (complement > 0) & (complement < np.inf)
    distance = np.where(used, sums.distance, np.nan)
    ends = rows.at(distance, used.argmax(-1)), np.fmax.reduce(distance, axis=-1)
    return Correlogram(
        distance, np.where(used, 1 - complement, np.nan), sums.pairs, complement, *ends
    )


def _markov_length(complement: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return l such that 1 - exp(-step / l) is the indicator's 1 - rho between neighbours.

    Runs of A have a mean length of step / ((1 - p) (1 - rho)). Taking 1 - p times that would add
    half a step, since sampling misses the runs that fit between two cells.
    """
    # Labels no more alike than chance get the shortest length that a correlation fit can give.
    length = np.where(complement < 1, -step / np.log1p(-complement), step * np.exp(-4))
    return np.where(complement > 0, length, np.nan)
