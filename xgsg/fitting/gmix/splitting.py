"""From the tables of a sample's values to its components, and the verdict on that split."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from xgsg.engine import Block
from xgsg.fitting.flags import Status
from xgsg.fitting.gmix import diagnosis, neighbours, tails
from xgsg.fitting.gmix.mixture import Histogram, Mixture
from xgsg.fitting.gmix.neighbours import Neighbourhood
from xgsg.fitting.gmix.settings import AUTO, MixtureSettings
from xgsg.kernels.mixture import masked
from xgsg.statistics.first_pass import Survey
from xgsg.statistics.probes import Gathered

# Separate heavy-tailed components settle in this many steps, and needless ones never do.
_STEPS_OF_A_TRIAL = 200
# With these, neighbours could not make a split trustworthy.
_BEYOND_HELP = Status.FEW_VALUES | Status.REPEATED_VALUE | Status.QUANTISED


@dataclass(frozen=True)
class Split(Survey):
    """What the first two passes found in one sample.

    Attributes
    ----------
    mixture
        None if nothing can be fitted.
    quantum, repeated
        The step of quantised values, or 0; a value that makes up much of a component, or NaN.
    neighbourhood
        Given if the components overlap, and neighbours tell them apart.
    """

    tables: Any
    mixture: Any = None
    status: Status = Status.NO_SPLIT
    quantum: float = 0.0
    repeated: float = np.nan
    neighbourhood: Neighbourhood | None = None

    def histogram(self, fine: np.ndarray) -> Histogram:
        """Read a fine table of this sample, or of a replicate."""
        return Histogram.of(fine, self, self.quantum)

    def members(self, block: Block) -> list[Block]:
        """Return a block for each component, in which the others' cells are missing.

        Its second window tells which cells are left.
        """
        if self.neighbourhood is None:
            labels = self.mixture.labels(block.window)
        else:
            labels = self.neighbourhood.probabilities(block.window).argmax(axis=0)
        masks = [labels == label for label in range(self.mixture.means.size)]
        if not block.complete:
            masks = list(masks & np.isfinite(block.window))
        return [
            replace(block, windows=(masked(block.window, mask), mask), complete=False)
            for mask in masks
        ]


@dataclass(frozen=True)
class Splitter:
    """The evidence in one sample.

    Attributes
    ----------
    unsplit
        The sample's `Split`, as yet without a mixture.
    probed, beside
        Some random values; and on a grid, some cells with their neighbours.
    independent
        How many independent values the sample is worth.
    """

    settings: MixtureSettings
    unsplit: Split
    probed: np.ndarray
    beside: Gathered | None
    independent: float
    has_extremes: bool

    def split(self) -> Split:
        """Fit the mixture and judge it."""
        settings, found = self.settings, self._judged(self._likeliest())
        if isinstance(mixture := found.mixture, tails.TailedMixture):
            if self._pairs and not found.status & Status.NO_SPLIT:
                evidence = self._histogram, self._pairs, self.independent
                mixture = tails.sharpened(mixture, *evidence, settings.max_iterations)
                found = replace(found, mixture=mixture)
        elif found.status & (Status.ONE_MODE | Status.OVERLAP) and not found.status & _BEYOND_HELP:
            found = self._by_neighbours(mixture) or found
        if settings.assume_split:
            return replace(found, status=found.status & ~Status.NO_SPLIT)
        return found

    @cached_property
    def _histogram(self) -> Histogram:
        return self.unsplit.histogram(self.unsplit.tables.fine)

    @cached_property
    def _pairs(self) -> dict[int, np.ndarray]:
        return {} if self.beside is None else neighbours.pairs_by_axis(self.beside)

    def _likeliest(self) -> Mixture:
        """Return the mixture asked for, or the one with most components that valleys all part."""
        if self.settings.components != AUTO:
            return self._search(self.settings.components)
        for count in range(self.settings.most, 2, -1):
            mixture = self._search(count, _STEPS_OF_A_TRIAL)
            if all(self._valleys(mixture)) and not self._judged(mixture).status & Status.NO_SPLIT:
                return mixture
        return self._search(2)

    def _search(self, count: int, steps: float = np.inf) -> Mixture:
        gaussians = self._histogram.search(self.settings, count)
        if self.settings.family is None:
            return gaussians
        brief = replace(self.settings, max_iterations=int(min(steps, self.settings.max_iterations)))
        return tails.search(self._histogram, gaussians, brief)

    def _valleys(self, mixture: Mixture) -> list[bool]:
        return diagnosis.find_valleys(mixture, self._histogram, self.independent)

    def _judged(self, mixture: Mixture, is_parted: bool = False) -> Split:
        repeated = (
            np.nan if self.unsplit.quantum else diagnosis.repeated_value(mixture, self.probed)
        )
        valleys = [True] if is_parted else self._valleys(mixture)
        status = diagnosis.diagnose(mixture, self._histogram, valleys, repeated, self.has_extremes)
        return replace(self.unsplit, mixture=mixture, status=status, repeated=repeated)

    def _by_neighbours(self, mixture: Mixture) -> Split | None:
        if self.beside is None or not (shown := neighbours.find_split(mixture, self.beside)):
            return None
        found = replace(self._judged(shown.mixture, is_parted=True), neighbourhood=shown)
        return None if found.status & (Status.NO_SPLIT | Status.POOR_FIT) else found
