"""Conditioning ln K on samples of porosity and grain size."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from xgsg import GMIX, GSG, Exponential, Lognormal
from xgsg.conductivity import GSGPair, LogConductivity, hydraulic_conductivity, porosity_term

TERM = GSG(Lognormal(1.8), 0.02, -0.89, Exponential(5))
GRAINS = GSG(Lognormal(1.7), 0.6, -7.4, Exponential(7))
MODEL = LogConductivity(TERM, GRAINS, 0.6)


def samples(values, x, **attrs):
    return xr.DataArray(values, {"x": ("n", x)}, "n", attrs=attrs)


def test_gaussian_fields_have_the_cokriging_mean_and_covariance():
    first, second = GSG(Lognormal(2), 2, 1, Exponential(5)), GSG(Lognormal(2), 3, 0, Exponential(7))
    pair, count = GSGPair(first, second, -0.7), 500
    data = samples([4.0, -1], [0, 5]), samples([2.0, 3], [2, 5])
    fields = pair.simulate({"x": 6}, count, 0, data=data, noise=(0, 1.5))
    lags = np.arange(6)[:, None] - np.arange(6)
    cross = pair.cross_covariance(lags)
    joint = np.block([[first.covariance(lags), cross], [cross, second.covariance(lags)]])
    known, free, prior = [0, 5, 8, 11], [1, 2, 3, 4, *range(6, 12)], np.repeat([1.0, 0], 6)
    among = joint[np.ix_(known, known)] + np.diag([0, 0, 1.5**2, 1.5**2])
    weights = np.linalg.solve(among, joint[np.ix_(known, free)])
    mean = prior[free] + (np.concatenate(data) - prior[known]) @ weights
    covariance = joint[np.ix_(free, free)] - joint[np.ix_(free, known)] @ weights
    draws = np.hstack([fields["first"], fields["second"]])
    white = np.linalg.solve(np.linalg.cholesky(covariance), (draws[:, free] - mean).T)
    assert_allclose(white.mean(axis=1), 0, atol=4 / np.sqrt(count))
    assert_allclose(np.cov(white), np.eye(10), atol=4 * np.sqrt(2 / count))
    assert (draws[:, [0, 5]] == [4, -1]).all()


def test_heavy_tails_match_unconditional_fields_that_pass_close_to_the_samples():
    pair = GSGPair(
        GSG(Lognormal(1.4), correlation=Exponential(9)),
        GSG(Lognormal(1.6), correlation=Exponential(9)),
        0.8,
    )
    rng, lags = np.random.default_rng(0), np.arange(2)[:, None] - np.arange(2)
    joint = np.kron([[1, 0.8], [0.8, 1]], Exponential(9)(lags))
    free = rng.multivariate_normal(np.zeros(4), joint, 1_000_000)
    free *= np.exp([0.6, 0.6, 0.4, 0.4] * rng.normal(size=free.shape))
    kept = free[(abs(free[:, 0] - 3) < 0.3) & (abs(free[:, 3] - 0.6) < 0.1)]
    fields = pair.simulate({"x": 2}, 600, 0, data=(samples([3.0], [0]), samples([0.6], [1])))
    for found, wanted in (
        (fields["first"][:, 1], kept[:, 1]),
        (fields["second"][:, 0], kept[:, 2]),
    ):
        shares = (found.values[:, None] < np.quantile(wanted, [0.1, 0.5, 0.9])).mean(axis=0)
        assert_allclose(shares, [0.1, 0.5, 0.9], atol=0.06)


def test_ln_k_is_known_where_both_were_measured():
    porosity, d10 = samples([21.0, 23], [2, 6], units="%"), samples([0.5, 0.9], [2, 9], units="mm")
    fields = MODEL.simulate({"x": 12}, 30, 0, data={"porosity": porosity, "d10": d10})
    assert_allclose(fields[:, 2], np.log(hydraulic_conductivity(porosity[0], d10[0])).item())
    assert (fields.std("realization").drop_isel(x=2) > 0.05).all()
    terms = porosity_term(porosity), np.log(d10 / 1000)
    assert_allclose(MODEL.simulate({"x": 12}, 2, 0, 1, terms), fields[:2])
    # Porosity alone says something about the grains too.
    linked, apart = (
        model.simulate({"x": 12}, 200, 0, data={"porosity": porosity + 2})[:, 6].mean()
        for model in (MODEL, LogConductivity(TERM, GRAINS))
    )
    assert linked > apart + 0.3


@pytest.mark.parametrize(
    ("data", "error", "message"),
    [
        (samples([0.3], [1]), TypeError, "pair of DataArrays"),
        ({"phi": samples([0.3], [1])}, ValueError, "Unknown name"),
        ((samples([0.3], [1]), None), ValueError, "name what was measured"),
        ((None, samples([np.nan], [1])), ValueError, "holds 0 values"),
    ],
)
def test_bad_samples_are_named(data, error, message):
    with pytest.raises(error, match=message):
        MODEL.simulate({"x": 5}, data=data)


def test_facies_are_refused():
    grains = GMIX(0.5, (-7, -9), (0.1, 0.1), (Exponential(5),) * 2, Exponential(5))
    with pytest.raises(ValueError, match="needs GSG models"):
        LogConductivity(TERM, grains).simulate({"x": 5}, data=(None, samples([-7.0], [1])))
