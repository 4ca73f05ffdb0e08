"""The samplers are linear in their noise, so their covariance can be read off exactly."""

import pickle
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from xgsg.models import TPV, Exponential, Gaussian, Matern, Spherical
from xgsg.models.indicator import LatentCorrelation
from xgsg.simulation import GaussianSampler, tiles


class Impulse(np.random.Generator):
    """A generator whose noise is a single one among zeros."""

    def __init__(self, position):
        super().__init__(np.random.SFC64(0))
        self.position = position

    def standard_normal(self, size):
        noise = np.zeros(size)
        self.size = noise.size
        noise.flat[self.position : self.position + 1] = 1
        return noise


def covariance_of(sampler):
    sampler.sample(probe := Impulse(0))
    responses = np.array([sampler.sample(Impulse(i)).ravel() for i in range(probe.size)])
    return responses.T @ responses


def model_covariance(model, shape, spacings, axes):
    cells = np.indices(shape).reshape(len(shape), -1) * np.array(spacings)[:, None]
    return model(dict(zip(axes, cells[:, :, None] - cells[:, None], strict=True)))


@pytest.mark.parametrize(
    ("model", "shape", "spacings", "axes"),
    [
        (Exponential(3, nugget=0.2), (17,), (1,), "x"),
        (Gaussian(4), (9,), (1,), "x"),
        (Spherical(2.5), (12, 9), (1, 1), "xy"),
        (Spherical(4, ratio=0.4, angle=25), (12, 9), (1, 1), "yx"),
        (Exponential(2, ratio=0.5, angle=30), (6, 5), (-1, 0.7), "yx"),
        (TPV(0.33, 0.1, 3), (5, 6), (1, 2), "xy"),
        (Exponential(1e3), (5, 4), (1, 1), "xy"),
        (Matern(1e-9, 1.5), (4, 5), (1e-9, 1e-9), "xy"),
        (Exponential(1, ratio=(0.7, 0.4), angle=(20, 30, 40)), (3, 4, 3), (1, 1, 1), "zyx"),
        (Exponential(3, ratio=0.5), (6, 1), (1, 1), "yx"),
        (Exponential(3), (1, 1), (1, 1), "yx"),
    ],
    ids=repr,
)
def test_every_pair_of_cells_has_the_models_correlation(model, shape, spacings, axes):
    sampler = GaussianSampler(shape, spacings, model, axes=axes)
    expected = model_covariance(model, shape, spacings, axes)
    assert sampler.error == 0
    assert_allclose(covariance_of(sampler), expected, atol=1e-10)
    weights = np.random.default_rng(0).normal(size=shape)
    assert_allclose(sampler.covary(weights).ravel(), expected @ weights.ravel(), atol=1e-9)
    assert_array_equal(pickle.loads(pickle.dumps(sampler)).sample(1), sampler.sample(1))


def test_an_invalid_embedding_warns_of_its_true_error():
    grid = (6, 6), (1, 1)
    with pytest.warns(UserWarning, match="wrong by up to") as caught:
        sampler = GaussianSampler(*grid, Gaussian(8), max_cells=400)
    error = np.abs(covariance_of(sampler) - model_covariance(Gaussian(8), *grid, "xy")).max()
    assert error > 1e-3
    assert sampler.error == pytest.approx(error)
    assert f"{error:.2g}" in str(caught[0].message)
    assert caught[0].filename == __file__


def test_a_sampler_pickles_without_its_spectrum():
    assert len(pickle.dumps(GaussianSampler((200, 200), (1, 1), Exponential(9)))) < 2000


@pytest.mark.parametrize("weight", [0.02, 0.2, 0.5, 0.9])
def test_thresholding_the_latent_field_gives_the_indicators_correlation(weight):
    latent = LatentCorrelation(Exponential(6.4), weight)
    for lag in 1, 5, 30:
        r, corner = latent(lag), [stats.norm.ppf(weight)] * 2
        both = stats.multivariate_normal(cov=[[1, r], [r, 1]]).cdf(corner)
        rho = (both - weight**2) / (weight * (1 - weight))
        assert rho == pytest.approx(np.exp(-lag / 6.4), abs=1e-6)


@pytest.mark.parametrize(
    ("model", "shape", "axes"),
    [
        (Exponential(2), (60,), "x"),
        (Spherical(3, nugget=0.2), (20,), "x"),
        (Exponential(1, ratio=0.5, angle=30), (11, 10), "yx"),
        (Gaussian(1.2), (10, 1, 9), "zyx"),
    ],
    ids=repr,
)
def test_tiles_are_seamless_to_the_stated_error(model, shape, axes, monkeypatch):
    monkeypatch.setattr(tiles, "_TILE_SIDE", {1: 4, 2: 4})
    monkeypatch.setattr(tiles, "_NOISE_SIDE", {1: 7, 2: 7})
    spacings = (1,) * len(shape)
    sampler = tiles.TiledSampler(shape, spacings, model, axes=axes, tolerance=3e-3, max_cells=1e6)
    corners = np.stack(np.mgrid[*map(slice, [0] * 3, shape, sampler.tile_shape)], -1)
    assert corners.size > len(shape)
    blocks = set()

    def response(block, position):
        def streams(*name):
            blocks.add(name)
            return Impulse(position if name == block else 99)

        field = np.empty(shape)
        for corner in corners.reshape(-1, len(shape)):
            place = tuple(map(slice, corner, corner + sampler.tile_shape))
            field[place] = sampler.sample(streams, corner)
        return field.ravel()

    response(None, 0)
    responses = np.array([response(b, i) for b in list(blocks) for i in range(7 ** len(b))])
    error = np.abs(responses.T @ responses - model_covariance(model, shape, spacings, axes)).max()
    assert error <= sampler.error + 1e-12 <= 3e-3


def test_a_tiled_kernel_that_is_cut_short_warns():
    with pytest.warns(UserWarning, match="misses tolerance"):
        sampler = tiles.TiledSampler(
            (99, 99), (1, 1), Exponential(50), axes="yx", tolerance=1e-4, max_cells=10**4
        )
    assert sampler.error > 0.1


@pytest.mark.parametrize(
    ("shape", "spacings", "axes", "message"),
    [
        ((4, 0), (1, 1), None, "at least 1"),
        ((4, 4), (1,), None, "one to three axes"),
        ((4, 4), (1, 1), "xx", "one to three axes"),
        ((2,) * 4, (1,) * 4, None, "one to three axes"),
        ((4,), (0,), None, "No spacing may be 0"),
    ],
)
def test_bad_grids_raise(shape, spacings, axes, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        GaussianSampler(shape, spacings, Exponential(1), axes=axes)
