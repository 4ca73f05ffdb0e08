"""The ranking of correlation models."""

import pytest
import xarray as xr

import xgsg
from tests.likelihood.test_fits import simulated


@pytest.mark.parametrize(
    ("truth", "name"),
    [
        (xgsg.Exponential(4), "exponential"),
        (xgsg.Spherical(9), "spherical"),
        (xgsg.Matern(4, 1.2), "matern"),
    ],
)
def test_rank_correlations(truth, name):
    field = simulated(truth)
    ranking = xr.concat([field, field * 0], "time").gsg.rank_correlations(
        ["exponential", "spherical", "matern", "gaussian"]
    )
    assert ranking["rank"][0].sel(correlation=name) == 1
    assert ranking.delta_bic[0].sel(correlation=name) == 0
    assert ranking.delta_bic[1].isnull().all()
    assert f"{name} is best" in ranking.gsg.summary()
    pytest.importorskip("matplotlib")
    assert ranking.gsg.plot("criterion").get_xticklabels()[1].get_text() == "spherical"
