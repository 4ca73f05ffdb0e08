"""References for GSG fits by moments, their correlations and their intervals."""

import numpy as np
from scipy import integrate, special

from tests.released.cases import field, labelled, subordinated
from tests.variables import plain
from tests.variables.plain import ALONG_X, CELL, LAGS, STEPS
from tests.variables.registry import Between, flag, near, reference

BOOTSTRAP = {"confidence": 0.7, "replicates": 199}
OWN_REPLICATES = 400


def estimate(values, changes):
    """Fit by the moments of the increments, given the values and each lag's increments."""
    variance, count = values.var(), np.array([each.size for each in changes])
    squares = [each * each for each in changes]
    second, fourth = np.array([[each.mean(), each @ each / each.size] for each in squares]).T
    logs, rho = plain.solve_lognormal(variance, second, fourth)
    used, shapes, level = abs(rho) <= 1, 2 - np.sqrt(logs), second / (2 * variance)
    shape = np.median(shapes[used])
    length = plain.exponential_length(rho[used], level[used], count[used], LAGS[used])
    return {
        "shape": shape,
        "scale": np.sqrt(variance) * np.exp(-((2 - shape) ** 2)),
        "location": values.mean(),
        "length_scale": length,
        "integral_scale": length,
        "shape_by_lag": shapes,
        "scale_by_lag": np.sqrt(variance) * np.exp(-logs),
        "rho": rho,
        "excess_kurtosis": fourth / second**2 - 3,
    }


def estimate_of(array):
    return estimate(plain.known(array), plain.increments(array))


@reference
def default():
    fit, own, variance = field().gsg.fit(**ALONG_X), estimate_of(field()), float(field().var())
    shapes, scales, rho = (
        own["shape_by_lag"],
        own["scale_by_lag"],
        np.exp(-LAGS / own["length_scale"]),
    )
    level = plain.moment(field(), 2) / (2 * variance)
    return fit, own | plain.sample_variables(fit, field()) | {
        "length_scale": near(own["length_scale"], 1e-3),
        "integral_scale": near(own["length_scale"], 1e-3),
        "correlation_misfit": near(np.mean(abs(rho - own["rho"]) / level), 1e-2),
        "model_variance": variance,
        "model_gamma": near(variance * (1 - rho * np.exp(-((2 - own["shape"]) ** 2))), 1e-3),
        "shape_mean": shapes.mean(),
        "shape_cv": shapes.std(ddof=1) / shapes.mean(),
        "scale_cv": scales.std(ddof=1) / scales.mean(),
        "sample_integral_scale": plain.area(LAGS, own["rho"]),
        "status": 0,
        "status_by_lag": np.zeros(STEPS.size),
    }


@reference
def with_a_spike():
    spiked = field()
    spiked[30, 30] = 40
    fit = spiked.gsg.fit(**ALONG_X)
    beyond = (
        abs(
            plain.solve_lognormal(float(spiked.var()), *(plain.moment(spiked, n) for n in (2, 4)))[
                1
            ]
        )
        > 1
    )
    assert beyond.any() and fit["status"] & flag(fit["status"], "extremes_dominate")
    by_lag = beyond * flag(fit["status_by_lag"], "rho_beyond_one")
    return fit, plain.sample_variables(fit, spiked) | {"status_by_lag": by_lag}


@reference
def by_the_values_alone():
    scores = plain.known((field() - field().mean()) / field().std())
    logs = np.log(np.mean(scores**4) / 3) / 4
    return field().gsg.fit(method="mom_a", **ALONG_X), {
        "shape": 2 - np.sqrt(logs),
        "scale": float(field().std()) * np.exp(-logs),
        "rho": (1 - plain.moment(field(), 2) / (2 * float(field().var()))) * np.exp(logs),
        "model_variance": float(field().var()),
    }


def fitted(correlation, start, bounds=(0, np.inf), array=None):
    """Return the parameters of ``correlation(lags, *parameters)`` that lie nearest to rho."""
    array = field() if array is None else array
    rho, level = estimate_of(array)["rho"], plain.moment(array, 2) / (2 * float(array.var()))
    weights = plain.weights(LAGS, level, np.array(plain.pairs(array)["pairs"]))
    return plain.least_squares(lambda x: weights * (correlation(LAGS, *x) - rho), start, bounds)


@reference
def matern():
    def correlation(lags, length, order):
        x = lags / length * np.sqrt(np.pi) * special.gamma(order + 0.5) / special.gamma(order)
        return 2 * (x / 2) ** order * special.kv(order, x) / special.gamma(order)

    length, smoothness = fitted(correlation, [2, 0.5])
    expected = {"length_scale": length, "integral_scale": length, "smoothness": smoothness}
    fit = field().gsg.fit(correlation="matern", **ALONG_X)
    return fit, {name: near(value, 1e-3) for name, value in expected.items()}


@reference
def nugget():
    noisy = field() + np.random.default_rng(0).normal(0, 0.7, field().shape)
    length, share = fitted(lambda h, a, share: (1 - share) * np.exp(-h / a), [2, 0.2], array=noisy)
    expected = {"length_scale": length, "nugget": share, "integral_scale": (1 - share) * length}
    fit = noisy.gsg.fit(nugget=True, **ALONG_X)
    return fit, {name: near(value, 1e-3) for name, value in expected.items()}


def periodic_field(correlation, size, rng):
    """Draw a unit Gaussian field on a torus, given its correlation as a function of (x, y)."""
    lags = CELL * size * np.fft.fftfreq(size)
    gain = np.sqrt(np.maximum(np.fft.fft2(correlation(lags, lags[:, None])).real, 0))
    return np.fft.ifft2(gain * np.fft.fft2(rng.normal(size=(size, size)))).real


@reference
def truncated_power():
    def correlation(lags, hurst, lower, upper):
        # Exponential modes of length l, weighted by l^(2 hurst) along ln l.
        logs, weights = special.roots_legendre(24)
        lengths = lower * (upper / lower) ** ((1 + logs) / 2)
        weights = weights * lengths ** (2 * hurst)
        return np.exp(-np.asarray(lags)[..., None] / lengths) @ weights / weights.sum()

    rng, steps = np.random.default_rng(0), np.unique(np.geomspace(1, 60, 16).astype(int))
    core = periodic_field(lambda x, y: correlation(np.hypot(x, y), 0.2, 0.3, 10), 400, rng)
    array = subordinated(core, 1)
    fit = array.gsg.fit(correlation="tpv", steps=steps.tolist(), direction="x")
    lags, level = CELL * steps, fit["gamma"].values / float(array.var())
    weights = plain.weights(lags, level, fit["pairs"].values)
    found = plain.least_squares(
        lambda x: weights * (correlation(lags, *x) - fit["rho"].values),
        [0.2, 0.3, 10],
        ([0.005, 1e-3, 2], [0.499, 1, 1e3]),
    )
    expected = dict(zip(("hurst", "lower", "upper"), found, strict=True))
    expected["integral_scale"] = integrate.quad(correlation, 0, np.inf, tuple(found))[0]
    return fit, {name: near(value, 5e-3) for name, value in expected.items()}


@reference
def anisotropic():
    def correlation(x, y, length, ratio, angle):
        turned = (x + 1j * y) * np.exp(-1j * np.radians(angle))
        return np.exp(-np.hypot(turned.real, turned.imag / ratio) / length)

    core = periodic_field(lambda x, y: correlation(x, y, 2, 0.5, 30), 96, np.random.default_rng(0))
    array = subordinated(core, 1)
    rows, areas, variance = [], [], float(array.var())
    for down, step in [(0, 1), (1, 2), (1, 1), (2, 1), (1, 0), (2, -1), (1, -1), (1, -2)]:
        heading = []
        for k in range(1, int(5 / np.hypot(down, step)) + 1):
            d = plain.known(plain.differences(array, k * step, k * down))
            rho = plain.solve_lognormal(variance, np.mean(d**2), np.mean(d**4))[1]
            heading.append([CELL * k * step, CELL * k * down, rho, np.mean(d**2) / 2, d.size])
        x, y, rho, _, _ = np.transpose(heading)
        rows, areas = rows + heading, [*areas, plain.area(np.hypot(x, y), rho)]
    x, y, rho, gamma, count = np.transpose(rows)
    weights = plain.weights(np.hypot(x, y), gamma / variance, count)
    found = plain.least_squares(lambda p: weights * (correlation(x, y, *p) - rho), [2, 0.5, 30])
    names = ("length_scale", "anisotropy_ratio", "anisotropy_angle")
    expected = {name: near(value, 1e-3) for name, value in zip(names, found, strict=True)}
    fit = array.gsg.fit(anisotropic=True, steps=[1, 2, 3, 5])
    return fit, expected | {"integral_scale_by_angle": areas}


def intervals(draws):
    """Expect each end of an interval among our own replicates, at about the rank it should have."""
    tail = (1 - BOOTSTRAP["confidence"]) / 2
    error = np.sqrt(tail * (1 - tail) * (1 / BOOTSTRAP["replicates"] + 1 / len(draws)))
    expected = {}
    for name in draws[0]:
        values, ranks = [each[name] for each in draws], np.array([tail, 1 - tail])
        low, high = (np.quantile(values, ranks + k * error, axis=0) for k in (-3.5, 3.5))
        expected[f"{name}_interval"] = Between(np.moveaxis(low, 0, -1), np.moveaxis(high, 0, -1))
    return expected


def resampled_blocks(table, rng):
    """Return arrays of cells, with their 8 x 8 blocks drawn with replacement."""
    count, rows, columns = np.shape(table)
    blocks = np.reshape(table, (count, 8, rows // 8, 8, columns // 8))
    down, across = rng.integers(8, size=(2, 64))
    return np.moveaxis(blocks[:, down, :, across], 1, 0).reshape(count, -1)


@reference
def by_blocks():
    # A pair belongs to the block of its first point.
    table = np.array([field().values, *(plain.differences(field(), step) for step in STEPS)])
    rng, draws = np.random.default_rng(0), []
    for _ in range(OWN_REPLICATES):
        values, *changes = map(plain.known, resampled_blocks(table, rng))
        draws.append(estimate(values, changes))
    return field().gsg.fit(interval="blocks", **BOOTSTRAP, **ALONG_X), intervals(draws)


@reference
def by_pairs():
    rng, values, changes = np.random.default_rng(0), plain.known(field()), plain.increments(field())
    draws = [
        estimate(rng.choice(values, values.size), [rng.choice(d, d.size) for d in changes])
        for _ in range(OWN_REPLICATES)
    ]
    return field().gsg.fit(interval="pairs", **BOOTSTRAP, **ALONG_X), intervals(draws)


def small_fields(length, rng, count):
    """Draw exact unit Gaussian fields of 32 x 32 cells with an exponential correlation."""
    y, x = CELL * np.indices((32, 32)).reshape(2, -1)
    factor = np.linalg.cholesky(np.exp(-np.hypot(y - y[:, None], x - x[:, None]) / length))
    return (rng.normal(size=(count, y.size)) @ factor.T).reshape(count, 32, 32)


@reference
def by_simulation():
    """In a frame of few lengths the scale and the length come out low, which must be undone."""
    rng = np.random.default_rng(0)
    array = labelled(small_fields(6, rng, 1)[0] * rng.lognormal(0, 0.4, (32, 32)))
    own, draws = estimate_of(array), []
    spread, rho = 2 - own["shape"], np.exp(-LAGS / own["length_scale"])
    e = np.exp(spread**2)
    kurtosis = 3 * e**2 * (1 + ((e**2 - 1) / (e - rho)) ** 2 / 2)
    for core in small_fields(own["length_scale"], rng, OWN_REPLICATES):
        factors = own["scale"] * rng.lognormal(0, spread, core.shape)
        twin = estimate_of(own["location"] + factors * core)
        # Each twin's error against the fitted model is taken off the estimate.
        draws.append(
            {
                name: own[name] ** 2 / twin[name]
                for name in ("scale", "length_scale", "integral_scale")
            }
            | {
                "location": 2 * own["location"] - twin["location"],
                "shape": min(2 * own["shape"] - twin["shape"], 2),
                "shape_by_lag": np.minimum(
                    own["shape_by_lag"] + own["shape"] - twin["shape_by_lag"], 2
                ),
                "scale_by_lag": own["scale_by_lag"] * own["scale"] / twin["scale_by_lag"],
                "rho": 1
                - (1 - own["rho"]) * (1 - rho) / np.maximum(1 - twin["rho"], 1e-3 * (1 - rho)),
                "excess_kurtosis": (own["excess_kurtosis"] + 3)
                * kurtosis
                / (twin["excess_kurtosis"] + 3)
                - 3,
            }
        )
    return array.gsg.fit(interval="parametric", **BOOTSTRAP, **ALONG_X), intervals(draws)
