"""Nested structures and the hole effect: formulas, tables for kernels, and simulated fields."""

import pickle
from dataclasses import replace

import mpmath
import numba
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import integrate

import xgsg
from xgsg import TPV, Exponential, Gaussian, HoleEffect, Matern, Nested, Spherical
from xgsg.kernels.correlation import CorrelationTable, complement_at
from xgsg.simulation.embedding import GaussianSampler
from xgsg.simulation.tiles import TiledSampler

SHORT, LONG = Spherical(4, ratio=0.5, angle=30), Exponential(6, ratio=(0.3, 0.1), angle=100)
MIXED = Nested([SHORT, LONG], [3, 1], nugget=0.1)
MODELS = [
    Nested([Gaussian(1), Exponential(5, nugget=0.2)], [0.6, 0.4], nugget=0.1),
    Nested([Matern(2, 1.2), HoleEffect(4, 3)], ratio=(0.5, 0.2), angle=(20, 10, 0)),
    Nested([MIXED, TPV(0.3, 0.1, 3)]),
    MIXED,
    HoleEffect(5, 3, 1),
    HoleEffect(5, 3, 2),
    HoleEffect(5, 3, nugget=0.1),
]
LAGS = np.random.default_rng(0).normal(size=(3, 50)) * 3


@pytest.mark.parametrize("model", MODELS, ids=repr)
class TestContract:
    def test_ends_and_complement(self, model):
        assert_allclose(model([0, np.inf, np.nan]), [1, 0, np.nan])
        vector = dict(zip("xyz", LAGS, strict=True))
        assert_allclose(model.complement(vector), 1 - model.at(*LAGS), atol=1e-14)
        assert model.complement(1e-30) == pytest.approx(model.total_nugget)

    def test_integral_scale(self, model):
        area = integrate.quad(model, 0, 200, points=[1, 4, 20], limit=500)[0]
        assert model.integral_scale == pytest.approx(area, rel=1e-6)

    def test_is_positive_definite(self, model):
        points = np.random.default_rng(0).uniform(0, 9, (model.max_ndim, 150))
        assert np.linalg.eigvalsh(model.at(*(points[:, :, None] - points[:, None]))).min() > 0

    def test_is_a_value(self, model):
        copies = {pickle.loads(pickle.dumps(model)), eval(repr(model)), replace(model)}
        assert copies == {model}

    def test_kernels_read_the_same_values(self, model):
        table = CorrelationTable.of(model, 1e-3, 30)
        found = [
            read(table.maps, table.cubics, table.first, *lag) for lag in (*LAGS.T, np.zeros(3))
        ]
        assert_allclose(found, [*(1 - model.at(*LAGS)), 0], atol=1e-5)

    def test_fields_have_this_correlation(self, model):
        shape = (12, 9, 5)[: model.max_ndim]
        sampler = GaussianSampler(shape, (1.0, 0.7, 0.3)[: len(shape)], model)
        impulse = np.zeros(shape)
        impulse[(4,) * len(shape)] = 1
        lags = [(each - 4) * step for each, step in zip(np.indices(shape), (1, 0.7, 0.3))]  # noqa: B905
        assert_allclose(sampler.covary(impulse), model.at(*lags), atol=1e-8)


@numba.njit
def read(maps, cubics, first, x, y, z):
    return complement_at(maps, cubics, first, x, y, z)


def test_each_structure_keeps_its_own_anisotropy():
    expected = 0.9 * (0.75 * SHORT.at(*LAGS) + 0.25 * LONG.at(*LAGS))
    assert_allclose(MIXED.at(*LAGS), expected)
    assert MIXED(2) == pytest.approx(MIXED.at(np.sqrt(3), 1))
    field = xgsg.GSG(xgsg.Lognormal(2), scale=2, correlation=MIXED)
    assert_allclose(field.covariance(dict(zip("xyz", LAGS, strict=True))), 4 * expected)
    with pytest.raises(ValueError, match="differ in anisotropy"):
        MIXED.distance(1, 1)


def test_tiles_take_mixed_anisotropies():
    sampler = TiledSampler((50, 50), (1, 1), MIXED, axes="yx", tolerance=1e-3, max_cells=2**20)
    assert 0 < sampler.error < 1e-3


def test_simulate_draws_mixed_anisotropies():
    model = xgsg.GSG(xgsg.Lognormal(2), correlation=MIXED)
    fields = xgsg.simulate(model, {"y": 64, "x": 64}, realizations=40, seed=0)
    for step in ({"x": 2, "y": 1}, {"x": -1, "y": 2}):
        gamma = float(((fields - fields.shift(step)) ** 2).mean() / 2)
        assert gamma == pytest.approx(model.variogram(step), rel=0.03)


@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_hole_effect_keeps_its_digits(ndim):
    wave = (mpmath.cos, mpmath.j0, mpmath.sinc)[ndim - 1]
    lags = [1e-9, 1e-3, 0.2, 0.3, 2]
    with mpmath.workdps(50):
        exact = [1 - mpmath.exp(-h / mpmath.mpf(1e12)) * wave(2 * mpmath.pi * h / 3) for h in lags]
    assert_allclose(HoleEffect(1e12, 3, ndim).complement(lags), np.array(exact, float), rtol=1e-12)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Nested(Exponential(1)), "takes a list"),
        (lambda: Nested([]), "takes a list"),
        (lambda: Nested([SHORT, LONG], [1]), "one weight for each"),
        (lambda: Nested([SHORT, LONG], [0, 0]), "all zero"),
        (lambda: Nested([SHORT, LONG], [2, -1]), "Each weight"),
        (lambda: Nested([SHORT, LONG], ratio=0.5), "not to both"),
        (lambda: HoleEffect(1, 1, 4), "ndim must be"),
        (lambda: GaussianSampler((4, 4), (1, 1), HoleEffect(5, 3, 1)), "ndim=2"),
    ],
)
def test_mistakes_are_named(make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        make()
