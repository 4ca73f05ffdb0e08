"""The Gaussian-mixture model as a kind."""

# The base class documents what is overridden.
# ruff: noqa: D102

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
import xarray as xr
from scipy import special

from xgsg.errors import check_choice, option
from xgsg.fitting import rows
from xgsg.fitting.batch import Batch
from xgsg.fitting.contest import Contest, Scores
from xgsg.fitting.flags import Status
from xgsg.fitting.gmix import diagnosis, estimation, findings, profiles
from xgsg.fitting.gmix import variables as described
from xgsg.fitting.gmix.candidate import Candidate
from xgsg.fitting.gmix.plan import MixturePlan, from_pairs
from xgsg.fitting.gmix.settings import RULES, MixtureSettings
from xgsg.fitting.kinds import ModelKind
from xgsg.fitting.options import Options
from xgsg.fitting.rows import Values
from xgsg.geometry.grid import Grid
from xgsg.models import GMIX, Exponential, FieldModel
from xgsg.statistics.results import Variable
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Evidence, Plan, Tables

MARGINAL = ("weight", "component_mean", "component_variance")
# Larger frames are slow to simulate, and usually have room for blocks.
_MOST_SIMULATED_CELLS = 2**20


class MixtureKind(ModelKind):
    """Y = I Y_A + (1 - I) Y_B. Its `method` is the rule for the indicator's length scale."""

    name = "gmix"
    methods = RULES
    keywords = ("components", "starts", "max_iterations", "assume_split")
    dims = ("component", "rule")
    flags = described.FLAGS
    positive = ModelKind.positive | {"component_variance", "indicator_length_scale"}
    complexity = 2
    findings = findings.OF_MIXTURE

    def __init__(self, options: Options) -> None:
        super().__init__(options)
        own = {name: options.own[name] for name in options.own.keys() & self.keywords}
        self.settings = MixtureSettings(options.seed, **own)

    @property
    def title(self) -> str:
        return "GMIX"

    @property
    def details(self) -> list[str]:
        spatial = [f"indicator by {self.method}", f"{self.correlation.name} correlation"]
        return [f"{self.settings.components} components", *spatial * self.settings.is_spatial]

    @property
    def attrs(self) -> dict[str, Any]:
        spatial = super().attrs if self.settings.is_spatial else {"model": self.name}
        return spatial | {"starts": self.settings.starts, "seed": str(self.settings.seed)}

    @property
    def parameters(self) -> tuple[str, ...]:
        if not self.settings.is_spatial:
            return MARGINAL
        indicator = ("indicator_length_scale", *["indicator_nugget"] * self.correlation.nugget)
        return (*MARGINAL, *self.correlation.parameters, *indicator, "integral_scale")

    def check(self) -> None:
        if self.options.method is not None:
            check_choice("method for the indicator's length scale", self.options.method, RULES)
        super().check()
        if self.correlation.anisotropic:
            raise ValueError(
                f"A GMIX fit has no {option('anisotropic')}. Give a list of directions, such as "
                f"{option('direction', [0, 45, 90, 135])}, for the lengths along each."
            )

    def check_interval(self, interval: str) -> None:
        if interval in ("parametric", "likelihood") and not self.settings.is_spatial:
            raise ValueError(
                f"{option('interval', interval)} simulates fields, which have two components. "
                'Use "blocks".'
            )

    def resampling(self, sample: Sample) -> str:
        layout = sample.layout
        is_small = isinstance(layout, Grid) and layout.shape.prod() <= _MOST_SIMULATED_CELLS
        return "parametric" if is_small else "blocks"

    def profiles(self, frame: Evidence, values: Values, confidence: float) -> Values:
        if values["status"] & Status.NO_SPLIT:
            return {}
        ends = profiles.of_components(frame.survey, self.correlation, values, confidence)
        return {f"{name}_interval": each for name, each in ends.items()}

    def adapted(self, sample: Sample) -> Self:
        rule = self.options.method or ("runs" if isinstance(sample.layout, Grid) else "correlation")
        if rule != "correlation":
            sample.grid(f"{option('method', rule)}, unlike {option('method', 'correlation')},")
        return type(self)(replace(self.options, method=rule))

    def plan(self, sample: Sample, pairs: Mapping[str, Any]) -> Plan:
        return MixturePlan.of(sample, self.settings, self.method, pairs)

    def coordinates(self, plan: Plan) -> dict[str, xr.Variable]:
        return described.coordinates(self.settings)

    def common_variables(self, sample: Sample) -> dict[str, Variable]:
        return {}

    def variables(self, sample: Sample, plan: Plan) -> dict[str, Variable]:
        variables = described.marginal_variables(sample.unit)
        if not self.settings.is_spatial:
            return variables
        return variables | described.spatial_variables(
            self.correlation, sample.unit, plan.lags.unit
        )

    def data_status(self, batch: Batch) -> np.ndarray:
        return np.array([frame.survey.status for frame in batch.frames])

    def unfitted(self, batch: Batch) -> Values:
        parts = ("component_status", "indicator_status") * self.settings.is_spatial
        return dict.fromkeys(("status", *parts), int(Status.NO_SPLIT))

    def estimate(self, batch: Batch) -> Values:
        mixtures = [frame.survey.mixture for frame in batch.frames]
        marginal = np.array([(each.weights, each.means, each.variances) for each in mixtures])
        values = dict(zip(MARGINAL, marginal.swapaxes(0, 1), strict=True))
        values["status"] = np.zeros(len(batch), int)
        labelled = np.flatnonzero([frame.tables.within is not None for frame in batch.frames])
        if not labelled.size:
            return values
        blanks = self.unfitted(batch) | {"status": 0, "component_pairs": 0}
        for name, each in self._spatial(batch.only(labelled), rows.row(values, labelled)).items():
            values[name] = np.full((len(batch), *each.shape[1:]), blanks.get(name, np.nan))
            values[name][labelled] = each
        return values

    def to_model(self, values: Mapping[str, Any]) -> GMIX:
        """Return the model of one frame, with correlations only if all three were fitted."""
        if (count := min(self.settings.components, np.size(values["weight"]))) != 2:
            raise ValueError(
                f"The GMIX model has two components, and this fit {count}. Read weight, "
                "component_mean and component_variance from the fit itself."
            )
        weights, means, variances = (values[name][:2].tolist() for name in MARGINAL)
        fitter, length = self.correlation, float(values["indicator_length_scale"])
        if not np.isfinite([*values["component_integral_scale"][:2], length]).all():
            return GMIX(weights[0], means, variances)
        first, second = (
            fitter.model({name: values[name][part] for name in fitter.parameters})
            for part in (0, 1)
        )
        # The other rules give the length of an exponential that has no nugget.
        has_nugget = fitter.nugget and self.method == "correlation"
        indicator = Exponential(length, nugget=values["indicator_nugget"] if has_nugget else 0.0)
        return GMIX(weights[0], means, variances, (first, second), indicator)

    def curves(self, batch: Batch, values: Values) -> Values:
        found = [self._of_values(frame) for frame in batch.frames]
        distances = np.where(values["pairs"] > 0, values["distance"], batch.plan.lags.labels)
        for place, model in self.models(values):
            assert isinstance(model, GMIX) and model.correlations and model.indicator
            distance = distances[place]
            found[place] |= {
                "model_gamma": model.variogram(distance),
                "model_excess_kurtosis": model.increment_kurtosis(distance) - 3,
                "model_rho": np.column_stack([each(distance) for each in model.correlations]),
                "model_indicator_rho": model.indicator(distance),
            }
        return rows.stacked(found)

    def scores(self, contest: Contest, model: FieldModel | None) -> Scores | None:
        return Candidate(contest, model).scores() if isinstance(model, GMIX) else None

    def redrawn_pairs(self, frame: Evidence, rng: np.random.Generator) -> Iterator[Tables]:
        return from_pairs(frame.tables, rng)

    def reflected(self, name: str, draws: np.ndarray, estimate: Any, truth: Any) -> np.ndarray:
        if name != "weight":
            return super().reflected(name, draws, estimate, truth)
        return special.expit(special.logit(estimate) + special.logit(truth) - special.logit(draws))

    def _spatial(self, batch: Batch, marginal: Values) -> Values:
        """Return the correlations and lengths of frames whose cells have labels."""
        values = estimation.components(batch, self.correlation, marginal["component_variance"])
        values |= estimation.indicator(
            batch, self.method, self.correlation.nugget, marginal["weight"]
        )
        parts = np.bitwise_or.reduce(values["component_status"], axis=1)
        values |= {"status": parts | values["indicator_status"], "integral_scale": parts * np.nan}
        for place, model in self.models(marginal | values):
            assert isinstance(model, GMIX)
            values["integral_scale"][place] = model.integral_scale
        return values

    def _of_values(self, frame: Evidence) -> Values:
        """Return how well a frame's mixture describes its values."""
        split, log_likelihood = frame.survey, frame.tables.log_likelihood
        count, variance = split.marginal.count, split.marginal.moments[2]
        return {
            "log_likelihood": log_likelihood,
            "bic": (3 * self.settings.components - 1) * np.log(count) - 2 * log_likelihood,
            "gaussian_bic": 2 * np.log(count) + count * (1 + np.log(2 * np.pi * variance)),
            "mislabelled": diagnosis.mislabelled(split.mixture),
            "marginal_misfit": diagnosis.misfit(split.mixture, split.histogram(frame.tables.fine)),
            "value_step": split.quantum,
            "repeated_value": split.repeated,
        }
