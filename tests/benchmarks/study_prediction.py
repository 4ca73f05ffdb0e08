"""The tables on measured surfaces in docs/prediction.md.

    python -m tests.benchmarks.study_prediction [holes] [others] [clouds]

Each takes a few minutes, and reads the files in ../shared/data. "clouds" needs GPBoost. Every
model is fitted after the gaps are cut.
"""

import sys
import warnings

import numpy as np
from scipy import ndimage

import xgsg
from tests.benchmarks.study_filtered import OTHERS, SURFACES, raster

HOLE, PERIOD, RING = 5, 20, 3
LEVELS = (np.arange(50) + 0.5) / 50


def scored(truth, data, fit):
    """Return, at each cut cell, whether the 90% interval holds it, and its CRPS."""
    is_cut = (data.isnull() & truth.notnull()).values
    at = {dim: truth[dim].broadcast_like(truth).transpose(*truth.dims) for dim in truth.dims}
    at = {dim: ("cell", each.values[is_cut]) for dim, each in at.items()}
    found = data.gsg.predict(fit, at, LEVELS)["quantile"].values
    misses = truth.values[is_cut] - found
    # The CRPS is twice the mean over levels of the quantile loss.
    crps = 2 * np.mean(misses * (LEVELS[:, None] - (misses < 0)), axis=0)
    return (misses[2] >= 0) & (misses[-3] <= 0), crps


def ring_roughness(values):
    """Return the mean square increment in the ring around each cell's hole."""
    squares = np.array([np.diff(values, axis=axis, append=np.nan) ** 2 for axis in (0, 1)])
    total, count = (
        ndimage.uniform_filter(each.sum(axis=0), HOLE + 2 * RING)
        for each in (np.nan_to_num(squares), np.isfinite(squares).astype(float))
    )
    centres = [
        np.minimum(np.arange(n) // PERIOD * PERIOD + PERIOD // 2, n - 1) for n in values.shape
    ]
    return (total / np.maximum(count, 1e-9))[np.ix_(*centres)]


def holes(files=SURFACES):
    """Cut holes of 5 x 5 cells, 20 cells apart."""
    print(
        "| Surface | Gaussian: smooth | rough | Filtered: smooth | rough | all | centres | CRPS |"
    )
    print("|---|---|---|---|---|---|---|---|")
    rows = []
    for name, path in files.items():
        truth = raster(path)
        offsets = np.abs(np.indices(truth.shape) % PERIOD - PERIOD // 2).max(axis=0)
        is_cut = (offsets <= HOLE // 2) & truth.notnull().values
        data = truth.where(~is_cut)
        roughness = ring_roughness(data.values)[is_cut]
        calm, rough = np.quantile(roughness, [0.2, 0.8])
        (old, old_crps), (new, crps) = (
            scored(truth, data, data.gsg.fit(model)) for model in ("gaussian", "filtered")
        )
        shares = [
            each[part].mean()
            for each in (old, new)
            for part in (roughness <= calm, roughness >= rough)
        ]
        rows.append(
            [
                *shares,
                new.mean(),
                new[offsets[is_cut] == 0].mean(),
                crps.mean() / old_crps.mean() - 1,
            ]
        )
        _row(name, rows[-1], ".0%")
    _row("**Median**", np.median(rows, axis=0), ".1%")


def others():
    """Do the same on surfaces that played no part in the design."""
    holes(OTHERS)


def _gpboost(data, is_cut, **covariance):
    import gpboost

    places, is_known = np.moveaxis(np.indices(data.shape), 0, -1).astype(float), np.isfinite(data)
    model = gpboost.GPModel(
        gp_coords=places[is_known], gp_approx="vecchia", num_neighbors=30, **covariance
    )
    model.fit(data[is_known], X=np.ones((is_known.sum(), 1)))
    return model.predict(gp_coords_pred=places[is_cut], X_pred=np.ones((is_cut.sum(), 1)))["mu"]


def clouds(side=64):
    """Hide a third of the middle of each surface under smooth patches."""
    print("| Surface | Gaussian | Filtered | Its 90% interval |\n|---|---|---|---|")
    rows = []
    for seed, (name, path) in enumerate(SURFACES.items()):
        truth = raster(path)
        truth = truth[tuple(slice(max(n - side, 0) // 2, (n + side) // 2) for n in truth.shape)]
        truth = (truth - truth.mean()) / truth.std()
        sky = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Matern(12, 2))
        sky = xgsg.simulate(sky, dict(zip("yx", truth.shape, strict=True)), seed=seed).values
        is_cut = (sky > np.quantile(sky, 2 / 3)) & truth.notnull().values
        data, wanted = truth.where(~is_cut), truth.values[is_cut]
        peer = np.sqrt(np.mean((_gpboost(data.values, is_cut) - wanted) ** 2))
        found = [data.gsg.predict(data.gsg.fit(model)) for model in ("gaussian", "filtered")]
        errors = [np.sqrt(np.mean((each["mean"].values[is_cut] - wanted) ** 2)) for each in found]
        low, _, high = found[1]["quantile"].values[:, is_cut]
        rows.append([*np.divide(errors, peer), np.mean((low <= wanted) & (wanted <= high))])
        _row(name, rows[-1], ".2f")
    _row("**Median**", np.median(rows, axis=0), ".2f")


def _row(name, figures, form):
    print(f"| {name} | {' | '.join(format(each, form) for each in figures)} |", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in sys.argv[1:] or ["holes", "others", "clouds"]:
        {"holes": holes, "others": others, "clouds": clouds}[study]()
