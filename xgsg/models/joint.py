"""The joint density of two values of a GSG field."""

import math

import numpy as np

from xgsg.models.arguments import Floats
from xgsg.models.quadrature import log_integrals
from xgsg.models.scale_mixture import ScoreMap, score_map
from xgsg.models.subordinator import Subordinator


def joint_pdf(
    subordinator: Subordinator, first: Floats, second: Floats, complement: Floats
) -> Floats:
    """Return the density of two values at unit scale whose G have correlation 1 - complement."""
    if subordinator.is_gaussian:
        variance = complement * (2 - complement)
        form = first**2 + (second - first + complement * first) ** 2 / variance
        return np.exp(-form / 2) / (2 * math.pi * np.sqrt(variance))
    density = np.where(np.isnan(first) | np.isnan(second) | np.isnan(complement), np.nan, 0)
    chosen = np.flatnonzero(np.isfinite(first) & np.isfinite(second) & np.isfinite(complement))
    for start in range(0, chosen.size, 16):
        part = chosen[start : start + 16]
        density[part] = _joint_batch(
            score_map(subordinator), first[part], second[part], complement[part]
        )
    if subordinator.log_moment(-1) == math.inf:
        density[chosen[(first[chosen] == 0) | (second[chosen] == 0)]] = np.inf
    return density


def _joint_batch(logs: ScoreMap, first: Floats, second: Floats, complement: Floats) -> Floats:
    """Integrate over the second U inside an integral over the first."""
    slope = (1 - complement) * np.where((first < 0) == (second < 0), 1, -1)
    variance = complement * (2 - complement)
    log_first, log_second = (np.log(np.abs(y)) - logs.log_median for y in (first, second))

    def edges(*peaks: Floats) -> Floats:
        scores = [np.interp(np.nan_to_num(peak), logs.logs, logs.scores) for peak in peaks]
        fixed = [logs.scores[0], -4.0, 0.0, 4.0, logs.scores[-1]]
        return np.sort(np.column_stack(np.broadcast_arrays(*scores, *fixed)), axis=1)

    def over_first(point: Floats, score: Floats) -> Floats:
        log_u = logs(score)
        normal = np.exp(np.minimum(log_first[point] - log_u, 300))
        centre, log_size, spread = slope[point] * normal, log_second[point], 2 * variance[point]

        def over_second(row: Floats, other: Floats) -> Floats:
            log_v = logs(other)
            miss = np.exp(log_size[row] - log_v) - centre[row]
            return -(other**2) / 2 - log_v - miss**2 / spread[row]

        peak = log_size - np.log(np.maximum(centre, np.sqrt(spread)))
        return log_integrals(over_second, edges(peak), logs) - (score**2 + normal**2) / 2 - log_u

    total = log_integrals(over_first, edges(log_first, log_first - log_second), logs)
    return np.exp(total - 2 * logs.log_median) / (4 * math.pi**2 * np.sqrt(variance))
