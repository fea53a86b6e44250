"""The striped measurement matrix F, computed from a seed and never stored."""

from abc import ABC, abstractmethod
from math import isqrt
from typing import Any

import numpy as np

from sketchcs._encode import MOST_ENTRIES, Stripe, add_events, fill_columns, stripe_order
from sketchcs._errors import IndexRangeError, SketchError
from sketchcs._hash import WORD_MASK, derive
from sketchcs._jit import Array
from sketchcs._sizing import LARGEST_SWEEP, MOST_COUNTERS, whole_number

# Rows see the keys behind the decoding wave loudly and those ahead of it faintly, which drives it forward.
# Steeper weights decode exactly from fewer counters, but estimate worse in overload.
WEIGHTS = (1, 1, 2, 3, 4, 5)


class Matrix(ABC):
    """An m by n integer matrix, reached a column at a time. A column is named by a 64-bit word."""

    n: int
    m: int
    seed: int
    _largest_entry: int
    _stripe_rows: int  # how many consecutive rows a column can span

    @property
    def shape(self) -> tuple[int, int]:
        return self.m, self.n

    def column(self, index: int) -> tuple[Array, Array]:
        """The rows and the values of one column's non-zero entries."""
        if not 0 <= whole_number("index", index, -(2**64)) < self.n:
            raise IndexRangeError(
                f"column {index} is outside this matrix, whose columns are 0 to {self.n - 1}"
            )
        rows, entries = self._columns(np.array([index], np.uint64))
        return rows[entries != 0].astype(np.int64), entries[entries != 0].astype(np.int64)

    def to_scipy(self) -> Any:
        """The whole matrix, as a scipy CSC array of int64."""
        from scipy.sparse import csc_array

        if self.n > LARGEST_SWEEP:
            raise SketchError(f"a matrix of {self.n:,} columns is too large to write out: use column(i)")
        rows, entries = self._columns(np.arange(self.n, dtype=np.uint64))
        starts = np.arange(0, rows.size + 1, len(rows), dtype=np.int32)
        parts = entries.T.astype(np.int64).ravel(), rows.T.astype(np.int32).ravel(), starts
        written = csc_array(parts, shape=self.shape)
        written.eliminate_zeros()
        return written

    @abstractmethod
    def _columns(self, words: Array) -> tuple[Array, Array]:
        """Rows and entries, each of shape (K, len(words)). Shorter columns are padded with zero entries."""

    @abstractmethod
    def _add(self, words: Array, counts: Array | None, sizes: Array | None, counters: Array) -> None:
        """counters += F x, wrapping on overflow."""

    @abstractmethod
    def _stripe_order(self, words: Array) -> Array:
        """Positions that sort the words from the seed end of the stripe to the other."""

    @abstractmethod
    def _row_moment(self, power: int) -> Array:
        """For each row, the mean of |entry|^power over the columns, zero entries counting as 0."""

    @abstractmethod
    def _identity(self) -> dict[str, Any]:
        """What two matrices must share to be the same."""

    @property
    def _nbytes(self) -> int:
        return 0


class HashedMatrix(Matrix):
    """Each column has one entry in each of K consecutive row segments, at a hashed place on the stripe.

    The first rows are reached by few columns. They are the seed: easy to solve, and where decoding starts.
    """

    def __init__(
        self, n: int, m: int, seed: int = 0, weights: tuple[int, ...] = WEIGHTS, striped: bool = True
    ) -> None:
        degree = whole_number("the number of weights", len(weights), 2, MOST_ENTRIES)
        self.n = whole_number("n", n, 1)
        self.m = whole_number("m", m, degree, MOST_COUNTERS)
        self.seed = whole_number("seed", seed, 0, WORD_MASK)
        self._weights = tuple(whole_number("a weight", weight, 1, 127) for weight in weights)
        self._segment = max(1, min(self.m, 9 * isqrt(self.m) if striped else self.m) // degree)
        self._stripe_rows = degree * self._segment
        self._largest_entry = max(self._weights)
        salt, starts = derive(self.seed, 0), self.m - self._stripe_rows + 1
        self._stripe = Stripe(np.uint64(salt), np.uint64(starts), np.uint64(self._segment), self._weights)

    def __repr__(self) -> str:
        return f"HashedMatrix(n={self.n}, m={self.m}, seed={self.seed})"

    def _columns(self, words: Array) -> tuple[Array, Array]:
        shape = len(self._weights), len(words)
        rows, entries = np.empty(shape, np.uint32), np.empty(shape, np.int8)
        fill_columns(self._stripe, words.astype(np.uint64, copy=False), rows, entries)
        return rows, entries

    def _add(self, words: Array, counts: Array | None, sizes: Array | None, counters: Array) -> None:
        add_events(self._stripe, words, counts, sizes, counters.reshape(-1))

    def _stripe_order(self, words: Array) -> Array:
        bins = min(len(words), 16 * self.m // self._segment)
        return stripe_order(self._stripe, words.astype(np.uint64, copy=False), bins)

    def _row_moment(self, power: int) -> Array:
        starts, segment = int(self._stripe.starts), self._segment
        place = np.arange(starts + segment - 1)
        ways = np.minimum(np.minimum(place, place[::-1]) + 1, min(starts, segment))
        moment = np.zeros(self.m)
        for j, weight in enumerate(self._weights):
            moment[j * segment :][: len(ways)] += ways * (weight**power / (starts * segment))
        return moment

    def _identity(self) -> dict[str, Any]:
        geometry = {"weights": list(self._weights), "segment": self._segment}
        return {"matrix": "hashed", "seed": self.seed, "m": self.m, **geometry}
