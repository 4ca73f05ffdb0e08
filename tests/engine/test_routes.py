"""The direct and FFT routes, each forced in turn, on fields that are hard for an FFT."""

import numba
import numpy as np
import pytest

from tests.reference import assert_moments, differences, labelled, offsets_between
from xgsg.engine import tiling
from xgsg.kernels import direct, routes, spectral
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


@pytest.fixture(params=["direct", "spectral"])
def route(request, monkeypatch):
    monkeypatch.setattr(routes, "_SETUP_COST", 0.0)
    monkeypatch.setattr(routes, "_TRANSFORM_COST", 0.0 if request.param == "spectral" else np.inf)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("shape", [(300,), (33, 41), (9, 10, 11)])
@pytest.mark.parametrize("chunked", [False, True])
def test_both_routes_equal_a_plain_loop(route, kind, shape, chunked):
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
    window, core = frozen(values[None, None]), np.array([(0, 1), (0, 150), (0, 170)])
    plan = spectral.make_plan(window.shape, core, offsets)
    sums, bounds = spectral.power_sums(
        window, offsets, plan, (1, 2, 3, 4), kind != "90% missing", 1
    )
    for offset, found in zip(offsets, sums, strict=True):
        sample = differences(values, [offset[1:]]).astype(np.longdouble)
        errors = np.abs(found - [np.sum(sample**order) for order in range(5)])
        assert errors[0] == 0 and (errors[1:] <= bounds[1:]).all()


def test_long_lags_take_the_fft_and_skip_what_they_can(monkeypatch):
    transforms, forward = [], np.fft.rfft
    monkeypatch.setattr(np.fft, "rfft", lambda *a, **k: transforms.append(1) or forward(*a, **k))
    noise = labelled(hard_field("noise", (200, 200)))
    counts = []
    for call in (noise.gsg.variogram, noise.where(noise < 2).gsg.variogram, noise.gsg.moments):
        transforms.clear()
        call()
        counts.append(len(transforms))
    assert counts == [2, 3, 4]


@pytest.mark.parametrize("loop", [direct._squares, direct._powers, direct._powers_with_gaps])
def test_the_direct_loops_are_vectorised(loop):
    # Cached code cannot be inspected, so this compiles the loop again with the same options.
    options = {name: loop.targetoptions[name] for name in ("fastmath", "error_model")}
    fresh = numba.njit(**options)(loop.py_func)
    fresh(frozen(np.zeros(64)), np.uint64(0), np.uint64(1), np.uint64(8))
    assert "llvm.vector.reduce.fadd" in fresh.inspect_llvm(fresh.signatures[0])
