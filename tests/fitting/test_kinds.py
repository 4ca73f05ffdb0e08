"""A kind of model defined outside the package gets all that the built-in ones have."""

from dataclasses import dataclass

import matplotlib.pyplot as plt
import numpy as np
import pytest
import xarray as xr
from scipy import special, stats

import xgsg
from tests.plot.reading import words
from tests.reference import field
from xgsg.cli import main
from xgsg.fitting import EACH, ModelKind, Variable, kinds, register
from xgsg.models import FieldModel


@dataclass(frozen=True)
class Uniform(FieldModel):
    """Independent values, uniform between 0 and a width."""

    width: float

    @property
    def mean(self):
        return self.width / 2

    @property
    def variance(self):
        return self.width**2 / 12

    @property
    def gaussian_parts(self):
        return (xgsg.Exponential(1, nugget=1),)

    def realize(self, draws):
        return self.width * special.ndtr(draws.gaussian(0))

    def pdf(self, y):
        return stats.uniform.pdf(y, 0, self.width)

    def variogram(self, lag):
        return self.variance * self.gaussian_parts[0].complement(lag)

    def increment_cdf(self, d, lag):
        return stats.triang.cdf(d, 0.5, -self.width, 2 * self.width) + 0 * self.variogram(lag)


class UniformKind(ModelKind):
    name = "uniform"
    parameters = ("width",)

    def variables(self, sample, plan):
        return {"width": Variable("width of the range", sample.unit, EACH)}

    def estimate(self, batch):
        return {"width": np.sqrt(12 * batch.variance)}

    def to_model(self, values):
        return Uniform(float(values["width"]))


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setattr(kinds, "_KINDS", dict(kinds._KINDS))
    register(UniformKind)
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def stack():
    return xgsg.simulate(Uniform(3), {"y": 96, "x": 96}, 2, seed=0)


def test_it_is_simulated(stack):
    assert stats.kstest(stack.values.ravel(), "uniform", (0, 3)).pvalue > 0.01


def test_it_is_fitted_judged_and_summarised(stack, no_compute):
    with no_compute():
        fit = stack.chunk(realization=1, y=40).gsg.fit("uniform", steps=[1, 2])
    np.testing.assert_allclose(fit["width"], 12**0.5 * stack.std(["y", "x"]))
    assert (fit["misfit"] < 0.02).all() and fit.gsg.sound().all()
    assert fit.gsg.summary().startswith("Uniform fit of simulated field\n2 fits along realization")
    assert "does not describe the increments" in field().gsg.fit("uniform").gsg.summary()


@pytest.mark.parametrize("interval", ["pairs", "blocks", "parametric"])
def test_it_has_intervals(stack, interval):
    fit = stack[0].gsg.fit("uniform", interval=interval, steps=1)
    # The variance of n uniform values has a relative standard error of sqrt(0.8 / n).
    wanted = 2 * 1.96 * 3 * np.sqrt(0.8 / stack[0].size) / 2
    assert fit["width_interval"].diff("bound") == pytest.approx(wanted, rel=0.3)


def test_it_is_stored_and_drawn(stack, tmp_path):
    fit = stack.gsg.fit("uniform", steps=[1, 2])
    fit.to_netcdf(tmp_path / "fit.nc")
    stored = xr.load_dataset(tmp_path / "fit.nc")
    assert stored.isel(realization=1).gsg.model() == Uniform(fit["width"][1].item())
    assert "Uniform model" in words(stored.isel(realization=0).gsg.plot())
    assert "Width" in words(stored.gsg.plot())
    del kinds._KINDS["uniform"]
    with pytest.raises(ValueError, match="Import the package that defines it"):
        stored.gsg.summary()


def test_it_is_compared_and_checked(stack):
    models = ["gaussian", "lognormal", "uniform"]
    assert stack[0].gsg.compare(models, steps=1)["best"] == "uniform"
    assert field().gsg.compare(models, steps=1)["best"] == "lognormal"
    assert stack[0].gsg.check(stack[0].gsg.fit("uniform", steps=1))["misfit"] < 0.02


def test_the_command_line_knows_it(stack, tmp_path, capsys):
    stack[0].to_netcdf(tmp_path / "field.nc")
    assert main(["fit", str(tmp_path / "field.nc"), "--model", "uniform", "--steps", "1"]) == 0
    assert "Uniform fit" in capsys.readouterr().out


def test_the_default_formulas_of_a_model():
    model, sizes = Uniform(3), np.array([0.5, 2.0])
    np.testing.assert_allclose(model.increment_pdf(sizes, 1), (3 - sizes) / 9, rtol=1e-6)
    assert model.increment_kurtosis(1) == pytest.approx(2.4, rel=1e-3)
    assert model.size_quantiles([0.75], 1) == pytest.approx(1.5, rel=1e-3)


def test_the_gaussian_fit_has_the_sample_s_moments_and_the_true_length():
    array = 5 + 2 * field(xgsg.Lognormal(2), 300, correlation=xgsg.Exponential(3))
    fit = array.gsg.fit("gaussian", max_lag=10)
    assert (fit["scale"], fit["location"]) == pytest.approx(
        (array.std().item(), array.mean().item())
    )
    np.testing.assert_allclose(
        fit["rho"], 1 - array.gsg.variogram(max_lag=10)["gamma"] / array.var()
    )
    model = fit.gsg.model()
    assert model.subordinator.is_gaussian and "shape" not in fit and fit["status"] == 0
    assert model.correlation.length_scale == pytest.approx(3, rel=0.08)
    np.testing.assert_allclose(fit["model_gamma"], model.variogram(fit["distance"]))
    assert field(size=128).gsg.fit("gaussian").gsg.flags()["missing_tails"]
