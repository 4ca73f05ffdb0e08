"""A GSG fit of every frame of an array."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.fitting import intervals
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.estimation import (
    DOMINANT,
    METHODS,
    Estimator,
    Settings,
    Values,
    sample_statistics,
    why_unfit,
)
from xgsg.fitting.families import Family
from xgsg.fitting.replicates import BOUND, Bootstrap
from xgsg.fitting.status import LagStatus, Status
from xgsg.geometry.compass import compass_lags
from xgsg.geometry.lags import Lags
from xgsg.statistics import survey
from xgsg.statistics.results import (
    ALONG_LAG,
    Variable,
    flag_variable,
    labels,
    pair_variables,
)
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Plan, Survey
from xgsg.units import power

EACH = ("direction",)
HISTOGRAM_SIZES = {
    "value_bin": survey.VALUE_BINS,
    "value_edge": survey.VALUE_BINS - 1,
    "increment_bin": survey.SIZE_BINS,
}
# A long lag has hundreds of offsets that tell the same story. Moments use them all; histograms
# that are only drawn, and those of pairs, use this many, spread around the ring.
_DRAWN_OFFSETS, _PAIR_OFFSETS = 2, 8


def fit_gsg(
    sample: Sample,
    family: Family,
    method: str,
    correlation: CorrelationFitter,
    bootstrap: Bootstrap | None,
    pairs: Mapping[str, Any],
) -> xr.Dataset:
    """Fit each frame of a sample; `xgsg.fitting.fit` describes the arguments and the result."""
    lags = sample.lags(pairs)
    lag_sets: list[Lags] = [lags]
    angles, coords = None, {}
    if correlation.anisotropic:
        if lags.directions is not None:
            raise ValueError(
                "anisotropic=True fits all directions together, and a list of directions fits "
                "each apart. Give one or the other."
            )
        compass, angles = compass_lags(sample.layout, lags.labels[-1], pairs)
        lag_sets.append(compass)
        coords["angle"] = labels("angle", angles, "heading, anticlockwise from +x", "degrees")
    plan = _plan(sample, tuple(lag_sets), method, bootstrap)
    settings = Settings(family, method, correlation, plan, angles)

    variables = _parameter_variables(settings, sample, lags) | sample_variables(sample, lags)
    attrs: dict[str, Any] = {**family.attrs, "method": method, **correlation.attrs}
    if bootstrap is not None:
        variables |= interval_variables(variables, intervals.names(settings), bootstrap)
        coords, attrs = coords | BOUND, attrs | bootstrap.attrs
    sizes = {name: each.size for name, each in coords.items()} | {"lag": lags.labels.size}
    return sample.dataset(
        "gsg_fit",
        variables,
        plan.collect,
        partial(_finish, settings, bootstrap, variables, sizes | HISTOGRAM_SIZES),
        lags=lags,
        reach=plan.reach,
        given=plan.survey(sample),
        coords=coords,
        sizes=HISTOGRAM_SIZES,
        attrs=attrs,
    )


def _plan(
    sample: Sample, lag_sets: tuple[Lags, ...], method: str, bootstrap: Bootstrap | None
) -> Plan:
    needed = METHODS[method].histograms
    every_size = "sizes" in needed or (bootstrap is not None and bootstrap.kind == "pairs")
    plan = Plan(lag_sets, lag_sets if every_size else (lag_sets[0].thinned(_DRAWN_OFFSETS),))
    if "pairs" in needed:
        pair_lags = tuple(lags.thinned(_PAIR_OFFSETS) for lags in lag_sets)
        plan = replace(plan, pair_lags=pair_lags, head=lag_sets[0].shortest(survey.HEAD_OFFSETS))
    if bootstrap is not None:
        plan = replace(plan, cuts=bootstrap.cuts(sample), mask_shape=bootstrap.mask_shape(sample))
    return plan


def _parameter_variables(settings: Settings, sample: Sample, lags: Lags) -> dict[str, Variable]:
    shape = f"shape ({settings.family.symbol}) of the {settings.family.name} subordinator"
    variables = {
        "shape": Variable(shape, "1", EACH),
        "scale": Variable("scale", sample.unit, EACH),
        "location": Variable("location", sample.unit, EACH),
        **settings.correlation.variables(lags.unit, EACH),
        "status": flag_variable("what to distrust in the fit", Status, EACH),
        "model_variance": Variable("variance of the fitted model", power(sample.unit, 2), EACH),
        "shape_mean": Variable("mean of the shape over admissible lags", "1", EACH),
        "shape_cv": Variable("coefficient of variation of the shape over lags", "1", EACH),
        "scale_cv": Variable("coefficient of variation of the scale over lags", "1", EACH),
        "sample_integral_scale": Variable("integral of rho over the lags", lags.unit, EACH),
        "shape_by_lag": Variable(shape, "1", ALONG_LAG),
        "scale_by_lag": Variable("scale", sample.unit, ALONG_LAG),
        "rho": Variable("correlation of the Gaussian field", "1", ALONG_LAG),
        "model_gamma": Variable(
            "semivariance of the fitted model", power(sample.unit, 2), ALONG_LAG
        ),
        "status_by_lag": flag_variable("what to distrust at the lag", LagStatus, ALONG_LAG),
    }
    if settings.angles is not None:
        by_angle = Variable("integral of rho along a heading", lags.unit, ("angle",))
        variables["integral_scale_by_angle"] = by_angle
    return variables


def sample_variables(sample: Sample, lags: Lags) -> dict[str, Variable]:
    """Describe the values of `xgsg.fitting.estimation.sample_statistics`."""
    unit, by_bin = sample.unit, (*ALONG_LAG, "increment_bin")
    far = f"beyond {survey.EXTREME:g} standard deviations"
    return {
        "gamma": Variable("semivariance", power(unit, 2), ALONG_LAG),
        "m2": Variable("raw moment 2 of the increments", power(unit, 2), ALONG_LAG),
        "m4": Variable("raw moment 4 of the increments", power(unit, 4), ALONG_LAG),
        "excess_kurtosis": Variable("excess kurtosis of the increments", "1", ALONG_LAG),
        **pair_variables(lags),
        "count": Variable("number of values", "1", (), np.int64),
        "mean": Variable("mean of the values", unit),
        "variance": Variable("variance of the values", power(unit, 2)),
        "marginal_skewness": Variable("skewness of the values", "1"),
        "marginal_excess_kurtosis": Variable("excess kurtosis of the values", "1"),
        "extreme_count": Variable(f"number of values {far}", "1", (), np.int64),
        "extreme_share": Variable(f"share of the fourth moment from values {far}", "1"),
        "trend_share": Variable("share of the variance in a quadratic trend", "1"),
        "value_counts": Variable("histogram of the values", "1", ("value_bin",), np.int64),
        "value_edges": Variable("inner edges of the histogram of values", unit, ("value_edge",)),
        "increment_counts": Variable("histogram of absolute increments", "1", by_bin, np.int64),
        "increment_edges": Variable("lower edges of the bins of absolute increments", unit, by_bin),
    }


def interval_variables(
    variables: Mapping[str, Variable], names: tuple[str, ...], bootstrap: Bootstrap
) -> dict[str, Variable]:
    """Describe ``<name>_interval`` for some of a fit's variables."""
    return {
        f"{name}_interval": replace(
            variables[name],
            long_name=f"{100 * bootstrap.confidence:g}% interval of {variables[name].long_name}",
            dims=(*variables[name].dims, "bound"),
        )
        for name in names
    }


def stack_directions(
    rows: list[Values], variables: Mapping[str, Variable], sizes: Mapping[str, int]
) -> Values:
    """Join each direction's values into one record, with NaN for any that are left out."""
    record = {}
    for name, variable in variables.items():
        blank = np.full([sizes[dim] for dim in variable.dims if dim != "direction"], np.nan)
        values = [row.get(name, blank) for row in rows]
        record[name] = np.array(values) if "direction" in variable.dims else values[0]
    return record


def _finish(
    settings: Settings,
    bootstrap: Bootstrap | None,
    variables: Mapping[str, Variable],
    sizes: Mapping[str, int],
    merged: dict[Any, Any],
    found: Survey,
) -> Values:
    tables, parts = survey.whole_and_parts(merged, found)
    rows = []
    for direction in range(settings.plan.lag_sets[0].shape[0]):
        values = sample_statistics(found, tables, settings.classes(direction))
        if reason := why_unfit(found.marginal):
            by_lag = np.where(values["pairs"] > 0, LagStatus.NO_SOLUTION, LagStatus.NO_PAIRS)
            rows.append(values | {"status": int(reason), "status_by_lag": by_lag})
            continue
        estimator = Estimator(settings, found, tables, direction)
        values |= estimator.fit(tables)
        values["model_gamma"] = estimator.model_variogram(values)
        values["status"] |= Status.EXTREMES_DOMINATE * bool(values["extreme_share"] > DOMINANT)
        if bootstrap is not None:
            values |= intervals.find(bootstrap, estimator, values, tables, parts)
        rows.append(values)
    return stack_directions(rows, variables, sizes)
