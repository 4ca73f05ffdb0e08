"""A GMIX fit of every frame of an array."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from xgsg.engine.tables import merge
from xgsg.fitting.estimation import Values, sample_statistics
from xgsg.fitting.gmix import diagnosis, estimation, intervals
from xgsg.fitting.gmix import variables as described
from xgsg.fitting.gmix.settings import Settings
from xgsg.fitting.gmix.status import MixtureStatus
from xgsg.fitting.gmix.tables import Passes, Split
from xgsg.fitting.gsg import HISTOGRAM_SIZES, interval_variables, sample_variables, stack_directions
from xgsg.fitting.replicates import BOUND, Bootstrap
from xgsg.geometry.grid import Grid
from xgsg.statistics.results import Variable
from xgsg.statistics.sample import Sample


def fit_gmix(
    sample: Sample, settings: Settings, bootstrap: Bootstrap | None, pairs: Mapping[str, Any]
) -> xr.Dataset:
    """Fit each frame of a sample; `xgsg.fitting.fit` describes the arguments and the result."""
    if settings.rule is None:
        is_grid = isinstance(sample.layout, Grid)
        settings = replace(settings, rule="runs" if is_grid else "correlation")
    elif settings.rule != "correlation":
        sample.grid(f"method={settings.rule!r}, unlike method='correlation',")
    if bootstrap is not None and bootstrap.kind == "parametric" and not settings.is_spatial:
        raise ValueError(
            'interval="parametric" simulates fields, which have two components. Use "blocks".'
        )
    passes = Passes.of(sample, settings, bootstrap, pairs)
    lags, coords = passes.lags, described.coordinates(settings)
    variables = described.marginal_variables(sample.unit)
    attrs: dict[str, Any] = {"model": "gmix", "starts": settings.starts, "seed": str(settings.seed)}
    if settings.is_spatial:
        variables |= described.spatial_variables(settings, sample.unit, lags.unit)
        attrs |= {"method": settings.rule, **settings.correlation.attrs}
    variables |= sample_variables(sample, lags)
    if bootstrap is not None:
        variables |= interval_variables(variables, intervals.names(settings), bootstrap)
        coords, attrs = coords | BOUND, attrs | bootstrap.attrs
    sizes = {name: each.size for name, each in coords.items()} | {"lag": lags.labels.size}
    return sample.dataset(
        "gmix_fit",
        variables,
        passes.collect,
        partial(_finish, passes, bootstrap, variables, sizes | HISTOGRAM_SIZES),
        lags=lags,
        reach=passes.reach,
        given=passes.splits(sample),
        coords=coords,
        sizes=HISTOGRAM_SIZES,
        attrs=attrs,
    )


def _finish(
    passes: Passes,
    bootstrap: Bootstrap | None,
    variables: Mapping[str, Variable],
    sizes: Mapping[str, int],
    merged: dict[Any, Any],
    split: Split,
) -> Values:
    parts = [merged[key] for key in sorted(key for key in merged if isinstance(key, int))]
    parts = [part for part in parts if part["fine"].any()]
    named = {key: table for key, table in merged.items() if isinstance(key, str)}
    tables = merge([named, *parts]) | split.tables
    marginal, rows = _marginal(split, tables), []
    for direction, classes in enumerate(np.arange(passes.lags.count).reshape(passes.lags.shape)):
        values = sample_statistics(split.survey, tables, classes) | marginal
        if split.mixture is not None and "within" in tables:
            values |= estimation.spatial_values(passes, split.mixture, tables, direction)
            values |= estimation.model_curves(passes, values)
        else:
            values |= _without_labels(len(classes))
        rows.append(values | {"status": int(split.status | values["status"])})
    if bootstrap is not None and split.mixture is not None:
        rows = intervals.added(bootstrap, passes, split, tables, parts, rows)
    return stack_directions(rows, variables, sizes)


def _without_labels(lag_count: int) -> Values:
    """Return the integer variables of a frame with no correlations; the others become NaN."""
    flag = int(MixtureStatus.NO_SPLIT)
    pairs = np.zeros((lag_count, 2))
    return {
        "status": 0,
        "component_status": [flag] * 2,
        "indicator_status": flag,
        "component_pairs": pairs,
    }


def _marginal(split: Split, tables: Mapping[str, Any]) -> Values:
    if (mixture := split.mixture) is None:
        return {}
    count, variance = split.survey.marginal.count, split.survey.marginal.moments[2]
    histogram = split.histogram(tables["fine"])
    return estimation.marginal_values(mixture) | {
        "log_likelihood": tables["log_likelihood"],
        "bic": (3 * mixture.means.size - 1) * np.log(count) - 2 * tables["log_likelihood"],
        "gaussian_bic": 2 * np.log(count) + count * (1 + np.log(2 * np.pi * variance)),
        "mislabelled": diagnosis.mislabelled(mixture),
        "marginal_misfit": diagnosis.misfit(mixture, histogram),
        "value_step": histogram.step,
        "repeated_value": split.repeated,
    }
