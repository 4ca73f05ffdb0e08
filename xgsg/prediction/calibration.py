"""The law of a kriging error, given its nominal size and the roughness of the data around it."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from xgsg.models.arguments import Floats

_PARTS, _STEPS = 3, 40
# How firmly each part's slopes are held to those of the others, in examples.
_RIDGE = 50.0


@dataclass(frozen=True)
class Examples:
    """Errors whose size is known, each over its nominal standard deviation.

    Attributes
    ----------
    clues
        For each, the logarithms of that deviation, of the roughness nearby, and of its remoteness
        from the data.
    """

    scores: Floats
    clues: Floats

    @classmethod
    def joined(cls, parts: "list[Examples]") -> "Examples":
        """Pool several sets."""
        return cls(np.concatenate([p.scores for p in parts]), np.vstack([p.clues for p in parts]))


@dataclass(frozen=True)
class Calibration:
    """A mixture of centred normal laws, whose log-spreads follow the first two clues.

    Attributes
    ----------
    limits
        The range of each clue among the examples. Nothing is extrapolated beyond it.
    widest
        The root mean square of the largest thousandth of the scores, which no spread exceeds.
        Beside a spike, a slope that few examples have set would otherwise give absurd ones.
    """

    weights: Floats
    slopes: Floats
    centre: Floats
    unit: Floats
    limits: Floats
    widest: float

    @classmethod
    def of(cls, examples: Examples) -> "Calibration":
        """Find the most likely mixture, by expectation-maximisation."""
        clues, sizes = examples.clues, np.abs(examples.scores)
        centre, unit = clues.mean(axis=0), np.maximum(clues.std(axis=0), 0.1)
        limits = np.quantile(clues, [0.001, 0.999], axis=0)
        design = _design(clues, centre, unit, limits)
        # Rounded data have errors of exactly zero, onto which a part would collapse.
        floor = 0.01 * np.median(sizes) + 1e-4 * sizes.mean() + 1e-12
        squares, ridge = sizes**2 + floor**2, _RIDGE * np.eye(design.shape[1])
        ridge[0, 0] = 1e-3
        gram = np.einsum("ij,ik->jk", design, design) + ridge / 10
        slopes = np.tile(np.linalg.solve(gram, np.log(squares) / 2 @ design), (_PARTS, 1))
        slopes[:, 0] += np.linspace(0.1, 1.6, _PARTS)
        weights = np.full(_PARTS, 1 / _PARTS)
        for _ in range(_STEPS):
            logs = np.einsum("ij,kj->ki", design, slopes)
            ratios = squares * np.exp(-2 * logs)
            shares = _shares(np.log(weights)[:, None] - logs - ratios / 2)
            weights = shares.mean(axis=1)
            for own, share, ratio, pull in zip(
                slopes, shares, ratios, (slopes - weights @ slopes) @ ridge, strict=True
            ):
                curvature = np.einsum("ij,ik->jk", design * (share * (1 + ratio))[:, None], design)
                own += np.linalg.solve(curvature + ridge, (share * (ratio - 1)) @ design - pull)
        largest = np.sort(squares)[-max(sizes.size // 1000, 3) :]
        return cls(weights, slopes, centre, unit, limits, float(np.sqrt(largest.mean())))

    def spreads(self, clues: Floats) -> Floats:
        """Return each part's standard deviation over the nominal one, of shape (targets, parts)."""
        design = _design(clues, self.centre, self.unit, self.limits)
        return np.minimum(np.exp(np.einsum("ij,kj->ik", design, self.slopes)), self.widest)


def _design(clues: Floats, centre: Floats, unit: Floats, limits: Floats) -> Floats:
    size, roughness, _ = ((np.clip(clues, *limits) - centre) / unit).T
    terms = np.ones(size.size), size, roughness, size * roughness, np.hypot(1, size)
    return np.column_stack(terms)


def _shares(logs: Floats) -> Floats:
    shares = np.exp(logs - logs.max(axis=0)) + 1e-12
    return shares / shares.sum(axis=0)


@lru_cache(maxsize=8)
def marginal(model: Any) -> tuple[Floats, Floats, Floats]:
    """Return the weights, means and variances of a few normal laws that make up a model's own.

    They are about its mean, in units of its standard deviation.
    """
    edges = 0.003 * np.sinh(np.linspace(-11, 11, 801))
    typical = (model.location - model.mean) / np.sqrt(model.variance)
    chances = np.diff(model.cdf(model.location + np.sqrt(model.variance) * edges)).clip(0)
    values = typical + (edges[1:] + edges[:-1]) / 2
    weights, means, variances = np.full(4, 0.25), np.full(4, typical), np.geomspace(0.03, 10, 4)
    for _ in range(300):
        misses = (values - means[:, None]) ** 2 / variances[:, None]
        shares = chances * _shares(np.log(weights / np.sqrt(variances))[:, None] - misses / 2)
        weights = shares.sum(axis=1)
        means = (shares * values).sum(axis=1) / weights
        variances = (shares * (values - means[:, None]) ** 2).sum(axis=1) / weights + 1e-9
    means -= weights @ means
    return weights / weights.sum(), means, variances
