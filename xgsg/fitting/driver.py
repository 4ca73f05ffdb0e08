"""The one pipeline of every fit: plan, survey, estimate, intervals, verdict, label."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from xgsg.fitting import covariance, intervals, result, verdict
from xgsg.fitting.batch import HISTOGRAM_SIZES, Batch, sample_variables, why_unfit
from xgsg.fitting.covariance import LIKELIHOOD, WHITTLE
from xgsg.fitting.frames import Frames
from xgsg.fitting.intervals import Bootstrap
from xgsg.fitting.kinds import ModelKind
from xgsg.fitting.rows import Values, row, stacked
from xgsg.statistics.results import Variable
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Plan, Tables


def run(
    kind: ModelKind, sample: Sample, pairs: Mapping[str, Any], bootstrap: Bootstrap | None = None
) -> xr.Dataset:
    """Fit each frame of a sample; `xgsg.fitting.fit` describes the arguments and the result."""
    kind = kind.in_dimensions(len(sample.layout.names))
    kind = (kind if bootstrap is None else kind.with_interval(bootstrap.interval)).adapted(sample)
    has_likelihood = kind.method == WHITTLE or bool(bootstrap and bootstrap.interval == LIKELIHOOD)
    if has_likelihood:
        covariance.check_pairs(pairs)
    plan = kind.plan(sample, pairs)
    variables = kind.common_variables(sample) | kind.variables(sample, plan)
    variables |= sample_variables(sample, plan) | verdict.variables(plan.lags.unit)
    coords, attrs, recipe = kind.coordinates(plan), kind.attrs, kind.recipe
    if bootstrap is not None:
        plan = bootstrap.extended(plan, sample, kind)
        variables |= bootstrap.variables(variables, kind.interval_names)
        coords, attrs = coords | intervals.BOUND, attrs | bootstrap.attrs
        recipe |= bootstrap.recipe | {"ndim": len(sample.layout.names)}
    constants = result.constants(recipe, kind.correlation.table)
    variables |= {name: result.CONSTANTS[name] for name in constants}
    sizes = HISTOGRAM_SIZES | verdict.SIZES
    sizes |= {result.CONSTANTS[name].dims[-1]: each.size for name, each in constants.items()}
    lengths = sizes | {name: each.size for name, each in coords.items()}
    lengths["lag"] = plan.lags.labels.size
    surveys = plan.earlier_passes(sample)
    return sample.dataset(
        f"{kind.name}_fit",
        variables,
        plan.collector,
        _Estimation(kind, plan, bootstrap, recipe, constants, variables, lengths),
        lags=plan.lags,
        reach=plan.reach,
        given=covariance.with_frames(surveys, sample) if has_likelihood else surveys,
        together=1 if has_likelihood else plan.together,
        coords=coords,
        sizes=sizes,
        attrs=attrs | result.pair_attrs({k: v for k, v in pairs.items() if k != "by"}),
    )


@dataclass(frozen=True)
class _Estimation:
    """Turns the merged tables of some frames into their variables."""

    kind: ModelKind
    plan: Plan
    bootstrap: Bootstrap | None
    recipe: Mapping[str, Any]
    constants: Values
    variables: Mapping[str, Variable]
    sizes: Mapping[str, int]

    def __call__(self, tables: Sequence[Tables], given: Sequence[Any]) -> Values:
        frames = list(map(self.plan.evidence, tables, given))
        directions = range(self.plan.lags.shape[0])
        found = [self._direction(Batch(self.plan, frames, each)) for each in directions]
        return joined(found, self.variables)

    def _direction(self, batch: Batch) -> Values:
        kind, statistics = self.kind, batch.statistics()
        others = {name: each for name, each in self.variables.items() if name not in statistics}
        values = blank(others, self.sizes, len(batch)) | statistics
        reasons = np.array([why_unfit(frame.survey) for frame in batch.frames])
        for name, each in (self.constants | kind.unfitted(batch)).items():
            values[name][:] = each
        values["status"] |= reasons
        if (places := np.flatnonzero(reasons == 0)).size:
            fitted = batch.only(places)
            given = row(values, places) if reasons.any() else values
            own = given | {"status": 0} | kind.estimate(fitted)
            own["status"] = own["status"] | kind.data_status(fitted)
            own |= kind.curves(fitted, own)
            if self.bootstrap is not None:
                own |= self._intervals(self.bootstrap, fitted, own)
            frames = Frames(own, kind, self.recipe, self.plan.lags.labels)
            own |= verdict.of_batch(frames, fitted)
            for name in own.keys() & self.variables.keys():
                if own[name] is not given[name]:
                    values[name][places] = own[name]
        return values

    def _intervals(self, bootstrap: Bootstrap, batch: Batch, values: Values) -> Values:
        places = range(len(batch))
        return stacked(
            [bootstrap.find(self.kind, batch.only([at]), row(values, at)) for at in places]
        )


def blank(variables: Mapping[str, Variable], sizes: Mapping[str, int], count: int) -> Values:
    """Return the variables of one direction of some frames: NaN, or 0 for integers."""
    return {
        name: np.full(
            [count, *(sizes[dim] for dim in variable.dims if dim != "direction")],
            np.nan if variable.dtype is float else 0,
        )
        for name, variable in variables.items()
    }


def joined(directions: Sequence[Values], variables: Mapping[str, Variable]) -> Values:
    """Put the directions of some frames along a second axis, for the variables that have one."""
    if len(directions) == 1:
        return directions[0]
    return {
        name: np.stack([each[name] for each in directions], axis=1)
        if "direction" in variable.dims
        else directions[0][name]
        for name, variable in variables.items()
    }
