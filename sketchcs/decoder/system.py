"""The equations y = F x for one set of candidate keys. Columns are computed as needed, never all held."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel
from sketchcs.linear.counters import FINGERPRINT_MODULUS, Counters
from sketchcs.linear.matrix import Matrix

_CHUNK = 2**15
_SORTING_SLACK = 64  # columns are sorted to within this fraction of the stripe's width


class Columns:
    """Candidates in stripe order. Column c belongs to `words[order[c]]`; `chosen` may select a subset."""

    def __init__(self, matrix: Matrix, words: Array, order: Array, chosen: Array | None = None) -> None:
        self.matrix, self.words, self.order, self._chosen = matrix, words, order, chosen

    @classmethod
    def along_stripe(cls, matrix: Matrix, words: Array) -> "Columns":
        return cls(matrix, words, matrix.stripe_order(words[:]))

    def __len__(self) -> int:
        return len(self.order if self._chosen is None else self._chosen)

    def only(self, chosen: Array) -> "Columns":
        """Select a subset of the columns. `chosen` holds their places in `order`, in rising order."""
        return Columns(self.matrix, self.words, self.order, chosen)

    def places(self, start: int, size: int) -> Array | slice:
        """Where some consecutive columns are in `order`."""
        return slice(start, start + size) if self._chosen is None else self._chosen[start : start + size]

    def part(self, start: int, stop: int) -> tuple[Array, Array]:
        return self.matrix.columns(self.words_at(self.places(start, stop - start)))

    def words_at(self, places: Array | slice) -> Array:
        return self.words.take(self.order[places]).astype(np.uint64, copy=False)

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
        _subtract(*matrix.columns(chosen), counts[active], residual)


def verifies(counters: Counters, measure: int, columns: Columns, tags: Array, counts: Array) -> bool:
    """Test whether the counts are exact. Many vectors re-encode to y, so the fingerprint must match too."""
    return has_fingerprint(counters, measure, columns, tags, counts) and _encodes_to(
        columns, counts, counters.values[:, measure]
    )


def has_fingerprint(counters: Counters, measure: int, columns: Columns, tags: Array, counts: Array) -> bool:
    fingerprint = 0
    for start in range(0, len(counts), _CHUNK):
        order, some = columns.order[start : start + _CHUNK], counts[start : start + _CHUNK].copy()
        if 2 * np.count_nonzero(some) < len(some):
            order, some = order[some != 0], some[some != 0]
        fingerprint += counters.fingerprint_of(tags.take(order).astype(np.uint64, copy=False), some)
    return fingerprint % FINGERPRINT_MODULUS == counters.fingerprints[measure]


def _encodes_to(columns: Columns, counts: Array, y: Array) -> bool:
    if is_sparse(columns.matrix, len(columns)):
        rows, entries = columns.part(0, len(columns))
        reached, renumbered = np.unique(rows, return_inverse=True)
        residual = y[reached]
        is_all_of_y = np.count_nonzero(residual) == np.count_nonzero(y)
        _subtract(renumbered.astype(np.uint32).reshape(rows.shape), entries, counts.copy(), residual)
        return bool(is_all_of_y and not residual.any())
    residual, first_row = y[:0], 0
    for start in range(0, len(columns), _CHUNK):
        rows, entries = columns.part(start, start + _CHUNK)
        residual = np.concatenate([residual, y[first_row + len(residual) : int(rows.max()) + 1]])
        _subtract(rows - np.uint32(first_row), entries, counts[start : start + _CHUNK].copy(), residual)
        finished = min(max(columns.first_row_from(start + _CHUNK) - first_row, 0), len(residual))
        if residual[:finished].any():
            return False
        residual, first_row = residual[finished:], first_row + finished
    return not y[first_row:].any()


@kernel
def _subtract(rows: Array, entries: Array, counts: Array, residual: Array) -> None:
    for j in range(len(rows)):
        for column in range(np.uintp(len(counts))):
            residual[rows[j, column]] -= entries[j, column] * counts[column]


def is_sparse(matrix: Matrix, columns: int) -> bool:
    """Whether the columns are so few that gathering their rows is cheaper than copying all rows."""
    return 16 * matrix.degree * columns < matrix.m
