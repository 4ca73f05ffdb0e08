"""Movies, rasters and stored arrays, written here and read back."""

import sys

import numpy as np
import pytest
import xarray as xr
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

import xgsg
from tests.io import samples
from xgsg.io import ReadError, asd, missing, reading
from xgsg.units import metres

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

LEVELS = np.arange(30).reshape(5, 2, 3) * 100


@pytest.mark.parametrize("version", [0, 1, 2])
def test_movie_versions_and_channels(version, read_text, no_compute, monkeypatch):
    monkeypatch.setattr(asd, "_CHUNK_CELLS", 12)
    content = samples.movie({b"PH": LEVELS[::-1], b"TP": LEVELS}, version)
    with no_compute():
        height, phase = read_text(content, "a.asd"), read_text(content, "a.asd", variable="PH")
    volts = 5 - 10 * LEVELS / 4096
    assert height.chunks[0] == (2, 2, 1)
    assert_allclose(height, 20e-9 * volts)
    assert_allclose(phase, -4 * volts[::-1])
    assert_allclose([height.x[1], height.y[1], height.time[1]], [20e-9, 10e-9, 0.25])
    assert (height.units, phase.units) == ("m", "degree")
    assert height.acquisition_time == "2020-03-04T05:06:07"


def test_a_unipolar_movie_warns_of_its_sign(read_text):
    with pytest.warns(UserWarning, match="upside down"):
        height = read_text(samples.movie({b"TP": LEVELS}, converter=4), "a.asd")
    assert_allclose(height, -20e-9 * 5 * LEVELS / 4096)


def test_damaged_movies(read_text):
    with pytest.raises(ReadError, match="4 of its 5 frames"):
        read_text(samples.movie({b"TP": LEVELS})[:-1], "a.asd")
    with pytest.raises(ReadError, match="unknown converter"):
        read_text(samples.movie({b"TP": LEVELS}, converter=77), "a.asd")


def write_tiff(path, values, transform=(2, 0, 100, 0, -3, 200), crs="EPSG:32632", **settings):
    rasterio = pytest.importorskip("rasterio")
    count, height, width = values.shape
    profile = {"count": count, "height": height, "width": width, "dtype": values.dtype, "crs": crs}
    nodata, affine = settings.pop("nodata", None), rasterio.Affine(*transform)
    with rasterio.open(path, "w", "GTiff", transform=affine, nodata=nodata, **profile) as file:
        file.write(values)
        for name, value in settings.items():
            setattr(file, name, value)
    return path


def test_geotiff_bands_scales_and_units(tmp_path):
    path = write_tiff(
        tmp_path / "a.tif",
        LEVELS[:2].astype("i2"),
        nodata=700,
        scales=(1, 0.5),
        offsets=(0, 10),
        units=("", "metre"),
        descriptions=("slope", "elevation"),
    )
    with pytest.raises(ReadError, match="'slope', 'elevation'"):
        xgsg.read(path)
    raster = xgsg.read(path, "Elevation")
    assert_array_equal(raster, [[310, nan, 410], [460, 510, 560]])
    assert (raster.x.values.tolist(), raster.y.values.tolist()) == ([101, 103, 105], [198.5, 195.5])
    assert (raster.units, raster.x.units, raster.chunks) == ("m", "m", None)
    xr.testing.assert_identical(xgsg.read(path, 2, chunks=1).compute(), raster)


def test_geotiff_in_survey_feet_and_rotated(tmp_path):
    feet = xgsg.read(write_tiff(tmp_path / "a.tif", np.ones((1, 2, 3)), crs="EPSG:2263"))
    assert_allclose(np.diff(feet.x), 2 * 1200 / 3937)
    with pytest.warns(UserWarning, match="rotated"):
        turned = xgsg.read(write_tiff(tmp_path / "b.tif", np.ones((1, 2, 3)), (4, 3, 0, 3, -4, 0)))
    assert_allclose([np.diff(turned.x)[0], np.diff(turned.y)[0]], [5, -5])


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(("writer", "suffix"), [("x3p", "x3p"), ("gwy", "gwy"), ("netcdf", "nc")])
def test_scans_written_by_surfacetopography(writer, suffix, tmp_path):
    scan = pytest.importorskip("SurfaceTopography").Topography(LEVELS[0].T / 7, (6, 1), unit="µm")
    getattr(scan, f"to_{writer}")(str(tmp_path / f"a.{suffix}"))
    array = xgsg.read(tmp_path / f"a.{suffix}")
    assert_allclose(array * metres(array.units), LEVELS[0] / 7e6)
    assert_allclose(np.diff(array.x) * metres(array.x.units), 2e-6)


def test_simple_field(tmp_path):
    path, values = tmp_path / "a.gsf", LEVELS[0].astype("f4")
    metadata = {"XReal": 6.0, "YReal": 2.0, "XYUnits": "m", "ZUnits": "V"}
    pytest.importorskip("gsffile").write_gsf(path, values, metadata)
    scan = xgsg.read(path)
    assert_array_equal(scan, values)
    assert (scan.units, scan.x.values.tolist(), scan.y.values.tolist()) == ("V", [0, 2, 4], [1, 0])


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF4", "zarr"])
def test_stored_arrays_get_standard_dimensions(kind, tmp_path, no_compute):
    longitude = (100 + np.arange(5) / 3).astype("f4")
    dataset = xr.Dataset(
        {
            "age": (("lon", "level", "t", "lat"), LEVELS[:, None].astype("f4"), {"units": "days"}),
            "lat_bounds": (("lat", "side"), np.ones((3, 2))),
            "crs": 0,
        },
        {
            "lon": longitude,
            "lat": ("lat", [1, 2, 3], {"bounds": "lat_bounds", "units": "degree_N"}),
            "t": ("t", [0, 30], {"units": "days since 2000-02-01", "calendar": "360_day"}),
        },
    )
    path = tmp_path / "store"
    dataset.to_zarr(path, consolidated=False) if kind == "zarr" else dataset.to_netcdf(
        path, format=kind
    )
    with no_compute():
        array = xgsg.read(path)
    assert (array.dims, array.chunks is not None) == (("time", "y", "x"), kind == "zarr")
    assert_array_equal(array, LEVELS.transpose(1, 2, 0))
    assert (array.x.units, array.y.units, array.time.units) == (
        "degrees_east",
        "degrees_north",
        "d",
    )
    assert array.time.values.tolist() == [0, 30]
    assert np.ptp(np.diff(array.x)) < 1e-12


def saved(tmp_path, values):
    np.save(tmp_path / "a.npy", values)
    return tmp_path / "a.npy"


@pytest.mark.parametrize("dtype", ["u1", ">i4", "f2", ">f8", "?"])
def test_npy_of_any_number_type(dtype, tmp_path):
    values = (LEVELS % 7).astype(dtype)
    movie = xgsg.read(saved(tmp_path, values), spacing=(2, 3), position_units="nm", units="V")
    assert_array_equal(movie, values.astype(float))
    assert (movie.dims, "time" in movie.coords) == (("time", "y", "x"), False)
    assert (float(movie.y[1]), float(movie.x[1]), movie.x.units, movie.units) == (2, 3, "nm", "V")


@pytest.mark.parametrize(
    "values", [np.array([{}]), np.ones(2, complex), np.ones((0, 2)), np.ones(())]
)
def test_npy_that_is_not_a_field(values, tmp_path):
    with pytest.raises(ReadError, match=r"a\.npy"):
        xgsg.read(saved(tmp_path, values))


@pytest.mark.parametrize("code", [-9999, -10000, -999.25, -9999.9, 1e31, -3.4028235e38, 9999, 1e20])
@pytest.mark.parametrize("dtype", ["f4", "f8"])
def test_undeclared_codes_are_masked_and_reported(code, dtype, tmp_path):
    path = saved(tmp_path, np.array([1, code, -3, np.inf], dtype))
    for chunks in (None, 1):
        with pytest.warns(UserWarning, match="to mean no data"):
            assert_array_equal(xgsg.read(path, chunks=chunks), [1, nan, -3, nan])
    assert_array_equal(xgsg.read(path, nodata=[code, 1]), [nan, nan, -3, nan])
    assert xgsg.read(path, nodata=False)[1] == np.array(code, dtype)


@pytest.mark.parametrize(
    "values", [[-990, -999, 0], [-10500, -9999, 5], [9999, 2500, 3], [1e20, 3e18], [-99, -40, 0]]
)
def test_a_code_among_like_values_is_a_value(values, tmp_path):
    assert_array_equal(xgsg.read(saved(tmp_path, values)), values)


def test_large_files_are_lazy_and_a_code_that_sampling_missed_is_reported(
    tmp_path, monkeypatch, no_compute
):
    monkeypatch.setattr(reading, "EAGER_CELLS", 10)
    monkeypatch.setattr(missing, "_PROBE_CELLS", 6)
    values = np.ones(100)
    values[20] = -9999
    with no_compute():
        profile = xgsg.read(saved(tmp_path, values))
    with pytest.warns(UserWarning, match="-9999 was kept"):
        profile.compute()


def test_nodata_is_in_the_units_of_the_file(read_text):
    assert int(read_text(samples.GWYDDION, nodata=3.5).isnull().sum()) == 2


def test_a_missing_extra_names_its_install_command(read_text, monkeypatch):
    monkeypatch.setitem(sys.modules, "lasio", None)
    with pytest.raises(ImportError, match=r"pip install .*\[io\]"):
        read_text(samples.LAS)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"spacing": 0}, "positive"),
        ({"spacing": (1, 2, 3)}, "one for each"),
        ({"spacing": {"z": 1}}, "no dimension 'z'"),
        ({"nodata": "none"}, "nodata must"),
        ({"format": "tiff"}, "'geotiff'"),
        ({"encoding": "ansi-ish"}, "Unknown encoding"),
        ({"group": "well"}, "applies to tables"),
    ],
)
def test_mistaken_options(options, message, read_text):
    with pytest.raises((ValueError, TypeError), match=message):
        read_text(samples.ESRI, **options)


def test_folders_and_absent_files(tmp_path):
    with pytest.raises(ReadError, match="read_stack"):
        xgsg.read(tmp_path)
    with pytest.raises(FileNotFoundError, match="read_stack"):
        xgsg.read(tmp_path / "*.gwy")
