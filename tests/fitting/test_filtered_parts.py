"""The pieces of the filtered fit, each against something slower and plainer."""

import numpy as np
import pytest
from scipy import stats

from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.filtered.forward import Forward, pair_weights
from xgsg.fitting.filtered.parameters import At, Coding, model_of
from xgsg.fitting.filtered.targets import LEVELS, Differences, Quantiles, log_quantiles
from xgsg.kernels.size_quantiles import log_size_quantiles

FORM = CorrelationFitter("matern")
VALUES = {
    "patchiness": 0.6,
    "patch_length": 9.0,
    "scale": 3.0,
    "location": 0.0,
    "length_scale": 12.0,
    "smoothness": 0.9,
    "noise": 0.1,
    "line_noise": 0.0,
    "feature_cover": 0.01,
    "feature_height": 9.0,
    "feature_width": 2.0,
    "feature_aspect": 1.0,
}
PLANE = {"anisotropy_ratio": 0.6, "anisotropy_angle": -35.0, "feature_aspect": 0.7}
CASES = [
    (VALUES, (0.5,)),
    (VALUES | PLANE | {"line_noise": 0.2}, (1.0, 1.5)),
    (VALUES | PLANE | {"anisotropy_vertical_ratio": 0.3}, (3.0, 2.0, 1.0)),
]


def coding(cell):
    shape = (10_000,) * len(cell)
    differences = Differences.within(shape, np.full(len(cell), 8))
    logs = np.zeros((len(differences.orders), LEVELS.size))
    return Coding(Quantiles(differences, logs, 2.0, shape, 1e12), FORM, cell)


@pytest.mark.parametrize(("values", "cell"), CASES)
def test_decoding_undoes_encoding(values, cell):
    decoded = coding(cell).decode(coding(cell).encode(values))
    assert decoded | {"location": 0.0} == pytest.approx(values)


@pytest.mark.parametrize(("values", "cell"), CASES)
def test_quick_quantiles_match_the_models(values, cell):
    code = coding(cell)
    vector, differences = code.encode(values), code.targets.differences
    quick = Forward(code, differences, pair_weights(code, vector, differences))(vector[None])[0]
    rows = np.flatnonzero(differences.orders == 1)[::3]
    lag = dict(zip("xyz", (differences.offsets[rows] * cell).T, strict=False))
    exact = model_of(FORM, values, cell).size_quantiles(LEVELS, lag)
    np.testing.assert_allclose(2 * np.exp(quick[rows]), exact, rtol=0.06)


def test_second_differences_of_a_gaussian_field():
    values, cell = CASES[1][0] | {"patchiness": 0, "feature_cover": 0}, CASES[1][1]
    code, model = coding(cell), model_of(FORM, values, cell)
    differences, vector = code.targets.differences, code.encode(values)
    assert vector[At.COVER] == -np.inf
    second = differences.orders == 2
    near, far = (
        model.variogram(dict(zip("xy", (step * differences.offsets[second] * cell).T, strict=True)))
        for step in (1, 2)
    )
    expected = np.outer(np.sqrt(8 * near - 2 * far), stats.halfnorm.ppf(LEVELS))
    found = 2 * np.exp(Forward(code, differences)(vector[None])[0, second])
    np.testing.assert_allclose(found, expected, rtol=2e-3)


def test_quantiles_of_a_mixture_match_a_sample():
    rng, ground, chances = (
        np.random.default_rng(0),
        np.array([0.1, 1, 4]),
        np.array([0.5, 0.3, 0.2]),
    )
    variances = rng.choice(ground, 10**6, p=chances) + 400 * rng.poisson(0.03, 10**6)
    expected = np.quantile(np.abs(rng.normal(0, np.sqrt(variances))), LEVELS)
    found = log_size_quantiles(ground, chances, np.array([0.03]), np.array([400.0]), LEVELS)
    np.testing.assert_allclose(np.exp(found), expected, rtol=0.03)


def test_quantiles_of_a_histogram():
    edges = np.append(0, np.geomspace(0.5, 50, 50))
    counts = -1e6 * np.diff(stats.expon.sf(edges), append=0)
    found = log_quantiles(np.array([counts, counts / 1e4, 0 * counts]), edges)
    np.testing.assert_allclose(found[0], np.log(stats.expon.ppf(LEVELS)), atol=1e-6)
    assert np.isnan(found[1]).tolist() == [False] * 5 + [True] * 2
    assert np.isnan(found[2]).all()
