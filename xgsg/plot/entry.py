"""``result.gsg.plot``: finds the figure that belongs to a result."""

from functools import partial
from importlib import import_module
from typing import Any

import xarray as xr

from xgsg.extras import require
from xgsg.fitting.result import migrated
from xgsg.fitting.result import require as require_result

_MODULES = {
    "check": "checking",
    "classification": "classification",
    "fit": "fit",
    "comparison": "comparison",
    **dict.fromkeys(("variogram", "cross_variogram", "moments", "scaling"), "curves"),
    **dict.fromkeys(("pdf", "increment_pdf"), "densities"),
    "variogram_map": "variogram_map",
    "mean_error": "means",
    "spectrum": "spectrum",
    "correlation_ranking": "ranking",
    "cross_fit": "cross_fit",
    "front_speed": "fronts",
    "sensitivity": "sensitivity",
    **dict.fromkeys(("prediction", "cross_validation"), "prediction"),
}


def plot(result: xr.Dataset, panel: str | None = None, ax: Any = None, **options: Any) -> Any:
    """Draw a fit, a comparison, a prediction or a statistic.

    A lazy result is computed once for the figure, so call ``compute()`` first to keep it.

    Parameters
    ----------
    panel
        One panel to draw in place of the overview; docs/plots.md lists those of each result.
    ax
        The Matplotlib axes to draw in. It needs `panel` if the overview has several.
    **options
        ``figsize``, in inches; ``label``, a name for the data in the legend; ``log``, whether
        axes of lag are logarithmic; and those of single panels, such as ``lags`` and ``variable``.
        For the fits of several frames, ``band=0.9`` draws the median at each lag and the band that
        holds that share of the frames, with any ``model``.

    Returns
    -------
    matplotlib.figure.Figure or matplotlib.axes.Axes
        The Figure without `panel`, and the Axes with one. Their coordinates are in the units
        that the labels name, such as nm for data in metres.

    Examples
    --------
    >>> line = xr.DataArray([0.0, 1, 3, 6], dims="x")
    >>> axes = line.gsg.variogram(steps=[1, 2]).gsg.plot("variogram")
    >>> axes.get_ylabel()
    'Semivariance'
    """
    name = require_result(result, *_MODULES)
    require("matplotlib.pyplot", "plot", "Plotting")
    if name == "sensitivity" and panel is None:
        if ax is not None:
            raise ValueError("The overview is one whole figure. Name a panel, or leave out ax.")
        return import_module("xgsg.plot.sensitivity").plot_sensitivity(result, **options)
    module = "ensemble" if name == "fit" and "band" in options else _MODULES[name]
    contents = import_module(f"xgsg.plot.{module}").contents
    if name != "fit":
        contents = partial(import_module("xgsg.plot.maps").of_statistic, contents)
    result = migrated(result) if name == "fit" else result
    return import_module("xgsg.plot.figures").draw(result, contents, panel, ax, **options)
