"""The quantiles that a filtered model gives, quickly and for many vectors of unknowns at once."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from xgsg.fitting.filtered.parameters import (
    ANCHOR,
    At,
    Coding,
    axes_of,
    correlation_of,
    metrics,
)
from xgsg.fitting.filtered.targets import LEVELS, Differences
from xgsg.kernels.size_quantiles import log_size_quantiles
from xgsg.models.features import increment_zones
from xgsg.models.patches import Torus, normal_rule

# By the number of dimensions, the least and the greatest side of the torus that kernels lie on.
_SIDES = {1: (2048, 2048), 2: (96, 192), 3: (32, 48)}
_SCORES, _CHANCES = normal_rule(17, 4.4)
_ZONES = 14
_DISTANCES = np.append(0, np.geomspace(0.25, 2048, 40))


def _distances(offsets: np.ndarray, metric: np.ndarray) -> np.ndarray:
    ndim = offsets.shape[-1]
    return np.sqrt(np.sum(offsets @ metric[..., :ndim, :ndim] * offsets, axis=-1))


def pair_weights(coding: Coding, vector: np.ndarray, differences: Differences) -> np.ndarray:
    """Return the products w(s) w(t) of `xgsg.models.patches`, along (difference, distance).

    They are summed by the distance between s and t. They change slowly with an offset's length and
    hardly with its direction, so a few are worked out and the others interpolated.
    """
    ndim, metric = coding.targets.ndim, metrics(vector)
    major, values = axes_of(metric, ndim)
    length, smoothness = np.exp(vector[[At.LENGTH, At.SMOOTHNESS]])
    values |= {"length_scale": length * major, "smoothness": smoothness}
    correlation, (least, greatest) = correlation_of(coding.form, values), _SIDES[ndim]
    finest = Torus((1.0,) * ndim, least).spanning(correlation, greatest)
    cells = np.meshgrid(*[fft.fftfreq(finest.side, 1 / finest.side)] * ndim, indexing="ij")
    apart = _distances(np.stack(cells, axis=-1), metric).ravel()
    bins: dict[Torus, np.ndarray] = {}

    def worked_out(row: int) -> np.ndarray:
        torus, offset = finest.holding(differences.offsets[row])
        if torus not in bins:
            # Two points in one coarse cell are not at one place.
            scaled = np.maximum(apart * torus.steps[0], 0.4 * (torus.steps[0] - 1))
            bins[torus] = np.searchsorted((_DISTANCES[1:] + _DISTANCES[:-1]) / 2, scaled)
        weights = torus.weights(correlation, offset, differences.orders[row])
        by_lag = fft.irfftn(np.abs(fft.rfftn(weights)) ** 2, torus.shape).ravel()
        return np.maximum(np.bincount(bins[torus], by_lag, _DISTANCES.size), 0)

    octaves = np.log2(_distances(differences.offsets, metric))
    pairs = np.empty((octaves.size, _DISTANCES.size))
    for order in set(differences.orders):
        rows = np.flatnonzero(differences.orders == order)
        rows = rows[np.argsort(octaves[rows], kind="stable")]
        known = rows[np.unique(np.rint(octaves[rows] - octaves[rows[0]]), return_index=True)[1]]
        shares = [np.interp(octaves[rows], octaves[known], each) for each in np.eye(known.size)]
        pairs[rows] = np.transpose(shares) @ [worked_out(row) for row in known]
    return pairs


@dataclass(frozen=True)
class Forward:
    """The map from unknowns to the quantiles of some differences, in a typical frame.

    Attributes
    ----------
    pairs
        The `pair_weights` of a nearby kernel, which a search holds. Only patches need them.
    """

    coding: Coding
    differences: Differences
    pairs: np.ndarray | None = None

    def __call__(self, vectors: np.ndarray, levels: np.ndarray = LEVELS) -> np.ndarray:
        """Return the logs of the quantiles, along (vector, difference, level)."""
        differences = self.differences
        white, lines = (vectors[:, [At.NOISE, At.LINE_NOISE]] * self.coding.noise_units).T
        noise = differences.gains * (white[:, None] + np.outer(lines, differences.crossing))
        roughness, chances = self._roughness(vectors)
        ground = self._ground_variances(vectors)[..., None] * roughness + noise[..., None]
        return log_size_quantiles(ground, chances, *self._features(vectors), levels)

    def _ground_variances(self, vectors: np.ndarray) -> np.ndarray:
        offsets, is_second = self.differences.offsets, self.differences.orders == 2
        distances = _distances(np.vstack([offsets, 2 * offsets[is_second]]), metrics(vectors))
        distances = np.column_stack([distances, np.full(len(vectors), ANCHOR)])
        distances *= np.exp(-vectors[:, At.LENGTH, None])
        complements = np.empty_like(distances)
        for smoothness in set(vectors[:, At.SMOOTHNESS]):
            same = vectors[:, At.SMOOTHNESS] == smoothness
            distinct, places = np.unique(distances[same].ravel(), return_inverse=True)
            found = self.coding.unit_correlation(smoothness).complement(distinct)
            complements[same] = found[places].reshape(-1, distances.shape[1])
        complements *= 2 * np.exp(2 * vectors[:, At.SIZE, None]) / complements[:, -1:]
        variances, doubled = complements[:, : len(offsets)], complements[:, len(offsets) : -1]
        variances[:, is_second] = np.maximum(4 * variances[:, is_second] - doubled, 1e-14)
        return variances

    def _features(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        offsets, orders = self.differences.offsets, self.differences.orders
        if vectors[0, At.COVER] == -np.inf:
            return (np.empty((len(vectors), len(offsets), 0)),) * 2
        apart = np.linalg.norm(offsets / self.coding.widths(vectors)[:, None], axis=-1)
        zones = [
            increment_zones(apart[:, orders == order], offsets.shape[1], _ZONES, order)
            for order in (1, 2)
        ]
        bumps, squares = np.concatenate(zones, axis=2)
        cover, height = np.exp(vectors[:, [At.COVER, At.HEIGHT]]).T[..., None, None]
        return bumps * cover, squares * height**2

    def _roughness(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return values of the roughness R along (vector, difference, node), and their chances.

        R is a weighted sum of lognormal variables, and is taken as a floor plus one of them. The
        constants 2, 3 and 5 were fitted to the law that `xgsg.models.patches` samples.
        """
        if self.pairs is None or not vectors[:, At.PATCHINESS].any():
            return np.ones((1, 1, 1)), np.ones(1)
        lengths = np.exp(vectors[:, At.PATCH_LENGTH, None])
        covariances = 4 * vectors[:, At.PATCHINESS, None] * np.exp(-_DISTANCES / lengths)
        variance = 2 * np.log1p(np.expm1(covariances / 2) @ self.pairs.T) + 1e-300
        floor = (1 - covariances @ self.pairs.T / variance) * np.exp(-variance / 5) / 3
        variance = np.log1p(np.expm1(variance) / (1 - floor) ** 2)[..., None]
        logs = np.sqrt(variance * (1 - self._unseen(vectors))) * _SCORES - variance / 2
        return floor[..., None] + (1 - floor[..., None]) * np.exp(logs), _CHANCES

    def _unseen(self, vectors: np.ndarray) -> np.ndarray:
        """Return the share of H's variance that is common to a whole frame."""
        targets = self.coding.targets
        logs = targets.ndim * vectors[:, At.PATCH_LENGTH] - vectors[:, At.FLATNESS]
        patch = (2, 2 * np.pi, 8 * np.pi)[targets.ndim - 1] * np.exp(logs)
        return (patch / (patch + targets.cells))[:, None, None]


def typical_area(pairs: np.ndarray) -> float:
    """Return about how many cells share the weights of a difference, given its `pair_weights`."""
    return float(1 / (pairs @ np.exp(-_DISTANCES)))
