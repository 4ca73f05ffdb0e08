"""The Gaussian-mixture model as a kind."""

# The base class documents what is overridden.
# ruff: noqa: D102

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import special

from xgsg.errors import check_choice, option, warn
from xgsg.fitting import rows
from xgsg.fitting.batch import Batch
from xgsg.fitting.contest import Contest, Scores
from xgsg.fitting.driver import blank
from xgsg.fitting.flags import Status
from xgsg.fitting.gmix import diagnosis, estimation, findings, profiles
from xgsg.fitting.gmix import variables as described
from xgsg.fitting.gmix.candidate import Candidate
from xgsg.fitting.gmix.plan import MixturePlan, from_pairs
from xgsg.fitting.gmix.settings import AUTO, RULES, MixtureSettings
from xgsg.fitting.gmix.variables import MARGINAL
from xgsg.fitting.gsg.families import FAMILIES, as_family, family_attrs, stored_family
from xgsg.fitting.kinds import ModelKind
from xgsg.fitting.options import Options
from xgsg.fitting.rows import Values
from xgsg.geometry.grid import Grid, GridLags
from xgsg.models import GMIX, GSG, Correlation, FieldModel, GSGMixture, Lognormal
from xgsg.statistics.results import Variable
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Evidence, Plan, Tables

_CURVES = (
    *("labelled_by_neighbours", "log_likelihood", "bic", "gaussian_bic", "mislabelled"),
    *("marginal_misfit", "value_step", "repeated_value"),
    *("model_gamma", "model_excess_kurtosis", "model_rho", "model_indicator_rho"),
)
# Larger frames are slow to simulate, and usually have room for blocks.
_MOST_SIMULATED_CELLS = 2**20


class MixtureKind(ModelKind):
    """Y = I Y_A + (1 - I) Y_B. Its `method` is the rule for the indicator's length scale."""

    name = "gmix"
    methods = RULES
    keywords = ("components", "starts", "max_iterations", "assume_split", "subordinator")
    flags = described.FLAGS
    positive = ModelKind.positive | {"component_variance"}
    complexity = 2
    findings = findings.OF_MIXTURE

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        own = {name: options.own[name] for name in options.own.keys() & self.keywords}
        if isinstance(family := own.pop("subordinator", None), str):
            if "scipy_parameters" not in options.own:
                check_choice("subordinator", family, FAMILIES)
            own["family"] = stored_family(family, options.own.get("scipy_parameters"))
        elif family is not None:
            own["family"] = as_family(family)
        self.settings = MixtureSettings(options.seed, **own)

    @property
    def dims(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(described.coordinates(self.settings))

    @property
    def title(self) -> str:
        return "GMIX"

    @property
    def details(self) -> list[str]:
        count, family = self.settings.components, self.settings.family
        what = f"{family.name} components" if family else "components"
        spatial = [f"indicator by {self.method}", f"{self.correlation.name} correlation"]
        what = f"a chosen number of {what}" if count == AUTO else f"{count} {what}"
        return [what, *spatial * self._is_spatial]

    @property
    def attrs(self) -> dict[str, Any]:
        search = {"starts": self.settings.starts, "seed": str(self.settings.seed)}
        return super().attrs | search | self._family_attrs

    @property
    def recipe(self) -> dict[str, Any]:
        own = {**self.options.own, **self._family_attrs}
        return super().recipe | ({"own": own} if own else {})

    @property
    def parameters(self) -> tuple[str, ...]:
        marginal = MARGINAL + ("shape", "scale") * bool(self.settings.family)
        if not self._is_spatial:
            return marginal
        own = (f"indicator_{name}" for name in described.of_indicator(self.correlation).parameters)
        return (*marginal, *self.correlation.parameters, *own, "integral_scale")

    def check(self) -> None:
        if self.options.method is not None:
            check_choice("method for the indicator's length scale", self.options.method, RULES)
        super().check()
        if self.correlation.anisotropic and self.options.method not in (None, "correlation"):
            raise ValueError(
                f"{option('anisotropic', True)} needs {option('method', 'correlation')}, since "
                "runs and clusters mix all headings. Leave the method out."
            )
        if (family := self.settings.family) and not (
            family.name in FAMILIES or family_attrs(family)
        ):
            raise ValueError(
                f"The {option('subordinator')} of a mixture is one of {', '.join(FAMILIES)}, or a "
                "distribution of scipy.stats."
            )

    def check_interval(self, interval: str) -> None:
        if self.settings.components == AUTO:
            raise ValueError(
                f"An interval holds only for a given number of components. Find it without "
                f"{option('interval')}, then give it, as in {option('components', 3)}."
            )

    def resampling(self, sample: Sample) -> str:
        layout = sample.layout
        is_small = isinstance(layout, Grid) and layout.shape.prod() <= _MOST_SIMULATED_CELLS
        return "parametric" if is_small else "blocks"

    def profiles(self, frame: Evidence, values: Values, confidence: float) -> Values:
        # The likelihood is that of Gaussian components, labelled cell by cell.
        if values["status"] & Status.NO_SPLIT or self.settings.family or frame.survey.neighbourhood:
            return {}
        ends = profiles.of_components(frame.survey, self.correlation, values, confidence)
        return {f"{name}_interval": each for name, each in ends.items()}

    def adapted(self, sample: Sample) -> Self:
        has_runs = isinstance(sample.layout, Grid) and not self.correlation.anisotropic
        rule = self.options.method or ("runs" if has_runs else "correlation")
        if rule == "clusters" and self.settings.components != 2:
            warn(
                "Clusters give the length of an indicator only between two components. Using runs."
            )
            rule = "runs"
        if rule != "correlation":
            sample.grid(f"{option('method', rule)}, unlike {option('method', 'correlation')},")
        return type(self)(replace(self.options, method=rule))

    def plan(self, sample: Sample, pairs: Mapping[str, Any]) -> Plan:
        plan = MixturePlan.of(
            sample, self.settings, self.method, pairs, self.correlation.anisotropic
        )
        if self.correlation.anisotropic and plan.lags.directions is not None:
            raise ValueError(
                f"{option('anisotropic', True)} fits all directions together, and a list of "
                "directions fits each apart. Give one or the other."
            )
        return plan

    def coordinates(self, plan: Plan) -> dict[str, xr.Variable]:
        return described.coordinates(self.settings)

    def common_variables(self, sample: Sample) -> dict[str, Variable]:
        return {}

    def variables(self, sample: Sample, plan: Plan) -> dict[str, Variable]:
        return self._variables(sample.unit, plan.lags.unit)

    def data_status(self, batch: Batch) -> np.ndarray:
        return np.array([frame.survey.status for frame in batch.frames])

    def unfitted(self, batch: Batch) -> Values:
        return dict.fromkeys(
            ("status", "component_status", "indicator_status"), int(Status.NO_SPLIT)
        )

    def estimate(self, batch: Batch) -> Values:
        values = self._blank(batch)
        counts = np.array([frame.survey.mixture.means.size for frame in batch.frames])
        is_labelled = np.array([frame.tables.within is not None for frame in batch.frames])
        for name in ("component_status", "indicator_status"):
            values[name][~is_labelled] = Status.NO_SPLIT
        for count in np.unique(counts):
            places = np.flatnonzero(counts == count)
            marginal = rows.stacked(
                [batch.frames[at].survey.mixture.values for at in places.tolist()]
            )
            _fill(values, places, marginal)
            if (places := places[is_labelled[places]]).size:
                _fill(values, places, self._spatial(batch.only(places), values["weight"][places]))
        values["component_count"] = counts
        for place, model in self.models(values):
            values["integral_scale"][place] = getattr(model, "integral_scale", np.nan)
        return values

    def to_model(self, values: Mapping[str, Any]) -> GMIX | GSGMixture:
        """Return the model of one frame, with correlations only if all were fitted."""
        count = int(np.sum(np.ravel(values["weight"])[: self.settings.most] > 0))
        if count < 2 or abs(np.nansum(values["weight"]) - 1) > 1e-5:
            raise ValueError("A model needs all the components. Make it before selecting any.")
        weights, means, variances = (values[name][:count].tolist() for name in MARGINAL)
        own, indicators = self._correlations(values, count)
        if (family := self.settings.family) is None and count == 2:
            return GMIX(weights[0], means, variances, *(own and (own, indicators[0])))
        tails: list[Any] = [(Lognormal(2), variance**0.5) for variance in variances]
        if family is not None:
            tails = [
                (family.with_shape(values["shape"][k]), values["scale"][k]) for k in range(count)
            ]
        parts = (GSG(u, s, means[k], own[k] if own else None) for k, (u, s) in enumerate(tails))
        return GSGMixture(tuple(np.divide(weights, sum(weights))), tuple(parts), indicators or None)

    def curves(self, batch: Batch, values: Values) -> Values:
        found = self._blank(batch, _CURVES)
        for place, frame in enumerate(batch.frames):
            _fill(found, [place], rows.stacked([self._of_values(frame)]))
        distances = np.where(values["pairs"] > 0, values["distance"], batch.plan.lags.labels)
        for place, model in self.models(values):
            count = batch.frames[place].survey.mixture.means.size
            own, indicators = self._correlations(rows.row(values, place), count)
            lags: Any = distances[place]
            curves = {
                "model_gamma": _around(model.variogram, lags, batch.plan),
                "model_excess_kurtosis": _around(model.increment_kurtosis, lags, batch.plan) - 3,
                "model_rho": np.column_stack([_around(each, lags, batch.plan) for each in own]),
                "model_indicator_rho": np.column_stack(
                    [_around(each, lags, batch.plan) for each in indicators]
                ),
            }
            _fill(found, [place], rows.stacked([curves]))
        return found

    def scores(self, contest: Contest, model: FieldModel | None) -> Scores | None:
        if isinstance(model, GMIX):
            return Candidate(contest, model).scores()
        return super().scores(contest, model)

    def redrawn_pairs(self, frame: Evidence, rng: np.random.Generator) -> Iterator[Tables]:
        return from_pairs(frame.tables, rng)

    def reflected(self, name: str, draws: np.ndarray, estimate: Any, truth: Any) -> np.ndarray:
        if name == "shape" and (family := self.settings.family):
            own, drawn, true = map(family.spread_at, (estimate, draws, truth))
            return family.shape_at(np.maximum(own - (drawn - true), 0))
        if name != "weight":
            return super().reflected(name.removeprefix("indicator_"), draws, estimate, truth)
        return special.expit(special.logit(estimate) + special.logit(truth) - special.logit(draws))

    @property
    def _is_spatial(self) -> bool:
        """Stored fits of format 1 have no rule, and no correlations, beyond two components."""
        return self.settings.components == 2 or self.options.method is not None

    @property
    def _family_attrs(self) -> dict[str, str]:
        family = self.settings.family
        return {"subordinator": family.name, **family_attrs(family)} if family else {}

    def _variables(self, unit: str | None, lag_unit: str | None) -> dict[str, Variable]:
        spatial = described.spatial_variables(self.settings, self.correlation, unit, lag_unit)
        return described.marginal_variables(self.settings, unit) | spatial

    @cached_property
    def _unitless(self) -> dict[str, Variable]:
        return self._variables(None, None)

    def _blank(self, batch: Batch, names: tuple[str, ...] | None = None) -> Values:
        variables, most = self._unitless, self.settings.most
        sizes = {"component": most, "indicator": most - 1, "rule": len(RULES)}
        chosen = {name: variables[name] for name in names or variables}
        return blank(chosen, sizes | {"lag": batch.classes.size}, len(batch))

    def _spatial(self, batch: Batch, weights: np.ndarray) -> Values:
        """Return the correlations and lengths of labelled frames with one number of components."""
        values = estimation.components(batch, self.correlation)
        values |= estimation.indicators(batch, self.method, self.correlation, weights)
        if self.settings.most > 2:
            # Programs read the status of such fits as that of the values. A caution tells of these.
            return values
        flags = np.hstack([values["component_status"], values["indicator_status"]])
        return values | {"status": np.bitwise_or.reduce(flags, axis=1)}

    def _correlations(self, values: Mapping[str, Any], count: int) -> tuple[Any, list[Correlation]]:
        """Return those of a frame's components and of its indicators, or none of either."""
        if not self._is_spatial:
            return (), []
        fitter, markov = self.correlation, described.of_indicator(self.correlation)
        own = {name: np.ravel(values[f"indicator_{name}"]) for name in markov.parameters}
        if own["length_scale"].size < count - 1:
            raise ValueError("A model needs all the indicators. Make it before selecting one.")
        lengths = [*values["component_integral_scale"][:count], *own["length_scale"][: count - 1]]
        if not np.isfinite(lengths).all():
            return (), []
        # The other rules give the length of an exponential that has no nugget.
        markov = replace(markov, nugget=markov.nugget and self.method == "correlation")
        parts = {name: values[name] for name in fitter.parameters}
        return (
            tuple(fitter.model(rows.row(parts, k)) for k in range(count)),
            [markov.model(rows.row(own, k)) for k in range(count - 1)],
        )

    def _of_values(self, frame: Evidence) -> Values:
        """Return how well a frame's mixture describes its values."""
        split, log_likelihood = frame.survey, frame.tables.log_likelihood
        count, variance = split.marginal.count, split.marginal.moments[2]
        unknowns = (4 if self.settings.family else 3) * split.mixture.means.size - 1
        return {
            "labelled_by_neighbours": split.neighbourhood is not None,
            "log_likelihood": log_likelihood,
            "bic": unknowns * np.log(count) - 2 * log_likelihood,
            "gaussian_bic": 2 * np.log(count) + count * (1 + np.log(2 * np.pi * variance)),
            "mislabelled": diagnosis.mislabelled(split.mixture),
            "marginal_misfit": diagnosis.misfit(split.mixture, split.histogram(frame.tables.fine)),
            "value_step": split.quantum,
            "repeated_value": split.repeated,
        }


def _fill(values: Values, places: Any, found: Values) -> None:
    """Copy some frames' values into arrays that may have room for more components."""
    for name, each in found.items():
        # The only indicator of two components has no dimension.
        each = each[..., 0] if each.ndim > values[name].ndim else each
        values[name][places, *map(slice, each.shape[1:])] = each


def _around(curve: Callable[[Any], Any], distances: np.ndarray, plan: Any) -> np.ndarray:
    """Return a model's curve at the lags: if it is anisotropic, the mean over their offsets."""
    if plan.compass is None:
        return np.asarray(curve(distances))
    if isinstance(lags := plan.lags, GridLags):
        vectors = [
            lags.members(index)[:, ::-1] * lags.spacings[::-1] for index in range(lags.count)
        ]
    else:
        turn = np.radians(np.arange(0, 180, 10))
        vectors = list(np.multiply.outer(distances, [np.cos(turn), np.sin(turn), 0 * turn]).mT)
    found = (curve(dict(zip("xyz", each.T, strict=True))) for each in vectors)
    return np.array([each.mean() if each.size else np.nan for each in found])
