"""The summary and the plots of a fit with windows."""

import numpy as np
import pytest
import xarray as xr

import xgsg

MODEL = xgsg.GSG(xgsg.Lognormal(1.7), correlation=xgsg.Exponential(5, ratio=0.4, angle=30))


@pytest.fixture(scope="module")
def field():
    return xgsg.simulate(MODEL, {"y": 96, "x": 128}, seed=0).compute()


@pytest.fixture(scope="module")
def maps(field):
    return field.where((field.x > 31) | (field.y > 31)).gsg.fit(window=32, anisotropic=True)


@pytest.fixture
def pyplot():
    module = pytest.importorskip("matplotlib.pyplot")
    yield module
    module.close("all")


def said(fit):
    return " ".join(fit.gsg.summary().split())


def test_a_stationary_field_is_not_said_to_differ(maps):
    assert "Sampling alone can explain" in said(maps)
    assert "windows" not in said(maps.isel(y=1, x=1))


def test_a_change_is_found_and_named(field):
    text = said((field * xr.where(field.x > 63, 2, 1)).gsg.fit(window=32))
    assert "The windows differ by more than sampling would explain" in text
    assert "the spread is: roughness" in text


@pytest.mark.parametrize("seed", range(3))
def test_a_change_beside_long_waves_is_not_put_down_to_sampling(seed):
    # Beds of one window each. Their means hold most of the variance, as in a well log.
    model = xgsg.GSG(xgsg.Lognormal(1.8), correlation=xgsg.Exponential(5))
    log = xgsg.simulate(model, {"depth": 6000}, seed=seed).compute()
    bed = log.depth // 300
    text = said((log * 1.35 ** (bed % 2) + 10 * (bed // 2 % 2)).gsg.fit(window=300))
    assert "It is undecided whether one model holds everywhere" in text
    assert "roughness" in text and "Sampling alone" not in text


def test_frames_of_a_stack_may_differ_without_their_windows_differing(field):
    stack = xr.concat([field, 5 * field[::-1].assign_coords(y=field.y)], "time")
    assert "Sampling alone can explain" in said(stack.gsg.fit(window=32))


def test_windows_on_the_globe_are_tested(field):
    globe = field.assign_coords(y=field.y / 50, x=field.x / 50).rename(y="lat", x="lon")
    tilted = (globe * xr.where(globe.lon > 1.27, 2, 1))[:32]
    assert "The windows differ" in said(tilted.gsg.fit(window=32, metric="ground", steps=[1, 2, 4]))


def test_windows_that_all_overlap_are_not_tested(field):
    assert "were not tested" in said(field.gsg.fit(window={"x": 120}, stride=4))


def test_a_map_shows_the_values_and_marks_unsound_windows(maps, pyplot):
    maps = maps.copy(deep=True)
    maps["cautions"][:] = 0
    maps["status"][1:] = 0
    maps["cautions"][2, 1] = 1
    axes = maps.gsg.plot("map", variable="scale")
    np.testing.assert_allclose(axes.collections[0].get_array().filled(np.nan), maps["scale"])
    marked = ~maps.gsg.sound() & maps["scale"].notnull()
    assert len(axes.lines[1].get_xydata()) == marked.sum()
    assert [47.5, 79.5] in axes.lines[1].get_xydata().tolist()


def test_ellipses_have_each_windows_angle_and_ratio(maps, pyplot):
    axes = maps.gsg.plot("ellipses")
    assert sum(len(each.get_offsets()) for each in axes.collections) == 11
    for each in axes.collections:
        shapes = zip(
            each.get_offsets(),
            each.get_angles(),
            each.get_heights() / each.get_widths(),
            strict=True,
        )
        for (x, y), angle, ratio in shapes:
            assert angle == pytest.approx(maps["anisotropy_angle"].sel(x=x, y=y).item())
            assert ratio == pytest.approx(maps["anisotropy_ratio"].sel(x=x, y=y).item())


def test_overviews(field, maps, pyplot):
    titles = [axes.get_title("left") for axes in maps.gsg.plot().axes]
    assert any("Anisotropy" in title for title in titles)
    stack = xr.concat([field, field], "time").gsg.variogram(window=32).gsg.plot()
    assert "At time 0" in " ".join(text.get_text() for text in stack.legends[0].get_texts())
    log = field[0].drop_vars("y").rename(x="depth").gsg.fit(window=64, stride=16)
    assert log.gsg.plot("map").yaxis_inverted()
