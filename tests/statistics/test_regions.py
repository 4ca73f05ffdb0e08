"""Pairs stay inside their region."""

import numpy as np
import pytest
import xarray as xr

import xgsg
from xgsg.statistics import splitting


@pytest.fixture(scope="module")
def raster():
    model = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(4))
    return xgsg.simulate(model, {"y": 40, "x": 50}, seed=1).compute()


@pytest.fixture(scope="module")
def labels(raster):
    return (raster.x // 20 + 10 * (raster.y > 25)).astype(int).rename("unit")


def assert_like_masked(found, array, labels, statistic):
    for label in found["region"].values:
        expected = statistic(array.where(labels == label))
        own = found.sel(region=label, drop=True).transpose(*expected.dims)
        xr.testing.assert_allclose(own, expected, rtol=1e-9)


def test_against_a_loop(raster, labels):
    found = raster.gsg.variogram(by=labels, direction="x", steps=3)
    assert found["region"].values.tolist() == [0, 1, 2, 10, 11, 12]
    values, own = raster.values, labels.transpose("y", "x").values
    for label in found["region"].values:
        squares = [
            (values[j, i + 3] - values[j, i]) ** 2
            for j, i in np.ndindex(40, 47)
            if own[j, i] == own[j, i + 3] == label
        ]
        assert found["pairs"].sel(region=label).item() == len(squares)
        assert found["gamma"].sel(region=label).item() == pytest.approx(np.mean(squares) / 2)


@pytest.mark.parametrize("name", ["moments", "pdf", "variogram_map", "spectrum", "fit"])
def test_every_statistic(raster, labels, name):
    found = getattr(raster.gsg, name)(by=labels > 1)
    assert_like_masked(found, raster, labels > 1, lambda each: getattr(each.gsg, name)())


def test_any_layout_of_values_and_labels(raster, labels, monkeypatch):
    expected = raster.gsg.variogram(by=labels)
    forms = [
        (raster.chunk(13), labels),
        (raster, labels.chunk(17)),
        (raster[::-1].T.chunk(x=9), labels.chunk(y=11)),
        (raster, labels.sortby("x", ascending=False)),
        (raster, labels.transpose("y", "x").values.astype(">i2")),
        (raster.assign_coords(unit=labels), "unit"),
    ]
    for array, by in forms:
        xr.testing.assert_allclose(array.gsg.variogram(by=by), expected, rtol=1e-9)
    monkeypatch.setattr(splitting, "_MOST_COPIED", 100)
    piecemeal = raster.gsg.variogram(by=labels)
    assert not piecemeal.chunks
    xr.testing.assert_allclose(piecemeal, expected, rtol=1e-9)
    for name, arguments in {"fit": {}, "compare": {"models": ["gaussian", "gamma"]}}.items():
        found = getattr(raster.gsg, name)(by=labels > 1, steps=[1, 2], **arguments)
        assert not found.chunks
        expected = getattr(raster.where(labels > 1).gsg, name)(steps=[1, 2], **arguments)
        xr.testing.assert_allclose(found.sel(region=True, drop=True), expected, rtol=1e-6)


def test_missing_and_text_labels(raster, labels):
    found = raster.gsg.variogram(by=labels.where(labels < 2))
    assert found["region"].values.tolist() == [0, 1]
    names = xr.where(labels > 5, "sand", "clay")
    found = raster.gsg.variogram(by=names)
    assert found["region"].values.tolist() == ["clay", "sand"]
    assert_like_masked(found, raster, names, lambda each: each.gsg.variogram())


def test_labels_from_classify_stay_lazy(raster, no_compute):
    stack = xr.concat([raster + 30 * (raster.x > 20), raster + 30 * (raster.y > 9)], "time")
    stack[0, 0, 0] = np.nan
    with no_compute():
        lazy = stack.chunk(time=1, x=30)
        classes = lazy.gsg.classify(lazy.gsg.fit("gmix", starts=4))
        found = lazy.gsg.variogram(by=classes["label"], steps=1)
        assert lazy.gsg.fit(by=lazy > 10)["shape"].dims == ("time", "region")
    assert found["region"].values.tolist() == [0, 1]
    labels = classes["label"].compute()
    assert_like_masked(found.compute(), stack, labels, lambda each: each.gsg.variogram(steps=1))


def test_a_tiny_region_is_flagged_and_stops_nothing(raster, labels):
    labels = labels.where((raster.x > 0) | (raster.y > 1), 99)
    fit = raster.gsg.fit(by=labels)
    assert fit.gsg.flags()["few_values"].sel(region=99)
    assert fit["shape"].isnull().values.tolist() == [False] * 6 + [True]
    assert "region=99" in fit.gsg.summary()


@pytest.mark.filterwarnings("error")
def test_boreholes_by_name():
    rng = np.random.default_rng(0)
    depth, well = np.tile(np.arange(60.0), 3), np.repeat(["B", "A", "C"], 60)
    depth[120:] += 0.01
    logs = xr.DataArray(rng.normal(size=180), {"depth": depth, "well": ("depth", well)}, "depth")
    table = logs.swap_dims(depth="sample")
    wide = xr.DataArray(
        logs.values.reshape(3, 60),
        {"well": ["B", "A", "C"], "depth": depth[:60]},
        ("well", "depth"),
    )
    expected = wide.gsg.variogram(steps=[1, 2]).sortby("well")["gamma"].values
    for array, keywords in ((logs, {}), (table, {"coords": "depth"}), (wide, {})):
        found = array.gsg.variogram(by="well", steps=[1, 2], **keywords)
        assert found["region"].values.tolist() == ["A", "B", "C"]
        np.testing.assert_allclose(found["gamma"], expected)


def test_regions_within_windows(raster, labels):
    found = raster.gsg.variogram(by=labels > 1, window=20, stride=10).isel(y=1, x=2, drop=True)
    expected = raster[10:30, 20:40].gsg.variogram(by=labels > 1)
    xr.testing.assert_allclose(found, expected)


def test_bad_labels(raster, labels):
    cases = {
        "Unknown coordinate of labels": "geology",
        "not on the array's cells along 'x'": labels.assign_coords(x=labels.x + 0.5),
        "must lie along some": labels.rename(x="lon"),
        "plain array of the shape": np.zeros(3),
        "has 0 different labels": labels * np.nan,
    }
    for message, by in cases.items():
        with pytest.raises(ValueError, match=message):
            raster.gsg.variogram(by=by)
    with pytest.raises(ValueError, match="own 'region'"):
        raster.expand_dims(region=[1]).gsg.variogram(by=labels)
