"""Laziness, layout, units, storage, labels and the measured stacks."""

import dask
import numpy as np
import pytest
import xarray as xr
from scipy import stats

import xgsg
from tests.gmix.fields import assert_same, frames, gappy_stack, has, words
from xgsg.fitting.flags import Status as Flag
from xgsg.fitting.gmix import classification
from xgsg.fitting.summary import relative_spread


@pytest.fixture(scope="module")
def stack():
    return gappy_stack()


@pytest.fixture(scope="module")
def fit(stack):
    return stack.gsg.fit("gmix")


@pytest.mark.parametrize("chunks", [{"time": 1}, {"time": 2, "y": 7, "x": 25}])
def test_lazy_and_the_same_for_any_chunks(stack, fit, chunks, no_compute):
    with no_compute():
        lazy = stack.chunk(chunks).gsg.fit("gmix")
        labels = stack.chunk(chunks).gsg.classify(lazy)
    assert_same(lazy.compute(), fit)
    assert_same(labels.compute(), stack.gsg.classify(fit), rtol=1e-5)


def test_pooling(stack, fit):
    pooled = stack.gsg.fit("gmix", pool="time")
    assert_same(stack.chunk(time=1, y=15).gsg.fit("gmix", pool="time").compute(), pooled)
    assert (pooled.pairs == fit.pairs.sum("time")).all()
    twice = xr.concat([stack[0]] * 2, "time").gsg.fit("gmix", pool="time")
    for name in ("weight", "rho", "indicator_rho"):
        np.testing.assert_allclose(twice[name], fit[name][0], rtol=1e-5)
    np.testing.assert_allclose(
        twice.indicator_length_by_rule[1:], fit.indicator_length_by_rule[0, 1:]
    )
    assert stack.gsg.classify(pooled).label.shape == stack.shape


def test_layout_does_not_matter(stack, fit):
    turned = stack.transpose("x", "time", "y").isel(y=slice(None, None, -1))
    assert_same(turned.gsg.fit("gmix"), fit)


@pytest.mark.parametrize(("factor", "offset"), [(1e-8, 0), (1e12, 0), (1, 1e6)])
def test_units_do_not_matter(stack, fit, factor, offset):
    changed = (stack * factor + offset).assign_coords(x=stack.x * 1e-9, y=stack.y * 1e-9)
    changed = changed.gsg.fit("gmix")
    changed["component_mean"] = changed.component_mean - offset
    factors = {"weight": 1, "component_mean": factor, "component_variance": factor**2, "status": 1}
    lengths = ("length_scale", "indicator_length_by_rule", "integral_scale")
    for name, size in (factors | dict.fromkeys(lengths, 1e-9)).items():
        np.testing.assert_allclose(changed[name] / size, fit[name], rtol=1e-6)


def test_bad_frames_leave_the_others_alone(stack, fit):
    spoilt = stack.copy()
    spoilt[0], spoilt[1] = 1.0, np.nan
    found = spoilt.chunk(time=2).gsg.fit("gmix").compute()
    assert_same(found.isel(time=2), fit.isel(time=2))
    assert found.weight[:2].isnull().all()
    assert (spoilt.gsg.classify(found).label[:2] == -1).all()
    with pytest.raises(ValueError, match=r"no fit \(constant"):
        found.isel(time=0).gsg.model()


def test_input_and_global_random_state_are_untouched(stack):
    before, state = stack.copy(), np.random.get_state()[1].copy()  # noqa: NPY002
    stack.gsg.classify(stack.gsg.fit("gmix", seed=None))
    xr.testing.assert_identical(stack, before)
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def test_probabilities_follow_bayes(stack, fit):
    found, one = stack.gsg.classify(fit).isel(time=1), fit.isel(time=1)
    values = stack.values[1, ..., None]
    terms = one.weight.values * stats.norm.pdf(
        values, one.component_mean.values, one.component_variance.values**0.5
    )
    np.testing.assert_allclose(found.probability, terms / terms.sum(-1, keepdims=True), rtol=1e-9)
    assert (found.label == np.where(stack[1].isnull(), -1, terms.argmax(-1))).all()
    assert found.label.attrs["flag_meanings"] == "unlabelled A B"


def test_frames_are_matched_to_their_fits(stack, fit):
    whole = stack.gsg.classify(fit)
    for selection in (1, [2, 0]):
        part = stack.isel(time=selection).gsg.classify(fit)
        xr.testing.assert_identical(part, whole.isel(time=selection))
    xr.testing.assert_identical(
        stack.gsg.classify(fit.isel(time=1)).isel(time=1), whole.isel(time=1)
    )
    for array, other, message in [
        (stack, fit.isel(time=[0, 1]), "lacks some"),
        (stack[0].drop_vars("time"), fit, "select one fit"),
        (stack, stack.gsg.variogram(), "needs a gmix_fit"),
        (stack, fit.sel(component="A"), "all the components"),
    ]:
        with pytest.raises(ValueError, match=message):
            array.gsg.classify(other)
    in_metres = stack[0].assign_attrs(units="m").gsg.fit("gmix")
    with pytest.raises(ValueError, match="in nm and the fit in m"):
        stack.assign_attrs(units="nm").gsg.classify(in_metres)


def test_a_large_array_is_read_again_for_its_labels(stack, fit, monkeypatch):
    monkeypatch.setattr(classification, "LARGE_SAMPLE", 100)
    reads = []
    lazy = stack.chunk(time=1)
    lazy.data = lazy.data.map_blocks(lambda block: reads.append(1) or block, meta=np.empty(0))
    with dask.config.set(scheduler="synchronous"):
        labels = lazy.gsg.classify(lazy.gsg.fit("gmix")).label.compute()
    assert len(reads) == 6
    xr.testing.assert_equal(labels, stack.gsg.classify(fit).label)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
@pytest.mark.parametrize("suffix", ["zarr", "nc"])
def test_stored_fits_do_all_that_fresh_ones_do(stack, fit, suffix, tmp_path, no_compute):
    def stored(result, name):
        path = tmp_path / f"{name}.{suffix}"
        (result.to_zarr if suffix == "zarr" else result.to_netcdf)(path)
        return xr.open_dataset(path, chunks={}, engine="zarr" if suffix == "zarr" else None)

    if suffix == "nc":
        pytest.importorskip("netCDF4")
    with stored(stack.chunk(time=1).gsg.fit("gmix"), "fit") as read:
        assert read.attrs == fit.attrs
        assert read.gsg.summary() == fit.gsg.summary()
        assert read.isel(time=0).gsg.model() == fit.isel(time=0).gsg.model()
        with no_compute():
            labels = stack.gsg.classify(read)
        with stored(labels, "labels") as again:
            np.testing.assert_array_equal(again.label, stack.gsg.classify(fit).label)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mom_b"}, "'correlation', 'clusters', 'runs'"),
        ({"components": 1}, "at least 2"),
        ({"components": 9}, "at most 8"),
        ({"starts": 0}, "starts must be"),
        ({"seed": -1}, "seed must be"),
        ({"anisotropic": True, "direction": ["x", "y"]}, "list of directions"),
        ({"anisotropic": True, "method": "runs"}, "mix all headings"),
        ({"components": "auto", "interval": "blocks"}, "given number"),
        ({"components": "many"}, "auto"),
        ({"subordinator": "lognormel"}, "lognormal"),
        ({"model": "lognormal", "components": 2}, "belongs to fit"),
    ],
)
def test_bad_arguments_are_refused_at_the_call(stack, options, message, no_compute):
    with no_compute(), pytest.raises(ValueError, match=message):
        stack.chunk(time=1).gsg.fit(**{"model": "gmix"} | options)


def test_a_frame_unlike_the_others_is_named(stack):
    values = stack.values * np.array([1, 50, 1])[:, None, None]
    assert "At time=1: The frame is unlike the others" in words(frames(values).gsg.fit("gmix"))


def test_the_artefacts_of_a_measured_movie_are_found(data):
    movie = xgsg.read(data / "timelapse/asd_sample_0.asd")
    fit = movie.gsg.detrend().gsg.rate().gsg.fit("gmix", exclude="x", steps=[1]).compute()
    # Frames 22 to 31 are artefacts, and rate 21 is the first to use one.
    assert np.flatnonzero(
        np.abs(np.log(relative_spread(fit["variance"].values))) > np.log(4)
    ).tolist() == list(range(21, 31))
    assert "In 10 of 31" in words(fit)
    assert has(fit, Flag.NO_SPLIT).all()


@pytest.mark.filterwarnings("ignore:.*(partial scan|to mean no data)")
@pytest.mark.parametrize(("name", "options"), [("fastscan", {}), ("beach_mar", {"resample": True})])
def test_measured_stacks_run_through(data, name, options):
    heights = xgsg.read_stack(sorted((data / "timelapse" / name).iterdir()), **options)
    rates = heights.gsg.detrend().gsg.rate().compute()
    fit = rates.gsg.fit("gmix", steps=[1, 8])
    np.testing.assert_array_equal(fit["count"], rates.count(("y", "x")))
    assert (fit.bic < fit.gaussian_bic).all()
    assert has(fit, Flag.NO_SPLIT).all()
    assert "one mode" in words(fit)
