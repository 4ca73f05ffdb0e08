"""Simulation and the increment density."""

import math
import tempfile

import numpy as np
from scipy import integrate

import xgsg
from tests.benchmarks.harness import Row, best_times, duration, run_alone, speedup_row
from xgsg.models import scale_mixture

SIDE = 512


def one_field():
    import gstools

    assert gstools.config.USE_GSTOOLS_CORE, "install gstools-core, the fastest form of the peer"

    cells, correlation = np.arange(float(SIDE)), xgsg.Exponential(10)
    model = xgsg.GSG(xgsg.Lognormal(1.5), correlation=correlation)
    peer = gstools.SRF(correlation.to_gstools(2), seed=0)

    def ours():
        return xgsg.simulate(model, {"y": cells, "x": cells}, seed=0).values

    def theirs():
        return peer.structured([cells, cells])

    for field, expected in (ours(), model.variogram(10)), (theirs(), correlation.complement(10)):
        found = np.mean((field[10:] - field[:-10]) ** 2) / 2
        np.testing.assert_allclose(found, expected, rtol=0.15)
    work = f"One {SIDE} x {SIDE} exponential field, embedding and subordinator included"
    return speedup_row(work, "GSTools `SRF` with gstools-core", 40, *best_times(ours, theirs))


def increment_density():
    spread, rho, points = 0.5, 0.7, np.linspace(0.01, 10, 1000)
    model = xgsg.GSG(xgsg.Lognormal(2 - spread))

    def integrand(first, second, d):
        u, v = math.exp(spread * first), math.exp(spread * second)
        variance = u * u + v * v - 2 * rho * u * v
        exponent = -(first * first + second * second + d * d / variance) / 2
        return math.exp(exponent) / math.sqrt(8 * math.pi**3 * variance)

    def ours():
        scale_mixture.score_map.cache_clear()
        scale_mixture._spread_rule.cache_clear()
        return model.increment_pdf(points, rho=rho)

    def theirs():
        return [integrate.dblquad(integrand, -9, 9, -9, 9, args=(d,))[0] for d in points[::100]]

    np.testing.assert_allclose(ours()[::100], theirs(), rtol=1e-6)
    work = "An increment density at 1,000 points, nothing cached"
    return speedup_row(work, "`dblquad` at 10 points", 1, *best_times(ours, theirs))


def streaming():
    def write(count):
        with tempfile.TemporaryDirectory() as folder:
            return run_alone(
                f"""
                fields = xgsg.simulate(model, dict(y=256, x=256), {count}, seed=0, chunks=5)
                fields.to_zarr({folder + "/fields.zarr"!r}, consolidated=False)
                """,
                setup="""
                import xgsg
                model = xgsg.GSG(xgsg.Lognormal(1.5), correlation=xgsg.Exponential(10))
                """,
            )

    (_, few), (seconds, many) = write(100), write(1000)
    return Row(
        "1,000 fields of 256 x 256 (0.49 GiB) streamed to zarr",
        "100 fields",
        "the same memory, within 20%",
        f"**{many:.2f} GiB** against {few:.2f} GiB, in {duration(seconds)}",
        many < 1.2 * few,
    )


def tiled_field():
    seconds, peak = run_alone(
        """
        field = xgsg.simulate(model, dict(y=16384, x=16384), seed=0, chunks="auto")
        assert field.method == "tiled"
        assert abs(float(field.var().compute()) / model.variance - 1) < 0.01
        """,
        setup="""
        import xgsg
        model = xgsg.GSG(xgsg.Lognormal(1.5), correlation=xgsg.Exponential(10))
        """,
    )
    measured = f"**{peak:.2f} GiB** in {duration(seconds)}"
    work = "The variance of one tiled field of 16,384 x 16,384"
    return Row(work, "its size, 2 GiB", "under 1 GiB", measured, peak < 1)


def rows():
    yield one_field()
    yield increment_density()
    yield streaming()
    yield tiled_field()
