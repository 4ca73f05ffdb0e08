"""misfit, cautions, flags() and sound()."""

import numpy as np
import pytest
import xarray as xr
from scipy import ndimage, optimize, stats

import xgsg
from tests.gmix.fields import draw
from tests.reference import field, labelled
from xgsg.fitting.flags import Caution, Status
from xgsg.fitting.gsg.families import as_family
from xgsg.fitting.gsg.quantiles import size_quantiles

LEVELS = np.array([0.5, 0.9, 0.99, 0.999])


def exact_quantiles(model, lag):
    def beyond(size, level):
        return 2 * model.increment_cdf(-size, lag) - (1 - level)

    top = 100 * np.sqrt(model.variance)
    return [optimize.brentq(beyond, 0, top, args=(level,), rtol=1e-6) for level in LEVELS]


def smooth(size=128, seed=0):
    array = field(xgsg.Lognormal(1.2), size, seed)
    return array.copy(data=ndimage.gaussian_filter(array.values, 2))


@pytest.mark.parametrize(
    ("make", "options"),
    [
        (smooth, {}),
        (smooth, {"model": "gamma", "anisotropic": True}),
        (lambda: field(size=128), {"model": "gaussian", "correlation": "matern"}),
        (lambda: draw().pad(x=(0, 20), mode="reflect"), {"model": "gmix"}),
    ],
)
def test_misfit_is_that_of_plain_quantiles(make, options):
    array = make()
    array = array.drop_vars(list(array.coords))
    fit, values, errors = array.gsg.fit(steps=[1, 3, 8], **options), array.values, []
    vectors = fit["increment_vectors"].values
    np.testing.assert_array_equal(vectors[0], np.eye(3)[:2])
    assert (np.rint(np.linalg.norm(vectors, axis=-1)).T == [1, 3, 8]).all()
    for x, y, _ in vectors.reshape(-1, 3).astype(int):
        changes = labelled(values).shift(x=x, y=y).values - values
        found = np.nanquantile(np.abs(changes), LEVELS)
        errors.append(np.abs(np.log(found / exact_quantiles(fit.gsg.model(), {"x": x, "y": y}))))
    # The histograms have eight bins an octave, and the last quantile rests on 16 increments.
    assert fit["misfit"] == pytest.approx(np.expm1(np.mean(errors)), abs=0.006)
    by_lag = np.expm1(np.reshape(errors, (3, -1)).mean(axis=1))
    np.testing.assert_allclose(fit["misfit_by_lag"], by_lag, atol=0.012)
    assert fit["misfit"] - 0.07 < fit["excess_misfit"] < fit["misfit"]


@pytest.mark.parametrize(
    "subordinator",
    [
        xgsg.Lognormal(1.98),
        xgsg.Lognormal(1.1),
        xgsg.Pareto(3),
        xgsg.Gamma(2),
        stats.weibull_min(3),
    ],
    ids=["near Gaussian", "lognormal", "pareto", "gamma", "weibull"],
)
def test_the_quick_quantiles_are_the_model_s(subordinator):
    model = xgsg.GSG(subordinator, correlation=xgsg.Exponential(1))
    family, lags = as_family(subordinator), np.array([1e-5, 0.013, 0.4, 9])
    spread = family.spread_at(np.array([model.subordinator.shape]))
    exact = [exact_quantiles(model, lag) for lag in lags]
    quick = size_quantiles(family, spread, -np.expm1(-lags)[None], LEVELS)[0]
    np.testing.assert_allclose(quick, exact, rtol=0.005)
    np.testing.assert_allclose(model.size_quantiles(LEVELS, lags), exact, rtol=0.002)


@pytest.mark.parametrize(
    ("change", "caution"),
    [
        (lambda a: smooth(), "increment_misfit"),
        (lambda a: a + a["x"] / 20, "trend"),
        (lambda a: a + 8 * (field(xgsg.Lognormal(2), 128, 1) > 0.5), "second_mode"),
        (lambda a: a.where((a["x"] != 9) | (a["y"] != 9), 300), "outliers"),
        (lambda a: np.exp(field(xgsg.Lognormal(2), 128) / 2), "skewed"),
        (lambda a: a.copy(data=np.random.default_rng(0).random(a.shape)), "light_tails"),
    ],
)
def test_each_fault_has_its_flag_and_its_sentence(change, caution):
    fit = change(field(size=128)).gsg.fit()
    assert fit.gsg.flags()[caution] and fit["cautions"] & Caution[caution.upper()]
    assert not fit.gsg.sound() and "Take care" in fit.gsg.summary()


@pytest.mark.parametrize("model", ["lognormal", "gaussian", "gmix"])
def test_a_frame_is_sound_just_where_the_summary_has_no_caution(model):
    good, normal = field(size=100), field(xgsg.Lognormal(2), 100)
    parts = xgsg.Exponential(3), xgsg.Exponential(3)
    mixture = xgsg.GMIX(0.3, (2.5, 0.5), (0.15, 0.05), parts, xgsg.Exponential(3))
    frames = [good, normal, 0 * good, np.nan * good, good + good["x"], good > 0]
    frames.append(xgsg.simulate(mixture, good, seed=0))
    fits = xr.concat(frames, "time").gsg.fit(model)
    careful = ["Take care" in fits.isel(time=at).gsg.summary() for at in range(len(frames))]
    assert (fits.gsg.sound() != careful).all() and 0 < sum(careful) < len(frames)


def test_flags_are_lazy_booleans_with_the_names_of_the_cf_attributes(no_compute):
    stack = xr.concat([field(size=40), 0 * field(size=40)], "time").assign_coords(time=[5, 7])
    with no_compute():
        fit = stack.chunk(time=1).gsg.fit()
        flags, sound = fit.gsg.flags(), fit.gsg.sound()
    assert flags["constant"].chunks and sound.chunks and sound.dtype == bool
    assert flags["constant"].to_series().to_dict() == {5: False, 7: True}
    for name in ("status", "cautions"):
        attrs = fit[name].attrs
        for mask, meaning in zip(attrs["flag_masks"], attrs["flag_meanings"].split(), strict=True):
            assert (flags[meaning] == (fit[name] & mask > 0)).all()
    assert len(flags) == len(Status) + len(Caution)


@pytest.mark.parametrize("shape", [1.4, 1.7, 2.0])
def test_fields_of_the_model_are_sound(shape):
    stack = field(xgsg.Lognormal(shape), 128, correlation=xgsg.Exponential(6), realizations=60)
    assert stack.gsg.fit().gsg.sound().mean() >= 0.9


def test_intervals_that_are_known_to_be_narrow_say_so():
    def is_narrow(array, interval):
        fit = array.gsg.fit(method="pairwise", interval=interval, replicates=39, steps=[1, 2, 4])
        assert ("see below" in fit.gsg.summary()) == bool(fit.gsg.flags()["narrow_interval"])
        return fit.gsg.flags()["narrow_interval"]

    array = field(xgsg.Lognormal(1.6), 200, correlation=xgsg.Exponential(1.5))
    assert not is_narrow(array, "blocks") and is_narrow(array, "pairs")
    assert is_narrow(array[:60, :60], "blocks")
    assert is_narrow(array.copy(data=ndimage.gaussian_filter(array.values, 0.5)), "blocks")


def test_the_flags_of_earlier_steps_are_passed_on():
    attrs = {"flag_masks": [1, 2], "flag_meanings": "blank unmatched"}
    stack = xr.concat([field(size=40), np.nan * field(size=40)], "time")
    text = stack.assign_coords(align_status=("time", [0, 2], attrs)).gsg.fit().gsg.summary()
    assert "flagged the frame: align_status is unmatched" in " ".join(text.split())
