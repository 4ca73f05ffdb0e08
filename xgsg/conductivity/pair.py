"""Two GSG fields whose Gaussian parts are correlated."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from xgsg.conductivity.admissibility import largest_cross_correlation
from xgsg.conductivity.cross_fit import read_cross_fit
from xgsg.conductivity.fields import simulate_inputs
from xgsg.conductivity.inputs import LinkedInputs
from xgsg.conductivity.joint_density import joint_density
from xgsg.conductivity.series import hermite_weight
from xgsg.conductivity.sources import as_gsg, check_lag_units
from xgsg.errors import check_choice
from xgsg.models import GSG, Correlation, as_correlation
from xgsg.models.arguments import Floats, checked, elementwise, store, whole_order


def cross_parameters(strength: Any, model: Any) -> dict[str, Any]:
    """Return ``cross_correlation`` and ``cross_model``, checked, from a number or a cross fit."""
    if isinstance(strength, xr.Dataset):
        strength, fitted = read_cross_fit(strength)
        model = fitted if model is None else model
    return {
        "cross_correlation": checked("cross_correlation", strength, -1, 1, "[]"),
        "cross_model": None if model is None else as_correlation(model),
    }


@dataclass(frozen=True)
class GSGPair:
    """Two GSG fields with independent subordinators and jointly Gaussian G.

    The cross-correlation of the two G at lag h is ``cross_correlation * cross_model(h)``
    (Harrison et al. 2024, doi:10.1098/rspa.2023.0476).

    Parameters
    ----------
    first, second
        GSG models, or fits.
    cross_correlation
        a, the correlation of the two G at one place; or a result of `fit_cross_correlation`,
        which also supplies `cross_model`.
    cross_model
        How the cross-correlation falls with lag. By default the fields' own correlation if they
        share one. If they share only a family, it is the member midway between: lengths take the
        geometric mean (the root mean square for `xgsg.Gaussian`).

    Raises
    ------
    ValueError
        If no pair of fields, even along a line, has these correlations.

    Examples
    --------
    >>> one = xgsg.GSG(xgsg.Lognormal(2), scale=2, correlation=xgsg.Exponential(10))
    >>> pair = xgsg.conductivity.GSGPair(one, one, cross_correlation=0.5)
    >>> pair.cross_covariance([0, 10]).round(3).tolist()
    [2.0, 0.736]
    """

    first: GSG
    second: GSG
    cross_correlation: float = 0.0
    cross_model: Correlation | None = None

    def __post_init__(self) -> None:
        check_lag_units(self.first, self.second, self.cross_correlation)
        store(self, **cross_parameters(self.cross_correlation, self.cross_model))
        store(self, first=as_gsg("first", self.first), second=as_gsg("second", self.second))
        # Taking the models apart puts the error for an impossible pair at the call.
        self._inputs  # noqa: B018

    def largest_cross_correlation(self, ndim: int = 1) -> float:
        """Return the largest |a| that fields with these correlations can have in `ndim` dimensions.

        It follows from a^2 S_12^2 <= S_1 S_2 for their spectra, and errs on the high side: by
        about 0.01 at most for exponential models. If the models differ in anisotropy, only
        lines through the field are tested.
        """
        check_choice("ndim", ndim, (1, 2, 3))
        return largest_cross_correlation(*self._correlations, ndim)

    def cross_covariance(self, lag: Any = 0.0) -> Any:
        """Return <Y1'(x) Y2'(x + h)> = s1 <U1> s2 <U2> a rho(h), at any lag h."""
        return self.cross_moment(1, 1, lag)

    def cross_variogram(self, lag: Any) -> Any:
        """Return the cross-semivariance, s1 <U1> s2 <U2> a (1 - rho(h))."""
        return self.cross_covariance() * self._correlations[2].complement(lag)

    def cross_moment(self, first_order: int, second_order: int, lag: Any = 0.0) -> Any:
        """Return the central moment <Y1'(x)^p Y2'(x + h)^q> for whole orders p and q.

        It is s1^p <U1^p> s2^q <U2^q> times the sum over k of k! H(p, k) H(q, k) (a rho(h))^k,
        where H(p, k) is the coefficient of the k-th Hermite polynomial in z^p. It is NaN if a
        subordinator lacks the moment.
        """
        p, q = whole_order(first_order), whole_order(second_order)
        log_size = sum(
            order * math.log(model.scale) + model.subordinator.log_moment(order)
            for model, order in ((self.first, p), (self.second, q))
        )
        counts = [
            math.factorial(k) * hermite_weight(p, k) * hermite_weight(q, k)
            for k in range(min(p, q), -1, -1)
        ]
        # At high orders the counts overflow while the scales underflow.
        largest = max(*counts, 1)

        def moment(rho: Floats) -> Floats:
            total = np.polyval([count / largest for count in counts], rho)
            if log_size == math.inf:
                return total * np.nan
            return np.sign(total) * np.exp(np.log(np.abs(total)) + log_size + math.log(largest))

        return elementwise(moment, self._gaussian_correlation(lag))

    def joint_pdf(self, first: Any, second: Any, lag: Any = 0.0) -> Any:
        """Return the joint density of Y1(x) and Y2(x + h).

        It is the mean over U1 and U2 of N2(y1' / (s1 U1), y2' / (s2 U2); a rho(h)) / (s1 U1 s2 U2),
        with N2 the standard bivariate normal density.
        """
        if abs(self.cross_correlation) == 1:
            raise ValueError("The joint density needs a cross_correlation between -1 and 1.")
        one, two = self.first, self.second

        def density(first: Floats, second: Floats, rho: Floats) -> Floats:
            standard = (first - one.location) / one.scale, (second - two.location) / two.scale
            subordinators = one.subordinator, two.subordinator
            return joint_density(subordinators, *standard, rho) / one.scale / two.scale

        return elementwise(density, first, second, self._gaussian_correlation(lag))

    def simulate(
        self,
        coords: Any,
        realizations: int | None = None,
        seed: Any = None,
        chunks: Any = None,
        data: Any = None,
        *,
        noise: Any = None,
    ) -> xr.Dataset:
        """Draw both fields together, by circulant embedding.

        The arguments are those of `xgsg.simulate`, but `data` and `noise` are pairs, with one entry
        for each field. Either may be None, and the samples need not share positions.

        Returns
        -------
        xarray.Dataset
            ``first`` and ``second``, with attributes ``model``, ``seed`` and
            ``correlation_error``, which is 0 for exact fields; otherwise there is a warning.
        """
        fields = simulate_inputs(self._inputs, coords, realizations, seed, chunks, data, noise)
        return fields.assign_attrs(model=repr(self))

    @cached_property
    def _inputs(self) -> LinkedInputs:
        models = {"first": self.first, "second": self.second}
        return LinkedInputs.of(models, self.cross_correlation, self.cross_model)

    @property
    def _correlations(self) -> tuple[Correlation, Correlation, Correlation]:
        """The correlations of the first G, of the second, and between them."""
        return self._inputs.links[0].correlations

    def _gaussian_correlation(self, lag: Any) -> Any:
        if isinstance(lag, int | float) and lag == 0:
            return self.cross_correlation
        return self.cross_correlation * self._correlations[2](lag)
