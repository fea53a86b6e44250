"""Matching pursuit: give a candidate a count if the gain in its rows' likelihood beats the prior odds.

Subtracting each count lowers the noise for the next key. A wrong count is dropped once its rows contradict
it.
"""

import math
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel
from sketchcs.decoder.density import Density, log_probabilities, log_probability
from sketchcs.decoder.fit import Fits, best_count, likelihood, load_rows
from sketchcs.linear.matrix import Matrix

_MARGIN = math.log(100)  # the odds against chance at which a key is believed
_HOPELESS = -1000.0


class Price(NamedTuple):
    """The log odds against a candidate having a given count, before its rows are seen."""

    nats: float
    loudest_entry: int  # if not 0, a count's prior is the probability of count * loudest_entry under `rows`
    rows: Density
    positive: bool  # whether counts must be positive


def pursue(
    density: Density, columns: tuple[Array, Array], residual: Array, counts: Array, price: Price, bars: Array
) -> Array:
    """Refit each key in turn, changing `counts` and `residual`. Return each key's gain less its price.

    A key keeps its count only if that score is above its entry in `bars`.
    """
    scores = np.array(bars, np.float32)
    _pursue(density, columns, residual, counts, price, scores, np.zeros((2, len(columns[0])), np.int64))
    return scores


@kernel
def _pursue(
    density: Density,
    columns: tuple[Array, Array],
    residual: Array,
    counts: Array,
    price: Price,
    scores: Array,
    scratch: Array,
) -> None:
    rows, values, entries = columns[0], scratch[0], scratch[1]
    for key in range(len(counts)):
        load_rows(columns, key, residual, counts[key], scratch)
        count, score = best_count(density, values, entries, price.positive)
        score -= likelihood(density, values, entries, 0) + price.nats
        if price.loudest_entry:
            score += log_probability(price.rows, price.loudest_entry * count)
        score = score if count else _HOPELESS
        count = count if score > scores[key] else 0
        scores[key] = score
        if count != counts[key]:
            for j in range(len(rows)):
                residual[rows[j, key]] -= entries[j] * (count - counts[key])
            counts[key] = count


def scores_apart(
    density: Density, columns: tuple[Array, Array], residual: Array, counts: Array, price: Price
) -> Array:
    """Each key's gain less its price, if it alone were given its count."""
    rows, entries = columns
    values = residual[rows]
    gains = log_probabilities(density, values - entries * counts) - log_probabilities(density, values)
    return gains.sum(axis=0) + log_probabilities(price.rows, price.loudest_entry * counts) - price.nats


def row_cap(matrix: Matrix) -> float:
    """Return the most evidence, in nats, that one row can give: another key may share it by chance."""
    return math.log(2 * matrix.stripe_rows / matrix.degree / matrix.split)


def is_no_lookalike(fits: Fits, matrix: Matrix, candidates: int) -> Array:
    """Tell which fits are too good to come from sharing a few rows with some unnamed key by chance."""
    starts = matrix.m - matrix.stripe_rows + 1
    nearby = candidates * min(matrix.stripe_rows / matrix.degree / (3 * starts), 1) / matrix.split
    return fits.capped_gains > math.log(max(nearby, 1)) + _MARGIN


@kernel
def rough_scores(
    density: Density, columns: tuple[Array, Array], residual: Array, price: Price, scores: Array
) -> None:
    """Quickly score keys that have no count yet, trying only the counts from their three largest entries."""
    rows, entries = columns
    for key in range(np.uintp(len(scores))):
        best, before = np.float32(_HOPELESS), np.float32(0)
        for j in range(len(rows)):
            before += log_probability(density, residual[rows[j, key]])
        for loud in range(max(len(rows) - 3, 0), len(rows)):
            count = np.int64(np.rint(residual[rows[loud, key]] / entries[loud, key]))
            after = log_probability(price.rows, price.loudest_entry * count)
            for j in range(len(rows)):
                after += log_probability(density, residual[rows[j, key]] - entries[j, key] * count)
            is_possible = (count > 0) | ((count < 0) & ~price.positive)
            best = max(best, after if is_possible else np.float32(_HOPELESS))
        scores[key] = best - before - price.nats
