"""Fits stored in each format still open whole. The files are fits of simulated fields."""

import shutil
from pathlib import Path

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import xgsg
from xgsg.fitting.result import migrated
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


@pytest.mark.parametrize("name", ["gsg", "gmix"])
def test_format_1_gains_the_verdict_and_loses_nothing(open_stored, name):
    old = open_stored(f"{name}-1").compute()
    new = migrated(old)
    xr.testing.assert_equal(new[list(old)], old)
    assert new.attrs["xgsg_format_version"] == 2 and old.attrs["xgsg_format_version"] == 1
    assert (new["misfit"] < 0.15).all() and old.gsg.flags()["narrow_interval"].all()
    assert not old.gsg.sound().any()
    both = xr.concat([new, open_stored(f"{name}-2").compute()], "version", join="outer")
    assert both.isel(version=0, realization=1).gsg.model() == old.isel(realization=1).gsg.model()


@pytest.mark.parametrize(
    ("name", "parameter", "value"),
    [("gsg", "scale", 0.6839373478351312), ("gmix", "weight", 0.3106392112867856)],
)
def test_a_fit_of_format_2(open_stored, name, parameter, value):
    fit = open_stored(f"{name}-2").isel(realization=1)
    assert getattr(fit.gsg.model(), parameter) == value
    assert "95% blocks interval" in fit.gsg.summary() and fit.gsg.plot().axes
