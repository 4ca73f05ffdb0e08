"""Files say which of their values are missing, and in which calendar they count."""

import warnings

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgsg

pytestmark = pytest.mark.filterwarnings("error::UserWarning")
PACKED = {"scale_factor": np.float32(0.01), "add_offset": np.float32(280)}


def netcdf(path, dtype, code, fill=None, kind="NETCDF4", **attrs):
    netCDF4 = pytest.importorskip("netCDF4")
    values = np.random.default_rng(0).integers(10, 100, (6, 6)).astype(dtype)
    values[:2] = netCDF4.default_fillvals[dtype] if code is None else code
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.createDimension("y", 6), file.createDimension("x", 6)
        variable = file.createVariable("v", dtype, ("y", "x"), fill_value=fill)
        variable.setncatts(attrs), variable.set_auto_maskandscale(False)
        variable[:] = values
    return netCDF4


@pytest.mark.parametrize(
    ("dtype", "code", "said"),
    [
        *[(dtype, None, {}) for dtype in ["i2", "u2", "i4", "u4", "i8", "u8", "f4", "f8"]],
        *[(dtype, None, PACKED) for dtype in ["i2", "u2", "i4", "f4"]],
        ("i2", None, {"kind": "NETCDF3_CLASSIC", **PACKED}),
        ("i2", None, {"missing_value": np.int16(-1)}),
        ("i2", 5, {"fill": -1, "missing_value": np.array([4, 5], "i2"), **PACKED}),
        ("u1", 253, {"fill": 255, "valid_range": np.array([0, 100], "u1"), "scale_factor": 0.1}),
        ("i2", 9, {"valid_min": np.int16(10), **PACKED}),
        ("i2", 100, {"valid_max": np.int16(99), "scale_factor": -0.5}),
        ("f4", 99.5, {"valid_max": np.float32(99)}),
        ("i1", -3, {"fill": -1, "_Unsigned": "true", "valid_range": np.array([0, -56], "i1")}),
    ],
)
def test_missing_cells_are_those_of_netcdf4_however_opened(dtype, code, said, tmp_path):
    path = tmp_path / "in.nc"
    netCDF4 = netcdf(path, dtype, code, **said)
    with netCDF4.Dataset(path) as file:
        right = file["v"][:].astype(float).filled(np.nan)
    assert np.isnan(right).sum() == 12
    for chunks in (None, 3):
        assert_allclose(xgsg.read(path, chunks=chunks), right, rtol=1e-6)
    for options in ({}, {"mask_and_scale": False}, {"chunks": 3}):
        with warnings.catch_warnings(action="ignore", category=xr.SerializationWarning):
            dataset = xr.open_dataset(path, **options)
        with dataset:
            assert_allclose(dataset["v"].gsg.detrend(0), right - np.nanmean(right), atol=1e-4)
    xgsg.io.write(xgsg.read(path), tmp_path / "out.nc")
    with netCDF4.Dataset(tmp_path / "out.nc") as file:
        assert_allclose(file["v"][:].filled(np.nan), right, rtol=1e-6)


def test_a_range_in_unpacked_units_is_understood(tmp_path):
    netcdf(tmp_path / "a.nc", "i2", 900, valid_range=np.array([270, 285], "f4"), **PACKED)
    assert xgsg.read(tmp_path / "a.nc").isnull().sum() == 12


def test_codes_are_named_as_stored_and_bytes_are_doubted(tmp_path):
    netcdf(tmp_path / "a.nc", "u1", 255, scale_factor=0.1)
    with pytest.warns(UserWarning, match="nodata=255"):
        assert xgsg.read(tmp_path / "a.nc").notnull().all()
    assert xgsg.read(tmp_path / "a.nc", nodata=255).isnull().sum() == 12


def test_calendars_are_kept(tmp_path):
    for name, day, calendar in [("b", 0, "360_day"), ("a", 60, "360_day"), ("c", 0, "noleap")]:
        time = ("time", [day], {"units": "days since 2000-01-30", "calendar": calendar})
        height = (("time", "y", "x"), np.full((1, 2, 2), -float(day)), {"units": "m"})
        xr.Dataset({"z": height}, {"time": time}).to_netcdf(tmp_path / f"{name}.nc")
    stack = xgsg.read_stack(tmp_path / "[ab].nc")
    assert [str(date)[:10] for date in stack["date"].values] == ["2000-01-30", "2000-03-30"]
    assert_allclose(stack.gsg.rate(), 1 / 86400)
    xgsg.io.write(stack, tmp_path / "stack.zarr")
    assert_array_equal(xgsg.read(tmp_path / "stack.zarr")["date"], stack["date"])
    with pytest.raises(xgsg.io.ReadError, match="different calendars"):
        xgsg.read_stack(tmp_path / "*.nc")


def test_months_keep_their_numbers(tmp_path):
    time = ("T", [0.5, 1.5], {"units": "months since 1960-01-01"})
    xr.Dataset({"v": (("T", "y", "x"), np.ones((2, 2, 2)))}, {"T": time}).to_netcdf(
        tmp_path / "m.nc"
    )
    with pytest.warns(UserWarning, match="keeps its numbers"):
        assert xgsg.read(tmp_path / "m.nc")["time"].values.tolist() == [0.5, 1.5]


def log(read_text, well, rows):
    pytest.importorskip("lasio")
    curves = "~C\nDEPT.M :\nGR.API :\n~A\n"
    return read_text(f"~V\nVERS. 2.0:\nWRAP. NO:\n~W\n{well}\n{curves}" + rows.replace(";", "\n"))


@pytest.mark.parametrize(
    ("well", "cell"),
    [
        ("NULL. **** :", "****"),
        ("null. -1.0000 : none", "-1"),
        ("NULL.M -1 :", "-1.00"),
        ("NULL.-1 :", "-1"),
        ("NULL -1 :", "-1"),
        ("NULL. -1,5 :", "-1.5"),
        ("NULL. Absent :", "ABSENT"),
        ("NULL. : -1", "-1"),
        ("NULL. -1 :\nNULL. -1 :", "-1"),
        ("NULL. -2 :\n~P\nNULL. -1 :", "-1"),
    ],
)
def test_any_spelling_of_null(well, cell, read_text):
    assert_array_equal(log(read_text, well, f"1.0 5;1.5 {cell};2.0 7\n"), [5, np.nan, 7])


@pytest.mark.parametrize("depths", [[0, 1, 2], [2, 1, 0], [-1, 0, 1]])
def test_a_depth_may_equal_null(depths, read_text):
    curve = log(read_text, "NULL. 0 :", "".join(f"{depth} {depth};" for depth in depths))
    assert curve["depth"].values.tolist() == depths and curve.isnull().sum() == 1


def test_a_null_out_of_step_is_no_depth(read_text):
    with pytest.warns(UserWarning, match="left out 2 rows"):
        curve = log(read_text, "NULL. -999.25 :", "10 1;-999.25 2;12 3;13 4;-999.25 5\n")
    assert curve["depth"].values.tolist() == [10, 12, 13]


def test_the_command_lines_remedy_for_an_uneven_grid(tmp_path, capsys):
    from xgsg.cli import main

    coords = {"y": np.arange(9.0), "x": np.arange(9.0) ** 1.2}
    path = str(tmp_path / "a.nc")
    xr.DataArray(np.random.default_rng(0).normal(size=(9, 9)), coords, name="v").to_netcdf(path)
    assert main(["variogram", path]) != 0 and "--coords" in capsys.readouterr().err
    assert main(["variogram", path, "--coords", "x,y"]) == 0
