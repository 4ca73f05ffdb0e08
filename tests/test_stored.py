"""Fits stored in each format still open whole. The files are fits of simulated fields."""

import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import xgsg
from xgsg.statistics.results import FORMAT_VERSION

FOLDER = Path(__file__).parent / "stored"


@pytest.fixture(params=[".nc", ".zarr.zip"])
def open_stored(request, tmp_path):
    def opened(name):
        path = FOLDER / f"{name}{request.param}"
        if request.param == ".nc":
            return xr.load_dataset(path)
        shutil.unpack_archive(path, tmp_path / name)
        return xr.open_zarr(tmp_path / name, consolidated=False)

    yield opened
    plt.close("all")


def test_the_present_format_has_its_files(open_stored):
    for kind in ("gsg", "gmix"):
        assert (
            open_stored(f"{kind}-{FORMAT_VERSION}").attrs["xgsg_format_version"] == FORMAT_VERSION
        )


def test_a_gsg_fit_of_format_1(open_stored):
    fit = open_stored("gsg-1")
    assert fit.isel(realization=1).gsg.model() == xgsg.GSG(
        xgsg.Gamma(4.645923623330105),
        0.6973263183781193,
        -0.13338836272408347,
        xgsg.Exponential(3.172238989082434),
    )
    assert "95% blocks interval" in fit.isel(realization=1).gsg.summary()
    assert fit.gsg.plot().axes and fit.isel(realization=0).gsg.plot().axes


def test_a_gmix_fit_of_format_1(open_stored):
    fit = open_stored("gmix-1")
    model = fit.isel(realization=1).gsg.model()
    assert (model.weight, model.indicator) == (
        0.3682592028821399,
        xgsg.Exponential(3.278300515497694),
    )
    labels = xr.DataArray([2.4, 0.6], dims="x").gsg.classify(fit.isel(realization=1, drop=True))
    assert labels["label"].values.tolist() == [0, 1]
    assert "GMIX fit" in fit.gsg.summary() and fit.isel(realization=0).gsg.plot().axes
