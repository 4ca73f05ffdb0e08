"""Reproduce Tables 3 and 4 of Harrison et al. (2024), and compare them with xgsg's default.

The tables give the variance and the integral scale of ln K by a series of orders 2 to 12
(Proc. R. Soc. A 480, 20230476, doi:10.1098/rspa.2023.0476). Run with --quick to simulate fewer
fields. The figure is saved as conductivity_tables.png.
"""

import argparse
import warnings
from math import comb

import matplotlib.pyplot as plt
import numpy as np

import xgsg
from xgsg.conductivity import GSGPair, LogConductivity

ORDERS = (2, 4, 6, 8, 10, 12)
STATED_LOCATION = -0.899
# The scales of B and C and their cross-correlation, from Table 2; then the location of B that
# makes the tables come out, which is fitted to them and is not in the paper.
CASES = {
    "TC1": (0.015, 0.435, 0.0, -0.8979),
    "TC2": (0.015, 0.435, 0.5, -0.8979),
    "TC3": (0.0298, 0.87, 0.0, -0.894),
    "TC4": (0.0298, 0.87, 0.5, -0.894),
}
# As printed: the Monte Carlo value, then the series at each order.
TABLE_3 = {
    "TC1": (0.860, [0.850, 0.857, 0.858, 0.858, 0.858, 0.858]),
    "TC2": (1.125, [1.111, 1.124, 1.126, 1.126, 1.126, 1.126]),
    "TC3": (3.656, [3.363, 3.455, 3.501, 3.537, 3.578, 3.640]),
    "TC4": (4.781, [4.361, 4.546, 4.621, 4.675, 4.732, 4.810]),
}
TABLE_4 = {
    "TC1": (1.008, [0.996, 0.995, 0.994, 0.994, 0.994, 0.994]),
    "TC2": (1.007, [0.997, 0.996, 0.996, 0.996, 0.996, 0.996]),
    "TC3": (0.952, [0.996, 0.993, 0.990, 0.986, 0.981, 0.971]),
    "TC4": (0.993, [0.997, 0.994, 0.992, 0.990, 0.985, 0.978]),
}

WHAT_IT_TAKES = """
Matching the tables takes four departures from a consistent series at the stated parameters. Only
the second is in the paper; the others were inferred from the tables themselves.
  1. The infinite sums for the Taylor coefficients stop at 100 terms. This shrinks the high
     orders, and hides that the series diverges.
  2. Products of two means are subtracted whenever each is within the order, although their
     total degree may be beyond it. The covariance then tends to a negative constant.
  3. Table 4 is the covariance just beyond lag zero over the variance, not an integral.
  4. The location of B is -0.8979 in TC1 and TC2 and -0.894 in TC3 and TC4, where the paper
     states -0.899."""

WHY_QUADRATURE = """
B is unbounded, so the series for ln(1 + B) diverges: past its smallest term, each order is worse.
The default integrates the same model directly, so it has no order to choose."""


def model_of(name, location=STATED_LOCATION, **options):
    porosity, grains, strength, _ = CASES[name]
    correlation = xgsg.Exponential(1)
    return LogConductivity(
        xgsg.GSG(xgsg.Lognormal(1.799), porosity, location, correlation),
        xgsg.GSG(xgsg.Lognormal(1.996), grains, -7.385, correlation),
        strength,
        **options,
    )


def as_in_the_paper(name, order, location):
    """Return the entries of Tables 3 and 4 for one case and order."""
    model = model_of(name, location)
    b, c = model.porosity_term, model.log_grain_size
    powers = range(1, order + 1)
    taylor = {
        p: -sum((-1) ** k * comb(k, p) * location ** (k - p) / k for k in range(p, 101))
        for p in powers
    }
    # Two points a vanishing distance apart share their G, but not their U.
    neighbours = GSGPair(b, b, 1.0)
    kept = [(p, q) for p in powers for q in powers if p + q <= order]
    together = sum(taylor[p] * taylor[q] * b.moment(p + q) for p, q in kept)
    apart = sum(taylor[p] * taylor[q] * neighbours.cross_moment(p, q) for p, q in kept)
    shared = 2 * sum(taylor[p] * model.pair.cross_moment(p, 1) for p in range(1, order))
    shared -= sum(taylor[p] * b.moment(p) for p in powers) ** 2
    variance = 4 * (c.variance + together + shared)
    return variance, 4 * (c.variance - c.nugget + apart + shared) / variance


def paper_tables(fitted=True):
    """Return both tables along (table, case, order)."""
    rows = [
        [as_in_the_paper(name, order, case[3] if fitted else STATED_LOCATION) for order in ORDERS]
        for name, case in CASES.items()
    ]
    return np.moveaxis(rows, -1, 0)


def misses(tables):
    return np.abs(tables - [[row for _, row in table.values()] for table in (TABLE_3, TABLE_4)])


def print_tables():
    tables = paper_tables()
    titles = "Table 3, variance", "Table 4, integral scale"
    for title, printed, ours in zip(titles, (TABLE_3, TABLE_4), tables, strict=True):
        print(f"\n{title}: reproduced (printed)")
        print("order" + "".join(f"{order:>16}" for order in ORDERS))
        for name, row in zip(CASES, ours, strict=True):
            cells = zip(row, printed[name][1], strict=True)
            print(f"{name:5}" + "".join(f"{value:8.3f} ({given:.3f})" for value, given in cells))
    print(
        f"\n{(misses(tables) <= 5e-4).sum()} of {tables.size} entries round to the printed digits, "
        f"and the largest miss is {misses(tables).max():.4f}."
    )
    print(WHAT_IT_TAKES)
    print(f"Without the fourth, the largest miss is {misses(paper_tables(False)).max():.2f}.")


def series_variances(name, orders):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The series diverges")
        return [model_of(name, order=order).variance() for order in orders]


def print_default(realizations):
    print(WHY_QUADRATURE)
    print(
        "\n       -------------------------- variance --------------------------   integral scale"
    )
    print(
        "case   default        simulated   paper's MC      order 12   order 20"
        "   default   paper's MC"
    )
    for name in CASES:
        model = model_of(name)
        fields = model.simulate({"x": 0.01 * np.arange(1000)}, realizations, seed=0)
        each = ((fields - model.mean()) ** 2).mean("x")
        error = float(each.std()) / np.sqrt(realizations)
        twelfth, twentieth = series_variances(name, (12, 20))
        print(
            f"{name:5}{model.variance():9.3f}{float(each.mean()):8.3f} +- {error:.3f}"
            f"{TABLE_3[name][0]:13.3f}{twelfth:14.3f}{twentieth:11.3f}"
            f"{model.integral_scale():10.3f}{TABLE_4[name][0]:13.3f}"
        )


def draw():
    figure, panels = plt.subplots(1, 2, figsize=(8, 3.4), layout="constrained")
    for axes, name, last in zip(panels, ("TC2", "TC4"), (26, 14), strict=True):
        orders, exact = range(2, last + 1, 2), model_of(name).variance()
        axes.axhline(exact, color="black", label="Quadrature")
        axes.plot(orders, series_variances(name, orders), "o-", label="Consistent series")
        axes.plot(ORDERS, TABLE_3[name][1], "s--", label="Table 3, series")
        axes.axhline(TABLE_3[name][0], color="0.5", linestyle=":", label="Table 3, Monte Carlo")
        axes.set(title=name, xlabel="Order", ylabel="Variance of ln $K$", xticks=orders)
    panels[1].legend(frameon=False)
    figure.savefig("conductivity_tables.png", dpi=150)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--quick", action="store_true")
    quick = parser.parse_args().quick
    print_tables()
    print_default(200 if quick else 10_000)
    draw()
