"""References for GMIX fits and their labels."""

from functools import cache

import numpy as np
from scipy import integrate, ndimage, stats

import xgsg
from tests.released.cases import gaussian, labelled, patches
from tests.variables import plain
from tests.variables.gsg_fits import BOOTSTRAP, intervals, resampled_blocks
from tests.variables.plain import ALONG_X, CELL, LAGS, STEPS
from tests.variables.registry import flag, near, reference

OPTIONS = {"starts": 4, **ALONG_X}


def joint_densities(values, weight, mean, variance):
    return weight * stats.norm.pdf(np.asarray(values)[..., None], mean, np.sqrt(variance))


@cache
def mixture():
    """Return the weights, means and variances by expectation-maximisation on every value."""
    values, found = plain.known(patches()), ([0.3, 0.7], [2.5, 0.5], [0.1, 0.1])
    for _ in range(30):
        shares = joint_densities(values, *found)
        shares /= shares.sum(axis=1, keepdims=True)
        mean = values @ shares / shares.sum(axis=0)
        variance = np.sum(shares * (values[:, None] - mean) ** 2, axis=0) / shares.sum(axis=0)
        found = shares.mean(axis=0), mean, variance
    return found


def table_of(values, is_a):
    """Return for each cell its value, its label, and both of those at each lag from it."""
    return np.array([plain.ends(each, step)[1] for step in (0, *STEPS) for each in (values, is_a)])


def estimate(table):
    """Return what a fit finds where the components lie so far apart that labels are certain."""
    values, labels = table[::2].reshape(6, -1), table[1::2].reshape(6, -1)
    members = [labels == 1, labels == 0]
    weight = np.array([each[0].mean() for each in members])
    mean, variance = np.array(
        [[f(values[0][each[0]]) for each in members] for f in (np.mean, np.var)]
    )
    within = np.array([each[0] & each[1:] for each in members])
    count, squares = within.sum(axis=2), np.where(within, (values[1:] - values[0]) ** 2, 0)
    gaps = squares.sum(axis=2) / count / (2 * variance[:, None])
    crossing = np.nanmean((labels[1:] - labels[0]) ** 2, axis=1) / (2 * weight.prod())
    return {
        "weight": weight,
        "component_mean": mean,
        "component_variance": variance,
        "length_scale": np.array(list(map(plain.exponential_length, 1 - gaps, gaps, count))),
        "indicator_length_scale": -CELL / np.log(1 - crossing[0]),
        "rho": 1 - gaps.T,
        "component_pairs": count.T,
        "indicator_rho": 1 - crossing,
    }


def normals(own, lags):
    """Return the weight, squared mean and variance of the three kinds of pair."""
    (p, q), variance = own["weight"], own["component_variance"]
    across = p * q * (1 - np.exp(-lags / own["indicator_length_scale"]))
    alike = [
        2 * v * (1 - np.exp(-lags / a)) for v, a in zip(variance, own["length_scale"], strict=True)
    ]
    step = np.ptp(own["component_mean"])
    return [
        (p - across, 0, alike[0]),
        (q - across, 0, alike[1]),
        (2 * across, step**2, variance.sum()),
    ]


def gamma(own, lags):
    return sum(w * (m + v) for w, m, v in normals(own, lags)) / 2


def integral_scale(own):
    sill = gamma(own, np.inf)
    lags = np.geomspace(1e-4, 300, 300)
    return integrate.simpson(1 - gamma(own, lags) / sill, x=lags)


def cluster_length(is_rare, weight):
    clusters, sizes = ndimage.label(is_rare)[0], []
    depths = ndimage.distance_transform_edt(np.pad(is_rare, 1))[1:-1, 1:-1]
    for number, box in enumerate(ndimage.find_objects(clusters), 1):
        side, ball = np.mean(clusters[box].shape), 2 * depths[clusters == number].max() - 1
        sizes.append(CELL * (side + ball) / 2)
    return weight * np.mean(sizes)


def labels():
    return joint_densities(patches(), *mixture()).argmax(axis=-1)


@reference
def default():
    fit, values = patches().gsg.fit("gmix", **OPTIONS), plain.known(patches())
    own, (weight, mean, variance) = estimate(table_of(patches(), labels() == 0)), mixture()
    likelihood = np.log(joint_densities(values, *mixture()).sum(axis=1)).sum()
    model_rho = np.exp(-LAGS[:, None] / own["length_scale"])
    gap, count = 1 - own["indicator_rho"], np.array(plain.pairs(patches())["pairs"])
    fourth = sum(w * (m**2 + 6 * m * v + 3 * v**2) for w, m, v in normals(own, LAGS))
    close = {name: own[name] for name in ("length_scale", "indicator_length_scale", "rho")} | {
        "weight": weight,
        "component_mean": mean,
        "component_variance": variance,
        "component_integral_scale": own["length_scale"],
        "indicator_length_by_rule": [
            plain.exponential_length(1 - gap, gap, count),
            cluster_length(labels() == 0, weight[1]),
            own["indicator_length_scale"],
        ],
        "integral_scale": integral_scale(own),
        "model_rho": model_rho,
        "model_indicator_rho": np.exp(-LAGS / own["indicator_length_scale"]),
        "model_gamma": gamma(own, LAGS),
        "model_excess_kurtosis": fourth / (2 * gamma(own, LAGS)) ** 2 - 3,
    }
    distance = stats.kstest(
        values, lambda y: stats.norm.cdf(y[:, None], mean, variance**0.5) @ weight
    )
    single = stats.norm.logpdf(values, values.mean(), values.std()).sum()
    return fit, {name: near(value, 3e-3, 1e-4) for name, value in close.items()} | {
        **plain.sample_variables(fit, patches()),
        "log_likelihood": near(likelihood, 1e-5),
        "bic": near(5 * np.log(values.size) - 2 * likelihood, 1e-5),
        "gaussian_bic": 2 * np.log(values.size) - 2 * single,
        "marginal_misfit": near(distance.statistic, 0.1),
        "correlation_misfit": near(
            np.mean(abs(model_rho - own["rho"]) / (1 - own["rho"]), 0), 0.02
        ),
        "component_pairs": own["component_pairs"],
        "indicator_rho": own["indicator_rho"],
        "value_step": 0,
        "repeated_value": np.nan,
        "status": 0,
        "component_status": [0, 0],
        "indicator_status": 0,
    }


@reference
def overlapping_and_noisy():
    noisy = patches() + np.random.default_rng(0).normal(0, 0.4, patches().shape)
    fit = noisy.gsg.fit("gmix", method="correlation", nugget=True, assume_split=True, **OPTIONS)
    found = [fit[name].values for name in ("weight", "component_mean", "component_variance")]
    is_a = joint_densities(noisy, *found).argmax(axis=-1) == 0
    own, grid = estimate(table_of(noisy, is_a)), np.linspace(-4, 7, 20001)
    densities = joint_densities(grid, *found)
    wrong = np.trapezoid(densities * (densities.argmax(axis=1)[:, None] != [0, 1]), grid, axis=0)

    def with_nugget(gap, count):
        weights = plain.weights(LAGS, gap, np.array(count))
        return plain.least_squares(
            lambda x: weights * ((1 - x[1]) * np.exp(-LAGS / x[0]) - 1 + gap), [2, 0.2], (0, np.inf)
        )

    gaps = (1 - own["rho"]) * own["component_variance"] / found[2]
    within = np.array(list(map(with_nugget, gaps.T, own["component_pairs"].T)))
    length, nugget = with_nugget(1 - own["indicator_rho"], plain.pairs(noisy)["pairs"])
    return fit, {
        "mislabelled": near(wrong / found[0], 0.05),
        "length_scale": near(within[:, 0], 1e-3),
        "nugget": near(within[:, 1], 1e-3),
        "component_integral_scale": near(within[:, 0] * (1 - within[:, 1]), 1e-3),
        "indicator_length_scale": near(length, 1e-3),
        "indicator_nugget": near(nugget, 1e-3),
    }


@reference
def rounded():
    return (0.125 * np.round(patches() / 0.125)).gsg.fit("gmix", **OPTIONS), {"value_step": 0.125}


@reference
def saturated():
    return patches().clip(max=2.25).gsg.fit("gmix", **OPTIONS), {"repeated_value": 2.25}


@reference
def with_lengths_outside_the_lags():
    rng = np.random.default_rng(0)
    halves = np.where(np.arange(72) < 30, 5 + 0.3 * rng.normal(size=(64, 72)), 0.3 * gaussian(1))
    fit = labelled(halves).gsg.fit("gmix", **OPTIONS)
    short, long = (flag(fit["status"], f"length_unresolved_{end}") for end in ("short", "long"))
    return fit, {"component_status": [short, 0], "indicator_status": long, "status": short | long}


@reference
def classify():
    fit = patches().gsg.fit("gmix", **OPTIONS)
    shares = joint_densities(patches(), *mixture())
    probability = near(shares / shares.sum(axis=-1, keepdims=True), absolute=2e-3)
    return patches().gsg.classify(fit), {"probability": probability, "label": labels()}


def parameters(table):
    own = estimate(table)
    names = (
        "weight",
        "component_mean",
        "component_variance",
        "length_scale",
        "indicator_length_scale",
    )
    return {name: own[name] for name in names} | {"integral_scale": integral_scale(own)}


@reference
def by_blocks():
    table, rng = table_of(patches(), labels() == 0), np.random.default_rng(0)
    draws = [parameters(resampled_blocks(table, rng)) for _ in range(200)]
    return patches().gsg.fit("gmix", interval="blocks", **BOOTSTRAP, **OPTIONS), intervals(draws)


@reference
def by_simulation():
    """Long correlations in a small frame bias the variances, which must be undone."""
    within = gaussian(6, length=40), gaussian(7, length=40)
    array = labelled(np.where(gaussian(5) > 0.3, 6 + 0.4 * within[0], 0.3 * within[1]))[:40, :40]
    own = parameters(table_of(array, array > 3))
    model = xgsg.GMIX(
        own["weight"][0],
        own["component_mean"],
        own["component_variance"],
        tuple(map(xgsg.Exponential, own["length_scale"])),
        xgsg.Exponential(own["indicator_length_scale"]),
    )
    draws = []
    for values in xgsg.simulate(model, array, 200, seed=1).values:
        twin = parameters(table_of(values, values > 3))
        odds = (own["weight"] / own["weight"][::-1]) ** 2 * twin["weight"][::-1] / twin["weight"]
        shifted = 2 * own["component_mean"] - twin["component_mean"]
        scaled = {name: own[name] ** 2 / twin[name] for name in own}
        draws.append(scaled | {"weight": odds / (1 + odds), "component_mean": shifted})
    fit = array.gsg.fit("gmix", interval="parametric", assume_split=True, **BOOTSTRAP, **OPTIONS)
    return fit, intervals(draws)
