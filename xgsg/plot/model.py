"""The curves of a model, without any data."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr

from xgsg.models import FieldModel
from xgsg.models.arguments import positive
from xgsg.plot import figures, histograms, style
from xgsg.plot.labels import plain
from xgsg.plot.series import LABEL

_MODEL, _CURVE = "plot_model", "xgsg-model"
# The share of a Gaussian that lies within one standard deviation.
_WITHIN = 0.6827


def plot_model(model: FieldModel, panel: str | None, ax: Any, **options: Any) -> Any:
    """Draw the overview of a model, or one panel; `FieldModel.plot` describes the arguments."""
    panels: dict[str, Any] = {
        each.__name__: each for each in (values, increments, variogram, kurtosis)
    }
    shown = list(panels) if model.is_spatial else ["values"]
    overview = {name.capitalize(): panels[name] for name in shown}
    holder = xr.Dataset(attrs={_MODEL: model})
    return figures.draw(holder, lambda _: (panels, overview), panel, ax, **options)


def values(axes: Any, holder: xr.Dataset) -> None:
    """Draw the density of the values, and the Gaussian of the same variance."""
    model: Any = holder.attrs[_MODEL]
    spread = np.sqrt(model.variance)
    reach = 6 * spread if spread < np.inf else 12 * (model.ppf(0.75) - model.mean)
    x = model.mean + reach * np.linspace(-1, 1, 400)
    density = model.pdf(x)
    axes.plot(x, np.where(density > 0, density, np.nan), **_look(axes, holder))
    if spread < np.inf:
        _gaussian(axes, x, histograms.gaussian_density(x, model.mean, spread))
    else:
        style.note(axes, "The variance does not exist")
    axes.set(xlabel="Value", ylabel="Probability density", yscale="log")
    axes.set_ylim(max(density[density > 0].min() / 3, 1e-6 * density.max()), 3 * density.max())


def increments(axes: Any, holder: xr.Dataset, *, lags: Any = None) -> None:
    """Draw the densities of D, each over its width, so that all lags share one Gaussian."""
    model, x = holder.attrs[_MODEL], np.linspace(-8, 8, 200)
    shortest, longest = _span(model, None)
    lags = np.geomspace(shortest, longest, 3) if lags is None else np.atleast_1d(lags)
    for lag in (positive("Each of lags", each) for each in lags):
        width = float(model.size_quantiles([_WITHIN], lag)[0])
        density = width * model.increment_pdf(x * width, lag)
        axes.plot(x, density, **_look(axes, holder, f"Lag {lag:.3g}"))
    _gaussian(axes, x, histograms.gaussian_density(x, 0, 1))
    axes.set(xlabel="Increment / 68th percentile of its size", ylabel="Probability density")
    axes.set(yscale="log", ylim=(1e-5, 2))


def variogram(axes: Any, holder: xr.Dataset, *, max_lag: Any = None, log: bool = False) -> None:
    """Draw the semivariance, along both axes if the model is anisotropic."""
    model = holder.attrs[_MODEL]
    axes.set(ylabel="Semivariance", yscale="log" if log else "linear")
    if _along_lag(axes, holder, model.variogram, max_lag, log, "variogram"):
        axes.axhline(model.variance, **style.GUIDE)
        style.key(axes, "Variance", **style.GUIDE)
        if not log:
            axes.set_ylim(bottom=0, auto=None)


def kurtosis(axes: Any, holder: xr.Dataset, *, max_lag: Any = None, log: bool = False) -> None:
    """Draw the excess kurtosis of the increments."""
    model = holder.attrs[_MODEL]
    axes.set_ylabel("Excess kurtosis of increments")
    if _along_lag(
        axes, holder, lambda h: model.increment_kurtosis(h) - 3, max_lag, log, "kurtosis"
    ):
        axes.axhline(0, **style.GAUSSIAN)
        style.key(axes, "Gaussian", **style.GAUSSIAN)


def _along_lag(
    axes: Any, holder: xr.Dataset, curve: Any, max_lag: Any, log: bool, what: str
) -> bool:
    """Draw a function of the lag, and tell whether it exists."""
    model = holder.attrs[_MODEL]
    lags = np.geomspace(*_span(model, max_lag), 30)
    axes.set(xlabel="Lag", xscale="log" if log else "linear")
    if not np.isfinite(major := curve(lags)).any():
        style.note(axes, f"The {what} does not exist: the tails are too heavy")
        return False
    look = _look(axes, holder)
    axes.plot(lags, major, **look)
    first = next(_correlations(model)).terms[0][1]
    if not np.allclose(first.ratio, 1) and getattr(model, "ndim", 2) > 1:
        across = first.isotropic_map[1, :2] / np.linalg.norm(first.isotropic_map[1, :2])
        minor = curve({"x": lags * across[0], "y": lags * across[1]})
        axes.plot(lags, minor, color=look["color"], linewidth=look["linewidth"], linestyle="-.")
        style.key(axes, "Along the minor axis", color=style.NEUTRAL, linestyle="-.")
    return True


def _correlations(model: Any) -> Iterator[Any]:
    return (getattr(part, "correlation", part) for part in model.gaussian_parts)


def _span(model: Any, max_lag: Any) -> tuple[float, float]:
    """Return the least and the greatest lag: from any cell size to four integral scales."""
    if max_lag is None:
        max_lag = 4 * max(each.integral_scale for each in _correlations(model)) or 1.0
    longest, cell = positive("max_lag", max_lag), getattr(model, "cell", None)
    return longest / 100 if cell is None else min(float(np.min(cell)), longest / 2), longest


def _look(axes: Any, holder: xr.Dataset, name: str = "") -> dict[str, Any]:
    """Return the style of the next curve on some axes, and add it to the legend."""
    earlier = sum(line.get_gid() == _CURVE for line in axes.lines)
    look = {"color": style.COLOURS[earlier % len(style.COLOURS)], "linewidth": 1.3}
    names = [plain(holder.attrs.get(LABEL, "")), name]
    style.key(
        axes,
        ", ".join(filter(None, names)) or f"Model {earlier + 1}" * bool(earlier) or "Model",
        **look,
    )
    return look | {"gid": _CURVE}


def _gaussian(axes: Any, x: np.ndarray, density: np.ndarray) -> None:
    axes.plot(x, density, **style.GAUSSIAN)
    style.key(axes, "Gaussian", **style.GAUSSIAN)
