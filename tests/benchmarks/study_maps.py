"""How often the summary says that windows differ: python -m tests.benchmarks.study_maps [count]."""

import sys

import numpy as np

import xgsg

RASTER, LOG = {"y": 192, "x": 192}, {"depth": 6000}
PLAIN = xgsg.GSG(xgsg.Lognormal(1.7), correlation=xgsg.Exponential(5))


def gsg(subordinator, correlation):
    return xgsg.GSG(subordinator, correlation=correlation)


# For each case: the model, the cells, the keywords of the fit, and the scale of the right half.
CASES = {
    "The fitted model, 16 windows": (PLAIN, RASTER, {"window": 48}, 1),
    "4 windows": (PLAIN, {"y": 96, "x": 96}, {"window": 48}, 1),
    "Overlapping by half": (PLAIN, {"y": 128, "x": 128}, {"window": 32, "stride": 16}, 1),
    "Heavy tails": (gsg(xgsg.Lognormal(1.3), xgsg.Exponential(5)), RASTER, {"window": 32}, 1),
    "Gaussian values": (gsg(xgsg.Lognormal(2), xgsg.Exponential(5)), RASTER, {"window": 32}, 1),
    "Correlated beyond a window": (
        gsg(xgsg.Lognormal(1.7), xgsg.Exponential(40)),
        RASTER,
        {"window": 32},
        1,
    ),
    "Another form, fitted as the default": (
        gsg(xgsg.Gamma(2), xgsg.Gaussian(8)),
        RASTER,
        {"window": 32},
        1,
    ),
    "Anisotropic": (
        gsg(xgsg.Lognormal(1.7), xgsg.Exponential(8, ratio=0.5, angle=30)),
        RASTER,
        {"window": 48, "anisotropic": True},
        1,
    ),
    "A log": (PLAIN, LOG, {"window": 300}, 1),
    "Half the frame scaled by 1.2": (PLAIN, RASTER, {"window": 48}, 1.2),
}


def claims(model, cells, keywords, factor, seed):
    field = xgsg.simulate(model, cells, seed=seed).compute()
    last = field.dims[-1]
    field = field * np.where(field[last] < field[last].mean(), 1, factor)
    summary = field.gsg.fit(**keywords).gsg.summary()
    return "The windows differ" in summary, "It is undecided" in summary


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 40
    print("| Fields | Said to differ | Undecided |\n|---|---|---|")
    for name, case in CASES.items():
        found, undecided = np.sum([claims(*case, seed) for seed in range(count)], axis=0)
        print(f"| {name} | {found} of {count} | {undecided} |", flush=True)
