"""What is written follows CF's conformance document, whose sections the comments cite."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import xgsg
from xgsg.io import write
from xgsg.io.conventions import udunits
from xgsg.units import unit_of

netCDF4 = pytest.importorskip("netCDF4")
cf_units = pytest.importorskip("cf_units")


def check_conformance(path):
    with netCDF4.Dataset(path) as file:
        file.set_auto_maskandscale(False)
        assert re.fullmatch(r"CF-1\.\d+", file.Conventions)  # 2.6.1
        for name, variable in file.variables.items():
            attrs = variable.__dict__
            if "units" in attrs:  # 3.1
                assert cf_units.Unit(attrs["units"], attrs.get("calendar")).is_udunits(), name
            for key in {"flag_masks", "flag_values", "valid_range", "missing_value"} & set(attrs):
                assert attrs[key].dtype == variable.dtype, (name, key)  # 2.5.1, 3.5
            if "flag_masks" in attrs:
                assert variable.dtype.kind in "iu" and np.all(attrs["flag_masks"]), name
            if variable.dimensions == (name,) and variable.dtype is not str:  # 5
                assert not {"_FillValue", "missing_value"} & set(attrs), name
                assert len(set(np.sign(np.diff(variable[:])))) <= 1, name
            for key in ("bounds", "grid_mapping", "coordinates", "ancillary_variables"):  # 7.1
                assert set(attrs.get(key, "").split()) <= set(file.variables), (name, key)


@pytest.fixture
def stack():
    time = ("time", [0.5, 1.5], {"units": "days since 1960-01-01", "bounds": "time_bounds"})
    axes = {dim: (dim, np.arange(24.0), {"units": "FEET"}) for dim in "yx"}
    values = np.random.default_rng(0).normal(size=(2, 24, 24))
    attrs = {"units": "GAPI", "valid_range": [-9, 9], "ancillary_variables": "quality"}
    return xr.DataArray(values, {"time": time, **axes}, ("time", "y", "x"), "gamma_ray", attrs)


CALLS = {
    "field": lambda stack: stack,
    "variogram": lambda stack: stack.gsg.variogram(direction=["x", 45]),
    "moments": lambda stack: stack.gsg.moments(),
    "scaling": lambda stack: stack.gsg.scaling(),
    "fit": lambda stack: stack.gsg.fit(),
    "gaps among flags": lambda stack: stack.gsg.fit().reindex(time=[0.5, 1, 1.5]),
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("call", CALLS)
def test_written_results_conform(call, stack, tmp_path):
    result = CALLS[call](stack)
    write(result, tmp_path / "out.nc")
    check_conformance(tmp_path / "out.nc")
    saved = xr.load_dataset(tmp_path / "out.nc", decode_times=False)
    for name, variable in getattr(result, "data_vars", {"gamma_ray": result}).items():
        np.testing.assert_array_equal(saved[name], variable)
        assert unit_of(saved[name]) == unit_of(variable)


@pytest.mark.parametrize(
    ("unit", "size", "si"),
    [
        ("G/C3", 1e3, "kg m-3"),
        ("(G/CC)^2", 1e6, "kg2 m-6"),
        ("g/cm3", 1e3, "kg m-3"),
        ("K/M3", 1, "kg m-3"),
        ("US/F", 1e-6 / 0.3048, "s m-1"),
        ("OHMM^2", 1, "ohm2 m2"),
        ("mD", 9.869233e-16, "m2"),
        ("PU", 0.01, "1"),
        ("%", 0.01, "1"),
        ("V/V", 1, "1"),
        ("mM", 1, "mol m-3"),
        ("deg^2", np.radians(1) ** 2, "rad2"),
        ("(m s-1)^-1", 1, "s m-1"),
    ],
)
def test_udunits_takes_each_unit_for_what_it_is(unit, size, si):
    assert cf_units.Unit(udunits(unit)).convert(1.0, si) == pytest.approx(size, rel=1e-6, abs=0)


@pytest.mark.parametrize("unit", ["GAPI", "a.u.", "m^0.5", "(m s-1)^1.5", "-", "unknown"])
def test_other_units_are_kept_under_another_name(unit, tmp_path):
    write(xr.DataArray([1.0, 2.0], dims="x", attrs={"units": unit}), tmp_path / "out.nc")
    assert xr.load_dataarray(tmp_path / "out.nc").attrs == {"original_units": unit}
    assert xgsg.read(tmp_path / "out.nc").units == unit


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_a_map_opens_as_one_array_with_its_crs(suffix, stack, tmp_path):
    pytest.importorskip("rioxarray")
    field = stack.rio.write_crs("EPSG:2222")
    write(field, tmp_path / f"out{suffix}")
    saved = xr.load_dataarray(tmp_path / f"out{suffix}")
    assert (saved.rio.crs.to_epsg(), saved.x.standard_name) == (2222, "projection_x_coordinate")
    write(field.gsg.variogram(), tmp_path / f"lags{suffix}")
    assert "grid_mapping" not in xr.load_dataset(tmp_path / f"lags{suffix}")["gamma"].attrs


@pytest.mark.parametrize("suffix", [".nc", ".zarr"])
def test_times_with_a_zone_are_stored_in_utc(suffix, stack, tmp_path):
    times = pd.date_range("2024-03-31 01:00", periods=2, freq="h", tz="Europe/Rome")
    write(stack.assign_coords(time=times), tmp_path / f"out{suffix}")
    saved = xr.load_dataset(tmp_path / f"out{suffix}")
    assert saved.time.dt.hour.values.tolist() == [0, 1]
    assert saved.time.time_zone == "Europe/Rome"
