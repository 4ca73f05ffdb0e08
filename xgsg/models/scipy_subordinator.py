"""Any positive SciPy distribution as a subordinator."""

import math
import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import special

from xgsg.models.arguments import Floats, store
from xgsg.models.quadrature import log_integrals
from xgsg.models.subordinator import SCORE_STEP, Size, Subordinator


@dataclass(frozen=True, repr=False)
class ScipySubordinator(Subordinator):
    """A frozen positive SciPy distribution, such as ``scipy.stats.weibull_min(2.5)``, as U.

    Models and fits wrap such a distribution themselves. Its first shape parameter is the `shape`,
    which is NaN if it has none. Moments are integrated from its quantiles.

    Parameters
    ----------
    distribution
        A frozen continuous distribution whose support holds no negative number.
    """

    distribution: Any = field(compare=False)
    name: str = field(init=False)
    shape: float = field(init=False, compare=False)
    _family: type = field(init=False)
    _parameters: tuple[tuple[str, float], ...] = field(init=False)
    # A family built from data, such as a histogram, is not identified by its parameters.
    _quartiles: tuple[float, ...] = field(init=False)

    def __post_init__(self) -> None:
        frozen = self.distribution
        if not hasattr(getattr(frozen, "dist", None), "pdf"):
            raise TypeError(
                "A subordinator must be xgsg.Lognormal(shape), xgsg.Pareto(shape), "
                "xgsg.Gamma(shape) or a frozen continuous SciPy distribution such as "
                f"scipy.stats.weibull_min(2.5); got {frozen!r}."
            )
        family = frozen.dist
        shapes = (family.shapes or "").replace(",", " ").split()
        given = dict(zip([*shapes, "loc", "scale"], frozen.args, strict=False)) | frozen.kwds
        if any(np.ndim(value) for value in given.values()):
            raise ValueError(f"Each parameter of {family.name} must be one number; got {given}.")
        parameters = {name: float(given[name]) for name in shapes}
        parameters.update(loc=float(given.get("loc", 0)), scale=float(given.get("scale", 1)))
        lowest = float(frozen.support()[0])
        if math.isnan(lowest):
            raise ValueError(f"The parameters {given} are outside the range of {family.name}.")
        if lowest < 0:
            raise ValueError(
                f"A subordinator must be positive, but the support of {family.name} starts at "
                f"{lowest:g}. Choose a distribution on (0, inf)."
            )
        store(
            self,
            name=family.name,
            shape=parameters[shapes[0]] if shapes else math.nan,
            _family=type(family),
            _parameters=tuple(parameters.items()),
            _quartiles=tuple(frozen.ppf([0.25, 0.5, 0.75])),
        )

    def __repr__(self) -> str:
        listed = ", ".join(f"{name}={value!r}" for name, value in self._parameters)
        return f"ScipySubordinator({self.name}({listed}))"

    def with_shape(self, shape: float) -> Self:
        """Return the same distribution with its first shape parameter replaced."""
        if math.isnan(self.shape):
            raise ValueError(
                f"{self.name} has no shape parameter to vary. Choose a family that has one, "
                "such as scipy.stats.weibull_min."
            )
        parameters = dict(self._parameters) | {self._parameters[0][0]: shape}
        return type(self)(self.distribution.dist(**parameters))

    def _log_quantile_table(self) -> tuple[Floats, Floats]:
        return self._table

    @cached_property
    def _table(self) -> tuple[Floats, Floats]:
        """Normal scores and ln U, as far into each tail as they can be trusted."""
        # Many of SciPy's quantiles give up, noisily, somewhere in the far tails.
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            scores, logs = super()._log_quantile_table()
            quantile = np.exp(logs)
            tail = np.where(scores < 0, self._cdf(quantile), self._sf(quantile))
            returns = np.abs(np.log(tail) - special.log_ndtr(-np.abs(scores))) < 1e-3
            # Next to a finite end of the support the round trip fails harmlessly.
            ends = np.log(np.array(self.distribution.support(), dtype=float))
            at_end = (np.abs(logs[:, None] - ends) < 1e-8).any(axis=1)
            logs[~(returns | at_end)] = np.nan
            for side, end in zip((-1, 1), ends, strict=True):
                tail = side * scores > 3
                if np.isinf(end) and np.isnan(logs[tail]).any():
                    start = logs[scores == 3 * side][0]
                    rebuilt = self._tail_from_density(start, side, side * scores[tail])
                    logs[tail] = np.where(np.isnan(rebuilt), logs[tail], rebuilt)
        bad = scores[np.isnan(logs)]
        low, high = bad[bad <= 0].max(initial=-np.inf), bad[bad >= 0].min(initial=np.inf)
        if min(-low, high) < 4:
            raise ValueError(
                f"SciPy cannot invert the distribution function of {self!r} in its tails, so it "
                "cannot serve as a subordinator. Try a less extreme shape."
            )
        kept = (scores > low) & (scores < high)
        return scores[kept], logs[kept]

    def _tail_from_density(self, start: float, side: int, depths: Floats) -> Floats:
        """Return ln U at scores beyond ln U = `start` by integrating the density, or NaN."""
        from scipy.interpolate import make_interp_spline

        if not abs(start) < 600:
            return np.full_like(depths, np.nan)
        logs = start + side * np.geomspace(1e-6, 700 - side * start, 600)
        pieces = log_integrals(
            lambda _, log: np.nan_to_num(
                self._logpdf(np.exp(log)) + log, nan=-np.inf, neginf=-np.inf
            ),
            np.sort(np.column_stack([logs[:-1], logs[1:]]), axis=1),
        )
        log_tail = np.logaddexp.accumulate(pieces[::-1])[::-1]
        # Tails are complete only well above the last piece that could be integrated.
        last = max(log_tail[np.isfinite(log_tail)].min(initial=0), -830)
        found, kept = -special.ndtri_exp(log_tail), log_tail > last + 20
        if kept.sum() < 10 or not (np.diff(found[kept]) > 0).all():
            return np.full_like(depths, np.nan)
        return make_interp_spline(found[kept], logs[:-1][kept], k=5)(depths, extrapolate=False)

    def _log_moment(self, q: float) -> float:
        scores, logs = self._table
        # Only the tail that U^q grows into can be left unfinished, or diverge.
        if q < 0:
            scores, logs = -scores[::-1], logs[::-1]
        terms = q * logs - scores**2 / 2
        if terms[-1] > terms.max() - 25:
            return _log_moment_with_power_tail(scores, q * logs)
        peak = terms.max()
        return peak + math.log(np.exp(terms - peak).sum() * SCORE_STEP / math.sqrt(2 * math.pi))

    def _logpdf(self, u: Floats) -> Floats:
        return self.distribution.logpdf(u)

    def _cdf(self, u: Floats) -> Floats:
        return self.distribution.cdf(u)

    def _sf(self, u: Floats) -> Floats:
        return self.distribution.sf(u)

    def _ppf(self, p: Floats) -> Floats:
        return self.distribution.ppf(p)

    def _isf(self, p: Floats) -> Floats:
        return self.distribution.isf(p)

    def _sample(self, rng: np.random.Generator, size: Size) -> Any:
        return self.distribution.rvs(size=size, random_state=rng)


def _log_moment_with_power_tail(scores: Floats, logs: Floats) -> float:
    """Return ln <X> from ln X at normal scores, continuing the upper tail as a power law."""
    log_tail = special.log_ndtr(-scores)
    exponent = (logs[-1] - logs[-9]) / (log_tail[-9] - log_tail[-1])
    if exponent >= 1 - 1e-9:
        return math.inf
    # The power law has a known mean, and what it leaves over dies out within the table.
    power_law = logs[-1] - exponent * (log_tail - log_tail[-1])
    log_mean = logs[-1] + exponent * log_tail[-1] - math.log1p(-exponent)
    weights = -(scores**2) / 2 - log_mean
    rest = np.sum(np.exp(logs + weights) - np.exp(power_law + weights))
    return log_mean + math.log1p(rest * SCORE_STEP / math.sqrt(2 * math.pi))


def as_subordinator(thing: Any) -> Subordinator:
    """Return one of our subordinators as it is, or wrap a frozen positive SciPy distribution."""
    return thing if isinstance(thing, Subordinator) else ScipySubordinator(thing)
