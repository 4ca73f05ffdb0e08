"""One contract for every correlation model, and agreement with GSTools."""

import pickle
from dataclasses import replace

import mpmath
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate

from xgsg.models import (
    GSG,
    TPV,
    Exponential,
    Gaussian,
    Lognormal,
    Matern,
    Spherical,
    as_correlation,
)

MODELS = [
    Exponential(2),
    Gaussian(2),
    Spherical(2),
    Matern(2, 0.3),
    Matern(2, 1),
    Matern(2, 12.5),
    TPV(0.33, 0.1, 2),
    TPV(0.45, 0, 2),
    TPV(0.8, 0.1, 2, "gaussian"),
]


def precise(model, lag):
    """The textbook formula in high precision."""
    lag = mpmath.mpf(lag)
    if isinstance(model, TPV):
        hurst = mpmath.mpf(model.hurst)

        def mode(length):
            if not length:
                return 0
            x, power = lag / length, 2 * hurst
            if model.modes == "gaussian":
                x, power = mpmath.pi / 4 * x**2, hurst
            return length ** (2 * hurst) * (
                mpmath.exp(-x) - x**power * mpmath.gammainc(1 - power, x)
            )

        span = model.upper ** (2 * hurst) - model.lower ** (2 * hurst)
        return (mode(model.upper) - mode(model.lower)) / span
    x = lag / model.length_scale
    if isinstance(model, Matern):
        nu = mpmath.mpf(model.smoothness)
        x *= mpmath.sqrt(mpmath.pi) * mpmath.rf(nu, 0.5)
        return 2 ** (1 - nu) * x**nu * mpmath.besselk(nu, x) / mpmath.gamma(nu)
    if isinstance(model, Spherical):
        return 1 - 1.5 * x + x**3 / 2 if x < 1 else 0
    return mpmath.exp(-x if isinstance(model, Exponential) else -mpmath.pi / 4 * x**2)


@pytest.mark.parametrize("model", MODELS, ids=repr)
class TestContract:
    def test_rho_and_its_complement_keep_their_digits(self, model):
        lags = [1e-13, 1e-7, 1e-3, 0.05, 0.7, 3]
        with mpmath.workdps(50):
            exact = [precise(model, lag) for lag in lags]
            rho, complement = [float(r) for r in exact], [float(1 - r) for r in exact]
        assert_allclose(model(lags), rho, rtol=1e-10)
        assert_allclose(model.complement(lags), complement, rtol=1e-9)

    def test_ends_and_missing_lags(self, model):
        lags = [0, -0.5, 1e9, np.inf, np.nan]
        assert_allclose(model(lags), [1, model(0.5), 0, 0, np.nan], atol=1e-15)
        assert_allclose(model.complement(lags), 1 - model(lags), atol=1e-14)

    def test_integral_scale_and_nugget(self, model):
        noisy = replace(model, nugget=0.25)
        assert (noisy(0), noisy.complement(0)) == (1, 0)
        assert noisy(0.3) == pytest.approx(0.75 * model(0.3))
        assert noisy.complement(0.3) == pytest.approx(1 - noisy(0.3))
        area = integrate.quad(noisy, 0, 150, points=[0.1, 2, 10])[0]
        assert noisy.integral_scale == pytest.approx(area, rel=1e-7)

    def test_anisotropy_in_two_dimensions(self, model):
        turned, (cosine, sine) = replace(model, ratio=0.25, angle=30), (np.sqrt(3) / 2, 0.5)
        assert turned.at(cosine, sine) == pytest.approx(model(1))
        assert turned({"x": -sine / 4, "y": cosine / 4}) == pytest.approx(model(1))

    def test_anisotropy_in_three_dimensions(self, model):
        # The major axis points along +y and rises by 45 degrees; the roll lays the third level.
        turned = replace(model, ratio=(0.5, 0.1), angle=(90, 45, 90))
        half = np.sqrt(0.5)
        for lag in (0, half, half), (0, -half / 2, half / 2), (0.1, 0, 0):
            assert turned.at(*lag) == pytest.approx(model(1))

    def test_is_positive_definite(self, model):
        points = np.random.default_rng(0).uniform(0, 3, (3, 60))
        matrix = replace(model, ratio=(0.5, 0.2), angle=(10, 20, 30)).at(
            *(points[:, :, None] - points[:, None])
        )
        assert np.linalg.eigvalsh(matrix).min() > -1e-12

    def test_lengths_may_be_in_any_unit(self, model):
        names = ("lower", "upper") if isinstance(model, TPV) else ("length_scale",)
        tiny = replace(model, **{name: getattr(model, name) * 1e-9 for name in names})
        assert tiny.at(3e-10, 4e-10) == pytest.approx(model(0.5), rel=1e-12)
        assert_allclose(tiny.integral_scale, 1e-9 * model.integral_scale, rtol=1e-12)

    def test_is_a_value_that_keeps_labels(self, model):
        assert {pickle.loads(pickle.dumps(model)), model, eval(repr(model))} == {model}
        x, y = xr.DataArray([0, 1], dims="x"), xr.DataArray([0, 1, 2], dims="y")
        assert model.at(x, y).sizes == {"x": 2, "y": 3}

    @pytest.mark.parametrize(
        "geometry",
        [{}, {"ratio": 0.4, "angle": 25}, {"ratio": (0.5, 0.2), "angle": (25, 40, -70)}],
        ids=["1-D", "2-D", "3-D"],
    )
    def test_converts_to_gstools_and_back(self, model, geometry):
        pytest.importorskip("gstools")
        ours = replace(model, nugget=0.2, **geometry)
        dim = np.size(geometry["ratio"]) + 1 if geometry else 1
        theirs, lags = (
            ours.to_gstools(dim, variance=3),
            np.random.default_rng(0).normal(size=(dim, 9)),
        )
        assert theirs.sill == pytest.approx(3)
        assert_allclose(theirs.cov_spatial(lags / 3), 3 * ours.at(*lags / 3), atol=1e-9)
        back = as_correlation(theirs)
        assert type(back) is type(ours)
        assert_allclose(back.at(*lags / 3), ours.at(*lags / 3), atol=1e-12)


def test_tpv_check_values():
    # The test cases of Riva et al. (2015).
    model = TPV(0.33, 0.01, 1)
    assert_allclose(model([0.01, 0.1, 1]), [0.93315518, 0.64864266, 0.11619527], rtol=1e-7)
    assert model.integral_scale == pytest.approx(0.41737698, rel=1e-7)


def test_matern_spans_exponential_to_gaussian():
    lags = np.array([1e-9, 1e-3, 0.5, 2, 5])
    assert_allclose(Matern(2, 0.5)(lags), Exponential(2)(lags), rtol=1e-12)
    assert_allclose(Matern(2, 100)(lags), Gaussian(2)(lags), atol=3e-3)
    assert_allclose(Matern(2, 100).complement(1e-9), Gaussian(2).complement(1e-9), rtol=0.01)


@pytest.mark.parametrize("name", ["Stable", "Cubic", "Gaussian", "Matern", "TPLGaussian"])
def test_any_gstools_model_serves(name):
    gstools = pytest.importorskip("gstools")
    theirs = getattr(gstools, name)(dim=2, var=2, len_scale=3, anis=0.5, angles=1, rescale=1.7)
    model, lags = GSG(Lognormal(2), correlation=theirs), np.array([[1.0, 0.2], [0.5, -0.4]])
    expected, integral_scale = theirs.cov_spatial(lags) / 2, theirs.integral_scale
    theirs.len_scale = 100
    model = pickle.loads(pickle.dumps(model))
    assert_allclose(model.covariance({"x": lags[0], "y": lags[1]}), expected, rtol=1e-9)
    assert model.integral_scale == pytest.approx(integral_scale, rel=1e-6)
    assert_allclose(model.correlation.to_gstools().cov_spatial(lags), expected, rtol=1e-9)
    assert hash(model) == hash(replace(model))


def test_geographic_gstools_models_are_refused():
    gstools = pytest.importorskip("gstools")
    with pytest.raises(ValueError, match="Project the coordinates"):
        as_correlation(gstools.Exponential(latlon=True))


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Exponential(0), r"length_scale must lie in \(0, inf\)"),
        (lambda: Gaussian(np.inf), r"\(0, inf\)"),
        (lambda: Spherical(1, ratio=0), r"ratio must lie in \(0, inf\)"),
        (lambda: Spherical(1, ratio=(1, 1, 1)), "or 2 in 3-D"),
        (lambda: Spherical(1, angle=(0, np.nan, 0)), "angle must lie"),
        (lambda: Exponential(1, nugget=1.5), r"\[0, 1\]"),
        (lambda: Matern(1, 0), r"\(0, 100\]"),
        (lambda: TPV(0.5, 0, 1), r"\(0, 0.5\)"),
        (lambda: TPV(1, 0, 1, "gaussian"), r"\(0, 1\)"),
        (lambda: TPV(0.3, 2, 1), r"lower.*\[0, 1\)"),
        (lambda: TPV(0.3, 0, 1, "cubic"), '"exponential" or "gaussian"'),
        (lambda: Exponential(1)({"east": 1}), "keys"),
    ],
)
def test_invalid_parameters_name_their_range(make, message):
    with pytest.raises(ValueError, match=message):
        make()
