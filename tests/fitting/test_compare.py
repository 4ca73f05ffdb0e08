import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xgsg
from tests.gmix.fields import draw
from tests.reference import field, labelled, riva_fields
from xgsg.fitting.flags import Status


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


def test_gmix_is_judged_as_fit_gives_it():
    array = draw()
    fit, result = array.gsg.fit("gmix"), array.gsg.compare(["gaussian", "gmix"], steps=1)
    shares = np.diff(fit.gsg.model().cdf(fit["value_edges"].values), prepend=0, append=1)
    wanted = stats.entropy(fit["value_counts"].values, shares + 1e-12)
    assert result["kl_marginal"].sel(model="gmix") == pytest.approx(wanted, rel=1e-6)


def test_a_clear_choice_and_an_open_one():
    array = field(xgsg.Gamma(2), 200)
    clear = array.gsg.compare(steps=1)
    assert clear["contender"].values.tolist() == [0, 0, 1, 0, 0] and clear.gsg.sound()
    assert "Best model: gamma" in clear.gsg.summary() and "standard error" in clear.gsg.summary()
    # The gamma of a shape of 30 is all but lognormal.
    close = field(xgsg.Gamma(30), 48).gsg.compare(["lognormal", "gamma"], steps=1)
    assert close["contender"].all() and close.gsg.flags()["undecided"]
    assert "undecided between lognormal and gamma" in close.gsg.summary()


def test_a_log_whose_blocks_disagree_is_undecided(data):
    result = xgsg.read(data / "las/P-135_out.LAS", "NPHI_SAN").gsg.compare(steps=1)
    assert result["best"] == "undecided" and result["kl_pairs"].idxmax() == "gaussian"


def test_lazy_stacks_and_directions(no_compute):
    stack, options = field(size=40, realizations=2), {"steps": 1, "direction": ["x", "y"]}
    with no_compute():
        lazy = stack.chunk(realization=1, x=25).gsg.compare(["gamma", "gmix"], **options)
    xr.testing.assert_allclose(
        lazy.compute(), stack.gsg.compare(["gamma", "gmix"], **options), rtol=1e-3
    )
    assert "4 frames along realization and direction" in lazy.gsg.summary()
