"""``da.gsg.fit``: checks the arguments and hands over to the chosen model."""

from typing import Any, Literal, Unpack

import xarray as xr

from xgsg.errors import check_choice
from xgsg.fitting.correlation import CorrelationFitter
from xgsg.fitting.estimation import METHODS
from xgsg.fitting.families import as_family
from xgsg.fitting.gmix.fit import fit_gmix
from xgsg.fitting.gmix.settings import Settings
from xgsg.fitting.gsg import fit_gsg
from xgsg.fitting.replicates import Bootstrap
from xgsg.geometry.keywords import PairKeywords
from xgsg.statistics.sample import Sample


def fit(
    array: xr.DataArray,
    model: Any = "lognormal",
    method: str | None = None,
    correlation: Any = "exponential",
    interval: Literal["pairs", "blocks", "parametric"] | None = None,
    *,
    anisotropic: bool = False,
    nugget: bool = False,
    confidence: float = 0.95,
    replicates: int = 199,
    seed: int | None = 0,
    components: int | None = None,
    starts: int | None = None,
    max_iterations: int | None = None,
    assume_split: bool | None = None,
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
        The subordinator: "lognormal", "pareto", "gamma", or a positive SciPy distribution such
        as ``scipy.stats.weibull_min``, whose first parameter is the shape. Or "gmix".
    method
        - "mom_b" (default): moments of the increments at each lag; the median over lags.
        - "pairwise": likelihood of pairs at the shortest lag. The most accurate by far, and
          the least moved by spikes.
        - "ml_b": likelihood of the increments at each lag; the median over lags.
        - "mom_a", "ml_a": moments or likelihood of the values alone.

        For "gmix", the rule for the indicator's length scale:

        - "runs" (default on a grid): from the mean length of runs of one label along lines.
        - "correlation" (default otherwise): an exponential fitted to the labels' correlation.
        - "clusters": from the bounding boxes and inscribed balls of connected clusters.
    correlation
        The model fitted to rho: "exponential", "gaussian", "spherical", "matern", "tpv" or
        "tpv_gaussian" (truncated power variogram with exponential or Gaussian modes), or the
        class of one. Any other model, such as ``gstools.Stable(alpha=1.5)``, keeps its shape and
        has its length fitted.
    interval
        Add ``<name>_interval`` by a bootstrap: "blocks" resamples 64 parts of the frame,
        "parametric" refits fields simulated from the fit, and "pairs" resamples pairs as if they
        were independent, which is the papers' way and too narrow.
    anisotropic
        Also fit ``anisotropy_ratio`` and ``anisotropy_angle``, in two dimensions. Lengths are
        then along the major axis.
    nugget
        Also fit a ``nugget`` of the correlation, beyond the one that U gives.
    confidence, replicates, seed
        The level of the intervals, the size of the bootstrap, and the seed of the bootstrap and
        of the starts.
    components
        For "gmix", the number of Gaussians, 2 by default. More give the distribution of the
        values and labels, without correlations.
    starts, max_iterations
        For "gmix", how many random starts expectation-maximisation gets (40), and how many steps
        it may take (10,000).
    assume_split
        For "gmix", give labels and lengths even where the values show no clear split.
    **pairs
        Which pairs to use, as for `moments`. A list of directions gives one fit for each.

    Returns
    -------
    xarray.Dataset
        ``shape``, ``scale``, ``location``, the correlation's parameters, ``integral_scale`` and
        ``status``; along ``lag``, ``shape_by_lag``, ``scale_by_lag``, ``rho`` and
        ``status_by_lag``; and the sample statistics behind them. Read it with
        ``fit.gsg.summary()`` and ``fit.gsg.plot()``; docs/reading-a-fit.md lists everything.
        For "gmix": ``weight``, ``component_mean``, ``component_variance`` and ``length_scale``
        along ``component``, ``indicator_length_scale``, ``bic``, ``status`` and the rest of
        docs/gmix.md.
    """
    fitter = CorrelationFitter.of(correlation, nugget, anisotropic)
    bootstrap = Bootstrap.of(interval, confidence, replicates, seed)
    options = {
        "components": components,
        "starts": starts,
        "max_iterations": max_iterations,
        "assume_split": assume_split,
    }
    given: dict[str, Any] = {name: value for name, value in options.items() if value is not None}
    if isinstance(model, str) and model == "gmix":
        settings = Settings.of(method, fitter, bootstrap.seed if bootstrap else seed, **given)
        return fit_gmix(Sample.of(array, pairs), settings, bootstrap, pairs)
    family = as_family(model)
    if given:
        raise ValueError(f"{next(iter(given))}= belongs to fit('gmix'), not to a GSG fit.")
    method = "mom_b" if method is None else method
    check_choice("method", method, METHODS)
    return fit_gsg(Sample.of(array, pairs), family, method, fitter, bootstrap, pairs)
