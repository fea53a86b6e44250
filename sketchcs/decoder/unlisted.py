"""The size of the loudest key that has no name, from what the named keys leave unexplained."""

import math

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.linear.matrix import HashedMatrix, Matrix

_SIGMAS_PER_MEDIAN = 1.4826  # for the absolute value of Gaussian noise
_BEYOND_NOISE = 1.5  # sigmas past the largest row that noise alone would give
_ROWS_TRIED = 8


def loudest_unlisted(matrix: Matrix, residual: Array) -> int:
    """About its absolute count, or 0 if no key stands out from the rest."""
    sizes = np.abs(residual.astype(np.float64))
    end = min(matrix.stripe_rows * 3 // 4, matrix.m // 3)  # few keys reach the ends of the stripe
    sigma = _SIGMAS_PER_MEDIAN * np.median(sizes[end : matrix.m - end])
    if sizes.max() <= sigma * (math.sqrt(2 * math.log(matrix.m)) + _BEYOND_NOISE):
        return 0
    if not isinstance(matrix, HashedMatrix):
        return max(round(sizes.max() / matrix.largest_entry), 1)
    # A key's loudest row follows its next loudest, a segment apart. Keys that merely share a row do not.
    weights, segment, largest = matrix.stripe.weights[::-1], matrix.stripe_rows // matrix.degree, 0.0
    for row in np.argpartition(-sizes, min(_ROWS_TRIED, matrix.m - 1))[:_ROWS_TRIED].tolist():
        earlier = (
            sizes[max(row - (back + 1) * segment, 0) : max(row - (back - 1) * segment, 0)] for back in (1, 2)
        )
        counts = [rows.max(initial=0) / weight for rows, weight in zip(earlier, weights[1:], strict=False)]
        largest = max(largest, min(sizes[row] / weights[0], *counts))
    return max(round(largest), 1)


def about(size: int) -> int:
    """Rounded to two digits."""
    return round(size, min(2 - len(str(size)), 0))
