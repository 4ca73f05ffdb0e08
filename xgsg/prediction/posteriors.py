"""The law of each kind of model, given data."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from xgsg.kernels import tree
from xgsg.models import GSG, FieldModel
from xgsg.models.arguments import Floats
from xgsg.prediction.chains import Chain, MixtureChain, Pilots, SubordinatorChain, log_factors
from xgsg.prediction.covariance import Covariance
from xgsg.prediction.kriging import Kriged, Kriging
from xgsg.prediction.laws import Law
from xgsg.prediction.sites import Data, Sites
from xgsg.prediction.status import PredictionStatus

# Targets that share a chain, and the number of data below which they all go into it.
_GROUP, _FEW_DATA = 8192, 300
_LEAST_DRAWS, _MOST_DRAWS = 128, 8192
_EFFORT = 4e9
_GOLDEN = (math.sqrt(5) - 1) / 2


@dataclass(frozen=True)
class Effort:
    """The caller's choices of how hard to work; None leaves each to the size of the problem."""

    neighbours: int | None = None
    draws: int | None = None

    def for_validation(self) -> "Effort":
        """Return the effort for scores, which average over many predictions."""
        return Effort(self.neighbours, self.draws or 2 * _LEAST_DRAWS)


class Posterior(ABC):
    """A model and its data, ready to give the law at any targets."""

    @abstractmethod
    def laws(self, targets: Sites) -> Iterator[tuple[Floats, Law]]:
        """Yield the indices of some targets and the law there, until all have had theirs."""


class GaussianPosterior(Posterior):
    """That of a Gaussian field: location + scale times a field with some covariance."""

    # Whether its laws are the normal ones of kriging.
    is_normal = True

    def __init__(
        self, location: float, scale: float, covariance: Covariance, data: Data, effort: Effort
    ) -> None:
        self.location, self.scale = location, scale
        self.values = (data.values - location) / scale
        self.kriging = Kriging(covariance, data.sites, data.noise / scale**2, effort.neighbours)
        self.weights = self.kriging.weights(self.values)

    def laws(self, targets: Sites) -> Iterator[tuple[Floats, Law]]:  # noqa: D102
        found = self.kriging.estimate(self.values[:, None], targets, self.weights)
        yield np.arange(len(targets)), self.law(found.means[:, 0], found.variances, found.status)

    def law(self, means: Floats, variances: Floats, status: Floats) -> Law:
        """Return normal laws, given those of the field in standard units."""
        means, variances = self.location + self.scale * means, self.scale**2 * variances
        return Law(np.ones(1), means[:, None], variances[:, None], means, variances, status)


class _SampledPosterior(Posterior):
    """A posterior whose Gaussian parts are drawn at the data by a chain, and kriged from there."""

    def __init__(self, model: Any, data: Data, effort: Effort) -> None:
        self.model, self.data, self.effort = model, data, effort
        self._finders = finders(model, data, effort.neighbours)

    def laws(self, targets: Sites) -> Iterator[tuple[Floats, Law]]:
        # Only a group's own neighbours go into its chain, which bounds the memory.
        groups = [np.arange(len(targets))]
        if len(targets) > _GROUP:
            groups = tree.groups(tree.build(targets.positions, _GROUP), _GROUP)
        for group in groups:
            some = targets.take(group)
            data = self.data.take(relevant(self._finders, some))
            pilots = Pilots.run(self._chain(data), _EFFORT, patience=4)
            count = self.effort.draws or 2 ** int(math.log2(2e6 / (4 * len(data) + len(some))))
            if not self.effort.draws:
                count = min(max(count, _LEAST_DRAWS), _MOST_DRAWS)
            draws = pilots.draws(count)
            exact = np.zeros(len(data))
            parts = [
                Kriging(Covariance(part), data.sites, exact, self.effort.neighbours).predict(
                    at, some
                )
                for part, at in zip(self.model.gaussian_parts, draws, strict=False)
            ]
            status = np.bitwise_or.reduce([part.status for part in parts])
            status |= 0 if pilots.is_settled else PredictionStatus.UNSETTLED.value
            yield group, self._law(parts, status, draws, data.sites.find(some))

    @abstractmethod
    def _chain(self, data: Data) -> Chain: ...

    @abstractmethod
    def _law(self, parts: list[Kriged], status: Floats, draws: Floats, own: Floats) -> Law:
        """Combine the kriged parts. `own` has the datum at each target, or -1."""


class SubordinatedPosterior(_SampledPosterior):
    """That of a GSG model: a fresh U times G, which is normal given each draw at the data."""

    def _chain(self, data: Data) -> Chain:
        return SubordinatorChain.of(self.model, data)

    def _law(self, parts: list[Kriged], status: Floats, draws: Floats, own: Floats) -> Law:
        model, count = self.model, draws.shape[-1]
        means, variances = np.sort(parts[0].means, axis=1), parts[0].variances
        # Sorted means paired with the quantiles of U in golden order cover their square evenly.
        ranks = np.argsort(np.argsort((np.arange(count) + 0.5) * _GOLDEN % 1))
        scores = special.ndtri((ranks + 0.5) / count)
        factors = model.scale * np.exp(log_factors(model.subordinator, scores))
        centres, squares = means * factors, variances[:, None] * factors**2
        first, centre = model._scaled_moment(1), means.mean(axis=1)
        with np.errstate(invalid="ignore"):
            mean = first * centre
            variance = model.variance * (variances + means.var(axis=1) + centre**2) - mean**2
        variance = variance if model.variance < math.inf else np.full(len(own), np.inf)
        mean = mean if first < math.inf else np.full(len(own), np.nan)
        # At a noisy datum U is not fresh: the chain has drawn it.
        shared = own >= 0
        field, scores = draws[:, own[shared]]
        centres[shared] = model.scale * field * np.exp(log_factors(model.subordinator, scores))
        squares[shared] = 0
        mean[shared], variance[shared] = centres[shared].mean(axis=1), centres[shared].var(axis=1)
        weights, location = np.full(count, 1 / count), model.location
        return Law(weights, location + centres, squares, location + mean, variance, status)


class MixturePosterior(_SampledPosterior):
    """That of a GMIX model: either component, with the chance that the third field gives it."""

    def _chain(self, data: Data) -> Chain:
        return MixtureChain(self.model, data)

    def _law(self, parts: list[Kriged], status: Floats, draws: Floats, own: Floats) -> Law:
        model, count = self.model, draws.shape[-1]
        margins = parts[2].means + special.ndtri(model.weight)
        chances = special.ndtr(margins / np.sqrt(parts[2].variances + 1e-30)[:, None])
        components = list(zip(model.means, model.variances, parts, strict=False))
        return Law.of(
            np.hstack([chances, 1 - chances]) / count,
            np.hstack([mean + math.sqrt(v) * part.means for mean, v, part in components]),
            np.column_stack([v * part.variances for _, v, part in components]).repeat(count, 1),
            status,
        )


def finders(model: FieldModel, data: Data, neighbours: int | None = None) -> list[Kriging]:
    """Return the kriging problems whose neighbourhoods hold the data that matter to a model.

    What a model hides of its Gaussian parts acts as noise, so more data matter than in kriging.
    """
    hidden = 0.25
    if isinstance(model, GSG):
        hidden = min(model.subordinator.moment_excess(2), 1.0)
    noise = hidden + data.noise / model.variance
    parts: Any = dict.fromkeys(model.gaussian_parts)
    return [Kriging(Covariance(part), data.sites, noise, neighbours) for part in parts]


def relevant(finders: list[Kriging], targets: Sites) -> Floats:
    """Return the indices of the data that matter to some targets."""
    count = len(finders[0].sites)
    if count <= _FEW_DATA:
        return np.arange(count)
    used = [each.neighbourhoods(np.empty((count, 0)), targets).used for each in finders]
    return np.flatnonzero(np.any(used, axis=0))
