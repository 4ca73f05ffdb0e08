"""Kriging against a dense solve."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

import xgsg
from tests.prediction.cases import dense, gaussian, points, positions, with_holes
from xgsg import Exponential, Gaussian, Matern, Nested, Spherical
from xgsg.prediction import kriging

PLANE = {"y": 2.0 * np.arange(36)[::-1], "x": np.arange(40.0)}
MIXED = Nested([Exponential(20, ratio=0.3, angle=60), Spherical(8, nugget=0.1)])


def assert_exact(found, model, data, targets, noise=0.0):
    mean, covariance = dense(model, data, targets, noise)
    assert_allclose(found["mean"].values.ravel(), mean, rtol=0, atol=1e-5)
    spread = np.sqrt(np.maximum(np.diag(covariance), 0))
    assert_allclose(found["std"].values.ravel(), spread, rtol=0.03, atol=1e-6)
    assert not found["status"].any()


def gaps_of(result, data):
    return result.isel(
        dict(zip(data.dims, map(points_along, np.nonzero(np.isnan(data.values))), strict=True))
    )


def points_along(indices):
    return xr.Variable("gap", indices)


@pytest.mark.parametrize(
    ("correlation", "coords"),
    [
        (Exponential(12), PLANE),
        (Exponential(300, ratio=0.2, angle=30), PLANE),
        (Matern(15, 1.5), PLANE),
        (Matern(12, 2.5), PLANE),
        (Spherical(14.3, nugget=0.3), PLANE),
        (Gaussian(8, nugget=1e-4), PLANE),
        (MIXED, PLANE),
        (Matern(40, 1), {"x": 1300}),
        (Exponential(8, ratio=(0.7, 0.4), angle=(20, 10, 0)), {"z": 9, "y": 12, "x": 14}),
    ],
    ids=repr,
)
def test_gaps_match_a_dense_solve(correlation, coords):
    model = gaussian(correlation)
    data = with_holes(xgsg.simulate(model, coords, seed=0), 3, 7 if len(coords) < 3 else 3)
    assert data.count() > 1000, "Fewer data would be solved directly."
    filled = data.gsg.predict(model)
    assert_exact(gaps_of(filled, data), model, data, positions(data)[data.isnull().values.ravel()])
    known = data.notnull().values
    assert_array_equal(filled["mean"].values[known], data.values[known])
    assert not filled["std"].values[known].any()
    normal = stats.norm.ppf(filled["level"].values).reshape(-1, *[1] * data.ndim)
    assert_allclose(filled["quantile"], filled["mean"].values + normal * filled["std"].values)


@pytest.mark.parametrize("is_varied", [False, True])
def test_measurement_error_is_filtered_out(is_varied):
    model = gaussian(Matern(10, 1))
    data = with_holes(xgsg.simulate(model, PLANE, seed=1), 2, 6)
    noise = (0.03 * data["x"]).where(data["x"] > 5, 0) if is_varied else 0.4
    found = data.gsg.predict(model, noise=noise)
    assert_exact(found, model, data, positions(data), np.asarray(noise))


def test_sparse_cells_match_a_dense_solve():
    model = gaussian(Exponential(9))
    field = xgsg.simulate(model, {"y": 90, "x": 90}, seed=2)
    data = field.where(np.random.default_rng(0).random(field.shape) < 0.14)
    assert_exact(data.gsg.predict(model).isel(y=[40, 89]), model, data, positions(data[[40, 89]]))


@pytest.mark.parametrize(
    "at",
    [
        {"y": np.arange(-6.0, 20, 2), "x": np.arange(30.0, 50)},
        {"y": np.arange(10, 30, 0.5), "x": np.arange(3, 9, 1 / 3)},
        {"y": [3.3, 80, 1.7], "x": [5.1, 5.0, -2]},
        points(np.zeros(3), x=[1.5, 7, 100], y=[4, 8, 3]),
    ],
    ids=["wider", "finer", "uneven", "points"],
)
def test_a_grid_predicts_other_places(at):
    model = gaussian(Exponential(12))
    data = with_holes(xgsg.simulate(model, PLANE, seed=0), 3, 5)
    found = data.gsg.predict(model, at)
    assert_exact(found, model, data, positions(found["mean"]))


@pytest.mark.parametrize("names", ["x", "xy", "xyz"])
@pytest.mark.parametrize("most_direct", [4000, 100], ids=["direct", "iterative"])
def test_scattered_samples_match_a_dense_solve(names, most_direct, monkeypatch):
    monkeypatch.setattr(kriging, "MOST_DIRECT", most_direct)
    rng, model = np.random.default_rng(0), gaussian(Spherical(21.7, ratio=0.6, angle=40))
    places = {name: rng.uniform(0, 50, 400) for name in names}
    data = points(10 + np.sin(places["x"] / 5) + 0.1 * rng.normal(size=400), **places)
    # The grid covers only some of the data, and some of its cells hold several.
    found = data.gsg.predict(model, {name: np.arange(20, 62, 6.0) for name in names})
    assert_exact(found, model, data, positions(found["mean"]))


def test_neighbourhoods_of_very_many_samples_are_nearly_exact(monkeypatch):
    monkeypatch.setattr(kriging, "MOST_DIRECT", 100)
    monkeypatch.setattr(kriging, "MOST_SCATTERED", 100)
    rng, model = np.random.default_rng(1), gaussian(Exponential(15))
    # Boreholes: the nearest samples to any target all lie in one of them.
    x, y = rng.uniform(0, 40, (2, 12)).repeat(50, axis=1)
    data = points(np.zeros(600), x=x, y=y, z=np.tile(np.arange(50) / 5, 12))
    among = model.correlation.at(*(positions(data)[:, None] - positions(data)).T)
    data = data.copy(data=10 + 2 * np.linalg.cholesky(among) @ rng.normal(size=600))
    found = data.gsg.predict(model, {"z": [2.1, 7.7], "y": np.arange(0, 40, 4), "x": [5, 20, 35]})
    mean, covariance = dense(model, data, positions(found["mean"]))
    spread = np.sqrt(np.diag(covariance))
    assert_allclose(found["std"].values.ravel(), spread, rtol=0.01)
    assert np.abs((found["mean"].values.ravel() - mean) / spread).max() < 0.2


def test_a_fixed_neighbourhood_matches_a_loop():
    rng, model = np.random.default_rng(2), gaussian(Exponential(15, nugget=0.1))
    data = points(rng.normal(10, 2, 300), x=rng.uniform(0, 50, 300), y=rng.uniform(0, 50, 300))
    found = data.gsg.predict(model, {"y": [3.0, 31], "x": [7.0, 22, 60]}, neighbours=13, noise=0.2)
    for index, target in enumerate(positions(found["mean"])):
        near = np.argsort(np.linalg.norm(positions(data) - target, axis=1))[:13]
        mean, covariance = dense(model, data[near], target[None], 0.2)
        assert_allclose(found["mean"].values.flat[index], mean[0], rtol=1e-10)
        assert_allclose(found["std"].values.flat[index] ** 2, covariance[0, 0], rtol=1e-10)


def test_noisy_samples_at_one_position_are_all_used():
    model, data = gaussian(Exponential(5)), points([9, 12, 13, np.nan], x=[0, 3, 3, 4])
    noise = data.copy(data=[0, 0.5, 1, 0])
    assert_exact(data.gsg.predict(model, noise=noise), model, data, positions(data), noise.values)


def test_a_nugget_lets_exact_samples_at_one_position_differ():
    data = points([9, 12, 13], x=[0, 3, 3])
    found = data.gsg.predict(gaussian(Exponential(5, nugget=0.2)), {"x": [3.0]})
    assert found["mean"].item() == 12.5
