"""The variables of a GMIX fit. Their names are a stored format, listed in docs/gmix.md."""

import xarray as xr

from xgsg.fitting.gmix.estimation import RENAMED
from xgsg.fitting.gmix.settings import COMPONENTS, RULES, Settings
from xgsg.fitting.gmix.status import MixtureStatus
from xgsg.fitting.gsg import EACH
from xgsg.statistics.results import ALONG_LAG, Variable, flag_variable, labels
from xgsg.units import power

_COMPONENT = ("component",)


def coordinates(settings: Settings) -> dict[str, xr.Variable]:
    """Return the labels of the dimensions that a GMIX fit adds."""
    names = list(COMPONENTS[: settings.components])
    coords = {"component": labels("component", names, "component, the highest mean first")}
    if settings.is_spatial:
        coords["rule"] = labels("rule", RULES, "rule for the indicator's length scale")
    return coords


def marginal_variables(unit: str | None) -> dict[str, Variable]:
    """Describe the fit of the distribution of values."""
    return {
        "weight": Variable("weight of the component", "1", _COMPONENT),
        "component_mean": Variable("mean of the component", unit, _COMPONENT),
        "component_variance": Variable("variance of the component", power(unit, 2), _COMPONENT),
        "status": flag_variable("what to distrust in the fit", MixtureStatus, EACH),
        "log_likelihood": Variable("log-likelihood, summed over the values", "1"),
        "bic": Variable("Bayesian information criterion", "1"),
        "gaussian_bic": Variable("Bayesian information criterion of one Gaussian", "1"),
        "mislabelled": Variable("expected share of the component mislabelled", "1", _COMPONENT),
        "marginal_misfit": Variable("largest error of the fitted distribution function", "1"),
        "value_step": Variable("step that the values are rounded to, or 0", unit),
        "repeated_value": Variable("value that makes up much of a component, if any", unit),
    }


def spatial_variables(
    settings: Settings, unit: str | None, lag_unit: str | None
) -> dict[str, Variable]:
    """Describe the correlations and lengths of a fit of two components."""
    each, by_lag = (*EACH, *_COMPONENT), (*ALONG_LAG, *_COMPONENT)
    fitted = settings.correlation.variables(lag_unit, each)
    length = "length scale of the indicator"
    variables = {RENAMED.get(name, name): variable for name, variable in fitted.items()}
    variables["indicator_length_scale"] = Variable(length, lag_unit, EACH)
    if settings.correlation.nugget:
        variables["indicator_nugget"] = Variable("nugget of the indicator's correlation", "1", EACH)
    return variables | {
        "indicator_length_by_rule": Variable(length, lag_unit, (*EACH, "rule")),
        "integral_scale": Variable("integral scale of the field", lag_unit, EACH),
        "component_status": flag_variable("what to distrust in a correlation", MixtureStatus, each),
        "indicator_status": flag_variable("what to distrust in the indicator", MixtureStatus, EACH),
        "rho": Variable("correlation within the component", "1", by_lag),
        "component_pairs": Variable("number of pairs within the component", "1", by_lag, "int64"),
        "indicator_rho": Variable("correlation of the indicator", "1", ALONG_LAG),
        "model_rho": Variable("fitted correlation within the component", "1", by_lag),
        "model_indicator_rho": Variable("fitted correlation of the indicator", "1", ALONG_LAG),
        "model_gamma": Variable("semivariance of the model", power(unit, 2), ALONG_LAG),
        "model_excess_kurtosis": Variable(
            "excess kurtosis of the model's increments", "1", ALONG_LAG
        ),
    }


def parameter_names(correlation: tuple[str, ...] | None) -> tuple[str, ...]:
    """Return the headline variables, given the parameters of the correlation if one was fitted."""
    marginal = ("weight", "component_mean", "component_variance")
    if correlation is None:
        return marginal
    nugget = ("indicator_nugget",) * ("nugget" in correlation)
    return (*marginal, *correlation, "indicator_length_scale", *nugget, "integral_scale")
