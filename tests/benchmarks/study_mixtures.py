"""The tables in docs/gmix.md: python -m tests.benchmarks.study_mixtures [part ...]."""

import sys

import numpy as np
from scipy import special

import xgsg
from xgsg import GMIX, GSG, Exponential, Gaussian, GSGMixture, Lognormal


def square(model, count, side=100, seed=7, **options):
    return xgsg.simulate(model, {"y": side, "x": side}, count, seed, **options)


def gaussian_pair(gap, length, patches):
    return GMIX(0.3, (gap, 0), (1, 1), (Exponential(length),) * 2, Exponential(patches))


def split(fit):
    return ~fit.gsg.flags().no_split


def overlap():
    """Splits and indicator lengths as the means come closer."""
    for gap in (6, 4, 3, 2.5):
        fit = square(gaussian_pair(gap, 6, 6.4), 40).gsg.fit("gmix")
        lengths = fit.indicator_length_by_rule.mean("realization").to_series().round(2).to_dict()
        print(gap, int(split(fit).sum()), "split", lengths, flush=True)


def labels():
    """Errors of both kinds of label. A seed draws one indicator, whatever the components."""
    truth = square(gaussian_pair(1000, 1, 12), 5, 200) < 500
    for length in (0.1, 2, 6, 12):
        fields = square(gaussian_pair(2.5, length, 12), 5, 200)
        fit = fields.gsg.fit("gmix")
        found = (fields.gsg.classify(fit, spatial=each).label for each in (False, True))
        errors = [f"{float((each != truth).where(split(fit)).mean()):.2%}" for each in found]
        print(length, int(split(fit).sum()), "split", *errors, flush=True)


def false_splits(count=25):
    """Fields of one population that are split."""

    def one(correlation, shape=2.0, seed=7):
        return square(GSG(Lognormal(shape), correlation=correlation), count, seed=seed)

    noise, rng = one(Exponential(0.1), seed=8), np.random.default_rng(7)
    fields = {
        **{f"exponential {n}": one(Exponential(n)) for n in (6, 30, 200)},
        **{f"Gaussian {n}": one(Gaussian(n)) for n in (10, 30)},
        "GSG": one(Exponential(10), 1.5),
        "nugget": one(Exponential(20, nugget=0.3)),
        "anisotropic": one(Exponential(30, ratio=0.1)),
        "lognormal": np.exp(one(Exponential(10)) / 2),
        "uniform with noise": special.ndtr(one(Exponential(10))) + 0.15 * noise,
        "Student noise": one(Exponential(15)) + 0.3 * rng.standard_t(3, noise.shape),
        "stripes": one(Gaussian(10)) + rng.normal(0, 0.7, (count, 100, 1)),
    }
    for name, each in fields.items():
        fit = each.gsg.fit("gmix")
        print(name, int(split(fit).sum()), "of", count, int(fit.labelled_by_neighbours.sum()))


def populations():
    """The largest errors of shapes, and of the lengths of three components."""
    parts = (
        GSG(Lognormal(1.5), 0.3, 4, Exponential(6)),
        GSG(Lognormal(1.85), 0.25, 0, Exponential(10)),
    )
    fields = square(GSGMixture((0.3, 0.7), parts, Exponential(12)), 6, 400)
    fit = fields.gsg.fit("gmix", subordinator="lognormal")
    print("shapes", np.abs(fit["shape"] - [1.5, 1.85]).max("realization").values)
    print("lengths", np.abs(fit.length_scale / [6, 10] - 1).max("realization").values)
    parts = [GSG(Lognormal(2), 0.3, m, Exponential(n)) for m, n in ((5, 4), (2.5, 8), (0, 6))]
    fields = square(GSGMixture((0.2, 0.3, 0.5), parts, (Exponential(10), Exponential(6))), 6, 400)
    fit = fields.gsg.fit("gmix", components="auto")
    print("chosen", fit.component_count.values)
    print("lengths", np.abs(fit.length_scale[:, :3] / [4, 8, 6] - 1).max("realization").values)
    print("indicators", np.abs(fit.indicator_length_scale[:, :2] / [10, 6] - 1).max().values)


def transitions():
    """The paper's synthetic study, with its own kind of indicator."""
    six = Exponential(6)
    model = GMIX(0.2, (2.5, 0.5), (0.15, 0.05), (six, six), Exponential(6.4))
    fit = square(model, 100, method="transitions").gsg.fit("gmix")
    lengths = fit.indicator_length_by_rule
    print("weight", float(fit.weight[:, 0].mean()), lengths.rule.values)
    print(lengths.mean("realization").values, ((lengths / 6.4 - 1) ** 2).mean("realization").values)


if __name__ == "__main__":
    for part in sys.argv[1:] or ("overlap", "labels", "false_splits", "populations", "transitions"):
        print(f"## {part}", flush=True)
        globals()[part]()
