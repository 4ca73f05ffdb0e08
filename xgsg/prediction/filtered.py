"""Prediction under the filtered model: kriging, with errors that follow the local roughness.

The size of an error depends on U and on the features near its target, which the roughness of the
data there reveals. How it does so is learnt from examples: from holes cut in the data themselves
where there are enough, so that it holds even where the model is only roughly right, and otherwise
from fields simulated at the data's positions.
"""

import math
from collections.abc import Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from xgsg.kernels import tree
from xgsg.models import FilteredGSG, Matern, Nested
from xgsg.models.arguments import Floats
from xgsg.models.features import along_axes
from xgsg.prediction.calibration import Calibration, Examples, marginal
from xgsg.prediction.covariance import Covariance
from xgsg.prediction.kriging import Kriged, Kriging
from xgsg.prediction.laws import Law
from xgsg.prediction.posteriors import Effort, GaussianPosterior
from xgsg.prediction.sites import Data, Mesh, Sites
from xgsg.prediction.solvers import Preconditioner

# With fewer data than this, the examples come from simulated fields.
_ENOUGH_DATA = 1500
# The data in a hole, the share of all data that such holes take, and the examples that each gives.
_HOLES = ((1, 0.01, 1), (9, 0.03, 3), (45, 0.05, 6), (221, 0.04, 12))
# Holes are cut in this many data, in as many passes as that takes.
_DATA_VISITED, _MOST_PASSES = 150_000, 12
_TWIN_CELLS, _ALL_TWINS_CELLS, _TWIN_EXAMPLES = 2**15, 2**20, 40_000
# Roughness is averaged over about this many times the distance between neighbouring data.
_NEAR, _POWER = 3.0, 3


def working_covariance(model: FilteredGSG, cell_size: float) -> tuple[Covariance, float]:
    """Return the covariance to krige with, and the variance that it is relative to.

    Without features it is the model's own. Most neighbourhoods hold none, so they get less weight
    than their variance. They also get a rougher correlation than that of a bump, under which
    kriging would overshoot wildly beside a real step or particle.
    """
    parts, weights = [model.correlation], [model.scale**2]
    if model.features:
        own = model.features.correlation
        parts.append(Matern(own.integral_scale, 1.5, ratio=own.ratio))
        weights.append(model.features.variance * model.features.cover ** (1 / 3))
    white = model.noise**2
    if not is_gaussian(model):
        # A trace of noise keeps the smoothest ground solvable.
        white += 1e-4 * model.scale**2 * float(model.correlation.complement(cell_size))
    variance = sum(weights) + white
    correlation = Nested(parts, weights, nugget=white / variance)
    return Covariance(correlation, model.line_noise**2 / variance), variance


def is_gaussian(model: FilteredGSG) -> bool:
    """Tell whether a model has neither patches nor features."""
    return not (model.patchiness or model.features)


class Roughness:
    """Measures, around any target, the size of what each datum's neighbours fail to predict."""

    def __init__(self, kriging: Kriging, near: float) -> None:
        sites, self._near = kriging.sites, near
        self._whitener = Preconditioner(kriging.covariance, sites, kriging.noise, 16)
        self._cell_size = sites.cell_size
        self._tree = tree.build(sites.in_cells(self._cell_size))

    def clues(self, values: Floats, targets: Sites, variances: Floats) -> Floats:
        """Return the clues of `Examples` for (data, sets) values, of shape (targets, sets, 3)."""
        sizes = np.abs(self._whitener.innovations(values))
        columns = np.column_stack([np.ones(len(sizes)), sizes])
        places, near = targets.in_cells(self._cell_size), self._near / self._cell_size
        sums = tree.distance_weighted(self._tree, columns, places, round(near, 3), _POWER)
        roughness = np.log(sums[:, 1:] / sums[:, :1] + 1e-3 * sizes.mean() + 1e-12)
        spreads = np.log(np.maximum(variances, 1e-14))[:, None] / 2
        return np.stack(np.broadcast_arrays(spreads, roughness, -np.log(sums[:, :1])), axis=-1)


class FilteredPosterior(GaussianPosterior):
    """That of a filtered model. Without patches or features it is exactly Gaussian."""

    def __init__(self, model: FilteredGSG, data: Data, effort: Effort) -> None:
        self.model, self._spacing = model, _spacing(model, data.sites)
        covariance, variance = working_covariance(model, self._spacing)
        super().__init__(model.mean, math.sqrt(variance), covariance, data, effort)
        self.is_normal = is_gaussian(model)

    def laws(self, targets: Sites) -> Iterator[tuple[Floats, Law]]:  # noqa: D102
        if self.is_normal:
            yield from super().laws(targets)
            return
        found = self.kriging.estimate(self.values[:, None], targets, self.weights)
        yield np.arange(len(targets)), self.scaled(found, self.values, targets, self.calibration)

    def scaled(self, found: Kriged, values: Floats, targets: Sites, rule: Calibration) -> Law:
        """Return the laws about the kriging means of some values, which are in standard units."""
        clues = self.roughness.clues(values[:, None], targets, found.variances)[:, 0]
        nominal, noise = found.variances[:, None], float(np.median(self.kriging.noise))
        # The examples were measured, and the targets are without that error.
        factors = rule.spreads(clues) ** 2
        variances = np.maximum(factors * (nominal + noise) - noise, factors * nominal / 4)
        weights, means = np.tile(rule.weights, (len(targets), 1)), np.zeros(variances.shape)
        # Deeper in a gap than any example, the law turns into the model's own.
        sill = math.log(self.kriging.covariance.variance) / 2
        widest, remotest = min(rule.limits[1, 0], sill - 0.1), rule.limits[1, 2]
        far = np.clip((clues[:, :1] - widest) / (sill - widest), 0, 1)
        far *= np.clip((clues[:, 2:] - remotest) / _POWER, 0, 1)
        if far.any():
            share, centres, squares = marginal(self.model)
            size = nominal * math.exp(-2 * sill) * self.model.variance / self.scale**2
            weights = np.hstack([weights * (1 - far), share * far])
            means = np.hstack([means, centres * np.sqrt(size)])
            variances = np.hstack([variances, squares * size])
        means = self.location + self.scale * (found.means + means)
        return Law.of(weights, means, self.scale**2 * variances, found.status)

    @cached_property
    def roughness(self) -> Roughness:
        """The measure of roughness at the data's positions."""
        return Roughness(self.kriging, _NEAR * self._spacing)

    @cached_property
    def calibration(self) -> Calibration:
        """The rule for the data's own errors."""
        if len(self.values) < _ENOUGH_DATA:
            return Calibration.of(self._from_twins())
        return Calibration.of(self._from_holes(self.values))

    def calibration_of_twins(self) -> Calibration:
        """Return the rule for fields that are simulated on the data's mesh."""
        sites, rng = self.kriging.sites, np.random.default_rng(0)
        if len(sites) < _ENOUGH_DATA or sites.mesh is None:
            return self.calibration
        values = self._twins(sites.mesh, 1)[sites.cells, 0]
        values += np.sqrt(self.kriging.noise) * rng.standard_normal(values.size)
        return Calibration.of(self._from_holes(values))

    def _examples(self, kriging: Kriging, values: Floats, truths: Data) -> Examples:
        found = kriging.neighbourhoods(values, truths.sites)
        variances = np.maximum(found.variances, 0)
        roughness = Roughness(kriging, _NEAR * self._spacing)
        clues = roughness.clues(values, truths.sites, variances)
        spreads = np.sqrt(variances + truths.noise + 1e-14)[:, None]
        return Examples(((truths.values - found.means) / spreads).reshape(-1), clues.reshape(-1, 3))

    def _from_holes(self, values: Floats) -> Examples:
        own, rng, parts = self.kriging, np.random.default_rng(0), []
        data = Data(own.sites, values[:, None], own.noise)
        search = KDTree(own.sites.in_cells(own.sites.cell_size), balanced_tree=False)
        for _ in range(min(math.ceil(_DATA_VISITED / len(data)), _MOST_PASSES)):
            is_kept, is_example = _cut_holes(search, rng)
            kept = data.take(is_kept)
            kriging = Kriging(own.covariance, kept.sites, kept.noise, own.neighbours)
            parts.append(self._examples(kriging, kept.values, data.take(is_example)))
        return Examples.joined(parts)

    def _from_twins(self) -> Examples:
        own, rng = self.kriging, np.random.default_rng(0)
        mesh, cells = _twin_mesh(self.model, own, self._spacing)
        cells, firsts = np.unique(cells, return_index=True)
        size = math.prod(mesh.shape)
        twins = self._twins(mesh, min(_ALL_TWINS_CELLS // size, 1000))
        # Targets lie at all distances from the data, as many near as far.
        count, shape = _TWIN_EXAMPLES // twins.shape[1], np.array(mesh.shape)[:, None]
        jumps = rng.normal(size=(len(shape), count)) * (shape / 4) ** rng.random(count)
        places = np.array(np.unravel_index(rng.choice(cells, count), mesh.shape)) + np.rint(jumps)
        targets = np.ravel_multi_index(tuple(places.astype(int)), mesh.shape, mode="clip")
        noise = own.noise[firsts]
        targets = np.setdiff1d(targets, cells[noise == 0])
        errors = np.full(targets.size, np.median(own.noise))

        def measured(at: Floats, variances: Floats) -> Floats:
            return twins[at] + np.sqrt(variances)[:, None] * rng.standard_normal(twins[at].shape)

        truths = Data(mesh.sites(targets), measured(targets, errors), errors)
        kriging = Kriging(own.covariance, mesh.sites(cells), noise, own.neighbours)
        return self._examples(kriging, measured(cells, noise), truths)

    def _twins(self, mesh: Mesh, count: int) -> Floats:
        """Return unconditional fields in standard units, of shape (cells, count)."""
        # Importing the simulation package imports this module, for its conditioning.
        from xgsg.simulation.realizations import realizer_of
        from xgsg.simulation.streams import stream

        layout: dict[str, Any] = {"shape": mesh.shape, "spacings": mesh.spacings, "axes": mesh.axes}
        realizer = realizer_of(self.model, partial(stream, 0), **layout)
        fields = realizer.block([(0, size) for size in (count, *mesh.shape)])
        return (fields.reshape(count, -1).T - self.location) / self.scale


def _spacing(model: FilteredGSG, sites: Sites) -> float:
    """Return the typical distance between neighbouring data."""
    if len(sites) < 2:
        return model.correlation.terms[0][1].integral_scale
    points = sites.in_cells(sites.cell_size)
    # The nearest neighbours of the first few thousand are nearly all among themselves.
    points = points[:20_000]
    return float(np.median(KDTree(points).query(points[::7], [2])[0])) * sites.cell_size


def _cut_holes(search: KDTree, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Cut round holes of several sizes. Return which data are left, and which are examples."""
    is_kept, is_example = np.ones(search.n, bool), np.zeros(search.n, bool)
    for size, share, count in _HOLES:
        wanted = share * min(search.n, _DATA_VISITED) / size
        centres = search.data[rng.choice(search.n, int(wanted + rng.random()))]
        members = search.query(centres, range(1, size + 1))[1]
        is_kept[members] = False
        # From the centre to the rim, evenly in radius.
        is_example[members[:, (np.linspace(0, 1, count) ** 2 * (size - 1)).astype(int)]] = True
    return is_kept, is_example


def _twin_mesh(model: FilteredGSG, kriging: Kriging, spacing: float) -> tuple[Mesh, Floats]:
    """Return a small mesh around some data, and the cell nearest each."""
    sites = kriging.sites
    spanned = "".join(np.array(list("xyz"))[np.ptp(sites.box, axis=0) > 0])[::-1]
    axes = spanned if len(spanned) >= model.ndim else "zyx"[-model.ndim :]
    axes = axes if sites.mesh is None else sites.mesh.axes
    columns = ["xyz".index(axis) for axis in axes]
    margins = kriging.covariance.reach(0.1)[columns]
    if sites.mesh is not None:
        steps = sites.mesh.spacings
    elif model.cell is not None:
        steps = np.array(along_axes(model.cell, 3))[columns]
    else:
        steps = np.minimum(margins / 16, spacing / 2)
    low, high = sites.box[:, columns]
    cells = (high - low + 2 * margins) / steps + 5
    steps = steps * math.ceil(max(np.prod(cells) / _TWIN_CELLS, 1) ** (1 / len(axes)))
    border = np.ceil(margins / steps - 1e-6) + 2
    indices = np.floor((sites.positions[:, columns] - low) / steps + border + 0.500001).astype(int)
    mesh = Mesh.of(tuple((indices.max(axis=0) + border.astype(int) + 1).tolist()), steps, axes)
    return mesh, np.ravel_multi_index(tuple(indices.T), mesh.shape)
