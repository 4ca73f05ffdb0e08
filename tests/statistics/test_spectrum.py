"""The power spectral density, against SurfaceTopography, closed forms and simulated fields."""

from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgsg
from xgsg.statistics.spectra import model_spectrum

SCANS = Path(__file__).parents[3] / "shared" / "data"
GRID = {"y": np.arange(48) * 0.5, "x": np.arange(64) * 0.5}
MODEL = xgsg.GSG(xgsg.Lognormal(2), 2, 50, xgsg.Matern(4, 1.5, ratio=0.5, angle=30))


@pytest.fixture(scope="module")
def fields():
    return xgsg.simulate(MODEL, GRID, realizations=60, seed=0)


def agree_with_surface_topography(height):
    peer = pytest.importorskip("SurfaceTopography")
    height = height.sortby(["y", "x"])
    sizes = [height.sizes[dim] * float(height[dim].diff(dim).mean()) for dim in "xy"]
    scan = peer.Topography(height.values.T.astype(float), sizes, periodic=True)
    edges = np.geomspace(0.9, min(height.shape) * 0.45, 9) * 2 * np.pi / min(sizes)
    ours = height.gsg.spectrum(taper="none", edges=edges)
    wavenumber, density = scan.power_spectrum_from_area(collocation=edges, reliable=False)
    assert_allclose(ours.wavenumber, np.ma.compressed(wavenumber), rtol=1e-6)
    assert_allclose(ours.density, np.ma.compressed(density), rtol=1e-6)
    wavenumber, density = scan.power_spectrum_from_profile(resampling_method=None, reliable=False)
    ours = height.gsg.spectrum("x", taper="none", edges=wavenumber[1:] - wavenumber[1] / 2)
    assert_allclose(ours.density, density[1:-1], rtol=1e-6)


def test_agrees_with_surface_topography(fields):
    agree_with_surface_topography(fields[0])


@pytest.mark.parametrize("name", ["afm/di-3.di", "afm/GwiddionReader_chip.gsf"])
def test_agrees_with_surface_topography_on_scans(name):
    if not (SCANS / name).exists():
        pytest.skip("the measured files are not here")
    agree_with_surface_topography(xgsg.read(SCANS / name))


@pytest.mark.parametrize("direction", [None, "y", [0, 45]])
def test_simulated_fields_have_the_spectrum_of_their_model(fields, direction):
    found = fields.gsg.spectrum(direction)
    expected, density = model_spectrum(found, MODEL), found.density
    errors = (density.mean("realization") - expected) / density.std("realization") * np.sqrt(60)
    assert float(abs(errors).max()) < 4.5
    assert errors.count() > 10


def test_the_model_has_the_closed_form():
    found = xr.DataArray(np.zeros((256, 256)), dims=("y", "x")).gsg.spectrum()
    model = xgsg.GSG(xgsg.Lognormal(2), 3, correlation=xgsg.Gaussian(4))
    narrow = model_spectrum(found, model).sel(wavenumber=slice(0.07, 0.4))
    assert_allclose(narrow, 9 * 4 * 16 * np.exp(-16 * narrow.wavenumber**2 / np.pi), rtol=0.02)


@pytest.mark.parametrize("kind", ["specks", "hole", "lines"])
def test_gaps_do_not_drown_the_short_waves(fields, kind):
    y, x = np.indices(fields.shape[1:])
    kept = {
        "specks": np.random.default_rng(0).uniform(size=y.shape) > 0.1,
        "hole": np.hypot(y - 20, x - 25) > 8,
        "lines": y % 11 != 3,
    }[kind]
    whole, gapped = (a.gsg.spectrum(pool="realization") for a in (fields, fields.where(kept)))
    assert whole.density[0] > 5e3 * whole.density[-1]
    assert_allclose(gapped.density, whole.density, rtol=0.25)


@pytest.mark.parametrize("segment", [None, 20])
def test_depends_on_no_chunk_order_or_unit(fields, segment):
    field = fields[0].where(fields[1] < 52)
    expected = field.gsg.spectrum(segment=segment)
    other = (1e-9 * field).assign_coords(x=1e-6 * field.x, y=1e-6 * field.y).T[::-1].chunk(13)
    found = other.gsg.spectrum(segment=segment)
    assert found.density.chunks
    assert_allclose(found.density.values * 1e30, expected.density, rtol=1e-7)
    assert_allclose(found.wavenumber * 1e-6, expected.wavenumber)


def test_white_noise_in_one_and_three_dimensions():
    noise = xr.DataArray(np.random.default_rng(0).normal(size=(32, 32, 32)), dims=("z", "y", "x"))
    for found in noise.gsg.spectrum(), noise.gsg.spectrum(dims="x", pool=["y", "z"]):
        assert_allclose(found.density[-3:], 1, rtol=0.12)


def test_empty_and_constant_frames(fields):
    frames = xr.concat([fields[0] * np.nan, fields[0] * 0 + 0.1], "time").gsg.spectrum().density
    assert frames[0].isnull().all()
    assert (frames[1] == 0).all()


def test_a_stored_spectrum_still_takes_a_model(fields, tmp_path):
    pytest.importorskip("netCDF4")
    found = fields[0].gsg.spectrum(["x", 30])
    found.to_netcdf(tmp_path / "spectrum.nc")
    stored = xr.load_dataset(tmp_path / "spectrum.nc").sel(direction="30")
    assert_allclose(model_spectrum(stored, MODEL), model_spectrum(found, MODEL)[1])


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"taper": "box"}, "Unknown taper"),
        ({"edges": [3, 1]}, "rising wavenumbers"),
        ({"edges": [100, 200]}, "No wave falls"),
        ({"segment": 2}, "at least 4"),
    ],
)
def test_mistakes_are_named(fields, keywords, message):
    with pytest.raises(ValueError, match=message):
        fields.gsg.spectrum(**keywords)


def test_the_plot_draws_each_frame_with_its_own_fit(fields):
    pytest.importorskip("matplotlib")
    found, fit = fields[:2].gsg.spectrum(), fields[:2].gsg.fit("gaussian")
    curves = [line.get_ydata() for line in found.gsg.plot("spectrum", model=fit).lines]
    expected = model_spectrum(found, fit.isel(realization=1).gsg.model())
    assert any(len(each) == expected.size and np.allclose(each, expected) for each in curves)


def test_the_summary_gives_the_slope():
    walk = xr.DataArray(np.random.default_rng(0).normal(size=2**14).cumsum(), dims="x")
    summary = walk.gsg.spectrum().sel(wavenumber=slice(0, 1)).gsg.summary()
    assert float(summary.split()[-2]) == pytest.approx(-2, abs=0.15)
