"""xarray's own groupby, coarsen and rolling, and Datasets of several variables."""

import numpy as np
import pytest
import xarray as xr


@pytest.fixture
def dem():
    cells = {name: (name, 250.0 * np.arange(32), {"units": "m"}) for name in "yx"}
    values = np.random.default_rng(0).normal(size=(32, 32))
    return xr.DataArray(values, cells, ("y", "x"), "height", {"units": "m"})


@pytest.mark.filterwarnings("error")
def test_forms_that_keep_their_places_are_right(dem):
    tiles = dem.coarsen(y=16, x=16).construct(y=("Y", "yy"), x=("X", "xx"))
    found = tiles.gsg.variogram(dims=["yy", "xx"])
    expected = dem.gsg.variogram(window=16)
    xr.testing.assert_identical(found["lag"], expected["lag"])
    np.testing.assert_allclose(found["gamma"], expected["gamma"])
    halves = dem.groupby(dem.x > 3900).map(lambda half: half.gsg.variogram(steps=2))
    np.testing.assert_allclose(halves["gamma"], dem.gsg.variogram(by=dem.x > 3900, steps=2).gamma)


def test_groups_that_lose_their_grid_name_the_keyword(dem):
    for labels in (dem > 0, dem.x // 1000 % 2):
        with pytest.raises(ValueError, match="by="):
            dem.groupby(labels.rename("label")).map(lambda group: group.gsg.variogram())


@pytest.mark.filterwarnings("ignore:Lags run over")
@pytest.mark.parametrize("chunks", [None, 16])
def test_windows_that_lose_their_places_name_the_keyword(dem, chunks):
    dem = dem if chunks is None else dem.chunk(chunks)
    log = dem[0].drop_vars("y").rename(x="depth")
    cases = [
        (dem.rolling(y=8, x=8).construct(y="wy", x="wx", stride=8), ["wy", "wx"]),
        (dem.rolling(y=8, x=8).construct(y="b", x="a", stride=8), ["a", "b"]),
        (log.rolling(depth=8).construct("window"), None),
        (log.rolling(depth=8).construct("window"), "window"),
        (log.coarsen(depth=8).construct(depth=("part", "within")), None),
    ]
    for array, dims in cases:
        with pytest.warns(UserWarning, match="window="):
            array.gsg.variogram(dims=dims)
    with pytest.raises(ValueError, match="window="):
        dem.coarsen(y=16, x=16).construct(y=("Y", "yy"), x=("X", "xx")).gsg.variogram()


@pytest.mark.parametrize("name", ["variogram", "pdf", "fit"])
def test_a_dataset_gives_each_variable_its_own_result(dem, name, no_compute):
    slope = (dem**2).assign_attrs(units="degrees")
    data = xr.Dataset({"height": dem, "slope": slope, "zone": dem.x > 3000, "crs": 0})
    with no_compute():
        found = getattr(data.chunk(20).gsg, name)(by="zone")
    assert found["variable"].values.tolist() == ["height", "slope"]
    assert found["source_units"].values.tolist() == ["m", "degrees"]
    expected = getattr(slope.gsg, name)(by=dem.x > 3000)
    own = found.sel(variable="slope").drop_vars(["variable", "source_units"])
    xr.testing.assert_allclose(own.compute(), expected, rtol=1e-6)
    assert "units" not in found["density" if name == "pdf" else "gamma"].attrs


def test_a_fit_of_several_variables_reads_like_any(dem):
    fit = xr.Dataset({"a": dem, "b": 2 * dem}).gsg.fit("gaussian")
    assert fit.sel(variable="b").gsg.model().scale == pytest.approx(2 * fit["scale"][0].item())
    assert "2 fits along variable" in fit.gsg.summary()
    with pytest.raises(ValueError, match="is a result"):
        fit.gsg.fit()
    with pytest.raises(ValueError, match=r"\['line'\] lack some of the dimensions"):
        xr.Dataset({"a": dem, "line": dem[0].drop_vars("y")}).gsg.variogram()
