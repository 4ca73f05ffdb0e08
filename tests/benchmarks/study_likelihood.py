"""Studies of the likelihoods: python -m tests.benchmarks.study_likelihood [part ...].

Seeds are fixed. The part `scatter` needs XGSG_WHITTLE_PYTHON; see peer_whittle.py.
"""

import sys
from functools import partial
from itertools import product

import numpy as np
import xarray as xr

import xgsg
from tests.benchmarks.peer_whittle import peer_fits
from tests.benchmarks.study_fits import table
from tests.reference import riva_fields

# For each number of lengths that a frame spans: its side and the length, in cells.
FRAMES = {4: (64, 16), 8: (64, 8), 30: (120, 4)}
# These shorten the work that the likelihood does not use, and the bootstrap of the shape.
BRIEF = {"steps": [1, 2], "replicates": 39}


def simulated(shape, side, length, count, seed):
    model = xgsg.GSG(xgsg.Lognormal(shape), correlation=xgsg.Exponential(length))
    return xgsg.simulate(model, {"y": side, "x": side}, realizations=count, seed=seed)


def with_holes(fields, seed):
    """Cut six round holes at random in each field, which take about a fifth of it."""
    side, count = fields.sizes["x"], fields.sizes["realization"]
    centres = np.random.default_rng(seed).uniform(0, side, (2, count, 6))
    y, x = (xr.DataArray(each, dims=("realization", "hole")) for each in centres)
    return fields.where((np.hypot(fields.y - y, fields.x - x) > 0.11 * side).all("hole"))


def covered(fit, name, truth):
    low, high = (fit[f"{name}_interval"].sel(bound=end) for end in ("lower", "upper"))
    return f"{float(((low <= truth) & (truth <= high)).mean()):.1%}"


def width(fit, name):
    """The median of the upper end over the lower one."""
    low, high = np.moveaxis(fit[f"{name}_interval"].values, -1, 0)
    ratio = np.median(high / low)
    return f"{ratio:.2f}" if ratio < np.inf else "open"


def cells(fit, length, shape):
    is_open = np.isinf(fit["length_scale_interval"]).any("bound")
    return [
        *(covered(fit, "scale", 1), width(fit, "scale")),
        *(covered(fit, "length_scale", length), width(fit, "length_scale")),
        f"{float(is_open.mean()):.0%}",
        f"{float(fit['length_scale'].median()) / length:.2f}",
        covered(fit, "location", 0),
        covered(fit, "shape", shape) if shape < 2 else "",
    ]


HEADER = ["Scale", "Width", "Length", "Width", "Open", "Median length", "Location", "Shape"]
MODELS = {1.5: "lognormal", 2: "gaussian"}


def coverage(model, count=200):
    """How often 95% intervals on grids hold the truth."""

    def row(seed, case):
        shape, lengths, has_holes = case
        side, length = FRAMES[lengths]
        fields = simulated(shape, side, length, count, seed)
        fields = with_holes(fields, seed) if has_holes else fields
        fit = fields.gsg.fit(MODELS[shape], interval="likelihood", **BRIEF)
        return [
            MODELS[shape],
            str(lengths),
            "yes" if has_holes else "no",
            *cells(fit, length, shape),
        ]

    cases = enumerate(product(MODELS, FRAMES, (False, True)))
    cases = [(seed, case) for seed, case in cases if MODELS[case[0]] == model]
    table(["Model", "Lengths", "Holes", *HEADER], (row(*each) for each in cases))


def others(count=200):
    """The same for detrended frames and for scattered samples, both of 8 lengths."""
    fit = (
        simulated(2, 64, 8, count, 20)
        .gsg.detrend(2)
        .gsg.fit("gaussian", interval="likelihood", **BRIEF)
    )
    rows = [["Gaussian, less a quadratic", *cells(fit, 8, 2)[:-2], "", ""]]
    chosen = np.divmod(np.random.default_rng(0).choice(128**2, 300, replace=False), 128)
    places = {dim: xr.DataArray(each, dims="n") for dim, each in zip("yx", chosen, strict=True)}
    for shape, model in MODELS.items():
        points = simulated(shape, 128, 16, count, 21).isel(places)
        fit = points.gsg.fit(model, interval="likelihood", coords=["x", "y"], replicates=39)
        rows.append([f"{model}, 300 scattered values", *cells(fit, 16, shape)])
    table(["Fields", *HEADER], rows)


def scatter(count=40):
    """The scatter of variance over length, in frames of 96 cells with a hole and a length of 20."""
    fields = simulated(2, 96, 20, count, 30)
    fields = fields.where(np.hypot(fields.x - 40, fields.y - 55) > 15)
    fits = {method: fields.gsg.fit("gaussian", method) for method in ("moments", "whittle")}
    found = {name: (fit.scale.values**2, fit.length_scale.values) for name, fit in fits.items()}
    found["debiased-spatial-whittle"] = peer_fits(fields.values)[:2]
    rows = (
        [
            name,
            f"{np.median(length):.1f}",
            f"{np.mean(sill / length):.4f}",
            f"{np.std(sill / length):.4f}",
        ]
        for name, (sill, length) in found.items()
    )
    table(["Fit", "Median length", "Mean of variance / length", "Its standard deviation"], rows)


def exponent(count=30):
    """The Hurst exponent, truly 0.33, of the fields of Riva et al. (2015)."""

    def row(seed, shape):
        fields, model = riva_fields(xgsg.Lognormal(shape), count, seed), "lognormal"
        fits = (
            fields.gsg.fit(model, None, "tpv"),
            fields.gsg.fit(model, "whittle", "tpv", steps=[1, 2]),
        )
        return [str(shape), *(f"{fit.hurst.mean():.3f} ± {fit.hurst.std():.3f}" for fit in fits)]

    table(["Shape", "mom_b", "whittle"], (row(*each) for each in enumerate((1.8, 1.5))))


def mixtures(count=100):
    """Coverage for the GMIX fields of Siena et al. (2023)."""
    lengths = (xgsg.Exponential(6),) * 2
    model = xgsg.GMIX(0.2, (2.5, 0.5), (0.15, 0.05), lengths, xgsg.Exponential(6.4))
    fields = xgsg.simulate(model, {"y": 100, "x": 100}, realizations=count, seed=40)
    fit = fields.gsg.fit("gmix", interval="likelihood", replicates=39)
    truths = {"weight": [0.2], "component_mean": model.means, "component_variance": model.variances}
    rows = [
        [name, ", ".join(covered(fit.isel(component=n), name, x) for n, x in enumerate(values))]
        for name, values in (truths | {"length_scale": (6, 6)}).items()
    ]
    for name, truth in ("indicator_length_scale", 6.4), ("integral_scale", model.integral_scale):
        rows.append([name, covered(fit, name, truth)])
    table(["Parameter", "Covered"], rows)


if __name__ == "__main__":
    parts = {model: partial(coverage, model) for model in MODELS.values()}
    parts |= {part.__name__: part for part in (others, scatter, exponent, mixtures)}
    for name in sys.argv[1:] or parts:
        parts[name]()
