"""Which dimensions are space, and whether the remedies that messages offer work."""

import warnings

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xgsg import units

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "ignore:Lags are in degrees")


def cube(*dims, **coords):
    values = np.random.default_rng(0).normal(size=[6] * len(dims))
    return xr.DataArray(values, coords, dims)


def along(dim, values=range(6), **attrs):
    return dim, np.array(values, float), attrs


@pytest.mark.parametrize(
    "dim", ["month", "year", "dayofyear", "region", "number", "run_id", "step"]
)
def test_calendars_and_categories_are_frames(dim):
    result = cube(dim, "y", "x").gsg.variogram()
    assert (result["gamma"].dims, result.lag_dims) == ((dim, "lag"), "y x")


@pytest.mark.parametrize(
    "attrs", [{"axis": "T"}, {"units": "months since 1960-1-1"}, {"units": "h"}]
)
def test_time_is_known_by_its_attributes(attrs):
    assert cube("q", "y", "x", q=along("q", **attrs)).gsg.variogram().lag_dims == "y x"


@pytest.mark.parametrize(
    "dims", ["dim_0 dim_1 dim_2", "k j i", "lev y x", "depth northing easting", "height width"]
)
def test_space_is_taken_in_silence(dims):
    assert set(cube(*dims.split()).gsg.variogram().lag_dims.split()) == set(dims.split())


def test_a_guess_is_told_and_either_remedy_works():
    array = cube("foo", "y", "x")
    with pytest.warns(UserWarning, match=r"'foo' to be space.*dims=\['y', 'x'\]"):
        guessed = array.gsg.variogram()
    xr.testing.assert_identical(guessed, array.gsg.variogram(dims=["foo", "y", "x"]))
    assert "foo" in array.gsg.variogram(dims=["y", "x"]).dims


@pytest.mark.parametrize("attrs", [{"units": "hPa"}, {}])
def test_pressure_and_model_levels_are_no_distance(attrs):
    array = cube("level", "lat", "lon", level=along("level", **attrs))
    with pytest.warns(UserWarning, match="Each index of 'level'"):
        assert "level" in array.gsg.variogram().dims
    assert "level" not in array.gsg.variogram(direction="level").dims


def test_a_direction_makes_its_dimension_one_of_the_lags():
    array = cube("month", "y", "x")
    gamma = array.gsg.variogram(direction="month", steps=1)["gamma"]
    assert gamma.item() == pytest.approx(float((array.diff("month") ** 2).mean() / 2))


def test_uneven_levels_get_a_result():
    array = cube("depth", "y", "x", depth=[0, 1, 2, 4, 8, 16.0], y=range(6), x=range(6))
    with pytest.warns(UserWarning, match="each level gets its own"):
        by_level = array.gsg.variogram()
    xr.testing.assert_identical(by_level, array.gsg.variogram(dims=["y", "x"]))
    down = array.gsg.variogram(dims="depth", pool=["y", "x"], lag_edges=[0.5, 1.5])
    assert down["gamma"].item() == pytest.approx(float((array[:3].diff("depth") ** 2).mean() / 2))
    with pytest.warns(UserWarning, match="scattered"):
        section = array.isel(y=0).gsg.variogram(lag_edges=[0.5, 1.2])
    assert section["pairs"].item() == 6 * 5 + 2 * 6


def test_a_repeated_depth_gets_a_result():
    log = xr.DataArray([0.0, 1, 3, 6], {"depth": [0, 1, 1, 2]})
    with pytest.warns(UserWarning, match="coords='depth'"):
        result = log.gsg.variogram(lag_edges=[0.5, 1.5])
    assert result["gamma"].item() == (1 + 9 + 25 + 9) / 8
    xr.testing.assert_identical(result, log.gsg.variogram(coords="depth", lag_edges=[0.5, 1.5]))


@pytest.mark.parametrize(
    ("x", "said", "mend"),
    [
        ([0, 1, 1, 2, 3, 4], "drop_duplicates", lambda a: a.drop_duplicates("x")),
        ([0, 1, 1, 2, 3, 4], "groupby", lambda a: a.groupby("x").mean()),
        ([0, 2, 1, 3, 4, 5], "sortby", lambda a: a.sortby("x")),
        ([0, 1, 2, 3, 4, 7], "Interpolate", lambda a: a.interp(x=np.arange(8))),
    ],
)
def test_remedies_for_a_faulty_grid(x, said, mend):
    array = cube("y", "x", y=range(6), x=x)
    with pytest.raises(ValueError, match=said):
        array.gsg.variogram()
    assert mend(array).gsg.variogram()["gamma"].notnull().all()
    assert array.gsg.variogram(coords=["x", "y"])["gamma"].notnull().all()


@pytest.mark.parametrize("lon", [[357, 358, 359, 0, 1, 2], [177, 178, 179, -180, -179, -178]])
def test_longitudes_wrap_round(lon):
    array = cube("lat", "lon", lat=range(6), lon=along("lon", lon, units="degrees_east"))
    right = array.assign_coords(lon=range(6)).gsg.variogram(lag_edges=[0.5, 1.2, 3])["gamma"]
    for keywords in ({}, {"coords": ["lon", "lat"]}):
        assert_allclose(array.gsg.variogram(lag_edges=[0.5, 1.2, 3], **keywords)["gamma"], right)
    with pytest.raises(ValueError, match="wraps round") as refusal:
        array.sortby("lon").gsg.variogram()
    mended = eval(str(refusal.value).split(" with ")[1][:-1], {"da": array.sortby("lon")})
    assert_allclose(mended.gsg.variogram(lag_edges=[0.5, 1.2, 3])["gamma"], right)


@pytest.mark.parametrize("inner", ["yx", ["yy", "xx"]])
def test_windows_cut_from_a_grid_keep_its_spacing(inner):
    dem = cube("y", "x", **{dim: along(dim, 250 * np.arange(6), units="m") for dim in "yx"})
    windows = dem.coarsen(y=3, x=3).construct(y=("Y", inner[0]), x=("X", inner[1]))
    result = windows.gsg.variogram(dims=list(inner))
    xr.testing.assert_allclose(result.isel(Y=1, X=0), dem[3:, :3].gsg.variogram())
    assert result["lag"].units == "m"
    with pytest.raises(ValueError, match="also vary along"):
        windows.gsg.variogram(dims=list(inner), coords=["x", "y"])


def test_positions_that_ride_along_are_named():
    array = cube("index", x=along("index", [0, 3, 4, 9, 11, 20]), y=along("index"))
    with pytest.warns(UserWarning, match=r"count cells.*coords=\('x', 'y'\)"):
        array.gsg.variogram()
    assert array.gsg.variogram(coords=("x", "y")).lag_dims == "y x"


def test_time_passes_evenly_when_clocks_change():
    times = pd.date_range("2024-03-31", periods=6, freq="h", tz="Europe/Rome")
    array = cube("time", "y", "x", time=times)
    with warnings.catch_warnings(action="error"):
        assert array.gsg.variogram(dims="time", pool=["y", "x"], steps=1)["lag"].item() == 3600
    assert_allclose(array.gsg.rate()["time_step"], 3600)
    assert array.gsg.variogram().indexes["time"].equals(times)


def test_letter_case_tells_lengths_from_other_quantities():
    assert [units.metres(unit) for unit in ("mm", "MM", "Km", "\u00b5m", "\u039cM", "FEET")] == [
        *(1e-3, 1e-3, 1e3, 1e-6, 1e-6, 0.3048)
    ]
    for unit in ("mM", "uM", "\u00b5M", "nM", "pM", "mS", "uS", "Nm", "Mm"):
        assert units.parse(unit) is None and units.spelling(unit) == unit
    assert (units.spelling("M"), units.spelling("M", position=True)) == ("M", "m")
