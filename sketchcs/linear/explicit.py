"""A measurement matrix that the caller supplies, held column by column."""

import hashlib
from typing import Any

import numpy as np

from sketchcs.base.arrays import Array, integers
from sketchcs.base.errors import SketchError
from sketchcs.base.jit import kernel
from sketchcs.base.sizes import whole_number
from sketchcs.linear.matrix import Matrix
from sketchcs.linear.sizing import MOST_COUNTERS

_LARGEST_ENTRY = 2**15 - 1
_MOST_PADDED_ENTRIES = 2**28


class ExplicitMatrix(Matrix):
    def __init__(self, matrix: Any) -> None:
        from scipy.sparse import csc_array

        try:
            sparse = csc_array(matrix, copy=True)
            sparse.check_format()
        except (TypeError, ValueError) as error:
            raise SketchError(f"matrix must be a 2-D scipy sparse matrix or numpy array ({error})") from None
        self.m = whole_number("the matrix's row count", sparse.shape[0], 1, MOST_COUNTERS)
        self.n = whole_number("the matrix's column count", sparse.shape[1], 1)
        self.seed = 0
        sparse.data = integers(sparse.data + 0, "the matrix's entries").astype(np.int64)
        sparse.sum_duplicates()
        sparse.eliminate_zeros()
        self.largest_entry = int(np.abs(sparse.data.astype(np.float64)).max(initial=0))
        whole_number("the size of the matrix's largest entry", self.largest_entry, 1, _LARGEST_ENTRY)
        self._starts = sparse.indptr.astype(np.int64)
        self._rows = sparse.indices.astype(np.uint32)
        self._entries = sparse.data.astype(np.int16)
        self.degree = int(np.diff(self._starts).max())
        if self.degree * self.n > _MOST_PADDED_ENTRIES:
            raise SketchError(
                f"the matrix has {self.n:,} columns of up to {self.degree:,} entries, too many to decode: "
                "use a sparser one, or leave out matrix= to have it hashed"
            )
        filled = np.flatnonzero(np.diff(self._starts))
        spans = self._rows[self._starts[filled + 1] - 1] - self._rows[self._starts[filled]]
        self.stripe_rows = int(spans.max()) + 1

    def __repr__(self) -> str:
        return f"ExplicitMatrix(n={self.n}, m={self.m})"

    def columns(self, words: Array) -> tuple[Array, Array]:
        first, end = self._starts[:-1][words], self._starts[1:][words]
        place = first + np.arange(self.degree)[:, None]
        held = np.minimum(place, end - 1)  # padding repeats the column's last row
        return self._rows[held], self._entries[held] * (place < end)

    def add(self, words: Array, counts: Array | None, sizes: Array | None, counters: Array) -> None:
        _add_events(self._starts, self._rows, self._entries, words, counts, counters.reshape(-1))

    def stripe_order(self, words: Array) -> Array:
        first = np.minimum(self._starts[:-1][words], self._starts[1:][words] - 1)  # as `columns` pads
        return np.argsort(self._rows[first], kind="stable").astype(np.uint32)

    def row_moment(self, power: int) -> Array:
        return np.bincount(self._rows, np.abs(self._entries.astype(np.float64)) ** power, self.m) / self.n

    def identity(self) -> dict[str, Any]:
        parts = b"".join(part.astype("<i8").tobytes() for part in (self._starts, self._rows, self._entries))
        digest = hashlib.blake2b(parts, digest_size=8).hexdigest()
        return {"matrix": "explicit", "m": self.m, "entries": digest}

    def saved(self) -> dict[str, Any]:
        arrays = {"starts": np.diff(self._starts), "rows": self._rows, "values": self._entries}
        return self.identity() | arrays

    @property
    def nbytes(self) -> int:
        return self._starts.nbytes + self._rows.nbytes + self._entries.nbytes


@kernel
def _add_events(
    starts: Array, rows: Array, entries: Array, words: Array, counts: Array | None, y: Array
) -> None:
    for i in range(len(words)):
        column = np.int64(words[i])
        count = 1 if counts is None else counts[i]
        for place in range(starts[column], starts[column + 1]):
            y[rows[place]] += entries[place] * count
