"""The equations y = F x, written out for one set of candidate keys."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.decoder.peel import subtract
from sketchcs.linear.counters import Counters


class System:
    """Columns are sorted along the stripe: column c belongs to candidate `order[c]`.

    With `compact`, rows that no candidate reaches may be dropped, so that few candidates mean little work.
    """

    def __init__(self, counters: Counters, words: Array, tags: Array, compact: bool) -> None:
        matrix = counters.matrix
        self.counters, self._tags = counters, tags
        self.order = matrix.stripe_order(words)
        self.rows, self.entries = matrix.columns(words[self.order])
        self.y, self.stripe_rows = counters.values, matrix.stripe_rows
        self._dropped_rows_are_zero = True
        if compact and 16 * self.rows.size < matrix.m:
            reached, renumbered = np.unique(self.rows, return_inverse=True)
            self.rows, self.y = renumbered.astype(np.uint32).reshape(self.rows.shape), self.y[reached]
            self.stripe_rows = max(len(reached), 1)
            self._dropped_rows_are_zero = np.count_nonzero(self.y) == np.count_nonzero(counters.values)

    def residual(self, measure: int, counts: Array) -> Array:
        residual = self.y[:, measure].copy()
        subtract(self.rows, self.entries, np.ascontiguousarray(counts), residual)
        return residual

    def verifies(self, measure: int, counts: Array) -> bool:
        """The only test of exactness. Many vectors re-encode to y, so the fingerprint must match too."""
        if not self._dropped_rows_are_zero or self.residual(measure, counts).any():
            return False
        active = np.flatnonzero(counts)
        tags = self._tags[self.order[active]].astype(np.uint64, copy=False)
        return self.counters.fingerprint_of(tags, counts[active]) == self.counters.fingerprints[measure]
