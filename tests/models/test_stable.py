"""The stable subordinator, against closed forms and SciPy's stable laws, and its fit."""

import numpy as np
import pytest
from scipy import integrate, stats

import xgsg
from xgsg import GSG, Exponential, Stable


def test_at_one_the_square_has_the_levy_law():
    u, levy = np.geomspace(0.03, 1e12, 40), stats.levy(scale=0.5)
    np.testing.assert_allclose(Stable(1).cdf(u), levy.cdf(u**2), rtol=1e-6)
    np.testing.assert_allclose(Stable(1).sf(u), levy.sf(u**2), rtol=1e-6)
    np.testing.assert_allclose(Stable(1).pdf(u), 2 * u * levy.pdf(u**2), rtol=1e-6)
    p = np.geomspace(1e-100, 0.5, 30)
    np.testing.assert_allclose(Stable(1).ppf(p), levy.ppf(p) ** 0.5, rtol=1e-6)
    np.testing.assert_allclose(Stable(1).isf(p), levy.isf(p) ** 0.5, rtol=1e-5)


@pytest.mark.parametrize("alpha", [0.5, 1.2, 1.7, 1.98])
def test_the_values_are_stable(alpha):
    model, y = GSG(Stable(alpha), scale=2**0.5), np.array([0.3, 1.0, 3.0, 12.0])
    np.testing.assert_allclose(model.pdf(y), stats.levy_stable.pdf(y, alpha, 0), rtol=1e-4)
    np.testing.assert_allclose(model.sf(y), stats.levy_stable.sf(y, alpha, 0), rtol=1e-4)


@pytest.mark.parametrize("alpha", [0.25, 0.8, 1.5, 1.9999])
def test_draws_quantiles_and_moments_agree(alpha):
    law, p = Stable(alpha), np.array([1e-9, 0.01, 0.5, 0.99])
    np.testing.assert_allclose(law.cdf(law.ppf(p)), p, rtol=1e-3)
    np.testing.assert_allclose(law.sf(law.isf(p)), p, rtol=1e-3)
    assert stats.kstest(law.sample(0, 3000), law.cdf).pvalue > 0.001
    scores = np.linspace(-9, 12, 4001)
    powers = law._log_quantile(scores) * alpha / 3
    moment = integrate.trapezoid(np.exp(powers) * stats.norm.pdf(scores), scores)
    assert law.moment(alpha / 3) == pytest.approx(moment, rel=1e-5)
    assert law.shape_at(law.spread_at(alpha)) == pytest.approx(alpha)


def test_missing_moments_are_infinite_and_quantiles_remain():
    model = GSG(Stable(1.5), correlation=Exponential(5))
    assert model.variance == model.kurtosis == model.variogram(1) == np.inf
    assert np.isfinite(model.absolute_moment(1.4))
    d = np.abs(np.diff(xgsg.simulate(model, {"x": 200_000}, seed=0)))
    levels = [0.5, 0.9, 0.99]
    assert model.size_quantiles(levels, 1) == pytest.approx(np.quantile(d, levels), rel=0.05)
    assert GSG(Stable(2)).variance == 1


@pytest.fixture(scope="module")
def field():
    return xgsg.simulate(GSG(Stable(1.5), 2, 5, Exponential(5)), {"y": 200, "x": 200}, seed=0)


@pytest.mark.parametrize("keywords", [{}, {"method": "ml_b"}, {"fixed": {"shape": 1.5}}])
def test_the_fit(field, keywords):
    fit = field.gsg.fit("stable", steps=[1, 2, 4, 8], **keywords)
    assert fit.attrs["method"] == keywords.get("method", "pairwise")
    assert fit["shape"] == pytest.approx(1.5, abs=0.04)
    assert (fit["scale"], fit["length_scale"]) == pytest.approx((2, 5), rel=0.2)
    assert fit.gsg.model().subordinator == Stable(float(fit["shape"]))
    assert fit["misfit"] < 0.1
    assert "has no variance, variogram or kurtosis" in " ".join(fit.gsg.summary().split())


@pytest.mark.parametrize(
    "keywords", [{"method": "mom_b"}, {"interval": "likelihood"}, {"footprint": True}]
)
def test_what_needs_moments_is_refused(field, keywords):
    with pytest.raises(ValueError, match=r"has no (variance|fourth moment)"):
        field.gsg.fit("stable", **keywords)
