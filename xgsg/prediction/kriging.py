"""Simple kriging of a Gaussian field of zero mean, by the route that suits the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from xgsg.kernels import kriging, tree
from xgsg.kernels.kriging import Neighbourhoods
from xgsg.models.arguments import Floats
from xgsg.prediction.covariance import Covariance, is_affordable
from xgsg.prediction.sites import Sites
from xgsg.prediction.solvers import DirectSolver, IterativeSolver
from xgsg.prediction.status import PredictionError, PredictionStatus

MOST_DIRECT = 4000
_MOST_DIRECT_ON_A_MESH = 1000
# Away from a mesh, each step of a solve visits every pair of data.
MOST_SCATTERED = 12_000
# Exact variances cost the square of the number of data for each target.
_MOST_DIRECT_WORK = 3e10


@dataclass(frozen=True)
class Kriged:
    """The kriging means, of shape (targets, sets of values), and each target's variance."""

    means: Floats
    variances: Floats
    status: Floats


class Kriging:
    """The kriging equations of some sites, for any values there and any targets.

    Means are exact, unless there are more than `MOST_SCATTERED` scattered data. Variances are
    exact for small problems, and otherwise come from neighbourhoods of the data that matter.

    Parameters
    ----------
    noise
        The variance of each datum's measurement error, that of the field being 1.
    neighbours
        If given, each target uses only this many of its nearest data.
    """

    def __init__(
        self, covariance: Covariance, sites: Sites, noise: Floats, neighbours: int | None = None
    ) -> None:
        self.covariance, self.sites, self.noise = covariance, sites, noise
        self.neighbours = neighbours if neighbours and neighbours < len(sites) else None

    @property
    def is_direct(self) -> bool:
        """Whether the data are few enough for their covariance matrix to be factored."""
        # Very smooth fields need many iterations, and neighbourhoods that hold most of the data.
        is_easy = self.sites.mesh is not None and self.covariance.smoothness < 2.75
        most = _MOST_DIRECT_ON_A_MESH if is_easy else MOST_DIRECT
        return len(self.sites) <= most and not self.neighbours

    @cached_property
    def solver(self) -> DirectSolver | IterativeSolver:
        """What multiplies by the inverse of the data's covariance."""
        kind = DirectSolver.of if self.is_direct else IterativeSolver
        return kind(self.covariance, self.sites, self.noise)

    def weights(self, values: Floats) -> Floats | None:
        """Return the weights that give the exact mean, or None if neighbourhoods must do."""
        if self.neighbours or (self.sites.mesh is None and len(self.sites) > MOST_SCATTERED):
            return None
        try:
            return self.solver.solve(values)
        except PredictionError as error:
            if error.flag != PredictionStatus.NOT_CONVERGED or len(self.sites) > 2 * MOST_DIRECT:
                raise
        self.solver = DirectSolver.of(self.covariance, self.sites, self.noise)
        return self.solver.solve(values)

    def estimate(self, values: Floats, targets: Sites, weights: Floats | None) -> Kriged:
        """Krige sets of values, of shape (data, sets), given the `weights` of their average."""
        size, status = len(self.sites), np.zeros(len(targets), np.int32)
        if self.is_direct and size * size * len(targets) <= _MOST_DIRECT_WORK:
            return Kriged(*self._directly(values, targets), status)
        local = self.neighbourhoods(values, targets)
        status[local.truncated] = PredictionStatus.APPROXIMATE
        means = local.means
        if weights is not None and is_affordable(targets, self.sites):
            exact = self.covariance.product(targets, self.sites, weights)
            means += (exact - means.mean(axis=1))[:, None]
        return Kriged(means, np.maximum(local.variances, 0), status)

    def predict(self, values: Floats, targets: Sites) -> Kriged:
        """Krige sets of values, of shape (data, sets)."""
        return self.estimate(values, targets, self.weights(values.mean(axis=1)))

    def neighbourhoods(self, values: Floats, targets: Sites) -> Neighbourhoods:
        """Krige sets of values, of shape (data, sets), from each target's neighbourhood."""
        sites, covariance = self.sites, self.covariance
        points = covariance.isotropic(targets.positions, sites.cell_size)
        problem = kriging.KrigingTask(
            structure=covariance.structure(sites, targets),
            data=self._tree,
            positions=sites.positions,
            noise=self.noise,
            values=np.ascontiguousarray(values, float),
            targets=tree.build(points, leaf=64 if self.neighbours else 1),
            places=targets.positions,
            nugget=float(covariance.correlation.total_nugget),
            blur=round(covariance.blur(float(np.median(self.noise))) / sites.cell_size, 3),
            # The smoother the field, the more data that matter little add up to.
            worth=3e-4 * 10 ** (-(covariance.smoothness - 0.5) / 2),
        )
        if not self.neighbours:
            return kriging.krige(problem)
        result = Neighbourhoods.blank(problem)
        if kriging.krige_from_nearest(problem, self.neighbours, result):
            raise PredictionError(PredictionStatus.SINGULAR)
        return result

    @cached_property
    def _tree(self) -> tree.Tree:
        return tree.build(self.covariance.isotropic(self.sites.positions, self.sites.cell_size))

    def _directly(self, values: Floats, targets: Sites) -> tuple[Floats, Floats]:
        assert isinstance(self.solver, DirectSolver)
        whitened = self.solver.whiten(values)
        means, variances = np.empty((len(targets), values.shape[1])), np.empty(len(targets))
        step = max(2**21 // len(self.sites), 1)
        for start in range(0, len(targets), step):
            part = np.arange(start, min(start + step, len(targets)))
            between = self.solver.whiten(self.covariance.matrix(self.sites, targets.take(part)))
            means[part] = between.T @ whitened
            variances[part] = self.covariance.variance - np.einsum("ij,ij->j", between, between)
        return means, np.maximum(variances, 0)
