import re
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import stats

from xgsg import GSG, TPV, Exponential, Gamma, Lognormal
from xgsg.conductivity import GSGPair, fit_cross_correlation
from xgsg.conductivity.cross_fit import CrossStatus

MODELS = GSG(Lognormal(1.6), 0.02, -0.85, Exponential(4)), GSG(Gamma(5), 0.1, -7, Exponential(9))


@pytest.fixture(scope="module")
def fields():
    pair = GSGPair(*MODELS, -0.6, Exponential(7))
    simulated = pair.simulate({"x": 20_000}, realizations=20, seed=0)
    return simulated["first"], simulated["second"]


def test_recovers_the_gaussian_cross_correlation_and_its_length(fields):
    fit = fit_cross_correlation(*fields, *MODELS, max_lag=60)
    for name, truth in (("cross_correlation", -0.6), ("integral_scale", 7)):
        assert abs(fit[name].mean() - truth) < 3.5 * stats.sem(fit[name]) < 0.04 * abs(truth)
    np.testing.assert_allclose(fit.value_correlation, xr.corr(*fields, dim="x"))
    assert (fit.status == 0).all()
    pair = GSGPair(*MODELS, fit_cross_correlation(*fields, *MODELS, pool="realization", max_lag=60))
    assert pair.cross_covariance(7) == pytest.approx(-0.6 * 0.01 * np.exp(0.08 - 1), rel=0.03)
    with pytest.raises(ValueError, match="Select one"):
        GSGPair(*MODELS, fit)


def test_chunks_order_and_units_do_not_matter(fields, no_compute):
    first, second = (each[:2, :3000].where(each.x % 7 != i) for i, each in enumerate(fields))
    plain = fit_cross_correlation(first, second, *MODELS)
    tiny = [replace(m, correlation=Exponential(m.correlation.length_scale * 1e-9)) for m in MODELS]
    first, second = (each.assign_coords(x=each.x * 1e-9) for each in (first * 1e-9, second + 1e4))
    with no_compute():
        lazy = fit_cross_correlation(first.chunk(x=1100), second[:, ::-1].T, *tiny)
    lazy = lazy.compute()
    np.testing.assert_allclose(lazy.cross_correlation, plain.cross_correlation, rtol=1e-9)
    np.testing.assert_allclose(lazy.integral_scale * 1e9, plain.integral_scale, rtol=1e-6)


@pytest.mark.filterwarnings("ignore:Consolidated metadata")
def test_a_stored_fit_gives_the_same_model(fields, tmp_path):
    cross = TPV(0.3, 1, 9, ratio=(1, 1), nugget=0.0)
    fit = fit_cross_correlation(fields[0][0], fields[1][0], *MODELS, cross, max_lag=60)
    pair = GSGPair(*MODELS, fit)
    assert pair.cross_model.upper / pair.cross_model.lower == pytest.approx(9)
    np.testing.assert_allclose(
        fit.model_gamma / fit.sill, pair.cross_variogram(fit.distance) / pair.cross_covariance()
    )
    fit.to_netcdf(tmp_path / "fit.nc")
    fit.to_zarr(tmp_path / "fit.zarr")
    for stored in (xr.load_dataset(tmp_path / "fit.nc"), xr.open_zarr(tmp_path / "fit.zarr")):
        assert GSGPair(*MODELS, stored) == pair


def test_anisotropic_lengths_refer_to_the_major_axis():
    model = GSG(Lognormal(2), correlation=Exponential(6, ratio=0.4))
    fields = GSGPair(model, model, 0.7).simulate({"y": 300, "x": 300}, seed=0).values()
    for direction in ("x", "y"):
        fit = fit_cross_correlation(*fields, model, model, direction=direction, max_lag=15)
        assert fit.integral_scale == pytest.approx(6, rel=0.1)
    with pytest.raises(ValueError, match="need one direction"):
        fit_cross_correlation(*fields, model, model)


def test_what_cannot_be_estimated_is_flagged(fields):
    first, second = (each[0, :4000].drop_vars("realization") for each in fields)
    others = {
        CrossStatus.NO_DATA: 0 * second + 0.1,
        CrossStatus.NO_DATA | CrossStatus.FEW_VALUES: second * np.nan,
        CrossStatus.BEYOND_ONE | CrossStatus.INADMISSIBLE: first,
        CrossStatus(0): second,
    }
    fit = fit_cross_correlation(first, xr.concat(list(others.values()), "well"), *MODELS)
    assert fit.status.values.tolist() == list(others)
    assert fit.cross_correlation[:2].isnull().all() and fit.integral_scale[:2].isnull().all()
    for well in (0, 2):
        with pytest.raises(ValueError, match="gives no model"):
            GSGPair(*MODELS, fit.isel(well=well))
    unrelated = fit_cross_correlation(first, fields[1][1, :4000], *MODELS)
    assert int(unrelated.status) & CrossStatus.LENGTH_UNRESOLVED


def test_the_length_is_kept_admissible(fields):
    short = [replace(model, correlation=Exponential(2)) for model in MODELS]
    fit = fit_cross_correlation(fields[0][0], fields[1][0], *short, max_lag=60)
    assert fit.status == CrossStatus.LENGTH_CONSTRAINED
    # Along a line, equal exponential lengths l allow |a| up to l over the cross length.
    assert fit.integral_scale == pytest.approx(2 / abs(float(fit.cross_correlation)), rel=0.03)
    assert GSGPair(*short, fit).cross_model.length_scale == pytest.approx(float(fit.integral_scale))


def test_bad_arguments(fields):
    with pytest.raises(TypeError, match="Did you mean 'max_lag'"):
        fit_cross_correlation(*fields, *MODELS, maxlag=3)
    with pytest.raises(ValueError, match="same coordinates"):
        fit_cross_correlation(fields[0], fields[1][:, 1:], *MODELS)
    with pytest.raises(TypeError, match="what fit_cross_correlation returns"):
        GSGPair(*MODELS, fields[0][0].gsg.cross_variogram(fields[1][0]))


def test_the_summary_gives_the_figures_and_a_sentence_for_each_flag(fields):
    first, second = (each[0, :4000].drop_vars("realization") for each in fields)
    fit = fit_cross_correlation(first, second, *MODELS)
    text = fit.gsg.summary()
    for name in ("cross_correlation", "value_correlation", "integral_scale"):
        assert re.search(rf"{name} +{float(fit[name]):.4g}", text)
    assert "4,000 places" in text and "Take care" not in text
    for flag in CrossStatus:
        flagged = fit.assign(status=fit["status"].copy(data=int(flag))).gsg
        assert [name for name, is_set in flagged.flags().items() if is_set] == [flag.name.lower()]
        assert not flagged.sound()
        assert flagged.summary().partition("Take care")[2].count("\n- ") == 1
    wells = xr.concat([second, second * np.nan], "well").assign_coords(well=["north", "south"])
    several = fit_cross_correlation(first, wells.chunk(well=1), *MODELS).gsg.summary()
    assert "2 fits along well" in several and "At well=south: No two places" in several


def test_the_plot_shows_the_sample_and_the_model(fields):
    fit = fit_cross_correlation(fields[0][0], fields[1][0], *MODELS, max_lag=30)
    axes = fit.gsg.plot("rho")
    sample, model = (line.get_ydata() for line in axes.lines if len(line.get_ydata()) > 2)
    strength = float(fit.cross_correlation)
    np.testing.assert_allclose(model, strength * np.exp(-fit.distance / fit.integral_scale))
    np.testing.assert_allclose(sample, strength * (1 - fit.gamma / fit.sill))
    assert len(fit.gsg.plot().axes) == 2
    empty = fit_cross_correlation(fields[0][0], fields[1][0] * np.nan, *MODELS)
    assert "no data" in empty.gsg.plot("variogram").texts[0].get_text()
    plt.close("all")
