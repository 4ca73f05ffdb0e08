"""The mean and covariance of a sum of two fields, from those of their populations.

With P_ij(h) the probability of population i at x and j at x + h, the covariance is the sum of
P_ij(h) times the covariance of i with j, plus that of the steps in the mean between facies. On
one indicator of weight p, P_ii = p_i^2 + p (1 - p) rho_I(h); on independent ones, P_ij = p_i p_j.

Any number here may be an array, with an entry for each draw of a sensitivity analysis.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from xgsg.conductivity.expansion import Expansion, power_series
from xgsg.conductivity.inputs import LinkedInputs, Population
from xgsg.models.arguments import Floats


@dataclass(frozen=True, eq=False)
class Term:
    """A power series in one correlation, times ``steady + varying * rho_I``.

    Attributes
    ----------
    of, facies
        The names of that correlation and, if `varying` counts, of rho_I.
    """

    weights: Floats
    of: str
    steady: Any = 1.0
    varying: Any = 0.0
    facies: str | None = None

    @property
    def sill(self) -> Any:
        """The value at lag zero."""
        return self.weights.sum(axis=0) * (self.steady + self.varying)

    def at(self, rho: Mapping[str, Floats]) -> Floats:
        """Return the values where the correlations are these flat arrays."""
        share = self.steady + self.varying * rho[self.facies] if self.facies else self.steady
        return share * power_series(self.weights, rho[self.of])


@dataclass(frozen=True, eq=False)
class Moments:
    """A mean, the variance that the subordinators leave uncorrelated, and the rest as terms."""

    mean: Any
    white: Any
    terms: list[Term]

    @classmethod
    def of(
        cls,
        inputs: LinkedInputs,
        parts: Mapping[str, Expansion],
        weights: Mapping[str, Any],
        a: Any,
    ) -> "Moments":
        """Combine what each population adds to the sum, given each facies' weight and a."""

        def share(population: Population) -> Any:
            weight = weights[population.facies.name] if population.facies else 1.0
            return weight if population.side else 1 - weight

        def term(series: Floats, of: str, one: Population, other: Population) -> Term:
            if one.facies is None or one.facies != other.facies:
                return Term(series, of, share(one) * share(other))
            return Term(series, of, share(one) ** 2, share(one) * (1 - share(one)), one.facies.name)

        populations = inputs.first + inputs.second
        terms = [term(parts[each.name].weights, each.name, each, each) for each in populations]
        for link in inputs.links:
            size = 2 * a * parts[link.first.name].slope * parts[link.second.name].slope
            terms.append(term(np.array([size]), link.name, link.first, link.second))
        for facies in inputs.facies:
            held = [each for each in populations if each.facies == facies]
            step = sum((2 * each.side - 1) * parts[each.name].mean for each in held)
            weight = weights[facies.name]
            terms.append(Term(np.array([weight * (1 - weight) * step**2]), facies.name))
        return cls(
            sum(share(each) * parts[each.name].mean for each in populations),
            sum(share(each) * parts[each.name].nugget for each in populations),
            terms,
        )

    @cached_property
    def variance(self) -> Any:
        """The variance of the sum."""
        return self.white + sum(term.sill for term in self.terms)

    def covariance(self, rho: Mapping[str, Floats]) -> Any:
        """Return the covariance beyond lag zero, where the correlations are these flat arrays."""
        return sum(term.at(rho) for term in self.terms)

    def integral_scale(self, integrals: Callable[[Term, str | None], Floats]) -> Any:
        """Return the integral of the covariance over the variance.

        `integrals` gives those of a term's powers of rho, alone or times an indicator's rho.
        """

        def integral(term: Term, facies: str | None) -> Any:
            return np.einsum(
                "k...,k...", term.weights, integrals(term, facies)[: len(term.weights)]
            )

        total = sum(term.steady * integral(term, None) for term in self.terms)
        total += sum(
            term.varying * integral(term, term.facies) for term in self.terms if term.facies
        )
        return total / self.variance
