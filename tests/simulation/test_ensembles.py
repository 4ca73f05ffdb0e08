"""Ensembles against the models, to within four standard errors of independent realizations."""

import numpy as np
import pytest
from scipy import stats

from xgsg.models import GMIX, GSG, TPV, Exponential, Gamma, Gaussian, Lognormal, Pareto, Spherical
from xgsg.simulation import simulate

OFFSETS = [(0, 1), (1, 0), (1, 1), (1, -1), (0, 6), (4, 4), (4, -4)]


def assert_mean(samples, expected):
    samples = np.reshape(samples, (len(samples), -1)).mean(axis=1)
    error = samples.std(ddof=1) / np.sqrt(samples.size)
    assert abs(samples.mean() - expected) < 4 * error
    assert error < 0.15 * abs(expected), "too noisy to show anything"


def increments(fields, down, across):
    rows, columns = fields.shape[1:]
    first = fields[:, : rows - down, max(-across, 0) : columns - max(across, 0)]
    return fields[:, down:, max(across, 0) : columns - max(-across, 0)] - first


def assert_increments_match(fields, model):
    for down, across in OFFSETS:
        d, lag = increments(fields, down, across), {"y": down, "x": across}
        squares = d * d
        assert_mean(squares / 2, model.variogram(lag))
        assert_mean(squares * squares, model.increment_moment(4, lag))
        assert_mean(d < -0.5, model.increment_cdf(-0.5, lag))


@pytest.mark.parametrize(
    ("ratio", "alpha", "variance", "variance_of_mean", "mean_of_variance"),
    [
        (1, 1.8, 1.5628, 0.1406, 1.4222),
        (1, 1.5, 2.3785, 0.1735, 2.2050),
        (0.5, 1.8, 1.5628, 0.0828, 1.4799),
        (0.5, 1.5, 2.3785, 0.1022, 2.2763),
    ],
)
def test_table_1_of_riva_et_al(ratio, alpha, variance, variance_of_mean, mean_of_variance):
    """The paper's four cases, with the values that follow exactly from their covariance."""
    model = GSG(Lognormal(alpha), 1.2010961, correlation=TPV(0.33, 0.01, 1, ratio=ratio))
    cells = np.arange(300)
    pairs = np.where(cells == 0, 300, 2 * (300 - cells)) / 300**2
    of_mean = pairs @ model.covariance({"y": 0.01 * cells[:, None], "x": 0.01 * cells}) @ pairs
    exact = model.variance, of_mean, model.variance - of_mean
    assert exact == pytest.approx((variance, variance_of_mean, mean_of_variance), abs=1e-4)

    fields = simulate(model, {"y": 0.01 * cells, "x": 0.01 * cells}, 150, seed=0).values
    means, squares = fields.mean(axis=(1, 2)), np.einsum("ryx,ryx->r", fields, fields) / 300**2
    assert_mean(squares, variance)
    assert_mean(means**2, variance_of_mean)
    assert_mean(squares - means**2, mean_of_variance)


@pytest.mark.parametrize("method", ["circulant", "tiled"])
@pytest.mark.parametrize(
    "subordinator",
    [Lognormal(1.7), Pareto(12), Gamma(6), stats.weibull_min(2.5)],
    ids=["lognormal", "pareto", "gamma", "weibull"],
)
def test_gsg_increments_on_axes_and_diagonals(subordinator, method):
    model = GSG(subordinator, 0.8, 5, Exponential(5, ratio=0.4, angle=40))
    fields = simulate(model, {"y": 48, "x": 56}, 100, seed=0, method=method).values
    assert_mean(fields, model.mean)
    assert_mean(fields < 4, model.cdf(4))
    assert_increments_match(fields, model)


@pytest.mark.parametrize(
    "model",
    [
        GMIX(0.2, (2.5, 0.5), (0.15, 0.05), (Exponential(6), Exponential(6)), Exponential(6.4)),
        GMIX(
            0.7,
            (1, 0),
            (0.3, 0.1),
            (Spherical(9, nugget=0.2), Gaussian(3, ratio=0.5)),
            Exponential(4, ratio=0.5, angle=-45),
        ),
    ],
    ids=["paper", "anisotropic"],
)
def test_gmix_ensemble(model):
    fields = simulate(model, {"y": 64, "x": 64}, 200, seed=0)
    assert fields.correlation_error == 0
    assert_mean(fields.values, model.mean)
    assert_mean(fields.values < 1.5, model.cdf(1.5))
    for order in 2, 3, 4:
        assert_mean((fields.values - model.mean) ** order, model.moment(order))
    assert_increments_match(fields.values, model)


def test_an_impossible_indicator_warns_of_the_error_that_fields_show():
    model = GMIX(0.5, (1, 0), (1e-9, 1e-9), (Exponential(1),) * 2, Gaussian(6))
    with pytest.warns(UserWarning, match="Not every correlation is possible"):
        fields = simulate(model, {"y": 32, "x": 32}, 200, seed=0)
    steps = np.arange(1, 8)
    found = [1 - 2 * np.mean(increments(fields.values, 0, step) ** 2) for step in steps]
    error = np.abs(found - Gaussian(6)(steps)).max()
    assert error == pytest.approx(fields.correlation_error, abs=0.02)


def test_opposite_edges_do_not_wrap_round():
    model = GSG(Lognormal(2), correlation=Exponential(8))
    fields = simulate(model, {"y": 32, "x": 32}, 300, seed=0).values
    assert_mean(increments(fields, 0, 31) ** 2 / 2, model.variogram(31))
    assert_mean(increments(fields, 31, 0) ** 2 / 2, model.variogram(31))
