"""Prediction and conditioning under the filtered model."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

import xgsg
from tests.prediction.cases import dense, gaussian, points, positions, with_holes
from xgsg import Exponential, Features, FilteredGSG, Matern

PATCHY = FilteredGSG(Matern(5, 1), 2, 0.8, Exponential(10), location=3, noise=0.03)
LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


@pytest.mark.parametrize("side", [20, 40], ids=["direct", "iterative"])
def test_without_patches_it_is_kriging_with_white_and_line_noise(side):
    model = FilteredGSG(Matern(9, 1.5), 2, location=3, noise=0.1, line_noise=0.4)
    data = with_holes(xgsg.simulate(model, {"y": side, "x": side}, seed=0), 3, 4)
    data[7] = np.nan
    filled, gaps = data.gsg.predict(model), data.isnull().values
    mean, covariance = dense(model, data, positions(data)[gaps.ravel()])
    assert_allclose(filled["mean"].values[gaps], mean, rtol=0, atol=1e-5)
    assert_allclose(filled["std"].values[gaps], np.sqrt(np.diag(covariance)), rtol=0.03)
    draws = xgsg.simulate(model, None, 100, seed=0, data=data).values[:, gaps]
    assert_allclose(np.std((draws - mean) / np.sqrt(np.diag(covariance))), 1, atol=0.06)


def test_intervals_hold_in_calm_and_rough_patches_where_gaussian_ones_do_not():
    truth = xgsg.simulate(PATCHY, {"y": 300, "x": 300}, seed=0)
    own, rival = (
        truth.gsg.cross_validate(model, 3, count=10_000)
        for model in (PATCHY, gaussian(Matern(5, 1, nugget=2e-4), 2, 3))
    )
    # The roughness of a ring that stays clear of the cell's own hole.
    ring = np.pad(np.zeros((7, 7)), 2, constant_values=1)
    roughness = ndimage.convolve(np.hypot(*np.gradient(truth.values)), ring)
    is_tested = own["mean"].notnull().values
    calm, rough = np.quantile(roughness[is_tested], [0.2, 0.8])

    def coverages(result):
        inside = abs(2 * result["probability"].values - 1) < 0.9
        return [inside[is_tested & each].mean() for each in (roughness < calm, roughness > rough)]

    assert_allclose(coverages(own), 0.9, atol=0.035)
    assert coverages(rival)[1] < 0.8
    assert own["crps"] < 0.94 * rival["crps"]


def test_few_data_match_unconditional_fields_that_pass_close_to_them():
    model = FilteredGSG(Matern(4, 1), 1, 0.6, Exponential(8), ndim=1)
    free = xgsg.simulate(model, {"x": 2**21}, seed=1).values
    windows = np.lib.stride_tricks.sliding_window_view(free, 8)
    for values in ([0.1, 0.15, 0.1], [0.3, 0.7, 0.4]):
        kept = windows[(abs(windows[:, :3] - values) < 0.07).all(axis=1)]
        data = xr.DataArray(np.append(values, np.full(5, np.nan)), dims="x")
        found = data.gsg.predict(model, levels=LEVELS)["quantile"].values[:, [4, 7]]
        assert len(kept) > 300
        shares = (kept[:, [4, 7]] < found[:, None]).mean(axis=1)
        assert_allclose(shares, np.column_stack([LEVELS, LEVELS]), atol=0.07)


def test_far_from_the_data_the_law_is_the_models_own():
    model = FilteredGSG(Matern(3, 1), 1, 0.4, Exponential(4), features=Features(0.05, 5, 1.5))
    data = xgsg.simulate(model, {"y": 45, "x": 45}, seed=0)
    found = data.gsg.predict(model, {"y": [500.0], "x": [9.0]}, LEVELS)
    assert_allclose(model.cdf(found["quantile"].values.ravel()), LEVELS, atol=0.02)
    assert_allclose(found["mean"], model.mean)
    assert_allclose(found["std"], np.sqrt(model.variance), rtol=0.03)


@pytest.mark.parametrize("is_sparse", [False, True])
def test_ensembles_match_predict(is_sparse):
    truth = xgsg.simulate(PATCHY, {"y": 56, "x": 56}, seed=2)
    data = with_holes(truth, 12, 3)
    if is_sparse:
        data = truth.where(np.random.default_rng(0).random(truth.shape) < 0.1)
    fields = xgsg.simulate(PATCHY, None, 60, seed=0, data=data)
    assert_array_equal(fields[0].where(data.notnull()), data)
    shares = (fields < data.gsg.predict(PATCHY, levels=LEVELS)["quantile"]).where(data.isnull())
    assert_allclose(shares.mean(fields.dims), LEVELS, atol=0.03)


def test_scattered_noisy_samples_are_covered():
    truth, rng = xgsg.simulate(PATCHY, {"y": 80, "x": 80}, seed=3), np.random.default_rng(0)
    x, y, _ = positions(truth)[cells := rng.choice(truth.size, 900, replace=False)].T
    data = points(truth.values.ravel()[cells] + 0.3 * rng.normal(size=900), x=x, y=y)
    low, _, high = data.gsg.predict(PATCHY, truth, noise=0.3)["quantile"]
    assert 0.86 < ((low < truth) & (truth < high)).mean() < 0.94


def test_spreads_beside_spikes_stay_within_the_range_of_the_data():
    model = FilteredGSG(Matern(20, 2), noise=0.2, features=Features(0.002, 400, 0.9))
    truth = xgsg.simulate(model, {"y": 70, "x": 70}, seed=0)
    truth = truth + 300 * (np.random.default_rng(0).random(truth.shape) < 0.001)
    assert with_holes(truth, 40, 2.5).gsg.predict(model)["std"].max() < np.ptp(truth.values)
