import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xgsg
from tests.reference import field, labelled, riva_fields
from xgsg.fitting.status import Status


@pytest.mark.parametrize(
    "subordinator",
    [xgsg.Lognormal(1.4), xgsg.Pareto(4.5), xgsg.Gamma(2), xgsg.Lognormal(2)],
    ids=repr,
)
def test_the_true_family_wins(subordinator):
    result = riva_fields(subordinator, None, seed=0).gsg.compare(steps=[1, 4])
    truth = "gaussian" if subordinator.is_gaussian else subordinator.name
    assert result["best"] == truth
    assert result["kl_increments"].sel(model=truth).max() < 1e-3


def test_a_mixture_wins():
    model = xgsg.GMIX(
        0.2, (2.5, 0.5), (0.15, 0.05), (xgsg.Exponential(6),) * 2, xgsg.Exponential(6.4)
    )
    result = xgsg.simulate(model, {"y": np.arange(100), "x": np.arange(100)}, seed=0).gsg.compare(
        steps=1
    )
    assert result["best"] == result["kl_marginal"].idxmin() == "gmix"


def test_a_scipy_family_competes():
    array = field(stats.weibull_min(1.5), 200)
    assert array.gsg.compare(["lognormal", stats.weibull_min], steps=1)["best"] == "weibull_min"


def test_the_divergence_of_laplace_from_gaussian_is_the_closed_form():
    noise = labelled(np.random.default_rng(0).laplace(size=500_000))
    found = noise.gsg.compare("gaussian", steps=1)["kl_marginal"].item()
    assert found == pytest.approx((np.log(np.pi) - 1) / 2, rel=0.03)


def test_bad_frames_get_a_status():
    array = field(size=40)
    result = xr.concat([array * 0, array, array > 0], "time").gsg.compare(
        ["gamma", "gaussian"], steps=1
    )
    assert result["best"].values.tolist() == ["", "gamma", ""]
    assert result["status"].values.tolist() == [Status.CONSTANT, 0, Status.FEW_VALUES]
