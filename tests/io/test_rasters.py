"""Fields written for other programs, and read back with those programs' libraries."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgsg
from xgsg.io import rasters, write

rasterio = pytest.importorskip("rasterio")

# With y rising, so every format has to turn it over.
VALUES = np.random.default_rng(0).normal(size=(3, 4))


@pytest.fixture
def field():
    coords = {
        "y": ("y", 5e6 + 2 * np.arange(3), {"units": "m"}),
        "x": ("x", 6e5 + 2 * np.arange(4), {"units": "m"}),
    }
    return xr.DataArray(VALUES.copy(), coords, ("y", "x"), "k", {"units": "m", "crs": "EPSG:32632"})


@pytest.mark.parametrize("suffix", [".tif", ".asc"])
def test_gdal_finds_each_value_at_its_place(suffix, field, tmp_path):
    field[0, 1] = np.nan
    write(field.T.chunk(2), path := tmp_path / f"k{suffix}")
    with rasterio.open(path, DATATYPE="Float64") as file:
        assert file.crs.to_epsg() == 32632
        assert file.xy(0, 0) == (6e5, 5e6 + 4)
        assert_array_equal(file.read(1, masked=True).filled(np.nan), field[::-1])
    assert_array_equal(xgsg.read(path).sortby("y"), field)


def test_variables_and_frames_become_named_bands(field, tmp_path, monkeypatch):
    monkeypatch.setattr(rasters, "_SLAB_CELLS", 8)
    dates = np.array(["2020-01-01", "2020-02-01"], "M8[ns]")
    movie = xr.concat([field, 2 * field], "time").assign_coords(time=dates)
    maps = xr.Dataset(
        {"k": movie, "status": (field > 0).astype("i4").drop_attrs(deep=False), "n": 7}
    )
    with pytest.warns(UserWarning, match="lacks 'n'"):
        write(maps, tmp_path / "maps.tif")
    with rasterio.open(tmp_path / "maps.tif") as file:
        assert file.descriptions == ("k time=2020-01-01", "k time=2020-02-01", "status")
        assert file.units == ("m", "m", None)
        assert_array_equal(file.read()[:, ::-1], [VALUES, 2 * VALUES, VALUES > 0])
    write(movie, tmp_path / "movie.tif")
    assert_array_equal(xgsg.read(tmp_path / "movie.tif").time, dates)


def test_a_scan_keeps_its_lengths(tmp_path):
    coords = {
        d: (d, 10 + s * np.arange(n), {"units": "nm"}) for d, s, n in (("y", 2, 3), ("x", 5, 4))
    }
    scan = xr.DataArray(VALUES, coords, ("y", "x"), "height", {"units": "nm"})
    write(scan, tmp_path / "a.gsf")
    values, header = pytest.importorskip("gsffile").read_gsf(tmp_path / "a.gsf")
    assert_allclose(values, VALUES[::-1] * 1e-9, rtol=1e-7)
    assert_allclose([header[key] for key in ("XReal", "YReal", "XOffset")], [20e-9, 6e-9, 10e-9])
    assert (header["XYUnits"], header["ZUnits"], header["Title"]) == ("m", "m", "height")
    assert_allclose(xgsg.read(tmp_path / "a.gsf").y * 1e9, [14, 12, 10])
    write(scan, tmp_path / "a.tif")
    assert xgsg.read(tmp_path / "a.tif").x.units == "nm"
    with pytest.warns(UserWarning, match="no mark for gaps"):
        write(scan.where(scan > 0), tmp_path / "b.gsf")
    assert_array_equal(xgsg.read(tmp_path / "b.gsf").isnull(), VALUES[::-1] <= 0)


def test_flopy_loads_the_top_layer_and_the_northern_row_first(field, tmp_path):
    arrays = pytest.importorskip("flopy.utils").Util2d
    write(xr.concat([field, field + 1], "z").assign_coords(z=[0, 5]), tmp_path / "k.ref")
    with open(tmp_path / "k.ref") as file:
        layers = [arrays.load_txt((3, 4), file, np.float64, "(FREE)") for _ in range(2)]
    assert_array_equal(layers, [VALUES[::-1] + 1, VALUES[::-1]])


@pytest.mark.parametrize(
    ("change", "name", "message"),
    [
        (lambda field: field[0], "a.tif", "along y and x"),
        (lambda field: field[:, [0, 1, 3]], "a.tif", "even steps along x"),
        (lambda field: field[:, ::2], "a.asc", "square cells"),
        (lambda field: xr.concat([field, field], "time"), "a.gsf", "2 along 'time'"),
        (lambda field: xr.Dataset({"a": field, "b": field}), "a.asc", "one of 'a', 'b'"),
        (lambda field: field.where(field > 0), "a.ref", "cannot have gaps"),
    ],
)
def test_what_a_format_cannot_hold_is_refused(change, name, message, field, tmp_path):
    with pytest.raises(ValueError, match=message):
        write(change(field), tmp_path / name)
    assert not list(tmp_path.iterdir())
