"""The histograms on which `compare` weighs models, and the scores that a model earns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from xgsg.fitting.optimiser import FLOOR, Optimum, divergence
from xgsg.kernels.pair_model import condition
from xgsg.models import FieldModel
from xgsg.simulation.realizations import realizer_of
from xgsg.simulation.streams import stream

# A model without formulas for pairs is simulated on so many cells, in fields of about this many.
_SIMULATED_CELLS, _FIELD_CELLS = 2**21, 2**16


def symmetrised(counts: np.ndarray) -> np.ndarray:
    """Count each pair in both orders."""
    return counts + np.swapaxes(counts, -1, -2)


def conditional(joint: np.ndarray) -> np.ndarray:
    """Return the probabilities of a pair's second bin, given its first."""
    found = np.array(joint, float, order="C")
    condition(found)
    return found


def last_size_bin(counts: np.ndarray) -> int:
    """Return the index of the first bin of sizes beyond all the counts, or of the last bin."""
    return min(int(np.flatnonzero(counts).max(initial=0)) + 2, counts.size - 1)


def coarsened(counts: np.ndarray, edges: np.ndarray, last: int) -> tuple[np.ndarray, np.ndarray]:
    """Join the bins of sizes in twos, and all from `last` on in one."""
    starts = np.arange(0, last + 1, 2)
    return np.add.reduceat(counts, starts), edges[starts]


@dataclass(frozen=True)
class Scores:
    """A model's divergences from the histograms of a `Contest`, in nats.

    Attributes
    ----------
    pair_logs
        The log-probability that it gives each bin of the pairs.
    """

    values: float
    pairs: float
    increments: Sequence[float] | np.ndarray
    pair_logs: np.ndarray
    shape: float = np.nan
    converged: bool = True


@dataclass(frozen=True)
class Contest:
    """One frame's histograms. Edges are in units of `width`, those of values from `centre`.

    Attributes
    ----------
    edges, values
        The inner edges and the counts of the values.
    pairs, offsets, spacings
        Symmetrised histograms of pairs; the offset of each, and a cell's size, along (z, y, x).
    sizes, distances
        For each lag, the counts and lower edges of abs(D), and the pairs' mean distance.
    """

    centre: float
    width: float
    ndim: int
    edges: np.ndarray
    values: np.ndarray
    pairs: Sequence[np.ndarray]
    offsets: np.ndarray
    spacings: np.ndarray
    sizes: Sequence[tuple[np.ndarray, np.ndarray]]
    distances: np.ndarray

    def by_lag(self, score: Callable[[np.ndarray, np.ndarray], Optimum]) -> list[float]:
        """Return the divergence of a fit to each lag's counts and edges; NaN if it has none."""
        return [score(*each).divergence if each[0].any() else np.nan for each in self.sizes]

    def simulated(self, model: FieldModel) -> Scores:
        """Score a model as it stands: its increments by formula, the rest by simulating it."""
        side = np.maximum(round(_FIELD_CELLS ** (1 / self.ndim)), 2 * np.abs(self.offsets).max(0))
        shape = np.where(np.arange(3) < 3 - self.ndim, 1, side).tolist()
        layout = {"shape": shape, "spacings": self.spacings.tolist(), "axes": "zyx"}
        realizer = realizer_of(model, partial(stream, 0), **layout)  # type: ignore[arg-type]
        count = max(_SIMULATED_CELLS // int(np.prod(shape)), 1)
        fields = realizer.block([(0, size) for size in (count, *shape)])
        labels = np.searchsorted(self.edges, (fields - self.centre) / self.width, side="right")
        shares = np.bincount(labels.ravel(), minlength=self.values.size) + 0.5
        joints = [_pair_counts(labels // 2, offset, len(self.pairs[0])) for offset in self.offsets]
        logs = np.log(np.ravel([conditional(symmetrised(each) + 0.05) for each in joints]))
        increments = [
            divergence([counts], _size_logs(model, edges * self.width, distance))
            if counts.any()
            else np.nan
            for (counts, edges), distance in zip(self.sizes, self.distances, strict=True)
        ]
        of_values = divergence([self.values], np.log(shares / shares.sum()))
        return Scores(of_values, divergence(self.pairs, logs), increments, logs)


def _pair_counts(labels: np.ndarray, offset: np.ndarray, bins: int) -> np.ndarray:
    first, second = (
        labels[:, *(slice(max(step, 0), step if step < 0 else None) for step in each)]
        for each in (offset, -offset)
    )
    return np.bincount((first * bins + second).ravel(), minlength=bins**2).reshape(bins, bins)


def _size_logs(model: FieldModel, edges: np.ndarray, distance: float) -> np.ndarray:
    return np.log(np.maximum(-np.diff(2 * model.increment_cdf(-edges, distance), append=0), FLOOR))
