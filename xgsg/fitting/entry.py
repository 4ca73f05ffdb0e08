"""``da.gsg.fit``: checks the arguments and hands over to the chosen model."""

from collections.abc import Mapping
from typing import Any, Literal, Unpack

import numpy as np
import xarray as xr

from xgsg.errors import whole_number
from xgsg.fitting import automatic, driver, kinds
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.intervals import Bootstrap
from xgsg.fitting.options import Options
from xgsg.geometry.keywords import PairKeywords
from xgsg.models.arguments import checked
from xgsg.statistics.sample import Sample


class _Unstated(str):
    """A default that can be told from the same word given by the caller."""


_EXPONENTIAL = _Unstated("exponential")


def fit(
    array: xr.DataArray,
    model: Any = "lognormal",
    method: str | None = None,
    correlation: Any = _EXPONENTIAL,
    interval: Literal["pairs", "blocks", "parametric", "likelihood"] | None = None,
    *,
    anisotropic: bool = False,
    nugget: bool = False,
    confidence: float = 0.95,
    replicates: int = 199,
    seed: int | None = 0,
    components: int | str | None = None,
    starts: int | None = None,
    max_iterations: int | None = None,
    assume_split: bool | None = None,
    fixed: Mapping[str, float] | None = None,
    footprint: float | bool = False,
    noise: float | bool = False,
    subordinator: Any = None,
    **pairs: Unpack[PairKeywords],
) -> xr.Dataset:
    r"""Fit a model to each frame.

    The GSG model is :math:`Y = \mathrm{location} + \mathrm{scale} \, U G`, with G a correlated
    Gaussian field and U a positive subordinator, independent from point to point (Riva et al.
    2015). The GMIX model is :math:`Y = I Y_A + (1 - I) Y_B`, two Gaussian fields and a field of
    ones and zeros that chooses between them (Siena et al. 2023). A frame that cannot be fitted
    gets NaN and a ``status``; it never stops the others.

    Parameters
    ----------
    model
        The subordinator: "lognormal", "pareto", "gamma", "stable" (which has no variance, and is
        fitted by "pairwise"), or a positive SciPy distribution such
        as ``scipy.stats.weibull_min``, whose first parameter is the shape. Or another kind of
        model: "gaussian", "gmix", or "filtered", a smooth field with patchy roughness that suits
        most measured surfaces (`xgsg.FilteredGSG`; docs/filtered.md lists its variables). Or
        "auto", which fits all of these and keeps the simplest that describes each frame.
    method
        - "mom_b" (default): moments of the increments at each lag; the median over lags.
        - "pairwise": likelihood of pairs at the shortest lag. The most accurate by far, and
          the least moved by spikes.
        - "ml_b": likelihood of the increments at each lag; the median over lags.
        - "mom_a", "ml_a": moments or likelihood of the values alone.
        - "whittle": the scale and the correlation by a likelihood, and the shape as "pairwise".
          It allows for gaps and for the mean or a removed trend, and does not tie the sill to the
          sample variance. Scattered samples and logs get the exact likelihood, or Vecchia's.

        For "gmix", the rule for the indicator's length scale:

        - "runs" (default on a grid): from the mean length of runs of one label along lines.
        - "correlation" (default otherwise): an exponential fitted to the labels' correlation.
        - "clusters": from the bounding boxes and inscribed balls of connected clusters.
    correlation
        The model fitted to rho: "exponential", "gaussian", "spherical", "matern", "tpv" or
        "tpv_gaussian" (truncated power variogram with exponential or Gaussian modes),
        "hole_effect", or the class of one. A list of up to three is their sum, whose parameters are
        numbered. Any other model, such as ``gstools.Stable(alpha=1.5)``, keeps its shape and has
        its length fitted.
    interval
        Add ``<name>_interval`` by a bootstrap: "blocks" resamples 64 parts of the frame,
        "parametric" refits fields simulated from the fit, and "pairs" resamples pairs as if they
        were independent, which is the papers' way and too narrow. Or by "likelihood", which
        implies ``method="whittle"``, and alone is wide enough for the scale and the lengths.
    anisotropic
        Also fit ``anisotropy_ratio`` and ``anisotropy_angle``. Lengths are then along the major
        axis. Three dimensions add ``anisotropy_vertical_ratio``, and imply ``method="whittle"``.
    nugget
        Also fit a ``nugget`` of the correlation, beyond the one that U gives.
    confidence, replicates, seed
        The level of the intervals, the size of the bootstrap, and the seed of the bootstrap and
        of the starts.
    components
        For "gmix", the number of components: 2 (default) to 8, or "auto" for the most, up to 6,
        that valleys in the histogram part.
    starts, max_iterations
        For "gmix", how many random starts expectation-maximisation gets (40), and how many steps
        it may take (10,000).
    assume_split
        For "gmix", give labels and lengths even where the values show no clear split.
    fixed
        Parameters to hold while the others are fitted, as in ``{"shape": 1.7, "smoothness": 1.5}``.
        A model object given as `model` or `correlation` only chooses a form, and fixes nothing.
    footprint, noise
        For a GSG field that an instrument measured on a grid: the standard deviation of a
        Gaussian blur, in the unit of the lags, and that of white noise. Each is a known number,
        or True to have it fitted. The other parameters are then those of the field behind the
        instrument (`xgsg.BlurredGSG`, docs/instruments.md).
    subordinator
        For "gmix", make each component a GSG field of this family, such as "lognormal", with its
        own ``shape`` and ``scale``. The model is then an `xgsg.GSGMixture`.
    **pairs
        Which pairs to use, as for `moments`. A list of directions gives one fit for each.

    Returns
    -------
    xarray.Dataset
        ``shape``, ``scale``, ``location``, the correlation's parameters, ``integral_scale`` and
        ``status``; along ``lag``, ``shape_by_lag``, ``scale_by_lag``, ``rho`` and
        ``status_by_lag``; and the sample statistics behind them. ``misfit`` and
        ``cautions`` say whether the model describes the data. Read it with ``fit.gsg.sound()``,
        ``summary()`` and ``plot()``; docs/reading-a-fit.md lists everything.
        For "gmix": ``weight``, ``component_mean``, ``component_variance`` and ``length_scale``
        along ``component``, ``indicator_length_scale``, ``bic``, ``status`` and the rest of
        docs/gmix.md.

    Examples
    --------
    >>> truth = xgsg.GSG(xgsg.Lognormal(1.6), correlation=xgsg.Exponential(4))
    >>> field = xgsg.simulate(truth, {"y": 100, "x": 100}, seed=0)
    >>> fit = field.gsg.fit(steps=[1, 2, 4, 8])
    >>> round(float(fit["shape"]), 1), round(float(fit["length_scale"]))
    (1.6, 4)
    """
    own = {
        "components": components,
        "starts": starts,
        "max_iterations": max_iterations,
        "assume_split": assume_split,
        "footprint": None if footprint is False else footprint,
        "noise": None if noise is False else noise,
    }
    own = {name: np.asarray(value).tolist() for name, value in own.items() if value is not None}
    own |= {} if subordinator is None else {"subordinator": subordinator}
    if seed is None:
        seed = int(np.random.default_rng().integers(2**31))
    seed, fixed = whole_number("seed", seed, 0), _numbers(fixed)
    if isinstance(model, str) and model == kinds.AUTO:
        automatic.refuse(method=method, interval=interval, fixed=fixed, **own)
        fitter = CorrelationFitter.of(correlation, nugget, anisotropic)
        fitter.warn_of_unused(correlation)
        options, is_given = Options(model, None, fitter, seed=seed), correlation is not _EXPONENTIAL
        return automatic.fit_automatically(Sample.of(array, pairs), options, is_given, pairs)
    if correlation is _EXPONENTIAL:
        correlation = kinds.find(model).default_correlation
    fitter = CorrelationFitter.of(correlation, nugget, anisotropic).holding(fixed)
    bootstrap = Bootstrap.of(interval, confidence, replicates, seed)
    kind = kinds.choose(Options(model, method, fitter, fixed, own, seed))
    fitter.warn_of_unused(correlation)
    return driver.run(kind, Sample.of(array, pairs), pairs, bootstrap)


def _numbers(fixed: Any) -> dict[str, float]:
    if not isinstance(fixed, Mapping | None):
        raise TypeError(f'fixed maps names to values, as in {{"shape": 1.7}}; got {fixed!r}.')
    return {
        str(name): checked(f"The fixed {name}", value, -np.inf, np.inf, "(]")
        for name, value in (fixed or {}).items()
    }
