"""The variables of a GMIX fit. Their names are a stored format, listed in docs/gmix.md."""

import xarray as xr

from xgsg.fitting.batch import EACH
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.flags import Status
from xgsg.fitting.gmix.settings import COMPONENTS, RULES, MixtureSettings
from xgsg.statistics.results import ALONG_LAG, Variable, flag_variable, labels
from xgsg.units import power

# What `CorrelationFitter.fit` calls a value, and what a fit calls that of each component.
RENAMED = {"integral_scale": "component_integral_scale"}
FLAGS = ~(Status.NO_ADMISSIBLE_LAG | Status.GAUSSIAN_LIMIT | Status.ANGLE_UNRESOLVED)
_COMPONENT = ("component",)


def coordinates(settings: MixtureSettings) -> dict[str, xr.Variable]:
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
    correlation: CorrelationFitter, unit: str | None, lag_unit: str | None
) -> dict[str, Variable]:
    """Describe the correlations and lengths of a fit of two components."""
    each, by_lag = (*EACH, *_COMPONENT), (*ALONG_LAG, *_COMPONENT)
    fitted = correlation.variables(lag_unit, each)
    length = "length scale of the indicator"
    variables = {RENAMED.get(name, name): variable for name, variable in fitted.items()}
    variables["indicator_length_scale"] = Variable(length, lag_unit, EACH)
    if correlation.nugget:
        variables["indicator_nugget"] = Variable("nugget of the indicator's correlation", "1", EACH)
    return variables | {
        "indicator_length_by_rule": Variable(length, lag_unit, (*EACH, "rule")),
        "integral_scale": Variable("integral scale of the field", lag_unit, EACH),
        "component_status": flag_variable("what to distrust in a correlation", FLAGS, each),
        "indicator_status": flag_variable("what to distrust in the indicator", FLAGS, EACH),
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
