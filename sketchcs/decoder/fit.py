"""Estimates one key's count from its own rows, treating all other keys as noise. Outliers are ignored."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import LARGEST_FLOAT_COUNT, Array
from sketchcs.base.jit import helper, kernel
from sketchcs.decoder.density import Density, log_probability

_OUTLIER = 3.0  # a row this many nats less likely than zero stays out of the mean
_ROUGHNESS = 1.0  # nats by which the mean may score lower and still win, since the histogram is coarse


class Fits(NamedTuple):
    """A fitted count for each key. Its gain is the log likelihood ratio of that count against zero."""

    counts: Array
    gains: Array
    capped_gains: Array  # the same, with each row's contribution capped

    @classmethod
    def room_for(cls, keys: int) -> "Fits":
        return cls(np.zeros(keys, np.int64), *np.zeros((2, keys), np.float32))


@helper
def likelihood(density: Density, values: Array, entries: Array, count: int | np.int64) -> float:
    """The log likelihood of a key's rows, if it has this count."""
    total = 0.0
    for j in range(len(values)):
        total += log_probability(density, values[j] - entries[j] * count)
    return total


@helper
def best_count(
    density: Density, values: Array, entries: Array, positive: bool | np.bool_
) -> tuple[np.int64, float]:
    """Return a key's likeliest count and its log likelihood.

    Each row suggests one count. The best of those is then refined to the mean of the rows that agree with it.
    """
    best, most = np.int64(0), -np.inf
    for j in range(len(values)):
        if entries[j] != 0:
            count = np.int64(np.rint(values[j] / entries[j]))
            if abs(count) >= 2**50:  # past a float's precision
                count = values[j] // entries[j]
            if count != best or most == -np.inf:
                if positive and count <= 0:
                    continue
                found = likelihood(density, values, entries, count)
                best, most = (count, found) if found > most else (best, most)
    moment = weight = 0.0
    for j in range(len(values)):
        miss = values[j] - entries[j] * best
        agrees = log_probability(density, miss) > density.by_bin[0] - _OUTLIER
        moment += agrees * entries[j] * np.float64(miss)
        weight += agrees * entries[j] * entries[j]
    step = np.rint(moment / max(weight, 1.0))
    if step != 0 and abs(best + step) < LARGEST_FLOAT_COUNT and (best + step > 0 or not positive):
        found = likelihood(density, values, entries, best + np.int64(step))
        if found >= most - _ROUGHNESS:
            return best + np.int64(step), found
    return best, most


@helper
def load_rows(columns: tuple[Array, Array], key: int, residual: Array, own: int, scratch: Array) -> None:
    """Put a key's rows, with its `own` count added back, in scratch[0], and its entries in scratch[1]."""
    rows, entries = columns
    for j in range(len(rows)):
        scratch[1, j] = entries[j, key]
        scratch[0, j] = residual[rows[j, key]] + scratch[1, j] * own


@kernel
def _fit_all(
    density: Density, columns: tuple[Array, Array], residual: Array, cap: float, fits: Fits, scratch: Array
) -> None:
    values, entries = scratch[0], scratch[1]
    for key in range(len(fits.counts)):
        load_rows(columns, key, residual, fits.counts[key], scratch)
        count = best_count(density, values, entries, np.bool_(False))[0]  # a bare False would recompile
        gain = capped = 0.0
        for j in range(len(values)):
            row_gain = log_probability(density, values[j] - entries[j] * count)
            row_gain -= log_probability(density, values[j])
            gain, capped = gain + row_gain, capped + min(row_gain, cap)
        fits.counts[key], fits.gains[key], fits.capped_gains[key] = count, gain, capped


def fit_all(
    density: Density, columns: tuple[Array, Array], residual: Array, cap: float, own: Array | int = 0
) -> Fits:
    """Fit each key on its own. `own` is the count that was already subtracted from `residual` for it.

    A fit's error does not depend on the true count, so fitting absent keys measures the error for all keys.
    """
    fits = Fits.room_for(columns[0].shape[1])
    fits.counts[:] = own
    _fit_all(density, columns, residual, cap, fits, np.zeros((2, len(columns[0])), np.int64))
    return fits
