"""How likely each value of a row is, learned from the rows themselves.

The noise that unnamed keys add to a row is far from Gaussian: it is mostly zero in a lightly loaded sketch,
and heavy-tailed in a full one. A histogram with bins of growing width fits both cases. Values that repeat
often get their own entries in a small hash table.
"""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.intrinsics import float_bits
from sketchcs.base.jit import helper, kernel

_BIN_SHIFT = 49  # keeps a float64's exponent and three mantissa bits: eight bins for each doubling
_FIRST_BIN, _BINS = 1023 * 8, 64 * 8
_EDGES = np.ceil((np.arange(_BINS + 1) + _FIRST_BIN << _BIN_SHIFT).view(np.float64))  # bins hold |value| + 1
_WIDTHS = np.diff(_EDGES)
_CROWDED, _CROWDED_GRID = 0.06, 0.3  # a sketch is crowded if a smaller share of its rows is zero
_LEAST_ROWS, _LEAST_SHARE = 6, 0.1
_UNSEEN_ROWS = 0.03  # the rows assumed to be in each bin above the largest value
_RAREST = 0.05  # no value is less likely than zero is, times this, over the number of rows
_SLOT_BITS = 12
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_LEAST_REPEATS, _REPEAT_EXCESS = 4, 8


class Density(NamedTuple):
    """Natural logarithms of the probability of one value. Both signs are equally likely."""

    by_bin: Array
    repeated: Array  # a hash table of sizes that are far commoner than their neighbours
    by_repeated: Array

    @classmethod
    def of(cls, rows: Array, fitted: int | np.integer = 0) -> "Density":
        """Learn the density of `rows`. One zero row is discounted per `fitted` key, as a fit may cause it."""
        sizes, repeats = np.unique(np.abs(rows[rows != 0]), return_counts=True)
        bins = ((np.abs(sizes.astype(np.float64)) + 1).view(np.int64) >> _BIN_SHIFT) - _FIRST_BIN
        zeros = max(len(rows) - repeats.sum() - fitted, 0)
        expected = (np.bincount(bins, repeats, _BINS)[bins] - repeats) / _WIDTHS[bins]
        is_repeated = (_WIDTHS[bins] > 1) & (repeats >= _LEAST_REPEATS + _REPEAT_EXCESS * expected)
        # If all counts are equal, every row is a multiple of that count, and values repeat in any sketch.
        is_grid = 2 * repeats[is_repeated].sum() > repeats.sum()
        is_crowded = zeros < (_CROWDED_GRID if is_grid else _CROWDED) * len(rows)
        is_repeated &= not is_crowded  # in a crowded sketch no single value stands out, not even zero
        chosen = np.flatnonzero(is_repeated)[np.argsort(repeats[is_repeated], kind="stable")]
        slots = sizes[chosen].view(np.uint64) * _SPREAD >> np.uint64(64 - _SLOT_BITS)
        repeated, by_repeated = np.full(1 << _SLOT_BITS, -1), np.zeros(1 << _SLOT_BITS, np.float32)
        repeated[slots], by_repeated[slots] = sizes[chosen], np.log((repeats[chosen] - 1) / (2 * len(rows)))
        histogram = np.bincount(bins, np.where(is_repeated, 1, repeats), _BINS).astype(np.float64)
        histogram[0] = min(zeros, _CROWDED * len(rows)) if is_crowded else 0
        each = _rows_per_value(histogram, is_crowded)
        each[0] = max(each[:25].max(), 0 if is_crowded else zeros)
        # Keep a floor under every probability, since keys that cancel in a row can hide any value.
        each = np.maximum(each, each[0] * _RAREST / len(rows))
        by_bin = np.log(each / len(rows)).astype(np.float32)
        return cls(by_bin, repeated if len(chosen) else repeated[:0], by_repeated)

    @property
    def zero_share(self) -> float:
        return float(np.exp(self.by_bin[0]))


def _rows_per_value(histogram: Array, is_crowded: bool) -> Array:
    """Smooth the histogram by merging neighbouring bins until each group holds enough rows."""
    each = _UNSEEN_ROWS / np.maximum(_WIDTHS, 1)
    first, held, left = 0 if is_crowded else 1, 0.0, histogram.sum()
    for last in np.flatnonzero(histogram).tolist():
        held += histogram[last]
        if held >= min(max(_LEAST_ROWS, is_crowded * _LEAST_SHARE * left), left):
            each[first : last + 1] = held / (_EDGES[last + 1] - max(_EDGES[first], 1.5))  # zero has one sign
            first, held, left = last + 1, 0.0, left - held
    return each / 2


@helper
def log_probability(density: Density, value: int) -> np.float32:
    size = abs(value)
    smooth = density.by_bin[np.uintp((float_bits(abs(np.float64(value)) + 1) >> _BIN_SHIFT) - _FIRST_BIN)]
    if not len(density.repeated):
        return smooth
    slot = np.uint64(size) * _SPREAD >> np.uint64(64 - _SLOT_BITS)
    return density.by_repeated[slot] if density.repeated[slot] == size else smooth


def log_probabilities(density: Density, values: Array) -> Array:
    found = np.empty(values.shape, np.float32)
    _log_probabilities(density, values.ravel(), found.reshape(-1))
    return found


@kernel
def _log_probabilities(density: Density, values: Array, found: Array) -> None:
    for i in range(len(values)):
        found[i] = log_probability(density, values[i])
