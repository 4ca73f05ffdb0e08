import numpy as np
import pytest
import xarray as xr

import xgsg
from tests.reference import field, labelled
from xgsg.fitting.flags import Status

KINDS = ["pairs", "blocks", "parametric"]


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("method", ["mom_a", "mom_b", "ml_a", "ml_b", "pairwise"])
def test_intervals_are_ordered_seeded_and_blind_to_layout(kind, method):
    array = field(size=64).where(lambda a: a["x"] + a["y"] > 20)
    keywords = {
        "method": method,
        "interval": kind,
        "steps": [1, 3],
        "replicates": 19,
        "confidence": 0.9,
    }
    fit = array.gsg.fit(**keywords)
    for name in ("shape", "scale", "location", "length_scale", "rho", "excess_kurtosis"):
        low, high = fit[f"{name}_interval"].transpose("bound", ...)
        assert (low < high).all() and (abs((low + high) / 2 - fit[name]) < high - low).all()
    other = array.T[::-1].chunk(25).gsg.fit(**keywords).compute()
    xr.testing.assert_allclose(other["shape_interval"], fit["shape_interval"], rtol=1e-4)
    assert "90% " + kind in fit.gsg.summary()


def test_the_seed_matters():
    first, second = (
        field(size=40).gsg.fit(interval="blocks", replicates=39, seed=seed) for seed in (1, 2**70)
    )
    assert (first["shape_interval"] != second["shape_interval"]).all()


def test_resampling_pairs_matches_a_plain_bootstrap_of_the_increments():
    line, rng = field(xgsg.Lognormal(1.8), 70).values.ravel(), np.random.default_rng(1)
    fit = labelled(line).gsg.fit(interval="pairs", steps=1, replicates=999)
    draws = rng.choice(np.diff(line), (999, line.size - 1))
    wanted = np.quantile(
        np.mean(draws**4, axis=1) / np.mean(draws**2, axis=1) ** 2 - 3, [0.025, 0.975]
    )
    np.testing.assert_allclose(
        fit["excess_kurtosis_interval"][0], wanted, atol=0.12 * np.ptp(wanted)
    )


@pytest.mark.parametrize(("method", "kind"), [("pairwise", "blocks"), ("mom_b", "parametric")])
def test_the_width_matches_the_scatter_between_fields(method, kind):
    stack, keywords = field(size=64, realizations=100), {"method": method, "steps": 1}
    scatter = np.ptp(stack.gsg.fit(**keywords)["shape"].quantile([0.1, 0.9]).values)
    fits = stack[:8].gsg.fit(interval=kind, replicates=39, confidence=0.8, **keywords)
    # Each side is known to about 10%.
    assert fits["shape_interval"].diff("bound").mean() == pytest.approx(scatter, rel=0.35)


def test_an_angle_near_ninety_degrees_keeps_a_narrow_interval():
    array = field(size=128, correlation=xgsg.Exponential(6, ratio=0.4, angle=90))
    fit = array.gsg.fit(anisotropic=True, interval="blocks", replicates=39, max_lag=10)
    low, high = fit["anisotropy_angle_interval"]
    assert low < fit["anisotropy_angle"] < high < low + 20


def test_too_few_blocks_give_nan_and_a_status():
    fit = field(size=80).where(lambda a: (a["x"] < 15) & (a["y"] < 15)).gsg.fit(interval="blocks")
    assert fit["shape_interval"].isnull().all() and fit["status"] & Status.NO_INTERVAL
