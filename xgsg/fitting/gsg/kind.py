"""The GSG model as a kind, and the Gaussian as its limit."""

# The base class documents what is overridden.
# ruff: noqa: D102

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr

from xgsg.errors import option, warn
from xgsg.fitting import rows
from xgsg.fitting.batch import EACH, Batch
from xgsg.fitting.contest import Contest, Scores
from xgsg.fitting.correlation import Correlogram, integrate
from xgsg.fitting.covariance import LIKELIHOOD, WHITTLE
from xgsg.fitting.flags import LagStatus, Status
from xgsg.fitting.gsg import candidate, findings, likelihood_methods, quantiles, whittle
from xgsg.fitting.gsg.families import NAMED, as_family, family_attrs, is_stable, stored_family
from xgsg.fitting.gsg.methods import ByLag, IncrementMoments, MarginalMoments, Method
from xgsg.fitting.kinds import ModelKind
from xgsg.fitting.options import Options
from xgsg.fitting.rows import Values
from xgsg.geometry.compass import compass_lags
from xgsg.likelihood.forms import VERTICAL
from xgsg.models import GSG, FieldModel, Lognormal, Subordinator
from xgsg.simulation.realizations import Streams
from xgsg.statistics.results import ALONG_LAG, Variable, flag_variable, labels
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import HEAD_OFFSETS, Evidence, Plan
from xgsg.units import power

METHODS: dict[str, type[Method]] = {
    "mom_b": IncrementMoments,
    "mom_a": MarginalMoments,
    "ml_a": likelihood_methods.MarginalLikelihood,
    "ml_b": likelihood_methods.IncrementLikelihood,
    "pairwise": likelihood_methods.PairLikelihood,
    WHITTLE: likelihood_methods.ShortestPairs,
}
# The histogram of a lag's pairs takes this many of its offsets, spread around the ring.
_PAIR_OFFSETS = 8
_NEED_MOMENTS = ("mom_a", "mom_b", WHITTLE)


class GSGKind(ModelKind):
    """Y = location + scale U G, for one family of U. `xgsg.fitting.fit` describes the methods."""

    name = "gsg"
    methods = tuple(METHODS)
    dims = ("angle",)
    positive = ModelKind.positive | {"scale_by_lag"}
    complexity = 1
    findings = findings.OF_GSG
    is_fitted_to_compare = False

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        if options.method is None and is_stable(options.model):
            self.method = "pairwise"

    @classmethod
    def names(cls) -> tuple[str, ...]:
        return tuple(NAMED)

    @classmethod
    def accepts(cls, model: Any) -> bool:
        return True

    @cached_property
    def family(self) -> Subordinator:
        """A subordinator that stands for the family."""
        if not isinstance(model := self.options.model, str):
            return as_family(model)
        return stored_family(model, self.options.own.get("scipy_parameters"))

    @cached_property
    def estimator(self) -> Method:
        """The method, for this family."""
        return METHODS[self.method](self.family, self.options.fixed)

    @cached_property
    def _stage(self) -> whittle.Stage:
        return whittle.Stage(self.family, self.correlation, self.options.fixed)

    @property
    def _has_compass(self) -> bool:
        return self.correlation.anisotropic and VERTICAL not in self.correlation.parameters

    @property
    def model_name(self) -> str:
        return self.options.model if isinstance(self.options.model, str) else self.family.name

    @property
    def title(self) -> str:
        return "GSG"

    @property
    def details(self) -> list[str]:
        return [f"{self.model_name} subordinator", *super().details]

    @property
    def attrs(self) -> dict[str, Any]:
        return super().attrs | family_attrs(self.family)

    @property
    def recipe(self) -> dict[str, Any]:
        return super().recipe | {"own": {**self.options.own, **family_attrs(self.family)}}

    @property
    def fixable(self) -> tuple[str, ...]:
        return ("shape", "scale", "location", *self.correlation.parameters)

    @property
    def parameters(self) -> tuple[str, ...]:
        return (*self.fixable, "integral_scale")

    @property
    def interval_names(self) -> tuple[str, ...]:
        if self.method == WHITTLE:
            return self.parameters
        return (*self.parameters, "shape_by_lag", "scale_by_lag", "rho", "excess_kurtosis")

    def check(self) -> None:
        super().check()
        fixed, given, family = self.options.fixed, self.options.model, self.family
        if self.method in _NEED_MOMENTS and not family.widest_with_moments:
            raise ValueError(
                f"A {family.name} subordinator has no variance or kurtosis, which "
                f"{option('method', self.method)} needs. Use {option('method', 'pairwise')} or "
                f"{option('method', 'ml_b')}."
            )
        if "shape" in fixed:
            family.with_shape(fixed["shape"])
        elif isinstance(given, Subordinator) and family.name in NAMED:
            warn(
                f"A subordinator object only chooses the family, and does not fix its shape. Give "
                f"{option('fixed', {'shape': given.shape})} to hold it, or the name {given.name!r} "
                "to have it fitted without this warning."
            )
        GSG(Lognormal(2), fixed.get("scale", 1), fixed.get("location", 0))

    def _by_whittle(self) -> Self:
        if not self.family.widest_with_moments:
            raise ValueError(
                f"A {self.family.name} subordinator has no variance, which likelihood intervals "
                f"and anisotropy in three dimensions need. Use "
                f"{option('interval', 'parametric')}, or choose a plane with {option('dims')}."
            )
        return type(self)(replace(self.options, method=WHITTLE))

    def with_interval(self, interval: str) -> Self:
        if interval == LIKELIHOOD and self.options.method in (None, WHITTLE):
            return self._by_whittle()
        if interval == LIKELIHOOD or self.method == WHITTLE:
            raise ValueError(
                f"{option('interval', LIKELIHOOD)} and {option('method', WHITTLE)} go only with "
                "each other. Leave out the method, or choose that interval."
            )
        return self

    def adapted(self, sample: Sample) -> Self:
        if VERTICAL not in self.correlation.parameters or self.method == WHITTLE:
            return self
        if self.options.method is None:
            return self._by_whittle()
        raise ValueError(
            f"In three dimensions {option('anisotropic', True)} needs {option('method', WHITTLE)}. "
            f"Other methods need two dimensions; choose a plane with {option('dims')}."
        )

    def resampling(self, sample: Sample) -> str | None:
        return None if "shape" in self.estimator.fixed else "blocks"

    def profiles(self, frame: Evidence, values: Values, confidence: float) -> Values:
        spreads = self.family.spread_at(values.get("shape_interval", np.full(2, np.nan)))
        ends = self._stage.intervals(frame, values, spreads, confidence)
        return {f"{name}_interval": each for name, each in ends.items()}

    def plan(self, sample: Sample, pairs: Mapping[str, Any]) -> Plan:
        lags = sample.lags(pairs)
        if self.correlation.anisotropic and lags.directions is not None:
            raise ValueError(
                f"{option('anisotropic', True)} fits all directions together, and a list of "
                "directions fits each apart. Give one or the other."
            )
        plan = Plan((lags,))
        if self._has_compass:
            compass = compass_lags(sample.layout, lags.labels[-1], pairs)[0]
            plan = replace(plan, lag_sets=(lags, compass))
        if self.estimator.histogram == "sizes":
            return replace(plan, size_lags=plan.lag_sets)
        if self.estimator.histogram == "pairs":
            pair_lags = tuple(each.thinned(_PAIR_OFFSETS) for each in plan.lag_sets)
            return replace(plan, pair_lags=pair_lags, head=lags.shortest(HEAD_OFFSETS))
        return plan

    def coordinates(self, plan: Plan) -> dict[str, xr.Variable]:
        if not self._has_compass:
            return {}
        return {
            "angle": labels("angle", _angles(plan), "heading, anticlockwise from +x", "degrees")
        }

    def variables(self, sample: Sample, plan: Plan) -> dict[str, Variable]:
        unit, lag_unit = sample.unit, plan.lags.unit
        shape = f"shape ({self.family.symbol}) of the {self.family.name} subordinator"
        variables = {
            "shape": Variable(shape, "1", EACH),
            "scale": Variable("scale", unit, EACH),
            "location": Variable("location", unit, EACH),
            **self.correlation.variables(lag_unit, EACH),
            "model_variance": Variable("variance of the fitted model", power(unit, 2), EACH),
            "shape_mean": Variable("mean of the shape over admissible lags", "1", EACH),
            "shape_cv": Variable("coefficient of variation of the shape over lags", "1", EACH),
            "scale_cv": Variable("coefficient of variation of the scale over lags", "1", EACH),
            "sample_integral_scale": Variable("integral of rho over the lags", lag_unit, EACH),
            "shape_by_lag": Variable(shape, "1", ALONG_LAG),
            "scale_by_lag": Variable("scale", unit, ALONG_LAG),
            "rho": Variable("correlation of the Gaussian field", "1", ALONG_LAG),
            "status_by_lag": flag_variable("what to distrust at the lag", LagStatus, ALONG_LAG),
        }
        if self.method == WHITTLE:
            variables |= whittle.variables(unit)
        if self._has_compass:
            by_angle = Variable("integral of rho along a heading", lag_unit, ("angle",))
            variables["integral_scale_by_angle"] = by_angle
        return variables

    def unfitted(self, batch: Batch) -> Values:
        has_pairs = batch.sums.pairs > 0
        return {"status_by_lag": np.where(has_pairs, LagStatus.NO_SOLUTION, LagStatus.NO_PAIRS)}

    def estimate(self, batch: Batch) -> Values:
        family, plan = self.family, batch.plan
        class_sets = [
            batch.classes,
            *(plan.lags.count + np.arange(c.count) for c in plan.lag_sets[1:]),
        ]
        whole, by_lags = self.estimator.solve(batch, class_sets)
        found = None
        if self.method == WHITTLE:
            # Replicates serve only the shape; the likelihood gives the other intervals.
            if batch.start is not None:
                return {"shape": family.shape_at(whole.spread)}
            found = self._stage.estimate(batch, whole.spread)
            whole = whole._replace(scale=found["scale"], location=found["location"])
            by_lags = [self._stage.by_lag(batch, found, classes) for classes in class_sets]
        by_lag, admissible = by_lags[0], by_lags[0].admissible
        shapes = family.shape_at(by_lag.spread)
        values = {
            "shape": family.shape_at(whole.spread),
            "scale": whole.scale,
            "location": whole.location,
            "model_variance": (whole.scale * np.exp(family.log_moments(2, whole.spread) / 2)) ** 2,
            "shape_by_lag": shapes,
            "scale_by_lag": by_lag.scale,
            "rho": by_lag.rho,
            "status_by_lag": by_lag.status,
        }
        values["shape_mean"], values["shape_cv"] = _mean_and_variation(shapes, admissible)
        values["scale_cv"] = _mean_and_variation(by_lag.scale, admissible)[1]
        sample = _correlogram(batch, batch.classes, by_lag)
        values["sample_integral_scale"] = integrate(sample.distance, sample.rho)
        if self._has_compass:
            angles, sample = _angles(plan), _correlogram(batch, class_sets[1], by_lags[1])
            along = (
                each.reshape(len(batch), angles.size, -1) for each in (sample.distance, sample.rho)
            )
            values["integral_scale_by_angle"] = integrate(*along)
            sample = replace(sample, angle=np.repeat(angles, plan.lag_sets[1].labels.size))
        correlation, status = (
            (found, found["status"]) if found else self.correlation.fit(sample, batch.start)
        )
        is_lost = np.isnan(whole.spread) & admissible.any(-1)
        status |= ~admissible.any(-1) * int(Status.NO_ADMISSIBLE_LAG)
        status |= (is_lost | ~whole.converged) * int(Status.NOT_CONVERGED)
        if "shape" not in self.estimator.fixed:
            status |= (whole.spread == 0) * int(Status.GAUSSIAN_LIMIT)
        return values | correlation | {"status": status}

    def to_model(self, values: Mapping[str, Any]) -> GSG:
        shape, family = float(values["shape"]), self.family
        is_limit = not family.spread_at(shape) and family.name not in NAMED
        correlation = (
            self.correlation.model(values) if np.isfinite(values["integral_scale"]) else None
        )
        subordinator = Lognormal(2) if is_limit else family.with_shape(shape)
        return GSG(subordinator, float(values["scale"]), float(values["location"]), correlation)

    def curves(self, batch: Batch, values: Values) -> Values:
        """Return the variogram scale^2 (u_2 - u_1^2 rho), along the mean axis if anisotropic."""
        spread = self._spread(values)
        first, second = (self.family.log_moments(order, spread)[:, None] for order in (1, 2))
        stretch = values.get("anisotropy_ratio", np.ones(len(batch))) ** -0.5
        angle = np.radians(values.get("anisotropy_angle", np.zeros(len(batch))))
        axis = np.column_stack([np.cos(angle), np.sin(angle), 0 * angle]) * stretch[:, None]
        complement = self.correlation.complement(
            values, values["distance"][..., None] * axis[:, None]
        )
        if VERTICAL in self.correlation.parameters:
            complement = whittle.over_shells(self.correlation, values, batch.plan.lags)
        sill = (values["scale"][:, None] * np.exp(first)) ** 2
        gamma = sill * (np.expm1(second - 2 * first) + complement)
        gamma = np.where(np.isinf(second) & (complement > 0), np.inf, gamma)
        curves = {"model_gamma": np.where(complement == 0, 0, gamma)}
        if self.method == WHITTLE:
            errors = np.abs(curves["model_gamma"] / values["gamma"] - 1)
            curves["correlation_misfit"] = rows.mean(errors, errors < np.inf)
        return curves

    def size_quantiles(self, values: Values, levels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        complement = self.correlation.complement(values, vectors)
        complement[complement == 0] = np.nan
        unit = quantiles.size_quantiles(self.family, self._spread(values), complement, levels)
        return unit * values["scale"].reshape(-1, *[1] * complement.ndim)

    def scores(self, contest: Contest, model: FieldModel | None) -> Scores:
        return candidate.scores(contest, self.family, is_gaussian=not self.complexity)

    def streams(self, rng: np.random.Generator) -> Streams:
        # Seeded intervals have always drawn every field from the one generator.
        return lambda *name: rng

    def truth(self, values: Values) -> Values:
        model = self.to_model(values)
        distance = values["distance"] / np.sqrt(values.get("anisotropy_ratio", 1.0))
        rho = model.gaussian_parts[0](np.nan_to_num(distance))
        second, fourth = (model.increment_moment(order, rho=rho) for order in (2, 4))
        by_lag = {"shape_by_lag": values["shape"], "scale_by_lag": values["scale"], "rho": rho}
        return values | by_lag | {"excess_kurtosis": fourth / second / second - 3}

    def reflected(self, name: str, draws: np.ndarray, estimate: Any, truth: Any) -> np.ndarray:
        if name.startswith("shape"):
            own, drawn, true = map(self.family.spread_at, (estimate, draws, truth))
            return self.family.shape_at(np.maximum(own - (drawn - true), 0))
        if name == "excess_kurtosis":
            return (estimate + 3) * (truth + 3) / (draws + 3) - 3
        if name == "rho":
            return 1 - (1 - estimate) * (1 - truth) / np.maximum(1 - draws, 1e-3 * (1 - truth))
        return super().reflected(name, draws, estimate, truth)

    def _spread(self, values: Mapping[str, Any]) -> np.ndarray:
        return self.family.spread_at(values["shape"])


class GaussianKind(GSGKind):
    """A plain Gaussian field: the GSG model with U = 1. `scale` is its standard deviation."""

    name = "gaussian"
    methods = ("moments", WHITTLE)
    complexity = 0
    findings = findings.OF_GAUSSIAN
    family = Lognormal(2)

    @classmethod
    def names(cls) -> tuple[str, ...]:
        return (cls.name,)

    @classmethod
    def accepts(cls, model: Any) -> bool:
        return model is cls

    @cached_property
    def estimator(self) -> Method:
        """The mean and variance of the values, and the correlation from the variogram."""
        return MarginalMoments(self.family, {**self.options.fixed, "shape": 2.0})

    @property
    def model_name(self) -> str:
        return self.name

    @property
    def title(self) -> str:
        return "Gaussian"

    @property
    def details(self) -> list[str]:
        return super().details[1:]

    @property
    def fixable(self) -> tuple[str, ...]:
        return super().fixable[1:]

    @property
    def interval_names(self) -> tuple[str, ...]:
        return self.parameters + ("rho", "excess_kurtosis") * (self.method != WHITTLE)

    def variables(self, sample: Sample, plan: Plan) -> dict[str, Variable]:
        variables = super().variables(sample, plan)
        return {n: each for n, each in variables.items() if not n.startswith(("shape", "scale_"))}

    def to_model(self, values: Mapping[str, Any]) -> GSG:
        return super().to_model({**values, "shape": 2.0})

    def _spread(self, values: Mapping[str, Any]) -> np.ndarray:
        return 0 * values["scale"]


def _angles(plan: Plan) -> np.ndarray:
    return np.array(plan.lag_sets[1].directions, float)


def _correlogram(batch: Batch, classes: np.ndarray, by_lag: ByLag) -> Correlogram:
    sums = batch.all_sums.of(classes)
    tried = np.where(sums.distance > 0, sums.distance, np.nan)
    # Replicates weigh their lags against the variance of the data.
    variance = batch.variance[:, None] if batch.start is None else batch.start["variance"]
    return Correlogram(
        distance=tried,
        rho=np.where(by_lag.admissible & (tried > 0), by_lag.rho, np.nan),
        pairs=sums.pairs,
        level=sums.moment(2) / (2 * variance),
        shortest=np.fmin.reduce(tried, axis=-1),
        longest=np.fmax.reduce(tried, axis=-1),
    )


def _mean_and_variation(values: np.ndarray, used: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, count = rows.mean(values, used), used.sum(-1)
    variance = rows.mean((values - mean[:, None]) ** 2, used) * count / (count - 1)
    return mean, np.sqrt(variance) / np.abs(mean)
