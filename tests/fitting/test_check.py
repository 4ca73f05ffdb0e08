"""check(): the data beside simulated twins. tests/benchmarks/study_verdict.py has its rates."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, stats

import xgsg
from tests.plot.reading import points, words
from tests.reference import field, labelled

MODEL = xgsg.GSG(xgsg.Lognormal(1.6), 2.0, correlation=xgsg.Exponential(3))


def twins(size=48, count=None, seed=0):
    return xgsg.simulate(MODEL, {"y": size, "x": size}, count, seed=seed)


def test_the_variables_of_white_noise_are_the_closed_forms():
    values = np.random.default_rng(0).normal(size=(150, 150))
    values[20:60, 30:50] = np.nan
    noise = xgsg.GSG(xgsg.Lognormal(2), 1.5, correlation=xgsg.Exponential(1, nugget=1))
    check = labelled(values).gsg.check(noise, 199, steps=[1, 5])
    levels, own = check["level"].values, check.sel(direction="y", lag=5)
    changes = np.abs(values[5:] - values[:-5])
    np.testing.assert_allclose(own["quantile"], np.nanquantile(changes, levels), rtol=0.015)
    assert own["pairs"] == np.isfinite(changes).sum() and own["distance"] == 5
    law = stats.halfnorm(scale=1.5 * 2**0.5)
    np.testing.assert_allclose(own["simulated"], law.ppf(levels), rtol=0.01)
    error = np.sqrt(levels * (1 - levels) / own["pairs"].item()) / law.pdf(law.ppf(levels))
    np.testing.assert_allclose(own["band"].diff("bound")[:, 0], 3.92 * error, rtol=0.3)
    assert check["misfit"] == pytest.approx(0.5, abs=0.02)
    assert check["p_value"] == 1 / 200 and check["cautions"] == 1 and check["status"] == 0


@pytest.mark.parametrize("is_fitted", [False, True])
def test_p_values_are_uniform_when_the_model_is_right(is_fitted):
    stack = twins(32, 50)
    check = stack.gsg.check(stack.gsg.fit(steps=[1, 3]) if is_fitted else MODEL, 9, steps=[1, 3])
    ranks = np.rint(10 * check["p_value"].values - 1).astype(int)
    assert stats.chisquare(np.bincount(ranks // 2, minlength=5)).pvalue > 0.01


def test_half_a_cell_of_blur_is_noticed():
    array = twins(200)
    blurred = array.copy(data=ndimage.gaussian_filter(array.values, 0.5))
    check = blurred.gsg.check(blurred.gsg.fit(steps=[1, 2, 4, 8]), 19)
    assert check["p_value"] == 0.05 and not check.gsg.sound()
    assert "unlike the simulated fields (p = 0.05" in check.gsg.summary()


def test_lazy_and_the_same_for_any_chunks_layout_and_unit(no_compute):
    stack = twins(40, 2).where(lambda a: a["x"] + a["y"] > 9)
    other = 1e-9 * stack.transpose("x", "realization", "y").isel(y=slice(None, None, -1))
    with no_compute():
        lazy = other.chunk(realization=1, x=25)
        lazy = lazy.gsg.check(lazy.gsg.fit(steps=[1, 2]), 9)
    plain = stack.gsg.check(stack.gsg.fit(steps=[1, 2]), 9)
    for name, factor in {"p_value": 1, "misfit": 1, "quantile": 1e9, "band": 1e9}.items():
        np.testing.assert_allclose(factor * lazy[name], plain[name], rtol=1e-5)


def test_frames_are_matched_and_bad_ones_get_a_status(tmp_path):
    stack = xr.concat([twins(), 0 * twins(), twins(seed=1)], "time").assign_coords(time=[1, 2, 3])
    fits = stack.gsg.fit(steps=[1, 2], exclude="x")
    check = stack.gsg.check(fits, 9)
    assert check["direction"].values.tolist() == ["y"] and check["lag"].values.tolist() == [1, 2]
    assert check["status"].values.tolist() == [0, 2, 0] and np.isnan(check["p_value"][1])
    xr.testing.assert_allclose(stack.sel(time=3).gsg.check(fits, 9), check.sel(time=3))
    check.to_netcdf(tmp_path / "check.nc")
    stored = xr.load_dataset(tmp_path / "check.nc")
    assert "At time=2: The data or its fit allow no check (constant)" in stored.gsg.summary()
    assert len(stored.gsg.plot().axes) == 2 and "No check" in words(stored.sel(time=2).gsg.plot())
    plt.close("all")


def test_the_plot_shows_the_quantiles():
    check = twins(64).gsg.check(MODEL, 9)
    drawn = points(check.gsg.plot("quantiles", direction="y"))
    np.testing.assert_allclose(drawn[1][1], check["quantile"].sel(direction="y", level=0.9))
    assert [axes.get_title("left") for axes in check.gsg.plot().axes] == [
        "(a) Along x",
        "(b) Along y",
    ]
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda a: a.gsg.check(a.gsg.fit(direction=["x", "y"])), "Select one"),
        (lambda a: a.gsg.check(MODEL, coords=["x", "y"]), "needs a regular grid"),
        (lambda a: a.gsg.check(xgsg.GSG(xgsg.Lognormal(2))), "no correlation"),
        (lambda a: a.gsg.check(MODEL, 1), "at least 2"),
        (lambda a: a.gsg.check(a.gsg.variogram()), "needs a fit"),
    ],
)
def test_mistakes_are_refused_at_the_call(call, message, no_compute):
    with no_compute(), pytest.raises(ValueError, match=message):
        call(field(size=30).chunk(15))


@pytest.mark.parametrize("count", [None, 2])
def test_lazy_data_takes_a_model_or_a_fit_in_memory(count):
    array = twins(24, count)
    for fit in (MODEL, array.gsg.fit(steps=[1, 2])):
        lazy = array.chunk(x=12).gsg.check(fit, 4, steps=1)
        xr.testing.assert_allclose(lazy.compute(), array.gsg.check(fit, 4, steps=1))
