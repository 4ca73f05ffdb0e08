"""The probability that the GSG model gives each bin of a histogram.

These serve inside optimisers, so they trade the ten digits of `xgsg.GSG` for speed; they are
good to about 1e-4. U enters as `logs`, its centred log quantiles at
the `NORMAL_SCORES`, and edges are in units of the scale, from the location.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import special

from xgsg.kernels.pair_model import fill_bins_given_gaussian, fill_gaussian_pairs
from xgsg.models.subordinator import NORMAL_SCORES as SCORES
from xgsg.models.subordinator import SCORE_WEIGHTS as WEIGHTS

# G is put on even cells out to here.
_G_LIMIT = 5.5


def _interpolation(scores: np.ndarray) -> np.ndarray:
    from scipy.interpolate import CubicSpline

    return CubicSpline(SCORES, np.eye(SCORES.size))(np.clip(scores, SCORES[0], SCORES[-1]))


def _from_tails(tails: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Turn the probabilities beyond each edge, away from zero, into those of the bins."""
    signed = np.where((edges < 0).reshape(-1, *[1] * (tails.ndim - 1)), tails, -tails)
    return np.diff(signed, axis=0, prepend=0.0, append=0.0)


def of_values(logs: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the probability of U G in each bin between inner edges, the outer two open."""
    tails = special.ndtr(-np.abs(edges)[:, None] * np.exp(-logs)) @ WEIGHTS
    bins = _from_tails(tails, edges)
    bins[np.count_nonzero(edges < 0)] += 1
    return bins


@cache
def _two_subordinators() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return matrices from `logs` to ln U1 and ln U2 at the nodes of a rule, and its weights."""
    # Near rho = 1 all the action is where the two scores nearly agree, so nodes crowd there.
    graded = (np.arange(20) + 0.5) * 0.26
    mean, apart = np.meshgrid(np.linspace(-6, 6, 25), 0.07 * np.sinh(graded))
    weights = np.exp(-(mean**2 + apart**2) / 2) * np.cosh(graded)[:, None]
    kept = mean**2 + apart**2 < 42
    first, second = ((mean + sign * apart)[kept] / np.sqrt(2) for sign in (1, -1))
    return _interpolation(first), _interpolation(second), weights[kept] / weights[kept].sum()


def increment_widths(logs: np.ndarray, complement: Any) -> tuple[np.ndarray, ...]:
    """Return the spread of D, U1 - U2 and the weight, at each node of a rule over U1 and U2."""
    first, second, weights = _two_subordinators()
    u, v = np.exp(first @ logs), np.exp(second @ logs)
    return np.sqrt((u - v) ** 2 + 2 * complement * u * v), u - v, weights


def of_sizes(
    logs: np.ndarray, complement: float, edges: np.ndarray, level: float = 0.0
) -> np.ndarray:
    """Return the probability of abs(D) in each bin above its lower edge.

    `complement` is 1 - rho, and `level` the mean of G.
    """
    widths, apart, weights = increment_widths(logs, complement)
    means = (level * apart, -level * apart) if level else (0.0,)
    tails = [special.ndtr((mean - edges[:, None]) / widths) @ weights for mean in means]
    return -np.diff(2 * np.mean(tails, axis=0), append=0.0)


@cache
def _fine_rule() -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix from `logs` to rising values of ln(1 / U), and the share up to each."""
    scores = np.linspace(SCORES[-1], SCORES[0], 417)
    return -_interpolation(scores), np.cumsum(special.softmax(-(scores**2) / 2))


@cache
def _faces(cells: int) -> np.ndarray:
    return np.linspace(-_G_LIMIT, _G_LIMIT, cells + 1)


def bins_given_gaussian(
    logs: np.ndarray, edges: np.ndarray, cells: int, level: float = 0.0
) -> np.ndarray:
    r"""Return K[b, g], the probability that U G is in bin b when G is anywhere in cell g.

    The cells are centred on `level`. For an edge t > 0, the mean over a cell of P(U g > t) is a
    difference of :math:`t \, \langle \max(g/t - 1/U, 0) \rangle`, which stays smooth as U tends
    to 1.
    """
    interpolation, shares = _fine_rule()
    knots, bins = (
        np.maximum.accumulate(np.exp(interpolation @ logs)),
        np.zeros((edges.size + 1, cells)),
    )
    fill_bins_given_gaussian(knots, shares, np.array(edges, float), level + _faces(cells), bins)
    return bins


def smallest_complement(cells: int) -> float:
    """Return the least 1 - rho that a grid of G resolves."""
    return 0.3 * (2 * _G_LIMIT / cells) ** 2


def gaussian_pairs(complement: float, cells: int) -> np.ndarray:
    """Return P[g, g'], the bivariate normal on the cells of G; complement is 1 - rho."""
    step = 2 * _G_LIMIT / cells
    # Spreading G over its cell adds variance, which is taken off here.
    variance, rho = 1 - step**2 / 12, 1 - complement
    # The density is a product of functions of g + g' and of g - g'. Its far tails are cut off,
    # since subnormal numbers would slow the matrix products tenfold.
    squares, density = (np.arange(1 - cells, cells) * step) ** 2, np.empty((cells, cells))
    along, across = (
        np.exp(np.maximum(squares / (-4 * width), -200))
        for width in (variance + rho, variance - rho)
    )
    fill_gaussian_pairs(along, across, density)
    return density
