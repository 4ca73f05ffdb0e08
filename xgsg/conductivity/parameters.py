"""The uncertain parameters of log conductivity, and samples of them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from xgsg.conductivity.inputs import Population
from xgsg.conductivity.problem import Combination
from xgsg.errors import check_choice
from xgsg.models import Lognormal, Pareto, Subordinator
from xgsg.models.arguments import Floats, checked


@dataclass(frozen=True)
class Parameter:
    """A parameter's value in the model and its open range.

    Attributes
    ----------
    mirror
        A value about which the model is symmetric, and above which draws are folded back.
    """

    name: str
    value: float
    low: float = 0.0
    high: float = math.inf
    mirror: float = math.inf

    def quantiles(self, uncertainty: Any, probabilities: Floats) -> Floats:
        """Return draws, given a coefficient of variation or a frozen SciPy distribution."""
        if hasattr(uncertainty, "ppf"):
            draws = np.asarray(uncertainty.ppf(probabilities), dtype=float)
        else:
            draws = self._normal(uncertainty, probabilities)
            if not draws.max() > draws.min():
                return draws
        if not np.isfinite(self.value):
            raise ValueError(f"{self.name} is {self.value} in this model, so it cannot be varied.")
        if not ((draws > self.low) & (draws < self.high)).all():
            raise ValueError(
                f"The distribution of {self.name} leaves its range, {self.low:g} to {self.high:g}. "
                "Use a bounded one, such as scipy.stats.truncnorm, uniform or lognorm."
            )
        return np.where(draws > self.mirror, 2 * self.mirror - draws, draws)

    def _normal(self, variation: Any, probabilities: Floats) -> Floats:
        name = f"The uncertainty of {self.name}, a coefficient of variation or a distribution,"
        spread = checked(name, variation, 0, math.inf, "[)") * abs(self.value)
        if not 0 < spread < math.inf:
            return np.full(probabilities.shape, self.value)
        low, high = special.ndtr((np.array([self.low, self.high]) - self.value) / spread)
        return self.value + spread * special.ndtri(low + (high - low) * probabilities)


def _shape(name: str, subordinator: Subordinator, least_pareto: float) -> Parameter:
    if isinstance(subordinator, Lognormal):
        # Only (2 - alpha)^2 enters the model.
        return Parameter(name, subordinator.shape, -math.inf, mirror=2.0)
    if isinstance(subordinator, Pareto):
        return Parameter(name, subordinator.shape, least_pareto)
    return Parameter(name, subordinator.shape, 0.0 if subordinator.shape > 0 else -math.inf)


def parameters_of(problem: Combination) -> list[Parameter]:
    """Return the parameters that the covariance depends on; for GSG inputs, the paper's nine."""
    inputs, parameters = problem.inputs, []
    lengths = {
        name: Parameter(f"{name}_length", correlation.integral_scale)
        for name, correlation in inputs.correlations.items()
    }
    for each in inputs.first:
        lowest = (problem.floor or 0.0) - 1
        parameters.append(Parameter(f"{each.name}_location", each.model.location, lowest))
        parameters += [*_spread(each, problem.order or 0.0), lengths[each.name]]
    # The means of C move the covariance only through their difference, which has no unit.
    if len(means := {each.name: each.model.location for each in inputs.second}) > 1:
        step = means["grain_size_A"] - means["grain_size_B"]
        parameters.append(Parameter("grain_size_step", step, -math.inf))
    for each in inputs.second:
        parameters += [*_spread(each, 2.0), lengths[each.name]]
    for facies in inputs.facies:
        parameters += [
            Parameter(f"{facies.name}_weight", facies.weight, 0, 1),
            lengths[facies.name],
        ]
    parameters += [lengths[link.name] for link in inputs.links]
    return [*parameters, Parameter("cross_correlation", inputs.links[0].strength, -1.0, 1.0)]


def _spread(population: Population, least_pareto: float) -> list[Parameter]:
    """Return the shape and the scale; a Gaussian component of a mixture has no shape."""
    name, subordinator = population.name, population.model.subordinator
    scale = Parameter(f"{name}_scale", population.model.scale)
    if population.facies and subordinator.is_gaussian:
        return [scale]
    return [_shape(f"{name}_shape", subordinator, least_pareto), scale]


def draw(parameters: list[Parameter], uncertainty: Any, probabilities: Floats) -> Floats:
    """Turn uniform numbers, with a row for each parameter, into draws of the parameters."""
    names = [parameter.name for parameter in parameters]
    if not isinstance(uncertainty, Mapping):
        if hasattr(uncertainty, "ppf"):
            raise TypeError("Name the parameter that a distribution is for: {name: distribution}.")
        uncertainty = dict.fromkeys(names, uncertainty)
    for name in uncertainty:
        check_choice("parameter", name, names)
    draws = np.array(
        [
            parameter.quantiles(uncertainty.get(parameter.name, 0.0), row)
            for parameter, row in zip(parameters, probabilities, strict=True)
        ]
    )
    if not varying(draws).any():
        raise ValueError(
            "No parameter varies. Give a positive uncertainty, or a distribution for a parameter "
            "whose value is zero."
        )
    return draws


def varying(draws: Floats) -> Floats:
    """Tell which rows of draws are not constant."""
    rows = draws.reshape(len(draws), -1)
    return rows.max(axis=1) > rows.min(axis=1)
