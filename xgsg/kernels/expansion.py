r"""Power sums of increments as cross-correlations, which both routes through transforms use.

With m the mask and a the centred field,

.. math:: \sum_x m(x) m(x+h) (a(x+h) - a(x))^n
    = \sum_{k=0}^n (-1)^k \binom{n}{k} \, (m a^k \star m a^{n-k})(h)

A cross-correlation of f and g by FFT is off by at most a small multiple of
:math:`\epsilon \log_2 N \, \|f\| \|g\|`, so the terms' norms bound the error of their sum.
"""

from math import comb
from typing import Any

import numpy as np

from xgsg.kernels.compilation import inner_kernel
from xgsg.kernels.values import frozen

ROUNDING = float(np.finfo(float).eps) / 2
# The weight of the term k of order n, at [n, k].
WEIGHTS = frozen(np.array([[(-1.0) ** k * comb(n, k) for k in range(5)] for n in range(5)]))


def norms(firsts: np.ndarray, partners: np.ndarray) -> np.ndarray:
    """Return the scale of each order's error, given each power's sum of squares on a last axis."""
    left, right = np.sqrt(firsts), np.sqrt(partners)
    sums = [(abs(WEIGHTS[n, : n + 1]) * left[..., : n + 1] * right[..., n::-1]) for n in range(5)]
    return np.stack([each.sum(axis=-1) for each in sums], axis=-1)


@inner_kernel
def fill_power(
    cells: np.ndarray, level: float, inverse: float, power: int, adds: Any, out: np.ndarray
) -> float:
    """Write or add a power of (cells - level) * inverse, 0 in gaps; return its sum of squares."""
    total = 0.0
    for i in range(np.uint64(cells.size)):
        value = (cells[i] - level) * inverse
        square = value * value
        term = (value if power & 1 else 1.0) * (square if power & 2 else 1.0)
        term = square * square if power == 4 else term
        term = term if cells[i] == cells[i] else 0.0
        out[i] = out[i] + term if adds else term
        total += term * term
    return total
