"""Distances along the Earth, against the haversine of every pair."""

import numpy as np
import pytest
import xarray as xr

import xgsg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
RADIUS = 6_371_008.8
GRIDS = {
    "temperate": (44.1 + 0.37 * np.arange(11), 5 + 0.41 * np.arange(14)),
    "date line": (-3.1 + 0.7 * np.arange(9), (172.3 + 1.3 * np.arange(13) + 180) % 360 - 180),
    "pole": (90 - 1.7 * np.arange(7), 24.0 * np.arange(15)),
    "globe": (np.array([-81, -50.3, -22, 1, 25.1, 56, 83]), -180 + 40.0 * np.arange(9)),
}


def grid(name):
    lat, lon = GRIDS[name]
    values = np.random.default_rng(0).normal(size=(lat.size, lon.size))
    values[2, 3:6] = np.nan
    return xr.DataArray(values, {"lat": lat, "lon": lon}, ("lat", "lon"))


def as_points(array):
    return array.stack(sample=("lat", "lon")).reset_index("sample")


def every_pair(array):
    """Return each ordered pair's increment, distance, and heading at its midpoint."""
    points = as_points(array).dropna("sample")
    i, j = np.nonzero(~np.eye(points.size, dtype=bool))
    lat, lon = np.radians(points.lat.values), np.radians(points.lon.values)
    a, b, turn = lat[i], lat[j], lon[j] - lon[i]
    haversine = np.sin((b - a) / 2) ** 2 + np.cos(a) * np.cos(b) * np.sin(turn / 2) ** 2
    x, y = np.cos(a) + np.cos(b) * np.cos(turn), np.cos(b) * np.sin(turn)
    middle, rest = np.arctan2(np.sin(a) + np.sin(b), np.hypot(x, y)), turn - np.arctan2(y, x)
    north = np.cos(middle) * np.sin(b) - np.sin(middle) * np.cos(b) * np.cos(rest)
    heading = np.degrees(np.arctan2(north, np.sin(rest) * np.cos(b)))
    distance = 2 * RADIUS * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return points.values[j] - points.values[i], distance, heading


@pytest.mark.parametrize("name", GRIDS)
@pytest.mark.parametrize("angle", [None, 0, 60, 135])
def test_against_a_haversine_loop(name, angle):
    array = grid(name)
    change, distance, heading = every_pair(array)
    for reach in (0.23, 1.01):
        edges = np.linspace(1, reach * distance.max(), 6)
        inside = np.full(change.size, True)
        if angle is not None:
            inside = np.abs((heading - angle + 180) % 360 - 180) <= 21.3
        classes = [inside & (np.digitize(distance, edges) == lag) for lag in range(1, 6)]
        counts = np.array([each.sum() for each in classes])
        keywords = {"lag_edges": edges, "direction": angle, "tolerance": 21.3, "metric": "ground"}
        for form in (array, array[::-1, ::-1].T.chunk(lat=3, lon=4), as_points(array)):
            found = form.gsg.moments(orders=[1], **keywords).compute()
            assert found["lag"].attrs["units"] == "m"
            np.testing.assert_array_equal(found["pairs"], counts / (2 if angle is None else 1))
            expected = {"m2": change**2, "distance": distance, "structure_function": abs(change)}
            for variable, each in (expected | ({} if angle is None else {"m3": change**3})).items():
                sums = np.array([each[chosen].sum() for chosen in classes])
                totals = np.nan_to_num(found[variable].values.ravel()) * counts
                np.testing.assert_allclose(totals, sums, rtol=1e-9)


def test_directions_along_the_axes():
    array = grid("temperate")
    found = array.gsg.variogram(direction=["lat", "lon"], steps=2, metric="ground")
    for dim in ("lat", "lon"):
        own = found.sel(direction=dim).dropna("lag")
        expected = ((array - array.shift({dim: 2})) ** 2).mean() / 2
        assert own["gamma"].item() == pytest.approx(expected.item())
    north = found.sel(direction="lat").dropna("lag")
    assert north["lag"].item() == pytest.approx(np.radians(0.74) * RADIUS)
    assert north["distance"].item() == pytest.approx(np.radians(0.74) * RADIUS)


@pytest.mark.parametrize("chunks", [None, 4])
def test_each_window_has_its_own_latitudes(chunks):
    array, keywords = grid("pole"), {"metric": "ground", "lag_edges": [1, 2e5, 4e5, 9e5]}
    source = array if chunks is None else array.chunk(chunks)
    window = {"window": {"lat": 4, "lon": 9}, "stride": 3}
    found = source.gsg.variogram("dowd", **window, **keywords).compute()
    for j, i in np.ndindex(2, 3):
        cut = array[::-1][3 * j : 3 * j + 4, 3 * i : 3 * i + 9]
        own = found.isel(lat=j, lon=i, drop=True)
        xr.testing.assert_allclose(own, cut.gsg.variogram("dowd", **keywords), rtol=1e-9)


def test_regions_and_a_curvilinear_grid():
    array, keywords = grid("temperate"), {"metric": "ground", "lag_edges": [1, 6e4, 2e5]}
    expected = array.where(array.lon > 7).gsg.variogram(**keywords)
    lat, lon = (each.values for each in xr.broadcast(array.lat, array.lon))
    curved = xr.DataArray(
        array.values, {"lat": (("y", "x"), lat), "lon": (("y", "x"), lon)}, ("y", "x")
    )
    for form in (array, curved):
        found = form.gsg.variogram(by=form.lon > 7, **keywords).sel(region=True, drop=True)
        xr.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_fit_finds_metres_and_headings_from_east():
    correlation = xgsg.Exponential(900, ratio=0.4, angle=30)
    cells = {"y": 100.0 * np.arange(128), "x": 100.0 * np.arange(128)}
    flat = xgsg.simulate(xgsg.GSG(xgsg.Lognormal(1.8), correlation=correlation), cells, seed=0)
    flat = flat.compute()
    lat, lon = 60 + np.degrees((flat.y - 6400) / RADIUS), 2 * np.degrees(flat.x / RADIUS)
    globe = flat.assign_coords(y=lat, x=lon).rename(y="lat", x="lon")
    found = globe.gsg.fit(anisotropic=True, metric="ground")
    expected = flat.gsg.fit(anisotropic=True)
    assert found["length_scale"].attrs["units"] == "m"
    for name in ("shape", "length_scale", "anisotropy_ratio", "anisotropy_angle"):
        assert found[name].item() == pytest.approx(expected[name].item(), rel=0.1)
    assert found.gsg.sound() == expected.gsg.sound()
    plain = globe.gsg.fit(metric="ground")
    lazy = globe.chunk(50).gsg.fit(metric="ground")
    xr.testing.assert_allclose(lazy, plain, rtol=1e-6)


def test_refusals():
    array = grid("temperate")
    with pytest.raises(ValueError, match="Unknown metric"):
        array.gsg.variogram(metric="haversine")
    with pytest.raises(ValueError, match="one longitude and one latitude"):
        array.rename(lat="y", lon="x").gsg.variogram(metric="ground")
    with pytest.raises(ValueError, match="beyond the poles"):
        array.assign_coords(lat=array.lat + 60).gsg.variogram(metric="ground")
    with pytest.raises(ValueError, match="needs a flat map"):
        array.gsg.spectrum(metric="ground")
    with pytest.raises(ValueError, match="in a plane"):
        array.gsg.fit(method="whittle", metric="ground")
    with pytest.warns(UserWarning, match="metric='ground'"):
        array.gsg.variogram()
