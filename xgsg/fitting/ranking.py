"""``da.gsg.rank_correlations``: which correlation model the data prefers."""

from collections.abc import Sequence
from enum import IntFlag
from functools import partial
from typing import Any, Unpack

import numpy as np
import xarray as xr

from xgsg.engine import Block
from xgsg.fitting.prose import bullets, columns
from xgsg.geometry.keywords import SplitKeywords
from xgsg.likelihood.estimates import estimate
from xgsg.likelihood.forms import Form
from xgsg.likelihood.frames import Frame, frames, likelihood_of
from xgsg.statistics.results import Variable, flag_variable, labels
from xgsg.statistics.sample import Sample

CANDIDATES = (
    *("exponential", "gaussian", "spherical", "matern", "tpv", "hole_effect"),
    *("exponential+exponential", "matern+exponential"),
)
_ALONG = ("correlation",)
# Kass and Raftery's threshold for strong evidence, on the scale of the criterion.
_DECISIVE = 6.0


class RankStatus(IntFlag):
    """The flags of a ranking's ``status``, which have the values of a fit's."""

    NOT_CONVERGED = 32
    CORRELATION_NOT_FITTED = 256


def rank_correlations(
    array: xr.DataArray,
    correlations: Sequence[Any] = CANDIDATES,
    *,
    nugget: bool = True,
    anisotropic: bool = False,
    **keywords: Unpack[SplitKeywords],
) -> xr.Dataset:
    """Rank correlation models by the likelihood that ``fit(method="whittle")`` uses.

    The criterion is the Bayesian one: minus twice the log-likelihood, plus the number of parameters
    times the logarithm of the number of values. Less is better.

    Parameters
    ----------
    correlations
        The candidates, each as `fit` takes it. A sum is a list, or names joined by "+".
    nugget, anisotropic
        As for `fit`, and the same for every candidate. A GSG field needs the nugget.
    **keywords
        ``dims``, ``pool``, ``coords`` and ``group``, as for `moments`.

    Returns
    -------
    xarray.Dataset
        Along ``correlation``: ``delta_bic``, the criterion less the best one's; ``rank``, 1 for
        the best; and ``status``. The labels are valid values of ``fit(correlation=...)``.

    Examples
    --------
    >>> model = xgsg.GSG(xgsg.Lognormal(2), correlation=xgsg.Spherical(8))
    >>> field = xgsg.simulate(model, {"y": 48, "x": 48}, seed=0)
    >>> ranking = field.gsg.rank_correlations(["exponential", "spherical"])
    >>> ranking["delta_bic"].idxmin("correlation").item()
    'spherical'
    """
    sample = Sample.of(array, keywords)
    if not isinstance(correlations, list | tuple) or not correlations:
        raise TypeError(f"correlations must be a list of candidates, not {correlations!r}.")
    ndim = len(sample.layout.names)
    forms = {f.name: f for f in (Form.of(c, nugget, anisotropic, ndim) for c in correlations)}
    variables = {
        "delta_bic": Variable("Bayesian information criterion, less the best", "1", _ALONG),
        "rank": Variable("place in the ranking", "1", _ALONG),
        "status": flag_variable("what to distrust in the candidate's fit", RankStatus, _ALONG),
    }
    coords = {"correlation": labels("correlation", list(forms), "correlation model")}
    finish = partial(_ranked, tuple(forms.values()))
    return sample.dataset(
        "correlation_ranking", variables, _nothing, finish, given=frames(sample), coords=coords
    )


def _nothing(block: Block) -> int:
    return 0


def _ranked(forms: tuple[Form, ...], table: int, frame: Frame) -> dict[str, np.ndarray]:
    likelihood = likelihood_of(frame, forms[0].nugget)
    # All must see the same data, so all get the dither that the smoothest may need.
    likelihood = likelihood and likelihood.dithered()
    found = [likelihood and estimate(likelihood, form, refine=False) for form in forms]
    criteria = np.array([each.bic if each else np.nan for each in found])
    status = [
        RankStatus.NOT_CONVERGED * (not each.converged)
        if each
        else RankStatus.CORRELATION_NOT_FITTED
        for each in found
    ]
    return {
        "delta_bic": criteria - np.fmin.reduce(criteria),
        "rank": np.sum(criteria[:, None] > criteria, axis=1) + 1 + 0 * criteria,
        "status": np.array(status),
    }


def summarise(ranking: xr.Dataset) -> str:
    """Say which correlation model is best, and whether clearly."""
    if "correlation" not in ranking.dims:
        raise ValueError("A summary needs the candidates. Summarise before selecting one.")
    names, source = ranking["correlation"].values, ranking.attrs.get("source_name", "values")
    gaps = ranking["delta_bic"].transpose(..., "correlation").values.reshape(-1, names.size)
    title, gaps = f"Correlation models for {source}", gaps[np.isfinite(gaps).any(axis=1)]
    if not gaps.size:
        return f"{title}\nNo frame has enough varying values for a likelihood."
    typical, wins = np.median(np.nan_to_num(gaps, nan=np.inf), axis=0), np.sum(gaps == 0, axis=0)
    order, is_one = np.argsort(typical, kind="stable"), len(gaps) == 1
    rows = [("", "BIC above the best", "" if is_one else f"best in, of {len(gaps)}")] + [
        (names[n], f"{typical[n]:,.1f}", "" if is_one else str(wins[n])) for n in order
    ]
    close = [str(names[n]) for n in order[1:] if typical[n] - typical[order[0]] < _DECISIVE]
    verdict = (
        f"The data hardly tells it from {' or '.join(close)}." if close else "No other is near."
    )
    found = f"{names[order[0]]} is best{'' if is_one else ', by the median over frames'}. {verdict}"
    return "\n".join([title, "", *columns(rows), *bullets("Found", [found])])
