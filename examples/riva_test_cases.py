"""The four test cases of Riva et al. (2015, doi:10.1016/j.jhydrol.2015.06.066).

Simulates each case, and compares the ensemble with the model: the paper's Table 1, variograms,
densities, and the parameters that a fit recovers from single fields.
"""

import argparse

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import xgsg

HURST, LOWER, UPPER = 0.33, 0.01, 1.0
SCALE = np.sqrt((UPPER ** (2 * HURST) - LOWER ** (2 * HURST)) / (2 * HURST))
CELLS, SPACING = 300, 0.01
STEPS = [1, 2, 4, 8, 16, 32, 64, 100]
MEASURES = ["variance of Y", "variance of a field's mean", "mean of a field's variance"]
# The anisotropy ratio, alpha, and the three measures as the paper prints them.
CASES = {
    "TC1": (1.0, 1.8, (1.55, 0.13, 1.40)),
    "TC2": (1.0, 1.5, (2.36, 0.17, 2.16)),
    "TC3": (0.5, 1.8, (1.55, 0.08, 1.46)),
    "TC4": (0.5, 1.5, (2.36, 0.10, 2.24)),
}


def table_1(model, fields, printed):
    # The variance of a field's mean is the covariance averaged over all pairs of its cells.
    steps = np.arange(CELLS)
    pairs = np.where(steps == 0, CELLS, 2 * (CELLS - steps)) / CELLS**2
    lags = SPACING * steps
    of_mean = pairs @ model.covariance({"y": lags[:, None], "x": lags}) @ pairs
    means, variances = np.transpose([(field.mean(), field.var()) for field in fields.values])
    samples = np.array([variances + means**2, means**2, variances])
    columns = {
        "paper": printed,
        "exact": [model.variance, of_mean, model.variance - of_mean],
        "simulated": samples.mean(axis=1),
        "standard error": samples.std(axis=1, ddof=1) / np.sqrt(len(means)),
    }
    return pd.DataFrame(columns, MEASURES)


def recovered(model, fields):
    fit = fields.gsg.fit("lognormal", correlation="tpv", anisotropic=True)
    truths = {
        "shape": model.subordinator.shape,
        "scale": model.scale,
        "hurst": HURST,
        "anisotropy_ratio": model.correlation.ratio,
    }
    rows = {
        name: (truth, float(fit[name].mean()), float(fit[name].std()))
        for name, truth in truths.items()
    }
    return pd.DataFrame(rows, ["true", "mean", "spread"]).T


def draw_variograms(axes, model, fields):
    lags = np.geomspace(SPACING / 2, 1.2, 80)
    for axis, colour, marker in ("x", "C0", "o"), ("y", "C1", "x"):
        gamma = fields.gsg.variogram(steps=STEPS, direction=axis, pool="realization")["gamma"]
        axes.plot(gamma.lag, gamma, marker, color=colour, label=f"along {axis}")
        axes.plot(lags, model.variogram({axis: lags}), color=colour)
    axes.set(xscale="log", xlabel="lag", ylim=(0, 2.5))


def draw_densities(axes, model, fields):
    edges = np.linspace(-8, 8, 65)
    centres = (edges[1:] + edges[:-1]) / 2
    curves = {"values": (fields, model.cdf(edges))}
    for step in 1, 10:
        increments = fields.gsg.increments(step=step, direction="y")
        below = model.increment_cdf(edges, lag={"y": step * SPACING})
        curves[f"increments, lag {step * SPACING:g}"] = increments, below
    for label, (sample, below) in curves.items():
        counts = np.histogram(sample, len(centres), (edges[0], edges[-1]))[0]
        found = np.where(counts, counts, np.nan) / int(sample.count())
        (dots,) = axes.plot(centres, found / np.diff(edges), ".", label=label)
        axes.plot(centres, np.diff(below) / np.diff(edges), color=dots.get_color(), linewidth=1)
    axes.set(yscale="log", ylim=(1e-6, 2), xlabel="value or increment")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true", help="a few fields, to see that it runs")
    count, fitted = (3, 1) if parser.parse_args().quick else (500, 30)
    cells = SPACING * np.arange(CELLS)
    figure, panels = plt.subplots(3, 4, figsize=(14, 10), sharey="row", layout="constrained")
    tables, fits = {}, {}
    for seed, (name, (ratio, alpha, printed)) in enumerate(CASES.items()):
        correlation = xgsg.TPV(HURST, LOWER, UPPER, ratio=ratio)
        model = xgsg.GSG(xgsg.Lognormal(alpha), SCALE, correlation=correlation)
        fields = xgsg.simulate(model, {"y": cells, "x": cells}, realizations=count, seed=seed)
        tables[name] = table_1(model, fields, printed)
        fits[name] = recovered(model, fields[:fitted])
        image, variograms, densities = panels[:, seed]
        fields[0].plot.imshow(ax=image, vmax=4, add_colorbar=seed == 3)
        image.set(title=f"{name}: alpha {alpha}, ratio {ratio}", aspect="equal")
        draw_variograms(variograms, model, fields)
        draw_densities(densities, model, fields)
    for axes, label in zip(panels[1:, 0], ("semivariance", "density"), strict=True):
        axes.set_ylabel(f"{label} (marks: fields; lines: model)")
    for axes in panels[1:, 1]:
        axes.legend(fontsize="small")
    figure.savefig("riva_test_cases.png", dpi=100)
    print(f"Table 1, from {count} fields a case\n{pd.concat(tables).round(4)}")
    print(f"\nParameters fitted to each of {fitted} fields a case\n{pd.concat(fits).round(3)}")
    print("\nSaved riva_test_cases.png")


if __name__ == "__main__":
    main()
