import pickle

import numpy as np
import pytest
import xarray as xr
from scipy import stats

from tests.conductivity.cases import case
from xgsg import GSG, TPV, Exponential, Gamma, Gaussian, Lognormal, Matern, Pareto, Spherical
from xgsg.conductivity import GSGPair, LogConductivity, hydraulic_conductivity
from xgsg.conductivity.joint_embedding import JointSampler

MODELS = {
    "published": lambda: case("TC4", length=4),
    "gamma, unequal scales": lambda: LogConductivity(
        GSG(Gamma(3), 0.012, -0.8, Exponential(2)), GSG(Gamma(8), 0.03, -8, Exponential(6)), -0.7
    ),
    "pareto, floor": lambda: LogConductivity(
        GSG(Pareto(3), 0.05, -0.85, Gaussian(3)),
        GSG(Pareto(9), 0.2, -8, Gaussian(4)),
        0.8,
        floor=0.005,
    ),
    "weibull, hazen, mixed families": lambda: LogConductivity(
        GSG(stats.weibull_min(2.5), 0.4, 0.5, TPV(0.3, 0.5, 6)),
        GSG(Lognormal(1.7), 0.1, -8, Exponential(3, nugget=0.2)),
        0.5,
        Matern(3, 0.8),
        formula="hazen",
    ),
    "gaussian, often unphysical": lambda: LogConductivity(
        GSG(Lognormal(2), 0.08, -0.9, Spherical(9)), GSG(Lognormal(2), 0.1, -8, Exponential(2))
    ),
}


@pytest.mark.filterwarnings("ignore:This model puts")
@pytest.mark.parametrize("name", MODELS)
def test_statistics_are_within_sampling_error_of_simulated_fields(name):
    model = MODELS[name]()
    fields = model.simulate({"x": 4000}, realizations=150, seed=0)
    assert fields.attrs["correlation_error"] == 0
    centred, lags = fields.values - model.mean(), [0, 1, 3, 8]
    each = [centred.mean(axis=1)]
    each += [np.mean(centred[:, lag:] * centred[:, : 4000 - lag], axis=1) for lag in lags]
    scores = (np.mean(each, axis=1) - [0, *model.covariance(lags)]) / stats.sem(each, axis=1)
    assert np.abs(scores).max() < 3.5
    assert stats.sem(each[1]) < 0.01 * model.variance()


class UnitImpulses:
    """Stands in for a generator, so that the sampler gives the columns of its linear map."""

    def __init__(self):
        self.position, self.size = 0, 1

    def standard_normal(self, shape):
        noise = np.zeros(shape)
        noise.flat[self.position] = 1
        self.position, self.size = self.position + 1, noise.size
        return noise


@pytest.mark.parametrize(
    ("shape", "models"),
    [
        ((9,), (Exponential(2), Exponential(6), Exponential(3.5))),
        ((4, 1, 5), (Exponential(1), Spherical(3), Exponential(1))),
        ((5, 4), tuple(Exponential(size, ratio=0.5, angle=30) for size in (1, 2, 1.4))),
    ],
)
def test_the_joint_sampler_is_exact(shape, models):
    spacings, axes = (1.0, 0.7, 1.2)[: len(shape)], "xyz"[: len(shape)]
    sampler = pickle.loads(pickle.dumps(JointSampler(models, -0.6, shape, spacings, axes)))
    impulses, columns = UnitImpulses(), []
    while impulses.position < impulses.size:
        columns.append(np.ravel(sampler.sample(impulses)))
    cells = np.indices(shape).reshape(len(shape), -1) * np.array(spacings)[:, None]
    first, second, cross = (model.at(*(cells[:, None] - cells[..., None])) for model in models)
    expected = np.block([[first, -0.6 * cross], [-0.6 * cross, second]])
    np.testing.assert_allclose(np.transpose(columns) @ columns, expected, atol=1e-9)


def test_an_embedding_that_cannot_grow_says_so():
    models = Gaussian(20), Gaussian(30), Gaussian(26)
    with pytest.warns(UserWarning, match="wrong by up to"):
        assert JointSampler(models, 0.5, (12, 12), (1, 1), "yx", max_cells=1000).error > 1e-4


def test_fields_depend_only_on_the_seed_and_the_positions(no_compute):
    model, y, x = MODELS["gamma, unequal scales"](), 3 * np.arange(12.0), 2 * np.arange(9.0)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    plain = model.simulate({"y": y, "x": x}, realizations=5, seed=3)
    with no_compute():
        lazy = model.simulate({"x": x, "y": y[::-1]}, 5, seed=3, chunks={"realization": 2, "x": 4})
    assert lazy.chunksizes["realization"] == (2, 2, 1)
    xr.testing.assert_identical(lazy.compute().sortby("y").transpose(*plain.dims), plain)
    np.testing.assert_array_equal(model.simulate({"y": y, "x": x}, seed=3), plain[0])
    assert not np.allclose(model.simulate({"y": y, "x": x}, seed=4), plain[0])
    np.testing.assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


def test_log_conductivity_is_the_formula_applied_to_the_pair(tmp_path):
    term, grains = GSG(Gamma(9), 0.01, 0.5, Exponential(3)), GSG(Gamma(9), 0.02, -8, Exponential(3))
    model = LogConductivity(term, grains, 0.4, formula="hazen")
    pair, field = model.pair.simulate({"x": 50}, seed=1), model.simulate({"x": 50}, seed=1)
    porosity, d10 = 0.26 + pair["first"] / 10, np.exp(pair["second"])
    direct = hydraulic_conductivity(porosity, d10, "hazen", porosity_units="1", d10_units="m")
    np.testing.assert_allclose(field, np.log(direct))
    field.to_netcdf(tmp_path / "field.nc")
    xr.testing.assert_identical(xr.load_dataarray(tmp_path / "field.nc"), field)


def test_a_perfect_cross_correlation_and_a_grid_too_large():
    model = GSG(Lognormal(2), correlation=Exponential(3))
    fields = GSGPair(model, model, -1).simulate({"x": 30}, seed=0)
    np.testing.assert_array_equal(fields["first"], -fields["second"])
    with pytest.raises(ValueError, match="too large"):
        GSGPair(model, model).simulate({"y": 10**4, "x": 10**4}, chunks="auto")
