"""The statistics of log conductivity for many sets of parameters at once."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np

from xgsg.conductivity import directions
from xgsg.conductivity.admissibility import limit_with_stretches
from xgsg.conductivity.expansion import Expansion, power_integrals, product_integrals
from xgsg.conductivity.inputs import Link, Population
from xgsg.conductivity.interpolation import tabulated
from xgsg.conductivity.moments import Moments, Term
from xgsg.conductivity.parameters import parameters_of
from xgsg.conductivity.problem import Combination
from xgsg.models import Subordinator
from xgsg.models.arguments import Floats

# The draws of each parameter, by its name.
Named = Mapping[str, Floats]


def _family(subordinator: Subordinator) -> Any:
    """Return the subordinator as a function of its shape, where 0 stands for no finite shape."""
    if not np.isfinite(subordinator.shape):
        return lambda shape: subordinator
    return cache(subordinator.with_shape)


def _marginal(population: Population, named: Named) -> Floats:
    """Return rows of location, shape and scale; those that are no parameters are the model's."""
    model, scale = population.model, named[f"{population.name}_scale"]
    location = named.get(f"{population.name}_location", model.location)
    shape = named.get(f"{population.name}_shape", model.subordinator.shape)
    return np.nan_to_num(np.broadcast_arrays(location, shape, scale), posinf=0.0)


class Response:
    """Maps draws of the parameters to rows of variance, integral scale and covariance at lags.

    Parameters
    ----------
    draws
        All the draws, with rows in the order of `parameters_of`. Their columns may later be
        recombined.
    """

    def __init__(self, problem: Combination, draws: Floats, lags: Floats, direction: Any):
        self._problem, self._lags, inputs = problem, lags, problem.inputs
        self._names = [parameter.name for parameter in parameters_of(problem)]
        self._models = inputs.correlations
        self._stretches = directions.stretches_by_name(self._models, direction)
        self._integrals = {
            term.of: power_integrals(self._models[term.of], len(term.weights))
            for term in problem.moments.terms
        }
        self._known: dict[Any, Floats] = {}
        named = self._named(draws)
        self._tables = {each.name: self._porosity_table(each, named) for each in inputs.first}
        self._tables |= {each.name: self._grain_table(each, named) for each in inputs.second}
        stretches = self._stretched(named)
        self._products = {
            term.of: tabulated(
                product_integrals(self._models[term.of], self._models[term.facies]),
                np.array([stretches[term.of], stretches[term.facies]]),
            )
            for term in problem.moments.terms
            if term.facies
        }

    def __call__(self, draws: Floats) -> Floats:
        """Return the outputs, with a column for each column of draws."""
        named, inputs = self._named(draws), self._problem.inputs
        parts = {each.name: self._porosity(each, named) for each in inputs.first}
        parts |= {each.name: self._grains(each, named) for each in inputs.second}
        weights = {each.name: named[f"{each.name}_weight"] for each in inputs.facies}
        moments = Moments.of(inputs, parts, weights, named["cross_correlation"])
        stretches = self._stretched(named)
        rho = {name: self._correlation(name, each) for name, each in stretches.items()}
        covariance = [
            moments.covariance({name: each[row] for name, each in rho.items()})
            for row in range(self._lags.size)
        ]
        integral_scale = moments.integral_scale(partial(self._integrate, stretches))
        return np.vstack([moments.variance, integral_scale, *covariance])

    def has_inadmissible(self, draws: Floats) -> bool:
        """Tell whether the most exposed draws have a cross-correlation that no fields can have."""
        named = self._named(draws)
        return any(self._is_inadmissible(link, named) for link in self._problem.inputs.links)

    def _is_inadmissible(self, link: Link, named: Named) -> bool:
        by_name, strength = self._stretched(named), np.abs(named["cross_correlation"])
        stretches = np.array([by_name[each.name] for each in (link.first, link.second, link)])
        # A limit falls about in proportion as the cross length moves away from the other two.
        mismatch = stretches[2] / np.sqrt(stretches[0] * stretches[1])
        exposed = {(strength * mismatch**power).argmax() for power in (-1, 0, 1)}
        return any(
            strength[index] * link.dilution
            > limit_with_stretches(link.correlations, stretches[:, index], 1) + 1e-9
            for index in exposed
            if strength[index]
        )

    def _named(self, draws: Floats) -> Named:
        return dict(zip(self._names, draws, strict=True))

    def _porosity_table(self, population: Population, named: Named) -> Callable[[Floats], Floats]:
        family = _family(population.model.subordinator)

        def expand(location: float, shape: float, scale: float) -> Floats:
            found = self._problem.expand(family(shape), location, scale)
            # What ln(1 + location) leaves of the mean is of the size of the other entries.
            rest = found.mean - self._problem.formula.exponent * np.log1p(location)
            # The error of a covariance is bounded by that of the running sums of its weights.
            return np.concatenate([[rest, found.slope, found.nugget], found.weights.cumsum()])

        return tabulated(expand, _marginal(population, named))

    def _porosity(self, population: Population, named: Named) -> Expansion:
        rows = _marginal(population, named)
        table = self._remember(population.name, self._tables[population.name], rows)
        mean = table[0] + self._problem.formula.exponent * np.log1p(rows[0])
        return Expansion(mean, table[1], table[2], np.diff(table[3:], axis=0, prepend=0.0), 0.0)

    def _grain_table(self, population: Population, named: Named) -> Callable[[Floats], Floats]:
        family = _family(population.model.subordinator)

        def log_moments(shape: float) -> Floats:
            return np.array([family(shape).log_moment(order) for order in (1, 2)])

        return tabulated(log_moments, _marginal(population, named)[[1]])

    def _grains(self, population: Population, named: Named) -> Expansion:
        _, shape, scale = _marginal(population, named)
        location = named["grain_size_step"] if population.name == "grain_size_A" else 0.0
        first, second = self._tables[population.name](shape[None])
        linear = Expansion.linear(location, scale * np.exp(first), np.expm1(second - 2 * first))
        return linear.times(self._problem.formula.grain_exponent)

    def _integrate(self, stretches: Named, term: Term, facies: str | None) -> Floats:
        name = term.of
        if facies is None:
            return self._integrals[name][:, None] / stretches[name]
        rows = np.array([stretches[name], stretches[facies]])
        return self._remember(("product", name), self._products[name], rows)

    def _correlation(self, name: str, stretch: Floats) -> Floats:
        model = self._models[name]
        return self._remember(
            ("rho", name), lambda each: model(self._lags[:, None] * each), stretch
        )

    def _remember(self, name: Any, function: Callable[[Floats], Floats], rows: Floats) -> Floats:
        """Reuse results, since most of a Sobol design repeats the rows of its two base samples."""
        if (key := (name, rows.tobytes())) not in self._known:
            self._known[key] = function(rows)
        return self._known[key]

    def _stretched(self, named: Named) -> Named:
        """Return the distance that each nominal model sees in a unit lag."""
        stretches = {}
        for name, model in self._models.items():
            lengths, nominal = named[f"{name}_length"], model.integral_scale
            # A pure nugget has no length to stretch.
            shrink = nominal / lengths if nominal else np.ones(lengths.size)
            stretches[name] = self._stretches[name] * shrink
        return stretches
