"""The verdict's tables in docs/accuracy.md: python -m tests.benchmarks.study_verdict [part ...]."""

import sys

import numpy as np

import xgsg
from tests.benchmarks.study_fits import table


def gsg(subordinator, correlation):
    return xgsg.GSG(subordinator, correlation=correlation)


def mixture(length):
    near = xgsg.Exponential(length)
    return xgsg.GMIX(0.2, (2.5, 0.5), (0.15, 0.05), (near, near), near)


def square(model, side, count, seed=1):
    return xgsg.simulate(
        model, {"y": side, "x": side}, count, seed, chunks=max(2**20 // side**2, 1)
    )


def soundness():
    """The share of fields that are called sound when their own family is fitted."""
    families = {
        "Gaussian": ("gaussian", xgsg.Lognormal(2)),
        **{f"lognormal {each}": ("lognormal", xgsg.Lognormal(each)) for each in (1.8, 1.5, 1.2)},
        "gamma 3": ("gamma", xgsg.Gamma(3)),
        "pareto 6": ("pareto", xgsg.Pareto(6)),
        "GMIX": ("gmix", None),
    }
    frames = [(128, 4, 100), (128, 8, 100), (128, 16, 100), (1024, 16, 20)]

    def share(name, subordinator, side, length, count):
        model = gsg(subordinator, xgsg.Exponential(length)) if subordinator else mixture(length)
        return f"{float(square(model, side, count).gsg.fit(name).gsg.sound().mean()):.0%}"

    table(
        ["Truth", *(f"{side}², length {length}" for side, length, _ in frames)],
        ([label, *(share(*each, *frame) for frame in frames)] for label, each in families.items()),
    )


def rejection(count=200):
    """How often check() gives p <= 0.05 where the model is right, in frames of 64² cells."""

    def rates(name, model):
        stack = square(model, 64, count)
        checks = (stack.gsg.check(each, 19) for each in (model, stack.gsg.fit(name)))
        return [name, *(f"{float((each['p_value'] <= 0.05).mean()):.1%}" for each in checks)]

    near = xgsg.Exponential(4)
    models = {"gaussian": gsg(xgsg.Lognormal(2), near), "lognormal": gsg(xgsg.Lognormal(1.6), near)}
    table(["Model", "Given the true model", "Given its fit"], map(rates, models, models.values()))


def choice(count=12):
    """The family that fit("auto") names, in frames of 192² cells."""
    near = xgsg.Exponential(8)
    models = {
        "Gaussian, exponential": gsg(xgsg.Lognormal(2), near),
        "Gaussian, Matérn 1.5": gsg(xgsg.Lognormal(2), xgsg.Matern(6, 1.5)),
        "GSG, lognormal 1.7": gsg(xgsg.Lognormal(1.7), near),
        "GSG, lognormal 1.3": gsg(xgsg.Lognormal(1.3), near),
        "GMIX": mixture(6),
        "Filtered, patchiness 0.5": xgsg.FilteredGSG(xgsg.Matern(8, 1.5), 1, 0.5, near),
    }
    families = [["gaussian"], ["lognormal", "gamma", "pareto"], ["gmix"], ["filtered"]]

    def counts(label, model):
        ranks = square(model, 192, count).gsg.fit("auto")["candidate_rank"].compute()
        chosen = [each.split(",")[0] for each in ranks.idxmin("candidate").values]
        return [label, *(str(np.isin(chosen, family).sum()) for family in families)]

    table(["Truth", "Gaussian", "GSG", "GMIX", "Filtered"], map(counts, models, models.values()))


if __name__ == "__main__":
    for part in sys.argv[1:] or ("soundness", "rejection", "choice"):
        globals()[part]()
