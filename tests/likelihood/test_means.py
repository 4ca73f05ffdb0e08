"""The error of a mean, against a dense double sum and against simulated fields."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import xgsg

STRUCTURES = [xgsg.Spherical(5, ratio=0.4, angle=30), xgsg.Exponential(9, ratio=(0.5, 0.1))]
MODELS = [
    xgsg.GSG(xgsg.Lognormal(1.6), 2, correlation=xgsg.Nested(STRUCTURES, nugget=0.1)),
    xgsg.GMIX(0.3, (2, 0), (1, 0.5), (xgsg.Exponential(3),) * 2, xgsg.Exponential(5)),
]


def gapped(**sizes):
    rng = np.random.default_rng(0)
    values = rng.normal(5, size=tuple(sizes.values()))
    values[rng.uniform(size=values.shape) < 0.2] = np.nan
    steps = zip(sizes.items(), (-0.5, 2.0, 1.5), strict=False)
    return xr.DataArray(values, {dim: np.arange(size) * step for (dim, size), step in steps})


def double_sum(array, model):
    cells = array.stack(n=array.dims).dropna("n")
    lags = {dim: cells[dim].values[:, None] - cells[dim].values for dim in array.dims}
    return np.sqrt(model.covariance(lags).mean())


@pytest.mark.parametrize("model", MODELS, ids=["gsg", "gmix"])
@pytest.mark.parametrize("sizes", [{"x": 40}, {"x": 13, "y": 17}, {"z": 4, "y": 6, "x": 7}])
def test_is_the_dense_double_sum(model, sizes):
    array = gapped(**sizes)
    area = abs(array.x) > 1
    expected, count = double_sum(array.where(area), model), array.where(area).count()
    for each, layout in (array, {}), (array.chunk(3), {}), (array, {"coords": sorted(sizes)}):
        found = each.gsg.mean_error(model, area, **layout)
        assert bool(found.chunks == {} and found["std"].chunks is not None) == bool(each.chunks)
        found = found.compute()
        assert_allclose(found["std"], expected, rtol=1e-12)
        assert_allclose(found["mean"], array.where(area).mean())
        assert_allclose(found["effective_count"], model.variance / expected**2)
        assert (found["count"], found["status"]) == (count, 0)


def test_the_means_of_simulated_fields_scatter_that_much():
    fields = xgsg.simulate(MODELS[0], {"y": 16, "x": 20}, realizations=600, seed=0)
    error = fields[0].gsg.mean_error(MODELS[0])["std"].item()
    assert fields.mean(["y", "x"]).std() == pytest.approx(error, rel=0.1)


def test_each_frame_and_area_has_its_own():
    fields = xgsg.simulate(MODELS[0], {"y": 30, "x": 30}, realizations=2, seed=0).assign_attrs(
        units="m"
    )
    frames = xr.concat(
        [fields[0], 3 * fields[1], fields[0] * 0], "time", coords="minimal", compat="override"
    )
    fit = frames.gsg.fit("gaussian")
    areas = frames.x < xr.DataArray([10, 30, -1], dims="area")
    found = frames.gsg.mean_error(fit.chunk(), areas).compute().transpose("time", "area")
    alone = frames[1, :, :10].gsg.mean_error(fit.isel(time=1).gsg.model())
    assert_allclose(found["std"][1, 0], alone["std"])
    assert found["status"].values.tolist() == [[0, 0, 1], [0, 0, 1], [2, 2, 3]]
    assert (found["std"].isnull() == (found["status"] > 0)).all()
    assert f"{alone['mean'].item():.4g} ± {alone['std'].item():.2g} m" in found.gsg.summary()
    pytest.importorskip("matplotlib")
    for result in found, alone:
        assert result.gsg.plot("mean").collections


def test_mistakes_are_named():
    array = gapped(x=9, y=9)
    with pytest.raises(TypeError, match="DataArray of booleans"):
        array.gsg.mean_error(MODELS[0], array)
    with pytest.raises(ValueError, match="own cells"):
        array.gsg.mean_error(MODELS[0], array[1:] > 0)
