"""Fits by likelihood, beside debiased-spatial-whittle and GPBoost."""

from importlib.util import find_spec

import numpy as np
import xarray as xr

import xgsg
from tests.benchmarks import peer_whittle
from tests.benchmarks.harness import Row, best_times, duration, speedup_row

# The package's default is 1,000 simulations. Fifty give its errors to about 10%.
SIMULATIONS = 50


def gaussian_fields(length, side, count, seed):
    model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(length))
    return xgsg.simulate(model, {"y": side, "x": side}, realizations=count, seed=seed)


def scattered(count):
    """Noisy values at random cells of a fine grid."""
    rng = np.random.default_rng(0)
    y, x = np.divmod(rng.choice(2048**2, count, replace=False), 2048)
    values = gaussian_fields(100, 2048, None, 0).values[y, x] + 0.3 * rng.normal(size=count)
    return xr.DataArray(values, {"x": ("n", x / 2048), "y": ("n", y / 2048)}, "n")


def fit_points(points):
    return points.gsg.fit("gaussian", "whittle", nugget=True, coords=["x", "y"], max_lag=0.005)


def against_whittle():
    fields = gaussian_fields(12, 256, 3, 0)

    def ours():
        return [field.gsg.fit("gaussian", interval="likelihood") for field in fields]

    # Either length is uncertain by a tenth or more, but variance over length is not.
    ratios = [fit.scale**2 / fit.length_scale for fit in ours()]
    sills, lengths, alone, with_errors = peer_whittle.peer_fits(fields.values, SIMULATIONS)
    np.testing.assert_allclose(ratios, sills / lengths, rtol=0.05)
    yield speedup_row(
        "A Whittle fit with intervals, 256 x 256",
        f"debiased-spatial-whittle, errors from {SIMULATIONS} simulations",
        5,
        best_times(ours)[0] / 3,
        with_errors.mean(),
        f"; {duration(alone.mean())} without its errors",
    )


def against_gpboost():
    import gpboost

    points = scattered(10_000)

    def theirs():
        positions = np.column_stack([points.x, points.y])
        model = gpboost.GPModel(
            gp_coords=positions, cov_function="exponential", gp_approx="vecchia"
        )
        return np.ravel(model.fit(points.values, X=np.ones((points.size, 1))).get_cov_pars())

    fit = fit_points(points)
    found = [fit.scale**2 * fit.nugget, fit.scale**2 * (1 - fit.nugget), fit.length_scale]
    np.testing.assert_allclose(found, theirs(), rtol=0.1)
    times = best_times(
        lambda: points.gsg.fit("gaussian", "whittle", nugget=True, coords=["x", "y"]), theirs
    )
    yield speedup_row("A likelihood fit of 10,000 scattered values", "GPBoost, Vecchia", 3, *times)


def rows():
    if peer_whittle.PYTHON:
        yield from against_whittle()
    if find_spec("gpboost"):
        yield from against_gpboost()


if __name__ == "__main__":
    points = scattered(10**6)
    fit_points(points[:2000])
    seconds = best_times(lambda: print(fit_points(points).gsg.summary()), rounds=1)[0]
    print(
        Row("A likelihood fit of a million scattered values", "", "none", duration(seconds), True)
    )
