"""The GSG fit with a footprint and noise, on fields that SciPy blurred."""

from functools import cache

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage

import xgsg
from xgsg import GSG, BlurredGSG, Exponential, Gamma, Lognormal
from xgsg.cli.entry import main
from xgsg.fitting.flags import Status

FIELD = GSG(Lognormal(1.6), 2.0, 5.0, Exponential(10))


@cache
def seen(width, noise=0.0, side=128, field=FIELD):
    array = xgsg.simulate(field, {"y": side, "x": side}, seed=0)
    errors = noise * np.random.default_rng(0).standard_normal(array.shape)
    return array.copy(data=ndimage.gaussian_filter(array.values, width) + errors)


@cache
def fitted():
    return seen(0.7, 0.3).gsg.fit(footprint=True, noise=True, max_lag=12)


@pytest.mark.parametrize("is_known", [True, False])
@pytest.mark.parametrize("noise", [0, 0.2])
@pytest.mark.parametrize("width", [0.5, 1.0])
def test_the_shape_comes_back(width, noise, is_known):
    given = {"footprint": width, "noise": noise}
    given = given if is_known else {name: bool(each) for name, each in given.items()}
    fit = seen(width, noise, 512).gsg.fit(max_lag=20, **given)
    assert fit["shape"] == pytest.approx(1.6, abs=0.04)
    assert fit["footprint"] == pytest.approx(width, rel=0.04)
    assert fit["noise"] == pytest.approx(noise, abs=0.05)
    assert (fit["scale"], fit["length_scale"]) == pytest.approx((2, 10), rel=0.12)
    assert fit["status"] == fit["cautions"] == 0
    np.testing.assert_allclose(fit["model_gamma"], fit["gamma"], rtol=0.06)


def test_the_plain_fit_points_to_the_footprint():
    text = " ".join(
        seen(1.0, field=GSG(Lognormal(1.2), correlation=Exponential(30)))
        .gsg.fit("lognormal", "mom_a")
        .gsg.summary()
        .split()
    )
    assert "footprint=True" in text


def test_false_is_the_plain_fit():
    xr.testing.assert_identical(seen(0.5).gsg.fit(footprint=False), seen(0.5).gsg.fit())


def test_chunks_and_units_do_not_matter():
    array = seen(0.7, 0.3) * 1e-9
    array = array.assign_coords(x=array.x * 2e-8, y=array.y * 2e-8).chunk(50)
    fit = array.gsg.fit(footprint=True, noise=True, max_lag=12 * 2e-8).compute()
    for name, unit in {"shape": 1, "scale": 1e-9, "noise": 1e-9, "footprint": 2e-8}.items():
        assert fit[name] / unit == pytest.approx(float(fitted()[name]), rel=1e-3)


def test_gaps_anisotropy_and_another_family():
    field = GSG(Gamma(6), correlation=Exponential(10, ratio=0.5, angle=30))
    array = seen(0.6, 0, 300, field)
    array = array.where(np.random.default_rng(0).random(array.shape) > 0.2)
    fit = array.gsg.fit("gamma", anisotropic=True, footprint=True, max_lag=16)
    assert (fit["shape"], fit["footprint"]) == pytest.approx((6, 0.6), rel=0.15)
    assert (fit["anisotropy_ratio"], fit["anisotropy_angle"]) == pytest.approx((0.5, 30), rel=0.15)


def test_a_log_in_one_dimension():
    log = xgsg.simulate(BlurredGSG(FIELD, 1.5, 0.05, ndim=1), {"depth": 50_000}, seed=0)
    fit = log.gsg.fit(footprint=True, noise=True, max_lag=40)
    assert (fit["shape"], fit["footprint"], fit["noise"]) == pytest.approx((1.6, 1.5, 0.05), 0.05)


def test_fixed_parameters():
    array = seen(0.7, 0.3)
    by_keyword = array.gsg.fit(footprint=0.7, noise=0.3, max_lag=8)
    by_fixed = array.gsg.fit(fixed={"footprint": 0.7, "noise": 0.3}, max_lag=8)
    xr.testing.assert_identical(by_keyword, by_fixed)
    truth = {"shape": 1.6, "scale": 2, "location": 5, "length_scale": 10}
    model = array.gsg.fit(footprint=0.7, noise=0.3, fixed=truth, max_lag=8).gsg.model()
    assert model == BlurredGSG(FIELD, 0.7, 0.3, cell=(1, 1))


def test_what_the_data_cannot_fix_is_flagged():
    sharp = seen(0).gsg.fit(footprint=True, max_lag=12)
    assert int(sharp["status"]) & Status.FOOTPRINT_UNRESOLVED
    assert sharp["shape"] == pytest.approx(1.6, abs=0.04)
    drowned = seen(1.5, 1.0).gsg.fit(footprint=True, noise=True, max_lag=6)
    assert int(drowned["status"]) & Status.SHAPE_UNRESOLVED
    assert not drowned.gsg.sound()
    assert "shape is unresolved" in drowned.gsg.summary()


def test_frames_without_a_fit_do_not_stop_the_others():
    array = seen(0.7)[:40, :40]
    stack = xr.concat([array, 0 * array, array.where(array.x + array.y < 3)], "time")
    fit = stack.gsg.fit(footprint=0.7)
    assert np.isfinite(fit["shape"]).values.tolist() == [True, False, False]
    assert (fit["status"][1:] > 0).all()
    assert "more than the data" in " ".join(array.gsg.fit(noise=50).gsg.summary().split())


@pytest.mark.parametrize("interval", ["blocks", "parametric"])
def test_intervals(interval):
    settings = {"interval": interval, "replicates": 19, "confidence": 0.9, "max_lag": 5}
    fit = seen(0.7).gsg.fit(footprint=True, **settings)
    for name in "shape", "footprint":
        low, high = fit[f"{name}_interval"].values
        assert low < fit[name] < high < low + 0.2


def test_it_is_stored_summarised_and_drawn(tmp_path):
    pyplot = pytest.importorskip("matplotlib.pyplot")
    fitted().to_zarr(tmp_path / "fit.zarr", consolidated=False)
    stored = xr.open_zarr(tmp_path / "fit.zarr", consolidated=False).compute()
    assert stored.gsg.model() == fitted().gsg.model()
    assert stored.gsg.model().unblurred.subordinator.shape == fitted()["shape"]
    assert "The instrument blurs over 0." in stored.gsg.summary()
    figure = stored.gsg.plot()
    assert len(figure.axes) >= 5
    line = stored.gsg.plot("variogram").lines[-2]
    assert line.get_ydata() == pytest.approx(stored.gsg.model().variogram(line.get_xdata()))
    pyplot.close("all")


def test_the_command_line(tmp_path, capsys):
    np.save(path := tmp_path / "scan.npy", seen(0.7, 0.3).values)
    main(["fit", "--footprint", str(path), "--noise", "0.3", "--max-lag", "8"])
    lines = [line.split() for line in capsys.readouterr().out.splitlines()]
    assert ["noise", "0.3", "(fixed)"] in lines
    assert float(next(x[1] for x in lines if x[:1] == ["footprint"])) == pytest.approx(0.7, abs=0.1)


@pytest.mark.parametrize(
    ("keywords", "words"),
    [
        ({"footprint": -1}, "footprint"),
        ({"footprint": 40}, "unit of the coordinates"),
        ({"footprint": True, "fixed": {"footprint": 1}}, "not both"),
        ({"noise": True, "method": "ml_b"}, "Leave out method"),
        ({"noise": True, "interval": "pairs"}, "blocks"),
        ({"noise": True, "model": "gmix"}, "belongs to"),
        ({"noise": True, "components": 2}, "belongs to"),
        ({"noise": True, "model": "pareto", "fixed": {"shape": 3}}, "no fourth moment"),
    ],
)
def test_refusals(keywords, words):
    with pytest.raises(ValueError, match=words):
        seen(0.5).gsg.fit(**keywords)
