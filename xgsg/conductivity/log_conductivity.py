"""The statistics of log conductivity, from those of porosity and grain size."""

import math
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xgsg.conductivity.conditioning import terms_of
from xgsg.conductivity.directions import unit_vector
from xgsg.conductivity.fields import simulate_inputs
from xgsg.conductivity.formulas import FORMULAS, WATER_VISCOSITY, Formula, as_formula
from xgsg.conductivity.inputs import LinkedInputs
from xgsg.conductivity.pair import GSGPair, cross_parameters
from xgsg.conductivity.problem import Combination, term_sizes_of
from xgsg.conductivity.quadrature import probability_below
from xgsg.conductivity.sensitivity import analyse
from xgsg.conductivity.series import HIGHEST_ORDER
from xgsg.conductivity.sources import as_gsg, as_input, check_lag_units, check_terms
from xgsg.errors import check_choice, warn, whole_number
from xgsg.models import GMIX, GSG, Correlation
from xgsg.models.arguments import Floats, checked, elementwise, store
from xgsg.units import describe, metres

# Above this share of unphysical porosity, the rule for it moves the variance by several percent.
_MUCH_UNPHYSICAL = 0.01


@dataclass(frozen=True)
class LogConductivity:
    """Y = ln K = ln(beta g / nu) + n ln(1 + B) + 2 C, for cross-correlated fields B and C.

    The model is that of Harrison et al. (2024, doi:10.1098/rspa.2023.0476), with K in metres a
    second. Writing F = ln(1 + B), Z for the unit Gaussian field behind B, and c for the scale of
    C times the mean of its subordinator, the covariance beyond lag zero is::

        4 c^2 rho_C(h) + 4 n c <F Z> a rho_BC(h) + n^2 sum_k b_k rho_B(h)^k

    A GMIX input gives such terms for each component, weighted by the probability that both
    points lie in it, and one more for the step in the mean between the components.

    Parameters
    ----------
    porosity_term, log_grain_size
        B and C, as GSG or GMIX models, or as fits of what the functions of these names return.
    cross_correlation, cross_model
        As for `GSGPair`. With GMIX inputs they hold within each component.
    formula, beta, viscosity
        As for `hydraulic_conductivity`. `beta` and `viscosity` move only the mean.
    method
        "quadrature" (the default) integrates F, and is exact. "series" expands it in powers of
        B, as the paper does; that series diverges, so it is only an approximation.
    order
        The order of the series, which implies that method. By default, that of its smallest
        term; a higher one warns. An odd order adds nothing to the even one below.
    floor
        The model lets 1 + B fall below zero (see `unphysical_probability`). By default F is then
        ln|1 + B|, as the squared formula would have it; with a floor, ln max(1 + B, floor).
    grain_size_units
        The unit of the d10 that C is the logarithm of. It moves only the mean.
    facies
        Needed if both inputs are GMIX: "shared" if component A of one lies where A of the other
        does, "opposite" if it lies where B does, or "independent". The first two take one weight
        and one indicator, midway between the models' own.

    Examples
    --------
    >>> b = xgsg.GSG(xgsg.Lognormal(1.799), 0.0298, -0.899, xgsg.Exponential(1))
    >>> c = xgsg.GSG(xgsg.Lognormal(1.996), 0.87, -7.385, xgsg.Exponential(1))
    >>> round(xgsg.conductivity.LogConductivity(b, c, cross_correlation=0.5).variance(), 4)
    4.8434
    """

    porosity_term: GSG | GMIX
    log_grain_size: GSG | GMIX
    cross_correlation: float = 0.0
    cross_model: Correlation | None = None
    _: KW_ONLY
    formula: str | Formula = "terzaghi"
    method: str | None = None
    order: int | None = None
    floor: float | None = None
    beta: float | None = None
    viscosity: float = WATER_VISCOSITY
    grain_size_units: str = "m"
    facies: str | None = None

    def __post_init__(self) -> None:
        fits = self.porosity_term, self.log_grain_size
        check_terms(*fits, self._formula, self.grain_size_units)
        check_lag_units(*fits, self.cross_correlation)
        store(
            self,
            porosity_term=as_input("porosity_term", self.porosity_term),
            log_grain_size=as_input("log_grain_size", self.log_grain_size),
            **cross_parameters(self.cross_correlation, self.cross_model),
        )
        self._check_terms()
        self._check_method()
        self._check_unphysical()
        self._formula.coefficient(self.beta, self.viscosity)
        if metres(self.grain_size_units) is None:
            raise ValueError(
                f'grain_size_units must be a length, such as "mm"; got {self.grain_size_units!r}.'
            )

    @cached_property
    def pair(self) -> GSGPair:
        """B and C as a pair of fields, if both are GSG."""
        first = as_gsg("For a pair, porosity_term", self.porosity_term)
        second = as_gsg("For a pair, log_grain_size", self.log_grain_size)
        return GSGPair(first, second, self.cross_correlation, self.cross_model)

    @cached_property
    def series_order(self) -> int | None:
        """The order of the series in use, or None for quadrature."""
        if self.order is not None:
            return int(self.order) // 2 * 2
        return self._smallest_term if self.method == "series" else None

    def mean(self) -> float:
        """Return <Y> = ln(beta g / nu) + n <F> + 2 <C>, the log of the geometric mean of K."""
        return self._constant() + float(self._problem.moments.mean)

    def variance(self) -> float:
        """Return the variance of Y."""
        return float(self._problem.moments.variance)

    def nugget(self) -> float:
        """Return the drop in the covariance just beyond lag zero."""
        return self._problem.nugget()

    def covariance(self, lag: Any) -> Any:
        """Return the covariance of Y, which is its variance at lag zero.

        Parameters
        ----------
        lag
            Distances along the major axis, as numbers, arrays or xarray objects; or a vector
            lag such as ``{"x": 3, "z": 0.5}``.
        """
        models, moments = self._inputs.correlations, self._problem.moments
        if not isinstance(lag, Mapping):
            unit_vector(list(models.values()), None)

        def covariance(distance: Floats, *rho: Floats) -> Floats:
            apart = moments.covariance(dict(zip(models, rho, strict=True)))
            return np.where(distance == 0, moments.variance, apart)

        distance = next(iter(models.values()))._as_distance(lag)
        result = elementwise(covariance, distance, *(model(lag) for model in models.values()))
        return _labelled(result, "covariance", "covariance of ln K")

    def variogram(self, lag: Any) -> Any:
        """Return the semivariance of Y, its variance less its `covariance`."""
        return _labelled(self.variance() - self.covariance(lag), "gamma", "semivariance of ln K")

    def integral_scale(self, direction: Any = None) -> float:
        """Return the integral of the covariance over lag, divided by the variance.

        Parameters
        ----------
        direction
            "x", "y" or "z", degrees anticlockwise from +x, or a vector such as
            ``{"x": 1, "y": -1}``. By default, the major axis.
        """
        return self._problem.integral_scale(direction)

    def unphysical_probability(self) -> float:
        """Return P(1 + B <= 0): for Terzaghi's formula, that of a porosity of 0.13 or less."""
        return sum(
            each.share
            * probability_below(
                each.model.subordinator, (1 + each.model.location) / each.model.scale
            )
            for each in self._inputs.first
        )

    def truncation_error(self) -> float:
        """Return the size of what the method leaves out, in units of variance.

        For the series it is the last term kept, which is only a rough guide. For quadrature the
        variance and nugget are exact, and this times rho_B(h)^129 bounds the covariance's error.
        """
        if self.series_order is not None:
            return float(self._term_sizes[self.series_order // 2 - 1])
        return sum(each.share * self._problem.parts[each.name].error for each in self._inputs.first)

    def simulate(
        self,
        coords: Any,
        realizations: int | None = None,
        seed: Any = None,
        chunks: Any = None,
        data: Any = None,
        *,
        noise: Any = None,
    ) -> xr.DataArray:
        """Draw fields of ln K, with the arguments of `xgsg.simulate`.

        With GSG inputs and the same seed, ``pair.simulate`` gives the B and C behind them.

        Parameters
        ----------
        data
            Samples to condition on, which need not share positions. Either a mapping with
            "porosity" (or "uniformity") and "d10" as measured, or with "porosity_term" and
            "log_grain_size"; or a pair of those two terms. Either quantity may be left out.
        noise
            The standard deviations of the errors of B and of C, as a pair.
        """
        constant, formula, floor = self._constant(), self._formula, self.floor

        def combine(porosity: Floats, grains: Floats) -> Floats:
            base = np.abs(1 + porosity) if floor is None else np.maximum(1 + porosity, floor)
            return constant + formula.exponent * np.log(base) + formula.grain_exponent * grains

        data = terms_of(data, formula, self.grain_size_units)
        fields = simulate_inputs(self._inputs, coords, realizations, seed, chunks, data, noise)
        result = elementwise(combine, fields["first"], fields["second"])
        result = _labelled(result, "log_conductivity", "natural logarithm of K in m s-1")
        return result.assign_attrs(fields.attrs, model=repr(self))

    def sensitivity(
        self,
        lags: Any = None,
        uncertainty: Any = 0.01,
        *,
        direction: Any = None,
        samples: int = 8192,
        confidence: float = 0.95,
        seed: Any = 0,
    ) -> xr.Dataset:
        """Return Sobol indices of the variance, the covariance along lag and the integral scale.

        The parameters, taken as independent, are ``porosity_location``, ``porosity_shape``,
        ``porosity_scale``, ``porosity_length``, ``grain_size_shape``, ``grain_size_scale``,
        ``grain_size_length``, ``cross_length`` and ``cross_correlation``. A length is the integral
        scale of a correlation model, and stretches the whole of it. A GMIX input has them for each
        component, as in ``porosity_A_scale``, and adds the weight and length of its facies.

        Parameters
        ----------
        lags
            Positive distances. By default 12, up to three times the longest of the lengths.
        uncertainty
            A coefficient of variation for every parameter, which is then normal and cut off at
            the ends of its range (a lognormal shape is reflected at 2). Or a mapping from names
            to coefficients or to frozen SciPy distributions; those left out are held fixed.
        direction
            That of the lags and the integral scale, as for `integral_scale`.
        samples
            The size of the base sample, a power of two from 256.
        confidence
            The level of the intervals, which come from 16 independent scramblings of the Sobol
            sequence.
        seed
            A whole number or a NumPy generator.

        Returns
        -------
        xarray.Dataset
            For each of ``variance``, ``covariance`` and ``integral_scale``: its value; the central
            range of its sampled values, ``<output>_range``; their ``<output>_density`` at
            ``<output>_bin_center``; and along ``parameter``, ``<output>_first_order`` and
            ``<output>_total``, each with an ``_interval``. Indices and densities are NaN for an
            output that does not vary.
        """
        result = analyse(self._problem, lags, uncertainty, direction, samples, confidence, seed)
        return result.assign_attrs(model=repr(self))

    @property
    def _formula(self) -> Formula:
        return as_formula(self.formula)

    @cached_property
    def _inputs(self) -> LinkedInputs:
        models = {"porosity": self.porosity_term, "grain_size": self.log_grain_size}
        return LinkedInputs.of(models, self.cross_correlation, self.cross_model, self.facies)

    @cached_property
    def _problem(self) -> Combination:
        return Combination(self._inputs, self._formula, self.floor, self.series_order)

    @property
    def _locations(self) -> list[float]:
        return [each.model.location for each in self._inputs.first]

    @cached_property
    def _term_sizes(self) -> Floats:
        return term_sizes_of(self._inputs, self._formula)

    @property
    def _smallest_term(self) -> int:
        return 2 + 2 * int(self._term_sizes.argmin()) if self._term_sizes.size else 2

    def _constant(self) -> float:
        """Return what ln K adds to n F + m C."""
        log_unit = math.log(metres(self.grain_size_units) or 1.0)
        log_size = log_unit + max(each.model.location for each in self._inputs.second)
        if log_size > math.log(0.064):
            warn(
                f"The location of log_grain_size means a d10 of exp({log_size:.3g}) m, which is "
                'coarser than gravel. If C is the log of millimetres, set grain_size_units="mm".'
            )
        coefficient = self._formula.coefficient(self.beta, self.viscosity)
        return math.log(coefficient) + self._formula.grain_exponent * log_unit

    def _check_terms(self) -> None:
        if min(self._locations) <= -1:
            raise ValueError(
                f"The location of porosity_term must exceed -1, so that 1 + B is mostly positive; "
                f"got {min(self._locations):g}. Model what porosity_term() returns."
            )
        if self.log_grain_size.variance == math.inf:
            raise ValueError(
                "log_grain_size has an infinite variance, and so would ln K. Give it lighter "
                "tails: a Pareto shape must exceed 2."
            )
        if self._formula is FORMULAS["terzaghi"] and max(self._locations) > 0:
            warn(
                f"A porosity_term located at {max(self._locations):.3g} means a porosity "
                "above 0.75. If this is a model of porosity itself, model porosity_term() instead."
            )

    def _check_method(self) -> None:
        if self.method is not None:
            check_choice("method", self.method, ("quadrature", "series"))
        if self.order is not None:
            if self.method == "quadrature":
                raise ValueError('Quadrature has no order. Leave it out, or use method="series".')
            if whole_number("order", self.order, 2) > HIGHEST_ORDER:
                raise ValueError(f"order must be at most {HIGHEST_ORDER}; got {self.order}.")
        if self.floor is not None:
            if self.series_order is not None:
                raise ValueError("The series knows no floor. Leave it out, or use quadrature.")
            name = "floor, being below the location of 1 + B,"
            store(self, floor=checked(name, self.floor, 0, 1 + min(self._locations)))
        if self.series_order is not None:
            self._check_series(self.series_order)

    def _check_unphysical(self) -> None:
        if self.floor is None and (share := self.unphysical_probability()) > _MUCH_UNPHYSICAL:
            warn(
                f"This model puts 1 + B below zero, where the {self._formula.title} formula has no "
                f"meaning, with probability {share:.2g}. The statistics of ln K then depend on the "
                "rule for those places, which floor= sets. If the model is a fit, B may be too "
                "skewed for it: compare variance() with that of ln K computed from the data."
            )

    def _check_series(self, order: int) -> None:
        # Expanding now puts the error for a missing moment at the call.
        self._problem.parts  # noqa: B018
        if order > self._smallest_term:
            warn(
                f"The series diverges: its smallest term is of order {self._smallest_term}, and "
                f"order {order} is past it, with a last term of {self.truncation_error():.2g} in "
                "the variance. Leave order out to use quadrature."
            )


def _labelled(result: Any, name: str, long_name: str) -> Any:
    if isinstance(result, xr.DataArray):
        result.name, result.attrs = name, describe(long_name, "1")
    return result
