"""The statistics of log conductivity for many sets of parameters at once."""

from collections.abc import Callable
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from xgsg.conductivity import directions
from xgsg.conductivity.admissibility import limit_with_stretches
from xgsg.conductivity.expansion import power_integrals, power_series
from xgsg.conductivity.interpolation import tabulated
from xgsg.models import Subordinator
from xgsg.models.arguments import Floats

if TYPE_CHECKING:
    from xgsg.conductivity.log_conductivity import LogConductivity

# Rows of the draws, which are in the order of `parameters_of`.
_POROSITY, _GRAIN_SHAPE, _GRAIN_SCALE, _LENGTHS, _STRENGTH = slice(0, 3), 4, 5, [3, 6, 7], 8


def _family(subordinator: Subordinator) -> Any:
    """Return the subordinator as a function of its shape, where 0 stands for no finite shape."""
    if not np.isfinite(subordinator.shape):
        return lambda shape: subordinator
    return cache(subordinator.with_shape)


class Response:
    """Maps draws of the parameters to rows of variance, integral scale and covariance at lags.

    Parameters
    ----------
    draws
        All the draws, whose columns may later be recombined.
    """

    def __init__(self, model: "LogConductivity", draws: Floats, lags: Floats, direction: Any):
        self._lags, self._exponent = lags, model._formula.exponent
        self._models = model.pair._correlations
        self._stretches = directions.stretches(self._models, direction)
        self._lengths = np.array([each.integral_scale for each in self._models])
        self._integrals = power_integrals(self._models[0])
        self._known: dict[Any, Floats] = {}
        porosity = _family(model.porosity_term.subordinator)
        grains = _family(model.log_grain_size.subordinator)

        def expand(location: float, shape: float, scale: float) -> Floats:
            expansion = model._expand(porosity(shape), 1 + location, scale)
            # The error of a covariance is bounded by that of the running sums of its weights.
            return np.concatenate([[expansion.slope, expansion.nugget], expansion.weights.cumsum()])

        def log_moments(shape: float) -> Floats:
            return np.array([grains(shape).log_moment(order) for order in (1, 2)])

        draws = np.nan_to_num(draws, posinf=0.0)
        self._expand = tabulated(expand, draws[_POROSITY])
        self._log_moments = tabulated(log_moments, draws[[_GRAIN_SHAPE]])

    def __call__(self, draws: Floats) -> Floats:
        """Return the outputs, with a column for each column of draws."""
        draws = np.nan_to_num(draws, posinf=0.0)
        expansion = self._remember("porosity", self._expand, draws[_POROSITY])
        slope = self._exponent * expansion[0]
        nugget, weights = (
            self._exponent**2 * expansion[1],
            self._exponent**2 * np.diff(expansion[2:], axis=0, prepend=0.0),
        )
        first, second = np.exp(self._log_moments(draws[[_GRAIN_SHAPE]]))
        spread = draws[_GRAIN_SCALE] * first
        grains, cross = 4 * spread**2, 4 * spread * slope * draws[_STRENGTH]
        variance = nugget + weights.sum(axis=0) + 4 * draws[_GRAIN_SCALE] ** 2 * second + cross

        stretches = self._stretched(draws)
        parts = [self._integrals @ weights, self._lengths[1] * grains, self._lengths[2] * cross]
        rho = [self._correlation(part, stretch) for part, stretch in enumerate(stretches)]
        porosity = np.array([power_series(weights, row) for row in rho[0]])
        covariance = porosity + grains * rho[1] + cross * rho[2]
        return np.vstack([variance, (parts / stretches).sum(axis=0) / variance, covariance])

    def has_inadmissible(self, draws: Floats) -> bool:
        """Tell whether the most exposed draws have a cross-correlation that no fields can have."""
        stretches, strength = self._stretched(draws), np.abs(draws[_STRENGTH])
        # A limit falls about in proportion as the cross length moves away from the other two.
        mismatch = stretches[2] / np.sqrt(stretches[0] * stretches[1])
        exposed = {(strength * mismatch**power).argmax() for power in (-1, 0, 1)}
        return any(
            strength[index] > limit_with_stretches(self._models, stretches[:, index], 1) + 1e-9
            for index in exposed
            if strength[index]
        )

    def _correlation(self, part: int, stretch: Floats) -> Floats:
        return self._remember(
            part, lambda each: self._models[part](self._lags[:, None] * each), stretch
        )

    def _remember(self, name: Any, function: Callable[[Floats], Floats], rows: Floats) -> Floats:
        """Reuse results, since most of a Sobol design repeats the rows of its two base samples."""
        if (key := (name, rows.tobytes())) not in self._known:
            self._known[key] = function(rows)
        return self._known[key]

    def _stretched(self, draws: Floats) -> Floats:
        """Return the distance that each nominal model sees in a unit lag."""
        lengths = self._lengths[:, None]
        # A pure nugget has no length to stretch.
        shrink = np.divide(
            lengths, draws[_LENGTHS], np.ones((3, draws.shape[1])), where=lengths > 0
        )
        return self._stretches[:, None] * shrink
