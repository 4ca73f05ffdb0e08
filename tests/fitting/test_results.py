"""Fits stay readable through xarray's operations and through storage."""

import json

import gstools
import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.gmix.fields import draw
from tests.reference import field
from xgsg.fitting.result import models

STEPS = [1, 2, 4, 8]


@pytest.fixture(scope="module")
def stack():
    return field(size=64, realizations=4)


@pytest.fixture(scope="module")
def unlike(stack):
    one = stack.isel(realization=0, drop=True)
    return [
        one.gsg.fit("gamma", steps=STEPS),
        draw().gsg.fit("gmix", steps=STEPS),
        one.gsg.fit("gaussian", correlation="matern", nugget=True, steps=[1, 2, 3, 5, 9]),
        one.gsg.fit(stats.weibull_min, anisotropic=True, steps=STEPS),
        one.gsg.fit(correlation=gstools.Stable(alpha=1.5), interval="pairs", steps=STEPS),
    ]


def test_the_recipe_is_json(stack):
    text = stack[0].gsg.fit("pareto", "ml_a", nugget=True, steps=STEPS)["recipe"].values.tobytes()
    wanted = {"model": "pareto", "method": "ml_a", "correlation": "exponential", "nugget": True}
    assert wanted.items() <= json.loads(text).items()


@pytest.mark.parametrize("order", [slice(None), slice(None, None, -1)])
@pytest.mark.parametrize("suffix", ["nc", "zarr"])
@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_fits_of_different_models_can_be_joined(unlike, order, suffix, tmp_path):
    fits, path = unlike[order], tmp_path / f"fits.{suffix}"
    joined = xr.concat(fits, "case", join="outer")
    (joined.to_netcdf if suffix == "nc" else joined.to_zarr)(path)
    joined = xr.load_dataset(path, engine="zarr" if suffix == "zarr" else None)
    for place, fit in enumerate(fits):
        assert joined.isel(case=place).gsg.model() == fit.gsg.model()
        assert (
            fit.gsg.summary().split("\n")[3:6]
            == joined.isel(case=place).gsg.summary().split("\n")[3:6]
        )
    assert joined.gsg.sound().values.tolist() == [fit.gsg.sound() for fit in fits]
    assert all(f"{title} fit of" in joined.gsg.summary() for title in ("GSG", "GMIX", "Gaussian"))
    assert models(joined.chunk(case=2)).values.tolist() == [fit.gsg.model() for fit in fits]


def test_joined_fits_are_drawn_with_their_own_models(unlike):
    joined = xr.concat(unlike[:3], "case", join="outer")
    assert joined.gsg.plot().axes and joined.isel(case=1).gsg.plot().axes
    labels = joined.gsg.plot("variogram").get_legend_handles_labels()[1]
    assert {"GSG model, gamma", "GMIX model", "Gaussian model"} <= set(labels)
    plt.close("all")


def test_masking_selecting_and_grouping(stack):
    fits = stack.gsg.fit(steps=STEPS)
    masked, last = fits.where(fits["realization"] > 0), fits.isel(realization=3).gsg.model()
    assert masked.sel(realization=3).gsg.model() == last
    assert masked.gsg.flags()["no_data"].values.tolist() == [True, False, False, False]
    assert (masked.gsg.sound() == fits.gsg.sound() & (fits["realization"] > 0)).all()
    assert "At realization=0: The fit holds nothing here" in masked.gsg.summary()
    assert masked.gsg.plot().axes and masked.gsg.plot("rho").has_data()
    plt.close("all")
    with pytest.raises(ValueError, match=r"no fit \(no_data"):
        masked.isel(realization=0).gsg.model()
    groups = fits.assign_coords(half=("realization", [0, 0, 1, 1])).groupby("half")
    assert (
        groups.map(lambda each: each.isel(realization=-1, drop=True)).sel(half=1).gsg.model()
        == last
    )
    assert groups.mean().sel(half=1).gsg.model().scale == pytest.approx(fits["scale"][2:].mean())
    assert fits.drop_attrs(deep=False).isel(realization=3).gsg.model() == last


def test_what_cannot_be_read_says_why(stack, unlike):
    fit = stack[0].gsg.fit(steps=STEPS)
    with pytest.raises(ValueError, match="Select them instead"):
        fit.where(fit["lag"] > 1).gsg.summary()
    with pytest.raises(ValueError, match="garbled"):
        xr.concat([fit, unlike[0]], "case", coords="minimal").mean("case").gsg.model()


@pytest.mark.parametrize("model", ["lognormal", "gaussian", "gmix"])
def test_a_frame_s_fit_does_not_depend_on_its_batch(stack, model):
    frames = xr.concat([stack[0], 0 * stack[1], stack[2] + 6 * (stack["x"] > 20)], "realization")
    together = frames.gsg.fit(model, steps=STEPS)
    for place, frame in enumerate(frames):
        alone = frame.gsg.fit(model, steps=STEPS)
        xr.testing.assert_allclose(together.isel(realization=place), alone, rtol=1e-9)
    assert np.isnan(together["misfit"][1])
