"""Estimates from a sample in which each key had the same chance: sums, and how many keys were not seen."""

import numpy as np

from sketchcs.base.arrays import LARGEST_FLOAT_COUNT, Array

_SIGMAS, _MISS = 2.0, 0.025  # on each side
_RIVALS = 3  # standard errors


def typical_sizes(amounts: Array) -> Array:
    """In each measure, the size of the keys that cause most of a sum's error."""
    squares = amounts.astype(np.float64) ** 2
    return np.sqrt((squares**2).sum(axis=0) / np.maximum(squares.sum(axis=0), 1))


def scaled_sums(
    rows: Array, named: Array, amounts: Array, chance: float, typical: Array, signed: bool
) -> Array:
    """For each row and each measure: the sum over all sampled and unsampled keys, and its 95% interval.

    `rows` says which row each sampled key belongs to, and `named` what else each row has. The sum is Horvitz
    and Thompson's. The interval is the gamma interval of Fay and Feuer (1997): it allows for one more key of
    the `typical` size, and reaches down to what was seen if a row has few sampled keys. Rises and falls get
    an interval each, which are combined.
    """
    chance, found = max(chance, 2.0**-62), np.zeros((*named.shape, 3))
    for measure, values in enumerate(amounts.T.astype(np.float64)):
        unseen, others = typical[measure] * np.sqrt(1 - chance) / chance, named[:, measure]
        rise = _one_sided(rows, others, values.clip(0), chance, unseen)
        fall = _one_sided(rows, -others, (-values).clip(0), chance, unseen * signed)
        middle = rise[1] - fall[1]
        low, high = middle - np.hypot(rise[2], fall[3]), middle + np.hypot(rise[3], fall[2])
        found[:, measure] = np.stack([(rise[0] - fall[0]).clip(low, high), low, high], axis=1)
    return np.rint(found).clip(-LARGEST_FLOAT_COUNT / 4, LARGEST_FLOAT_COUNT / 4).astype(np.int64)


def _one_sided(rows: Array, named: Array, values: Array, chance: float, unseen: float) -> tuple[Array, ...]:
    """The estimate to show, the unbiased one, and how far the interval reaches below and above that."""
    seen, squares = np.bincount(rows, values, len(named)), np.bincount(rows, values**2, len(named))
    mean, variance = seen / chance, squares * (1 - chance) / chance**2
    sigmas = _sigmas_if_lucky(named + mean, np.sqrt(variance)) if variance.any() else _SIGMAS
    low = np.maximum(_gamma_quantile(mean, variance, -sigmas), seen)
    high = _gamma_quantile(mean + unseen, variance + unseen**2, _SIGMAS)
    # A lone sampled key stands only for itself. Otherwise lucky light keys would lead a list.
    loneliness = (squares / np.maximum(seen, 1) ** 2) ** 2
    return mean - loneliness * (mean - seen), mean, mean - low, high - mean


def _sigmas_if_lucky(sums: Array, errors: Array) -> Array:
    """A row that leads many rivals of about its size may lead by luck, so its interval reaches further down.

    As Benjamini and Yekutieli (2005) do, the chance of a miss is scaled by the share of the rivals that lead.
    """
    ordered = np.sort(sums)
    rank, rivals = (len(sums) - np.searchsorted(ordered, least) for least in (sums, sums - _RIVALS * errors))
    return _SIGMAS + np.sqrt(-2 * np.log(_MISS * rank / rivals)) - np.sqrt(-2 * np.log(_MISS))


def _gamma_quantile(mean: Array, variance: Array, sigmas: Array | float) -> Array:
    """By the approximation of Wilson and Hilferty."""
    spread = variance / (9 * np.maximum(mean, 1e-9) ** 2)
    return mean * (1 - spread + sigmas * np.sqrt(spread)).clip(0) ** 3


def unseen_rows(keys_per_row: Array, chance: float) -> tuple[int, int, int]:
    """How many rows had no sampled key, with a 95% interval, from the sampled keys of those that had.

    It is most if every row has one key. It is least if all rows have as many keys (Chao and Lin, 2012). The
    estimate takes the rows to be a mixture of those two kinds.
    """
    once, twice, thrice = np.bincount(keys_per_row.clip(0, 4), minlength=5)[1:4].astype(np.float64)
    odds = (1 - chance) / max(chance, 2.0**-62)

    def if_alike(singles: float, doubles: float) -> float:
        return singles**2 * odds / (2 * doubles * odds + singles) if singles > 0 else 0.0

    fewer, more = (_SIGMAS * np.sqrt((once + extra) * (1 - chance)) for extra in (0, 4))
    low, high = if_alike(once - fewer, twice + _SIGMAS * np.sqrt(twice)), (once + more) * odds
    keys = 2 + 3 * odds * thrice / max(twice, 1)  # in each of the rows that have several
    of_several = min(once, 2 * odds * twice / (keys - 1))
    # Rows of one key are scaled up the most, so they are believed only as far as they stand out from noise.
    lone, variance = once - of_several, once + of_several**2 * (1 / (thrice + 1) + 4 / (twice + 1))
    lone = max(lone - _SIGMAS**2 * variance / lone, 0) if lone else 0
    estimate = lone * odds + if_alike(once - lone, twice)
    return round(min(max(estimate, low), high)), round(low), round(high)
