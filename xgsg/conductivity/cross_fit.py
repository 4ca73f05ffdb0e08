"""Estimating the cross-correlation of two GSG fields from values at the same places."""

import math
import numbers
from dataclasses import dataclass, fields, replace
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xgsg import engine, models
from xgsg.conductivity.admissibility import default_cross_model, largest_cross_correlation
from xgsg.conductivity.cross_status import FEW_VALUES, CrossStatus
from xgsg.conductivity.directions import stretches
from xgsg.conductivity.sources import as_gsg, check_lag_units
from xgsg.engine.block import Block
from xgsg.errors import unknown
from xgsg.fitting.correlation import Correlogram, fit_length
from xgsg.geometry.keywords import PairKeywords
from xgsg.models import GSG, Correlation
from xgsg.models.arguments import Floats
from xgsg.statistics.results import Variable, flag_variable
from xgsg.statistics.sample import Sample
from xgsg.statistics.variograms import colocated, cross_variogram, shared_marginals, where_both
from xgsg.units import describe, unit_of

_FAMILIES = ("Exponential", "Gaussian", "Spherical", "Matern", "TPV")
_LENGTHS = ("length_scale", "lower", "upper")
# Keeps a constrained fit clear of the limit, which is known only to about a percent.
_MARGIN = 1.02


def fit_cross_correlation(
    first: xr.DataArray,
    second: xr.DataArray,
    first_model: GSG | xr.Dataset,
    second_model: GSG | xr.Dataset,
    cross_model: Correlation | None = None,
    **pairs: Unpack[PairKeywords],
) -> xr.Dataset:
    """Estimate the cross-correlation a rho(h) of the Gaussian fields behind two GSG fields.

    The subordinators dilute the correlation r of the values, so a is r times
    sqrt(<U^2>) / <U> of each. The length of rho is then fitted to the sample cross-variogram,
    among the lengths that fields with the two models' correlations can have.

    Parameters
    ----------
    first, second
        Values at the same places. Only places that have both count. Lazy input stays lazy.
    first_model, second_model
        Their GSG models, or fits. They serve every entry of any batch dimension.
    cross_model
        The model whose length is to be fitted; its other parameters are kept. By default the
        one that `GSGPair` would choose, or else that of `first_model`.
    **pairs
        Which pairs to use, as for `cross_variogram`.

    Returns
    -------
    xarray.Dataset
        ``cross_correlation`` (a), ``value_correlation`` (r), ``count``, ``integral_scale`` and
        ``status``; along ``lag``, ``gamma``, ``model_gamma``, ``pairs`` and ``distance``. Pass it
        as `cross_correlation` to `GSGPair` or `LogConductivity`, and read it with
        ``gsg.summary()`` and ``gsg.plot()``. The flags of ``status`` are:

        - no_data: no two places have values of both that vary
        - few_values: fewer than 30 places have both
        - beyond_one: the size of a exceeds 1, so the models' tails are too heavy for these data
        - length_unresolved: the length is outside the lags, or a is too weak to show one
        - length_constrained: the best length is not admissible, so the nearest one is given
        - inadmissible: no length makes so strong a cross-correlation possible

    Examples
    --------
    >>> one = xgsg.GSG(xgsg.Lognormal(1.7), correlation=xgsg.Exponential(3))
    >>> logs = xgsg.conductivity.GSGPair(one, one, 0.6).simulate({"x": 20_000}, seed=0)
    >>> fit = xgsg.conductivity.fit_cross_correlation(*logs.values(), one, one, max_lag=15)
    >>> round(float(fit["cross_correlation"]), 1), round(float(fit["integral_scale"]))
    (0.6, 3)
    """
    for name in pairs.keys() - PairKeywords.__annotations__.keys():
        valid = PairKeywords.__annotations__
        raise TypeError(unknown("keyword of fit_cross_correlation()", name, valid))
    if not isinstance(first, xr.DataArray):
        raise TypeError(f"first must be a DataArray, not {type(first).__name__}.")
    one, other = colocated(first, second)
    sample = Sample.of(one, pairs, other)
    marginals = as_gsg("first_model", first_model), as_gsg("second_model", second_model)
    fitter = _Fitter.of(marginals, cross_model, pairs.get("direction"), len(sample.layout.names))
    variogram = cross_variogram(first, second, **pairs)
    check_lag_units(first_model, second_model, variogram)
    values = sample.dataset(
        "cross_fit",
        {
            "value_correlation": Variable("correlation of the values", "1"),
            "count": Variable("number of places with both values", "1", dtype=np.int64),
            "sill": Variable("covariance of the values", unit_of(variogram["gamma"])),
        },
        _products,
        _correlation,
        given=engine.reduce(sample.field, shared_marginals),
    )
    return _assemble(values, variogram, fitter)


def _products(block: Block) -> Floats:
    block = where_both(block)
    first, second = (
        block.holding(window).values - marginal.mean
        for window, marginal in zip(block.windows, block.given, strict=True)
    )
    return np.array([first.size, first @ second, first @ first, second @ second])


def _correlation(sums: Floats, marginals: Any) -> dict[str, Any]:
    count, both, first, second = sums
    if not all(marginal.maximum > marginal.minimum for marginal in marginals):
        return {"value_correlation": np.nan, "count": count, "sill": np.nan}
    correlation = np.clip(both / math.sqrt(first) / math.sqrt(second), -1, 1)
    return {"value_correlation": correlation, "count": count, "sill": both / count}


def _assemble(values: xr.Dataset, variogram: xr.Dataset, fitter: "_Fitter") -> xr.Dataset:
    strength = values["value_correlation"] * fitter.dilution
    curves = [variogram["gamma"] / values["sill"], variogram["distance"], variogram["pairs"]]
    length, status, curve = xr.apply_ufunc(
        fitter.fit,
        strength,
        values["count"],
        *curves,
        input_core_dims=[[], [], ["lag"], ["lag"], ["lag"]],
        output_core_dims=[[], [], ["lag"]],
        dask="parallelized",
        output_dtypes=[float, np.int32, float],
    )
    flags = flag_variable("status of the fit", CrossStatus)
    result = values.merge(variogram.drop_vars("covariance"), compat="override", join="exact")
    described = {
        "cross_correlation": (strength, "correlation of the two Gaussian fields", "1"),
        "integral_scale": (length, "integral scale of the cross-correlation", unit_of(result.lag)),
        "model_gamma": (curve * values["sill"], "model cross-semivariance", unit_of(result.gamma)),
        "status": (status, flags.long_name, "1"),
    }
    for name, (array, long_name, unit) in described.items():
        result[name] = (array.dims, array.data, describe(long_name, unit))
    result["status"].attrs.update(flags.attrs)
    template = fitter.template
    kept = {f"cross_model_{item.name}": getattr(template, item.name) for item in fields(template)}
    result.attrs = values.attrs | {"cross_model": type(template).__name__} | kept
    return result


def read_cross_fit(fit: xr.Dataset) -> tuple[float, Correlation]:
    """Return a and the cross model from a result of `fit_cross_correlation`."""
    if fit.attrs.get("xgsg_result") != "cross_fit":
        raise TypeError(
            "cross_correlation must be a number, or what fit_cross_correlation returns."
        )
    if fit["cross_correlation"].size != 1:
        raise ValueError(
            f"The cross-correlation fit holds {fit['cross_correlation'].size} results along "
            f"{fit['cross_correlation'].dims}. Select one, or fit them together with pool=."
        )
    fit = fit[["cross_correlation", "integral_scale"]].squeeze().compute()
    strength, length = float(fit["cross_correlation"]), float(fit["integral_scale"])
    if not (abs(strength) <= 1 and length > 0):
        raise ValueError(
            f"The cross-correlation fit gives no model: a is {strength:.3g} and the integral scale "
            f"{length:.3g}. See its status, and give cross_correlation as a number instead."
        )
    family = getattr(models, fit.attrs["cross_model"])
    stored = {item.name: fit.attrs[f"cross_model_{item.name}"] for item in fields(family)}
    template = family(**{name: np.asarray(value).tolist() for name, value in stored.items()})
    return strength, _with_length(template, length)


def _with_length(model: Correlation, integral_scale: float) -> Correlation:
    factor = integral_scale / model.integral_scale
    lengths = {name: factor * getattr(model, name) for name in _LENGTHS if hasattr(model, name)}
    return replace(model, **lengths)


def _stretch(model: Correlation, direction: Any, ndim: int) -> float:
    if isinstance(direction, list | tuple | np.ndarray):
        raise ValueError("One length is fitted, so give one direction, not a list of them.")
    if np.all(np.equal(model.ratio, 1)):
        return 1.0
    if ndim > 1 and not isinstance(direction, numbers.Real) and direction not in ("x", "y", "z"):
        raise ValueError(
            'The cross model is anisotropic, so its lags need one direction: pass direction="x", '
            '"y", "z" or an angle.'
        )
    return float(stretches([model], direction if ndim > 1 else "x")[0])


def _correlogram(level: Floats, distance: Floats, pairs: Floats) -> Correlogram:
    """Return each frame's sample correlation, given its cross-variogram over the sill."""
    lags = np.where(np.isfinite(level) & (pairs > 0) & (distance > 0), distance, np.nan)
    shortest, longest = np.fmin.reduce(lags, -1), np.fmax.reduce(lags, -1)
    # The scatter grows with the two fields' own variograms, and not with this one, which may be
    # near zero at any lag. The root of the lag stands for them.
    scatter = np.sqrt(lags / longest[:, None])
    return Correlogram(
        lags, np.where(lags > 0, 1 - level, np.nan), pairs, scatter, shortest, longest
    )


@dataclass(frozen=True)
class _Fitter:
    """Fits the length of one cross model.

    Attributes
    ----------
    dilution
        a over the correlation of the values.
    own
        The correlations of the two fields.
    stretch
        The distance along the major axis that is as correlated as a unit lag.
    """

    dilution: float
    own: tuple[Correlation, Correlation]
    template: Correlation
    ndim: int
    stretch: float

    @classmethod
    def of(cls, marginals: tuple[GSG, GSG], cross_model: Any, direction: Any, ndim: int) -> Any:
        own = marginals[0]._spatial, marginals[1]._spatial
        template = default_cross_model(*own) or own[0]
        template = template if cross_model is None else models.as_correlation(cross_model)
        if type(template).__name__ not in _FAMILIES or not template.integral_scale:
            raise ValueError(
                f"The length of {template!r} cannot be fitted. Give a cross_model= with a nugget "
                f"below 1, from {', '.join(_FAMILIES)}."
            )
        excess = [model.subordinator.moment_excess(2) for model in marginals]
        if math.inf in excess:
            raise ValueError("A correlation needs finite variances: a Pareto shape must exceed 2.")
        dilution = math.sqrt((1 + excess[0]) * (1 + excess[1]))
        return cls(dilution, own, template, ndim, _stretch(template, direction, ndim))

    def fit(
        self, strength: Floats, count: Floats, level: Floats, distance: Floats, pairs: Floats
    ) -> tuple[Floats, Floats, Floats]:
        """Return each frame's integral scale, its flags, and 1 - rho at the distances."""
        shape, strength, count = level.shape, np.ravel(strength), np.ravel(count)
        level, distance, pairs = (
            np.broadcast_to(each, shape).reshape(-1, shape[-1])
            for each in (level, distance * self.stretch, pairs)
        )
        unit = _with_length(self.template, 1.0)
        with np.errstate(all="ignore"):
            sample = _correlogram(level, distance, pairs)
            length = np.where(sample.used.any(-1), fit_length(unit, sample)[0], np.nan)
            status = self._flags(strength, count, length, sample)
        for place in np.flatnonzero(np.isfinite(length)):
            admissible = self._nearest_admissible(length[place], abs(strength[place]))
            if admissible is None:
                status[place] |= CrossStatus.INADMISSIBLE
            elif admissible != length[place]:
                status[place] |= CrossStatus.LENGTH_CONSTRAINED
                length[place] = admissible
        curve = unit.complement(distance / length[:, None])
        return length.reshape(shape[:-1]), status.reshape(shape[:-1]), curve.reshape(shape)

    def _flags(
        self, strength: Floats, count: Floats, length: Floats, sample: Correlogram
    ) -> Floats:
        # Two standard errors of a correlation, counting one independent value in each length.
        shorter = np.maximum(min(model.integral_scale for model in self.own), sample.shortest)
        independent = count * (sample.shortest / shorter) ** self.ndim
        is_strong = abs(strength) / self.dilution >= 2 / np.sqrt(independent)
        is_resolved = is_strong & (sample.shortest / 2 <= length) & (length <= sample.longest)
        tests = {
            CrossStatus.NO_DATA: np.isnan(strength),
            CrossStatus.FEW_VALUES: count < FEW_VALUES,
            CrossStatus.BEYOND_ONE: abs(strength) > 1,
            CrossStatus.LENGTH_UNRESOLVED: ~is_resolved & ~np.isnan(strength),
        }
        return np.array(sum(int(flag) * applies for flag, applies in tests.items()), np.int32)

    def _nearest_admissible(self, length: float, strength: float) -> float | None:
        """Return the length nearest to one given that allows a cross-correlation this strong."""
        if self._limit(length) >= min(1.0, strength * _MARGIN):
            return length
        centre = default_cross_model(*self.own) or self.own[0]
        trials = (centre.integral_scale or length) * 2.0 ** np.arange(-3, 3.1, 0.25)
        inside = float(max(trials, key=self._limit))
        if self._limit(inside) < strength:
            return None
        outside = length
        for _ in range(14):
            middle = math.sqrt(inside * outside)
            is_allowed = self._limit(middle) >= min(1.0, strength * _MARGIN)
            inside, outside = (middle, outside) if is_allowed else (inside, middle)
        return inside

    def _limit(self, length: float) -> float:
        return largest_cross_correlation(*self.own, _with_length(self.template, length), self.ndim)
