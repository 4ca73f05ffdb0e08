"""References for `compare`, by brute-force sums over G and U and a general optimiser."""

import numpy as np
from scipy import optimize, special

from tests.released.cases import field
from tests.variables import plain
from tests.variables.registry import near, reference

STEPS = [1, 3]
SCORES = np.linspace(-5.5, 5.5, 31)
SHARES = special.softmax(-(SCORES**2) / 2)
CELLS = np.linspace(-7, 7, 141)


def divergence(counts, probabilities):
    """Return that of counts from probabilities, each row of which sums to one."""
    expected = counts.sum(axis=-1, keepdims=True) * (probabilities + 1e-12)
    return special.rel_entr(counts, expected).sum() / counts.sum()


def minimised(function, start):
    found = optimize.minimize(function, start, method="BFGS", options={"gtol": 1e-4})
    return found.x


def of_values(edges, location, scale, spread=0.0):
    below = special.ndtr((edges[:, None] - location) / (scale * np.exp(spread * SCORES))) @ SHARES
    return np.diff(below, prepend=0, append=1)


def of_pairs(edges, location, scale, rho, spread=0.0, level=0.0):
    """Return the probability of a pair's second bin given its first, where G has a mean `level`."""
    middles = (CELLS[1:] + CELLS[:-1]) / 2
    cuts = (edges[:, None] - location) / (scale * np.exp(spread * SCORES)) - level
    below = SHARES @ np.clip((cuts[..., None] - CELLS[:-1]) / np.diff(CELLS), 0, 1)
    bins = np.diff(below, axis=0, prepend=0, append=1)
    squares = middles**2 + middles[:, None] ** 2 - 2 * rho * np.outer(middles, middles)
    joint = bins @ np.exp(-squares / (2 * (1 - rho**2))) @ bins.T + 1e-18
    return joint / joint.sum(axis=1, keepdims=True)


def of_sizes(edges, scale, rho, spread=0.0, level=0.0):
    u, v = np.exp(spread * SCORES), np.exp(spread * SCORES)[:, None]
    widths, means = np.sqrt(u * u + v * v - 2 * rho * u * v), level * (u - v)
    beyond = 2 * special.ndtr((means - edges[:, None, None] / scale) / widths) @ SHARES @ SHARES
    return -np.diff(beyond, append=0)


def pair_counts(first, second, edges):
    both, edges = np.isfinite(first + second), [-np.inf, *edges, np.inf]
    counts = np.histogram2d(first[both], second[both], [edges, edges])[0]
    return counts + counts.T


def size_divergence(counts, edges, scale, tails):
    starts = np.arange(0, np.flatnonzero(counts).max() + 3, 2)
    counts, edges = np.add.reduceat(counts, starts), edges[starts]
    return optimize.minimize_scalar(
        lambda rho: divergence(counts, of_sizes(edges, scale, rho, *tails)), bounds=(-0.9, 0.99)
    ).fun


def standard_error(blocks, gains):
    """Return that of the mean gain, from its scatter over blocks, or else over single pairs."""
    counts = blocks.sum(axis=0)
    gains = gains - np.sum(counts * gains) / counts.sum()
    by_block, by_pair = np.sum((blocks * gains).sum(axis=(1, 2)) ** 2), np.sum(counts * gains**2)
    return np.sqrt(max(by_block, 2 * by_pair)) / counts.sum()


@reference
def gaussian_and_lognormal():
    # A fit stores the bins that a comparison uses; pairs take every second edge.
    bins = field().gsg.fit(steps=STEPS, direction="x")
    values, edges = bins["value_counts"].values, bins["value_edges"].values
    halves = edges[1::2]
    ends = np.reshape(plain.ends(field(), 1), (2, 8, 8, 8, 9)).transpose(1, 3, 0, 2, 4)
    blocks = np.array([pair_counts(*block, halves) for row in ends for block in row])
    counts, rows, logs = blocks.sum(axis=0), [], []
    for tails in ([], [0.3, 0.0]):
        alone = minimised(lambda x: divergence(values, of_values(edges, *x)), [3, 1.2, *tails[:1]])

        def of_free(x):
            return of_pairs(halves, *x[:2], np.tanh(x[2]), *x[3:])

        # The level has a weak normal prior, of variance 1/4; each pair is counted four times.
        joint = minimised(
            lambda x, f=of_free: divergence(counts, f(x)) + 8 * np.sum(x[4:] ** 2) / counts.sum(),
            [3, 1.2, 1, *tails],
        )
        sizes = zip(bins["increment_counts"].values, bins["increment_edges"].values, strict=True)
        logs.append(np.log(of_free(joint) + 1e-12))
        rows.append(
            {
                "kl_marginal": divergence(values, of_values(edges, *alone)),
                "kl_pairs": divergence(counts, of_free(joint)),
                "kl_increments": [size_divergence(*each, joint[1], joint[3:]) for each in sizes],
                "shape": 2 - abs(joint[3]) if tails else np.nan,
            }
        )
    # These sums are themselves good to about 1%.
    expected = {name: near([row[name] for row in rows], 0.02) for name in rows[0]}
    return field().gsg.compare(["gaussian", "lognormal"], steps=STEPS, direction="x"), expected | {
        "kl_pairs_error": near([standard_error(blocks, logs[0] - logs[1]), 0], 0.03),
        "best": "lognormal",
        "status": 0,
        "pairs": bins["pairs"].values,
        "distance": plain.CELL * np.array(STEPS),
    }
