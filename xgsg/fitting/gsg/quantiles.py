"""The quantiles of abs(D) for many frames and lags at once, to within half a percent.

They are interpolated in a table over the logs of the spread and of 1 - rho, whose rows are made as
they are first needed.
"""

from functools import cache, lru_cache

import numpy as np
from scipy import special

from xgsg.fitting.gsg import probabilities
from xgsg.fitting.gsg.tabulation import log_quantiles
from xgsg.models import Subordinator

_SPREAD_STEP, _NARROWEST = 0.1, 1e-6
_COMPLEMENT_STEP, _COMPLEMENTS = 0.25, 121
_LOG_COMPLEMENTS = np.log(2) + _COMPLEMENT_STEP * np.arange(1 - _COMPLEMENTS, 1)
# The logs of the spreads of D, and of its sizes, about the mean of the first.
_LOGS = np.linspace(-12, 12, 401)


def size_quantiles(
    family: Subordinator, spread: np.ndarray, complement: np.ndarray, levels: np.ndarray
) -> np.ndarray:
    """Return the quantiles at unit scale, for a spread and some values of 1 - rho in each frame."""
    found = np.sqrt(2 * complement)[..., None] * special.ndtri((1 + levels) / 2)
    found[np.isnan(spread)] = np.nan
    frames = np.flatnonzero(spread > _NARROWEST)
    if not frames.size:
        return found
    shape = (-1, *[1] * (complement.ndim - 1))
    lower, rise = np.divmod(np.log(spread[frames]).reshape(shape) / _SPREAD_STEP, 1)
    needed, row = np.unique(np.array([lower, lower + 1], int), return_inverse=True)
    table = np.array([_row(family, int(each), tuple(levels)) for each in needed])
    place = (np.log(complement[frames]) - _LOG_COMPLEMENTS[0]) / _COMPLEMENT_STEP
    left = np.clip(np.nan_to_num(place), 0, _COMPLEMENTS - 2).astype(int)
    run = np.maximum(place - left, 0)[..., None]
    low, high = table[row, left] * (1 - run) + table[row, left + 1] * run
    shifts = np.array([log_quantiles(family, each)[1] for each in spread[frames]]).reshape(shape)
    found[frames] = np.exp(low + (high - low) * rise[..., None] + shifts[..., None])
    return found


@lru_cache(256)
def _row(family: Subordinator, step: int, levels: tuple[float, ...]) -> np.ndarray:
    """Return the log-quantiles at one spread, by 1 - rho, for a U whose log has mean zero."""
    logs = family.log_quantiles(float(np.exp(step * _SPREAD_STEP)))[0]
    widths, _, weights = probabilities.increment_widths(logs, np.exp(_LOG_COMPLEMENTS)[:, None])
    centres = np.einsum("cw,w->c", np.log(widths), weights)
    places = np.interp(np.log(widths) - centres[:, None], _LOGS, np.arange(_LOGS.size) * 0.999999)
    left, share = np.divmod(places + _LOGS.size * np.arange(_COMPLEMENTS)[:, None], 1)
    masses = sum(
        np.bincount(
            left.astype(int).ravel() + side, (weights * part).ravel(), _LOGS.size * len(left)
        )
        for side, part in enumerate((1 - share, share))
    )
    tails = np.einsum("cw,ws->cs", np.reshape(masses, (_COMPLEMENTS, -1)), _normal_tails())
    wanted = -np.log1p(-np.array(levels))
    return centres[:, None] + [np.interp(wanted, -np.log(each + 1e-300), _LOGS) for each in tails]


@cache
def _normal_tails() -> np.ndarray:
    """Return P(abs(D) > size) for a normal D, by the logs of its spread and of the size."""
    tails = 2 * special.ndtr(-np.exp(_LOGS - _LOGS[:, None]))
    return np.where(tails > 1e-30, tails, 0)
