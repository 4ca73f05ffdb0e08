"""Values and increments of a GSG field as mixtures of normals of random spread.

A value is R * G with R = U, and an increment is R * G with R^2 = U1^2 + U2^2 - 2 rho U1 U2. The
law of ln R is reduced, once, to about a hundred weighted nodes, after which a density or a
probability is a short sum. The integrals run over the normal scores of U, in which every
subordinator is smooth, whatever its support and however near the Gaussian limit.
"""

import math
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats
from xgsg.models.quadrature import condense, gauss_legendre, log_integrals
from xgsg.models.subordinator import SCORE_STEP, Subordinator

# The normal scores that successive rules reach. A point moves on to the next rule only when what
# the present one leaves out could matter to it, so no point's value depends on another's.
_REACHES = (9.5, 19.0, 37.0)
_LOG_ROOT_TWO_PI = math.log(2 * math.pi) / 2
_LOG_RANGE = 700.0


class ScoreMap:
    """ln U, less its median, as a smooth function of U's normal score."""

    def __init__(self, subordinator: Subordinator) -> None:
        from scipy.interpolate import make_interp_spline

        self.scores, logs = subordinator._log_quantile_table()
        self.log_median = float(np.interp(0.0, self.scores, logs))
        self.logs = logs - self.log_median
        # Pieces on an even grid need no search, which is most of a spline's own cost.
        spline = make_interp_spline(self.scores, self.logs, k=5)
        self._pieces = [spline(self.scores, n) / math.factorial(n) for n in range(5, -1, -1)]
        self.slopes = np.abs(np.gradient(np.clip(logs, -_LOG_RANGE, _LOG_RANGE), self.scores))

    def __call__(self, score: Floats) -> Floats:
        """Return ln U at normal scores, holding it constant beyond the table."""
        offset = np.clip(score, self.scores[0], self.scores[-1]) - self.scores[0]
        piece = (offset / SCORE_STEP).astype(np.intp)
        offset -= piece * SCORE_STEP
        value = self._pieces[0].take(piece)
        for coefficients in self._pieces[1:]:
            value *= offset
            value += coefficients.take(piece)
        return value

    def rule(self, low: float, high: float, complement: float = math.inf) -> tuple[Floats, Floats]:
        """Return scores and log-weights that resolve a normal density of spread U at any point."""
        grid = np.linspace(low, high, 257)
        # With a small 1 - rho, R follows U1 - U2, and so changes wherever the slope does.
        bend = np.abs(np.gradient(self.slopes, SCORE_STEP)) / (
            self.slopes + math.sqrt(complement) + 1e-9
        )
        slope = np.interp(grid, self.scores, np.maximum(self.slopes, 1.5 * bend))
        panels_a_score = np.sqrt((1 + 2 * np.maximum(grid, 0) * slope) / 4 + slope**2)
        progress = np.cumsum(panels_a_score) * (grid[1] - grid[0])
        marks = np.linspace(progress[0], progress[-1], math.ceil(progress[-1]) + 1)
        edges = np.interp(marks, progress, grid)
        scores, weights = (part.ravel() for part in gauss_legendre(edges[:-1], edges[1:]))
        return scores, np.log(weights) - scores**2 / 2 - _LOG_ROOT_TWO_PI


score_map = lru_cache(maxsize=32)(ScoreMap)


def _pair_nodes(
    logs: ScoreMap, complement: float, below: float, above: float
) -> tuple[Floats, ...]:
    """Return ln R, the larger and the smaller ln U, and log-weights, for an increment."""
    larger, log_weights = logs.rule(-below / math.sqrt(2), above, complement)
    # As rho nears 1, R dips sharply where U1 = U2, so panels shrink towards that diagonal.
    steepest = max(np.interp(larger, logs.scores, logs.slopes).max(), 1e-20)
    finest = min(max(min(math.sqrt(2 * complement), 1) / steepest / 1.5, 1e-10), 1.0)
    graded = np.geomspace(finest, 2, math.ceil(math.log(2 / finest) / 0.9) + 1)
    edges = np.concatenate([[0], graded, np.arange(4, 1.42 * max(below, above) + 2, 2)])
    drops, drop_weights = (part.ravel() for part in gauss_legendre(edges[:-1], edges[1:]))
    smaller = larger[:, None] - drops
    radius = np.where(larger < 0, below, above)
    row, column = np.nonzero(smaller**2 < (radius**2 - larger**2)[:, None])
    smaller = smaller[row, column]
    log_weights = log_weights[row] + np.log(2 * drop_weights)[column] - smaller**2 / 2
    high, low = logs(larger)[row], logs(smaller)
    shortfall = np.expm1(np.minimum(low - high, 0))
    spread = high + np.log(np.maximum(shortfall**2 + 2 * complement * (1 + shortfall), 1e-300)) / 2
    return spread, high, low, log_weights - _LOG_ROOT_TWO_PI


@lru_cache(maxsize=512)
def _spread_rule(
    subordinator: Subordinator, complement: float | None, below: float, above: float
) -> tuple[Floats, Floats]:
    """Return nodes of 1 / R and their weights."""
    if subordinator.is_gaussian:
        return np.array([1.0 if complement is None else (2 * complement) ** -0.5]), np.ones(1)
    logs = score_map(subordinator)
    if complement is None:
        scores, log_weights = logs.rule(-below, above)
        spread = logs(scores)
    else:
        spread, _, _, log_weights = _pair_nodes(logs, complement, below, above)
    order = np.argsort(spread)
    spread = np.clip(spread[order] + logs.log_median, -_LOG_RANGE, _LOG_RANGE)
    weights = np.exp(log_weights[order])
    # A far point draws on the spreads where the tail falls as fast as its normal density rises,
    # so bins that are narrow both in ln R and in log-odds resolve every point.
    odds = np.log(np.maximum(np.cumsum(weights), 1e-6) / np.cumsum(weights[::-1])[::-1])
    spread, weights = condense(spread, weights, np.floor(odds / 3 + spread / 0.6))
    return np.exp(-spread), weights / weights.sum()


@dataclass(frozen=True)
class ScaleMixture:
    """The law at unit scale of an increment, given 1 - rho as `complement`, or else of a value.

    Methods take and return flat arrays.
    """

    subordinator: Subordinator
    complement: float | None = None

    def pdf(self, x: Floats) -> Floats:
        """Return the density."""
        density, centre = np.empty_like(x), x == 0
        density[~centre] = self._sum(np.abs(x[~centre]), density=True)
        if centre.any():
            density[centre] = np.exp(self.log_spread_moment(-1) - _LOG_ROOT_TWO_PI)
        return density

    def sf(self, x: Floats) -> Floats:
        """Return the probability of exceeding x."""
        tail = np.where(x == 0, 0.5, self._sum(np.abs(x), density=False))
        return np.where(x < 0, 1 - tail, tail)

    def logpdf(self, x: Floats) -> Floats:
        """Return the log-density of a value, even where the density itself underflows."""
        if self.subordinator.is_gaussian:
            return -(x**2) / 2 - _LOG_ROOT_TWO_PI
        result = np.log(self.pdf(x))
        sizes = np.log(np.abs(x))
        if (far := (result + sizes < -600) & (result < -100) & np.isfinite(sizes)).any():
            result[far] = self._far_logpdf(sizes[far])
        return result

    def isf(self, probability: Floats) -> Floats:
        """Return the value that is exceeded with a given probability."""
        from scipy.optimize.elementwise import find_root

        if self.subordinator.is_gaussian:
            return -special.ndtri(probability)
        tail = np.minimum(probability, 1 - probability)
        size = np.select([tail == 0, tail == 0.5], [np.inf, 0.0], np.nan)
        tail = tail[inside := (tail > 0) & (tail < 0.5)]
        # U * G exceeds a * b at least when both factors do, and at most when either does.
        root = np.sqrt(2 * tail)
        low = self.subordinator.isf(root) * -special.ndtri(root / 2) / 2
        high = self.subordinator.isf(tail) * -special.ndtri(tail / 2) * 2
        bracket: Any = tuple(np.log(np.clip([low, high], 1e-308, 1e308)))
        tolerances: Any = {"xatol": 1e-13}
        found = find_root(self._log_sf_ratio, bracket, args=(tail,), tolerances=tolerances)
        size[inside] = np.where(found.success, np.exp(found.x), np.where(tail < 0.25, high, low))
        return np.where(probability > 0.5, -size, size)

    def log_spread_moment(self, q: float) -> float:
        """Return ln <R^q>, for q of -1 or more."""
        own = self.subordinator.log_moment(q)
        if self.complement is None or q == 0:
            return own
        if self.subordinator.is_gaussian:
            return q / 2 * float(np.log(2 * self.complement))
        # R is large when either U is, and small only when both are, or when they cancel.
        if self.subordinator.log_moment(max(q, q / 2)) == math.inf or (q, self.complement) == (
            -1,
            0,
        ):
            return math.inf
        logs = score_map(self.subordinator)
        shift = q * logs.log_median
        for reach in _REACHES:
            reaches = (_REACHES[0], reach) if q > 0 else (reach, _REACHES[0])
            spread, high, low, log_weights = _pair_nodes(logs, self.complement, *reaches)
            terms = q * spread + log_weights
            total = float(special.logsumexp(terms))
            if terms[log_weights < 3 - reach**2 / 2].max(initial=-np.inf) < total - 28:
                return total + shift
        if q < 0:
            return total + shift
        # The moment barely exists. Beyond the rule, R is just the larger U, whose moment is known.
        seen = sum(np.exp(q * part + log_weights + shift - own).sum() for part in (high, low))
        return own + math.log(math.exp(total + shift - own) + max(2 - seen, 0))

    def _log_sf_ratio(self, log_x: Floats, /, *target: Any, **_: Any) -> Floats:
        return np.log(np.maximum(self.sf(np.exp(log_x)), 5e-324) / target[0])

    def _sum(self, size: Floats, density: bool) -> Floats:
        """Return the density at, or the probability beyond, distances from the centre."""
        first = _REACHES[0]
        result, unsure = self._sum_within(size, density, first, first)
        if self.subordinator.is_gaussian:
            return result
        outer = size > math.exp(score_map(self.subordinator).log_median) * min(
            self.complement or 1, 1
        )
        for is_outer in (True, False):
            chosen = np.flatnonzero(unsure & (outer == is_outer))
            for reach in _REACHES[1:]:
                if chosen.size:
                    reaches = (first, reach) if is_outer else (reach, first)
                    result[chosen], still = self._sum_within(size[chosen], density, *reaches)
                    chosen = chosen[still]
        return result

    def _sum_within(
        self, size: Floats, density: bool, below: float, above: float
    ) -> tuple[Floats, Floats]:
        """Return the sums over one rule, and which of them its reach may have spoilt."""
        inverse, weights = _spread_rule(self.subordinator, self.complement, below, above)
        result, rows = np.empty_like(size), max(2**15 // inverse.size, 1)
        if density:
            weights = weights * inverse / math.sqrt(2 * math.pi)
        for start in range(0, size.size, rows):
            scores = np.multiply.outer(size[start : start + rows], -inverse)
            terms = np.exp(-0.5 * scores * scores) if density else special.ndtr(scores)
            result[start : start + rows] = np.einsum("ij,j->i", terms, weights)
        mass = result * np.maximum(size, 1 / inverse.max()) if density else result
        left_out = math.exp(-(max(below, above) ** 2) / 2)
        return result, (mass < 1e7 * left_out) & (size < np.inf)

    def _far_logpdf(self, log_size: Floats) -> Floats:
        def log_integrand(point: Floats, log_u: Floats) -> Floats:
            exponent = np.exp(2 * (log_size[point] - log_u)) / 2
            return self.subordinator.logpdf(np.exp(log_u)) - exponent - _LOG_ROOT_TWO_PI

        logs = score_map(self.subordinator)
        start = max(logs.log_median + logs.logs[0], -_LOG_RANGE)
        end = np.maximum(log_size + 40, logs.log_median + logs.logs[-1])
        end = np.minimum(end, min(np.log(self.subordinator.isf(0.0)), 709.7))
        return log_integrals(log_integrand, np.linspace(start, end, 9, axis=1))


def point_mass_pdf(x: Floats) -> Floats:
    """Return the density of a variable that is always zero, such as an increment at lag zero."""
    return np.where(x == 0, np.inf, np.where(np.isnan(x), np.nan, 0.0))
