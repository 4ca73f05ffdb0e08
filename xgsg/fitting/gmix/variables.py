"""The variables of a GMIX fit. Their names are a stored format, listed in docs/gmix.md."""

from collections.abc import Sequence
from dataclasses import replace

import xarray as xr

from xgsg.fitting.batch import EACH
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.flags import Status
from xgsg.fitting.gmix.settings import AUTO, COMPONENTS, RULES, MixtureSettings
from xgsg.statistics.results import ALONG_LAG, Variable, flag_variable, labels
from xgsg.units import power

MARGINAL = ("weight", "component_mean", "component_variance")
# What `CorrelationFitter.fit` calls a value, and what a fit calls that of each component.
RENAMED = {"integral_scale": "component_integral_scale"}
FLAGS = ~(Status.NO_ADMISSIBLE_LAG | Status.GAUSSIAN_LIMIT)
_COMPONENT = ("component",)


def of_indicator(fitter: CorrelationFitter) -> CorrelationFitter:
    """Return the indicators' fitter. The correlation of a Markov chain is exponential."""
    return CorrelationFitter("exponential", fitter.nugget, fitter.anisotropic, ndim=fitter.ndim)


def component_labels(names: Sequence[str]) -> xr.Variable:
    """Return the labels of the components."""
    return labels("component", list(names), "component, the highest mean first")


def coordinates(settings: MixtureSettings) -> dict[str, xr.Variable]:
    """Return the labels of the dimensions that a GMIX fit adds."""
    names = list(COMPONENTS[: settings.most])
    coords = {
        "component": component_labels(names),
        "rule": labels("rule", RULES, "rule for the indicator's length scale"),
    }
    if settings.most > 2:
        parts = "component that the indicator parts from the later ones"
        coords["indicator"] = labels("indicator", names[:-1], parts)
    return coords


def marginal_variables(settings: MixtureSettings, unit: str | None) -> dict[str, Variable]:
    """Describe the fit of the distribution of values."""
    variables = {}
    if family := settings.family:
        shape = f"shape ({family.symbol}) of the {family.name} subordinator"
        variables["shape"] = Variable(shape, "1", _COMPONENT)
        variables["scale"] = Variable("scale of the component", unit, _COMPONENT)
    if settings.components == AUTO:
        variables["component_count"] = Variable("number of components", "1", (), "int64")
    return variables | {
        "labelled_by_neighbours": Variable("1 if the split rests on neighbours", "1", (), "int8"),
        "weight": Variable("weight of the component", "1", _COMPONENT),
        "component_mean": Variable("mean of the component", unit, _COMPONENT),
        "component_variance": Variable("variance of the component", power(unit, 2), _COMPONENT),
        "status": flag_variable("what to distrust in the fit", FLAGS, EACH),
        "log_likelihood": Variable("log-likelihood, summed over the values", "1"),
        "bic": Variable("Bayesian information criterion", "1"),
        "gaussian_bic": Variable("Bayesian information criterion of one Gaussian", "1"),
        "mislabelled": Variable("expected share of the component mislabelled", "1", _COMPONENT),
        "marginal_misfit": Variable("largest error of the fitted distribution function", "1"),
        "value_step": Variable("step that the values are rounded to, or 0", unit),
        "repeated_value": Variable("value that makes up much of a component, if any", unit),
    }


def spatial_variables(
    settings: MixtureSettings,
    correlation: CorrelationFitter,
    unit: str | None,
    lag_unit: str | None,
) -> dict[str, Variable]:
    """Describe the correlations and lengths."""
    each, by_lag = (*EACH, *_COMPONENT), (*ALONG_LAG, *_COMPONENT)
    fitted = correlation.variables(lag_unit, each)
    length = "length scale of the indicator"
    variables = {RENAMED.get(name, name): variable for name, variable in fitted.items()}
    several = ("indicator",) * (settings.most > 2)
    one, along = (*EACH, *several), (*ALONG_LAG, *several)
    own = of_indicator(correlation).variables(lag_unit, one)
    for name in of_indicator(correlation).parameters:
        long_name = f"{own[name].long_name}, of the indicator"
        variables[f"indicator_{name}"] = replace(own[name], long_name=long_name)
    variables["indicator_length_scale"] = Variable(length, lag_unit, one)
    if correlation.nugget:
        variables["indicator_nugget"] = Variable("nugget of the indicator's correlation", "1", one)
    return variables | {
        "indicator_length_by_rule": Variable(length, lag_unit, (*EACH, "rule", *several)),
        "integral_scale": Variable("integral scale of the field", lag_unit, EACH),
        "component_status": flag_variable("what to distrust in a correlation", FLAGS, each),
        "indicator_status": flag_variable("what to distrust in the indicator", FLAGS, one),
        "rho": Variable("correlation within the component", "1", by_lag),
        "component_pairs": Variable("number of pairs within the component", "1", by_lag, "int64"),
        "indicator_rho": Variable("correlation of the indicator", "1", along),
        "model_rho": Variable("fitted correlation within the component", "1", by_lag),
        "model_indicator_rho": Variable("fitted correlation of the indicator", "1", along),
        "model_gamma": Variable("semivariance of the model", power(unit, 2), ALONG_LAG),
        "model_excess_kurtosis": Variable(
            "excess kurtosis of the model's increments", "1", ALONG_LAG
        ),
    }
