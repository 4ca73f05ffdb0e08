"""Statistics and estimators in plain NumPy, written from their definitions."""

import numpy as np
from scipy import optimize

from tests.variables.registry import Between

STEPS = np.array([1, 2, 3, 5, 8])
# The shared fields have cells of this size, and results follow lags along x.
CELL = 0.5
LAGS = CELL * STEPS
ALONG_X = {"steps": STEPS.tolist(), "direction": "x"}


def ends(values, step, down=0):
    """Return both ends of the pairs `step` columns and `down` rows apart; NaN off the grid."""
    values = np.asarray(values, float)
    (rows, columns), pad = values.shape, abs(step) + down
    padded = np.pad(values, pad, constant_values=np.nan)
    return values, padded[pad + down : pad + down + rows, pad + step : pad + step + columns]


def differences(values, step, down=0):
    first, second = ends(values, step, down)
    return second - first


def known(values):
    values = np.asarray(values)
    return values[np.isfinite(values)]


def increments(values):
    return [known(differences(values, step)) for step in STEPS]


def moment(values, order):
    return np.array([np.mean(each**order) for each in increments(values)])


def pairs(values):
    return {"pairs": [each.size for each in increments(values)], "distance": LAGS}


def solve_lognormal(variance, second, fourth):
    """Return the variance of ln U, and rho, that give increments these moments.

    With E = exp(var ln U): m2 = 2 v (1 - rho / E), and
    m4 = 6 v^2 (E^4 - 4 E rho + 1 + 2 rho^2).
    """
    level = 1 - second / (2 * variance)
    # Substituting rho = E level leaves a quadratic in E^2.
    half, rest = level**2 - 2 * level, 1 - fourth / (6 * variance**2)
    squared = np.maximum(-half + np.sqrt(np.maximum(half**2 - rest, 0)), 1)
    return np.log(squared) / 2, level * np.sqrt(squared)


def weights(distance, level, count):
    """Return the weights of a correlation fit's residuals, which favour short lags."""
    noise = np.sqrt(np.clip(level, 1e-12, 1) * np.sqrt(distance / np.max(distance)))
    return 1 / (noise * np.sqrt(1 + 100 / count))


def least_squares(residuals, start, bounds=(-np.inf, np.inf)):
    return optimize.least_squares(residuals, start, bounds=bounds, xtol=1e-12, ftol=1e-12).x


def exponential_length(rho, level, count, distance=LAGS):
    """Return the length of the exponential nearest to rho, by two ever finer searches."""
    squares, best = weights(distance, level, count) ** 2, np.log(distance.max())
    for span in (5, 0.05):
        trials = best + np.linspace(-span, span, 201)
        best = trials[((np.exp(-distance / np.exp(trials)[:, None]) - rho) ** 2 @ squares).argmin()]
    return np.exp(best)


def area(distance, rho):
    """Integrate a polyline from (0, 1) until it first reaches zero."""
    total, last = 0.0, (0.0, 1.0)
    for place, height in zip(distance, rho, strict=True):
        if height <= 0:
            return total + last[1] ** 2 / (last[1] - height) * (place - last[0]) / 2
        total, last = total + (height + last[1]) / 2 * (place - last[0]), (place, height)
    return total


def sample_variables(fit, field):
    """Return what every fit records of the data. The histograms' bins are the fit's to choose."""
    values, second = known(field), moment(field, 2)
    scores = (values - values.mean()) / values.std()
    y, x = (each[np.isfinite(field.values)] for each in np.indices(field.shape))
    design = np.column_stack([x**i * y**j for i in range(3) for j in range(3 - i)])
    trend = design @ np.linalg.lstsq(design, scores)[0]
    value_edges, size_edges = fit["value_edges"].values, fit["increment_edges"].values
    sizes = zip(increments(field), size_edges, strict=True)
    counted = zip(increments(field), fit["increment_counts"].values, strict=True)
    sizes_around = [_around(abs(d), counts) for d, counts in counted]
    return pairs(field) | {
        "gamma": second / 2,
        "m2": second,
        "m4": moment(field, 4),
        "excess_kurtosis": moment(field, 4) / second**2 - 3,
        "count": values.size,
        "mean": values.mean(),
        "variance": values.var(),
        "marginal_skewness": np.mean(scores**3),
        "marginal_excess_kurtosis": np.mean(scores**4) - 3,
        "extreme_count": np.sum(abs(scores) > 8),
        "extreme_share": np.sum(scores[abs(scores) > 8] ** 4) / np.sum(scores**4),
        "trend_share": trend.var(),
        "value_counts": np.histogram(values, [-np.inf, *value_edges, np.inf])[0],
        "increment_counts": [np.histogram(abs(d), [*edges, np.inf])[0] for d, edges in sizes],
        "value_edges": Between(*_around(values, fit["value_counts"].values)[:, 1:]),
        "increment_edges": Between(*np.stack(sizes_around, axis=1)),
    }


def _around(values, counts):
    """Return the values, taken in order, that counts put either side of each bin's lower edge."""
    ordered = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    return ordered[np.cumsum(counts) - counts + [[0], [1]]]
