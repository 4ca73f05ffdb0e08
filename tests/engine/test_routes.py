"""The routes to the power sums, each forced in turn, on fields that are hard for an FFT."""

import os
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest

from tests.reference import assert_moments, differences, labelled, offsets_between
from xgsg.engine import tiling
from xgsg.kernels import along_axis, direct, lanes, routes, slabs, transforms
from xgsg.kernels.values import frozen


def hard_field(kind, shape):
    rng = np.random.default_rng(0)
    noise, places = rng.normal(size=shape), np.indices(shape)
    if kind == "spike":
        noise.flat[noise.size // 3] = 1e9
    return {
        "smooth with a steep trend": 1e3 * places[-1] + np.sin(places[0] / 9) + 1e-4 * noise,
        "mean of 1e8": noise + 1e8,
        "90% missing": np.where(rng.random(shape) < 0.9, np.nan, noise),
        "nanometres": noise.cumsum(axis=0) * 1e-9,
        "tiny": noise * 1e-60,
        "constant": np.full(shape, 0.1),
        "stripes": (places[0] % 2) * 1.1,
    }.get(kind, noise)


KINDS = [
    "smooth with a steep trend",
    "mean of 1e8",
    "spike",
    "90% missing",
    "nanometres",
    "tiny",
    "constant",
    "stripes",
]


@pytest.fixture(params=["direct", "transforms"])
def route(request, monkeypatch):
    cost = 1e30 if request.param == "direct" else 0.0
    monkeypatch.setattr(routes, "_KEPT_OFFSETS", -1)
    monkeypatch.setattr(routes, "_TRANSFORM_COSTS", ((cost, 0.0),) * 2)


def exact_sums(window, core, offset):
    """The sums of D^0 to D^4 over the pairs whose first point is in the core, in long doubles."""
    starts = np.maximum(core[:, 0], -offset)
    stops = np.maximum(np.minimum(core[:, 1], window.shape[1:] - offset), starts)
    first, second = (window[:, *map(slice, starts + by, stops + by)] for by in (0, offset))
    sample = second.astype(np.longdouble) - first
    sample = sample[sample == sample]
    square = sample * sample
    return np.array([sample.size, *map(np.sum, (sample, square, square * sample, square * square))])


def assert_within_bounds(windows, core, offsets, orders, complete, threads=1):
    choice = routes._transforms(None, windows.shape[1:], core, offsets, orders, complete)
    sums, bounds = np.broadcast_arrays(*choice.route(frozen(windows), threads=threads))
    wanted = np.array([[exact_sums(each, core, offset) for offset in offsets] for each in windows])
    np.testing.assert_array_equal(sums[..., 0], wanted[..., 0])
    assert (abs(sums - wanted) <= bounds)[..., orders].all()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(300,), (33, 41), (9, 10, 11)])
@pytest.mark.parametrize("chunked", [False, True])
def test_every_route_equals_a_plain_loop(route, kind, shape, chunked):
    values, steps = hard_field(kind, shape), [1, 2, 7]
    array = labelled(values).chunk(max(shape) // 2) if chunked else labelled(values)
    rings = [offsets_between(np.minimum(shape, 9), 1, k - 0.5, k + 0.5) for k in steps]
    result = array.gsg.moments(steps=steps).compute()
    assert_moments(result, [differences(values, ring) for ring in rings], len(shape) == 1)
    result = array.gsg.moments(steps=steps, direction=[{dim: -1} for dim in array.dims]).compute()
    for axis, unit in enumerate(-np.eye(len(shape), dtype=int)):
        samples = [differences(values, [step * unit]) for step in steps]
        assert_moments(result.isel(direction=axis), samples, signed=True)


def test_blocks_cut_for_the_cache_give_the_same_sums(route, monkeypatch):
    monkeypatch.setattr(tiling, "WORKING_CELLS", 3000)
    values = hard_field("90% missing", (60, 600))
    samples = [differences(values, [(k, -2 * k)]) for k in (1, 3)]
    for array in (labelled(values), labelled(values).chunk(y=35)):
        result = array.gsg.moments(steps=[1, 3], direction={"y": 1, "x": -2})
        assert_moments(result.compute(), samples, signed=True)


@pytest.mark.parametrize("kind", [*KINDS[:5], "noise", "stripes"])
@pytest.mark.parametrize("along_one_axis", [False, True])
def test_the_error_bound_holds(kind, along_one_axis):
    values = hard_field(kind, (150, 170))
    offsets = np.array([(0, k * (not along_one_axis), j) for k in range(3) for j in (-40, 1, 9)])
    offsets = offsets[offsets[:, 2] > 0] if along_one_axis else offsets
    core = np.array([(0, 1), (0, 150), (0, 170)])
    assert_within_bounds(
        values[None, None, None], core, offsets, (1, 2, 3, 4), kind != "90% missing"
    )


@pytest.mark.parametrize("kind", ["stripes", "spike"])
@pytest.mark.parametrize("offset", [(0, 1), (1, 0), (1, 1)])
def test_the_bounds_hold_over_long_sums_of_like_terms(kind, offset):
    windows, core = hard_field(kind, (20, 30_000)), np.array([(0, 1), (0, 20), (0, 30_000)])
    offsets = np.array([(0, *offset)])
    assert_within_bounds(windows[None, None, None], core, offsets, (1, 2, 3, 4), True)


@pytest.mark.parametrize("seed", range(84))
def test_transforms_keep_their_bound_on_any_block(seed):
    rng, kind = np.random.default_rng(seed), [*KINDS[:5], "noise", "stripes"][seed % 7]
    axis, orders = seed % 3, [(2,), (2, 4), (1, 2, 3, 4)][rng.integers(3)]
    shape = rng.integers(1, [2, 3, *rng.choice([2, 12], 3)], endpoint=True)
    shape[axis + 2] = rng.choice([5, 64, 65, 128, 200, 300])
    core = np.array([np.sort(rng.choice(size + 1, 2, replace=False)) for size in shape[2:]])
    core = core if rng.random() < 0.7 else np.outer(shape[2:], (0, 1))
    if seed % 2:
        steps = rng.permutation(np.arange(1, rng.choice([3, 65, 66, 200, 320])))
        offsets = np.outer(rng.choice([-1, 1]) * steps, np.eye(3, dtype=int)[axis])
    else:
        offsets = rng.integers(-9, 10, (20, 3)) * (np.arange(3) != rng.integers(4))
    windows = hard_field(kind, tuple(shape))
    assert_within_bounds(windows, core, offsets, orders, kind != "90% missing", 1 + seed // 2 % 2)


@pytest.mark.parametrize("kind", ["smooth with a steep trend", "90% missing"])
@pytest.mark.parametrize("offset", [(0, 0, 1), (0, 0, -1), (0, 1, 0)])
def test_a_few_long_lines_are_cut_into_pieces(kind, offset):
    values, offsets = hard_field(kind, (3, 20_001)), np.outer([1, 2, 150, 300], offset)
    values = np.ascontiguousarray(values.T) if offset[1] else values
    core = np.array([(0, 1), *((size // 100, size - size // 50) for size in values.shape)])
    assert len(along_axis.make_plan((1, 1, *values.shape), core, offsets).pieces) == 4
    assert_within_bounds(values[None, None, None], core, offsets, (1, 2, 3, 4), "9" not in kind)


@pytest.mark.parametrize("shape", [(1, 1, 1, 400, 410), (3, 2, 1, 150, 160)])
def test_threads_share_a_large_slab_or_many_small_ones(shape):
    offsets, core = np.array([(0, 1, -7), (0, 30, 2)]), np.array([(0, 1), (3, 390), (0, 400)])
    core = np.minimum(core, np.array(shape[2:])[:, None])
    assert_within_bounds(hard_field("noise", shape), core, offsets, (2, 4), True, threads=2)


@pytest.mark.parametrize("gaps", [0, 0.07])
@pytest.mark.parametrize("slope", [0, 1000.1])
def test_dense_lags_on_an_axis_visit_no_pair(gaps, slope, monkeypatch):
    values, steps = hard_field("mean of 1e8", (500, 600)), range(1, 100)
    values += slope * np.indices(values.shape).sum(axis=0)
    values[np.random.default_rng(1).random(values.shape) < gaps] = np.nan
    visit, visited = direct.power_sums, []
    monkeypatch.setattr(direct, "power_sums", lambda *a: visited.extend(a[2]) or visit(*a))
    result = labelled(values).gsg.moments(steps=steps, direction="y")
    assert not visited
    assert_moments(result, [differences(values, [(step, 0)]) for step in steps], signed=True)


@pytest.mark.parametrize("size", [1e100, 1e307])
def test_values_near_overflow_keep_their_pairs(route, size):
    values = np.sign(hard_field("90% missing", (70, 90))) * size
    result = labelled(values).gsg.variogram(steps=[1, 2], direction="x")
    samples = [differences(values / size, [(0, step)]) for step in (1, 2)]
    assert result["pairs"].values.tolist() == [sample.size for sample in samples]
    wanted = [float(np.mean(sample**2)) / 2 * size * size for sample in samples]
    np.testing.assert_allclose(result["gamma"], wanted, rtol=1e-9)


def test_long_lags_take_the_fft_and_skip_what_they_can(monkeypatch):
    planes, run = [], slabs.run
    monkeypatch.setattr(slabs, "run", lambda *a: planes.append(len(a[4].spectra)) or run(*a))
    noise = labelled(hard_field("noise", (200, 200)))
    for call in (noise.gsg.variogram, noise.where(noise < 2).gsg.variogram, noise.gsg.moments):
        call()
    assert planes == [2, 3, 4]


@pytest.mark.parametrize("loop", [direct._squares, direct._powers, direct._powers_with_gaps])
def test_the_direct_loops_are_vectorised(loop):
    # Cached code cannot be inspected, so this compiles the loop again with the same options.
    options = {name: loop.targetoptions[name] for name in ("fastmath", "error_model")}
    fresh = numba.njit(**options)(loop.py_func)
    fresh(frozen(np.zeros(64)), np.uint64(0), np.uint64(1), np.uint64(8))
    assert "llvm.vector.reduce.fadd" in fresh.inspect_llvm(fresh.signatures[0])


@pytest.mark.parametrize("length", [1, 2, 3, 4, 5, 6, 30, 90, 128, 1152])
@pytest.mark.parametrize("is_real", [False, True])
def test_the_transform_equals_numpys(length, is_real):
    points = np.random.default_rng(length).normal(size=(length, 2, lanes.LANES))
    twist = np.exp(0.5j * np.pi * is_real * np.arange(length) / length)[:, None]
    wanted = np.fft.ifft((points[:, 0] + 1j * points[:, 1]) * twist, axis=0, norm="forward")
    steps, roots = transforms.planned(length, is_real)
    _transformed(points.reshape(-1), steps)
    np.testing.assert_allclose(points[:, 0] + 1j * points[:, 1], wanted[roots], atol=1e-13, rtol=0)


def test_the_transform_is_right_in_the_pieces_of_other_processors(tmp_path):
    other = lanes.LANES // 2 if lanes.PIECE == lanes.LANES else lanes.LANES
    code = f"""if True:
        from unittest.mock import patch
        import numba
        features = dict(avx512f={other == lanes.LANES})
        with patch("llvmlite.binding.get_host_cpu_features", lambda: features):
            from xgsg.kernels import lanes
        assert lanes.PIECE == {other}
        from tests.engine.test_routes import test_the_transform_equals_numpys
        for length in (2, 3, 360):
            test_the_transform_equals_numpys(length, True)
    """
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    root = Path(__file__).parents[2]
    subprocess.run([sys.executable, "-c", code], check=True, env=environment, cwd=root)


@numba.njit
def _transformed(points, steps):
    transforms.transform(points, transforms.ZERO, transforms.ONE, steps)
