"""The filtered fit against the default one, and on a frame larger than memory."""

import xgsg
from tests.benchmarks.harness import Row, best_times, duration, run_alone
from tests.benchmarks.study_filtered import SQUARE, TRUTHS


def against_default():
    field = xgsg.simulate(TRUTHS["all parts"], SQUARE, seed=0)
    fits = (lambda: field.gsg.fit("filtered")), field.gsg.fit
    for fit in fits:
        fit()
    ours, default = best_times(*fits)
    measured = f"**{ours / default:.1f}x** as long ({duration(ours)} against {duration(default)})"
    work = '`fit("filtered")`, 512 x 512 with every part'
    return Row(work, "The default fit", "at most 25x as long", measured, ours <= 25 * default)


def out_of_core():
    seconds, peak = run_alone(
        'assert field.gsg.fit("filtered").compute()["scale"] > 0',
        """
        import dask.array, xarray, xgsg
        noise = dask.array.random.default_rng(0).standard_normal((16384, 16384), chunks=2048)
        field = xarray.DataArray(noise, dims=("y", "x"))
        """,
    )
    measured = f"**{peak:.2f} GiB**, {duration(seconds)}"
    return Row('`fit("filtered")`, one frame of 2 GiB', "Memory", "1.5 GiB", measured, peak <= 1.5)


def rows():
    yield against_default()
    yield out_of_core()
