"""Cross-validation against plain loops."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import stats

import xgsg
from tests.prediction.cases import dense, gaussian, points, positions, with_holes
from xgsg import Exponential, Spherical
from xgsg.prediction.predictor import Predictor

MEUSE = Path(__file__).parents[2] / ".." / "shared" / "data" / "geostat" / "meuse.txt"
MODEL = gaussian(Exponential(8, nugget=0.05))


def assert_matches_a_loop(result, data, model, labels, noise=0.0):
    mean, spread, values = np.empty(data.size), np.empty(data.size), data.values.ravel()
    for label in np.unique(labels):
        out = labels == label
        rest = data.where(~out.reshape(data.shape))
        mean[out], covariance = dense(model, rest, positions(data)[out], noise)
        spread[out] = np.sqrt(np.diag(covariance) + noise**2)
    scores = (values - mean) / spread
    law = stats.norm
    crps = spread * (scores * (2 * law.cdf(scores) - 1) + 2 * law.pdf(scores) - np.pi**-0.5)
    wanted = {"mean": mean, "std": spread, "error": mean - values, "score": crps}
    for name, each in (wanted | {"probability": law.cdf(scores)}).items():
        assert_allclose(result[name].values.ravel(), each, rtol=1e-7, atol=1e-9)
    assert result["count"] == data.size
    assert not result["status"].any()
    assert_allclose(result["bias"], np.mean(mean - values), atol=1e-9)
    assert_allclose(result["rmse"], np.sqrt(np.mean((mean - values) ** 2)))
    assert_allclose(result["crps"], crps.mean())
    inside = np.abs(scores)[:, None] <= law.isf((1 - result["level"].values) / 2)
    assert_allclose(result["coverage"], inside.mean(axis=0))


@pytest.mark.skipif(not MEUSE.exists(), reason="The shared data files are not here.")
def test_meuse_matches_a_loop():
    zinc = np.log(xgsg.read(MEUSE, "zinc", coords=("x", "y")))
    model = gaussian(Spherical(900, nugget=0.08), 0.8, float(zinc.mean()))
    result = zinc.gsg.cross_validate(model, coords=("x", "y"))
    assert_matches_a_loop(result, zinc, model, np.arange(zinc.size))
    assert "hold" in result.gsg.summary()


def boreholes():
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0, 30, (2, 6)).repeat(8, axis=1)
    data = points(rng.normal(10, 2, 48), x=x, y=y, z=np.tile(np.arange(8), 6))
    return data.assign_coords(well=("n", np.repeat(list("abcdef"), 8)))


@pytest.mark.parametrize("has_closed_form", [True, False])
@pytest.mark.parametrize("leave_out", [None, "well", {"x": 12, "z": 4}], ids=str)
def test_points_blocks_and_boreholes_match_a_loop(leave_out, has_closed_form, monkeypatch):
    monkeypatch.setattr(Predictor, "MOST_CLOSED", 4000 * has_closed_form)
    data = boreholes().assign_attrs(group_coord="well")
    blocks = 10 * ((data.x - data.x.min()) // 12) + data.z // 4
    labels = {"None": np.arange(48), "well": data.well.values}.get(str(leave_out), blocks.values)
    result = data.gsg.cross_validate(MODEL, leave_out, noise=0.3)
    assert_matches_a_loop(result, data, MODEL, labels, 0.3)


def test_blocks_and_lines_of_a_grid_match_a_loop():
    data = xgsg.simulate(MODEL, {"y": np.arange(9.0)[::-1], "x": 12}, seed=0)
    y, x = positions(data)[:, 1::-1].T
    assert_matches_a_loop(data.gsg.cross_validate(MODEL, 4), data, MODEL, 10 * (y // 4) + x // 4)
    assert_matches_a_loop(data.gsg.cross_validate(MODEL, "y"), data, MODEL, y)


def test_a_round_of_a_large_grid_is_a_prediction_with_its_blocks_cut_out(no_compute):
    data = with_holes(xgsg.simulate(MODEL, {"y": 70, "x": 80}, seed=0), 2, 6)
    model = gaussian(MODEL.correlation, location=0)
    stack = xr.concat([data, np.nan * data], "time").chunk(x=33)
    with no_compute():
        lazy = stack.gsg.cross_validate(model, {"y": 3, "x": 5}, count=100, trend=1)
    result = lazy.compute()
    assert result["count"][1] == 0
    assert result["rmse"][1].isnull()
    is_out = result["mean"][0].notnull()
    assert 0.05 < is_out.mean() < 0.07
    trend = (data - data.gsg.detrend(1)).fillna(0)
    wanted = (data - trend).where(~is_out).gsg.predict(model, levels=0.5)
    assert_allclose(result["mean"][0], (wanted["mean"] + trend).where(is_out), atol=1e-4)


def test_samples_at_one_position_are_left_out_together():
    result = points([9, 12, 13, 8], x=[0, 3, 3, 9]).gsg.cross_validate(MODEL)
    assert result["mean"][1] == result["mean"][2]
    assert result["std"][1] > 1


@pytest.mark.parametrize(
    ("scale", "verdict"), [(2, "intervals hold"), (1.3, "too narrow"), (3, "too wide")]
)
def test_the_summary_says_whether_intervals_hold(scale, verdict):
    data = xgsg.simulate(MODEL, {"y": 30, "x": 30}, seed=1)
    assert verdict in data.gsg.cross_validate(gaussian(MODEL.correlation, scale)).gsg.summary()


def test_a_gsg_model_scores_its_own_field_better_than_a_gaussian_one():
    model = xgsg.GSG(xgsg.Lognormal(1.5), correlation=Exponential(10))
    data = xgsg.simulate(model, {"x": 600}, seed=0)
    nugget = model.nugget / model.variance
    rival = gaussian(Exponential(10, nugget=nugget), model.variance**0.5, 0)
    own, other = (data.gsg.cross_validate(each, 2) for each in (model, rival))
    assert_allclose(own["coverage"], own["level"], atol=0.05)
    assert own["crps"] < other["crps"]


@pytest.mark.parametrize(
    ("leave_out", "message"),
    [
        ("hole", "Unknown coordinate"),
        ({"t": 3}, "Unknown axis"),
        (-1, "side of a block"),
        (1000, "all the data at once"),
    ],
)
def test_bad_folds_are_named(leave_out, message):
    with pytest.raises(ValueError, match=message):
        boreholes().gsg.cross_validate(MODEL, leave_out)
