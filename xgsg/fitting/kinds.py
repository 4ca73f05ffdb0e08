"""A kind of model, as the one fit pipeline sees it, and the registry of kinds."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, Self

import numpy as np
import xarray as xr

from xgsg.errors import call, check_choice, option, unknown
from xgsg.fitting import replicates
from xgsg.fitting.batch import EACH, Batch
from xgsg.fitting.contest import Contest, Scores
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.findings import COMMON, Finding
from xgsg.fitting.flags import OF_ANY_FIT, Status
from xgsg.fitting.options import Options
from xgsg.fitting.rows import Values, row
from xgsg.likelihood.forms import LENGTHS, VERTICAL, stem
from xgsg.models import FieldModel
from xgsg.simulation.realizations import Streams
from xgsg.simulation.streams import stream
from xgsg.statistics.results import ALONG_LAG, Variable, flag_variable
from xgsg.statistics.sample import Sample
from xgsg.statistics.survey import Evidence, Plan, Tables
from xgsg.units import power

# Not a kind, but a choice among the fits of several.
AUTO = "auto"
_FRACTIONS = ("hurst", "nugget", "anisotropy_ratio", "weight")


class ModelKind(ABC):
    """Everything that differs between the fits of two kinds of model.

    A subclass sets `name` and defines `parameters`, `variables`, `estimate` and `to_model`. Once
    it is given to `register`, fits, intervals, verdicts, summaries, plots, storage, comparison and
    the command line work for it. The other members have defaults.

    Attributes
    ----------
    name
        Results are stamped ``<name>_fit``, and by default ``fit(name)`` chooses the kind.
    methods
        The valid values of ``method=``, the default first.
    keywords
        The keywords of `fit` that only this kind takes; `Options.own` holds them.
    extends
        A kind that this one takes the place of, once any of its `keywords` is given or fixed.
    dims
        The dimensions that only this kind's variables have.
    flags
        The flags of ``status`` that it may raise.
    positive
        Its parameters whose errors are better taken as ratios.
    complexity
        Its place in the order from the simplest kind, the Gaussian at 0, to the richest.
    findings
        What its verdict tests, and its summary says.

    Examples
    --------
    >>> from xgsg.fitting.kinds import find
    >>> issubclass(find("gmix"), xgsg.fitting.ModelKind), find("gmix").name
    (True, 'gmix')
    """

    name: ClassVar[str]
    methods: ClassVar[tuple[str, ...]] = ()
    default_correlation: ClassVar[str] = "exponential"
    keywords: ClassVar[tuple[str, ...]] = ()
    extends: ClassVar["type[ModelKind] | None"] = None
    dims: ClassVar[tuple[str, ...]] = ()
    flags: ClassVar[Status] = OF_ANY_FIT
    positive: ClassVar[frozenset[str]] = frozenset({*LENGTHS, "scale", "smoothness"})
    complexity: ClassVar[int] = 3
    findings: ClassVar[tuple[Finding, ...]] = COMMON
    # Whether `scores` needs the model of each frame's own fit.
    is_fitted_to_compare: ClassVar[bool] = True

    def __init__(self, options: Options) -> None:
        self.options, self.correlation = options, options.correlation
        self.method = options.method or next(iter(self.methods), "")

    @classmethod
    def names(cls) -> tuple[str, ...]:
        """Return the values of ``model=`` that choose this kind."""
        return (cls.name,)

    @classmethod
    def accepts(cls, model: Any) -> bool:
        """Tell whether a ``model=`` that is not a name chooses this kind."""
        return model is cls

    @property
    @abstractmethod
    def parameters(self) -> tuple[str, ...]:
        """The headline variables. The first is NaN only where a frame has no fit."""

    @abstractmethod
    def variables(self, sample: Sample, plan: Plan) -> dict[str, Variable]:
        """Describe the variables that `estimate` and `curves` return."""

    @abstractmethod
    def estimate(self, batch: Batch) -> Values:
        """Return the variables of each frame of a batch, and its ``status``, along a first axis.

        Any that are left out are NaN. Frames that are empty or constant never come here.
        """

    @abstractmethod
    def to_model(self, values: Mapping[str, Any]) -> FieldModel:
        """Return the model that one frame's values describe, or raise a ValueError."""

    @property
    def model_name(self) -> str:
        """What ``fit()`` and ``compare()`` call the model."""
        return self.name

    @property
    def title(self) -> str:
        """What summaries and legends call the kind."""
        return self.name.capitalize()

    @property
    def details(self) -> list[str]:
        """The choices that a summary's title lists."""
        has_correlation = set(self.correlation.parameters) <= set(self.parameters)
        details = [self.method, f"{self.correlation.name} correlation" * has_correlation]
        return [each for each in details if each]

    @property
    def attrs(self) -> dict[str, Any]:
        """The attributes that record the choices."""
        method = {"method": self.method} if self.method else {}
        return {"model": self.model_name, **method, **self.correlation.attrs}

    @property
    def recipe(self) -> dict[str, Any]:
        """What `from_recipe` needs to make this kind again."""
        return {"kind": self.name, "model": self.model_name, **self.options.recipe}

    @property
    def fixable(self) -> tuple[str, ...]:
        """The parameters that ``fixed=`` may hold."""
        return self.correlation.parameters

    @property
    def interval_names(self) -> tuple[str, ...]:
        """The variables that get an interval."""
        return self.parameters

    def check(self) -> None:
        """Refuse options that this kind does not take."""
        for keyword in self.options.own.keys() - self.keywords:
            owners = [
                call("fit", (k.extends or k).names()[0])
                for k in _KINDS.values()
                if keyword in k.keywords
            ]
            raise ValueError(
                f"{option(keyword)} belongs to {' or '.join(owners)}, not to a {self.title} fit."
            )
        if self.options.method is not None:
            check_choice(f"method of a {self.title} fit", self.options.method, self.methods)
        for name in self.options.fixed:
            check_choice("parameter to fix", name, self.fixable)

    def check_interval(self, interval: str) -> None:  # noqa: B027
        """Refuse a kind of interval that this kind of model cannot give."""

    def with_interval(self, interval: str) -> Self:
        """Return this kind as it must be to give a kind of interval."""
        self.check_interval(interval)
        if interval == "likelihood" and type(self).profiles is ModelKind.profiles:
            raise ValueError(
                f"A {self.title} fit has no {option('interval', interval)}. Use "
                f"{option('interval', 'parametric')}."
            )
        return self

    def in_dimensions(self, ndim: int) -> Self:
        """Return this kind with the correlation that suits so many dimensions."""
        fitter = replace(self.correlation, ndim=ndim)
        if VERTICAL in self.options.fixed and ndim != 3:
            raise ValueError(f"{VERTICAL} needs three dimensions, and lags run over {ndim}.")
        return type(self)(replace(self.options, correlation=fitter)) if fitter.heeds_ndim else self

    def resampling(self, sample: Sample) -> str | None:
        """Return the bootstrap that ``interval="likelihood"`` needs beside `profiles`, if any."""
        return None

    def profiles(self, frame: Evidence, values: Values, confidence: float) -> Values:
        """Return ``<name>_interval`` from a frame's likelihood. `values` has the bootstrap's."""
        return {}

    def adapted(self, sample: Sample) -> Self:
        """Return this kind with any choices that depend on the sample's layout made."""
        return self

    def plan(self, sample: Sample, pairs: Mapping[str, Any]) -> Plan:
        """Return the tables to collect, given the keywords that choose pairs."""
        return Plan((sample.lags(pairs),))

    def coordinates(self, plan: Plan) -> dict[str, xr.Variable]:
        """Return the labels of the kind's own `dims`."""
        return {}

    def common_variables(self, sample: Sample) -> dict[str, Variable]:
        """Describe the variables that most kinds have."""
        squared = power(sample.unit, 2)
        return {
            "status": flag_variable("what to distrust in the fit", self.flags, EACH),
            "model_gamma": Variable("semivariance of the fitted model", squared, ALONG_LAG),
        }

    def data_status(self, batch: Batch) -> np.ndarray:
        """Return the flags that the data earns, whatever is estimated from it."""
        return batch.status

    def unfitted(self, batch: Batch) -> Values:
        """Return the integer variables of frames that get no estimate, where they are not 0."""
        return {}

    def models(self, values: Values) -> Iterator[tuple[int, FieldModel]]:
        """Yield the place and the model of each frame of a batch that has all its parameters."""
        for place in range(len(values["status"])):
            try:
                model = self.to_model(row(values, place))
            except ValueError:
                continue
            if model.is_spatial:
                yield place, model

    def curves(self, batch: Batch, values: Values) -> Values:
        """Return the variables that follow from a fit, and that its replicates can do without."""
        gamma = np.full(values["gamma"].shape, np.nan)
        for place, model in self.models(values):
            gamma[place] = model.variogram(values["distance"][place])
        return {"model_gamma": gamma}

    def size_quantiles(self, values: Values, levels: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return each frame's quantiles of abs(D) at its (..., 3) vector lags along (x, y, z)."""
        quantiles = np.full((*vectors.shape[:-1], len(levels)), np.nan)
        for place, model in self.models(values):
            lag = dict(zip("xyz", np.moveaxis(vectors[place], -1, 0), strict=True))
            quantiles[place] = model.size_quantiles(levels, lag)
        return quantiles

    def scores(self, contest: Contest, model: FieldModel | None) -> Scores | None:
        """Return how well the model does in `compare`, or None if it cannot take part."""
        return contest.simulated(model) if model is not None and model.is_spatial else None

    def redrawn_pairs(self, frame: Evidence, rng: np.random.Generator) -> Iterator[Tables]:
        """Yield a frame's tables with its values and pairs resampled as if independent."""
        return replicates.from_pairs(frame, rng)

    def streams(self, rng: np.random.Generator) -> Streams:
        """Return the random streams of a parametric bootstrap."""
        return partial(stream, int(rng.integers(2**63)))

    def truth(self, values: Values) -> Values:
        """Return what each estimate aims at, in fields simulated from one frame's fit."""
        return values

    def reflected(self, name: str, draws: np.ndarray, estimate: Any, truth: Any) -> np.ndarray:
        """Take each simulated error off an estimate, which corrects a bias and never doubles it."""
        name = stem(name)
        is_ratio = name in self.positive or name in ("anisotropy_ratio", VERTICAL)
        reflected = estimate * truth / draws if is_ratio else estimate - (draws - truth)
        return np.clip(reflected, 0, 1) if name.endswith(_FRACTIONS) else reflected


_KINDS: dict[str, type[ModelKind]] = {}


def register(kind: type[ModelKind]) -> type[ModelKind]:
    """Make a kind of model known to `fit`, `compare` and the readers of fits; a class decorator.

    Examples
    --------
    A kind of your own is a subclass of `ModelKind`. This registers a known one again.

    >>> from xgsg.fitting.kinds import find
    >>> xgsg.fitting.register(find("gaussian")).name
    'gaussian'
    """
    _KINDS[kind.name] = kind
    return kind


def model_names() -> list[str]:
    """Return every name that ``model=`` takes."""
    return [name for kind in _KINDS.values() for name in kind.names()]


def find(model: Any) -> type[ModelKind]:
    """Return the class of kind that a ``model=`` chooses. The latest to register goes first."""
    for kind in reversed(_KINDS.values()):
        if model in kind.names() if isinstance(model, str) else kind.accepts(model):
            return kind
    raise ValueError(
        unknown("model", model, [*model_names(), *[AUTO] * (model != AUTO)])
        + " A positive SciPy distribution, such as scipy.stats.weibull_min, also serves."
    )


def choose(options: Options) -> ModelKind:
    """Return the kind that some options ask for, having checked them."""
    base, given = find(options.model), {*options.own, *options.fixed}
    extended = (k for k in _KINDS.values() if k.extends is base and given & set(k.keywords))
    kind = next(extended, base)(options)
    kind.check()
    return kind


def default(model: Any) -> ModelKind:
    """Return the kind that ``fit(model)`` uses."""
    return choose(Options(model, None, CorrelationFitter.of(find(model).default_correlation)))


def from_recipe(recipe: Mapping[str, Any], table: tuple[float, ...] | None = None) -> ModelKind:
    """Return the kind of a stored fit."""
    if recipe["kind"] not in _KINDS:
        raise ValueError(
            f"This is a fit of the model {recipe['kind']!r}, which is not registered. Import the "
            "package that defines it, or upgrade xgsg."
        )
    return _KINDS[recipe["kind"]](Options.from_recipe(recipe, table))
