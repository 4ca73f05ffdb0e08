"""A costly smooth function of a few parameters, evaluated at many points."""

from collections.abc import Callable
from itertools import product

import numpy as np
from numpy.polynomial import chebyshev

from xgsg.models.arguments import Floats

_FIRST_SIZE, _LARGEST_SIZE = 4, 64
_CHECKS = 32
_TOLERANCE = 1e-3
# The outermost points are few, so their errors weigh little.
_EXTREME_SLACK = 20
_POINTS_AT_ONCE = 2048


def tabulated(function: Callable[..., Floats], points: Floats) -> Callable[[Floats], Floats]:
    """Return a function of many points that agrees with `function` over these ones.

    It is a Chebyshev interpolant if one is found whose error at typical points is under a
    thousandth of the function's spread over them, and otherwise the function itself.

    Parameters
    ----------
    function
        Takes one point's coordinates and returns a vector, all of whose entries share a scale.
    points
        A row for each coordinate.
    """

    def direct(points: Floats) -> Floats:
        distinct, back = np.unique(points, axis=1, return_inverse=True)
        return np.array([function(*point) for point in distinct.T]).T[:, back.ravel()]

    low, high = points.min(axis=1), points.max(axis=1)
    extremes = points[:, np.concatenate([points.argmin(axis=1), points.argmax(axis=1)])]
    trial = np.hstack([points[:, :_CHECKS], extremes])
    truth = direct(trial)
    spread = truth[:, :_CHECKS].std(axis=1).max()
    allowed = _TOLERANCE * spread * np.where(np.arange(trial.shape[1]) < _CHECKS, 1, _EXTREME_SLACK)
    sizes = np.where(high > low, _FIRST_SIZE, 1)
    while 1 < sizes.prod() < points.shape[1] / 2 and sizes.max() < _LARGEST_SIZE:
        interpolant, roughness = _interpolant(direct, low, high, sizes)
        if (np.abs(interpolant(trial) - truth).max(axis=0) <= allowed).all():
            return interpolant
        sizes = np.where(roughness >= roughness.max() / 4, sizes + sizes // 2, sizes)
    return direct


def _interpolant(
    function: Callable[[Floats], Floats], low: Floats, high: Floats, sizes: Floats
) -> tuple[Callable[[Floats], Floats], Floats]:
    """Return the interpolant, and the size of its last term along each coordinate."""
    middle, half = (low + high)[:, None] / 2, (high - low)[:, None] / 2
    nodes = [chebyshev.chebpts1(size) for size in sizes]
    values = function(middle + half * np.array(list(product(*nodes))).T)
    inverses = [np.linalg.inv(chebyshev.chebvander(each, each.size - 1)) for each in nodes]

    def at_few(points: Floats) -> Floats:
        shares = np.ones((1, points.shape[1]))
        positions = (points - middle) / np.where(half > 0, half, 1)
        for position, inverse in zip(positions, inverses, strict=True):
            basis = (chebyshev.chebvander(position, len(inverse) - 1) @ inverse).T
            shares = (shares[:, None] * basis).reshape(-1, position.size)
        return values @ shares

    def interpolant(points: Floats) -> Floats:
        cuts = range(_POINTS_AT_ONCE, points.shape[1], _POINTS_AT_ONCE)
        return np.hstack([at_few(part) for part in np.split(points, cuts, axis=1)])

    grid = values.reshape(-1, *sizes)
    last = [np.moveaxis(grid, axis, -1) @ each[-1] for axis, each in enumerate(inverses, 1)]
    return interpolant, np.array([np.abs(each).max(axis=0).mean() for each in last]) * (sizes > 1)
