"""Estimates the size of the largest unnamed key, from what the named keys leave unexplained."""

import math

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.linear.matrix import HashedMatrix, Matrix

_BEYOND_NOISE = 1.2  # times the largest row that noise alone would give
_ROWS_TRIED = 8


def loudest_unlisted(matrix: Matrix, residual: Array) -> int:
    """Return roughly the absolute count of the largest key in `residual`, or 0 if none stands out."""
    sizes = np.abs(residual.astype(np.float64))
    end = min(matrix.stripe_rows * 3 // 4, matrix.m // 3)  # few keys reach the ends of the stripe
    if sizes.max() <= _BEYOND_NOISE * _largest_by_chance(sizes[end : matrix.m - end], matrix.m):
        return 0
    if not isinstance(matrix, HashedMatrix):
        return max(round(sizes.max() / matrix.largest_entry), 1)
    # One key's three largest entries lie in consecutive segments. A chance pile-up has no such pattern.
    weights, segment, largest = matrix.stripe.weights[::-1], matrix.stripe_rows // matrix.degree, 0.0
    for row in np.argpartition(-sizes, min(_ROWS_TRIED, matrix.m - 1))[:_ROWS_TRIED].tolist():
        reaches = ((row - (back + 1) * segment, row - (back - 1) * segment) for back in (1, 2))
        earlier = (sizes[max(start, 0) : max(stop, 0)] for start, stop in reaches)
        counts = [rows.max(initial=0) / weight for rows, weight in zip(earlier, weights[1:], strict=False)]
        largest = max(largest, min(sizes[row] / weights[0], *counts))
    return max(round(largest), 1)


def _largest_by_chance(sizes: Array, rows: int) -> float:
    """Predict the largest row of pure noise from a Weibull tail, taken to be no heavier than exponential."""
    median, high = np.quantile(sizes, [0.5, 0.9])
    power = min(math.log(high / median, math.log2(10)), 1) if median else 1
    return float(median * math.log2(rows) ** power)


def about(size: int) -> int:
    """Round to two significant digits."""
    return round(size, min(2 - len(str(size)), 0))
