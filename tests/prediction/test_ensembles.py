"""Conditional simulation against `predict` and exact covariances."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import xgsg
from tests.prediction.cases import dense, gaussian, points, positions, with_holes
from xgsg import GMIX, GSG, Exponential, Lognormal

MIXTURE = GMIX(0.35, (2, 0), (0.6, 0.3), (Exponential(5), Exponential(3)), Exponential(6))
LEVELS = np.array([0.05, 0.5, 0.95])


@pytest.mark.parametrize(("size", "noise"), [(300, None), (1200, 0.5), (10_100, None)])
def test_the_covariance_across_a_gap_is_exact(size, noise):
    model, count = gaussian(Exponential(12)), 400
    data = xgsg.simulate(model, {"x": size}, seed=0)
    data[140:160] = np.nan
    fields = xgsg.simulate(model, None, count, seed=0, data=data, noise=noise).values[:, 138:162]
    inner = slice(None) if noise else slice(2, -2)
    # In one dimension, the nearer data screen the further ones completely.
    mean, covariance = dense(model, data[:300], positions(data)[138:162][inner], noise or 0.0)
    white = np.linalg.solve(np.linalg.cholesky(covariance), (fields[:, inner] - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=4 / np.sqrt(count))
    assert_allclose(np.cov(white), np.eye(len(mean)), atol=4 * np.sqrt(2 / count))
    if not noise:
        assert_array_equal(fields[0, :2], data[138:140])


def assert_matches(fields, predicted, is_free, tolerance):
    shares = (fields < predicted["quantile"]).where(is_free).mean([*fields.dims])
    assert_allclose(shares, LEVELS, atol=tolerance)
    misses = ((fields.mean("realization") - predicted["mean"]) / predicted["std"]).where(is_free)
    assert np.sqrt((misses**2).mean()) < 2 / np.sqrt(fields.sizes["realization"])


@pytest.mark.parametrize("noise", [None, 0.4])
@pytest.mark.parametrize(
    "model", [GSG(Lognormal(1.5), correlation=Exponential(6)), MIXTURE], ids=["gsg", "gmix"]
)
def test_ensembles_match_predict(model, noise):
    data = points([2.4, 1.1, 0.9, -0.3], x=[0, 2, 3, 7])
    fields = xgsg.simulate(model, {"x": 10}, 600, seed=0, data=data, noise=noise)
    predicted = data.gsg.predict(model, {"x": 10}, noise=noise)
    assert_matches(fields, predicted, predicted["std"] > 0, 0.025)


@pytest.mark.parametrize(
    "model", [GSG(Lognormal(1.6), correlation=Exponential(3)), MIXTURE], ids=["gsg", "gmix"]
)
def test_ensembles_match_predict_with_more_than_ten_thousand_data(model):
    data = with_holes(xgsg.simulate(model, {"y": 101, "x": 101}, seed=0), 1, 5)
    assert data.count() > 10_000
    fields = xgsg.simulate(model, None, 20, seed=0, data=data)
    assert_array_equal(fields[3].where(data.notnull()), data)
    assert_matches(fields, data.gsg.predict(model), data.isnull(), 0.05)


def test_noisy_data_may_share_a_cell():
    model = gaussian(Exponential(5))
    twice, once = points([11, 13], x=[2.1, 1.9]), points([12], x=[2])
    found = xgsg.simulate(model, {"x": 6}, seed=0, data=twice, noise=np.sqrt(2))
    assert_allclose(found, xgsg.simulate(model, {"x": 6}, seed=0, data=once, noise=1))
