"""Conditioning two cross-correlated GSG fields on samples of either."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from xgsg.conductivity.formulas import Formula
from xgsg.conductivity.inputs import LinkedInputs
from xgsg.conductivity.transforms import log_grain_size, porosity_term
from xgsg.errors import unknown
from xgsg.models.arguments import Floats
from xgsg.prediction.chains import SubordinatorChain, dense_columns, log_factors
from xgsg.prediction.covariance import Covariance
from xgsg.prediction.sites import Data, Mesh
from xgsg.prediction.solvers import DirectSolver
from xgsg.simulation.conditioning import MOST_DENSE, chain_length
from xgsg.simulation.grid import LabelledGrid
from xgsg.units import metres

# The names that samples may have, and the field that each is of.
_NAMES = {"porosity_term": 0, "porosity": 0, "uniformity": 0, "log_grain_size": 1, "d10": 1}


def terms_of(data: Any, formula: Formula, grain_size_units: str) -> Any:
    """Return samples that are named for what was measured as a pair, of B and of C."""
    if not isinstance(data, Mapping):
        return data
    pair: list[Any] = [None, None]
    for name, samples in data.items():
        if name not in _NAMES:
            raise ValueError(unknown("name in data", name, _NAMES))
        if pair[_NAMES[name]] is not None:
            raise ValueError(f"data has {name!r} and another form of it. Give one.")
        if name == "d10":
            samples = log_grain_size(samples) - math.log(metres(grain_size_units) or 1)
        elif name in ("porosity", "uniformity"):
            samples = porosity_term(formula=formula, **{name: samples})
        pair[_NAMES[name]] = samples
    return pair


class PairConditioner:
    """Draws both G at their samples from one chain, and cokriges each through all of them."""

    def __init__(self, inputs: LinkedInputs, grid: LabelledGrid, data: Any, noise: Any) -> None:
        if inputs.facies:
            raise ValueError("Conditioning on data needs GSG models of both fields, not GMIX ones.")
        (link,) = inputs.links
        self._mesh = Mesh.of(**grid.layout_for(link.correlations))
        self._models, self._strength = (link.first.model, link.second.model), link.strength
        self._covariances = [Covariance(each) for each in link.correlations]
        self._data = {
            part: grid.locate(samples, error, link.correlations)
            for part, (samples, error) in enumerate(
                zip(_samples(data), _noises(noise), strict=True)
            )
            if samples is not None
        }
        self._data = {part: each for part, each in self._data.items() if len(each)}
        self._check()
        self._solver = DirectSolver(
            np.block([[self._block(a, b) for b in self._data] for a in self._data])
        )
        fields = [(self._models[part], each) for part, each in self._data.items()]
        self._chain = SubordinatorChain(fields, dense_columns(self._solver.inverse_factor()))
        self._sweeps = chain_length(self._chain)

    def fill(self, fields: Floats, gaussians: list[Floats], rng: np.random.Generator) -> None:
        """Write both fields, given unconditional draws of their G."""
        state, sites = self._chain.start(), self._mesh.sites(np.arange(gaussians[0].size))
        self._chain.advance(state, self._sweeps, rng)
        drawn = [gaussians[part].reshape(-1)[each.sites.cells] for part, each in self._data.items()]
        weights = self._split(self._solver.solve(state[0] - np.concatenate(drawn)))
        for part, model in enumerate(self._models):
            field = gaussians[part].reshape(-1)
            for other, data in self._data.items():
                strength, covariance = self._between(part, other)
                field = field + strength * covariance.product(sites, data.sites, weights[other])
            field = (
                model.location + model.scale * model.subordinator.sample(rng, field.size) * field
            )
            if part in self._data:
                data = self._data[part]
                own, scores = self._split(state)[part]
                own = model.scale * np.exp(log_factors(model.subordinator, scores)) * own
                field[data.sites.cells] = np.where(data.noise, model.location + own, data.values)
            fields[part] = field.reshape(self._mesh.shape)

    def _between(self, first: int, second: int) -> tuple[float, Covariance]:
        if first == second:
            return 1.0, self._covariances[first]
        return self._strength, self._covariances[2]

    def _block(self, first: int, second: int) -> Floats:
        strength, covariance = self._between(first, second)
        return strength * covariance.matrix(self._data[first].sites, self._data[second].sites)

    def _split(self, values: Floats) -> dict[int, Floats]:
        ends = np.cumsum([len(each) for each in self._data.values()])
        return dict(zip(self._data, np.split(values, ends[:-1], axis=-1), strict=True))

    def _check(self) -> None:
        count = sum(map(len, self._data.values()))
        if not 0 < count <= MOST_DENSE:
            raise ValueError(
                f"data holds {count:,} values, and a pair of fields takes from 1 to "
                f"{MOST_DENSE:,}. {'Thin them' if count else 'Leave data out to draw free ones'}."
            )
        for part, data in self._data.items():
            _check_plausible(self._models[part], data, ("first", "second")[part])


def _check_plausible(model: Any, data: Data, which: str) -> None:
    typical = float(np.median(data.values))
    if abs(typical - model.mean) > 10 * math.sqrt(model.variance + data.noise.max()):
        raise ValueError(
            f"The samples of the {which} field are about {typical:.3g}, and its model has a mean "
            f"of {model.mean:.3g} and a standard deviation of {math.sqrt(model.variance):.3g}. "
            "Give the quantity that it models, or name what was measured, as in "
            '{"porosity": ..., "d10": ...}.'
        )


def _samples(data: Any) -> Any:
    if isinstance(data, Mapping) and set(data) <= {"first", "second"}:
        data = data.get("first"), data.get("second")
    is_pair = isinstance(data, tuple | list) and len(data) == 2
    if not is_pair or not all(isinstance(each, xr.DataArray | None) for each in data):
        raise TypeError(
            "data must be a pair of DataArrays, one for each field, of which either may be None; "
            f"got {type(data).__name__}."
        )
    return data


def _noises(noise: Any) -> Any:
    if noise is not None and not (isinstance(noise, tuple | list) and len(noise) == 2):
        raise TypeError(f"noise must be a pair, one for each field; got {noise!r}.")
    return noise or (None, None)
