"""What can be said when an answer does not verify: 95% intervals, and how many keys there were."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import LARGEST_FLOAT_COUNT, Array
from sketchcs.linear.counters import Counters

# Wider than a Gaussian's 1.96, because the noise of colliding keys has heavier tails.
SIGMAS = 2.3
_RANK_SAMPLE = 2**14
_LEAST_ROWS = 16
_MOST_BUSY = 0.4
_FULL = 0.55


def interval(counts: Array, offset: Array, noise: Array, signed: bool) -> tuple[Array, Array]:
    """Return 95% bounds around counts + offset, which is what the rows say without the prior.

    Leaving out the prior makes the bounds cover heavy keys as often as absent ones. The top of a long list
    favours keys with lucky noise, so bounds there reach further towards zero. They include zero if luck alone
    could explain the count.
    """
    maybe_idle = np.abs(counts + offset) < (1.0 + np.sqrt(2 * np.log(len(counts) + 1))) * np.sqrt(noise)
    low, high = bounds(counts, offset, SIGMAS * np.sqrt(noise), signed)
    picked = bounds(counts, offset, _sigmas_by_rank(counts) * np.sqrt(noise), signed)
    low, high = np.where(counts > 0, picked[0], low), np.where(counts < 0, picked[1], high)
    low[maybe_idle & (low > 0)] = high[maybe_idle & (high < 0)] = 0
    return low, high


def _sigmas_by_rank(counts: Array) -> Array:
    """Return each count's half-width in sigmas, wider for higher ranks (Benjamini and Yekutieli, 2005).

    For a count in the top share s, this is about the normal quantile of 1 - 0.025 s.
    """
    sizes = np.abs(counts)
    sample = np.sort(sizes[:: len(sizes) // _RANK_SAMPLE + 1])
    share = np.maximum(1 - np.searchsorted(sample, sizes) / max(len(sample), 1), 1 / max(len(sizes), 1))
    return np.maximum(np.sqrt(-2 * np.log(0.025 * share)) - 0.6, SIGMAS)


def bounds(counts: Array, offset: Array, reach: Array | float, signed: bool) -> tuple[Array, Array]:
    """Return counts + offset, plus and minus `reach`, widened where needed to include `counts`."""
    below = np.clip(np.rint(offset - reach), -LARGEST_FLOAT_COUNT - counts, 0).clip(-LARGEST_FLOAT_COUNT)
    headroom = np.maximum(LARGEST_FLOAT_COUNT - counts, 0)
    above = np.clip(np.rint(offset + reach), 0, headroom).clip(0, LARGEST_FLOAT_COUNT)
    if not signed:
        # Noise that points far below zero says little about how small the count is.
        above = np.maximum(above, np.rint(reach / 2 - counts).clip(0, LARGEST_FLOAT_COUNT))
    low, high = counts + below.astype(np.int64), counts + above.astype(np.int64)
    return low if signed else np.maximum(low, 0), high


class Distinct(NamedTuple):
    keys: int
    most: int | None  # a near-certain upper bound; None if `keys` is only a lower bound


def estimate_distinct(counters: Counters) -> Distinct:
    """The number of non-zero keys, from how many of the most lightly loaded rows are still zero.

    Busier rows are left out: there, small counts cancel often enough to pass for empty.
    """
    matrix = counters.matrix
    chance = matrix.row_moment(0)
    lightest = np.argsort(chance, kind="stable")
    lightest = lightest[chance[lightest] > 0]
    busy = np.cumsum(counters.values[lightest].any(axis=1))
    quiet = np.flatnonzero(busy <= _MOST_BUSY * np.arange(1, len(busy) + 1))
    used = min(max(int(quiet.max(initial=0)) + 1, _LEAST_ROWS), len(busy))
    chance, seen = chance[lightest[:used]], min(busy[used - 1], used - 0.5)
    # One key can fill several of these rows, so they hold less evidence than their number.
    rows_per_key = min(1 + used * matrix.degree / (2 * matrix.stripe_rows), matrix.degree)
    at_most = seen + 3 * (rows_per_key * (seen + 1)) ** 0.5 + 3 * rows_per_key
    is_bounded = seen <= _FULL * used and at_most < 0.9 * used
    return Distinct(_keys_that_fill(chance, seen), _keys_that_fill(chance, at_most) if is_bounded else None)


def _keys_that_fill(chance: Array, rows: float) -> int:
    """Find by bisection how many keys are expected to make this many rows non-zero."""
    fewer, more = 0.5, 2.0**50
    while more > 1.01 * fewer:
        keys = (fewer * more) ** 0.5
        fewer, more = (keys, more) if -np.expm1(-keys * chance).sum() < rows else (fewer, keys)
    return round(more)


def capacity_to_suggest(distinct: float, capacity: int) -> int:
    """A round capacity with room for the error in `distinct`."""
    wanted = int(1.25 * max(distinct, capacity)) + 1
    step = 10 ** max(len(str(wanted)) - 2, 0)
    return -(-wanted // step) * step
