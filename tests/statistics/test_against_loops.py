"""Every statistic of a grid against a plain loop, over shapes, gaps, dtypes and chunks."""

import itertools

import gstools
import numpy as np
import pytest
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.reference import assert_moments, differences, ends, labelled, offsets_between

DTYPES = ["f8", "f4", "f2", ">f8", "i1", "u1", "i4", ">i2", "u8", "?", "g"]


@st.composite
def grids(draw, most_dims=3):
    """An array in ascending (z, y, x) order, its spacings, and the same array in disguise."""
    ndim = draw(st.integers(1, most_dims))
    shape = [draw(st.integers(2, (40, 14, 6)[ndim - 1])) for _ in range(ndim)]
    spacings = [draw(st.sampled_from([1.0, 1.0, 2.0, 0.7])) for _ in shape]
    rng, dtype = (
        np.random.default_rng(draw(st.integers(0, 999))),
        np.dtype(draw(st.sampled_from(DTYPES))),
    )
    values = (rng.random(shape) < 0.5 if dtype.kind == "b" else rng.random(shape) * 120).astype(
        dtype
    )
    if dtype.kind == "f":
        values[rng.random(shape) < draw(st.sampled_from([0, 0.2, 0.8]))] = np.nan
    array = labelled(values, spacings)
    array = array.isel({dim: slice(None, None, -1) for dim in array.dims if draw(st.booleans())})
    array = array.transpose(*draw(st.permutations(array.dims)))
    if draw(st.booleans()):
        array = array.chunk(
            {dim: draw(st.integers(max(n // 5, 1), n)) for dim, n in array.sizes.items()}
        )
    return values, spacings, array


STEPS = st.lists(st.integers(1, 9), min_size=1, max_size=4, unique=True).map(sorted)


def rings(values, spacings, steps):
    cell = min(spacings)
    return [
        offsets_between(values.shape, spacings, (k - 0.5) * cell, (k + 0.5) * cell) for k in steps
    ]


@settings(max_examples=80)
@given(grids(), STEPS)
def test_moments_in_rings(grid, steps):
    values, spacings, array = grid
    result = array.gsg.moments(steps=steps, orders=[0.3, 1, 2.5]).compute()
    classes = rings(values, spacings, steps)
    samples = [differences(values, offsets) for offsets in classes]
    assert_moments(result, samples, signed=values.ndim == 1)
    for index, (sample, offsets) in enumerate(zip(samples, classes, strict=True)):
        if sample.size:
            wanted = [np.mean(np.abs(sample) ** q) for q in (0.3, 1, 2.5)]
            np.testing.assert_allclose(result["structure_function"][index], wanted, rtol=1e-11)
            lengths = np.linalg.norm(np.multiply(offsets, spacings), axis=1)
            counts = [differences(values, [offset]).size for offset in offsets]
            assert result["distance"][index] == pytest.approx(np.average(lengths, weights=counts))


@settings(max_examples=80)
@given(grids(), STEPS, st.lists(st.integers(-2, 2), min_size=3, max_size=3))
def test_moments_and_increments_along_an_offset(grid, steps, offset):
    values, _, array = grid
    offset = np.array(offset[: values.ndim])
    offset[-1] += not offset.any()
    dims = ("z", "y", "x")[-values.ndim :]
    direction = dict(zip(dims, offset.tolist(), strict=True))
    samples = [differences(values, [step * offset]) for step in steps]
    assert_moments(array.gsg.moments(steps=steps, direction=direction).compute(), samples, True)

    found = array.gsg.increments(steps[0], direction)
    assert found.dims == array.dims and found.chunks == array.chunks
    plain = labelled(values.astype(float))
    wanted = plain.shift({dim: -steps[0] * part for dim, part in direction.items()}) - plain
    np.testing.assert_array_equal(found.sortby(list(dims)).transpose(*dims), wanted)


@pytest.mark.parametrize(
    ("angle", "tolerance"), [(0, 22.5), (30, 10), (135, 45), (270, 5), (-20, 80)]
)
def test_moments_in_a_sector(angle, tolerance):
    values, spacings = np.random.default_rng(0).normal(size=(12, 15)), [1.5, 1.0]
    edges, samples = [0.5, 2.2, 4.1, 7.3], []
    for low, high in itertools.pairwise(edges):
        half = offsets_between(values.shape, spacings, low, high)
        every = np.array([*half, *(-np.array(half))])
        turn = np.degrees(np.arctan2(*(every * spacings).T)) - angle
        samples.append(
            differences(values, every[np.abs((turn + 180) % 360 - 180) <= tolerance + 1e-9])
        )
    result = labelled(values, spacings).gsg.moments(
        lag_edges=edges, direction=angle, tolerance=tolerance
    )
    assert_moments(result, samples, signed=True)


def test_exclude_drops_only_the_offsets_along_an_axis():
    values = np.random.default_rng(0).normal(size=(9, 11))
    classes = rings(values, [1, 1], [1, 2, 5])
    samples = [differences(values, [offset for offset in each if offset[0]]) for each in classes]
    assert_moments(labelled(values).gsg.moments(steps=[1, 2, 5], exclude="x"), samples, False)


@pytest.mark.parametrize("chunks", [None, {"time": 2, "band": 1, "y": 3, "x": 5}])
def test_batch_pooled_and_temporal_dimensions(chunks):
    values = np.random.default_rng(0).normal(size=(5, 2, 8, 9))
    stack = xr.DataArray(values, {"time": np.arange(5) * 60.0}, ("time", "band", "y", "x"))
    stack = stack.chunk(chunks) if chunks else stack
    result = stack.gsg.moments(steps=[1, 7], direction="y", pool="band").compute()
    for time in range(5):
        samples = [differences(values[time], [(0, step, 0)]) for step in (1, 7)]
        assert_moments(result.isel(time=time), samples, signed=True)
    result = stack.gsg.moments(dims="time", lags=[120], pool=["y", "x"]).compute()
    assert_moments(result.isel(band=1), [differences(values[:, 1], [(2, 0, 0)])], signed=True)


@settings(max_examples=30)
@given(grids(), STEPS)
def test_robust_variograms(grid, steps):
    values, spacings, array = grid
    sizes = [np.abs(differences(values, offsets)) for offsets in rings(values, spacings, steps)]
    formulas = {
        "madogram": lambda d: np.pi / 4 * d.mean() ** 2,
        "cressie": lambda d: np.sqrt(d).mean() ** 4 / (0.914 + 0.988 / d.size + 0.09 / d.size**2),
        "dowd": lambda d: 1.099 * np.median(d) ** 2,
    }
    for name, formula in formulas.items():
        wanted = [formula(each) if each.size else np.nan for each in sizes]
        found = array.gsg.variogram(name, steps=steps)["gamma"]
        np.testing.assert_allclose(found, wanted, rtol=5e-4 if name == "dowd" else 1e-11)


def test_dowd_ignores_a_huge_spike_and_is_exact_on_whole_numbers():
    values = np.random.default_rng(0).integers(0, 50, 5000).astype(float)
    values[77] = 1e31
    wanted = 1.099 * np.median(np.abs(np.diff(values))) ** 2
    assert labelled(values).gsg.variogram("dowd", steps=1)["gamma"].item() == wanted


@settings(max_examples=30)
@given(grids())
def test_variogram_map(grid):
    values, spacings, array = grid
    dims = ("z", "y", "x")[-values.ndim :]
    result = array.gsg.variogram_map(max_lag=4.3).compute().transpose(*(f"lag_{d}" for d in dims))
    radii = [min(int(4.3 / s), n - 1) for s, n in zip(spacings, values.shape, strict=True)]
    assert result["gamma"].shape == tuple(2 * radius + 1 for radius in radii)
    np.testing.assert_allclose(result["lag_x"][-1], radii[-1] * spacings[-1])
    for index in np.ndindex(result["gamma"].shape):
        sample = differences(values, [np.subtract(index, radii)])
        assert result["pairs"].values[index] == sample.size
        wanted = np.mean(sample**2) / 2 if sample.size else np.nan
        np.testing.assert_allclose(result["gamma"].values[index], wanted, rtol=1e-9)


@pytest.mark.parametrize("chunks", [None, 5])
def test_cross_variogram(chunks):
    rng = np.random.default_rng(0)
    a, b = rng.normal(size=(2, 12, 13)) + np.array([1e6, -3]).reshape(2, 1, 1)
    a[rng.random(a.shape) < 0.1] = b[rng.random(a.shape) < 0.1] = np.nan
    first, second = labelled(a, units="m"), labelled(b, units="s").T[:, ::-1]
    first = first.chunk(chunks) if chunks else first
    result = first.gsg.cross_variogram(second, steps=3, direction=["x", None]).compute()
    a, b = a + 0 * b, b + 0 * a
    a, b = a - np.nanmean(a), b - np.nanmean(b)
    ring = offsets_between(a.shape, (1, 1), 2.5, 3.5)
    for direction, offsets in (("x", [(0, 3)]), ("all", [*ring, *(-np.array(ring))])):
        a0, a1, b0, b1 = np.hstack([np.vstack([*ends(a, h), *ends(b, h)]) for h in offsets])
        found = result.sel(direction=direction, lag=3)
        assert found["gamma"] == pytest.approx(np.mean((a1 - a0) * (b1 - b0)) / 2, abs=1e-9)
        assert found["covariance"] == pytest.approx(np.mean(a0 * b1), abs=1e-9)
    assert result["gamma"].attrs["units"] == "m s"


@settings(max_examples=25)
@given(grids(most_dims=2), st.sampled_from([7, [-30.0, -1.0, 0.0, 2.0, 60.0]]))
def test_densities_equal_numpy_histograms(grid, bins):
    values, spacings, array = grid
    present = values[np.isfinite(values)].astype(float)
    result = array.gsg.pdf(bins).compute()
    if present.size and np.ptp(present):
        counts, edges = np.histogram(present, bins)
        np.testing.assert_array_equal(result["count"], counts)
        np.testing.assert_allclose(result["bin_edges"], edges)
        assert result["density"].values @ np.diff(edges) + result["outside"] == pytest.approx(1)

    result = array.gsg.increment_pdf(bins, steps=2).compute().isel(lag=0)
    sample = differences(values, rings(values, spacings, [2])[0])
    sides = [sample] if values.ndim == 1 else [sample, -sample]
    wanted = np.mean([np.histogram(side, result["bin_edges"].values)[0] for side in sides], axis=0)
    np.testing.assert_array_equal(result["count"], wanted)
    if bins == 7 and sample.size:
        assert result["outside"] == 0


@pytest.mark.parametrize("estimator", ["matheron", "cressie"])
def test_variograms_agree_with_gstools(estimator):
    rng = np.random.default_rng(0)
    values = rng.normal(size=(18, 23)).cumsum(axis=1)
    values[rng.random(values.shape) < 0.1] = np.nan
    array, edges = labelled(values), np.arange(9) + 0.5
    _, gamma, counts = gstools.vario_estimate(
        (array["y"], array["x"]),
        values,
        edges,
        mesh_type="structured",
        estimator=estimator,
        return_counts=True,
    )
    result = array.gsg.variogram(estimator, steps=range(1, 9))
    np.testing.assert_array_equal(result["pairs"], counts)
    np.testing.assert_allclose(result["gamma"], gamma, rtol=1e-12)
    along = array.gsg.variogram(estimator, steps=range(1, 18), direction="y")["gamma"]
    np.testing.assert_allclose(
        along, gstools.vario_estimate_axis(values, 0, estimator)[1:], rtol=1e-12
    )
