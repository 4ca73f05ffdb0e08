"""The restricted Gaussian likelihood of scattered samples: exact, or by Vecchia's method."""

import copy

import numpy as np

from xgsg.kernels import tree, vecchia
from xgsg.kernels.correlation import CorrelationTable
from xgsg.kernels.threads import in_threads
from xgsg.likelihood.innovations import (
    DITHER,
    JITTER,
    Innovations,
    Likelihood,
    Noise,
    Slopes,
    information,
)
from xgsg.likelihood.trends import trend_basis
from xgsg.models import Correlation

MOST_EXACT, NEIGHBOURS = 1000, 30
_SKETCH_ROWS, _ROWS_A_THREAD = 1500, 2**13


class Scattered(Likelihood):
    """The likelihood of what a trend leaves of values at any positions.

    Each value is predicted from those before it in a fixed random order: from all of them, which
    is exact, or from the nearest few.

    Parameters
    ----------
    positions
        (n, 3), along x, y and z.
    groups
        Values of different groups are independent.
    trend, owners
        The degree of the polynomial to allow for. Values with different `owners` have different
        ones.
    neighbours
        How many to predict from. By default all, up to `MOST_EXACT` values, or else `NEIGHBOURS`.
    merge
        Average the values at one position, which a model without white noise cannot tell apart.
    """

    # How many cells each value is the mean of.
    averaged = 1

    def __init__(
        self,
        positions: np.ndarray,
        values: np.ndarray,
        groups: np.ndarray,
        trend: int = 0,
        owners: np.ndarray | None = None,
        neighbours: int | None = None,
        merge: bool = False,
        threads: int = 1,
    ) -> None:
        self.centre, self.threads = float(values.mean()), threads
        chosen, values = _arranged(positions, values - self.centre, groups, merge)
        self.chosen = chosen
        positions, self.groups = positions[chosen], groups[chosen].astype(np.int64)
        spans = np.ptp(positions, axis=0)
        self.extent = float(np.linalg.norm(spans)) or 1.0
        self.points = (positions - positions.min(axis=0)) / self.extent
        design = _design(self.points, 0 * chosen if owners is None else owners[chosen], trend)
        coefficients = np.einsum("jk,k", design, values)
        values = values - np.einsum("j,jk", coefficients, design)
        self.unit = float(np.sqrt(np.mean(values**2)))
        # The mean is that of the trend over the samples.
        self._averages = design.mean(axis=1)
        self.centre += float(self._averages @ coefficients)
        self.columns = np.ascontiguousarray(np.vstack([design, values / (self.unit or 1)]).T)
        self.count = len(values) - len(design)
        self.is_exact = neighbours is None and len(values) <= MOST_EXACT
        self.name, self.rows = "exact" if self.is_exact else "vecchia", np.arange(len(values))
        self.counts = np.ones(len(values))
        self.neighbours = _predecessors(self.points, self.groups, neighbours or NEIGHBOURS)
        self._measure(spans)

    def _measure(self, spans: np.ndarray) -> None:
        """Find the typical and the least distance between neighbours."""
        has = self.neighbours[:, 0] >= 0
        gaps = np.linalg.norm(self.points[has] - self.points[self.neighbours[has, 0]], axis=1)
        apart = gaps[gaps > 0] if gaps.any() else np.ones(1)
        self.count *= bool(gaps.any())
        self._least, self.finest = apart.min(), float(np.quantile(apart, 0.3)) * self.extent
        self.steps = spans / len(self.points) ** (1 / max(int(np.count_nonzero(spans)), 1))

    def sketch(self) -> Likelihood:
        """Return the terms of the first points, which span the sample, and of some later ones."""
        if (not self.is_exact and len(self.rows) < 3 * _SKETCH_ROWS) or len(self.rows) < 300:
            return self
        sketch, size = copy.copy(self), len(self.rows)
        sketch.is_exact = False
        sketch.rows = np.unique(np.geomspace(1, size, 2 * _SKETCH_ROWS).astype(int)) - 1
        if size < 3 * _SKETCH_ROWS:
            sketch.rows = self.rows
        sketch.neighbours, sketch.counts = self.neighbours[sketch.rows], np.ones(len(sketch.rows))
        return sketch

    def least_variance(self, correlation: Correlation, white: float) -> float:  # noqa: D102
        parts = self.innovations(correlation, white)
        return float(np.exp(parts.log_variances.min())) if parts else 0.0

    def dithered(self) -> "Scattered":  # noqa: D102
        noisy = copy.copy(self)
        noisy.columns, noisy.is_dithered = self.columns.copy(), True
        noise = np.random.default_rng(1).standard_normal(len(self.columns))
        noisy.columns[:, -1] += np.sqrt(DITHER / self.averaged) * noise
        return noisy

    def covariances(self, correlation: Correlation, white: float) -> vecchia.Covariances:
        """Return the values' covariances, as kernels read them."""
        table = CorrelationTable.fitting(correlation, self._least * self.extent, self.extent)
        points = np.einsum("nj,ij->ni", self.points, table.maps[0] * self.extent, order="C")
        return vecchia.Covariances(
            1 + white + JITTER, points, table.cubics, table.first, table.shift
        )

    def innovations(self, correlation: Correlation, white: float) -> Innovations | None:  # noqa: D102
        errors, variances = self._errors(self.covariances(correlation, float(white)))
        if not variances.min() > 0:
            return None
        whitened = errors / np.sqrt(variances)[:, None]
        design, values = whitened[:, :-1], whitened[:, -1]
        gram = np.einsum("ni,nj->ij", design, design)
        sign, penalty = np.linalg.slogdet(gram)
        if not sign > 0 or len(values) <= len(gram):
            return None
        sides = np.column_stack([np.einsum("ni,n", design, values), self._averages])
        coefficients, spread = np.linalg.solve(gram, sides).T
        return Innovations(
            values - np.einsum("ni,i", design, coefficients),
            np.log(variances),
            self.counts,
            len(values) - len(gram),
            float(penalty),
            self.centre + self.unit * float(self._averages @ coefficients),
            float(self._averages @ spread),
        )

    def _errors(self, covariances: vecchia.Covariances) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors of predicting each value and each trend, and their variances."""
        if self.is_exact:
            return vecchia.whiten_exactly(covariances, self.groups, self.columns)

        def whiten(start: int) -> tuple[np.ndarray, np.ndarray]:
            own = slice(start, start + _ROWS_A_THREAD)
            return vecchia.whiten(covariances, self.neighbours[own], self.rows[own], self.columns)

        parts = in_threads(whiten, range(0, len(self.rows), _ROWS_A_THREAD), self.threads)
        errors, variances = map(np.concatenate, zip(*parts, strict=True))
        return errors, variances

    def score_variance(
        self,
        correlation: Correlation,
        white: float,
        parts: Innovations,
        slopes: Slopes,
        noise: Noise,
    ) -> np.ndarray:
        """Return the information, plus the fourth-order terms of a GSG field.

        Its noise has heavy tails, and squares that covary as rho^2. Both count in each part as
        far as noise makes up that part's variance.
        """
        total = information(parts, slopes)
        if not noise.share or not (louder := self.innovations(correlation, 1.001 * white)):
            return total
        gains = (louder.log_variances - parts.log_variances) / 0.001
        explained = np.clip(1 - np.exp(louder.log_variances) * (1 - gains), 0, 1)
        weights = np.sqrt(2 * explained) * gains
        total += information(
            parts, Slopes(slopes.log_variances * weights, slopes.residuals * weights)
        )
        pull = np.einsum("ik,k", slopes.log_variances, gains) / 2
        return total + np.outer(pull, pull) * min(
            (noise.kurtosis - 3) / self.averaged / self.count, 1
        )

    def mean(self, correlation: Correlation, white: float) -> tuple[float, float]:  # noqa: D102
        parts = self.innovations(correlation, white)
        return (parts.mean, parts.mean_variance) if parts else (np.nan, np.nan)


def _arranged(
    positions: np.ndarray, values: np.ndarray, groups: np.ndarray, merge: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return a random order that depends on no unit or earlier order, and the values in it."""
    order = np.lexsort((values, *positions.T, groups))
    positions, values, groups = positions[order], values[order], groups[order]
    if merge:
        is_new = np.r_[True, np.diff(positions, axis=0).any(axis=1) | (np.diff(groups) != 0)]
        places = is_new.cumsum() - 1
        values = np.bincount(places, values) / np.bincount(places)
        order = order[is_new]
    shuffled = np.random.default_rng(0).permutation(len(values))
    return order[shuffled], values[shuffled]


def _design(points: np.ndarray, groups: np.ndarray, trend: int) -> np.ndarray:
    """Return orthonormal rows that span the trends."""
    rows = []
    for group in np.unique(groups):
        basis = trend_basis(points[groups == group], trend)[0]
        rows.append(np.zeros((len(basis), len(points))))
        rows[-1][:, groups == group] = basis
    return np.vstack(rows)


def _predecessors(points: np.ndarray, groups: np.ndarray, count: int) -> np.ndarray:
    """Return each point's nearest predecessors in its group, padded with -1."""
    # Rounding makes equal distances tie in the same way in any unit.
    places = np.rint(points * 2**30)
    found = np.full((len(points), count), -1, np.int32)
    order = np.argsort(groups, kind="stable")
    for members in np.split(order, np.flatnonzero(np.diff(groups[order])) + 1):
        # A search among all the points would pass over most of them for the early ones.
        start = 0
        while start < len(members):
            stop = min(max(2 * start, 256), len(members))
            boxes = tree.build(places[members[:stop]])
            ranks = boxes.order[boxes.order >= start]
            near = tree.nearest_before(boxes, np.arange(stop), places[members[ranks]], ranks, count)
            found[members[ranks]], start = np.where(near < 0, -1, members[near]), stop
    return found
