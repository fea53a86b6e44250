"""The equations y = F x for one set of candidate keys. Columns are computed when needed, and never all held."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.linear.counters import FINGERPRINT_MODULUS, Counters
from sketchcs.linear.matrix import Matrix

_CHUNK = 2**15
_SORTING_SLACK = 64  # columns are sorted to within this fraction of the stripe's width


class Columns:
    """Candidates along the stripe: column c is that of `words[order[c]]`, or of those `chosen` among them."""

    def __init__(self, matrix: Matrix, words: Array, order: Array, chosen: Array | None = None) -> None:
        self.matrix, self.words, self.order, self._chosen = matrix, words, order, chosen

    @classmethod
    def along_stripe(cls, matrix: Matrix, words: Array) -> "Columns":
        return cls(matrix, words, matrix.stripe_order(words))

    def __len__(self) -> int:
        return len(self.order if self._chosen is None else self._chosen)

    def only(self, chosen: Array) -> "Columns":
        """`chosen` holds rising places in `order`."""
        return Columns(self.matrix, self.words, self.order, chosen)

    def places(self, start: int, size: int) -> Array | slice:
        """Where some consecutive columns are in `order`."""
        return slice(start, start + size) if self._chosen is None else self._chosen[start : start + size]

    def part(self, start: int, stop: int) -> tuple[Array, Array]:
        return self.matrix.columns(self.words[self.order[self.places(start, stop - start)]])

    def first_row_from(self, column: int) -> int:
        """A row before which neither this column nor any later one has an entry."""
        if column >= len(self):
            return self.matrix.m
        width = self.matrix.stripe_rows
        if len(self.order) * width < _SORTING_SLACK * self.matrix.m:  # too few to be sorted that finely
            return 0
        return max(int(self.part(column, column + 1)[0].max()) - width - width // _SORTING_SLACK - 1, 0)


def subtract(
    matrix: Matrix, words: Array, counts: Array, residual: Array, order: Array | None = None
) -> None:
    """residual -= F counts, for one measure. With `order`, count c belongs to `words[order[c]]`."""
    for start in range(0, len(counts), _CHUNK):
        active = start + np.flatnonzero(counts[start : start + _CHUNK])
        chosen = words[active if order is None else order[active]].astype(np.uint64, copy=False)
        matrix.add(chosen, -counts[active], None, residual)


def verifies(
    counters: Counters, measure: int, keys: tuple[Array, Array], counts: Array, order: Array | None = None
) -> bool:
    """The only test of exactness. Many vectors re-encode to y, so the fingerprint must match too.

    `keys` holds words and tags.
    """
    (words, tags), matrix, y = keys, counters.matrix, counters.values[:, measure]
    fingerprint = 0
    for start in range(0, len(counts), _CHUNK):
        active = start + np.flatnonzero(counts[start : start + _CHUNK])
        chosen = tags[active if order is None else order[active]].astype(np.uint64, copy=False)
        fingerprint += counters.fingerprint_of(chosen, counts[active])
    if fingerprint % FINGERPRINT_MODULUS != counters.fingerprints[measure]:
        return False
    if is_sparse(matrix, len(counts)):
        rows, entries = matrix.columns(words if order is None else words[order])
        reached, renumbered = np.unique(rows, return_inverse=True)
        encoded = np.zeros(len(reached), np.int64)
        np.add.at(encoded, renumbered.ravel(), (entries * counts).ravel())
        return np.array_equal(y[reached], encoded) and np.count_nonzero(y) == np.count_nonzero(encoded)
    residual = y.copy()
    subtract(matrix, words, counts, residual, order)
    return not residual.any()


def is_sparse(matrix: Matrix, columns: int) -> bool:
    """Whether so few columns are better handled without a copy of every row."""
    return 16 * matrix.degree * columns < matrix.m
