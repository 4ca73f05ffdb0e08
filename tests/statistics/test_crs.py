"""Reference systems are kept, and their effect on distances is told."""

import warnings

import numpy as np
import pytest
import xarray as xr

import xgsg

rioxarray = pytest.importorskip("rioxarray")
pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
MODEL = xgsg.GSG(xgsg.Lognormal(1.8), correlation=xgsg.Exponential(90))


def raster(crs, x=5e5, y=5e6, cell=30.0, name="spatial_ref"):
    values = np.random.default_rng(0).normal(size=(20, 20)) + 8 * (np.arange(20) > 9)
    coords = {"y": y - cell * np.arange(20), "x": x + cell * np.arange(20)}
    array = xr.DataArray(values, coords, name="height")
    return array.assign_attrs(crs=crs) if name is None else array.rio.write_crs(crs, name)


@pytest.mark.parametrize("name", ["spatial_ref", "transverse_mercator", None])
def test_every_field_keeps_its_crs(name, tmp_path):
    dem = raster("EPSG:32632", name=name)
    movie = xr.concat([dem, dem + 1], "time")
    fields = [
        dem.gsg.detrend(),
        dem.gsg.despike(),
        dem.gsg.level_lines("x"),
        dem.gsg.increments(direction=["x", "y"]),
        dem.chunk(10).gsg.increments(direction="x"),
        dem.gsg.classify(dem.gsg.fit("gmix", starts=2, assume_split=True))["label"],
        movie.gsg.rate(),
        movie.gsg.align(shift="none"),
        xgsg.simulate(MODEL, dem, seed=0),
        xgsg.simulate(MODEL, dem, 2, chunks=1, seed=0),
        xgsg.conductivity.log_grain_size(dem * 0 + 1, units="mm") if name else dem,
    ]
    assert [field.rio.crs for field in fields] == ["EPSG:32632"] * len(fields)
    fields[0].to_netcdf(tmp_path / "plain.nc")
    xgsg.io.write(fields[0], tmp_path / "ours.nc")
    for path in tmp_path.iterdir():
        assert xgsg.read(path).rio.crs == xgsg.read_stack([path]).rio.crs == "EPSG:32632"
    with xr.open_dataset(tmp_path / "plain.nc", decode_coords="all") as stored:
        assert stored["height"].rio.crs == "EPSG:32632"


@pytest.mark.parametrize("name", ["spatial_ref", "crs", None])
@pytest.mark.parametrize(
    ("place", "said"),
    [
        (("EPSG:4326", 6.0, 60.0, 0.001), "in degrees"),
        (("EPSG:3857", 1e6, 8399738.0), r"lags are 2(\.0\d)? to 2(\.0\d)? times"),
        (("ESRI:54008", 6e6, 5e6), "distorts"),
    ],
)
def test_distorted_distances_are_told_and_projecting_mends_them(place, said, name):
    array = raster(*place, name=name)
    for call in (array.gsg.variogram, array.gsg.variogram_map, lambda: xgsg.simulate(MODEL, array)):
        with pytest.warns(UserWarning, match=said):
            call()
    with pytest.warns(UserWarning, match=said):
        array.gsg.variogram(coords=["x", "y"])
    with warnings.catch_warnings(action="error", category=UserWarning):
        projected = array.rio.reproject(array.rio.estimate_utm_crs())
        assert projected.gsg.variogram()["lag"].units in ("m", "metre")


@pytest.mark.filterwarnings("error::UserWarning")
def test_true_projections_lend_their_unit_in_silence():
    assert raster("EPSG:32632").gsg.variogram()["lag"].units == "m"
    assert raster("EPSG:2263", 988e3, 215e3).gsg.variogram()["lag"].units == "US_survey_foot"


def test_a_grid_mapping_of_cf_parameters_is_understood():
    mercator = {"grid_mapping_name": "mercator", "standard_parallel": 0.0}
    mapping = ((), 0, mercator | {"longitude_of_projection_origin": 0.0})
    array = raster(None, y=8e6, name=None).drop_attrs().assign_coords(projection=mapping)
    with pytest.warns(UserWarning, match="distorts"):
        array.gsg.variogram()


def test_the_remedy_for_bare_longitudes_and_latitudes():
    array = raster(None, 6.0, 60.0, 0.001, name=None).drop_attrs().rename(x="lon", y="lat")
    with pytest.warns(UserWarning, match=r"named x and y.*write_crs\(4326\)"):
        array.gsg.variogram()
    named = array.rename(lon="x", lat="y").rio.write_crs(4326)
    with warnings.catch_warnings(action="error", category=UserWarning):
        named.rio.reproject(named.rio.estimate_utm_crs()).gsg.variogram()
