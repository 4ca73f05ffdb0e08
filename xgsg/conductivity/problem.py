"""A checked model of log conductivity, as its statistics and their sensitivity need it."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xgsg.conductivity.directions import stretches_by_name
from xgsg.conductivity.expansion import Expansion, power_integrals, product_integrals
from xgsg.conductivity.formulas import Formula
from xgsg.conductivity.inputs import LinkedInputs
from xgsg.conductivity.moments import Moments, Term
from xgsg.conductivity.quadrature import by_quadrature
from xgsg.conductivity.series import by_series, term_sizes
from xgsg.models import GSG, Subordinator
from xgsg.models.arguments import Floats


def mean_spread(model: GSG) -> float:
    """Return scale <U>, the factor by which a field covaries with anything else through its G."""
    return model._scaled_moment(1)


def term_sizes_of(inputs: LinkedInputs, formula: Formula) -> Floats:
    """Return how much orders 2, 4, ... of the series move the variance of ln K."""
    sizes = []
    for population in inputs.first:
        model, links = population.model, [x for x in inputs.links if x.first == population]
        pull = max(abs(link.strength) * mean_spread(link.second.model) for link in links)
        coupling = 2 * formula.grain_exponent / formula.exponent * pull
        own = term_sizes(model.subordinator, model.scale / (1 + model.location), coupling)
        sizes.append(formula.exponent**2 * population.share * own)
    orders = min(each.size for each in sizes)
    return np.sum([each[:orders] for each in sizes], axis=0)


@dataclass(frozen=True)
class Combination:
    """n ln(1 + B) + m C, where B is the first of the inputs and C the second.

    Attributes
    ----------
    order
        That of the series, or None for quadrature.
    """

    inputs: LinkedInputs
    formula: Formula
    floor: float | None
    order: int | None

    def expand(self, subordinator: Subordinator, location: float, scale: float) -> Expansion:
        """Return the statistics of n ln(1 + B) in one population."""
        if self.order is None:
            expansion = by_quadrature(subordinator, 1 + location, scale, self.floor)
        else:
            expansion = by_series(subordinator, 1 + location, scale, self.order)
        return expansion.times(self.formula.exponent)

    @cached_property
    def parts(self) -> dict[str, Expansion]:
        """What each population adds to ln K, by its name."""
        parts = {}
        for each in self.inputs.first:
            model = each.model
            parts[each.name] = self.expand(model.subordinator, model.location, model.scale)
        for each in self.inputs.second:
            model, excess = each.model, each.model.subordinator.moment_excess(2)
            linear = Expansion.linear(model.location, mean_spread(model), excess)
            parts[each.name] = linear.times(self.formula.grain_exponent)
        return parts

    @cached_property
    def moments(self) -> Moments:
        """The mean and covariance of the sum."""
        weights = {facies.name: facies.weight for facies in self.inputs.facies}
        return Moments.of(self.inputs, self.parts, weights, self.inputs.links[0].strength)

    def nugget(self) -> float:
        """Return the drop in the covariance just beyond lag zero."""
        models = self.inputs.correlations
        beyond = {name: np.array([1 - each.total_nugget]) for name, each in models.items()}
        at_zero = dict.fromkeys(models, np.ones(1))
        drop = self.moments.covariance(at_zero) - self.moments.covariance(beyond)
        return float(self.moments.white + drop[0])

    def integral_scale(self, direction: Any) -> float:
        """Return the integral of the covariance along a direction, over the variance."""
        models = self.inputs.correlations
        stretches = stretches_by_name(models, direction)

        def integrals(term: Term, facies: str | None) -> Floats:
            model, stretch = models[term.of], stretches[term.of]
            if facies is None:
                return power_integrals(model, len(term.weights)) / stretch
            return product_integrals(model, models[facies])(stretch, stretches[facies])

        return float(self.moments.integral_scale(integrals))
