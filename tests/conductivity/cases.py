"""The test cases of Harrison et al. (2024), and answers computed by other means."""

import numpy as np
from scipy import special

import xgsg
from xgsg.conductivity import LogConductivity

# The scales of B and C, and the cross-correlation (their Table 2).
CASES = {
    "TC1": (0.015, 0.435, 0.0),
    "TC2": (0.015, 0.435, 0.5),
    "TC3": (0.0298, 0.87, 0.0),
    "TC4": (0.0298, 0.87, 0.5),
}


def case(name, length=1.0, **options):
    porosity, grains, strength = CASES[name]
    correlation = xgsg.Exponential(length)
    return LogConductivity(
        xgsg.GSG(xgsg.Lognormal(1.799), porosity, -0.899, correlation),
        xgsg.GSG(xgsg.Lognormal(1.996), grains, -7.385, correlation),
        strength,
        **options,
    )


def split_normal_rule(kinks, count=160):
    """Nodes and weights for a standard normal, crowded on both sides of each kink."""
    x, w = np.polynomial.legendre.leggauss(count)
    x, w, kinks = (x + 1) / 2, w / 2, np.clip(kinks, -10, 10)[..., None]
    z = np.concatenate([kinks + (10 - kinks) * x**4, kinks - (10 + kinks) * x**4], axis=-1)
    weights = np.concatenate([(10 - kinks) * x**3 * w, (10 + kinks) * x**3 * w], axis=-1)
    return z, 4 * weights * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


def rule(w, floor):
    return np.log(np.maximum(np.abs(w), 1e-300) if floor is None else np.maximum(w, floor))


def moments_the_other_way_round(distribution, centre, scale, floor, terms=24):
    """Mean, variance and Hermite coefficients of F, integrating over Z inside and U outside."""
    scores = np.arange(-8, 8, 0.04)
    tail = special.ndtr(-np.abs(scores))
    spreads = scale * np.where(scores < 0, distribution.ppf(tail), distribution.isf(tail))
    z, weights = split_normal_rule(((floor or 0) - centre) / spreads)
    weights *= 0.04 * np.exp(-(scores[:, None] ** 2) / 2) / np.sqrt(2 * np.pi)
    values = rule(centre + spreads[:, None] * z, floor)
    mean = np.sum(weights * values)
    coefficients = [
        np.sum(weights * (values - mean) * special.eval_hermitenorm(k, z))
        / np.sqrt(special.factorial(k))
        for k in range(1, terms + 1)
    ]
    return mean, np.sum(weights * (values - mean) ** 2), np.array(coefficients)


def gaussian_covariance(centre, scale, floor, rho):
    """The covariance of F for a Gaussian B, as a double integral with no expansion."""
    kink = ((floor or 0) - centre) / scale
    z, weights = split_normal_rule(np.array(kink), 300)
    values, rest = rule(centre + scale * z, floor), np.sqrt(1 - rho**2)
    other, other_weights = split_normal_rule((kink - rho * z) / rest)
    given = np.sum(
        other_weights * rule(centre + scale * (rho * z[:, None] + rest * other), floor), 1
    )
    return weights @ (values * given) - (weights @ values) ** 2
