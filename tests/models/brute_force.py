"""Densities by fine fixed grids over SciPy's densities, sharing nothing with the library."""

import numpy as np
from scipy import special, stats


def frozen(subordinator):
    if subordinator.name == "lognormal":
        return stats.lognorm(2 - subordinator.shape)
    if subordinator.name in ("pareto", "gamma"):
        return getattr(stats, subordinator.name)(subordinator.shape)
    return subordinator.distribution


def panels(edges):
    nodes, weights = np.polynomial.legendre.leggauss(10)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (1 + nodes)).ravel(), np.log(half * weights).ravel()


def log_grid(law, count, low=1e-60, high=1e-300):
    """Nodes in ln u and their log-probabilities."""
    start, end = np.log(max(law.ppf(low), 1e-150)), np.log(min(law.isf(high), 1e150))
    logs, log_weights = panels(np.linspace(start, end, count + 1))
    return logs, log_weights + law.logpdf(np.exp(logs)) + logs


def mixed(points, log_spread, log_weights, tail=False):
    results = []
    for point in points:
        score = point * np.exp(-log_spread)
        normal = -(score**2) / 2 - log_spread - np.log(2 * np.pi) / 2
        terms = special.log_ndtr(-score) if tail else normal
        results.append(np.exp(special.logsumexp(terms + log_weights)))
    return np.array(results)


def increment_grid(subordinator, rho):
    """ln R and log-probabilities, from the independence of the size and the ratio of two U."""
    name, shape = subordinator.name, subordinator.shape
    if name == "lognormal":
        spread = 2 - shape
        size, ratio = stats.lognorm(spread / np.sqrt(2)), stats.halfnorm(scale=spread * np.sqrt(2))
        end = ratio.isf(1e-50)
    elif name == "pareto":
        size, ratio = stats.pareto(2 * shape), stats.expon(scale=1 / shape)
        end = min(115 / shape, 40)
    else:
        size, end = stats.gamma(2 * shape), 115 / shape + 22 / np.sqrt(shape)
    edges = np.union1d(np.geomspace(min(1e-3, end / 1e3), end, 25), np.linspace(0, end, 30))
    delta, log_weights = panels(edges)
    if name == "gamma":
        larger = -np.log1p(np.exp(-delta))
        log_weights += np.log(2) + shape * (2 * larger - delta) - special.betaln(shape, shape)
    else:
        larger = delta if name == "pareto" else delta / 2
        log_weights += ratio.logpdf(delta)
    factor = larger + np.log(np.expm1(-delta) ** 2 + 2 * (1 - rho) * np.exp(-delta)) / 2
    logs, size_weights = log_grid(size, 50, 1e-16, 1e-50)
    return np.add.outer(factor, logs).ravel(), np.add.outer(log_weights, size_weights).ravel()


def joint(subordinator, first, second, rho, count, depth=1e-12):
    logs, log_weights = log_grid(frozen(subordinator), count, depth, depth)
    a, b = (first * np.exp(-logs))[:, None], second * np.exp(-logs)
    form = (a * a - 2 * rho * a * b + b * b) / (1 - rho**2)
    weights = np.exp(log_weights - logs)
    return weights @ np.exp(-form / 2) @ weights / (2 * np.pi * np.sqrt(1 - rho**2))
