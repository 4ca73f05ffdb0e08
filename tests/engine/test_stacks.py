"""Kernels that take many samples at once, and the engine's stacks of small ones."""

import numpy as np
import pytest
import xarray as xr

from tests.reference import differences
from xgsg import engine
from xgsg.engine import job
from xgsg.engine.stack import Stacked
from xgsg.kernels import polynomial, selection, sizes
from xgsg.kernels.values import bin_labels, frozen, label_counts


def awkward_frames(count=12, shape=(24, 30)):
    """Frames with gaps, infinities, levels, a tiny scale, no data and no spread."""
    rng = np.random.default_rng(0)
    frames = rng.laplace(size=(count, *shape)).cumsum(axis=1)
    frames[::3][rng.random(frames[::3].shape) < 0.2] = np.nan
    frames[1], frames[2], frames[4, 5, 5] = np.nan, 3.0, np.inf
    frames[5], frames[7] = frames[5].round(), frames[7] * 1e-9
    return frames


@pytest.mark.parametrize("shape", [(1, 1), (40, 51), (64, 64), (300, 301), (3, 5000)])
def test_sizes_are_counted_as_numpy_counts_them(shape):
    rng = np.random.default_rng(0)
    values = rng.standard_cauchy((2, *shape))
    values[1, ::7, ::3] = np.nan
    offsets = np.array([(0, 0, 1), (0, 3, -2), (0, 1, 0)])
    starts, units = np.array([0, 2, 2, 3]), rng.uniform(0.01, 1, (2, 3))
    core = np.array([(0, 1), (0, shape[0]), (0, shape[1])])
    found = sizes.histograms(frozen(values[:, None, None]), core, offsets, starts, units)
    for sample, group in np.ndindex(units.shape):
        own = offsets[starts[group] : starts[group + 1], 1:]
        scaled = abs(differences(values[sample], own)) / units[sample, group]
        wanted = np.histogram(scaled, [*sizes.EDGES, np.inf])[0]
        np.testing.assert_array_equal(found[sample, group], wanted)


@pytest.mark.parametrize("pairs", [1, 32, 99])
def test_an_increment_that_overflows_is_in_the_last_bin(pairs):
    window = frozen(np.resize([-1e308, 1e308], (1, 1, 1, 1, pairs + 1)))
    core = np.array([(0, 1), (0, 1), (0, pairs + 1)])
    found = sizes.histograms(window, core, np.array([(0, 0, 1)]), np.arange(2), np.ones((1, 1)))
    assert found.ravel().tolist() == [0] * (sizes.BINS - 1) + [pairs]


def test_quantiles_equal_numpys():
    rng, levels = np.random.default_rng(0), np.array([0, 0.1, 0.5, 0.9, 1])
    rows = [rng.normal(size=size) for size in (1, 2, 3, 20, 4096)]
    rows += [np.arange(500.0), -np.arange(500.0), np.ones(99), rng.integers(0, 3, 1000) * 1.0]
    ends = np.cumsum([0, *map(len, rows)])
    found = selection.quantiles(np.concatenate(rows), ends, levels)
    np.testing.assert_allclose(found, [np.quantile(row, levels) for row in rows], rtol=1e-14)


def test_quantiles_of_histograms_equal_an_interpolation():
    rng, levels = np.random.default_rng(0), np.array([0.01, 0.5, 0.9, 0.999])
    counts, edges = rng.poisson(2, (5, 2, 30)) * 7, rng.random((5, 30)).cumsum(axis=1)
    found = selection.binned_quantiles(counts, edges, levels + 1e-7)
    for row, column in np.ndindex(5, 2):
        own = counts[row, column]
        wanted = np.interp(own.sum() * (levels + 1e-7), own.cumsum() - own, edges[row])
        np.testing.assert_allclose(found[row, column], wanted, rtol=1e-12)


@pytest.mark.parametrize("count", [1, 2, 127, 300])
def test_labels_equal_a_binary_search(count):
    rng = np.random.default_rng(count)
    edges = np.sort(rng.standard_cauchy((3, count))) * [[1], [1e-200], [1e300]]
    rows = np.hstack([edges, np.nextafter(edges, -np.inf), edges[:, :1] * rng.normal(size=700)])
    rows[:, -3:] = np.nan, np.inf, -np.inf
    wanted = np.array(
        [own.searchsorted(row, "right") for own, row in zip(edges, rows, strict=True)]
    )
    wanted[:, -3] = count + 1
    labels = bin_labels(rows, edges)
    np.testing.assert_array_equal(labels, wanted)
    counts = [np.bincount(row, minlength=count + 2)[:-1] for row in wanted]
    np.testing.assert_array_equal(label_counts(labels, count + 1), counts)


def test_the_trends_sum_of_squares_equals_least_squares():
    frames, positions = awkward_frames()[[0, 3, 8, 10]], [np.arange(24.0), np.arange(30.0)]
    frames[1, 1:] = np.nan
    equations = [polynomial.NormalEquations.of(f[None], positions, 2, False) for f in frames[:2]]
    equations += polynomial.NormalEquations.of_complete(frames[2:, None], positions, 2)
    for frame, found in zip(frames, polynomial.explained(equations), strict=True):
        y, x = np.nonzero(frame == frame)
        design = np.column_stack([x**0, x, y, x * x, x * y, y * y])
        fitted = design @ np.linalg.lstsq(design, frame[y, x])[0]
        assert found == pytest.approx(fitted.size * fitted.var(), rel=1e-9)


@pytest.mark.parametrize("chunks", [None, 5])
def test_stacks_keep_each_samples_place_and_entry(chunks, monkeypatch):
    monkeypatch.setattr(job, "_CELLS_A_STACK", 4 * 24 * 30)
    frames, seen = xr.DataArray(awkward_frames().astype("f4")), []

    def totals(stack):
        seen.append(len(stack))
        assert stack.first.complete == np.isfinite(stack.windows).all(axis=(1, 2, 3, 4)).any()
        return list(np.nansum(stack.cores, axis=(1, 2, 3, 4)) + stack.given)

    values = frames.chunk(dim_0=chunks).data if chunks else frames.values
    field, entries = engine.Field((values,), 1, 2), 1000.0 * np.arange(12)
    found = engine.reduce(field, Stacked(totals), dtype=float, given=entries, together=12)
    wanted = frames.astype(float).where(np.isfinite(frames)).sum(("dim_1", "dim_2")) + entries
    np.testing.assert_allclose(found, wanted, rtol=1e-12)
    assert sum(seen) == 12 and 1 < max(seen) <= 4


@pytest.mark.parametrize("options", [{}, {"direction": ["x", "y"]}, {"dims": "x", "pool": "y"}])
def test_a_frame_is_fitted_alike_in_a_stack_and_alone(options):
    frames = xr.DataArray(awkward_frames(), dims=("time", "y", "x"))
    together = frames.gsg.fit(**options)
    for time in range(len(frames)):
        alone = frames[time].gsg.fit(**options)
        xr.testing.assert_allclose(together.isel(time=time), alone, rtol=1e-9, atol=0)
