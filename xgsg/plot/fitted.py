"""The model of one frame of a GSG fit, and how well it gives each lag's increments."""

from collections.abc import Callable
from typing import Any

import numpy as np
import xarray as xr
from scipy import special
from scipy.optimize import minimize_scalar

from xgsg.fitting import likelihoods, probabilities
from xgsg.fitting.families import as_family, stored_family
from xgsg.fitting.status import Status
from xgsg.fitting.stored import fitted_model
from xgsg.models import GSG
from xgsg.plot import style
from xgsg.plot.labels import plain
from xgsg.plot.series import Series

_LOG_COMPLEMENT = (np.log(1e-9), np.log(1.99))
# The flags below this one are the reasons for having no fit.
_UNFITTED = Status.GAUSSIAN_LIMIT - 1


def model_of(axes: Any, each: Series, subordinator: Any) -> GSG | None:
    """Return the model to draw with a series, or say in a note why there is none."""
    if each.is_crowded or not note_if_unfitted(axes, each):
        return None
    model = fitted_model(each.data, subordinator)
    assert isinstance(model, GSG)
    return model


def note_if_unfitted(axes: Any, each: Series) -> bool:
    """Tell whether a frame was fitted, and add a note if not."""
    if is_fitted := not np.isnan(each.data["shape"]):
        return is_fitted
    which = "No fit" if each.is_alone else "Some have no fit"
    style.note(axes, f"{which}: {style.flag_names(each.data['status'], _UNFITTED)}")
    return is_fitted


def key_model(axes: Any, fit: xr.Dataset) -> None:
    """Name the model's curve."""
    style.key(axes, f"GSG model, {plain(fit.attrs['model'])}", **style.MODEL)


class Increments:
    """Judges the model at each lag by its best correlation there, as `compare` does.

    That keeps a poor choice of correlation function, which other panels show, out of the picture.
    """

    def __init__(self, frame: xr.Dataset, subordinator: Any) -> None:
        family = stored_family(frame.attrs) if subordinator is None else as_family(subordinator)
        self.logs, mean_log = family.log_quantiles(float(family.spread(float(frame["shape"]))))
        self.width = float(frame["scale"]) * np.exp(mean_log)

    def model(self, lag: xr.Dataset) -> tuple[float, float]:
        """Return the least divergence of a lag's histogram from the model, and its rho."""
        divergence, log_complement = _closest(
            lag,
            lambda at, edges: probabilities.of_sizes(self.logs, np.exp(at), edges / self.width),
            _LOG_COMPLEMENT,
        )
        return divergence, -np.expm1(log_complement)


def gaussian_divergence(lag: xr.Dataset) -> float:
    """Return the least divergence of a lag's histogram from a Gaussian."""
    spread = np.sqrt(float(lag["m2"]))

    def bins(at: float, edges: np.ndarray) -> np.ndarray:
        return -np.diff(2 * special.ndtr(-edges / (spread * np.exp(at))), append=0.0)

    return _closest(lag, bins, (-8.0, 1.0))[0]


def _closest(
    lag: xr.Dataset, bins: Callable[[float, np.ndarray], np.ndarray], bounds: tuple[float, float]
) -> tuple[float, float]:
    counts = np.nan_to_num(lag["increment_counts"].values)
    if not (counts.any() and lag["m2"] > 0):
        return np.nan, np.nan
    last = likelihoods.last_size_bin(counts)
    counts, edges = likelihoods.coarsened(counts, lag["increment_edges"].values, last)
    shares = counts / counts.sum()

    def divergence(at: float) -> float:
        return special.rel_entr(shares, np.maximum(bins(at, edges), 1e-300)).sum()

    # Either end of the range is flat, which would mislead a search of the whole.
    tried = np.linspace(*bounds, 9)
    best = int(np.argmin([divergence(at) for at in tried]))
    near = tried[max(best - 1, 0)], tried[min(best + 1, tried.size - 1)]
    found = minimize_scalar(divergence, bounds=near, method="bounded", options={"xatol": 1e-3})
    return float(found.fun), float(found.x)
