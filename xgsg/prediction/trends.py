"""The polynomial trend that is taken from the data and given back to the prediction."""

from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from numpy.polynomial import legendre

from xgsg import engine
from xgsg.kernels.polynomial import NormalEquations, Polynomial
from xgsg.models.arguments import Floats
from xgsg.statistics import trend


def of_grids(field: engine.Field, spacings: Floats, order: int) -> Any:
    """Return each frame's polynomial, as `detrend` finds it, in positions from the first cell."""
    collect = partial(trend.normal_equations, field.spatial_ndim, order)
    return engine.reduce(
        replace(field, arrays=field.arrays[:1]), collect, partial(_solve, spacings)
    )


def _solve(spacings: Floats, equations: NormalEquations, given: Any) -> Polynomial:
    polynomial = equations.solve()
    return replace(polynomial, box=polynomial.box * spacings[:, None])


def of_points(positions: Floats, values: Floats, order: int) -> Polynomial:
    """Return the least-squares polynomial of values at positions of shape (points, axes)."""
    box = np.column_stack([positions.min(axis=0), positions.max(axis=0)])
    shape = (order + 1,) * len(box)
    degrees = np.indices(shape).reshape(len(box), -1).T
    degrees = degrees[(degrees.sum(axis=1) <= order) & ~degrees[:, np.ptp(box, 1) == 0].any(axis=1)]
    coefficients, design = np.zeros(shape), _terms(positions, box, degrees)
    coefficients[tuple(degrees.T)] = np.linalg.lstsq(design, values - values[0])[0]
    return Polynomial(float(values[0]), coefficients, box)


def evaluate(polynomial: Polynomial, positions: Floats) -> Floats:
    """Return a polynomial at positions of shape (points, axes)."""
    degrees, result = (
        np.argwhere(polynomial.coefficients),
        np.full(len(positions), polynomial.level),
    )
    coefficients = polynomial.coefficients[tuple(degrees.T)]
    for start in range(0, len(positions) if degrees.size else 0, 2**15):
        terms = _terms(positions[start : start + 2**15], polynomial.box, degrees)
        result[start : start + 2**15] += np.einsum("ij,j->i", terms, coefficients)
    return result


def _terms(positions: Floats, box: Floats, degrees: Floats) -> Floats:
    terms = np.ones((len(positions), len(degrees)))
    for column, (low, high), own in zip(positions.T, box, degrees.T, strict=True):
        terms *= legendre.legvander((2 * column - low - high) / (high - low or 1), own.max())[
            :, own
        ]
    return terms
