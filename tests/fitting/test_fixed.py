"""fixed= holds parameters, and model objects say that they do not."""

import numpy as np
import pytest

import xgsg
from tests.gmix.fields import draw
from tests.reference import field

CORRELATION = xgsg.Matern(3, 1.5)
TRUTH = {"shape": 1.6, "scale": 2.0, "location": 7.0, "length_scale": 3.0, "smoothness": 1.5}


@pytest.fixture(scope="module")
def array():
    return 7 + 2 * field(xgsg.Lognormal(1.6), 256, correlation=CORRELATION)


@pytest.mark.parametrize("method", ["mom_a", "mom_b", "ml_a", "ml_b", "pairwise"])
@pytest.mark.parametrize("names", [["shape"], ["scale", "location"], ["smoothness"], list(TRUTH)])
def test_fixed_values_are_kept_and_the_others_still_found(array, method, names):
    fixed = {name: TRUTH[name] for name in names}
    fit = array.gsg.fit(method=method, correlation="matern", fixed=fixed, steps=[1, 2, 4, 6])
    assert {name: fit[name].item() for name in names} == pytest.approx(fixed, rel=1e-14)
    for name in ("shape", "scale", "location", "length_scale"):
        assert fit[name] == pytest.approx(TRUTH[name], rel=0.1)
    assert fit.gsg.summary().count("(fixed)") == len(names)


def test_a_fixed_shape_sets_the_scale_and_rho_by_the_moment_equations(array):
    fit = array.gsg.fit(fixed={"shape": 1.3}, steps=[1, 8])
    assert fit["scale"] == pytest.approx(array.std().item() * np.exp(-(0.7**2)))
    np.testing.assert_allclose(fit["rho"], (1 - fit["gamma"] / array.var()) * np.exp(0.7**2))
    assert (abs(fit["shape_by_lag"] - 1.6) < 0.05).all() and not fit.gsg.sound()


@pytest.mark.parametrize(
    "fixed", [{"anisotropy_angle": 30}, {"anisotropy_ratio": 0.4}, {"length_scale": 5, "nugget": 0}]
)
def test_part_of_an_anisotropy(fixed):
    array = field(xgsg.Lognormal(2), 300, correlation=xgsg.Exponential(5, ratio=0.4, angle=30))
    fit = array.gsg.fit(
        "gaussian", anisotropic=True, fixed=fixed, max_lag=10, interval="blocks", replicates=39
    )
    found = fit.gsg.model().correlation
    assert (found.length_scale, found.ratio, found.angle) == pytest.approx((5, 0.4, 30), rel=0.1)
    assert all((fit[f"{name}_interval"] == value).all() for name, value in fixed.items())


@pytest.mark.parametrize("fixed", [{"lower": 0}, {"lower": 3.0}, {"upper": 0.2}, {"hurst": 0.3}])
def test_cutoffs_stay_in_order(array, fixed):
    found = array.gsg.fit(correlation="tpv", fixed=fixed).gsg.model().correlation
    assert found.lower < found.upper and all(getattr(found, n) == v for n, v in fixed.items())


def test_a_mixture_holds_its_correlations():
    fit = draw().gsg.fit("gmix", correlation="matern", fixed={"smoothness": 0.5})
    np.testing.assert_allclose(
        fit["length_scale"], draw().gsg.fit("gmix")["length_scale"], rtol=1e-5
    )


def test_an_object_says_what_it_does_not_fix_and_its_remedy_works(array):
    with pytest.warns(
        UserWarning, match=r"does not fix length_scale, smoothness.*'smoothness': 2.5"
    ):
        array.gsg.fit(correlation=xgsg.Matern(5, 2.5), steps=[1, 2, 4])
    with pytest.warns(UserWarning, match=r"fixed=\{'shape': 1.7\}"):
        array.gsg.fit(xgsg.Lognormal(1.7), steps=1)
    fixed = {"length_scale": 5, "smoothness": 2.5}
    fit = array.gsg.fit(correlation="matern", fixed=fixed, steps=1)
    assert fit.gsg.model().correlation == xgsg.Matern(5, 2.5)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"fixed": {"smoothness": 1}}, ValueError, "choose from 'shape', 'scale'"),
        ({"fixed": {"shape": 2.5}}, ValueError, "lognormal shape must lie"),
        ({"fixed": {"scale": 0}}, ValueError, "scale must lie"),
        ({"fixed": {"length_scale": -1}}, ValueError, "length_scale must lie"),
        ({"fixed": {"shape": "big"}}, TypeError, "one real number"),
        ({"fixed": ["shape"]}, TypeError, "maps names to values"),
        ({"fixed": {"shape": 1.5}, "model": "gaussian"}, ValueError, "parameter to fix 'shape'"),
    ],
)
def test_mistakes_are_refused_at_the_call(array, options, error, message, no_compute):
    with no_compute(), pytest.raises(error, match=message):
        array.chunk(128).gsg.fit(**options)
