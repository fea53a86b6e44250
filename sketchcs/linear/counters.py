"""The linear part of a sketch: y = F x, exact totals, and a fingerprint of the stream."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import INT64_MAX, Array
from sketchcs.base.errors import CounterOverflowError
from sketchcs.base.hashing import derive
from sketchcs.linear.encode import fingerprint, moved_to
from sketchcs.linear.matrix import HashedMatrix, Matrix

COUNTER_BYTES = 8
FINGERPRINT_MODULUS = 2**128
_CHUNK = 2**16  # events per kernel call: they stay in cache between the counters and the fingerprint
_FITS_IN_CACHE = 2**22
_OVERFLOW = "a counter would pass 2^63, so nothing was changed: count in larger units, or start a new sketch"


class Events(NamedTuple):
    """A checked batch. A key's word picks its column, and its tag its weight in the fingerprint."""

    words: Array
    tags: Array
    counts: Array | None = None  # None counts each event once
    sizes: Array | None = None

    def part(self, start: int, stop: int) -> Events:
        return self.take(slice(start, stop))

    def take(self, which: slice | Array) -> Events:
        return self.mapped(lambda values: values[which])

    def mapped(self, change: Callable[[Array], Array]) -> Events:
        words = change(self.words)
        counts, sizes = (None if part is None else change(part) for part in (self.counts, self.sizes))
        return Events(words, words if self.tags is self.words else change(self.tags), counts, sizes)

    def measures(self) -> list[Array | None]:
        return [self.counts] if self.sizes is None else [self.counts, self.sizes]

    def extremes(self) -> tuple[int, int]:
        """Return the least amount and the largest absolute amount, over all measures."""
        ranges = [(1, 1) if some is None else (int(some.min()), int(some.max())) for some in self.measures()]
        return min(low for low, _ in ranges), max(max(-low, high) for low, high in ranges)

    def are_summable(self) -> bool:
        return len(self.words) * self.extremes()[1] <= INT64_MAX

    def negated(self) -> Events:
        counts = np.full(len(self.words), -1) if self.counts is None else -self.counts
        return Events(self.words, self.tags, counts, None if self.sizes is None else -self.sizes)


class Counters:
    """A set of counters for each measure: counts, and optionally bytes."""

    def __init__(self, matrix: Matrix, measures: int, values: Array | None = None) -> None:
        self._start(matrix, measures)
        self.values = np.zeros((matrix.m, measures), np.int64) if values is None else values

    def _start(self, matrix: Matrix, measures: int) -> None:
        self.matrix = matrix
        self.totals = [0] * measures
        self.fingerprints = [0] * measures
        self.signed = False  # whether anything was ever subtracted, so that a count may be negative
        self._bound = 0  # no counter is larger than this, which spares most batches an overflow check
        self.salt = np.uint64(derive(matrix.seed, 1))

    @property
    def nbytes(self) -> int:
        return self.values.nbytes

    def arrays(self) -> list[Array]:
        return [self.values]

    def expanded(self) -> Counters:
        """Return these counters as 64-bit ones, which the decoder needs. The result may be `self`."""
        return self

    def restore(self, values: Array, totals: list[int], fingerprints: list[int], signed: bool) -> None:
        self._store(values)
        self.totals, self.signed = totals, signed
        self.fingerprints = [value % FINGERPRINT_MODULUS for value in fingerprints]
        self._bound = _largest(values)

    def admit(self, events: Events, identified: Callable[[], Events] | None = None) -> bool:
        """Refuse a batch that would overflow, or else add its totals. `add` must follow.

        Returns whether every sum of its counts fits in 64 bits. If the words of `events` are only stand-ins,
        `identified` gives the real ones.
        """
        size = len(events.words)
        if size == 0:
            return True
        least, largest = events.extremes()
        if largest > INT64_MAX:
            raise CounterOverflowError(_OVERFLOW)
        growth = size * largest * self.matrix.largest_entry
        if not self.has_room(growth):
            self._check_overflow(identified() if identified else events)
        self._bound += growth
        self.signed |= least < 0
        summable = size * largest <= INT64_MAX
        for index, measure in enumerate(events.measures()):
            dtype = None if summable else object
            self.totals[index] += size if measure is None else int(measure.sum(dtype=dtype))
        return summable

    def take_back(self, events: Events, signed: bool) -> None:
        """Undo `admit` and `add`. `signed` is what it was before."""
        for index, amounts in enumerate(events.measures()):
            self.totals[index] -= len(events.words) if amounts is None else int(amounts.sum(dtype=object))
        self.add(events.negated())
        self.signed = signed

    def is_within(self, limit: int) -> bool:
        """Whether every counter is sure to stay within `limit` once all admitted events are added."""
        return self._bound <= limit

    def has_room(self, growth: int) -> bool:
        """Whether every counter can certainly grow by this much."""
        if self._bound + growth > INT64_MAX:
            self._bound = _largest(self.values)
        return self._bound + growth <= INT64_MAX

    @property
    def step(self) -> int:
        """How many events to prepare at a time. Large counters take more, to share each cache miss."""
        return 2**20 if self.nbytes > _FITS_IN_CACHE else 2**18

    def arranged(self, events: Events) -> Events:
        """Sort the events along the stripe if that pays, so that each cache line is fetched only once."""
        if self.nbytes <= _FITS_IN_CACHE or 128 * len(events.words) <= self.matrix.m * len(self.totals):
            return events
        if not isinstance(self.matrix, HashedMatrix):
            return events
        places = self.matrix.coarse_places(events.words)
        return events.mapped(lambda values: moved_to(places, values))

    def add(self, events: Events) -> None:
        for start in range(0, len(events.words), _CHUNK):
            part = events.part(start, start + _CHUNK) if len(events.words) > _CHUNK else events
            if part.counts is None and part.sizes is not None:  # saves compiling the kernels once more
                part = part._replace(counts=np.ones(len(part.words), np.int64))
            self._add_to_rows(part)
            for index, measure in enumerate(part.measures()):
                total = self.fingerprints[index] + self.fingerprint_of(part.tags, measure)
                self.fingerprints[index] = total % FINGERPRINT_MODULUS

    def fingerprint_of(self, tags: Array, counts: Array | None) -> int:
        low, high = fingerprint(self.salt, tags, counts)
        return high << 64 | low

    def combined(self, other: Counters, sign: int) -> Counters:
        """self + sign * other, as new counters. Where only one has split rows, they are joined first."""
        if self.matrix.split > other.matrix.split:
            return self.with_rows_joined(other.matrix).combined(other, sign)
        if self.matrix.split < other.matrix.split:
            return self.combined(other.with_rows_joined(self.matrix), sign)
        values = self.values + other.values if sign > 0 else self.values - other.values
        if self._bound + other._bound > INT64_MAX:
            rough = self.values.astype(np.float64) + sign * other.values.astype(np.float64)
            _refuse_if_wrapped(values, rough)
        totals = _combined(self.totals, other.totals, sign)
        prints = _combined(self.fingerprints, other.fingerprints, sign)
        result = Counters(self.matrix, len(totals))
        result.restore(values, totals, prints, self.signed or other.signed or sign < 0)
        return result

    def with_rows_joined(self, matrix: Matrix) -> Counters:
        """Add each pair of split rows, which gives the counters of `matrix`, the unsplit form."""
        halves = Counters(matrix, len(self.totals)), Counters(matrix, len(self.totals))
        halves[0].restore(self.values[0::2], self.totals, self.fingerprints, self.signed)
        halves[1].restore(self.values[1::2], halves[1].totals, halves[1].fingerprints, False)
        return halves[0].combined(halves[1], 1)

    def _store(self, values: Array) -> None:
        self.values = values

    def _add_to_rows(self, events: Events) -> None:
        self.matrix.add(events.words, events.counts, events.sizes, self.values)

    def _check_overflow(self, events: Events) -> None:
        wrapped, rough = self.values.copy(), self.values.astype(np.float64)
        for start in range(0, len(events.words), _CHUNK):
            part = events.part(start, start + _CHUNK)
            self.matrix.add(part.words, part.counts, part.sizes, wrapped)
            rows, entries = self.matrix.columns(part.words)
            for index, measure in enumerate(part.measures()):
                added = entries.astype(np.float64) * (1 if measure is None else measure)
                rough[:, index] += np.bincount(rows.ravel(), added.ravel(), len(rough))
        _refuse_if_wrapped(wrapped, rough)


def _combined(left: list[int], right: list[int], sign: int) -> list[int]:
    return [ours + sign * theirs for ours, theirs in zip(left, right, strict=True)]


def _largest(values: Array) -> int:
    return max(int(values.max()), -int(values.min()))


def _refuse_if_wrapped(wrapped: Array, rough: Array) -> None:
    """Detect overflow by comparing with the same sums in floats, which are imprecise but do not wrap."""
    if (np.abs(rough - wrapped) > 2.0**62).any() or _largest(wrapped) > INT64_MAX:
        raise CounterOverflowError(_OVERFLOW)
