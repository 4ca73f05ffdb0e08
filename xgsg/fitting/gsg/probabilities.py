"""The probability that the GSG model gives each bin of a histogram.

These serve inside optimisers, so they trade the ten digits of `xgsg.GSG` for speed; they are
good to about 1e-4. U enters as `logs`, its centred log quantiles at
the `NORMAL_SCORES`, and edges are in units of the scale, from the location.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import special

from xgsg.kernels import pair_model
from xgsg.kernels.normal_tails import mixture_tails
from xgsg.kernels.pair_model import G_LIMIT, interpolated
from xgsg.kernels.tile_product import TILE
from xgsg.models.subordinator import NORMAL_SCORES as SCORES
from xgsg.models.subordinator import SCORE_WEIGHTS as WEIGHTS


def _interpolation(scores: np.ndarray) -> np.ndarray:
    """Return the matrix that takes `logs`, as a row, to their values at other scores."""
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(SCORES, np.eye(SCORES.size))
    return np.ascontiguousarray(spline(np.clip(scores, SCORES[0], SCORES[-1])).T)


def of_values(logs: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the probability of U G in each bin between inner edges, the outer two open."""
    # Each tail is taken away from zero, so that it keeps its digits.
    tails, signed = mixture_tails(np.abs(edges), 0 * logs, np.exp(logs), WEIGHTS), edges < 0
    below = np.concatenate([[0], np.where(signed, tails, -tails), [0]])
    bins = below[1:] - below[:-1]
    bins[np.count_nonzero(signed)] += 1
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
    u, v = np.exp(interpolated(first, logs)), np.exp(interpolated(second, logs))
    return np.sqrt((u - v) ** 2 + 2 * complement * u * v), u - v, weights


def of_sizes(
    logs: np.ndarray, complement: float, edges: np.ndarray, level: float = 0.0
) -> np.ndarray:
    """Return the probability of abs(D) in each bin above its lower edge.

    `complement` is 1 - rho, and `level` the mean of G.
    """
    widths, apart, weights = increment_widths(logs, complement)
    tails = mixture_tails(edges, level * apart, widths, weights)
    tails += mixture_tails(edges, -level * apart, widths, weights) if level else tails
    tails[:-1] -= tails[1:]
    return tails


@cache
def _fine_rule() -> tuple[np.ndarray, np.ndarray]:
    """Return the matrix from `logs` to rising values of ln(1 / U), and the share before each."""
    scores = np.linspace(SCORES[-1], SCORES[0], 417)
    shares = np.cumsum(special.softmax(-(scores**2) / 2))
    return -_interpolation(scores), np.concatenate([[0], shares[:-1], [1]])


def bins_given_gaussian(logs: np.ndarray, edges: np.ndarray, cells: int) -> np.ndarray:
    """Return K[g, b], the probability that U G is in bin b when G is anywhere in cell g.

    A mean over a whole cell stays smooth as U tends to 1.
    """
    interpolation, shares = _fine_rule()
    bins = np.empty((cells, edges.size + 1))
    pair_model.fill_bins(interpolated(interpolation, logs), shares, edges, 0.0, bins)
    return bins


_basis = cache(pair_model.hermite_basis)


def smallest_complement(cells: int) -> float:
    """Return the least 1 - rho that a grid of G resolves."""
    return 0.3 * (2 * G_LIMIT / cells) ** 2


def of_pairs(bins: np.ndarray, complement: float) -> np.ndarray:
    """Return the probability of each two bins, from `bins_given_gaussian` and 1 - rho."""
    cells, count = bins.shape
    if count % TILE:
        bins = np.hstack([bins, np.zeros((cells, -count % TILE))])
    joint = np.empty((bins.shape[1],) * 2)
    pair_model.fill_joint(bins, _basis(cells), complement, joint)
    return joint[:count, :count]


class PairTables:
    """`xgsg.kernels.pair_model.conditional_tables` for some edges, on a grid of G."""

    def __init__(self, edges: np.ndarray, cells: int) -> None:
        if (edges.size + 1) % TILE or cells % TILE:
            raise ValueError(f"The numbers of bins and of cells must be multiples of {TILE}.")
        latest, bins = np.full(4, np.nan), np.empty((cells, edges.size + 1))
        self._setting = _fine_rule(), _basis(cells), edges, latest, bins

    def __call__(self, points: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Return the tables of each point, flattened."""
        return pair_model.conditional_tables(points, logs, *self._setting).reshape(len(points), -1)
