from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.conductivity.cases import case
from xgsg import GSG, Exponential, Gamma, Lognormal, Matern, Pareto
from xgsg.conductivity import LogConductivity
from xgsg.conductivity.interpolation import tabulated
from xgsg.conductivity.parameters import draw, parameters_of
from xgsg.conductivity.response import Response
from xgsg.plot.sensitivity import plot_sensitivity


@pytest.fixture(scope="module")
def published():
    return case("TC4").sensitivity(xr.DataArray([0.1, 1, 3], attrs={"units": "m"}))


def test_total_indices_match_an_independent_computation(published):
    # From 4,096 base samples of a coarser quadrature, good to about two digits.
    variance = [0.932, 0.0061, 0.0111, 0, 0.000145, 0.0506, 0, 0, 0.00144]
    far = [0.808, 0.00184, 0.00968, 0.0029, 5.39e-05, 0.0633, 0.0984, 0.0163, 0.0018]
    scale = [0.494, 0.0604, 0.00591, 0.0111, 0.00115, 0.00114, 0.37, 0.0592, 4.16e-05]
    np.testing.assert_allclose(published.variance_total, variance, rtol=0.03)
    np.testing.assert_allclose(published.covariance_total.sel(lag=3), far, rtol=0.03)
    np.testing.assert_allclose(published.integral_scale_total, scale, rtol=0.03)
    assert published.variance == case("TC4").variance()


def test_the_series_inflates_the_index_of_the_porosity_shape():
    with pytest.warns(UserWarning, match="diverges"):
        result = case("TC4", order=12).sensitivity([1])
    # The diverging terms give the output heavy tails, and the indices wide intervals.
    low, high = result.variance_total_interval[:2].values.T
    assert (low < [0.943, 0.215]).all() and (high > [0.943, 0.215]).all()
    assert low[1] > 10 * 0.0061


def test_indices_and_intervals_against_a_closed_form():
    # The variance is v + 4 u2 s^2 + k a s, and s and a are uniform.
    model = case("TC4")
    slope = (model.variance() - case("TC3").variance()) / (0.5 * 0.87)
    nodes, weights = np.polynomial.legendre.leggauss(5)
    s, a, weights = 0.3 + 0.1 * nodes[:, None], 0.9 * nodes, weights / 2
    values = 4 * np.exp(2 * 0.004**2) * s**2 + slope * a * s
    values -= weights @ values @ weights
    first = np.array([weights @ (values @ weights) ** 2, (weights @ values) ** 2 @ weights])
    first /= weights @ values**2 @ weights
    laws = {
        "grain_size_scale": stats.uniform(0.2, 0.2),
        "cross_correlation": stats.uniform(-0.9, 1.8),
    }
    covered = []
    for seed in range(10):
        result = model.sensitivity([1], laws, samples=1024, seed=seed).sel(parameter=list(laws))
        for kind, exact in (("first_order", first), ("total", 1 - first[::-1])):
            low, high = result[f"variance_{kind}_interval"].values.T
            covered.extend((low <= exact) & (exact <= high))
            assert (high - low).max() < 0.1
    assert np.mean(covered) >= 0.85


@pytest.mark.parametrize("subordinator", [Gamma(6), Pareto(7), stats.weibull_min(3), Gamma(np.inf)])
def test_the_response_is_that_of_models_built_one_by_one(subordinator):
    def matern(length):
        return Matern(length, 1.2, ratio=0.5, angle=20)

    spread = GSG(subordinator).subordinator.moment(1)
    model = LogConductivity(
        GSG(subordinator, 0.03 / spread, -0.8, matern(2)),
        GSG(subordinator, 0.2 / spread, -8, matern(3)),
        -0.5,
        floor=0.01,
    )
    lags = np.array([0.3, 2.0])
    draws = draw(parameters_of(model._problem), 0.03, np.random.default_rng(0).random((9, 3)))
    for column, ours in zip(
        draws.T, Response(model._problem, draws, lags, "y")(draws).T, strict=True
    ):
        location, shape, scale, length, other_shape, other_scale, other_length, cross, a = column
        family = model.porosity_term.subordinator.with_shape
        one = LogConductivity(
            GSG(family(shape), scale, location, matern(length)),
            GSG(family(other_shape), other_scale, -8, matern(other_length)),
            a,
            matern(cross),
            floor=0.01,
        )
        expected = one.variance(), one.integral_scale("y"), *one.covariance({"y": lags})
        assert ours == pytest.approx(expected, rel=1e-9)


def test_interpolation_is_used_only_where_it_is_accurate():
    points, calls = np.random.default_rng(0).random((2, 2000)), []

    def smooth(x, y):
        calls.append(1)
        return np.array([np.exp(3 * x) * y, np.sin(y)])

    ours = tabulated(smooth, points)(points)
    assert len(calls) < 200
    np.testing.assert_allclose(ours, smooth(*points), atol=3e-3)
    jump = tabulated(lambda x, y: np.array([1.0 * (x > y)]), points)
    np.testing.assert_array_equal(jump(points)[0], points[0] > points[1])


def test_units_and_the_global_random_state_do_not_matter():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    plain, tiny = (case("TC4", length).sensitivity(samples=256) for length in (1, 1e-9))
    for name in ("covariance_total", "integral_scale_first_order_interval"):
        np.testing.assert_allclose(tiny[name], plain[name], atol=1e-8)
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_a_constant_output_has_no_indices():
    result = case("TC3").sensitivity([1], {"grain_size_length": 0.1}, samples=256)
    assert result.variance_total.isnull().all()
    assert result.integral_scale_total.sel(parameter="grain_size_length") == pytest.approx(
        1, abs=0.1
    )
    assert "output is constant" in [
        text.get_text() for text in plot_sensitivity(result).axes[0].texts
    ]
    plt.close("all")


def test_impossible_draws_warn():
    gaussian = GSG(Lognormal(2), 0.02, -0.8, Exponential(1))
    model = LogConductivity(gaussian, replace(gaussian, location=-8), 0.99)
    with pytest.warns(UserWarning, match="of the draws have a cross-correlation"):
        model.sensitivity([1], {"cross_length": 0.1}, samples=256)


@pytest.mark.parametrize(
    ("arguments", "error", "message"),
    [
        ({"samples": 1000}, ValueError, "power of two"),
        ({"lags": [0, 1]}, ValueError, "positive distances"),
        ({"lags": {"x": 1}}, ValueError, "direction="),
        ({"uncertainty": 0}, ValueError, "No parameter varies"),
        ({"uncertainty": -0.1}, ValueError, "coefficient of variation"),
        ({"uncertainty": stats.norm()}, TypeError, "Name the parameter"),
        ({"uncertainty": {"porosity_scal": 0.1}}, ValueError, "Did you mean 'porosity_scale'"),
        ({"uncertainty": {"porosity_scale": stats.norm(0.03, 0.03)}}, ValueError, "its range"),
        ({"confidence": 95}, ValueError, "confidence"),
        ({"direction": "w"}, ValueError, "direction"),
    ],
)
def test_bad_arguments(arguments, error, message):
    with pytest.raises(error, match=message):
        case("TC4").sensitivity(**arguments)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_survives_storage_and_plots(published, tmp_path):
    published.to_netcdf(tmp_path / "result.nc")
    published.to_zarr(tmp_path / "result.zarr")
    assert published.attrs["xgsg_result"] == "sensitivity"
    assert published.integral_scale.units == "m"
    for stored, scale in (
        (xr.load_dataset(tmp_path / "result.nc"), "log"),
        (xr.open_zarr(tmp_path / "result.zarr"), "linear"),
    ):
        xr.testing.assert_identical(stored.compute(), published)
        figure = plot_sensitivity(stored, scale=scale)
        widths = [bar.get_width() for bar in figure.axes[0].containers[0]]
        np.testing.assert_allclose(widths, published.variance_total)
        curves = [line.get_ydata() for line in figure.axes[3].lines]
        np.testing.assert_allclose(curves, published.covariance_total.T)
        assert figure.axes[3].get_xlabel() == "Lag (m)"
        plt.close(figure)
    with pytest.raises(TypeError, match="sensitivity"):
        plot_sensitivity(xr.Dataset())


def test_each_output_has_a_panel_for_its_density_and_for_its_indices(published):
    for output in ("variance", "covariance", "integral_scale"):
        lines = published.gsg.plot(f"{output}_density").lines
        curves = [line.get_xydata() for line in lines if len(line.get_xdata()) > 2]
        stored = np.stack([published[f"{output}_{each}"] for each in ("bin_center", "density")], -1)
        np.testing.assert_allclose(np.squeeze(curves), stored)
        assert published.gsg.plot(f"{output}_indices", scale="linear").has_data()
    plt.close("all")
