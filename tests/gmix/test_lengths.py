"""Correlations and length scales, against plain loops and the models that made the data."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from scipy import ndimage

import xgsg
from tests.gmix.fields import FINE, PAPER, draw, flags, frames, gappy_stack, words
from xgsg.fitting.flags import Status as Flag
from xgsg.fitting.gmix import plan as tables
from xgsg.kernels.clusters import cluster_lengths


def painted(inside):
    return frames(10.0 * inside + np.random.default_rng(0).normal(0, 0.3, inside.shape))


def test_the_papers_synthetic_study():
    fit = draw(PAPER, 100, y=100, x=100).gsg.fit("gmix")
    assert not fit.status.any()
    for name, truth, tolerance in [
        ("weight", (0.2, 0.8), 0.05),
        ("component_mean", (2.5, 0.5), 0.05),
        ("component_variance", (0.15, 0.05), 0.10),
        ("length_scale", (6, 6), 0.15),
        ("indicator_length_scale", 6.4, 0.15),
    ]:
        np.testing.assert_allclose(fit[name].mean("realization"), truth, rtol=tolerance)
    deviations = ((fit.indicator_length_by_rule / 6.4 - 1) ** 2).mean("realization")
    assert deviations.idxmin().item() == fit.attrs["method"]
    mean = fit.mean("realization")
    np.testing.assert_allclose(mean.model_gamma, mean.gamma, rtol=0.05)
    np.testing.assert_allclose(mean.model_excess_kurtosis + 3, mean.excess_kurtosis + 3, rtol=0.05)


def test_correlations_match_slicing():
    field = gappy_stack()[0]
    fit = field.gsg.fit("gmix", direction="y", steps=[2, 5])
    values, labels = field.values, field.gsg.classify(fit).label.values
    share = np.mean(labels[labels >= 0] == 0)

    def indicator_rho(step):
        both = (labels[step:] >= 0) & (labels[:-step] >= 0)
        return 1 - np.mean((labels[step:] != labels[:-step])[both]) / (2 * share * (1 - share))

    for at, step in enumerate((2, 5)):
        assert float(fit.indicator_rho[at]) == pytest.approx(indicator_rho(step))
        for index in (0, 1):
            within = (labels[step:] == index) & (labels[:-step] == index)
            squares = (values[step:] - values[:-step])[within] ** 2
            assert fit.component_pairs[at, index] == squares.size
            rho = 1 - squares.mean() / 2 / float(fit.component_variance[index])
            assert float(fit.rho[at, index]) == pytest.approx(rho)
    # Runs are measured between neighbours, whatever the lags.
    assert float(fit.indicator_length_scale) == pytest.approx(-1 / np.log(indicator_rho(1)))


def test_runs_recover_a_markov_chain_sampled_coarsely():
    # Exponential runs of 2.5 and 7.5 give p = 0.25 and l = (1 - p) 2.5.
    ends = np.cumsum(np.random.default_rng(0).exponential([2.5, 7.5], (12_000, 2)))
    fit = painted(np.searchsorted(ends, np.arange(100_000)) % 2 == 0).gsg.fit("gmix", max_lag=20)
    for rule in ("runs", "correlation"):
        assert fit.indicator_length_by_rule.sel(rule=rule) == pytest.approx(1.875, rel=0.03)


@pytest.mark.parametrize("is_inverted", [False, True])
def test_clusters_of_the_rarer_component(is_inverted):
    inside = np.zeros((30, 40), bool)
    inside[2:7, 3:12] = inside[15:18, 20:23] = True
    fit = painted(inside ^ is_inverted).gsg.fit("gmix", method="clusters")
    mean_length = (((5 + 9) / 2 + 5) / 2 + 3) / 2
    assert float(fit.indicator_length_scale) == pytest.approx((1 - inside.mean()) * mean_length)


def lengths_by_scipy(inside, spacings):
    real = np.array(inside.shape) > 1
    labels, count = ndimage.label(padded := np.pad(inside.squeeze(), 1))
    depths = ndimage.distance_transform_edt(padded, spacings[real])
    return [
        np.mean([side.stop - side.start for side in box] * spacings[real]) / 2
        + depths[labels == number].max()
        - spacings[real].min() / 2
        for number, box in zip(range(1, count + 1), ndimage.find_objects(labels), strict=True)
    ]


@settings(max_examples=60)
@given(
    arrays(bool, array_shapes(min_dims=3, max_dims=3, max_side=7), fill=st.just(True)),
    arrays(float, 3, elements=st.sampled_from([1e-9, 1.7e-9, 3e-9])),
)
def test_cluster_lengths_match_scipy(inside, spacings):
    if inside.size > 1:
        expected = lengths_by_scipy(inside, spacings)
        np.testing.assert_allclose(cluster_lengths(inside, spacings), expected)


@pytest.mark.parametrize("shape", [(1, 90, 120), (70, 1, 80), (1, 900, 1), (24, 30, 36)])
@pytest.mark.parametrize("smoothing", [0.5, 2, 6])
@pytest.mark.parametrize("spacings", [(1, 1, 1), (7, 1, 2.3), (0.4, 3, 1), (2, 5, 0.1)])
def test_lengths_of_wide_and_winding_clusters_match_scipy(shape, smoothing, spacings):
    field = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=shape), smoothing)
    for share in (0, 0.2, 0.5, 0.9):
        inside, spacings = field < np.quantile(field, share), np.array(spacings, float)
        expected = lengths_by_scipy(inside, spacings)
        np.testing.assert_allclose(cluster_lengths(inside, spacings), expected, rtol=1e-12)


def test_large_frames_have_clusters_only_on_request(monkeypatch):
    field = gappy_stack()[0]
    expected = field.gsg.fit("gmix").indicator_length_by_rule.sel(rule="clusters")
    monkeypatch.setattr(tables, "MOST_CLUSTER_CELLS", 100)
    assert field.gsg.fit("gmix").indicator_length_by_rule.sel(rule="clusters").isnull()
    assert field.gsg.fit("gmix", method="clusters").indicator_length_scale == expected


@pytest.mark.parametrize("sizes", [{"x": 30_000}, {"z": 32, "y": 32, "x": 32}])
def test_lines_and_volumes(sizes):
    fit = draw(**sizes).gsg.fit("gmix", max_lag=8)
    assert flags(fit) == 0
    np.testing.assert_allclose(fit.length_scale, 2, rtol=0.15)
    np.testing.assert_allclose(fit.indicator_length_scale, 2.5, rtol=0.15)


def test_each_direction_has_its_own_lengths():
    stretched = xgsg.Exponential(8, ratio=0.25)
    model = xgsg.GMIX(0.4, (4, 0), (0.2, 0.2), (stretched,) * 2, stretched)
    field = draw(model, y=160, x=200)
    fit = field.gsg.fit("gmix", direction=["x", "y"])
    np.testing.assert_allclose(fit.indicator_length_scale, [8, 2], rtol=0.15)
    np.testing.assert_allclose(fit.length_scale, [[8, 8], [2, 2]], rtol=0.25)
    alone = field.gsg.fit("gmix", direction="y")
    np.testing.assert_allclose(alone.length_scale, fit.length_scale.sel(direction="y"), rtol=1e-6)
    assert field.gsg.classify(fit).label.dims == field.dims
    assert "direction=x" in words(fit)


def test_excluded_pairs_are_left_out_of_every_rule_that_uses_pairs():
    stripes = painted(np.repeat(np.random.default_rng(0).random((200, 1)) < 0.5, 30, axis=1))
    fit = stripes.gsg.fit("gmix", exclude="x")
    assert abs(fit.indicator_rho[0]) < 0.2
    assert fit.indicator_status == Flag.LENGTH_UNRESOLVED_SHORT
    assert "of the indicator is unresolved" in words(fit)


def test_nuggets_and_other_correlations():
    noisy = xgsg.Exponential(5, nugget=0.3)
    model = xgsg.GMIX(0.5, (5, 0), (0.2, 0.2), (noisy,) * 2, xgsg.Exponential(6))
    field = draw(model, y=200, x=200)
    fit = field.gsg.fit("gmix", "correlation", nugget=True)
    np.testing.assert_allclose(fit.nugget, 0.3, atol=0.05)
    np.testing.assert_allclose(fit.length_scale, 5, rtol=0.25)
    assert fit.indicator_nugget < 0.03
    np.testing.assert_allclose(fit.gsg.model().variogram(fit.distance), fit.model_gamma)
    other = draw().gsg.fit("gmix", correlation="tpv")
    assert isinstance(other.gsg.model().correlations[1], xgsg.TPV)
    assert "hurst B" in words(other)


def test_scattered_samples_agree_with_their_grid():
    field, edges = gappy_stack()[0], np.arange(0.5, 9)
    cells = field.stack(n=("y", "x")).reset_index("n")
    cells = cells[np.random.default_rng(0).permutation(cells.size)]
    scattered = cells.chunk(n=700).gsg.fit("gmix", coords=("x", "y"), lag_edges=edges).compute()
    gridded = field.gsg.fit("gmix", "correlation", lag_edges=edges)
    for name in ("weight", "rho", "indicator_rho", "length_scale", "indicator_length_scale"):
        xr.testing.assert_allclose(scattered[name], gridded[name], rtol=1e-6)
    assert scattered.indicator_length_by_rule.isnull().values.tolist() == [False, True, True]
    with pytest.raises(ValueError, match=r"method='correlation'.*regular grid"):
        cells.gsg.fit("gmix", "runs", coords=("x", "y"))


@pytest.mark.parametrize("kind", ["pairs", "blocks", "parametric"])
def test_intervals(kind):
    field = draw(y=64, x=64).where(lambda each: each.x != 5)
    fit = field.gsg.fit("gmix", interval=kind, replicates=39, max_lag=6)
    assert flags(fit) == 0
    for name in ("weight", "component_mean", "component_variance", "length_scale"):
        lower, upper = fit[f"{name}_interval"].transpose("bound", ...)
        assert ((lower < fit[name]) & (fit[name] < upper)).all()
    lower, upper = fit.indicator_length_scale_interval
    assert lower < fit.indicator_length_scale < upper
    # The variance of a mean of independent labels, and of ones with an exponential correlation.
    cells = 1 if kind == "pairs" else 2 * np.pi * FINE.indicator.length_scale**2
    expected = 2 * 1.96 * np.sqrt(0.3 * 0.7 * cells / 64**2)
    assert 0.5 < float(np.ptp(fit.weight_interval[0].values)) / expected < 1.6
    assert f"95% {kind} interval" in words(fit)


@pytest.mark.parametrize(
    "options",
    [
        {"interval": "pairs", "method": "clusters"},
        {"interval": "blocks", "components": 3, "assume_split": True},
        {"interval": "parametric", "nugget": True, "direction": ["x", "y"], "pool": "time"},
    ],
)
def test_intervals_do_not_depend_on_chunks(options):
    stack = gappy_stack()[:2]
    options = options | {"replicates": 9, "confidence": 0.8, "max_lag": 5}
    whole = stack.gsg.fit("gmix", **options)
    cut = stack.chunk(time=1, x=20).gsg.fit("gmix", **options).compute()
    for name in {"weight_interval", "indicator_length_scale_interval"} & set(whole):
        assert whole[name].isel(indicator=0, missing_dims="ignore").notnull().all()
        xr.testing.assert_allclose(whole[name], cut[name], rtol=1e-4)


def test_no_split_has_no_interval():
    fit = frames(np.random.default_rng(0).normal(size=500)).gsg.fit("gmix", interval="blocks")
    assert Flag.NO_INTERVAL in flags(fit)
    assert fit.weight_interval.isnull().all()
