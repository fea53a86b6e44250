"""The striped measurement matrix F, computed from a seed and never stored."""

from abc import ABC, abstractmethod
from math import isqrt
from typing import Any

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import WORD_MASK, derive
from sketchcs.base.sizes import whole_number
from sketchcs.linear.encode import (
    MOST_ENTRIES,
    Stripe,
    add_events,
    fill_columns,
    inverted,
    stripe_places,
)
from sketchcs.linear.sizing import MOST_COUNTERS

# A row gives large weights to the keys behind the decoding wave and small ones to those ahead, which drives
# the wave forward.
# Steeper weights decode exactly from fewer counters, but estimate worse in overload.
WEIGHTS = (1, 1, 2, 3, 4, 5)
COMPACT_WEIGHTS = (1, 1, 2, 3, 5, 8)  # steeper still would take more counters past 16 bits
_STRIPE_WIDTH = 9  # in rows, as a multiple of sqrt(m)
_BINS_PER_SEGMENT = 16  # how finely columns are sorted along the stripe


class Matrix(ABC):
    """An m by n integer matrix, reached a column at a time. A column is named by a 64-bit word."""

    n: int
    m: int
    seed: int
    degree: int  # the most entries in a column
    largest_entry: int
    is_hashed = False  # whether every 64-bit word has a column
    split = 1
    stripe_rows: int  # how many consecutive rows a column can span

    @abstractmethod
    def columns(self, words: Array) -> tuple[Array, Array]:
        """Rows and entries, each of shape (K, len(words)). Shorter columns are padded with zero entries."""

    @abstractmethod
    def add(self, words: Array, counts: Array | None, sizes: Array | None, counters: Array) -> None:
        """counters += F x, wrapping on overflow."""

    @abstractmethod
    def stripe_order(self, words: Array) -> Array:
        """Positions that sort the words from the seed end of the stripe to the other."""

    @abstractmethod
    def row_moment(self, power: int) -> Array:
        """For each row, the mean of |entry|^power over the columns, zero entries counting as 0."""

    @abstractmethod
    def identity(self) -> dict[str, Any]:
        """What two matrices must share to be the same."""

    def saved(self) -> dict[str, Any]:
        """What a saved sketch holds of its matrix. Arrays are left for the caller to pack."""
        return self.identity()

    @property
    def nbytes(self) -> int:
        return 0


class HashedMatrix(Matrix):
    """Each column has one entry in each of K consecutive row segments, at a hashed place on the stripe.

    The first rows are reached by few columns. They are the seed: easy to solve, and where decoding starts.
    With a `split` of 2, each row of the matrix of m / 2 rows is shared out between two.
    """

    is_hashed = True

    def __init__(
        self,
        n: int,
        m: int,
        seed: int = 0,
        weights: tuple[int, ...] = WEIGHTS,
        striped: bool = True,
        split: int = 1,
    ) -> None:
        self.degree = degree = whole_number("the number of weights", len(weights), 2, MOST_ENTRIES)
        self.n = whole_number("n", n, 1)
        self.m = whole_number("m", m, degree, MOST_COUNTERS)
        self.seed = whole_number("seed", seed, 0, WORD_MASK)
        self._weights = tuple(whole_number("a weight", weight, 1, 127) for weight in weights)
        self.split = whole_number("split", split, 1, 2 - self.m % 2)
        rows = whole_number("m", self.m // split, degree)
        self._segment = max(1, min(rows, _STRIPE_WIDTH * isqrt(rows) if striped else rows) // degree)
        self.stripe_rows = degree * self._segment * split
        self.largest_entry = max(self._weights)
        geometry = derive(self.seed, 0), rows - degree * self._segment + 1, self._segment
        salt, starts, segment = map(np.uint64, geometry)
        self.stripe = Stripe(salt, starts, segment, self._weights, np.uint64(split - 1))

    def unsplit(self) -> "HashedMatrix":
        """The matrix whose rows are the sums of this one's, `split` at a time."""
        return HashedMatrix(self.n, self.m // self.split, self.seed, self._weights)

    def __repr__(self) -> str:
        return f"HashedMatrix(n={self.n}, m={self.m}, seed={self.seed})"

    def columns(self, words: Array) -> tuple[Array, Array]:
        shape = len(self._weights), len(words)
        rows, entries = np.empty(shape, np.uint32), np.empty(shape, np.int8)
        fill_columns(self.stripe, words.astype(np.uint64, copy=False), rows, entries)
        return rows, entries

    def add(self, words: Array, counts: Array | None, sizes: Array | None, counters: Array) -> None:
        add_events(self.stripe, words, counts, sizes, counters.reshape(-1))

    def stripe_order(self, words: Array) -> Array:
        bins = min(len(words), _BINS_PER_SEGMENT * self.m // self._segment)
        return inverted(self._places(words, bins))

    def coarse_places(self, words: Array) -> Array:
        """Where to put each word so that neighbours meet rows within about one width of the stripe."""
        return self._places(words, 2 * self.m // self.stripe_rows)

    def _places(self, words: Array, bins: int) -> Array:
        unsigned = words if words.dtype == np.uint32 else words.astype(np.uint64, copy=False)
        return stripe_places(self.stripe, unsigned, bins)

    def row_moment(self, power: int) -> Array:
        starts, segment = int(self.stripe.starts), self._segment
        place = np.arange(starts + segment - 1)
        ways = np.minimum(np.minimum(place, place[::-1]) + 1, min(starts, segment))
        moment = np.zeros(self.m // self.split)
        for j, weight in enumerate(self._weights):
            moment[j * segment :][: len(ways)] += ways * (weight**power / (starts * segment))
        return np.repeat(moment / self.split, self.split)

    def identity(self) -> dict[str, Any]:
        geometry = {"weights": list(self._weights), "segment": self._segment}
        split = {"split": 2} if self.split > 1 else {}
        return {"matrix": "hashed", "seed": self.seed, "m": self.m, **geometry, **split}
