"""Conditional simulation."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from tests.models import brute_force
from xgsg.models import GMIX, GSG, Exponential, Gamma, Gaussian, Lognormal, Pareto
from xgsg.simulation import simulate

MODEL = GSG(Lognormal(1.5), 2, 10, Exponential(8, ratio=0.5, angle=30))
COORDS = {"y": np.arange(20.0)[::-1], "x": np.arange(30.0)}
SUBORDINATORS = [Lognormal(1.3), Pareto(3), Gamma(2), stats.weibull_min(1.5)]
NAMES = ["lognormal", "pareto", "gamma", "weibull"]


def points(values, x, y):
    return xr.DataArray(values, {"x": ("n", x), "y": ("n", y)}, "n")


def test_data_are_honoured_in_either_form(no_compute):
    scattered = points([13.0, 10.0, -40.0, np.nan], [2.2, 29.4, 7, 99], [0, 19, 5.9, 0])
    fields = simulate(MODEL, COORDS, 4, seed=0, data=scattered.assign_attrs(units="m"))
    found = fields.sel(x=scattered.x[:3], y=scattered.y[:3], method="nearest")
    assert (found.values == scattered.values[:3]).all()
    assert fields.units == "m"
    gridded = fields[0].where(fields.std("realization") == 0).T
    assert gridded.count() == 3
    with no_compute():
        lazy = simulate(MODEL, realizations=6, seed=0, chunks=1, data=gridded)
    assert_array_equal(lazy[:4].transpose(*fields.dims), fields)
    nothing = simulate(MODEL, seed=0, data=gridded * np.nan)
    assert_array_equal(nothing.T, simulate(MODEL, COORDS, seed=0))


def test_gaussian_fields_have_the_kriging_mean_and_variance():
    model, data = GSG(Lognormal(2), correlation=MODEL.correlation), points([2, -1], [3, 8], [4, 6])
    fields = simulate(model, COORDS, 1000, seed=0, data=data).sel(y=5).values
    x, y = data.x.values, data.y.values
    among = model.correlation.at(x[:, None] - x, y[:, None] - y)
    between = model.correlation.at(x[:, None] - COORDS["x"], y[:, None] - 5)
    weights = np.linalg.solve(among, between)
    standard = (fields - data.values @ weights) / np.sqrt(1 - np.sum(weights * between, axis=0))
    assert_allclose(standard.mean(axis=0), 0, atol=4 / np.sqrt(1000))
    assert_allclose(standard.std(axis=0), 1, atol=4 / np.sqrt(2000))


@pytest.mark.parametrize("subordinator", SUBORDINATORS, ids=NAMES)
def test_the_subordinator_is_drawn_from_its_posterior(subordinator):
    """An outlier beside a small value is mostly a large U, which should not spread."""
    model, (first, second) = GSG(subordinator, correlation=Exponential(20)), (9.0, 0.7)
    logs, log_weights = brute_force.log_grid(
        brute_force.frozen(model.subordinator), 80, 1e-9, 1e-12
    )
    a, b, rho = first * np.exp(-logs)[:, None], second * np.exp(-logs), model.correlation(2)
    prior, likelihood = (
        np.exp(log_weights),
        np.exp(-(a * a - 2 * rho * a * b + b * b) / (2 - 2 * rho**2)),
    )
    posterior = np.outer(prior, prior) * likelihood * a * b
    between = model.subordinator.moment(1) * model.correlation(1) / (1 + rho) * (a + b)
    expected, naive = np.sum(posterior * between) / posterior.sum(), prior @ between @ prior

    data = xr.DataArray([first, np.nan, second], dims="x")
    draws = simulate(model, realizations=1500, seed=0, data=data).values[:, 1]
    error = draws.std() / np.sqrt(draws.size)
    assert abs(draws.mean() - expected) < 4 * error
    assert abs(naive - expected) > 20 * error


def coverage(model, truths, side=24, share=0.1, realizations=39):
    """The share of withheld cells that lie within each truth's central 90% interval."""
    shares, rng = [], np.random.default_rng(0)
    for index, truth in enumerate(simulate(model, {"y": side, "x": side}, truths, seed=0)):
        known = rng.random(truth.shape) < share
        fields = simulate(model, None, realizations, 1 + index, data=truth.where(known)).values
        low, high = np.quantile(fields, [0.05, 0.95], axis=0, method="weibull")
        shares.append(((low < truth.values) & (truth.values < high))[~known].mean())
    return np.array(shares)


@pytest.mark.parametrize("subordinator", SUBORDINATORS, ids=NAMES)
def test_ninety_percent_intervals_cover_withheld_cells(subordinator):
    assert 0.87 < coverage(GSG(subordinator, correlation=Exponential(8)), 8).mean() < 0.93


def test_chains_that_do_not_settle_warn():
    model = GSG(Lognormal(1.5), correlation=Gaussian(12, nugget=1e-9))
    with pytest.warns(UserWarning, match="had not settled"):
        simulate(model, seed=0, data=simulate(model, {"x": 12}, seed=1))


@pytest.mark.parametrize(
    ("change", "error", "message"),
    [
        ({"data": np.zeros((20, 30))}, TypeError, "must be a DataArray"),
        ({"data": points(["a"], [1], [1])}, TypeError, "real numbers"),
        ({"coords": None}, TypeError, "needs a grid"),
        ({"data": points([1], [30], [1])}, ValueError, "outside the grid along 'x'"),
        ({"data": points([1], [1], [np.nan])}, ValueError, "no position"),
        ({"data": points([1, 2], [1, 1.2], [1, 1])}, ValueError, "share a cell"),
        ({"data": points([1], [1], [1]).drop_vars("y")}, ValueError, "no coordinate 'y'"),
        ({"method": "tiled"}, ValueError, "circulant method"),
        ({"model": GMIX(0.5, (1, 0), (1, 1))}, ValueError, "lacks a correlation"),
        ({"noise": -1}, ValueError, "noise"),
        ({"data": None, "noise": 1}, ValueError, "Pass data"),
        (
            {
                "model": GSG(Gamma(2), correlation=Gaussian(9)),
                "data": points(np.ones(30), np.arange(30), np.ones(30)),
            },
            ValueError,
            "Add a small nugget",
        ),
        (
            {
                "coords": {"x": xr.DataArray(np.arange(9), attrs={"units": "m"})},
                "data": xr.DataArray([1], {"x": ("x", [2], {"units": "ft"})}),
            },
            ValueError,
            "ft in data but in m",
        ),
    ],
)
def test_bad_data_raises_at_the_call(change, error, message):
    with pytest.raises(error, match=message):
        simulate(**{"model": MODEL, "coords": COORDS, "data": points([1], [1], [1])} | change)
