"""Counters of 16 bits for counts and 32 for bytes. They stay linear, since whatever overflows is carried.

A counter is its low part plus signed digits of base 2^16. Only the digits that are not zero are stored, in a
small hash table with linear probing.
"""

from math import isqrt
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import CounterOverflowError
from sketchcs.base.hashing import mix, scale
from sketchcs.base.intrinsics import prefetch, scratch
from sketchcs.base.jit import helper, kernel
from sketchcs.linear.counters import Counters, Events
from sketchcs.linear.encode import BLOCK, BLOCK_ENTRIES, Stripe, hash_block
from sketchcs.linear.matrix import HashedMatrix

MOST_NARROW_COUNTERS = 2**28
_DIGIT_BITS, _MOST_DIGITS, _MOST_MEASURES = 16, 4, 2
_DIGIT_BYTES = 6  # a digit and its place
_CARRIES = 2 * _MOST_MEASURES * BLOCK_ENTRIES
_ROWS_A_LINE = 16  # in a cache line of 32-bit counters


class NoRoomError(CounterOverflowError):
    """Too many counters are large."""


class _Digits(NamedTuple):
    places: Array  # 0 if free, else 1 + 4 * cell + the digit's position, where cell = 2 * row + measure
    digits: Array
    room: Array  # one number: how many more slots may be taken


def narrow_bytes(m: int, measures: int) -> int:
    return m * (2, 6)[measures - 1] + _DIGIT_BYTES * _slots(_room(m, measures))


def _room(m: int, measures: int) -> int:
    """Return how many digits to make room for. In real traffic about one counter in 70 passes 16 bits."""
    return m * (16, 20)[measures - 1] // 1000 + 4 * isqrt(m) // 5 + 48 * measures


def _slots(room: int) -> int:
    return room * 13 // 12 + 1


class NarrowCounters(Counters):
    """Counters with narrow low parts. `add` never refuses; `settle` then says whether there was room.

    With `joined`, the rows of a split matrix were added in pairs, so each has twice the bits in the same
    memory.
    """

    matrix: HashedMatrix
    _unplaced: list[tuple[Array, Array]]  # cells and excess that found no room

    def __init__(self, matrix: HashedMatrix, measures: int, joined: bool = False) -> None:
        self._start(matrix, measures)
        self.joined = joined
        dtypes = (np.int16, np.int32, np.int64)[joined:][:measures]
        self._lows = [np.zeros(matrix.m, dtype) for dtype in dtypes]
        self._room = _room(matrix.m << joined, measures)
        self._clear_digits()

    @property
    def nbytes(self) -> int:
        return narrow_bytes(self.matrix.m << self.joined, len(self._lows))

    @property
    def values(self) -> Array:  # type: ignore[override]
        """A new array of 64-bit counters."""
        values = np.empty((self.matrix.m, len(self._lows)), np.int64)
        for measure, lows in enumerate(self._lows):
            values[:, measure] = lows
        cells, excess = self._carried()
        np.add.at(values, divmod(cells, _MOST_MEASURES), excess)
        return values

    def arrays(self) -> list[Array]:
        return self._lows

    def expanded(self) -> Counters:
        wide = Counters(self.matrix, len(self.totals), self.values)
        wide.totals, wide.fingerprints, wide.signed = list(self.totals), list(self.fingerprints), self.signed
        wide._bound = self._bound  # noqa: SLF001
        return wide

    def is_sure_of_room(self, events: int) -> bool:
        """Whether this many events are sure to fit, however large their counts."""
        return events * self.matrix.degree * (_MOST_DIGITS - 1) * len(self._lows) <= self._digits.room[0]

    def settle(self) -> bool:
        """Return whether all carries fit in the table. If not, the values are right but use extra memory."""
        if self._unplaced:
            cells, excess = _summed(*self._carried())  # this drops the digits that have returned to zero
            self._clear_digits()
            self._carry(cells, excess)
        return not self._unplaced

    def _store(self, values: Array) -> None:
        self._clear_digits()
        for measure, lows in enumerate(self._lows):
            lows[:] = values[:, measure]
            rows = np.flatnonzero(lows != values[:, measure])
            self._carry(_MOST_MEASURES * rows + measure, values[rows, measure] - lows[rows])

    def _add_to_rows(self, events: Events) -> None:
        carries, lows = np.empty((2, _CARRIES), np.int64), (self._lows[0], self._lows[-1])
        stripe = self.matrix.stripe
        while len(events.words):
            done, count = _add_events(stripe, events.words, events.counts, events.sizes, lows, carries)
            if count:
                self._carry(carries[0, :count], carries[1, :count])
            events = events.part(done, len(events.words))

    def _carry(self, cells: Array, excess: Array) -> None:
        _place_digits(self._digits, self._low_bits(), cells, excess)
        if excess.any():
            self._unplaced.append((cells[excess != 0], excess[excess != 0]))
            if sum(len(part) for part, _ in self._unplaced) > 4 * self.matrix.m:
                self._unplaced = [_summed(*map(np.concatenate, zip(*self._unplaced, strict=True)))]

    def _carried(self) -> tuple[Array, Array]:
        """Return all carries, as cells and the amount to add to each. A cell may appear more than once."""
        taken = np.flatnonzero(self._digits.places)
        cells, positions = divmod(self._digits.places[taken].astype(np.int64) - 1, _MOST_DIGITS)
        shifts = self._low_bits()[cells % _MOST_MEASURES] + _DIGIT_BITS * positions
        parts = [(cells, self._digits.digits[taken].astype(np.int64) << shifts), *self._unplaced]
        return np.concatenate([part[0] for part in parts]), np.concatenate([part[1] for part in parts])

    def _low_bits(self) -> Array:
        return np.array([8 * lows.itemsize for lows in self._lows])

    def _clear_digits(self) -> None:
        slots = _slots(self._room)
        self._digits = _Digits(np.zeros(slots, np.uint32), np.zeros(slots, np.int16), np.array([self._room]))
        self._unplaced = []


def narrowed(counters: Counters, joined: bool = False) -> NarrowCounters | None:
    """Return a narrow copy of the counters, or None if too many of them are large."""
    assert isinstance(counters.matrix, HashedMatrix)
    narrow = NarrowCounters(counters.matrix, len(counters.totals), joined)
    narrow.restore(counters.values, list(counters.totals), counters.fingerprints, counters.signed)
    return narrow if narrow.settle() else None


def _summed(cells: Array, excess: Array) -> tuple[Array, Array]:
    distinct, which = np.unique(cells, return_inverse=True)
    sums = np.zeros(len(distinct), np.int64)
    np.add.at(sums, which, excess)
    return distinct, sums


@kernel
def _add_events(
    stripe: Stripe,
    words: Array,
    counts: Array | None,
    sizes: Array | None,
    lows: tuple[Array, Array],
    carries: Array,
) -> tuple[int, np.uintp]:
    """Add events until `carries` may fill. Return the events added and the (cell, excess) pairs written."""
    degree, count, fetched = len(stripe.weights), np.uintp(0), np.int64(0)
    digests = scratch(BLOCK, np.uint64)
    rows, entries = scratch(BLOCK_ENTRIES, np.uint32), scratch(BLOCK_ENTRIES, np.int32)
    for start in range(0, len(words), BLOCK):
        if count > _CARRIES // 2:
            return start, count
        first, size = np.uintp(start), np.uintp(min(BLOCK, len(words) - start))
        hash_block(stripe, words, first, size, (digests, rows, entries))
        # Sorted events move along the stripe but hit the rows ahead at random, so prefetch those rows.
        ahead = np.int64(rows[(degree - 1) * BLOCK]) + np.int64(stripe.segment << stripe.split_bits)
        if start and ahead - fetched < np.int64(stripe.segment) * degree * 2:
            for row in range(fetched, ahead, _ROWS_A_LINE):
                prefetch(lows[0], row)
                prefetch(lows[1], row)
        fetched = np.maximum(fetched, ahead)
        for b in range(size):
            amount = 1 if counts is None else counts[first + b]
            length = 0 if sizes is None else sizes[first + b]
            for j in range(degree):
                at = np.uintp(j * BLOCK) + b
                row, entry = rows[at], np.int64(entries[at])
                count = _add(lows[0], row, entry * amount, 0, carries, count)
                if sizes is not None:
                    count = _add(lows[1], row, entry * length, 1, carries, count)
    return len(words), count


@helper
def _add(lows: Array, row: int, amount: int, measure: int, carries: Array, count: np.uintp) -> np.uintp:
    total = lows[row] + amount
    lows[row] = total
    if lows[row] == total:
        return count
    carries[0, count], carries[1, count] = _MOST_MEASURES * row + measure, total - lows[row]
    return count + np.uintp(1)


@kernel
def _place_digits(table: _Digits, low_bits: Array, cells: Array, excess: Array) -> None:
    """Add each excess to its cell's digits. What finds no room is left in `excess`."""
    places, digits, room = table
    for i in range(len(cells)):
        shift = low_bits[cells[i] % _MOST_MEASURES]
        for position in range((64 - shift) // _DIGIT_BITS):
            digit = np.int16(excess[i] >> shift)
            if digit != 0:
                place = 1 + _MOST_DIGITS * cells[i] + position
                slot = np.int64(scale(mix(np.uint64(place)), np.uint64(len(places))))
                while places[slot] != place and places[slot] != 0:
                    slot = slot + 1 if slot + 1 < len(places) else np.int64(0)
                if places[slot] == 0:
                    if room[0] == 0:
                        break
                    places[slot], room[0] = place, room[0] - 1
                before = np.int64(digits[slot])
                digits[slot] = before + digit
                excess[i] -= digits[slot] - before << shift
            shift += _DIGIT_BITS
