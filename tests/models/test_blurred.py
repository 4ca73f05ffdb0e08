"""The blurred GSG model, against plain sums and against SciPy's blur of simulated GSG fields."""

from itertools import product

import numpy as np
import pytest
from scipy import ndimage

import xgsg
from xgsg import GSG, BlurredGSG, Exponential, Gamma, Lognormal, Matern, Pareto

FIELD = GSG(Lognormal(1.6), 2.0, 5.0, Exponential(4))
TILTED = GSG(Gamma(4), 0.5, -1.0, Matern(6, 1.2, ratio=0.5, angle=30, nugget=0.1))


def increments(values, x, y):
    return (values - np.roll(values, (y, x), (0, 1)))[8:-8, 8:-8]


@pytest.mark.parametrize("lag", [1, 2, 7])
def test_moments_equal_a_sum_over_every_four_cells(lag):
    field = GSG(Gamma(3), 0.7, correlation=Exponential(3))
    model = BlurredGSG(field, 0.5, 0.3, ndim=1)
    kernel = ndimage.gaussian_filter1d(np.eye(21)[5], 0.5)
    g = kernel - np.roll(kernel, lag)
    cells = np.flatnonzero(g)

    def moment(order):
        total = 0.0
        for some in product(cells, repeat=order):
            of_u = np.prod([field.subordinator.moment(some.count(cell)) for cell in set(some)])
            pairs = np.exp(-np.abs(np.subtract(some[::2], some[1::2])) / 3)
            total += of_u * g[list(some)].prod() * pairs.prod()
        return total * 0.7**order * (order - 1)

    second = moment(2) + 2 * 0.3**2
    assert model.variogram(lag) == pytest.approx(second / 2, rel=1e-12)
    excess = (moment(4) - 3 * moment(2) ** 2) / second**2
    assert model.increment_kurtosis(lag) == pytest.approx(3 + excess, rel=1e-10)


@pytest.mark.parametrize("field", [FIELD, TILTED, GSG(Pareto(6), correlation=Exponential(4))])
def test_without_a_footprint_it_is_the_gsg(field):
    model, lag = BlurredGSG(field), {"x": np.array([1, 3, 0]), "y": np.array([0, -2, 40])}
    assert (model.variance, model.kurtosis) == pytest.approx((field.variance, field.kurtosis))
    assert model.variogram(lag) == pytest.approx(field.variogram(lag))
    assert model.increment_kurtosis(lag) == pytest.approx(field.increment_kurtosis(lag))
    levels = [0.5, 0.9, 0.99, 0.999]
    expected = field.size_quantiles(levels, lag)
    assert model.size_quantiles(levels, lag) == pytest.approx(expected, rel=0.02)
    assert model.pdf(model.mean + 1) == pytest.approx(field.pdf(model.mean + 1), rel=0.005)


@pytest.mark.parametrize(("field", "width"), [(FIELD, 0.5), (TILTED, 1.0)])
@pytest.mark.parametrize("method", ["scipy", "circulant", "tiled"])
def test_simulated_fields_follow_the_formulas(field, width, method):
    model = BlurredGSG(field, width, 0.1, cell=(1, 0.8))
    coords = {"y": 0.8 * np.arange(700), "x": 700}
    if method == "scipy":
        values = ndimage.gaussian_filter(xgsg.simulate(field, coords, seed=0), (width / 0.8, width))
        values += 0.1 * np.random.default_rng(0).standard_normal(values.shape)
    else:
        values = xgsg.simulate(model, coords, seed=0, method=method).values
    assert values.var() == pytest.approx(model.variance, rel=0.05)
    above = np.mean(values > model.mean + model.variance**0.5)
    assert above == pytest.approx(1 - model.cdf(model.mean + model.variance**0.5), abs=0.01)
    for x, y in (1, 0), (1, -2), (4, 3):
        d, lag = increments(values, x, y), {"x": x, "y": 0.8 * y}
        assert np.mean(d**2) / 2 == pytest.approx(model.variogram(lag), rel=0.03)
        kurtosis = np.mean(d**4) / np.mean(d**2) ** 2
        assert kurtosis == pytest.approx(model.increment_kurtosis(lag), rel=0.05)
        levels = [0.5, 0.9, 0.99, 0.999]
        expected = model.size_quantiles(levels, lag)
        assert np.quantile(np.abs(d), levels) == pytest.approx(expected, rel=0.04)


def test_tiles_join_without_a_seam():
    model = BlurredGSG(FIELD, 1.5)
    lazy = xgsg.simulate(model, {"y": 300, "x": 2200}, seed=1, method="tiled", chunks="auto")
    assert len(lazy.chunksizes["x"]) > 1
    by_column = np.mean(np.diff(lazy.values) ** 2, axis=0) / 2 / model.variogram(1)
    seams = np.cumsum(lazy.chunksizes["x"])[:-1] - 1
    assert by_column[seams] == pytest.approx(1, abs=0.6)


def test_three_dimensions():
    model = BlurredGSG(FIELD, 0.6, ndim=3)
    d = np.diff(xgsg.simulate(model, dict.fromkeys("zyx", 60), seed=0), axis=0)
    assert np.mean(d**2) / 2 == pytest.approx(model.variogram({"z": 1}), rel=0.03)


def test_lags_between_cells_at_zero_and_far_away():
    model = BlurredGSG(FIELD, 1.0, 0.2)
    one, two = model.variogram([1, 2])
    found = model.variogram([0, 1.25, np.inf, np.nan])
    np.testing.assert_allclose(found, [0, 0.75 * one + 0.25 * two, model.variance, np.nan])
    assert np.isnan(model.increment_kurtosis(0))
    assert model.increment_cdf([-1, 0, 1], 0).tolist() == [0, 1, 1]
    d = np.linspace(-12, 12, 2001)
    assert np.trapezoid(model.increment_pdf(d, 1.5), d) == pytest.approx(1, abs=1e-6)


def test_a_missing_fourth_moment_is_infinite():
    model = BlurredGSG(GSG(Pareto(3), correlation=Exponential(4)), 1.0)
    assert model.kurtosis == model.increment_kurtosis(1) == np.inf


def test_another_grid_is_warned_of():
    with pytest.warns(UserWarning, match=r"cell=\(2.0, 2.0\)"):
        xgsg.simulate(BlurredGSG(FIELD, 1.0), dict.fromkeys("yx", 2.0 * np.arange(20)))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((GSG(Lognormal(1.6)),), "needs a correlation"),
        ((GSG(Pareto(2), correlation=Exponential(1)),), "has a variance"),
        ((FIELD, -1), "footprint"),
        ((FIELD, 50), "unit of the coordinates"),
        ((FIELD, 1, np.nan), "noise"),
    ],
)
def test_refusals(arguments, words):
    with pytest.raises(ValueError, match=words):
        BlurredGSG(*arguments)
