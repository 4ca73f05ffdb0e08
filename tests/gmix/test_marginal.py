"""The mixture of the values, and the verdict on it."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import stats

import xgsg
from tests.gmix.fields import PAPER, draw, flags, frames, has, words
from xgsg.fitting.flags import Status as Flag

SHAPE = (4, 60, 60)


def mixed(weights, means, spreads, size=4000):
    rng = np.random.default_rng(1)
    chosen = rng.choice(len(weights), size, p=weights)
    return np.take(means, chosen) + np.take(spreads, chosen) * rng.standard_normal(size)


SAMPLES = {
    "paper": (2, mixed([0.2, 0.8], [2.5, 0.5], [0.39, 0.22])),
    "overlapping": (2, mixed([0.4, 0.6], [2.5, 0], [1, 1])),
    "nested": (2, mixed([0.3, 0.7], [0.2, 0], [4, 1])),
    "far apart": (2, mixed([0.02, 0.98], [1e4, 0], [1, 1])),
    "narrow": (2, mixed([0.3, 0.7], [1e4, 0], [1, 1])),
    "heavy tails": (2, np.random.default_rng(2).standard_t(3, 4000)),
    "one spike": (2, np.append(mixed([0.5, 0.5], [3, 0], [1, 1]), 1e5)),
    "small": (2, mixed([0.4, 0.6], [5, 0], [1, 1], 60)),
    "three": (3, mixed([0.2, 0.3, 0.5], [9, 4, 0], [1, 0.5, 1])),
}


@pytest.mark.parametrize("name", SAMPLES)
def test_likelihood_matches_scikit_learn_or_is_better(name):
    mixture = pytest.importorskip("sklearn.mixture")
    components, values = SAMPLES[name]
    peer = mixture.GaussianMixture(
        components, tol=1e-10, reg_covar=1e-10, max_iter=3000, random_state=0
    ).fit(values[:, None])
    fit = frames(values).gsg.fit("gmix", components=components, steps=[1])
    assert fit.log_likelihood / values.size > peer.score(values[:, None]) - 1e-6
    spreads = np.sqrt(fit.component_variance.values)
    densities = stats.norm.pdf(values[:, None], fit.component_mean.values, spreads)
    exact = np.log(densities @ fit.weight.values).sum()
    assert float(fit.log_likelihood) == pytest.approx(exact, rel=1e-10)
    assert float(fit.bic) == pytest.approx((3 * components - 1) * np.log(values.size) - 2 * exact)
    single = stats.norm.logpdf(values, values.mean(), values.std()).sum()
    assert float(fit.gaussian_bic) == pytest.approx(2 * np.log(values.size) - 2 * single)


def test_a_keeps_the_higher_mean_while_the_weights_cross():
    weights = np.linspace(0.1, 0.9, 5)
    stack = np.array([mixed([w, 1 - w], [5, 0], [1, 0.5]).reshape(50, 80) for w in weights])
    fit = frames(stack).gsg.fit("gmix", steps=[1])
    np.testing.assert_allclose(fit.weight.sel(component="A"), weights, atol=0.025)
    np.testing.assert_allclose(fit.component_mean, [[5, 0]] * 5, atol=0.15)


def test_three_components_are_chosen_by_bic_and_labelled():
    values = frames(SAMPLES["three"][1])
    fits = [values.gsg.fit("gmix", components=count) for count in (2, 3, 4)]
    assert np.argmin([fit.bic for fit in fits]) == 1
    assert flags(fits[0]) & Flag.POOR_FIT
    assert "components=3" in words(fits[0])
    assert flags(fits[1]) == 0
    assert "weight C" in words(fits[1])
    labels = values.gsg.classify(fits[1]).label
    np.testing.assert_allclose(np.bincount(labels) / values.size, [0.2, 0.3, 0.5], atol=0.02)
    np.testing.assert_allclose(fits[1].gsg.model().weights, fits[1].weight)
    assert "length_unresolved_short" in words(fits[1]) and not fits[1].gsg.sound()


ONE_MODE = {
    "normal": lambda rng: frames(rng.normal(size=SHAPE)),
    "student": lambda rng: frames(rng.standard_t(3, SHAPE)),
    "cauchy": lambda rng: frames(rng.standard_cauchy(SHAPE)),
    "skewed": lambda rng: frames(rng.gamma(2, size=SHAPE)),
    "uniform": lambda rng: frames(rng.random(SHAPE)),
    "GSG": lambda rng: draw(xgsg.GSG(xgsg.Lognormal(1.3), correlation=xgsg.Exponential(5)), 4),
    "smooth": lambda rng: draw(xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Gaussian(10)), 12),
}


@pytest.mark.parametrize("name", ONE_MODE)
def test_one_mode_is_never_split(name):
    values = ONE_MODE[name](np.random.default_rng(0))
    fit = values.gsg.fit("gmix")
    assert has(fit, Flag.ONE_MODE).all()
    assert has(fit, Flag.NO_SPLIT).all()
    assert fit.length_scale.isnull().all()
    assert fit.indicator_length_scale.isnull().all()
    assert (values.gsg.classify(fit).label == -1).all()
    assert "one mode" in words(fit)
    assert "valley splits" not in words(fit)


def test_heavy_tails_are_one_mode_although_two_gaussians_fit_far_better():
    fit = frames(SAMPLES["heavy tails"][1]).gsg.fit("gmix")
    assert fit.bic < fit.gaussian_bic - 500
    assert flags(fit) & Flag.ONE_MODE


def test_a_split_can_be_assumed_and_stays_flagged():
    model = xgsg.GMIX(0.4, (2, 0), (1, 1), PAPER.correlations, PAPER.indicator)
    field = draw(model, y=80, x=80)
    fit = field.gsg.fit("gmix", assume_split=True)
    assert flags(fit) & (Flag.ONE_MODE | Flag.NO_SPLIT) == Flag.ONE_MODE
    assert np.isfinite(fit.indicator_length_scale)
    assert set(np.unique(field.gsg.classify(fit).label)) == {0, 1}


def test_mislabelled_share_is_the_normal_tail():
    fit = frames(mixed([0.5, 0.5], [3, 0], [1, 1], 200_000)).gsg.fit("gmix", steps=[1])
    np.testing.assert_allclose(fit.mislabelled, stats.norm.sf(1.5), atol=0.005)
    assert flags(fit) & (Flag.OVERLAP | Flag.NO_SPLIT) == Flag.OVERLAP


@pytest.mark.parametrize(
    ("values", "options", "flag", "sentence"),
    [
        (mixed([0.003, 0.997], [12, 0], [1, 1]), {}, Flag.VANISHING_COMPONENT, "all but vanishes"),
        (SAMPLES["one spike"][1], {}, Flag.VANISHING_COMPONENT, "1 of 4,001 values"),
        (np.rint(mixed([1], [0.3], [0.8])) * 1e-9, {}, Flag.QUANTISED, "steps of 1e-09"),
        (mixed([1], [0], [1]) > 0.5, {}, Flag.QUANTISED, "steps of 1,"),
        (np.minimum(mixed([1], [0], [1]), 1.25), {}, Flag.REPEATED_VALUE, "single value 1.25 "),
        (mixed([0.4, 0.6], [4, 0], [1, 1]), {"max_iterations": 2}, Flag.NOT_CONVERGED, "settled"),
        (mixed([0.5, 0.5], [9, 0], [1, 1], 12), {}, Flag.FEW_VALUES, "too few to split"),
        (np.ones(50), {}, Flag.CONSTANT, "All values are equal"),
        (np.full(50, np.nan), {}, Flag.NO_DATA, "Every cell is missing"),
        (SAMPLES["paper"][1] * 1e200, {}, Flag.OUT_OF_RANGE, "Rescale"),
    ],
)
def test_each_failure_has_a_flag_and_a_sentence(values, options, flag, sentence):
    fit = frames(values).gsg.fit("gmix", **options)
    assert flag in flags(fit)
    assert Flag.NO_SPLIT in flags(fit)
    assert np.isnan(fit.indicator_length_scale)
    assert sentence in words(fit)


@pytest.mark.parametrize("spread", [0.4, 0.8, 1.5])
def test_levels_blurred_by_detrending_are_not_components(spread):
    levels = np.rint(np.random.default_rng(0).normal(0.3, spread, SHAPE))
    heights = frames((500 + 0.07 * levels).astype("f4")).assign_coords(time=[0.0, 2, 4, 6])
    for values, step in ((heights.gsg.detrend(), 0.07), (heights.gsg.detrend().gsg.rate(), 0.035)):
        fit = values.chunk(x=7).gsg.fit("gmix", steps=[1]).compute()
        np.testing.assert_allclose(fit.value_step, step, rtol=0.01)
        assert has(fit, Flag.NO_SPLIT).all()


def test_a_real_split_survives_quantisation():
    values = SAMPLES["paper"][1]
    exact, rounded = (frames(each).gsg.fit("gmix") for each in (values, np.rint(values * 5) / 5))
    assert flags(rounded) & (Flag.QUANTISED | Flag.NO_SPLIT) == Flag.QUANTISED
    np.testing.assert_allclose(rounded.weight, exact.weight, atol=1e-3)
    # Sheppard's correction.
    expected = exact.component_variance + 0.2**2 / 12
    np.testing.assert_allclose(rounded.component_variance, expected, rtol=0.04)


def test_flag_values_are_fixed():
    own = "no_split one_mode vanishing_component repeated_value quantised overlap poor_fit"
    assert [Flag[name.upper()] for name in own.split()] == [2**bit for bit in range(16, 23)]


@settings(max_examples=30)
@given(
    arrays(
        float,
        array_shapes(max_dims=3, min_side=2, max_side=7),
        elements=st.floats(-1e6, 1e6, width=32) | st.sampled_from([np.nan, np.inf, 0.0, 1.0]),
    ),
    st.booleans(),
)
def test_any_small_array_gets_a_fit_or_a_status(values, assume_split):
    array = xr.DataArray(values, dims=("z", "y", "x")[-values.ndim :])
    fit = array.gsg.fit("gmix", assume_split=assume_split)
    assert words(fit)
    assert np.isfinite(fit.indicator_length_scale) or flags(fit)
    if np.isfinite(fit.weight).all():
        # Every step of expectation-maximisation keeps the sample's mean.
        known = values[np.isfinite(values)]
        assert abs(fit.weight @ fit.component_mean - known.mean()) <= 1e-7 * np.ptp(known)
        assert fit.component_mean[0] >= fit.component_mean[1]
    else:
        assert (array.gsg.classify(fit).label == -1).all()
