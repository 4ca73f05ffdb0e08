"""Scattered samples against all N x N pairs, and against the same data as a grid."""

import itertools

import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

import xgsg
from tests.reference import assert_moments, field, labelled
from xgsg.kernels import neighbours


def points(values, positions, **coords):
    coords |= dict(zip("xyz", positions.T, strict=False))
    return xr.DataArray(values, {name: ("sample", each) for name, each in coords.items()}, "sample")


@settings(max_examples=40)
@given(
    st.integers(0, 999),
    st.integers(1, 3),
    st.integers(1, 3),
    st.sampled_from([None, 30.0]),
    st.booleans(),
)
def test_moments_equal_those_of_all_pairs(seed, ndim, groups, angle, lazy):
    rng, angle = np.random.default_rng(seed), angle if ndim > 1 else None
    positions, values = rng.random((70, ndim)) * 10 + 5e6, rng.normal(size=70)
    values[rng.random(70) < 0.1], wells = np.nan, rng.integers(groups, size=70)
    array = points(values, positions, well=np.array(list("abc"))[wells])
    edges = [0.3, 1.0, 1.7, 3.1]
    result = (array.chunk(20) if lazy else array).gsg.moments(
        coords=list("xyz"[:ndim]), group="well", lag_edges=edges, direction=angle
    )
    vectors, change = positions - positions[:, None], values - values[:, None]
    lengths = np.linalg.norm(vectors, axis=2)
    used = (wells == wells[:, None]) & np.isfinite(change) & (vectors[..., 0] > 0)
    if angle:
        along = vectors[..., :2] @ (np.cos(np.radians(angle)), np.sin(np.radians(angle)))
        used &= along >= np.cos(np.radians(22.5)) * lengths
    classes = [
        used & (lengths >= low) & (lengths < high) for low, high in itertools.pairwise(edges)
    ]
    assert_moments(result.compute(), [change[each] for each in classes], ndim == 1 or bool(angle))
    wanted = [lengths[each].mean() if each.any() else np.nan for each in classes]
    np.testing.assert_allclose(result["distance"], wanted)


@pytest.mark.parametrize(
    "call",
    [
        lambda a, **k: a.gsg.variogram("dowd", **k),
        lambda a, **k: a.gsg.variogram("cressie", exclude="x", **k),
        lambda a, **k: a.gsg.moments([1.3], direction=[0, 120], **k),
        lambda a, **k: a.gsg.increment_pdf(9, **k),
        lambda a, **k: a.gsg.cross_variogram(a**2, **k),
        lambda a, **k: a.gsg.fit(**k)[["shape", "scale", "rho", "length_scale"]],
        lambda a, **k: a.gsg.detrend(coords=k.get("coords")).gsg.variogram(**k),
    ],
)
def test_a_grid_taken_as_points_gives_the_same_result(call, monkeypatch):
    monkeypatch.setattr(neighbours, "_BATCH", 5000)
    grid = field(size=40).where(lambda a: a < 2)
    as_points = call(grid, steps=[1, 2, 6], coords=("x", "y"))
    xr.testing.assert_allclose(as_points, call(grid, steps=[1, 2, 6]), rtol=1e-6, atol=1e-12)


@pytest.mark.parametrize("method", ["mom_b", "ml_b", "pairwise"])
def test_a_fit_of_a_random_subset_finds_the_model(method):
    cells = field(xgsg.Lognormal(1.5), 200, correlation=xgsg.Exponential(8)).stack(
        sample=("y", "x")
    )
    chosen = np.random.default_rng(0).choice(cells.size, 12000, replace=False)
    fit = cells.reset_index("sample")[chosen].gsg.fit(method=method, coords=("x", "y"), max_lag=20)
    assert fit["shape"] == pytest.approx(1.5, abs=0.08)
    assert fit["length_scale"] == pytest.approx(8, rel=0.3)


def test_default_classes_of_an_irregular_index_waste_no_pair():
    depth = np.sort(np.random.default_rng(0).random(200)) * 50
    result = xr.DataArray(np.sin(depth), {"depth": depth}).gsg.variogram(max_lag=10)
    apart = depth - depth[:, None]
    assert (
        0.98 * np.sum((apart > 0) & (apart <= 10))
        <= result["pairs"].sum()
        <= np.sum((apart > 0) & (apart <= 10))
    )


def test_each_group_gets_its_own_trend():
    depth, well = np.tile([0.0, 1.0, 2.5, 4.0], 2), np.repeat(["a", "b"], 4)
    array = points(np.where(well == "a", 3 * depth, 7 - depth), depth[:, None], well=well)
    np.testing.assert_allclose(array.gsg.detrend(1, coords="x", group="well"), 0, atol=1e-12)


def test_samples_without_a_position_are_in_no_pair():
    array = points(np.array([0.0, 1, 50, 3]), np.array([[0.0], [1], [np.nan], [2]]))
    with pytest.warns(UserWarning, match="1 samples have no position"):
        result = array.gsg.variogram(coords="x", lag_edges=[0, 1.5])
    assert (result["gamma"].item(), result["pairs"].item()) == (1.25, 2)


def test_a_curvilinear_grid_says_what_it_needs():
    y, x = np.mgrid[:5, :6] * 1.0
    array = labelled(x).drop_vars(["x", "y"])
    array = array.assign_coords(lon=(array.dims, x + y / 9), lat=(array.dims, y))
    with pytest.warns(UserWarning, match=r"curvilinear.*coords=\('lon', 'lat'\)"):
        array.gsg.variogram()
