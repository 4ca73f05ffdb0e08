"""The statistics of F = ln(1 + B) by quadrature.

With 1 + B = m + s U Z, let g(z) be the mean of F over U at Z = z. Two points have independent U,
so their covariance is that of g(Z), which Mehler's formula gives as the sum of a_k^2 rho^k. Here
a_k is the coefficient of g on the k-th orthonormal Hermite polynomial.
"""

import math
from functools import cache

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from xgsg.conductivity.expansion import BAND_EDGES, TERMS, Expansion
from xgsg.models import Subordinator
from xgsg.models.arguments import Floats
from xgsg.models.quadrature import gauss_legendre
from xgsg.models.scale_mixture import score_map

_PANEL, _DEGREE = 0.5, 15
_EVEN_EDGES = _PANEL * np.arange(19)
_TINY = np.finfo(float).eps ** 2


@cache
def _split_rule(step: float) -> tuple[Floats, Floats]:
    """Return offsets from a singularity, and weights: crowded near it and even far from it."""
    marks, stretch = np.arange(-3.2, 12.1, step), 1.25
    inner = marks - np.exp(-marks)
    distances, weights = (
        stretch * np.logaddexp(0, inner),
        special.expit(inner) * (1 + np.exp(-marks)),
    )
    return np.concatenate([-distances, distances]), np.tile(weights, 2)


def by_quadrature(
    subordinator: Subordinator, centre: float, scale: float, floor: float | None
) -> Expansion:
    """Expand ln|1 + B|, or ln max(1 + B, floor), for 1 + B = centre + scale U Z."""
    least = None if floor is None else floor / centre
    # F is not smooth where U Z falls to -reach.
    reach = (centre - (floor or 0.0)) / scale
    sizes, weights = _normal_rule(subordinator, reach)
    # A low floor leaves the logarithm's singularity just beyond the split, which is harder.
    factors, shares, counts = _subordinator_rule(
        subordinator, reach / sizes, 0.25 if floor else 0.4
    )
    starts, relative = np.cumsum(counts) - counts, (scale / centre * sizes).repeat(counts) * factors
    below = np.abs(1 - relative) if least is None else 1 - relative
    given_z, nugget = np.empty((2, sizes.size)), 0.0
    for side, values in enumerate((np.log1p(relative), np.log(np.maximum(below, least or _TINY)))):
        given_z[side] = np.add.reduceat(values * shares, starts)
        values -= given_z[side].repeat(counts)
        nugget += np.add.reduceat(values * values * shares, starts) @ weights
    mean = (given_z @ weights).sum()
    given_z -= mean
    coefficients = _hermite_coefficients(sizes, given_z * weights)
    bands = _bands(coefficients**2, (given_z**2 @ weights).sum())
    return Expansion(
        math.log(centre) + float(mean),
        float(coefficients[0]),
        float(nugget),
        np.concatenate([coefficients**2, bands]),
        float(bands.sum()),
    )


def probability_below(subordinator: Subordinator, reach: float) -> float:
    """Return P(U Z <= -reach), as the mean over U's normal scores of a normal probability."""
    if subordinator.is_gaussian:
        return float(special.ndtr(-reach))
    logs = score_map(subordinator)
    scores = np.arange(-9, logs.scores[-1], 1 / 16)
    ratios = np.exp(np.minimum(math.log(reach) - logs.log_median - logs(scores), 10))
    weights = np.exp(-(scores**2) / 2)
    return float(weights @ special.ndtr(-ratios) / weights.sum())


def _normal_rule(subordinator: Subordinator, reach: float) -> tuple[Floats, Floats]:
    """Return nodes of |Z| and weights that sum to a half, refined wherever g turns sharply."""
    marks = math.log(reach) - _landmarks(subordinator)
    # A wide U spreads the turn over many powers of ten.
    marks = np.append(marks, np.arange(max(min(marks.min(), 0) - 3, -30), -1, 1.0))
    edges = np.union1d(_EVEN_EDGES, np.exp(marks[(marks < math.log(9)) & (marks > -60)]))
    sizes, weights = (part.ravel() for part in gauss_legendre(edges[:-1], edges[1:]))
    weights = weights * np.exp(-(sizes**2) / 2)
    return sizes, weights / (2 * weights.sum())


def _landmarks(subordinator: Subordinator) -> Floats:
    """Return values of ln U between which its density is smooth and varies little."""
    quantiles = np.zeros(17)
    if not subordinator.is_gaussian:
        logs = score_map(subordinator)
        quantiles = logs.log_median + logs(np.arange(-8.0, 9.0))
    width = max(quantiles[9] - quantiles[7], 2e-12) / 2
    # The narrower U is, the nearer g comes to a singularity, so panels shrink towards it.
    around = [(quantiles[8], width * 3.0 ** np.arange(1, math.log(3 / width, 3)))]
    # They shrink too towards a finite end of the support, where the quantiles pile up.
    for end, inside in (quantiles[:2], quantiles[:-3:-1]):
        if abs(end - inside) < 1e-3 * width and not subordinator.is_gaussian:
            around.append((end, width * 4.0 ** -np.arange(9)))
    graded = [centre + sign * steps for centre, steps in around for sign in (-1, 1)]
    return np.concatenate([quantiles, *graded])


def _subordinator_rule(
    subordinator: Subordinator, critical: Floats, step: float
) -> tuple[Floats, Floats, Floats]:
    """Return a rule split at each critical U, end to end: values, probabilities and lengths."""
    if subordinator.is_gaussian:
        return np.ones(critical.size), np.ones(critical.size), np.ones(critical.size, int)
    logs, (offsets, weights) = score_map(subordinator), _split_rule(step)
    split = np.clip(-special.ndtri(subordinator.sf(critical)), -7, 7)
    scores = split[:, None] + offsets
    shares = weights * np.exp(scores * scores / -2)
    # The upper tail is followed further, since a small B takes its variance from there.
    kept = (shares > 1e-13) | ((scores > 0) & (shares > 1e-20))
    shares, counts = (shares / shares.sum(axis=1, keepdims=True))[kept], kept.sum(axis=1)
    return np.exp(np.minimum(logs(scores[kept]) + logs.log_median, 500)), shares, counts


@cache
def _hermite_pieces() -> Floats:
    """Return each Hermite polynomial as a Chebyshev series on each of the even panels."""
    nodes = chebyshev.chebpts1(_DEGREE + 1)
    z = _EVEN_EDGES[:-1, None] + _PANEL / 2 * (1 + nodes)
    table = [np.ones_like(z), z]
    for k in range(1, TERMS):
        table.append((z * table[k] - math.sqrt(k) * table[k - 1]) / math.sqrt(k + 1))
    pieces = np.array(table[1:]) @ np.linalg.inv(chebyshev.chebvander(nodes, _DEGREE)).T
    return pieces.reshape(TERMS, -1)


def _hermite_coefficients(sizes: Floats, weighted: Floats) -> Floats:
    """Return a_1 to a_TERMS from the weighted values of g at +sizes and at -sizes.

    Going through a few moments on each panel spares evaluating every polynomial at every node.
    """
    basis = chebyshev.chebvander(2 * (sizes % _PANEL) / _PANEL - 1, _DEGREE)
    starts = np.searchsorted(sizes, _EVEN_EDGES[:-1])
    moments = np.add.reduceat(weighted[..., None] * basis, starts, axis=1)
    positive, negative = moments.reshape(2, -1) @ _hermite_pieces().T
    negative[::2] *= -1
    return positive + negative


def _bands(terms: Floats, total: float) -> Floats:
    """Share out the variance of g that the terms leave, continuing their decay as a power law.

    It is not small when U is nearly constant, and left out it would pass for a nugget.
    """
    left = total - terms.sum()
    if left < 1e-13 * total:
        return np.zeros(BAND_EDGES.size)
    # Nothing decays more slowly than the bare logarithm, whose exponent is a half.
    exponent = max(math.log1p(terms[TERMS // 4 :].sum() / left) / math.log(4), 0.5)
    return -np.diff(left * (BAND_EDGES[0] / BAND_EDGES) ** exponent, append=0.0)
