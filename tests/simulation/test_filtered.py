"""Drawing the filtered model, whole and in tiles."""

import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xgsg
from xgsg import Exponential, Features, FilteredGSG, Matern
from xgsg.simulation import tiles


def everything(ndim=2):
    parts = {"line_noise": 0.3, "features": Features(0.05, 3, (2, 1)), "ndim": ndim, "cell": 1}
    return FilteredGSG(Matern(2, 1), 1, 0.5, Exponential(2), **parts)


@pytest.mark.parametrize("coords", [{"x": 900}, {"y": 300, "x": 70}, {"z": 40, "y": 1, "x": 50}])
def test_the_size_of_tiles_changes_nothing(coords, monkeypatch):
    model = everything(len(coords))
    whole = xgsg.simulate(model, coords, seed=0, method="tiled")
    monkeypatch.setattr(tiles, "_TILE_SIDE", {1: 100, 2: 16})
    pieces = xgsg.simulate(model, coords, seed=0, method="tiled", chunks="auto")
    assert pieces.data.npartitions > 1
    np.testing.assert_allclose(pieces, whole, atol=1e-10)


def test_tiled_fields_follow_the_model():
    model = everything()
    field = xgsg.simulate(model, {"y": 1100, "x": 500}, seed=0, method="tiled")
    for axis in "xy":
        change = field.diff(axis).values.ravel()
        assert np.mean(change**2) / 2 == pytest.approx(model.variogram({axis: 1}), rel=0.04)
        kurtosis = stats.kurtosis(change, fisher=False)
        assert kurtosis == pytest.approx(model.increment_kurtosis({axis: 1}), rel=0.06)


def test_long_patches_do_not_wrap_round():
    model = FilteredGSG(Exponential(0.3), 1, 1.0, Exponential(20), ndim=1)
    logs = np.log(np.abs(xgsg.simulate(model, {"x": 200}, realizations=1500, seed=0).values))
    assert np.cov(logs[:, 0], logs[:, 20])[0, 1] == pytest.approx(np.exp(-1), abs=0.15)
    assert np.cov(logs[:, 0], logs[:, -1])[0, 1] == pytest.approx(0, abs=0.15)


def test_a_seed_gives_one_field_however_the_grid_is_written():
    x, y = np.arange(30.0), np.arange(20.0)
    field = xgsg.simulate(everything(), {"y": y, "x": x}, realizations=2, seed=3)
    turned = xgsg.simulate(everything(), {"x": x, "y": y[::-1]}, 3, seed=3, chunks=1)
    xr.testing.assert_equal(turned[:2].transpose(*field.dims).sortby("y"), field)


def test_features_far_narrower_than_a_cell_are_outliers_of_the_right_variance():
    model = FilteredGSG(Exponential(1), 1e-6, features=Features(0.1, 2, 1e-7))
    field = xgsg.simulate(model, {"y": 300, "x": 300}, seed=0)
    assert field.var() == pytest.approx(0.4, rel=0.08)
    assert field.mean() == pytest.approx(model.mean, rel=0.05)


def test_other_dimensions_than_the_models_are_warned_of():
    with pytest.warns(UserWarning, match="ndim=1"):
        xgsg.simulate(everything(), {"x": 50}, seed=0)
