"""The tables of docs/instruments.md.

    python -m tests.benchmarks.study_blurred [recovery] [surfaces]

Each takes a few minutes. The second reads the measured files in ../shared/data.
"""

import sys
import warnings

import numpy as np
from scipy import ndimage

import xgsg
from tests.benchmarks.study_filtered import SURFACES, raster
from xgsg.fitting.flags import Status, names_of

FIELD = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(10))


def spread(values):
    return f"{float(values.mean()):.3f} ± {float(values.std(ddof=1)):.3f}"


def recovery():
    for side, count in (200, 20), (512, 10):
        fields = xgsg.simulate(FIELD, {"y": side, "x": side}, count, seed=7)
        errors = np.random.default_rng(7).standard_normal(fields.shape)
        for width, noise in (0.5, 0), (0.5, 0.15), (1, 0), (1, 0.15):
            blurred = ndimage.gaussian_filter(fields.values, (0, width, width))
            seen = fields.copy(data=blurred + noise * errors).gsg
            known = seen.fit(footprint=width, noise=noise)
            free = seen.fit(footprint=True, noise=bool(noise))
            close = [int((abs(each["shape"] - 1.6) <= 0.04).sum()) for each in (known, free)]
            cells = [side, width, noise, spread(seen.fit()["shape"]), spread(known["shape"])]
            cells += [spread(free[name]) for name in ("shape", "footprint", "noise")]
            print("", *cells, "{} and {} of {}".format(*close, count), "", sep=" | ", flush=True)


def surfaces():
    for name, source in SURFACES.items():
        array = raster(source)
        plain = array.gsg.fit(correlation="matern")
        fit = array.gsg.fit(correlation="matern", footprint=True, noise=True)
        cells = float(fit["footprint"]) / abs(float(array[array.dims[-1]].diff(array.dims[-1])[0]))
        misfits = (f"{float(each['misfit']):.0%}" for each in (plain, fit))
        flags = ", ".join(names_of(Status(int(fit["status"]))))
        figures = f"{float(fit['shape']):.2f}", f"{cells:.2f}", *misfits
        print("", name, *figures, bool(fit.gsg.sound()), flags, "", sep=" | ", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in sys.argv[1:] or ["recovery", "surfaces"]:
        globals()[study]()
