"""Mixtures whose components are GSG fields, each with its own heavy tails."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from scipy import optimize, special

from xgsg.fitting.contest import conditional
from xgsg.fitting.gmix.mixture import Histogram, Mixture
from xgsg.fitting.gmix.neighbours import FEWEST_PAIRS
from xgsg.fitting.gmix.settings import MixtureSettings
from xgsg.fitting.gsg import likelihoods, probabilities
from xgsg.fitting.optimiser import Problem, maximise, pointwise
from xgsg.fitting.rows import Values
from xgsg.models import GSGMixture, Subordinator
from xgsg.models.subordinator import SCORE_WEIGHTS

# Densities are tabulated at even steps of arcsinh of the distance from a component's centre.
_PLACES = np.linspace(0, 20, 2049)
_SIZES = np.sinh(_PLACES)
# Searches move in the square of the spread, whose slope does not vanish at the Gaussian limit.
_LEAST_SQUARE, _FIRST_SPREAD = 1e-6, 0.3
# Pairs give a component's shape within the range of values that are this surely its own.
_SURE, _PAIR_EDGES = 0.99, 25
# The values overrule the pairs' shapes if those cost this many nats over the independent values.
_MOST_LOSS = 8.0


@dataclass(frozen=True, kw_only=True)
class TailedMixture(Mixture):
    """GSG components. `variances` are those that they have where ln U is at its mean."""

    families: tuple[Subordinator, ...]
    spreads: np.ndarray

    @property
    def family(self) -> Subordinator:
        """The family of U, which in a fit is the same for all components."""
        return self.families[0]

    @property
    def values(self) -> Values:  # noqa: D102
        centres = np.array([self.family.log_quantiles(each)[1] for each in self.spreads])
        logs = np.log(self.variances) - 2 * centres
        return super().values | {
            "component_variance": np.exp(logs + self.family.log_moments(2, self.spreads)),
            "shape": self.family.shape_at(self.spreads),
            "scale": np.exp(logs / 2),
        }

    def log_terms(self, values: np.ndarray) -> np.ndarray:  # noqa: D102
        return self.heights + self._look_up(self._log_densities, super().scores(values))

    def scores(self, values: np.ndarray) -> np.ndarray:  # noqa: D102
        sizes = super().scores(values)
        return np.sign(sizes) * self._look_up(self._scores, sizes)

    def at_scores(self, scores: np.ndarray) -> np.ndarray:  # noqa: D102
        sizes = [np.sign(scores) * np.interp(np.abs(scores), own, _SIZES) for own in self._scores]
        return self.means[:, None] + np.sqrt(self.variances)[:, None] * sizes

    def log_likelihood(self, values: np.ndarray) -> float:  # noqa: D102
        return float(np.logaddexp.reduce(self.log_terms(values), axis=-1).sum())

    def labels(self, values: np.ndarray) -> np.ndarray:  # noqa: D102
        return self.log_terms(values).argmax(axis=-1).astype(np.uint8)

    def levels(self, histogram: Histogram) -> np.ndarray:
        """Return the variance of the values that get each label, and the part that is correlated.

        Labels cut off a component's tail and give it some of another's, which moves the variance
        much and the covariance little. The covariance is rho_G times the square of the mean of
        Y G over the labelled cells, but for terms in rho_G^2.
        """
        points, masses = histogram.points
        points = histogram.centre + histogram.width * points
        labels, found = self.labels(points), []
        normal = np.linspace(-5, 5, 201)
        chances = np.outer(SCORE_WEIGHTS, special.softmax(-(normal**2) / 2))
        for place, logs in enumerate(self._logs):
            own, offsets = masses * (labels == place), points - self.means[place]
            mean = own @ offsets / own.sum()
            drawn = np.sqrt(self.variances[place]) * np.outer(np.exp(logs), normal)
            is_kept = self.labels(self.means[place] + drawn) == place
            slope = self.weights[place] * np.sum(chances * is_kept * (drawn - mean) * normal)
            found.append((own @ (offsets - mean) ** 2 / own.sum(), (slope / own.sum()) ** 2))
        return np.transpose(found)

    def followed(self, histogram: Histogram, settings: MixtureSettings) -> Self:
        """Return the likeliest mixture near this one."""
        return self.refined(histogram, settings.max_iterations)[0]

    def refined(self, histogram: Histogram, steps: int, held: bool = False) -> tuple[Self, float]:
        """Return the nearest optimum, with the spreads `held` or not, and its log-likelihood."""
        points, masses = histogram.points
        widths, count = np.sqrt(self.variances), self.means.size
        sizes = super().scores(histogram.centre + histogram.width * points).T
        start = np.concatenate([np.log(self.weights), np.zeros(2 * count), self.spreads**2])
        lowest = np.log(np.sqrt(histogram.floor) * histogram.width / widths)
        bounds: list[Any] = [(-30, 30)] * count + [(None, None)] * count
        bounds += [(min(each, 0), 30) for each in lowest]
        widest = (_LEAST_SQUARE, self.family.widest**2)
        bounds += [(each, each) if held else widest for each in self.spreads**2]
        found = optimize.minimize(
            _loss,
            start,
            (sizes, masses, np.log(widths), self.family),
            "L-BFGS-B",
            jac=True,
            bounds=bounds,
            options={"maxiter": steps, "ftol": 1e-14, "gtol": 1e-8, "maxcor": 20},
        )
        logits, shifts, logs, squares = found.x.reshape(4, -1)
        order = np.argsort(-(means := self.means + widths * shifts))
        return replace(
            self,
            weights=special.softmax(logits)[order],
            means=means[order],
            variances=(self.variances * np.exp(2 * logs))[order],
            spreads=_spread(squares)[order],
            converged=found.status != 1,
            collapsed=bool(np.any(logs < lowest + 1e-9)),
        ), -float(found.fun)

    @cached_property
    def _logs(self) -> np.ndarray:
        parts = zip(self.families, self.spreads, strict=True)
        return np.array([family.log_quantiles(spread)[0] for family, spread in parts])

    @cached_property
    def _log_densities(self) -> list[np.ndarray]:
        return [
            special.logsumexp(-own - np.outer(_SIZES, np.exp(-own)) ** 2 / 2, 1, SCORE_WEIGHTS)
            for own in self._logs
        ]

    @cached_property
    def _scores(self) -> list[np.ndarray]:
        tails = (
            special.ndtr(np.outer(-_SIZES, np.exp(-own))) @ SCORE_WEIGHTS for own in self._logs
        )
        return [-special.ndtri(np.maximum(each, 1e-300)) for each in tails]

    @staticmethod
    def _look_up(tables: list[np.ndarray], sizes: np.ndarray) -> np.ndarray:
        places = np.arcsinh(np.abs(sizes))
        return np.stack([np.interp(places[..., k], _PLACES, t) for k, t in enumerate(tables)], -1)


def of_model(model: GSGMixture) -> Mixture:
    """Return the law of a model's values."""
    families = tuple(part.subordinator for part in model.components)
    spreads = np.array([each.spread_at(each.shape) for each in families])
    centres = [each.log_quantiles(t)[1] for each, t in zip(families, spreads, strict=True)]
    means, scales = np.transpose([(part.location, part.scale) for part in model.components])
    common = np.array(model.weights), means, (scales * np.exp(centres)) ** 2
    if not spreads.any():
        return Mixture(*common)
    return TailedMixture(*common, families=families, spreads=spreads)


def search(histogram: Histogram, gaussians: Mixture, settings: MixtureSettings) -> TailedMixture:
    """Return the likeliest mixture from two starts: the Gaussians, and evenly shared values.

    Gaussians alone may spend a component on the tails of the others.
    """
    count, (points, masses) = gaussians.means.size, histogram.points
    levels = np.linspace(1, 0, count + 1)[1:] + 0.5 / count
    means = histogram.centre + histogram.width * np.interp(levels, np.cumsum(masses), points)
    even = Mixture(np.full(count, 1 / count), means, np.full(count, (histogram.width / count) ** 2))
    own: Any = {"families": (settings.family,) * count, "spreads": np.full(count, _FIRST_SPREAD)}
    starts = (
        TailedMixture(each.weights, each.means, each.variances, **own) for each in (gaussians, even)
    )
    ends = [each.refined(histogram, settings.max_iterations) for each in starts]
    return max(ends, key=lambda end: round(end[1], 8))[0]


def sharpened(
    mixture: TailedMixture,
    histogram: Histogram,
    pairs: dict[int, np.ndarray],
    independent: float,
    steps: int,
) -> TailedMixture:
    """Take the shapes from pairs of neighbours, unless the values contradict them.

    Neighbours share nearly the same G and have their own U, so each pair shows U afresh. The
    values alone cannot tell U from the chance shape of a correlated G's histogram.
    """
    spreads = np.array([_from_pairs(mixture, k, pairs) for k in range(mixture.means.size)])
    is_coarse = histogram.step > np.sqrt(mixture.variances) / 20
    spreads = np.where(np.isnan(spreads) | is_coarse, mixture.spreads, spreads)
    found, likelihood = replace(mixture, spreads=spreads).refined(histogram, steps, held=True)
    loss = mixture.refined(histogram, steps, held=True)[1] - likelihood
    return found if loss * independent < _MOST_LOSS else mixture


def _from_pairs(mixture: TailedMixture, place: int, pairs: dict[int, np.ndarray]) -> float:
    """Return the spread that best predicts a neighbour's value, or NaN if too few are sure."""
    centre, width = mixture.means[place], np.sqrt(mixture.variances[place])
    sizes = np.sinh(np.linspace(0, 3, 61))[:, None] * [-1, 1]
    is_sure = mixture.probabilities(centre + width * sizes)[..., place] > _SURE
    low, high = np.sum(np.logical_and.accumulate(is_sure), axis=0) - 1
    if min(low, high) < 10:
        return np.nan
    edges = np.sinh(np.linspace(-0.05 * low, 0.05 * high, _PAIR_EDGES))
    tables = [np.histogram2d(a, b, centre + width * edges)[0] for a, b in pairs.values()]
    if sum(each.sum() for each in tables) < FEWEST_PAIRS * 5:
        return np.nan
    middles, tables = (edges[1:] + edges[:-1]) / 2, [each + each.T for each in tables]
    squares = np.subtract.outer(middles, middles) ** 2 / 2
    rough = np.clip([np.sum(each * squares) / (each.sum() + 1) for each in tables], 1e-3, 0.9)
    cells = likelihoods.grid_cells(rough.min() / 2)

    @pointwise
    def model(parameters: np.ndarray) -> list[np.ndarray]:
        logs = mixture.family.log_quantiles(np.sqrt(parameters[0]))[0]
        bins = probabilities.bins_given_gaussian(logs, edges / np.exp(parameters[1]), cells)
        joints = (probabilities.of_pairs(bins, each) for each in np.exp(parameters[2:]))
        return [conditional(each[1:-1, 1:-1]) for each in joints]

    start = [max(mixture.spreads[place] ** 2, 0.01), 0.0, *np.log(rough / 2)]
    bounds = [(_LEAST_SQUARE, mixture.family.widest**2), (-2.0, 2.0)]
    bounds += [likelihoods.complement_bounds(cells)] * len(tables)
    return float(_spread(maximise(Problem(model, start, bounds), tables).parameters[0]))


def _spread(square: np.ndarray) -> np.ndarray:
    return np.where(square > 2 * _LEAST_SQUARE, np.sqrt(square), 0.0)


def _loss(
    unknowns: np.ndarray,
    sizes: np.ndarray,
    masses: np.ndarray,
    log_widths: np.ndarray,
    family: Subordinator,
) -> tuple[float, np.ndarray]:
    """Return minus the mean log-likelihood, less a constant, and its gradient."""
    logits, shifts, stretches, squares = unknowns.reshape(4, -1)
    step = 1e-5 * (squares + 1e-2)
    logs, moved = (
        np.array([family.log_quantiles(each)[0] for each in np.sqrt(own)])
        for own in (squares, squares + step)
    )
    slopes, logs = (moved - logs) / step[:, None], logs + stretches[:, None]
    weights, inverses = special.softmax(logits), np.exp(-logs)
    scores = inverses[..., None] * (sizes - shifts[:, None])[:, None]
    heights = (np.log(weights) - log_widths)[:, None] + np.log(SCORE_WEIGHTS) - logs
    terms = heights[..., None] - scores**2 / 2
    best = terms.max(axis=(0, 1))
    terms = np.exp(np.maximum(terms - best, -100))
    totals = terms.sum(axis=(0, 1))
    terms *= masses / totals
    shares, weighted = terms.sum(axis=-1), terms * scores
    by_node = np.sum(weighted * scores, axis=-1) - shares
    rises = [shares, weighted.sum(axis=-1) * inverses, by_node, by_node * slopes]
    gradient = np.sum(rises, axis=-1) - np.outer([1, 0, 0, 0], weights)
    return -float(masses @ (best + np.log(totals))), -gradient.ravel()
