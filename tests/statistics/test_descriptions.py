"""Scaling exponents and tests of normality."""

import numpy as np
import pytest
from scipy import stats

from tests.reference import labelled
from xgsg.statistics.normality import distances


def test_a_brownian_path_scales_as_half_the_order():
    path = labelled(np.random.default_rng(0).normal(size=200_000).cumsum())
    result = path.gsg.scaling(max_lag=64)
    np.testing.assert_allclose(result["exponent"], result["order"] / 2, rtol=0.02)
    logs = np.log(result["distance"]), np.log(result["structure_function"].sel(order=3))
    line = stats.linregress(*logs)
    assert result["exponent"].sel(order=3) == pytest.approx(line.slope)
    assert result["r_squared"].sel(order=3) == pytest.approx(line.rvalue**2)


def test_one_lag_or_a_constant_has_no_exponent():
    assert labelled(np.arange(9.0)).gsg.scaling(steps=1)["exponent"].isnull().all()
    assert labelled(np.ones(30)).gsg.scaling()["exponent"].isnull().all()


def test_normality_statistics_equal_scipy():
    sample = np.random.default_rng(0).laplace(size=200)
    known = {"loc": sample.mean(), "scale": sample.std(ddof=1)}
    wanted = [
        stats.goodness_of_fit(
            stats.norm, sample, known_params=known, statistic=name, n_mc_samples=1
        ).statistic
        for name in ("ks", "ad")
    ]
    np.testing.assert_allclose(distances(sample[None]).ravel(), wanted)


def test_normality_rejects_at_its_level_and_has_power():
    rng = np.random.default_rng(0)
    gaussian = labelled(rng.normal(size=200_000) * 1e-9).gsg.normality(100, 400)
    assert (abs(gaussian["rejected"] - 0.05) < 3.5 * np.sqrt(0.05 * 0.95 / 400)).all()
    assert (labelled(rng.laplace(size=50_000)).gsg.normality()["rejected"] > 0.9).all()
    assert labelled(np.ones(50)).gsg.normality()["p_value"].isnull().all()
