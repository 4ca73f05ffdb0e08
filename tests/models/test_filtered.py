"""The formulas of the filtered model, against its simulations and against closed forms."""

import dataclasses
import functools
import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xgsg
from xgsg import Exponential, Features, FilteredGSG, Matern

CASES = {
    "patchy": (
        FilteredGSG(Matern(6, 1.2, ratio=0.5, angle=30), 2, 0.5, Exponential(3), cell=1),
        {"y": 400, "x": 400},
    ),
    "noisy, with pits": (
        FilteredGSG(
            Exponential(5),
            patchiness=0.4,
            patches=Exponential(4),
            location=3,
            noise=0.3,
            line_noise=0.2,
            features=Features(0.03, -5, (2, 1)),
        ),
        {"y": 800, "x": 200},
    ),
    "crowded": (
        FilteredGSG(Matern(4, 2), 0.3, features=Features(0.3, 2, 1.5)),
        {"y": 300, "x": 300},
    ),
    "profile": (
        FilteredGSG(
            Matern(6, 0.8), 1, 0.5, Exponential(8), features=Features(0.02, 4, 0.3), ndim=1, cell=1
        ),
        {"x": 200_000},
    ),
    "volume": (
        FilteredGSG(
            Exponential(2), 1, 0.4, Exponential(2), features=Features(0.05, 3, 1), ndim=3, cell=1
        ),
        {"z": 40, "y": 50, "x": 50},
    ),
}


@functools.cache
def fields(case):
    return xgsg.simulate(*CASES[case], realizations=6, seed=1)


def increments(case):
    drawn = fields(case)
    lags = [{"x": 1}, {"x": 4}] + ([{"y": 1}, {"x": 2, "y": -2}] if "y" in drawn.dims else [])
    for lag in lags:
        change = (drawn.shift({axis: -step for axis, step in lag.items()}) - drawn).values
        yield lag, change[np.isfinite(change)]


@pytest.mark.parametrize("case", CASES)
def test_variogram_and_kurtosis_match_simulation(case):
    model = CASES[case][0]
    for lag, change in increments(case):
        assert np.mean(change**2) / 2 == pytest.approx(model.variogram(lag), rel=0.04)
        kurtosis = stats.kurtosis(change, fisher=False)
        assert kurtosis == pytest.approx(model.increment_kurtosis(lag), rel=0.08)


@pytest.mark.parametrize("case", CASES)
def test_increment_law_matches_simulation(case):
    levels = [0.1, 0.5, 0.9, 0.99, 0.999]
    for lag, change in increments(case):
        expected = CASES[case][0].size_quantiles(levels, lag)
        np.testing.assert_allclose(np.quantile(np.abs(change), levels), expected, rtol=0.04)


@pytest.mark.parametrize("case", CASES)
def test_law_of_values_matches_simulation(case):
    model, values = CASES[case][0], fields(case).values.reshape(6, -1)
    assert values.var() == pytest.approx(model.variance, rel=0.04)
    assert stats.kurtosis(values.ravel(), fisher=False) == pytest.approx(model.kurtosis, rel=0.08)
    # Values are strongly correlated, so the scatter of the realizations sets the tolerance.
    marks = np.quantile(values, [0.002, 0.1, 0.5, 0.9, 0.998])
    found = np.column_stack([values.mean(axis=1), np.mean(values[..., None] <= marks, axis=1)])
    errors = np.abs(found.mean(axis=0) - [model.mean, *model.cdf(marks)])
    np.testing.assert_array_less(errors, 5 * stats.sem(found))


def test_densities_integrate_to_the_moments():
    model, d = CASES["noisy, with pits"][0], np.linspace(-60, 60, 4001)
    density = model.increment_pdf(d, {"x": 2}) * 0.03
    assert density.sum() == pytest.approx(1)
    assert density @ d**2 == pytest.approx(2 * model.variogram({"x": 2}), rel=0.01)
    assert model.pdf(d) @ d * 0.03 == pytest.approx(model.mean, rel=0.01)


def test_without_patches_or_features_it_is_gaussian():
    model, d = FilteredGSG(Exponential(5), 2, noise=0.5), np.linspace(-5, 5, 7)
    spread = np.sqrt(8 * (1 - np.exp(-3 / 5)) + 0.5)
    np.testing.assert_allclose(model.increment_pdf(d, 3), stats.norm.pdf(d, 0, spread))
    np.testing.assert_allclose(model.cdf(d), stats.norm.cdf(d, 0, np.sqrt(4.25)))
    assert model.increment_kurtosis(3) == model.kurtosis == 3


def test_endless_patches_give_the_lognormal_kurtosis():
    model = FilteredGSG(Exponential(3), 1, 0.5, Exponential(1e7))
    assert model.increment_kurtosis(2) == pytest.approx(3 * np.exp(4 * 0.5**2), rel=1e-4)


def test_units_change_nothing():
    def model(length, height):
        features = Features(0.02, 4 * height, 2 * length)
        return FilteredGSG(
            Matern(6 * length, 1), height, 0.6, Exponential(4 * length), features=features
        )

    small, plain = model(1e-9, 1e-12), model(1, 1)
    assert small.increment_kurtosis(3e-9) == pytest.approx(plain.increment_kurtosis(3), rel=1e-6)
    assert small.increment_cdf(-2e-12, 3e-9) == pytest.approx(plain.increment_cdf(-2, 3), rel=1e-4)


def test_lags_broadcast_and_keep_labels():
    model = CASES["patchy"][0]
    lag = xr.DataArray([0, 2, np.nan, np.inf], dims="lag")
    result = model.increment_cdf(xr.DataArray([-1.0, 1.0], dims="d"), lag)
    assert result.dims == ("d", "lag")
    np.testing.assert_allclose(result.sum("d"), [1, 1, 0, 1])
    np.testing.assert_allclose(model.covariance(lag[[0, 3]]), [model.variance, 0])
    along_major = {"x": 2 * np.cos(np.pi / 6), "y": 1.0}
    assert model.variogram(2) == pytest.approx(model.variogram(along_major))


def test_frozen_hashable_and_picklable():
    model = CASES["noisy, with pits"][0]
    assert hash(pickle.loads(pickle.dumps(model))) == hash(model)
    with pytest.raises(dataclasses.FrozenInstanceError):
        model.scale = 2


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: FilteredGSG(Exponential(1), patchiness=0.5), "size of the patches"),
        (lambda: FilteredGSG(Exponential(1), patchiness=-1), "patchiness must lie"),
        (lambda: FilteredGSG(Exponential(1), noise=-1), "noise must lie"),
        (lambda: FilteredGSG(Exponential(1), ndim=4), "ndim must be"),
        (lambda: FilteredGSG(Exponential(1), cell=(1, 0)), "cell must lie"),
        (lambda: FilteredGSG(Exponential(1), features=(0.1, 1, 1)), "xgsg.Features"),
        (lambda: FilteredGSG(Exponential(1)).variogram({"z": 1}), "larger ndim"),
        (lambda: Features(2, 1, 1), "share of the field"),
        (lambda: Features(0.1, 0, 1), "features=None"),
        (lambda: Features(0.1, 1, (1, 1, 1, 1)), "one each for x, y and z"),
    ],
)
def test_bad_parameters(make, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make()
