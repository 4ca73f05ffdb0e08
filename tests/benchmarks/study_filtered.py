"""The tables on the filtered fit in docs/accuracy.md.

    python -m tests.benchmarks.study_filtered [study ...]

The studies are surfaces, others, logs, recovery, gaussian and intervals, and each takes a minute or
two. The first three read the measured files in ../shared/data.
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import xarray as xr

import xgsg
from xgsg import Exponential, Features, FilteredGSG, Matern

DATA = Path(__file__).resolve().parents[3] / "shared" / "data"
BEACH = "timelapse/beach_mar/mar_{}_dsm_resampled_1m.tif"
SURFACES = {
    "Chip, AFM": "afm/GwiddionReader_chip.gsf",
    "BTFO film, AFM": "afm/IgorIBWReader_ImageStack_BTFO_DSO.ibw",
    "PTO with particles, AFM": "afm/PTO_110_Virgin0001.gwy",
    "di-3, AFM": "afm/di-3.di",
    "mi-1, AFM": "afm/mi-1.mi",
    "JPK sample, AFM": "afm/sample_0.jpk-qi-image",
    "frt-2, profilometer": "profilometry/frt-2.frt",
    "metropro-1, interferometer": "profilometry/metropro-1.dat",
    "sur-2, profilometer": "profilometry/sur-2.sur",
    "Vinschgau, elevation": "dem/elev_vinschgau.tif",
    "High-speed AFM frame": "timelapse/asd_sample_0.asd",
    "FastScan frame, AFM": "timelapse/fastscan/09261606.001",
    "Beach, elevation": BEACH.format(20180727),
    "Walker Lake V": "geostat/walker_exhaustive.gslib:V",
}
# No choice in the model or its fit was made on these.
OTHERS = {
    "Luxembourg, elevation": "dem/elev.tif",
    "Beach, June 2018": BEACH.format(20180601),
    "Beach, March 2019": BEACH.format(20190313),
    "FastScan, second frame": "timelapse/fastscan/09261609.001",
    "BTFO film, amplitude": "afm/IgorIBWReader_ImageStack_BTFO_DSO.ibw:AmplitudeRetrace",
    "PTO, deflection": "afm/PTO_110_Virgin0001.gwy:DeflectionRetrace",
    "PTO, phase": "afm/PTO_110_Virgin0001.gwy:PhaseRetrace",
    "di-3, amplitude error": "afm/di-3.di:AmplitudeError",
    "di-3, phase": "afm/di-3.di:Phase",
    "mi-1, deflection": "afm/mi-1.mi:Deflection",
    "FastScan, phase": "timelapse/fastscan/09261609.001:Phase",
}
LOGS = {
    "15-9-19_SR_COMP.LAS": ("NEU", "GR", "DEN"),
    "F03-02.las": ("NPHI", "GR", "RHOB"),
    "P-135_out.LAS": ("NPHI_SAN", "GR", "RHOB"),
}
LEVELS = [0.5, 0.9, 0.99, 0.999]
AXES = [step * np.array(way) for step in (1, 2, 4, 8, 16) for way in ((1, 0), (0, 1))]
# None of these is among the offsets that the fit uses.
UNSEEN = [step * np.array(way) for step in (3, 6, 12) for way in ((1, 0), (0, 1), (1, 1), (1, -1))]
TRUTHS = {
    "rough": FilteredGSG(Exponential(10), 1, 0.5, Exponential(8)),
    "faint": FilteredGSG(Matern(20, 1), 1, 0.3, Exponential(10)),
    "strong": FilteredGSG(Matern(12, 1), 1, 1.2, Exponential(4)),
    "smooth": FilteredGSG(Matern(8, 2.5), 1, 0.7, Exponential(10)),
    "all parts": FilteredGSG(
        Matern(15, 1.2, ratio=0.6, angle=30),
        1,
        0.6,
        Exponential(10, ratio=0.6, angle=30),
        noise=0.05,
        line_noise=0.08,
        features=Features(0.005, 5, (2, 3)),
    ),
}
GAUSSIAN = [Exponential(10), Matern(40, 1), Matern(15, 2.5), Matern(3, 1.5, ratio=0.5, angle=30)]
SQUARE = {"y": 512, "x": 512}


def signature(values, offsets):
    """The logs of the quantiles of abs(D) at each offset."""
    found = []
    for offset in offsets:
        padded = np.pad(values, [(0, abs(step)) for step in offset], constant_values=np.nan)
        sizes = np.abs(np.roll(padded, offset, range(values.ndim)) - padded)
        found.append(np.quantile(sizes[sizes == sizes], LEVELS))
    return np.log(found)


def misses(array, fit, *offset_sets):
    """How far the mean signature of eight twins is from the data's, for each set of offsets."""
    # A log's depths may be slightly uneven.
    grid = {dim: np.linspace(*array[dim].values[[0, -1]], array.sizes[dim]) for dim in array.dims}
    try:
        twins = xgsg.simulate(fit.gsg.model(), grid, 8, seed=0).values + 0 * array.values
    except ValueError:
        return [np.inf] * len(offset_sets)
    errors = (
        np.mean([signature(twin, each) for twin in twins], 0) - signature(array.values, each)
        for each in offset_sets
    )
    return [np.expm1(np.abs(error).mean()) for error in errors]


def raster(source):
    """The middle 384 x 384 cells of a file's first frame, less a quadratic trend."""
    path, _, channel = source.partition(":")
    array = xgsg.read(DATA / path, channel or None)
    array = array[(0,) * (array.ndim - 2)]
    margins = {dim: max(size - 384, 0) // 2 for dim, size in array.sizes.items()}
    middle = array.isel({dim: slice(first, first + 384) for dim, first in margins.items()})
    return middle.compute().gsg.detrend(order=2)


def score(arrays, *offset_sets):
    table = []
    for name, array in arrays:
        fit = array.gsg.fit("filtered")
        table.append(
            misses(array, array.gsg.fit(), offset_sets[0]) + misses(array, fit, *offset_sets)
        )
        parts = f"{fit['patchiness']:.2f} | {fit['feature_cover']:.2%}"
        print(f"| {name} | {percents(table[-1])} | {parts} |", flush=True)
    print(f"| Median | {percents(np.median(table, 0))} | | |")
    print(f"| Within 25% | {' | '.join(map(str, np.sum(np.array(table) <= 0.25, 0)))} | | |")


def percents(shares):
    return " | ".join(f"{share:.0%}" for share in shares)


def surfaces():
    score(((name, raster(source)) for name, source in SURFACES.items()), AXES, UNSEEN)


def others():
    score(((name, raster(source)) for name, source in OTHERS.items()), AXES, UNSEEN)


def logs():
    curves = (
        (f"{Path(path).stem} {name}", xgsg.read(DATA / "las" / path, name).gsg.detrend(order=2))
        for path, names in LOGS.items()
        for name in names
    )
    score(curves, [[1], [2], [4], [8], [16]], [[5], [10], [20]])


def true_values(model):
    correlation, features = model.correlation, model.features
    values = {
        "patchiness": model.patchiness,
        "patch_length": model.patches.length_scale,
        "scale": model.scale,
        "length_scale": correlation.length_scale,
        "smoothness": getattr(correlation, "smoothness", 0.5),
        "anisotropy_ratio": correlation.ratio,
    }
    if features:
        values |= {
            "anisotropy_angle": correlation.angle,
            "noise": model.noise,
            "line_noise": model.line_noise,
            "feature_cover": features.cover,
            "feature_height": features.height,
            "feature_width": features.width[0],
            "feature_aspect": features.width[1] / features.width[0],
        }
    return values


def recovery(count=20):
    """Print each parameter's mean relative error and its standard deviation."""
    columns = {}
    for name, model in TRUTHS.items():
        fits = xgsg.simulate(model, SQUARE, count, seed=7).gsg.fit("filtered")
        errors = {key: fits[key] / truth - 1 for key, truth in true_values(model).items()}
        column = {key: f"{e.mean():+.0%} ± {e.std(ddof=1):.0%}" for key, e in errors.items()}
        column["location, in scales"] = f"{fits.location.mean():+.2f} ± {fits.location.std():.2f}"
        column["Patchiness within 10%"] = int((abs(errors["patchiness"]) <= 0.1).sum())
        column["Features found"] = int((fits["feature_cover"] > 0).sum())
        column["Sound"] = int(fits.gsg.sound().sum())
        columns[name] = column
    for key in columns["all parts"]:
        print(f"| {key} | {' | '.join(str(each.get(key, '')) for each in columns.values())} |")


def gaussian(count=20):
    """Print the patches and features that are found in Gaussian fields."""
    fields = [xgsg.simulate(FilteredGSG(each), SQUARE, count, seed=7) for each in GAUSSIAN]
    fits = xr.concat(fields, "realization").gsg.fit("filtered")
    for key in ("patchiness", "feature_cover"):
        found = fits[key].values[fits[key].values > 0]
        print(f"Gaussian fields with {key}: {found.size} of {fits[key].size}", found.round(3))


def intervals(count=20):
    """Print how often 90% intervals hold the truth, on 256 x 256 cells."""
    model = TRUTHS["rough"]
    fields = xgsg.simulate(model, {"y": 256, "x": 256}, count, seed=8)
    for interval in ("blocks", "parametric"):
        fits = fields.gsg.fit("filtered", interval=interval, confidence=0.9, replicates=19)
        # The true ratio is 1, the end of its range.
        for key, truth in list(true_values(model).items())[:-1]:
            low, high = fits[f"{key}_interval"].values.T
            print(f"{interval}, {key}: {np.sum((low <= truth) & (truth <= high))} of {count}")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for study in (surfaces, others, logs, recovery, gaussian, intervals):
        if study.__name__ in sys.argv[1:] or not sys.argv[1:]:
            study()
