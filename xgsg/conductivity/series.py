"""The statistics of F = ln(1 + B) from its Taylor series, which is asymptotic and diverges.

After Harrison et al. (2024, doi:10.1098/rspa.2023.0476), but an order keeps exactly the terms of
that total degree, so that the covariance dies out with distance.
"""

import math
from functools import cache

import numpy as np

from xgsg.conductivity.expansion import POWERS, Expansion
from xgsg.models import Subordinator
from xgsg.models.arguments import Floats

HIGHEST_ORDER = 60


def hermite_weight(power: int, degree: int) -> int:
    """Return the coefficient of the Hermite polynomial He_degree in z^power."""
    pairs, odd = divmod(power - degree, 2)
    if pairs < 0 or odd:
        return 0
    return math.factorial(power) // (math.factorial(degree) * math.factorial(pairs) * 2**pairs)


@cache
def _hermite_table() -> Floats:
    span = range(HIGHEST_ORDER + 1)
    return np.array([[float(hermite_weight(power, degree)) for degree in span] for power in span])


def _scaled_moments(subordinator: Subordinator, ratio: float, order: int) -> Floats:
    """Return <(ratio U)^p> for p from 0 to the order."""
    logs = [power * math.log(ratio) + subordinator.log_moment(power) for power in range(order + 1)]
    with np.errstate(over="ignore"):
        return np.exp(logs)


def _terms(moments: Floats, order: int) -> tuple[Floats, float, float, Floats]:
    """Return each power's mean coefficient, and what one even order adds to each statistic."""
    table, powers = _hermite_table(), np.arange(1, order + 1)
    taylor = (-1.0) ** (powers + 1) / powers
    means = taylor * moments[powers]
    slope = means[order - 2] * table[order - 1, 1]
    # The pairs of powers (p, order - p) run up one side and down the other.
    projections = means[:-1, None] * table[1:order, : order // 2 + 1]
    products = (projections * projections[::-1]).sum(axis=0)
    variance = taylor[:-1] @ taylor[-2::-1] * moments[order] * table[order, 0] - products[0]
    factorials = np.cumprod(np.arange(1.0, order // 2 + 1))
    return means, float(slope), float(variance), factorials * products[1:]


def by_series(subordinator: Subordinator, centre: float, scale: float, order: int) -> Expansion:
    """Expand ln(centre + scale U Z) to an even order."""
    moments = _scaled_moments(subordinator, scale / centre, order)
    if not np.isfinite(moments).all() or moments.max() > 1e200:
        raise ValueError(
            f"A series of order {order} needs moments of the porosity term that are infinite or "
            f"out of range with {subordinator!r}. Lower the order, or use quadrature."
        )
    slope, variance, weights = 0.0, 0.0, np.zeros(POWERS.size)
    for each in range(2, order + 1, 2):
        means, more_slope, last, more_weights = _terms(moments, each)
        slope, variance = slope + more_slope, variance + last
        weights[: more_weights.size] += more_weights
    mean = math.log(centre) + float(means @ _hermite_table()[1 : order + 1, 0])
    nugget = 0.0 if subordinator.is_gaussian else variance - float(weights.sum())
    return Expansion(mean, slope, nugget, weights, abs(last))


def term_sizes(subordinator: Subordinator, ratio: float, coupling: float) -> Floats:
    """Return how much orders 2, 4, ... move Var F + coupling * slope, while they exist."""
    moments, sizes = _scaled_moments(subordinator, ratio, HIGHEST_ORDER), []
    for order in range(2, HIGHEST_ORDER + 1, 2):
        if not moments[order] <= 1e200:
            break
        _, slope, variance, _ = _terms(moments, order)
        # The two parts are not left to cancel, which would fake a small term.
        sizes.append(abs(variance) + abs(coupling * slope))
    return np.array(sizes)
