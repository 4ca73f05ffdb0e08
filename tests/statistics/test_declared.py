"""An array's own labels say which of its cells are missing."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import xgsg
from xgsg.statistics.results import never_written

VALUES = np.random.default_rng(0).integers(1, 100, (2, 18, 18))
GAPS = np.random.default_rng(1).random(VALUES.shape) < 0.1
CLEAN = xr.DataArray(np.where(GAPS, np.nan, VALUES), dims=("time", "y", "x"))
CALLS = [
    lambda a: a.gsg.variogram()["gamma"],
    lambda a: CLEAN.gsg.cross_variogram(a)["gamma"],
    lambda a: a.gsg.detrend(),
    lambda a: a.gsg.level_lines("x"),
    lambda a: a.gsg.increments(direction="x"),
    lambda a: a.gsg.rate(),
]


def marked(code, dtype, attrs=(), encoding=()):
    array = CLEAN.copy(data=np.where(GAPS, code, VALUES).astype(dtype)).assign_attrs(dict(attrs))
    array.encoding = dict(encoding)
    return array


@pytest.mark.parametrize("lazy", [False, True])
@pytest.mark.parametrize(
    "array",
    [
        marked(-32768, "i2", {"_FillValue": -32768, "scale_factor": 1.0, "add_offset": 0.0}),
        marked(0, "u1", {"missing_value": [255, 0]}),
        marked(-999.9, "f4", {"missing_value": "-999.9"}),
        marked(-1, "f8", {"nodatavals": (-1.0,)}),
        marked(-1, "f8", encoding={"_FillValue": -1}),
        marked(253, "u1", {"valid_range": np.array([0, 100], "u1")}),
        marked(-3, "i1", {"_Unsigned": "true", "valid_max": np.int8(-56)}),
    ],
)
def test_every_call_skips_declared_cells(array, lazy, no_compute):
    with no_compute():
        results = [call(array.chunk(x=9) if lazy else array) for call in CALLS]
    for call, result in zip(CALLS, results, strict=True):
        assert_allclose(result, call(CLEAN), atol=1e-10)
        assert not {"_FillValue", "valid_range", "missing_value"} & set(result.attrs)
    assert not np.isnan(array.values).any()


def test_packing_in_attributes_is_undone():
    array = marked(-1, "i2", {"_FillValue": -1, "scale_factor": 0.5, "add_offset": 3.0})
    assert_allclose(array.gsg.variogram()["gamma"], CLEAN.gsg.variogram()["gamma"] / 4)


def test_the_largest_count_of_a_camera_is_a_value():
    assert marked(65535, "u2").gsg.detrend().notnull().all()


@pytest.mark.parametrize(
    ("attrs", "said"),
    [
        ({"valid_min": 50.0}, "were taken as missing"),
        ({"valid_range": np.array([7500, 65535], "u2")}, "valid_range was not applied"),
        ({"scale_factor": 0.02}, "add_offset were not applied"),
    ],
)
def test_attributes_that_arithmetic_may_have_outdated_are_told(attrs, said):
    with pytest.warns(UserWarning, match=said):
        result = CLEAN.assign_attrs(attrs).gsg.increments(direction="x")
    if "not applied" in said:
        assert_array_equal(result, CLEAN.gsg.increments(direction="x"))


def test_pint_units_are_kept():
    pytest.importorskip("pint_xarray")
    coords = {dim: (dim, np.arange(18.0), {"units": "um"}) for dim in "yx"}
    plain = CLEAN.assign_coords(coords).assign_attrs(units="nm")
    xr.testing.assert_identical(plain.pint.quantify().gsg.variogram(), plain.gsg.variogram())
    assert plain.pint.quantify().gsg.rate().units == "nm frame-1"
    with pytest.raises(ValueError, match="cannot mix"):
        plain.assign_coords(x=plain["x"].assign_attrs(units="km")).pint.quantify().gsg.variogram()
    model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(3))
    assert xgsg.simulate(model, plain[0].pint.quantify(), seed=0)["x"].units == "um"


def test_detrending_makes_no_zeros_of_its_own():
    coords = {"depth": ("n", [0, 1, 2, 3, np.nan, 5, 6]), "hole": ("n", list("AAAABCC"))}
    cores = xr.DataArray([0.0, 1, 0, 2, 7, 8, 9], coords, "n")
    with pytest.warns(UserWarning, match="no position"), pytest.warns(UserWarning, match="too few"):
        left = cores.gsg.detrend(1, coords="depth", group="hole")
    assert_allclose(left, [0, 0.5, -1, 0.5, np.nan, np.nan, np.nan], atol=1e-14)


@pytest.mark.parametrize("store", ["2.zarr", "3.zarr", "fit.nc"])
def test_frames_that_were_never_written_are_known(store, tmp_path):
    fit, path = CLEAN.chunk(time=1).gsg.fit(), tmp_path / store
    if store.endswith("nc"):
        pytest.importorskip("netCDF4")
        fit.to_netcdf(path, compute=False)
        stored = xr.load_dataset(path)
    else:
        fit.to_zarr(path, consolidated=False, compute=False, zarr_format=int(store[0]))
        stored = xr.open_zarr(path, consolidated=False).compute()
    assert never_written(stored).all() and not never_written(fit).any()
    assert store == "2.zarr" or (stored["status"] != 0).all()


def test_zeros_that_a_nearly_empty_frame_forces_are_told():
    full = xr.DataArray(VALUES[0], dims=("y", "x"))
    sparse = full.where((full["x"] == full["y"] ** 2) & (full["y"] < 3))
    with pytest.warns(UserWarning, match="no more values than"):
        sparse.gsg.detrend(1)
    with pytest.warns(UserWarning, match="just enough values"):
        sparse.gsg.level_lines("x")
