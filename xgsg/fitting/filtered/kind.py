"""The filtered model as a kind."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from xgsg.errors import option
from xgsg.fitting import rows
from xgsg.fitting.batch import EACH, Batch
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.filtered import findings
from xgsg.fitting.filtered.estimation import Estimator
from xgsg.fitting.filtered.forward import Forward, pair_weights
from xgsg.fitting.filtered.parameters import At, Coding, correlation_of, model_of
from xgsg.fitting.filtered.plan import FilteredPlan
from xgsg.fitting.filtered.resolution import unresolved
from xgsg.fitting.filtered.targets import Differences
from xgsg.fitting.flags import OF_ANY_FIT, Status
from xgsg.fitting.kinds import ModelKind
from xgsg.fitting.rows import Values
from xgsg.geometry.points import Points
from xgsg.models import FilteredGSG
from xgsg.statistics.results import Variable
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Evidence, Plan

# Each parameter's meaning, whether it has the unit of the values or of the lags, and the numbers
# of dimensions that it exists in.
_PARAMETERS = {
    "patchiness": ("standard deviation of the log of the local roughness", "1", "123"),
    "patch_length": ("length scale of the patches, along the major axis", "lags", "123"),
    "scale": ("standard deviation of the ground", "values", "123"),
    "location": ("mean level of the ground", "values", "123"),
    "length_scale": ("length scale of the ground, along the major axis", "lags", "123"),
    "smoothness": ("Matern smoothness", "1", "123"),
    "anisotropy_ratio": ("minor over major length", "1", "23"),
    "anisotropy_angle": ("major axis, anticlockwise from +x", "degrees", "23"),
    "anisotropy_vertical_ratio": ("length along z over that along the major axis", "1", "3"),
    "noise": ("standard deviation of the white noise", "values", "123"),
    "line_noise": ("standard deviation of the scan lines' offsets", "values", "2"),
    "feature_cover": ("share of the field that features cover", "1", "123"),
    "feature_height": ("root-mean-square height of the features", "values", "123"),
    "feature_width": ("width of the features along x", "lags", "123"),
    "feature_aspect": ("their width along the last axis over that along x", "1", "23"),
}
_LAG_KEYWORDS = ("max_lag", "lags", "lag_edges", "steps")
_MOST_TIES = 0.5
_REPLICATE_STEPS = 6


class FilteredKind(ModelKind):
    """The fit of a `FilteredGSG`; docs/filtered.md describes it."""

    name = "filtered"
    methods = ("quantiles",)
    default_correlation = "matern"
    flags = (
        OF_ANY_FIT
        | Status.QUANTISED
        | Status.PATCHINESS_UNRESOLVED
        | Status.PATCH_LENGTH_UNRESOLVED
        | Status.FEATURES_UNRESOLVED
    )
    positive = ModelKind.positive | {
        "patch_length",
        "anisotropy_vertical_ratio",
        "feature_width",
        "feature_aspect",
    }
    complexity = 2
    findings = findings.OF_FILTERED

    @classmethod
    def accepts(cls, model: Any) -> bool:  # noqa: D102
        return model is FilteredGSG

    @property
    def cell(self) -> tuple[float, ...]:
        """The size of a cell along x, y and z, once the kind is `adapted` to a sample."""
        return tuple(self.options.own["cell"])

    @cached_property
    def form(self) -> CorrelationFitter:
        """The ground's correlation without its anisotropy, which this kind fits itself."""
        return CorrelationFitter(self.correlation.name, table=self.correlation.table)

    @property
    def fixable(self) -> tuple[str, ...]:  # noqa: D102
        lacking = {"smoothness"} - set(self.form.parameters)
        return tuple(name for name in _PARAMETERS if name not in lacking)

    @property
    def parameters(self) -> tuple[str, ...]:  # noqa: D102
        return tuple(name for name in self.fixable if str(len(self.cell)) in _PARAMETERS[name][2])

    @property
    def details(self) -> list[str]:  # noqa: D102
        return [f"{self.form.name} correlation"]

    def check(self) -> None:  # noqa: D102
        super().check()
        if self.correlation.nugget:
            raise ValueError(
                f"A filtered fit always has white noise, so it takes no {option('nugget')}. To do "
                f"without the noise, give {option('fixed', {'noise': 0})}."
            )
        if not set(self.form.parameters) <= {"length_scale", "smoothness"}:
            raise ValueError(
                f"A filtered fit takes a correlation with one length, not {self.form.name!r}. The "
                "default, a Matern, is a power law at short lags, and the features add a second "
                "structure."
            )
        model_of(self.form, dict.fromkeys(_PARAMETERS, 1.0) | {**self.options.fixed}, (1.0,) * 3)

    def check_interval(self, interval: str) -> None:  # noqa: D102
        if interval == "pairs":
            raise ValueError(
                "Pairs in one patch are far from independent, so a filtered fit does not resample "
                f"them. Use {option('interval', 'blocks')} or {option('interval', 'parametric')}."
            )

    def adapted(self, sample: Sample) -> Self:  # noqa: D102
        cell = list(_geometry(sample)[1])
        kind = type(self)(replace(self.options, own={**self.options.own, "cell": cell}))
        if absent := self.options.fixed.keys() - kind.parameters:
            raise ValueError(f"A filtered fit in {len(cell)}-D has no {min(absent)} to fix.")
        return kind

    def plan(self, sample: Sample, pairs: Mapping[str, Any]) -> Plan:  # noqa: D102
        for keyword in ("direction", "exclude"):
            if pairs.get(keyword) is not None:
                raise ValueError(
                    "A filtered fit takes all directions together, with their anisotropy and any "
                    f"line noise, so leave out {option(keyword)}. For profiles along one "
                    f"dimension, use {option('dims')} and {option('pool')}."
                )
        lags, (shape, cell) = sample.lags(pairs), _geometry(sample)
        is_limited = any(pairs.get(keyword) is not None for keyword in _LAG_KEYWORDS)
        longest = np.divide(lags.labels[-1] * (1 + 1e-9) if is_limited else np.inf, cell)
        differences, classes = Differences.within(shape, longest), None
        if isinstance(sample.layout, Points):
            differences = differences.increments
            classes = sample.lags({"steps": differences.steps})
        return FilteredPlan((lags,), differences=differences, shape=shape, classes=classes)

    def variables(self, sample: Sample, plan: Plan) -> dict[str, Variable]:  # noqa: D102
        units = {"values": sample.unit, "lags": plan.lags.unit}
        described = {name: _PARAMETERS[name][:2] for name in self.parameters}
        described["integral_scale"] = "integral scale of the ground's correlation", "lags"
        return {
            name: Variable(meaning, units.get(unit, unit), EACH)
            for name, (meaning, unit) in described.items()
        }

    def estimate(self, batch: Batch) -> Values:  # noqa: D102
        plan = batch.plan
        assert isinstance(plan, FilteredPlan)
        return rows.stacked([self._of_frame(plan, frame, batch.start) for frame in batch.frames])

    def to_model(self, values: Mapping[str, Any]) -> FilteredGSG:  # noqa: D102
        return model_of(self.form, {name: values[name] for name in self.parameters}, self.cell)

    def reflected(self, name: str, draws: np.ndarray, estimate: Any, truth: Any) -> np.ndarray:  # noqa: D102
        reflected = super().reflected(name, draws, estimate, truth)
        return reflected if name.endswith(("location", "angle", "height")) else reflected.clip(0)

    def size_quantiles(self, values: Values, levels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return the quantiles by the fit's own approximation, which is far quicker."""
        if "estimator" not in values:
            return super().size_quantiles(values, levels, vectors)
        quantiles = np.full((*vectors.shape[:-1], len(levels)), np.nan)
        for place in np.flatnonzero(np.isfinite(values["patchiness"])):
            coding, known = values["estimator"][place].coding, np.isfinite(vectors[place, ..., 0])
            if not known.any():
                continue
            offsets = vectors[place][known][:, : len(self.cell)] / self.cell
            differences = Differences(offsets, np.ones(len(offsets), int))
            vector = values["unknowns"][place]
            pairs = pair_weights(coding, vector, differences) if vector[At.PATCHINESS] else None
            logs = Forward(coding, differences, pairs)(vector[None], levels)[0]
            quantiles[place][known] = coding.targets.unit * np.exp(logs)
        return quantiles

    def _of_frame(self, plan: FilteredPlan, frame: Evidence, start: Values | None) -> Values:
        status = Status.QUANTISED * (plan.ties(frame) > _MOST_TIES)
        if (targets := plan.targets(frame)) is None:
            nothing = dict.fromkeys(self.parameters, np.nan)
            return nothing | {"status": status | Status.NO_ADMISSIBLE_LAG}
        coding, fixed = Coding(targets, self.form, self.cell), self.options.fixed
        if start is None:
            estimator, point = Estimator(coding, fixed).estimate()
            status |= unresolved(estimator, point) | Status.NOT_CONVERGED * (not point.settled)
        else:
            # A replicate keeps the parts of the fit, and starts from its parameters.
            first: Estimator = start["estimator"]
            estimator = replace(first, coding=coding)
            vector = coding.encode(first.coding.decode(start["unknowns"]))
            point = estimator.descend(vector, _REPLICATE_STEPS, 0.005)
        values = coding.decode(point.vector)
        is_up = plan.rises(frame) if start is None else start["feature_height"] > 0
        values["feature_height"] *= 1 if is_up else -1
        values = {name: (values | {"location": 0.0, **fixed})[name] for name in self.parameters}
        if "location" not in fixed:
            values["location"] = _level(frame, self.to_model(values))
        status |= Status.GAUSSIAN_LIMIT * (not (values["patchiness"] or values["feature_cover"]))
        return values | {
            "integral_scale": correlation_of(self.form, values).integral_scale,
            "status": int(status),
            "estimator": estimator,
            "unknowns": point.vector,
        }


def _geometry(sample: Sample) -> tuple[tuple[int, ...], tuple[float, ...]]:
    """Return the number and the size of a frame's cells along x, y and z."""
    layout = sample.layout
    if isinstance(layout, Points) and len(layout.axes) == 1:
        # Along a line, such as a well, the usual spacing serves as a cell.
        span = max(np.ptp(layout.positions[members, -1]) for members in layout.members())
        return (round(span / layout.finest) + 1,), (layout.finest,)
    axes = list(sample.grid("A filtered fit in several dimensions").axes)
    while len(axes) > 1 and axes[0].size == 1:
        del axes[0]
    if thin := [axis.name for axis in axes[1:] if axis.size == 1]:
        raise ValueError(
            f"Dimension {thin[0]!r} has one cell, so a filtered fit has no lags along it. Drop it "
            "first, with squeeze()."
        )
    axes.reverse()
    return tuple(axis.size for axis in axes), tuple(abs(float(axis.spacing)) for axis in axes)


def _level(frame: Evidence, model: FilteredGSG) -> float:
    """Return the level of the ground, given the model with its ground at 0.

    It comes from the median of the values, since a few features may carry the mean far off.
    """
    counts, edges = frame.tables.values, frame.survey.true_edges(frame.tables)[0]
    median = float(np.interp(counts.sum() / 2, np.cumsum(counts)[:-1], edges))
    if model.features is None:
        return median
    rest = model.scale**2 + model.noise**2 + model.line_noise**2
    law = model.features.value_law(model.ndim, 2**14)
    law = replace(law, variances=law.variances + rest)
    shifts = np.sort(np.sign(model.features.height) * np.geomspace(1e-4, 1e4, 161) * np.sqrt(rest))
    return median - float(np.interp(0.5, law.cdf(shifts), shifts))
