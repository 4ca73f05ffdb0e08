"""From a mixture and the tables of its labelled cells to correlations and lengths."""

import numpy as np

from xgsg.engine.block import COUNT, DISTANCE
from xgsg.fitting.correlation import Correlogram
from xgsg.fitting.estimation import Values
from xgsg.fitting.gmix.mixture import Mixture
from xgsg.fitting.gmix.model import has_correlations, model_of
from xgsg.fitting.gmix.settings import RULES
from xgsg.fitting.gmix.status import MixtureStatus
from xgsg.fitting.gmix.tables import Passes
from xgsg.fitting.status import FEW
from xgsg.statistics.survey import Tables

# What `CorrelationFitter.fit` calls a value, and what a fit calls that of each component.
RENAMED = {"integral_scale": "component_integral_scale"}


def marginal_values(mixture: Mixture) -> Values:
    """Return the parameters of the distribution of values."""
    return {
        "weight": mixture.weights,
        "component_mean": mixture.means,
        "component_variance": mixture.variances,
    }


def spatial_values(
    passes: Passes, mixture: Mixture, tables: Tables, direction: int, start: Values | None = None
) -> Values:
    """Return one direction's correlations and lengths. `start` is the fit that this replicates."""
    classes = np.arange(passes.lags.count).reshape(passes.lags.shape)[direction]
    values = _components(passes, mixture, tables["within"][:, classes], start)
    values |= _indicator(passes, mixture, tables, classes, direction)
    flags = np.bitwise_or.reduce([*values["component_status"], values["indicator_status"]])
    values |= marginal_values(mixture) | {"status": int(flags), "integral_scale": np.nan}
    if has_correlations(values):
        model = model_of(values, passes.settings.correlation, str(passes.settings.rule))
        values["integral_scale"] = model.integral_scale
    return values


def model_curves(passes: Passes, values: Values) -> Values:
    """Return the fitted model's statistics at the mean distances of the pairs."""
    if not has_correlations(values):
        return {}
    model = model_of(values, passes.settings.correlation, str(passes.settings.rule))
    assert model.correlations is not None and model.indicator is not None
    distance = np.where(values["pairs"] > 0, values["distance"], passes.lags.labels)
    return {
        "model_gamma": model.variogram(distance),
        "model_excess_kurtosis": model.increment_kurtosis(distance) - 3,
        "model_rho": np.column_stack([each(distance) for each in model.correlations]),
        "model_indicator_rho": model.indicator(distance),
    }


def _correlogram(sums: np.ndarray, gap: np.ndarray) -> Correlogram:
    """Return the usable lags of a sample correlation, given as 1 - rho."""
    distance = sums[:, DISTANCE] / sums[:, COUNT]
    used = (sums[:, COUNT] >= FEW) & (distance > 0) & (gap > 0) & (gap < np.inf)
    shortest, longest = (distance[used][[0, -1]]) if used.any() else (np.nan, np.nan)
    distance, gap = distance[used], gap[used]
    return Correlogram(distance, 1 - gap, sums[used, COUNT], gap, shortest, longest)


def _components(passes: Passes, mixture: Mixture, sums: np.ndarray, start: Values | None) -> Values:
    """Fit rho = 1 - <D^2> / (2 variance), from the pairs with both ends in a component."""
    fitter = passes.settings.correlation
    gaps = sums[..., 2] / sums[..., COUNT] / (2 * mixture.variances[:, None])
    names = {name: RENAMED.get(name, name) for name in fitter.variables(None, ())}
    fits = [
        fitter.fit(
            _correlogram(sums[index], gaps[index]),
            start and {name: start[stored][index] for name, stored in names.items()},
        )
        for index in (0, 1)
    ]
    return {stored: np.array([fit[name] for fit, _ in fits]) for name, stored in names.items()} | {
        "rho": 1 - gaps.T,
        "component_pairs": sums[..., COUNT].T,
        "component_status": np.array([int(status) for _, status in fits]),
    }


def _indicator(
    passes: Passes, mixture: Mixture, tables: Tables, classes: np.ndarray, direction: int
) -> Values:
    """Find the indicator's correlation, and its length scale by each rule."""
    shares, sums = tables["cells"] / tables["cells"].sum(), tables["sums"]
    # A pair that lies within neither component has an increment of the labels of 1 or -1.
    crossing = (sums[:, COUNT] - tables["within"][..., COUNT].sum(axis=0)) / (2 * shares.prod())
    gap = crossing[classes] / sums[classes, COUNT]
    sample = _correlogram(sums[classes], gap)
    fitted, status = passes.settings.indicator.fit(sample)
    lengths = {"correlation": fitted["length_scale"], "clusters": np.nan, "runs": np.nan}
    if "clusters" in tables:
        count, total, _ = tables["clusters"]
        lengths["clusters"] = mixture.weights.max() * total / count
    shortest = sample.shortest
    if len(passes.plan.lag_sets) > 1:
        steps = passes.plan.lag_sets[1]
        rows = passes.lags.count + np.arange(steps.count).reshape(steps.shape)[direction]
        shortest = sums[rows, DISTANCE].sum() / sums[rows, COUNT].sum()
        lengths["runs"] = _markov_length(crossing[rows].sum() / sums[rows, COUNT].sum(), shortest)
    length = lengths[str(passes.settings.rule)]
    flags = int(status)
    if passes.settings.rule != "correlation":
        flags = MixtureStatus.CORRELATION_NOT_FITTED * bool(np.isnan(length))
        flags |= MixtureStatus.LENGTH_UNRESOLVED_SHORT * bool(length < shortest)
        flags |= MixtureStatus.LENGTH_UNRESOLVED_LONG * bool(length > sample.longest)
    return {
        "indicator_rho": 1 - gap,
        "indicator_length_scale": length,
        "indicator_length_by_rule": np.array([lengths[rule] for rule in RULES]),
        "indicator_nugget": fitted.get("nugget", np.nan),
        "indicator_status": int(flags),
    }


def _markov_length(gap: float, step: float) -> float:
    """Return l such that 1 - exp(-step / l) is the indicator's 1 - rho between neighbours.

    Runs of A have a mean length of step / ((1 - p) gap). Taking 1 - p times that would add half a
    step, since sampling misses the runs that fit between two cells.
    """
    if not gap > 0:
        return np.nan
    # Labels no more alike than chance get the shortest length that a correlation fit can give.
    return -step / np.log1p(-gap) if gap < 1 else step * np.exp(-4)
