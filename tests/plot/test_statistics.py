import sys

import numpy as np
import pytest
import xarray as xr
from matplotlib import pyplot

from tests.plot.reading import curves, points, words


def test_variograms_share_axes_whatever_their_length_unit(scan):
    nanometres = (scan * 1e9).assign_attrs(units="nm")
    nanometres = nanometres.assign_coords(
        {d: (scan[d] * 1e9).assign_attrs(units="nm") for d in "yx"}
    )
    axes = scan.gsg.variogram().gsg.plot("variogram", label="metres")
    nanometres.gsg.variogram().gsg.plot(ax=axes, label="nanometres")
    np.testing.assert_allclose(*points(axes))
    assert "metres nanometres" in words(axes.get_legend())
    with pytest.warns(UserWarning, match="already shows"):
        scan.assign_attrs(units="V").gsg.variogram().gsg.plot(ax=axes)


def test_a_long_stack_is_thinned_and_says_so(scan):
    stack = scan[:8, :8] * xr.DataArray(np.arange(1, 101), dims="time")
    axes = stack.gsg.variogram(direction=["x", "y"]).gsg.plot("variogram")
    assert "48 of 200 shown" in words(axes)
    assert sum(len(line.get_xdata()) > 0 for line in axes.lines) == 48


def test_cross_variogram_keeps_its_sign(scan):
    result = scan.gsg.cross_variogram(-scan)
    variogram, covariance = result.gsg.plot().axes
    np.testing.assert_allclose(points(variogram)[0][1], -scan.gsg.variogram().gamma * 1e18)
    np.testing.assert_allclose(points(covariance)[0][1], result.covariance * 1e18)


def test_moments(scan):
    result = scan.gsg.moments(orders=(1, 2), steps=[1, 2, 4])
    second, skewness, _, structure = result.gsg.plot().axes
    assert "Odd moments need a direction" in words(skewness)
    np.testing.assert_allclose(points(structure)[1][1] ** 2, points(second)[0][1])
    assert result.gsg.plot("m4").get_ylabel().endswith("(nm⁴)")


def test_scaling_of_a_ramp_is_linear():
    ramp = xr.DataArray(3.0 * np.arange(64), dims="x")
    structure, exponent = ramp.gsg.scaling(orders=(1, 2)).gsg.plot().axes
    np.testing.assert_allclose(points(exponent)[0], [[1, 2], [1, 2]])
    lags, line = curves(structure, "#0072B2")[0]
    np.testing.assert_allclose(line, 3 * lags)


def test_densities_allow_for_what_lies_outside(scan):
    axes = scan.gsg.pdf(np.linspace(-2e-9, 2e-9, 21)).gsg.plot("values")
    (low, density), (high, _) = np.transpose(axes.collections[0].get_segments(), (1, 2, 0))
    assert density @ (high - low) == pytest.approx(float((abs(scan) <= 2e-9).mean()))
    assert "lies beyond the bins" in words(axes)
    increments = scan.gsg.increment_pdf(steps=[1, 2, 4, 8])
    assert len(points(increments.gsg.plot("increments"))) == 3
    assert "Lag 4 nm" in words(increments.gsg.plot("increments", lags=4e-9))


def test_map_has_x_across_whatever_the_order():
    stripes = xr.DataArray(np.tile(np.arange(12.0), (9, 1)), dims=("y", "x"))
    result = stripes.gsg.variogram_map().transpose("lag_x", "lag_y")
    axes = result.gsg.plot("map")
    assert axes.get_xlabel() == "Lag along x"
    np.testing.assert_allclose(axes.collections[0].get_array(), [np.arange(-4, 5) ** 2 / 2] * 7)


def test_a_maps_labels_stay_inside_the_figure():
    cells = np.arange(60) * 90
    field = xr.DataArray(
        140 * np.random.default_rng(0).normal(size=(60, 60)), [cells] * 2, ("y", "x")
    )
    figure = field.gsg.variogram_map(2000).gsg.plot()
    figure.draw_without_rendering()
    corners = figure.get_tightbbox().get_points()
    assert (corners >= 0).all() and (corners <= figure.get_size_inches()).all()


def test_maps_of_stacks_volumes_and_lines():
    cells = np.random.default_rng(0).normal(size=(3, 9, 9))
    cells[1] = np.nan
    stack = xr.DataArray(cells, dims=("time", "y", "x")).gsg.variogram_map()
    assert "No data" in words(stack.gsg.plot().axes[1])
    with pytest.raises(ValueError, match=r"isel\(time=0\)"):
        stack.gsg.plot("map")
    volume = xr.DataArray(cells, dims=("z", "y", "x")).gsg.variogram_map()
    assert volume.gsg.plot().axes[2].get_xlabel() == "Lag along y"
    line = xr.DataArray(np.arange(9.0), dims="x").gsg.variogram_map().gsg.plot("map")
    np.testing.assert_allclose(curves(line, "#0072B2")[0][1], np.arange(-3, 4) ** 2 / 2)


def test_comparison_rings_the_best(scan):
    stack = xr.concat([scan, scan * np.nan], "time")
    result = stack.gsg.compare(["gaussian", "lognormal"], steps=[1, 2])
    pairs = result.isel(time=0).gsg.plot("pairs")
    np.testing.assert_allclose(points(pairs, "none")[0].ravel(), [1, result.kl_pairs[0, 1]])
    increments = result.gsg.plot().axes[2]
    np.testing.assert_allclose(points(increments)[0][1], result.kl_increments[0, 0])
    assert "Median over time" in words(increments)
    assert "Nothing compared: no data" in words(result.isel(time=1).gsg.plot())


def test_names_are_not_mathtext(scan):
    # As mathtext, this would stop the figure from being drawn.
    name = r"_cost $\nonsense_{$"
    stack = xr.concat([scan, scan], xr.DataArray([name, "b"], dims="well", name="well"))
    stack = stack.rename(name, well=name).assign_attrs(units="$^$")
    stack.attrs.pop("long_name", None)
    _, (left, right) = pyplot.subplots(1, 2)
    stack.gsg.pdf().gsg.plot(ax=left, label=name)
    stack.gsg.fit(steps=[1, 2]).gsg.plot("parameter", right, variable="scale")
    left.figure.draw_without_rendering()
    assert left.get_xlabel().replace(r"\$", "$") == f"{name} (10⁻⁹ $^$)"
    assert len(left.get_legend().get_texts()) == 3


def test_only_results_are_drawn():
    with pytest.raises(ValueError, match="not an xgsg result"):
        xr.Dataset().gsg.plot()


def test_missing_matplotlib_names_the_extra(fit, monkeypatch):
    with monkeypatch.context() as patch, pytest.raises(ImportError, match=r'install ".\[plot\]"'):
        patch.setitem(sys.modules, "matplotlib.pyplot", None)
        fit.gsg.plot()


def test_a_mixture_goes_to_its_own_panels(scan):
    fit = (scan + 2e-8 * (scan.x > 1e-7)).gsg.fit("gmix", steps=[1, 2], starts=2)
    assert "GMIX" in words(fit.gsg.plot("values", figsize=(3, 3)))


def test_a_sensitivity_analysis_goes_to_its_own_figure(monkeypatch):
    monkeypatch.setattr("xgsg.plot.sensitivity.plot_sensitivity", lambda result, scale: scale)
    result = xr.Dataset(attrs={"xgsg_result": "sensitivity"})
    assert result.gsg.plot(scale="linear") == "linear"
    with pytest.raises(ValueError, match="one whole figure"):
        result.gsg.plot(ax=object())
