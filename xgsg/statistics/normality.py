"""Tests of normality on random subsets."""

from functools import lru_cache, partial
from typing import Unpack

import numpy as np
import xarray as xr
from scipy import special

from xgsg.engine.limits import check_memory
from xgsg.errors import option, whole_number
from xgsg.geometry.keywords import SplitKeywords
from xgsg.statistics import probes
from xgsg.statistics.results import Variable, labels
from xgsg.statistics.sample import Sample

TESTS = ("shapiro_wilk", "kolmogorov_smirnov", "anderson_darling")
_SMALLEST, _LARGEST = 8, 5000
_NULL_DRAWS = 1999
# Cells are drawn before anyone knows which are missing, so this many times more than needed.
_SPARE = 4


def normality(
    array: xr.DataArray,
    size: int = 500,
    subsets: int = 20,
    seed: int = 0,
    **keywords: Unpack[SplitKeywords],
) -> xr.Dataset:
    """Test random subsets of each frame for normality, as Siena et al. (2020) do.

    A whole frame would reject any model, being huge and correlated. Subsets ease that but do not
    cure it: a Gaussian field that spans few correlation lengths still fails. Its increments do
    not, so test those too, with ``da.gsg.increments(1, "x").gsg.normality()``.

    Parameters
    ----------
    size, subsets, seed
        The values in each subset (8 to 5,000), how many subsets, and the seed that draws them.
    **keywords
        Which cells make one sample: ``dims``, ``pool``, ``coords`` and ``group``.

    Returns
    -------
    xarray.Dataset
        ``p_value`` along ``test`` and ``subset``; ``rejected``, the share of subsets with p below
        0.05; and ``subset_size``. The Kolmogorov-Smirnov and Anderson-Darling tests allow for the
        estimated mean and variance through 1,999 simulated samples, so their p is at least 0.0005.
        Constant frames and those with under 8 values get NaN.

    Examples
    --------
    >>> heavy = xr.DataArray(np.random.default_rng(0).standard_t(2, 2000), dims="x")
    >>> heavy.gsg.normality(subsets=4)["rejected"].values.tolist()
    [1.0, 1.0, 1.0]
    """
    size, subsets = whole_number("size", size, _SMALLEST), whole_number("subsets", subsets, 1)
    if size > _LARGEST:
        raise ValueError(f"The Shapiro-Wilk test holds up to size={_LARGEST}. Use more subsets.")
    check_memory(
        subsets * (32 * size + 2 * _NULL_DRAWS),
        f"Testing {subsets:,} subsets",
        f"Lower {option('subsets')}.",
    )
    sample, seed = Sample.of(array, keywords), whole_number("seed", seed, 0)
    variables = {
        "p_value": Variable("p-value of normality", "1", ("test", "subset")),
        "rejected": Variable("share of subsets with p below 0.05", "1", ("test",)),
        "subset_size": Variable("number of values in a subset", "1", (), np.int64),
    }
    cells = probes.choose_cells(sample.field, _SPARE * size * subsets, seed)
    return sample.dataset(
        "normality",
        variables,
        partial(probes.gather, cells=cells),
        partial(_finish, size, subsets, seed),
        coords={"test": labels("test", TESTS, "test of normality")},
        sizes={"subset": subsets},
    )


def distances(samples: np.ndarray) -> np.ndarray:
    """Return the Kolmogorov-Smirnov and Anderson-Darling statistics of each row."""
    scores, n = np.sort(samples, axis=1), samples.shape[1]
    scores = (scores - scores.mean(axis=1, keepdims=True)) / scores.std(1, ddof=1, keepdims=True)
    ranks = (np.arange(n) + 0.5) / n
    largest_gap = np.abs(special.ndtr(scores) - ranks).max(axis=1) + 0.5 / n
    logs = special.log_ndtr(scores) + special.log_ndtr(-scores[:, ::-1])
    return np.array([largest_gap, -n - 2 * logs @ ranks])


@lru_cache(8)
def _null_distances(size: int) -> np.ndarray:
    return distances(np.random.default_rng(0).standard_normal((_NULL_DRAWS, size)))


def _finish(
    size: int, subsets: int, seed: int, gathered: probes.Gathered, given: None
) -> dict[str, np.ndarray | int]:
    from scipy.stats import shapiro

    pool, rng = np.sort(gathered.values), np.random.default_rng(seed)
    size, p_values = min(size, pool.size), np.full((len(TESTS), subsets), np.nan)
    if size >= _SMALLEST:
        samples = np.array([rng.choice(pool, size, replace=False) for _ in range(subsets)])
        varied = np.ptp(samples, axis=1) > 0
        samples = (samples - samples[:, :1])[varied] / np.ptp(
            samples[varied], axis=1, keepdims=True
        )
        beyond = (_null_distances(size)[:, None] >= distances(samples)[..., None]).sum(axis=2)
        p_values[0, varied] = [shapiro(each).pvalue for each in samples]
        p_values[1:, varied] = (1 + beyond) / (1 + _NULL_DRAWS)
    rejected = (p_values < 0.05).sum(axis=1) / (p_values == p_values).sum(axis=1)
    return {"p_value": p_values, "rejected": rejected, "subset_size": size}
