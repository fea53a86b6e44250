"""What can be said when an answer does not verify: 95% intervals, and how many keys there were."""

import numpy as np

from sketchcs.base.arrays import LARGEST_FLOAT_COUNT, Array
from sketchcs.linear.counters import Counters

# Wider than a Gaussian's 1.96, because the noise of colliding keys has heavier tails.
SIGMAS = 2.3
_LEAST_ROWS = 16
_MOST_BUSY = 0.4
_FULL = 0.55


def interval(counts: Array, offset: Array, noise: Array, signed: bool) -> tuple[Array, Array]:
    """Bounds around what the rows alone say, counts + offset, stretched to hold the estimate.

    They leave the prior out, so they cover heavy keys as often as they cover the many empty ones. The top
    of a long list holds its luckiest noise, so they also hold zero unless luck cannot explain the count.
    """
    reach = SIGMAS * np.sqrt(noise)
    maybe_idle = np.abs(counts + offset) < (1.0 + np.sqrt(2 * np.log(len(counts) + 1))) * np.sqrt(noise)
    below = np.clip(np.rint(offset - reach), -LARGEST_FLOAT_COUNT - counts, 0).clip(-LARGEST_FLOAT_COUNT)
    above = np.clip(np.rint(offset + reach), 0, np.maximum(LARGEST_FLOAT_COUNT - counts, 0)).clip(
        0, LARGEST_FLOAT_COUNT
    )
    if not signed:
        # Noise that points far below zero says little about how small the count is.
        above = np.maximum(above, np.rint(reach / 2 - counts).clip(0, LARGEST_FLOAT_COUNT))
    low, high = counts + below.astype(np.int64), counts + above.astype(np.int64)
    low[maybe_idle & (low > 0)] = high[maybe_idle & (high < 0)] = 0
    return low if signed else np.maximum(low, 0), high


def estimate_distinct(counters: Counters) -> tuple[int, bool]:
    """The number of non-zero keys, from how many of the most lightly loaded rows are still zero.

    Busier rows are left out: there, small counts cancel often enough to pass for empty.
    Also returns whether even those rows are full, in which case the number is only a lower bound.
    """
    chance = counters.matrix.row_moment(0)
    lightest = np.argsort(chance, kind="stable")
    lightest = lightest[chance[lightest] > 0]
    busy = np.cumsum(counters.values[lightest].any(axis=1))
    quiet = np.flatnonzero(busy <= _MOST_BUSY * np.arange(1, len(busy) + 1))
    used = min(max(int(quiet.max(initial=0)) + 1, _LEAST_ROWS), len(busy))
    chance, seen = chance[lightest[:used]], min(busy[used - 1], used - 0.5)
    fewer, more = 0.5, 2.0**50
    while more > 1.01 * fewer:
        keys = (fewer * more) ** 0.5
        fewer, more = (keys, more) if -np.expm1(-keys * chance).sum() < seen else (fewer, keys)
    return round(more), bool(seen > _FULL * used)


def capacity_to_suggest(distinct: float, capacity: int) -> int:
    """A round capacity with room for the error in `distinct`."""
    wanted = int(1.25 * max(distinct, capacity)) + 1
    step = 10 ** max(len(str(wanted)) - 2, 0)
    return -(-wanted // step) * step
