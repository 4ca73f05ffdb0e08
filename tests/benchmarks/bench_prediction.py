"""Filling gaps and mapping samples, against gstlearn, GPBoost and PyKrige."""

import time

import numpy as np
import xarray as xr

import xgsg
from tests.benchmarks.harness import Row, best_times, run_alone, speedup_row

LENGTH, NEIGHBOURS = 12, 32
MODEL = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Exponential(LENGTH))
SETUP = "from tests.benchmarks.bench_prediction import *; gaps(64).gsg.predict(MODEL)"


def is_hole(side):
    """Return twelve round holes in each 256 x 256 cells, which take 8% of them."""
    y, x = np.indices((256, 256))
    centres = np.random.default_rng(0).uniform(0, 256, (12, 2))
    mask = np.any([(y - a) ** 2 + (x - b) ** 2 < 12.5**2 for a, b in centres], axis=0)
    return np.tile(mask, (-(-side // 256),) * 2)[:side, :side]


def field(side):
    return xgsg.simulate(MODEL, {"y": side, "x": side}, seed=0)


def gaps(side):
    return field(side).where(~is_hole(side))


def samples(count, side=1024):
    rng = np.random.default_rng(0)
    y, x = rng.uniform(0, side - 1, (2, count))
    values = field(side).values[np.rint(y).astype(int), np.rint(x).astype(int)]
    return xr.DataArray(values, {"x": ("n", x), "y": ("n", y)}, "n")


def _gstlearn(places, values, targets):
    import gstlearn as gl

    data, wanted = gl.Db(), gl.Db()
    for base, positions in ((data, places), (wanted, targets)):
        base["x"], base["y"] = positions[:, 1].copy(), positions[:, 0].copy()
        base.setLocators(["x", "y"], gl.ELoc.X)
    data["z"] = values
    data.setLocator("z", gl.ELoc.Z)
    model = gl.Model.createFromParam(gl.ECov.EXPONENTIAL, range=LENGTH, flagRange=False)
    near = gl.NeighMoving.create(nmaxi=NEIGHBOURS)
    near.setBallSearch(True)
    gl.kriging(data, wanted, model, near, flag_est=True, flag_std=True)
    return wanted["Kriging.z.estim"]


def _gpboost(places, values, targets):
    import gpboost

    model = gpboost.GPModel(
        gp_coords=places, cov_function="exponential", gp_approx="vecchia", num_neighbors=30
    )
    parameters = np.array([1e-6, 1, LENGTH])
    return model.predict(y=values, gp_coords_pred=targets, cov_pars=parameters, predict_var=True)[
        "mu"
    ]


def _holes():
    mask = is_hole(256)
    places = np.moveaxis(np.indices(mask.shape), 0, -1).astype(float)
    calls = {
        "xgsg": lambda truth: truth.where(~mask).gsg.predict(MODEL)["mean"].values[mask],
        "gstlearn": lambda truth: _gstlearn(places[~mask], truth.values[~mask], places[mask]),
        "GPBoost": lambda truth: _gpboost(places[~mask], truth.values[~mask], places[mask]),
    }
    times, squares = {name: [] for name in calls}, {name: [] for name in calls}
    # One field has too few holes to tell the errors apart, so each round takes another.
    for truth in xgsg.simulate(MODEL, {"y": 256, "x": 256}, 4, seed=0):
        for name, call in calls.items():
            start = time.perf_counter()
            squares[name].append((call(truth) - truth.values[mask]) ** 2)
            times[name].append(time.perf_counter() - start)
    errors = {name: np.sqrt(np.mean(each)) for name, each in squares.items()}
    work = f"Fill 256², {mask.mean():.0%} in holes, with spread"
    for name in list(calls)[1:]:
        note = f"; error {errors['xgsg']:.3f} against {errors[name]:.3f}"
        row = speedup_row(work, name, 5, min(times["xgsg"]), min(times[name]), note)
        row.met &= errors["xgsg"] <= errors[name]
        yield row


def _pykrige(data, axis):
    from pykrige import OrdinaryKriging

    parameters = {"sill": 1.0, "range": 3.0 * LENGTH, "nugget": 0.0}
    kriging = OrdinaryKriging(data.x.values, data.y.values, data.values, "exponential", parameters)
    return kriging.execute("grid", axis, axis, backend="C", n_closest_points=NEIGHBOURS)[0]


def _scattered():
    # PyKrige holds the matrix of all pairs of samples, 75 GiB for 100,000. So it maps a sixteenth
    # of the area from the samples there, and its time is multiplied by 16.
    part, axis = samples(6250, 256), np.arange(256.0)
    whole, at = samples(100_000), {"y": 1024, "x": 1024}
    small = part.gsg.predict(
        MODEL, {"y": axis, "x": axis}, coords=("x", "y"), neighbours=NEIGHBOURS
    )
    assert np.std(_pykrige(part, axis) - small["mean"].values) < 0.02
    fixed, default, theirs = best_times(
        lambda: whole.gsg.predict(MODEL, at, coords=("x", "y"), neighbours=NEIGHBOURS),
        lambda: whole.gsg.predict(MODEL, at, coords=("x", "y")),
        lambda: _pykrige(part, axis),
        rounds=1,
    )
    work, peer = "Map 100,000 samples to 1024²", f"PyKrige, {NEIGHBOURS} neighbours, in 16 parts"
    yield speedup_row(f"{work}, {NEIGHBOURS} neighbours", peer, 3, fixed, 16 * theirs)
    yield speedup_row(f"{work}, default neighbourhoods", peer, None, default, 16 * theirs)
    code = 'data.gsg.predict(MODEL, {"y": 1024, "x": 1024}, coords=("x", "y"))'
    _, peak = run_alone(code, f"{SETUP}; data = samples(100_000)")
    yield Row(work, "Peak memory", "1.5 GiB", f"**{peak:.2f} GiB**", peak <= 1.5)


def rows():
    yield from _holes()
    yield from _scattered()
