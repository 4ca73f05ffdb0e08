import dask
import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

import xgsg
from tests.plot.reading import curves, points, words
from xgsg.fitting.contest import last_size_bin


def test_return_type_follows_the_call_and_settings_stay_untouched(fit):
    before = dict(matplotlib.rcParams)
    figure = fit.gsg.plot()
    assert isinstance(figure, Figure)
    assert len(figure.axes) == 8
    assert isinstance(fit.gsg.plot("rho"), Axes)
    own, axes = pyplot.subplots()
    assert fit.gsg.plot("rho", ax=axes) is axes
    assert fit[["gamma", "pairs"]].assign_attrs(xgsg_result="variogram").gsg.plot(ax=axes) is own
    assert dict(matplotlib.rcParams) == before


def test_variogram_is_in_the_units_of_its_labels(fit):
    axes = fit.gsg.plot("variogram")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Lag (nm)", "Semivariance (nm²)")
    np.testing.assert_allclose(points(axes)[0], [fit.distance * 1e9, fit.gamma * 1e18])
    lags, drawn = curves(axes)[0]
    squared = (2 - float(fit["shape"])) ** 2
    rho = np.exp(-lags * 1e-9 / float(fit.length_scale))
    expected = (float(fit.scale) * 1e9) ** 2 * (np.exp(2 * squared) - np.exp(squared) * rho)
    np.testing.assert_allclose(drawn, expected, rtol=1e-9)


@pytest.mark.parametrize("step", [0, 4e-10])
def test_densities_match_a_count_of_the_values(scan, step):
    field = (scan / step).round() * step if step else scan
    axes = field.assign_attrs(units="m").gsg.fit(steps=[1, 2]).gsg.plot("values")
    assert axes.get_ylabel() == "Probability density (nm⁻¹)"
    for (low, density), (high, _) in axes.collections[0].get_segments():
        inside = ((field * 1e9 >= low) & (field * 1e9 < high)).mean()
        assert density * (high - low) == pytest.approx(float(inside))
    x, model = curves(axes)[0]
    assert np.trapezoid(model, x) == pytest.approx(1, abs=2e-3)


def test_divergence_is_that_of_the_exact_distributions(scan):
    fit = scan.gsg.fit(direction="x", steps=[1, 2, 4])
    lag = fit.isel(lag=0)
    sizes = np.abs(np.diff(scan.values, axis=1)).ravel()
    last = last_size_bin(lag.increment_counts.values)
    edges = np.append(lag.increment_edges.values[: last + 1 : 2], np.inf)
    shares = np.histogram(sizes, edges)[0] / sizes.size
    model = np.diff(2 * fit.gsg.model().increment_cdf(edges, 2e-9))
    normal = np.diff(2 * stats.norm.cdf(edges / np.sqrt(float(lag.m2))))
    axes = fit.gsg.plot("divergence")
    assert curves(axes)[0][1, 0] == pytest.approx(stats.entropy(shares, model), rel=1e-6)
    assert curves(axes, "0.5")[0][1, 0] == pytest.approx(stats.entropy(shares, normal), rel=0.01)


def test_increments_are_drawn_at_the_nearest_lags_with_unit_mean_square(fit):
    axes = fit.gsg.plot("increments", lags=[2.2e-9, 1.5e-8])
    assert "Lag 2 nm Lag 16 nm" in words(axes.get_legend())
    for bars in axes.collections:
        (low, density), (high, _) = np.transpose(bars.get_segments(), (1, 2, 0))
        assert density @ (high - low) == pytest.approx(1)
        assert density @ (high**3 - low**3) / 3 == pytest.approx(1, abs=0.05)


def test_intervals_and_flags(scan):
    fit = scan.gsg.fit(steps=[1, 2, 4], interval="pairs", replicates=39)
    fit["status_by_lag"][1] = 8
    axes = fit.gsg.plot("shape")
    bars = np.array(axes.collections[0].get_segments())[:, :, 1]
    np.testing.assert_allclose(bars, fit.shape_by_lag_interval)
    np.testing.assert_allclose(points(axes, "white")[0][1], fit.shape_by_lag[1])
    assert "Flagged lag: rho beyond one" in words(axes)
    assert "95% pairs interval" in words(axes)


def test_gaussian_limit_is_marked(scan):
    uniform = scan.copy(data=np.random.default_rng(0).uniform(size=scan.shape))
    fit = uniform.gsg.fit("gamma", steps=[1, 2, 4], interval="pairs", replicates=39)
    assert np.isinf(fit["shape"])
    text = words(fit.gsg.plot())
    assert "Infinite: Gaussian limit" in text
    assert "The fitted shape is infinite" in text


@pytest.mark.parametrize(("value", "reason"), [(np.nan, "no data"), (3.0, "constant")])
def test_a_frame_without_a_fit_says_why(scan, value, reason):
    figure = xr.full_like(scan, value).gsg.fit(steps=[1, 2], anisotropic=True).gsg.plot()
    assert all(f"No fit: {reason}" in words(axes) for axes in figure.axes)


def test_stack_shows_parameters_along_time(scan):
    time = pd.date_range("2024-05-01", periods=7, name="time")
    stack = scan * xr.DataArray([1, 2, np.nan, 4, 5, 6, 7], [time])
    fit = stack.assign_attrs(units="m").gsg.fit(steps=[1, 2, 4])
    fit["status"][:] = [0, 128, 1, 1024, 0, 0, 0]
    shape, scale, _, length = fit.gsg.plot().axes
    np.testing.assert_allclose(points(scale)[0][1], fit.scale[[0, 3, 4, 5, 6]] * 1e9)
    assert points(shape)[-1][0] == matplotlib.dates.date2num(time[2])
    # A flag about the correlation marks only its own parameters.
    assert [points(axes, "white")[0].shape[1] for axes in (shape, length)] == [1, 2]
    for panel in ("values", "increments", "variogram", "kurtosis", "rho", "shape", "divergence"):
        assert "2024-05-07" in words(fit.gsg.plot(panel).figure)


def test_anisotropy_peaks_along_the_major_axis():
    model = xgsg.GSG(xgsg.Lognormal(1.7), correlation=xgsg.Exponential(6, ratio=0.3, angle=30))
    field = xgsg.simulate(model, {"y": np.arange(128.0), "x": np.arange(128.0)}, seed=0)
    axes = field.gsg.fit(anisotropic=True, max_lag=12).gsg.plot("anisotropy")
    for headings, lengths in (points(axes)[0], curves(axes)[0]):
        assert headings[lengths.argmax()] == pytest.approx(30, abs=5)


def test_directions_each_get_a_colour(scan):
    fit = scan.gsg.fit(direction=["x", {"x": 1, "y": 1}], steps=[1, 2, 4])
    axes = fit.gsg.plot("rho")
    np.testing.assert_allclose([each[0, 0] for each in points(axes)], [2, 8**0.5])
    assert "direction = x+1,y+1" in words(axes)
    assert "Lag 2 nm, 2.83 nm" in words(fit.gsg.plot("increments"))


def test_a_lazy_fit_is_computed_once(scan):
    calls = []

    def counting(graph, keys, **settings):
        calls.append(keys)
        return dask.get(graph, keys, **settings)

    fit = scan.chunk(48).gsg.fit(steps=[1, 2])
    with dask.config.set(scheduler=counting):
        fit.gsg.plot()
    assert len(calls) == 1


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"panel": "varigram"}, ValueError, "Did you mean 'variogram'"),
        ({"panel": "rho", "lags": 1}, TypeError, "Unknown option of this plot 'lags'"),
        ({"panel": "rho", "ax": [1]}, TypeError, "one Matplotlib Axes"),
        ({"ax": Figure().add_subplot()}, ValueError, "Add panel="),
    ],
)
def test_mistakes_are_refused_before_computing(scan, no_compute, arguments, error, message):
    with no_compute(), pytest.raises(error, match=message):
        scan.chunk(48).gsg.fit(steps=[1, 2]).gsg.plot(**arguments)


@pytest.mark.parametrize(
    ("panel", "message"), [("anisotropy", "anisotropic=True"), ("parameter", "one frame")]
)
def test_a_panel_that_does_not_apply_leaves_no_figure(fit, panel, message):
    with pytest.raises(ValueError, match=message):
        fit.gsg.plot(panel)
    assert not pyplot.get_fignums()


def test_a_log_with_gaps(data):
    axes = xgsg.read(data / "las/15-9-19_SR_COMP.LAS", "NEU").gsg.fit().gsg.plot("variogram")
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Lag (m)", "Semivariance (%²)")
