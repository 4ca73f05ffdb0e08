"""References for the sample statistics."""

import numpy as np
from scipy import stats

from tests.released.cases import field, partner
from tests.variables import plain
from tests.variables.plain import ALONG_X, LAGS, STEPS
from tests.variables.registry import near, reference

ORDERS = [0.5, 3]


def structure(values):
    return np.array([[np.mean(abs(d) ** q) for q in ORDERS] for d in plain.increments(values)])


def histogram(values, edges):
    count = np.histogram(values, edges)[0]
    return {
        "count": count,
        "density": count / values.size / np.diff(edges),
        "outside": 1 - count.sum() / values.size,
        "bin_edges": edges,
        "bin_center": (edges[1:] + edges[:-1]) / 2,
    }


@reference
def increments():
    return field().gsg.increments(2, "x"), {"values": plain.differences(field(), 2)}


@reference
def moments():
    raw = {f"m{order}": plain.moment(field(), order) for order in (1, 2, 3, 4)}
    return field().gsg.moments(ORDERS, **ALONG_X), raw | plain.pairs(field()) | {
        "skewness": raw["m3"] / raw["m2"] ** 1.5,
        "excess_kurtosis": raw["m4"] / raw["m2"] ** 2 - 3,
        "structure_function": structure(field()),
    }


@reference
def variogram():
    expected = {"gamma": plain.moment(field(), 2) / 2} | plain.pairs(field())
    return field().gsg.variogram(**ALONG_X), expected


@reference
def variogram_map():
    def found(down, step):
        return plain.known(plain.differences(field(), step * (-1) ** (down < 0), abs(down)))

    table = [[found(down, step) for step in range(-2, 3)] for down in range(-2, 3)]
    return field().gsg.variogram_map(max_lag=1), {
        "gamma": [[np.mean(d**2) / 2 for d in row] for row in table],
        "pairs": [[d.size for d in row] for row in table],
    }


def cross_gamma(first, second):
    both = zip(plain.increments(first), plain.increments(second), strict=True)
    return np.array([np.mean(one * other) / 2 for one, other in both])


@reference
def cross_variogram():
    first, second = (each - each.mean() for each in (field(), partner()))
    covariance = [np.nanmean(first.values * plain.ends(second, step)[1]) for step in STEPS]
    expected = {"gamma": cross_gamma(first, second), "covariance": covariance}
    return field().gsg.cross_variogram(partner(), **ALONG_X), expected | plain.pairs(first)


@reference
def pdf():
    edges = np.array([0, 1, 2.5, 3, 6])
    return field().gsg.pdf(edges), histogram(plain.known(field()), edges)


@reference
def increment_pdf():
    edges = np.array([-2, -0.5, 0, 1, 3])
    rows = [histogram(each, edges) for each in plain.increments(field())]
    expected = {name: [row[name] for row in rows] for name in rows[0]}
    return field().gsg.increment_pdf(edges, **ALONG_X), expected | plain.pairs(field())


@reference
def scaling():
    lines = [stats.linregress(np.log(LAGS), np.log(each)) for each in structure(field()).T]
    return field().gsg.scaling(ORDERS, **ALONG_X), plain.pairs(field()) | {
        "structure_function": structure(field()),
        "exponent": [line.slope for line in lines],
        "r_squared": [line.rvalue**2 for line in lines],
    }


@reference
def normality():
    # With fewer values than the size of a subset, every subset is the whole sample.
    small = field()[20:27, :9].copy(data=np.random.default_rng(1).standard_t(5, (7, 9)))
    values = small.values.ravel()
    simulated = [
        stats.goodness_of_fit(stats.norm, values, statistic=name, rng=0).pvalue
        for name in ("ks", "ad")
    ]
    p_values = np.array([stats.shapiro(values).pvalue, *simulated])
    # Three standard errors of a share among 1,999 simulated samples.
    errors = 3 * np.sqrt(p_values * (1 - p_values) / 1999) * [1e-4, 1, 1]
    return small.gsg.normality(subsets=2), {
        "p_value": near(np.tile(p_values[:, None], 2), absolute=errors[:, None]),
        "rejected": p_values < 0.05,
        "subset_size": 63,
    }
