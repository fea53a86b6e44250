"""Matching pursuit: give a count to each candidate whose rows gain more from it than naming it costs.

Each count that is subtracted quietens rows for the next, and a wrong one is dropped when they contradict it.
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
    loudest_entry: int  # if not 0, a count is as common as rows of this many times its size...
    rows: Density  # ...among these
    positive: bool  # whether other counts are impossible


def pursue(
    density: Density, columns: tuple[Array, Array], residual: Array, counts: Array, price: Price, bars: Array
) -> Array:
    """Refit each key in turn, changing `counts` and `residual`. Returns each one's gain less its price.

    A key keeps a count only if that score is above its bar.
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
    """The most that one row can prove: a look-alike nearby shares its place and sign by this much chance."""
    return math.log(2 * matrix.stripe_rows / matrix.degree / matrix.split)


def is_no_lookalike(fits: Fits, matrix: Matrix, candidates: int) -> Array:
    """Which fits are too good for any of so many candidates to have borrowed from a key without a name."""
    starts = matrix.m - matrix.stripe_rows + 1
    nearby = candidates * min(matrix.stripe_rows / matrix.degree / (3 * starts), 1) / matrix.split
    return fits.capped_gains > math.log(max(nearby, 1)) + _MARGIN


@kernel
def rough_scores(
    density: Density, columns: tuple[Array, Array], residual: Array, price: Price, scores: Array
) -> None:
    """A quicker score of keys with no count yet, from the counts that their three loudest entries suggest."""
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
