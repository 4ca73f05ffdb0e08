"""The tables of docs/accuracy.md: python -m tests.benchmarks.study_fits [part ...].

Every field is 300 x 300 with the correlation of Riva et al. (2015). Seeds are fixed.
"""

import sys

import dask
import numpy as np

import xgsg
from tests.reference import riva_fields

METHODS = ("pairwise", "ml_b", "mom_b", "ml_a", "mom_a")


def table(header, rows):
    print(f"\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for row in rows:
        print(f"| {' | '.join(row)} |", flush=True)


def fields(subordinator, count, seed, **anisotropy):
    return riva_fields(subordinator, count, seed, **anisotropy).chunk(realization=5)


def name(subordinator):
    return "Gaussian" if subordinator.is_gaussian else f"{subordinator.name} {subordinator.shape:g}"


def errors(count=100):
    """Root-mean-square error of the shape, by method."""
    targets = {
        xgsg.Lognormal(1.8): 0.006,
        xgsg.Lognormal(1.5): 0.008,
        xgsg.Lognormal(1.2): 0.010,
        xgsg.Pareto(4.36): 0.14,
        xgsg.Gamma(4): 0.11,
    }

    def row(seed, subordinator):
        stack, cells = fields(subordinator, count, seed), []
        for method in METHODS:
            # The pairwise shape comes from the shortest lag, whatever others there are.
            steps = 1 if method == "pairwise" else None
            shapes = stack.gsg.fit(subordinator.name, method, steps=steps)["shape"].values
            finite = np.isfinite(shapes)
            error = np.sqrt(np.mean((shapes[finite] - subordinator.shape) ** 2))
            cells.append(
                f"{error:.2g}" + f" ({count - finite.sum()} not finite)" * (not finite.all())
            )
        return [name(subordinator), f"{targets[subordinator]:g}", *cells]

    table(["Subordinator", "Target", *METHODS], (row(*each) for each in enumerate(targets)))


def coverage(count=200):
    """How often the 95% interval holds the true shape and scale, and its mean width."""
    stack = fields(xgsg.Lognormal(1.5), count, seed=10)

    # Only the parametric interval of pairwise needs more than the shortest lag. The recommended
    # interval gets the default replicates, and the others fewer to save time.
    cases = [
        ("pairwise", "blocks", 1, 199),
        ("pairwise", "parametric", [1, 8, 64], 39),
        ("pairwise", "pairs", 1, 79),
        ("mom_b", "blocks", None, 79),
        ("mom_b", "parametric", None, 79),
        ("mom_b", "pairs", None, 79),
    ]

    def row(method, kind, steps, replicates):
        fit = stack.gsg.fit(method=method, interval=kind, steps=steps, replicates=replicates)
        fit = fit[["shape_interval", "scale_interval"]].compute()
        cells = []
        for variable, truth in (("shape_interval", 1.5), ("scale_interval", 1.2010961)):
            low, high = fit[variable].values.T
            cells += [
                f"{np.mean((low <= truth) & (truth <= high)):.1%}",
                f"{np.mean(high - low):.2g}",
            ]
        return [method, kind, str(replicates), *cells]

    header = [
        "Method",
        "Interval",
        "Replicates",
        "Shape covered",
        "Width",
        "Scale covered",
        "Width",
    ]
    table(header, (row(*case) for case in cases))


def choice(count=100):
    """How often compare() picks each model."""
    models = ("lognormal", "pareto", "gamma", "gaussian", "gmix")

    def row(seed, subordinator):
        # The choice rests on the shortest lag, whatever others there are.
        best = fields(subordinator, count, seed).gsg.compare(steps=1)["best"].values
        return [name(subordinator), *(f"{np.mean(best == model):.0%}" for model in models)]

    cases = (xgsg.Lognormal(1.4), xgsg.Pareto(4.5), xgsg.Gamma(2), xgsg.Lognormal(2))
    table(["Truth", *models], (row(*each) for each in enumerate(cases, 20)))


def anisotropy(count=100):
    """The mean and standard deviation of the fitted ratio and angle."""

    def row(seed, case, shape, angle):
        stack = fields(xgsg.Lognormal(shape), count, seed, ratio=0.5, angle=angle)
        cells = []
        for correlation in ("exponential", "tpv"):
            fit = stack.gsg.fit(correlation=correlation, anisotropic=True).compute()
            ratios, angles = fit["anisotropy_ratio"].values, fit["anisotropy_angle"].values
            angles = angle + (angles - angle + 90) % 180 - 90
            cells += [
                f"{ratios.mean():.3f} ± {ratios.std():.3f}",
                f"{angles.mean():.1f} ± {angles.std():.1f}",
            ]
        return [case, f"{angle}", *cells]

    cases = [
        (case, shape, angle) for case, shape in (("TC3", 1.8), ("TC4", 1.5)) for angle in (0, 30)
    ]
    header = ["Case", "True angle", "Ratio, exponential", "Angle", "Ratio, TPV", "Angle"]
    table(header, (row(seed, *case) for seed, case in enumerate(cases, 30)))


PARTS = {part.__name__: part for part in (errors, coverage, choice, anisotropy)}

if __name__ == "__main__":
    from distributed import Client

    # The fits spend their time in Python, so processes serve them better than threads.
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with (
        dask.config.set({"distributed.admin.large-graph-warning-threshold": "1 GB"}),
        Client(**options),
    ):
        for part in sys.argv[1:] or PARTS:
            PARTS[part]()
