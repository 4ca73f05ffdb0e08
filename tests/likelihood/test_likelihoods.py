"""The likelihoods against dense linear algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import xgsg
from xgsg.kernels.correlation import CorrelationTable
from xgsg.likelihood import frames as gathering
from xgsg.likelihood.bands import Band, LaggedSums
from xgsg.likelihood.estimates import estimate
from xgsg.likelihood.forms import Form
from xgsg.likelihood.patches import Patches
from xgsg.likelihood.scattered import Scattered
from xgsg.statistics.sample import Sample

TRUTH = xgsg.Matern(0.2, 1.0, ratio=0.5, angle=30)


def dense_covariance(positions, correlation, white):
    lags = positions.T[:, :, None] - positions.T[:, None]
    return correlation.at(*lags) + white * np.eye(len(positions))


def scattered_sample(size, correlation=TRUTH, white=0.1):
    rng = np.random.default_rng(0)
    positions = rng.uniform(size=(size, 3)) * [1, 1, 0]
    root = np.linalg.cholesky(dense_covariance(positions, correlation, white))
    return positions, 5 + root @ rng.normal(size=size)


def dense_deviance(covariance, values, design):
    """Minus twice the log-density of orthonormal contrasts, at the best variance."""
    contrasts = linalg.null_space(design.T)
    matrix, left = contrasts.T @ covariance @ contrasts, contrasts.T @ values
    variance = left @ np.linalg.solve(matrix, left) / left.size
    return np.linalg.slogdet(matrix)[1] + left.size * np.log(variance), variance


def deviance(likelihood, correlation, white):
    parts = likelihood.innovations(correlation, white)
    variance = np.sum(parts.residuals**2) / parts.freedom * likelihood.unit**2
    return parts.log_variances.sum() + parts.penalty + parts.freedom * np.log(variance)


@pytest.mark.parametrize("trend", [0, 1])
@pytest.mark.parametrize("neighbours", [None, 69])
def test_the_restricted_likelihood_is_that_of_contrasts(trend, neighbours):
    positions, values = scattered_sample(70)
    groups, design = np.arange(70) % 2, np.c_[np.ones(70), positions[:, :2]][:, : 1 + 2 * trend]
    covariance = dense_covariance(positions, TRUTH, 0.1) * (groups[:, None] == groups)
    found = deviance(Scattered(positions, values, groups, trend, None, neighbours), TRUTH, 0.1)
    assert found == pytest.approx(dense_deviance(covariance, values, design)[0], abs=1e-5)


def test_estimates_and_intervals_are_those_of_a_dense_search():
    positions, values = scattered_sample(120, xgsg.Exponential(0.1), 0)
    found = estimate(Scattered(positions, values, np.zeros(120)), Form())

    def dense(length):
        covariance = dense_covariance(positions, xgsg.Exponential(length), 0)
        return dense_deviance(covariance, values, np.ones((120, 1)))

    best = optimize.minimize_scalar(lambda x: dense(x)[0], bounds=(0.01, 1))
    assert found.values["length_scale"] == pytest.approx(best.x, rel=2e-3)
    assert found.values["sill"] == pytest.approx(dense(best.x)[1], rel=2e-3)
    assert_allclose(
        [dense(x)[0] - best.fun for x in found.intervals(0.95)["length_scale"]], 3.84, 0.03
    )
    weights = np.linalg.solve(
        dense_covariance(positions, xgsg.Exponential(best.x), 0), 0 * values + 1
    )
    assert found.values["location"] == pytest.approx(weights @ values / weights.sum(), abs=1e-3)


def test_vecchia_agrees_with_the_exact_likelihood():
    sample, form = (*scattered_sample(600, xgsg.Exponential(0.1)), np.zeros(600)), Form(nugget=True)
    exact, near = (estimate(Scattered(*sample, neighbours=m), form) for m in (None, 30))
    for name in ("length_scale", "sill", "nugget"):
        assert near.values[name] == pytest.approx(exact.values[name], rel=0.03)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize(("shape", "reach"), [((6, 7), (5, 6)), ((5, 9), (4, 4)), ((4, 4, 5),) * 2])
def test_the_expected_periodogram_is_exact(order, shape, reach):
    reach = np.minimum(reach, np.array(shape) - 1)
    present = np.random.default_rng(0).uniform(size=shape) > 0.15
    model = xgsg.Matern(3, 1.5, ratio=(0.5, 0.3), angle=(30, 20, 0), nugget=0.05)
    cells = np.pad(np.argwhere(present), ((0, 0), (0, 3 - len(shape))))
    # The columns of a root of the covariance, as layers, have exactly the expected products.
    layers = np.full((len(cells), *shape), np.nan)
    layers[:, present] = 7 + np.linalg.cholesky(dense_covariance(cells, model, 0)).T
    ones = np.ones(len(shape))
    band = Band(LaggedSums.of(layers, order, reach), order, shape, ones, 0 * ones, ones)
    assert_allclose(band.power * len(layers), band.expected(1 - model.at(*band.offsets)), 1e-9)


@pytest.mark.parametrize("trend", [0, 2])
def test_a_frame_too_large_to_gather(monkeypatch, trend):
    model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(5))
    field = xgsg.simulate(model, {"y": 150, "x": 170}, seed=0)
    field = field.where(np.hypot(field.x - 60, field.y - 50) > 20)
    field = field.gsg.detrend(trend) + 1

    def fitted(array):
        frame = np.asarray(gathering.frames(Sample.of(array, {}))).item()
        return frame, estimate(gathering.likelihood_of(frame, False), Form()).values

    whole = fitted(field)[1]
    monkeypatch.setattr(gathering, "MOST_GATHERED", 80**2)
    (frame, thinned), chunked = fitted(field), fitted(field.T.chunk(47))[1]
    assert (frame.strides.min(), frame.trend) == (2, trend)
    for name in ("length_scale", "sill", "location"):
        assert chunked[name] == pytest.approx(thinned[name], rel=1e-6)
        assert thinned[name] == pytest.approx(whole[name], rel=0.08)


def test_pooled_layers_keep_their_places_in_any_chunks():
    model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(3))
    fields = xgsg.simulate(model, {"y": 20, "x": 24}, realizations=6, seed=0)
    frame = gathering.frames(Sample.of(fields.chunk(5), {"pool": "realization"})).compute()
    assert_allclose(np.asarray(frame).item().values, fields - fields.mean(), atol=1e-12)


@pytest.mark.parametrize("order", [None, 0, 1, 2, 3])
@pytest.mark.parametrize("layout", [{}, {"coords": ["x", "y"]}, {"coords": ["x"], "group": "y"}])
def test_a_removed_trend_is_recognised(order, layout):
    model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(8))
    field = xgsg.simulate(model, {"y": 12, "x": 40}, seed=0)
    field = field if order is None else field.gsg.detrend(order, **layout).astype("float32")
    frame = gathering.frames(Sample.of(field, layout)).item()
    assert frame.trend == (order or 0)
    if layout:
        assert (frame.owners is not None) == ("group" in layout and order is not None)


@pytest.mark.parametrize("shape", [(20,), (8, 11), (4, 6, 7)])
def test_patches_have_the_covariances_of_their_cells(shape):
    model, strides = xgsg.Exponential(5, ratio=0.5, angle=30), np.array([2, 3, 3][-len(shape) :])
    values = np.random.default_rng(0).normal(size=(1, *shape))
    patches = Patches(
        values, np.eye(3)[: len(shape)], strides, 0, lambda model: CorrelationTable.of(model, 1, 40)
    )
    cells, counts = np.argwhere(np.ones(shape)), np.array(shape) // strides
    members = np.array([(cells // strides == each).all(axis=1) for each in np.ndindex(*counts)])
    means = members / members.sum(axis=1, keepdims=True)
    covariance = dense_covariance(np.pad(cells, ((0, 0), (0, 3 - len(shape)))), model, 0.2)
    expected = dense_deviance(
        means @ covariance @ means.T, means @ values.ravel(), means.sum(1)[:, None]
    )
    assert deviance(patches, model, 0.2) == pytest.approx(expected[0], abs=1e-5)
