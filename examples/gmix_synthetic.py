"""The synthetic study of Siena et al. (2023, section 3): how well a GMIX fit finds the truth.

Simulates 100 fields of 100 x 100 cells, fits each, and compares the estimates with the truth.
Saves gmix_synthetic.png. With --quick, it uses 10 fields.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import xgsg

MODEL = xgsg.GMIX(
    weight=0.2,
    means=(2.5, 0.5),
    variances=(0.15, 0.05),
    correlations=(xgsg.Exponential(6), xgsg.Exponential(6)),
    indicator=xgsg.Exponential(6.4),
)


def estimates(fit):
    """Return each parameter's estimates over the fields, and its true value."""
    found = {"weight of A": (fit.weight.sel(component="A"), MODEL.weight)}
    for index, name in enumerate("AB"):
        component, length = fit.sel(component=name), MODEL.correlations[index].length_scale
        found[f"mean of {name}"] = component.component_mean, MODEL.means[index]
        found[f"variance of {name}"] = component.component_variance, MODEL.variances[index]
        found[f"length of {name}"] = component.length_scale, length
    for rule in fit.rule.values:
        lengths = fit.indicator_length_by_rule.sel(rule=rule)
        found[f"indicator, by {rule}"] = lengths, MODEL.indicator.length_scale
    return found


def draw(field, labels, found):
    figure, axes = plt.subplot_mosaic(
        "vr;lr", figsize=(10.5, 6), width_ratios=(1, 1.7), layout="constrained"
    )
    field.plot(ax=axes["v"], center=False, cbar_kwargs={"label": "value"})
    image = labels.plot(ax=axes["l"], levels=[-0.5, 0.5, 1.5], colors=["0.15", "0.9"])
    image.colorbar.set_ticks([0, 1], labels=["A", "B"])
    image.colorbar.set_label("component")
    axes["v"].set(title="One of the fields", aspect=1)
    axes["l"].set(title="Its labels", aspect=1)
    ax, jitter = axes["r"], np.random.default_rng(0)
    for row, (values, truth) in enumerate(found.values()):
        ratios = values.values / truth
        heights = row + jitter.uniform(-0.25, 0.25, ratios.size)
        (dots,) = ax.plot(ratios, heights, ".", color="C0", alpha=0.45, markeredgewidth=0)
        (mean,) = ax.plot(ratios.mean(), row, "|", color="C3", markersize=24, markeredgewidth=2.5)
    ax.axvline(1, color="black", linewidth=0.8)
    ax.set_yticks(range(len(found)), list(found))
    ax.set(xlabel="estimate / true value", title="Estimates", ylim=(len(found) - 0.5, -0.5))
    ax.legend([dots, mean], ["one field", "mean"], loc="lower right", labelspacing=1.4, borderpad=1)
    figure.savefig("gmix_synthetic.png", dpi=130)
    plt.close(figure)


def main(count):
    cells = np.arange(100.0)
    fields = xgsg.simulate(MODEL, coords={"y": cells, "x": cells}, realizations=count, seed=0)
    fit = fields.gsg.fit("gmix")
    found = estimates(fit)
    print(f"{count} fields{'true':>22}{'mean':>9}{'bias':>8}  mean squared relative deviation")
    for name, (values, truth) in found.items():
        errors = values.values / truth - 1
        mean, squared = values.values.mean(), np.mean(errors**2)
        print(f"{name:<26}{truth:>6g}{mean:>9.4g}{errors.mean():>+8.1%}  {squared:.4f}")
    draw(fields[0], fields[0].gsg.classify(fit).label, found)


if __name__ == "__main__":
    main(10 if "--quick" in sys.argv else 100)
