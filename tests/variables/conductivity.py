"""References for the cross-correlation fit and the sensitivity analysis."""

import numpy as np
from scipy import stats

import xgsg
from tests.released.cases import field, partner
from tests.variables import plain
from tests.variables.plain import ALONG_X, LAGS
from tests.variables.registry import near, reference
from tests.variables.statistics import cross_gamma
from xgsg.conductivity import LogConductivity, fit_cross_correlation


@reference
def cross_fit():
    model = xgsg.GSG(xgsg.Lognormal(1.65), 1.2, 3.0, xgsg.Exponential(2))
    both = plain.known(field()), plain.known(partner())
    sill, gamma = np.cov(*both, ddof=0)[0, 1], cross_gamma(field(), partner())
    weights = 1 / np.sqrt(LAGS * (1 + 100 / np.array(plain.pairs(field())["pairs"])))
    (length,) = plain.least_squares(lambda a: weights * (1 - np.exp(-LAGS / a) - gamma / sill), [2])
    fit = fit_cross_correlation(field(), partner(), model, model, **ALONG_X)
    return fit, plain.pairs(field()) | {
        "value_correlation": np.corrcoef(*both)[0, 1],
        "cross_correlation": np.corrcoef(*both)[0, 1] * np.exp(0.35**2),
        "count": both[0].size,
        "sill": sill,
        "gamma": gamma,
        "integral_scale": near(length, 1e-5),
        "model_gamma": near(sill * (1 - np.exp(-LAGS / length)), 1e-5),
        "status": 0,
    }


def sobol_indices(values):
    """Return the first-order and total indices of values on an even grid of two parameters."""
    first = np.array([values.mean(axis=1).var(), values.mean(axis=0).var()]) / values.var()
    return {"first_order": first, "total": 1 - first[::-1]}


@reference
def sensitivity():
    """Without porosity, the covariance is 4 s^2 exp(-h / l); s and l are uniform."""
    porosity = xgsg.GSG(xgsg.Lognormal(2), 1e-9, -0.8, xgsg.Exponential(1))
    model = LogConductivity(porosity, xgsg.GSG(xgsg.Lognormal(2), 0.3, -8, xgsg.Exponential(2)))
    laws = {"grain_size_scale": stats.uniform(0.2, 0.2), "grain_size_length": stats.uniform(1, 2)}
    result = (
        model.sensitivity([2], laws, samples=4096).sel(parameter=list(laws)).isel(lag=0, drop=True)
    )
    even = (np.arange(400) + 0.5) / 400
    scale, length = np.meshgrid(0.2 + 0.2 * even, 1 + 2 * even, indexing="ij")
    outputs = {
        "variance": 4 * scale**2,
        "covariance": 4 * scale**2 * np.exp(-2 / length),
        "integral_scale": length,
    }
    expected = {
        "variance": near(0.36, 1e-6),
        "covariance": near(0.36 / np.e, 1e-6),
        "integral_scale": near(2, 1e-6),
        "parameter_value": [0.3, 2],
        "parameter_spread": near(np.array([0.2, 2]) / np.sqrt(12), 1e-3),
    }
    for name, values in outputs.items():
        expected[f"{name}_range"] = near(np.quantile(values, [0.025, 0.975]), 0.02)
        for kind, exact in sobol_indices(values).items():
            expected[f"{name}_{kind}"] = near(exact, absolute=0.01)
            # An interval is narrow, and lies about the estimate.
            found = result[f"{name}_{kind}"].values[:, None]
            expected[f"{name}_{kind}_interval"] = near(
                found + np.array([-0.01, 0.01]), 0, 0.01 + 1e-12
            )
        span = np.quantile(values, [0.001, 0.999])
        counts, edges = np.histogram(values, 50, span)
        density = counts / values.size / np.diff(edges)
        expected[f"{name}_bin_center"] = near((edges[1:] + edges[:-1]) / 2, 0.03)
        expected[f"{name}_density"] = near(density, absolute=0.15 * density.max())
    return result, expected
