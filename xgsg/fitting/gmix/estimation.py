"""From mixtures and the tables of their labelled cells to correlations and lengths."""

from dataclasses import replace
from typing import Any

import numpy as np

from xgsg.fitting.batch import Batch
from xgsg.fitting.correlation import CorrelationFitter, Correlogram
from xgsg.fitting.flags import FEW, Status
from xgsg.fitting.gmix.plan import pairs_left
from xgsg.fitting.gmix.settings import RULES
from xgsg.fitting.gmix.variables import RENAMED, of_indicator
from xgsg.fitting.rows import Values
from xgsg.models.indicator import conditional_weights
from xgsg.statistics.survey import PowerSums


def components(batch: Batch, fitter: CorrelationFitter) -> Values:
    """Fit each component's rho, from the pairs with both ends in it.

    For a Gaussian component, rho = 1 - <D^2> / (2 variance). U adds a nugget to that.
    """
    splits = [(frame.survey, frame.tables.fine) for frame in batch.frames]
    levels = np.array([split.mixture.levels(split.histogram(fine)) for split, fine in splits])
    sums, variances, sills = PowerSums(batch.table("within")), *levels.T[..., None].swapaxes(0, 1)
    names, found = {name: RENAMED.get(name, name) for name in fitter.variables(None, ())}, []
    for part, (variance, sill) in enumerate(zip(variances, sills, strict=True)):
        own = PowerSums(sums.table[:, part])
        complement = (own.moment(2) / 2 - (variance - sill)) / sill
        start = batch.start and {name: batch.start[stored][part] for name, stored in names.items()}
        sample = _fitted_to(batch, own, complement, own.moment(2) / (2 * variance))
        values, status = fitter.fit(sample, start)
        found.append(
            {stored: values[name] for name, stored in names.items()}
            | {
                "rho": 1 - complement[:, batch.classes],
                "component_pairs": own.pairs[:, batch.classes],
                "component_status": status,
            }
        )
    return _along_last(found)


def indicators(batch: Batch, rule: str, fitter: CorrelationFitter, weights: np.ndarray) -> Values:
    """Find each indicator's correlation, and its length scale by each rule, along a last axis.

    An indicator is seen in the cells that the earlier ones leave.
    """
    means = np.array([conditional_weights(each) for each in batch.table("cells")])
    left, parted = np.stack([pairs_left(frame.tables) for frame in batch.frames], axis=1)
    found = []
    for place, mean in enumerate(means.T[..., None]):
        # Each class keeps the mean distance of all its pairs.
        sums = PowerSums(batch.all_sums.table * (left[:, place] / batch.all_sums.pairs)[..., None])
        sums = PowerSums(np.nan_to_num(sums.table))
        crossing = parted[:, place] / (2 * mean * (1 - mean))
        found.append(_indicator(batch, rule, of_indicator(fitter), weights, sums, crossing))
    return _along_last(found)


def _indicator(
    batch: Batch,
    rule: str,
    fitter: CorrelationFitter,
    weights: np.ndarray,
    sums: PowerSums,
    crossing: np.ndarray,
) -> Values:
    plan: Any = batch.plan
    complement = crossing / sums.pairs
    sample = _fitted_to(batch, sums, complement, complement)
    fitted, status = fitter.fit(sample)
    lengths = dict.fromkeys(RULES, np.full(len(batch), np.nan))
    lengths["correlation"], shortest = fitted["length_scale"], sample.shortest
    # The other rules mix all headings, so they say nothing of the length along a major axis.
    if batch.frames[0].tables.clusters is not None and not fitter.anisotropic:
        count, total, _ = batch.table("clusters").T
        lengths["clusters"] = weights.max(-1) * total / count
    if plan.runs is not None and not fitter.anisotropic:
        runs = plan.classes(plan.runs)[batch.direction]
        neighbours = PowerSums(sums.of(runs).table.sum(1))
        shortest = neighbours.distance
        lengths["runs"] = _markov_length(crossing[:, runs].sum(1) / neighbours.pairs, shortest)
    length = lengths[rule]
    if rule != "correlation":
        status = np.isnan(length) * int(Status.CORRELATION_NOT_FITTED)
        status |= (length < shortest) * int(Status.LENGTH_UNRESOLVED_SHORT)
        status |= (length > sample.longest) * int(Status.LENGTH_UNRESOLVED_LONG)
    return {f"indicator_{name}": fitted[name] for name in fitter.parameters} | {
        "indicator_rho": 1 - complement[:, batch.classes],
        "indicator_length_scale": length,
        "indicator_length_by_rule": np.column_stack([lengths[each] for each in RULES]),
        "indicator_status": status,
    }


def _along_last(parts: list[Values]) -> Values:
    return {name: np.stack([each[name] for each in parts], axis=-1) for name in parts[0]}


def _fitted_to(
    batch: Batch, sums: PowerSums, complement: np.ndarray, level: np.ndarray
) -> Correlogram:
    """Return the classes that a correlation is fitted to: the caller's, or those of the compass."""
    plan: Any = batch.plan
    classes, angle = batch.classes, None
    if plan.compass is not None:
        classes = plan.classes(plan.compass).ravel()
        angle = np.repeat(plan.compass.directions, plan.compass.labels.size)
    sample = _correlogram(sums.of(classes), complement[:, classes], level[:, classes])
    return replace(sample, angle=angle)


def _correlogram(sums: PowerSums, complement: np.ndarray, level: np.ndarray) -> Correlogram:
    """Return the usable lags of a sample correlation, given as 1 - rho and as a variogram."""
    used = (sums.pairs >= FEW) & (sums.distance > 0) & (level > 0) & (np.abs(complement) < np.inf)
    distance = np.where(used, sums.distance, np.nan)
    ends = np.fmin.reduce(distance, axis=-1), np.fmax.reduce(distance, axis=-1)
    return Correlogram(distance, np.where(used, 1 - complement, np.nan), sums.pairs, level, *ends)


def _markov_length(complement: np.ndarray, step: np.ndarray) -> np.ndarray:
    """Return l such that 1 - exp(-step / l) is the indicator's 1 - rho between neighbours.

    Runs of A have a mean length of step / ((1 - p) (1 - rho)). Taking 1 - p times that would add
    half a step, since sampling misses the runs that fit between two cells.
    """
    # Labels no more alike than chance get the shortest length that a correlation fit can give.
    length = np.where(complement < 1, -step / np.log1p(-complement), step * np.exp(-4))
    return np.where(complement > 0, length, np.nan)
