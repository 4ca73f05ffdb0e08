"""The log-quantiles of U at any spread, interpolated between spreads that every fit shares.

A likelihood asks for them about a hundred times a frame, and a SciPy or stable family takes
milliseconds to answer. So each family is asked only on an even lattice of the log of the spread,
as its points are first needed.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.polynomial import polynomial

from xgsg.models import Lognormal, Subordinator

_STEP = 1 / 16
# Between two points of the lattice, a polynomial passes through these, counted from the first.
_NEAR = np.arange(-3, 5)
_POWERS = np.arange(_NEAR.size)
_TO_COEFFICIENTS = np.linalg.inv(polynomial.polyvander(_NEAR, _NEAR.size - 1))
# The largest last coefficient of a smooth family. The error is up to some ten times as much.
_ROUGHEST = 1e-8


def log_quantiles(family: Subordinator, spread: float) -> tuple[np.ndarray, float]:
    """Return ``family.log_quantiles(spread)``, to within about 1e-7."""
    if spread > 0 and not isinstance(family, Lognormal):
        index, share = divmod(math.log(spread) / _STEP, 1)
        if (piece := _piece(family, int(index))) is not None:
            found = share**_POWERS @ piece
            return found[:-1], float(found[-1])
    return family.log_quantiles(spread)


@lru_cache(1024)
def _piece(family: Subordinator, index: int) -> np.ndarray | None:
    """Return the coefficients after a point, or None where the family ends or is not smooth."""
    try:
        near = np.array([_point(family, index + int(each)) for each in _NEAR])
    except ValueError:
        return None
    coefficients = _TO_COEFFICIENTS @ near
    return coefficients if np.abs(coefficients[-1]).max() < _ROUGHEST else None


@lru_cache(1024)
def _point(family: Subordinator, index: int) -> np.ndarray:
    return np.append(*family.log_quantiles(math.exp(index * _STEP)))
