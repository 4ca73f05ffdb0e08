"""Conditional fields: a draw of a model's Gaussian parts at the data, then kriging of each."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from xgsg.errors import warn
from xgsg.models import GSG, FieldModel, FilteredGSG
from xgsg.models.arguments import Floats
from xgsg.models.field import Draws
from xgsg.prediction.chains import (
    Chain,
    MixtureChain,
    Pilots,
    SubordinatorChain,
    dense_columns,
    log_factors,
)
from xgsg.prediction.choice import check_model
from xgsg.prediction.covariance import Covariance
from xgsg.prediction.filtered import FilteredPosterior
from xgsg.prediction.posteriors import Effort, finders, relevant
from xgsg.prediction.sites import Data, Sites
from xgsg.prediction.solvers import DirectSolver, IterativeSolver
from xgsg.prediction.status import PredictionStatus, explain

# Up to this many exact data, a GSG field has their dense covariance matrix. Seeds depend on that.
MOST_DENSE = 10_000
_FEW = 1000


class Conditioner(ABC):
    """Makes realizations of one model on one grid that agree with data."""

    def __init__(self, data: Data) -> None:
        is_exact = data.noise == 0
        self._cells, self._values = data.sites.take(is_exact).cells, data.values[is_exact]

    def __call__(self, draws: Draws, rng: np.random.Generator) -> Floats:
        """Return one field, given its unconditional random numbers and a source of others."""
        field = np.ascontiguousarray(self._realize(draws, rng))
        field.reshape(-1)[self._cells] = self._values
        return field

    @abstractmethod
    def _realize(self, draws: Draws, rng: np.random.Generator) -> Floats: ...


def conditioner_of(model: FieldModel, samplers: Sequence[Any], data: Data) -> Conditioner:
    """Return the conditioner that suits a model, given the samplers of its Gaussian parts."""
    check_model(model)
    if isinstance(model, FilteredGSG):
        return _FilteredConditioner(model, data)
    if isinstance(model, GSG) and model.subordinator.is_gaussian:
        return _GaussianConditioner(model, samplers[0], data)
    return _ChainConditioner(model, samplers, data)


class _Bend:
    """Bends unit Gaussian fields through values at some cells, by kriging their misses."""

    def __init__(self, sampler: Any, data: Data, noise: Floats, most_dense: int) -> None:
        kind = DirectSolver.of if len(data) <= most_dense else IterativeSolver
        self.solver = kind(Covariance(sampler.lattice.correlation), data.sites, noise)
        self._sampler, self._cells = sampler, data.sites.cells

    def __call__(self, field: Floats, values: Floats) -> Floats:
        weights = np.zeros(field.shape)
        weights.reshape(-1)[self._cells] = self.solver.solve(
            values - field.reshape(-1)[self._cells]
        )
        return field + self._sampler.covary(weights)


@dataclass(frozen=True)
class _Bent:
    """The `Draws` of a realization, with each Gaussian part bent through a row of values."""

    draws: Draws
    bends: Sequence[_Bend]
    rows: Floats

    def gaussian(self, part: int) -> Floats:
        return self.bends[part](self.draws.gaussian(part), self.rows[part])

    def __getattr__(self, name: str) -> Any:
        return getattr(self.draws, name)


class _GaussianConditioner(Conditioner):
    def __init__(self, model: GSG, sampler: Any, data: Data) -> None:
        super().__init__(data)
        self._model, self._standard = model, (data.values - model.location) / model.scale
        self._noise = data.noise / model.scale**2
        self._bend = _Bend(sampler, data, self._noise, _FEW if data.noise.any() else MOST_DENSE)

    def _realize(self, draws: Draws, rng: np.random.Generator) -> Floats:
        # The unconditional field is measured with errors of its own.
        values = self._standard - np.sqrt(self._noise) * rng.standard_normal(self._noise.size)
        return self._model.realize(_Bent(draws, [self._bend], values[None]))


class _ChainConditioner(Conditioner):
    """Each realization runs a Markov chain of its own, so realizations are independent."""

    def __init__(self, model: Any, samplers: Sequence[Any], data: Data) -> None:
        super().__init__(data)
        is_dense = isinstance(model, GSG) and len(data) <= MOST_DENSE and not data.noise.any()
        self._model, self._data = model, data if is_dense else _near_gaps(model, data)
        data, exact = self._data, np.zeros(len(self._data))
        most = MOST_DENSE if is_dense else _FEW
        bends = {each: _Bend(each, data, exact, most) for each in dict.fromkeys(samplers)}
        self._bends = [bends[each] for each in samplers]
        self._chain: Chain
        if is_dense:
            solver: Any = self._bends[0].solver
            self._chain = SubordinatorChain([(model, data)], dense_columns(solver.inverse_factor()))
        elif isinstance(model, GSG):
            self._chain = SubordinatorChain.of(model, data)
        else:
            self._chain = MixtureChain(model, data)
        self._sweeps = chain_length(self._chain)

    def _realize(self, draws: Draws, rng: np.random.Generator) -> Floats:
        model, state = self._model, self._chain.start()
        self._chain.advance(state, self._sweeps, rng)
        field = np.ascontiguousarray(model.realize(_Bent(draws, self._bends, state)))
        if isinstance(model, GSG):
            # At a noisy datum U is not fresh: the chain has drawn it.
            factors = model.scale * np.exp(log_factors(model.subordinator, state[1]))
            field.reshape(-1)[self._data.sites.cells] = model.location + factors * state[0]
        return field


class _FilteredConditioner(Conditioner):
    """Adds to the data's kriging means the kriging errors of an unconditional field.

    Each error keeps its probability, and takes the size that the data's roughness gives it.
    """

    def __init__(self, model: FilteredGSG, data: Data) -> None:
        super().__init__(data)
        self._posterior = posterior = FilteredPosterior(model, data, Effort())
        self._gaps = _gaps(data)
        self._found = posterior.kriging.estimate(
            posterior.values[:, None], self._gaps, posterior.weights
        )
        if not posterior.is_normal:
            self._law = posterior.scaled(
                self._found, posterior.values, self._gaps, posterior.calibration
            )
            self._rule = posterior.calibration_of_twins()

    def _realize(self, draws: Draws, rng: np.random.Generator) -> Floats:
        posterior, kriging, gaps = self._posterior, self._posterior.kriging, self._gaps
        field = np.ascontiguousarray(posterior.model.realize(draws))
        flat = field.reshape(-1)
        values = (flat[kriging.sites.cells] - posterior.location) / posterior.scale
        values += np.sqrt(kriging.noise) * rng.standard_normal(values.size)
        means = kriging.covariance.product(gaps, kriging.sites, kriging.solver.solve(values))
        if posterior.is_normal:
            flat[gaps.cells] += posterior.scale * (self._found.means[:, 0] - means)
            return field
        law = posterior.scaled(replace(self._found, means=means[:, None]), values, gaps, self._rule)
        levels = np.clip(law.cdf(flat[gaps.cells]), 1e-7, 1 - 1e-7)
        flat[gaps.cells] = self._law.quantiles(levels[None])[0]
        return field


def chain_length(chain: Chain) -> int:
    """Return twice the sweeps that pilot chains took to agree, warning if they did not."""
    pilots = Pilots.run(chain)
    if not pilots.is_settled:
        warn(explain(PredictionStatus.UNSETTLED))
    return 2 * pilots.sweeps


def _gaps(data: Data) -> Sites:
    """Return the cells that have no exact value, or if there are none, the first cell."""
    mesh: Any = data.sites.mesh
    cells = np.flatnonzero(~mesh.spread(data.sites.cells, data.noise == 0, False))
    return mesh.sites(cells if cells.size else np.arange(1))


def _near_gaps(model: FieldModel, data: Data) -> Data:
    """Return the data that matter to those cells."""
    gaps = _gaps(data)
    if len(gaps) > len(data) / 2:
        return data
    return data.take(np.union1d(relevant(finders(model, data), gaps), np.flatnonzero(data.noise)))
