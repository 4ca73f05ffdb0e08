"""The covariance of a Gaussian field between sites: as a matrix, a product, and a geometry."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy import fft

from xgsg.kernels import covariances
from xgsg.kernels.correlation import Pieces
from xgsg.kernels.covariances import Structure
from xgsg.models import Correlation
from xgsg.models.arguments import Floats
from xgsg.prediction.sites import Mesh, Sites

# Smooth models magnify errors in the covariance a millionfold, so the table is good to 1e-13.
_TABLE_BITS = 8
_NEGLIGIBLE = 1e-15
# So many covariances take as long as one cell of a transform does.
_PAIRS_A_CELL = 50
_MOST_PAIRS = 1.3e10


@dataclass(frozen=True)
class Covariance:
    """That of a field with a correlation and unit variance, plus any offsets of scan lines.

    Attributes
    ----------
    line
        The variance of an offset that all points with the same y and z share.
    """

    correlation: Correlation
    line: float = 0.0

    @property
    def variance(self) -> float:
        """The covariance at lag zero."""
        return 1 + self.line

    def structure(self, first: Sites, second: Sites) -> Structure:
        """Return the table from which kernels read covariances between two sets of sites."""
        corners = np.vstack([first.box, second.box])
        longest = max(float(np.linalg.norm(np.ptp(corners, axis=0))), first.cell_size)
        shortest = first.cell_size * (1 if first.shares_mesh(second) else 2.0**-16)
        return self.table(shortest, longest)

    def table(self, shortest: float, longest: float) -> Structure:
        """Return a table for lags of these lengths."""
        # Rounding the limits outwards lets tiles and frames share a table.
        low, high = math.floor(math.log(shortest, 4)), math.ceil(math.log(longest, 4))
        return _tabulate(self, 4.0**low, 4.0**high)

    def matrix(self, first: Sites, second: Sites) -> Floats:
        """Return the covariances between two sets of sites."""
        return covariances.matrix(self.structure(first, second), first.positions, second.positions)

    def product(self, targets: Sites, data: Sites, weights: Floats) -> Floats:
        """Return the sum over the data of their weights times their covariances with targets."""
        if (route := _by_transform(targets, data)) is not None:
            mesh, (sources, wanted) = route
            return convolution(self, mesh)(mesh.spread(sources, weights)).reshape(-1)[wanted]
        structure = self.structure(data, targets)
        return covariances.product(structure, targets.positions, data.positions, weights)

    def reach(self, level: float) -> Floats:
        """Return the lags along x, y and z beyond which the correlation stays below a level."""
        reaches = []
        for _, term in self.correlation.terms:
            distances = _length(term) * 1.05 ** np.arange(-100, 300)
            last = np.flatnonzero(np.abs(term(distances)) >= level).max(initial=-1)
            widths = np.linalg.norm(np.linalg.inv(term.isotropic_map), axis=1)
            reaches.append(distances[min(last + 1, distances.size - 1)] * widths)
        return np.max(reaches, axis=0)

    def blur(self, noise: float) -> float:
        """Return the distance within which the field varies by less than half of some noise."""
        if not noise:
            return 0.0
        distances = _length(self._leading) * 1.1 ** np.arange(-100, 0)
        rises = self._leading.complement(distances) - self._leading.total_nugget
        return float(distances[rises < noise / 2].max(initial=0))

    @cached_property
    def smoothness(self) -> float:
        """That of a Matern model with the same growth of third differences, from 0.5 to 3."""
        lags = _length(self._leading) / 32 * np.outer([1, 2], [1, 2, 3])
        near, far = (self._leading.complement(lags) - self._leading.total_nugget) @ [15, -6, 1]
        return round(min(max(math.log(far / near, 4), 0.5), 3), 2) if min(near, far) > 0 else 0.5

    @cached_property
    def _leading(self) -> Correlation:
        """The term that varies most over short lags, whose anisotropy picks neighbours."""
        return max(self.correlation.terms, key=lambda each: each[0] / _length(each[1]))[1]

    def isotropic(self, positions: Floats, cell_size: float) -> Floats:
        """Return positions in cells of a space where the correlation is isotropic.

        They are rounded so that ties between neighbours fall the same way in any unit.
        """
        matrix = self._leading.isotropic_map * (2**20 / cell_size)
        mapped = np.einsum("ij,kj->ik", positions, matrix)
        return np.rint(mapped, out=mapped) / 2**20


def is_affordable(targets: Sites, data: Sites) -> bool:
    """Tell whether `Covariance.product` takes less than about half a minute."""
    return len(data) * len(targets) <= _MOST_PAIRS or _by_transform(targets, data) is not None


def _by_transform(targets: Sites, data: Sites) -> tuple[Mesh, list[Floats]] | None:
    """Return a mesh and the cells of the data and of the targets, if transforms are quicker."""
    pairs = len(data) * len(targets)
    if data.mesh is None or pairs < _PAIRS_A_CELL * math.prod(data.mesh.shape):
        return None
    if data.shares_mesh(targets):
        return data.mesh, [data.cells, targets.cells]
    route = data.mesh.refined(data, targets)
    return route if route and pairs > _PAIRS_A_CELL * math.prod(route[0].shape) else None


def _length(term: Correlation) -> float:
    return getattr(term, "length_scale", None) or term._integral_scale()


@lru_cache(maxsize=16)
def _tabulate(covariance: Covariance, shortest: float, longest: float) -> Structure:
    terms = covariance.correlation.terms
    # In units of its length, the kink of a spherical model falls between two pieces.
    maps = np.array([term.isotropic_map / _length(term) for _, term in terms])
    stretches = np.linalg.svd(maps, compute_uv=False)
    pieces = Pieces.between(shortest * stretches.min(), longest * stretches.max(), _TABLE_BITS)
    values = [w * term.complement(pieces.distances * _length(term)) for w, term in terms]
    cubics = pieces.cubics(np.array(values))
    return Structure(maps, cubics, pieces.first, pieces.shift, float(covariance.line))


class Convolution:
    """Multiplies grids of weights by the covariance matrix of a mesh's cells, by FFT."""

    def __init__(self, covariance: Covariance, mesh: Mesh) -> None:
        steps, sizes = np.array(mesh.steps), np.array(mesh.shape)
        reach = np.abs(steps) @ covariance.reach(_NEGLIGIBLE) / mesh.spacings**2
        if covariance.line:
            reach[steps[:, 0] != 0] = np.inf
        reach = np.ceil(np.minimum(reach, sizes - 1)).astype(int)
        self.shape = mesh.shape
        self.periods = tuple(fft.next_fast_len(int(size), real=True) for size in sizes + reach)
        table = covariance.table(mesh.spacings.min(), 1.01 * np.linalg.norm(sizes * mesh.spacings))
        # Lags of one sign along the first axis will do: the real part of the transform adds the
        # others.
        lags = [np.arange(reach[0] + 1), *(np.arange(-each, each + 1) for each in reach[1:])]
        wrapped = np.zeros(self.periods)
        wrapped[np.ix_(*lags)] = _at_lags(table, steps, lags)
        wrapped[1:] *= 2
        self.spectrum = fft.rfftn(wrapped, overwrite_x=True).real.copy()

    def __call__(self, weights: Floats) -> Floats:
        """Return the product, as a grid."""
        # Padding and cropping one axis at a time spares the others' transforms the zeros.
        spectrum = fft.rfft(weights, self.periods[-1])
        for axis in range(len(self.shape) - 2, -1, -1):
            spectrum = fft.fft(spectrum, self.periods[axis], axis, overwrite_x=True)
        spectrum *= self.spectrum
        for axis, size in enumerate(self.shape[:-1]):
            spectrum = fft.ifft(spectrum, axis=axis, overwrite_x=True)
            spectrum = spectrum[(slice(None),) * axis + (slice(size),)]
        return fft.irfft(spectrum, self.periods[-1], overwrite_x=True)[..., : self.shape[-1]]


convolution = lru_cache(maxsize=2)(Convolution)


def _at_lags(table: Structure, steps: Floats, lags: list[Floats]) -> Floats:
    """Return the covariance on a grid of lags, as that between its last axis and the others."""
    others = np.zeros((1, 3))
    for lag, step in zip(lags[:-1], steps, strict=False):
        others = (others[:, None] - lag[:, None] * step).reshape(-1, 3)
    values = covariances.matrix(table, others, lags[-1][:, None] * steps[-1])
    return values.reshape([lag.size for lag in lags])
