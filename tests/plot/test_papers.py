"""A model's own curves, bands over an ensemble of fits, and the speeds of fronts."""

import numpy as np
import pytest
import xarray as xr

import xgsg
from xgsg import GSG, Exponential, Lognormal

MODEL = GSG(Lognormal(1.5), correlation=Exponential(4))


def curves(axes):
    return [line.get_xydata().T for line in axes.lines if len(line.get_xdata()) > 2]


def legend(axes):
    return " ".join(" ".join(axes.get_legend_handles_labels()[1]).split())


@pytest.mark.parametrize(
    "model",
    [
        MODEL,
        xgsg.GMIX(0.2, (2.5, 0.5), (0.15, 0.05), [Exponential(6)] * 2, indicator=Exponential(6)),
        xgsg.BlurredGSG(MODEL, 0.5),
    ],
)
def test_each_panel_holds_the_formula(model):
    values, increments, variogram, kurtosis = model.plot().axes
    for axes, formula in (values, model.pdf), (variogram, model.variogram):
        x, y = curves(axes)[0]
        assert y == pytest.approx(formula(x))
    x, y = curves(kurtosis)[0]
    assert y == pytest.approx(model.increment_kurtosis(x) - 3)
    x, y = curves(increments)[1]
    assert np.trapezoid(y[np.abs(x) < 1], x[np.abs(x) < 1]) == pytest.approx(0.68, abs=0.04)


def test_models_share_axes_and_missing_moments_are_named():
    axes = MODEL.plot("variogram", label="first", max_lag=9)
    tilted = GSG(Lognormal(1.8), correlation=Exponential(4, ratio=0.5, angle=90))
    tilted.plot("variogram", axes, label="second")
    GSG(xgsg.Stable(1.5), correlation=Exponential(4)).plot("variogram", axes)
    first, _, (x, minor) = curves(axes)
    assert first[0, -1] == pytest.approx(9)
    assert minor == pytest.approx(tilted.variogram({"x": x}))
    assert all(words in legend(axes) for words in ("first", "second", "does not exist"))
    assert len(GSG(Lognormal(1.5)).plot().axes) == 1


def test_a_band_holds_the_quantiles_over_the_frames():
    fits = xgsg.simulate(MODEL, {"y": 48, "x": 48}, 12, seed=0).gsg.fit(max_lag=6)
    axes = fits.gsg.plot("shape", band=0.8, model=MODEL)
    (_, median), (_, truth) = curves(axes)
    assert median == pytest.approx(np.median(fits["shape_by_lag"], axis=0))
    assert (truth == 1.5).all()
    outline = axes.collections[0].get_paths()[0].vertices[:, 1]
    assert set(outline.round(9)) == set(
        np.quantile(fits["shape_by_lag"], [0.1, 0.9], 0).round(9).flat
    )
    assert "Middle 80% of 12 frames" in legend(axes)
    assert len(fits.gsg.plot(band=True).axes) == 5
    with pytest.raises(ValueError, match="several frames"):
        fits.isel(realization=0).gsg.plot(band=0.8)


def test_front_speeds():
    radius = np.hypot(*np.mgrid[-40:41, -40:41])
    pits = [np.tanh(radius - 12 - 3 * time) for time in range(4)]
    coords = {"time": np.arange(4.0), "y": np.arange(81.0), "x": np.arange(81.0)}
    speeds = xr.DataArray(pits, coords).gsg.front_speed(acute=(90, 270))
    by_angle, over_time = speeds.gsg.plot().axes[:2]
    assert curves(by_angle)[0][1] == pytest.approx(speeds["speed"][0].values)
    assert curves(over_time)[0][1] == pytest.approx(3, rel=0.03)
    assert "Spreading rate" in legend(over_time)
    assert len(speeds.isel(time=0).gsg.plot().axes) == 1
