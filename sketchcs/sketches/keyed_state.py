"""What a KeyedSketch holds, and how a batch of events goes into it."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.parallel import Worker, read_ahead
from sketchcs.keys.kinds import KINDS, Packed, picked
from sketchcs.linear.condense import add_arranged, condense, condense_in_any_order
from sketchcs.linear.counters import Counters, Events
from sketchcs.linear.matrix import HashedMatrix
from sketchcs.linear.narrow import NarrowCounters, narrowed
from sketchcs.sketches.stores.heavy_hitters import HeavyHitters
from sketchcs.sketches.stores.layout import MemoryLayout
from sketchcs.sketches.stores.store import KeyStore, combine, make_room, new_key_set

_FITS_WHEN_JOINED = 2**30 - 1
_WORTH_A_THREAD = 2**18
_SUMMED_AHEAD = 8  # long batches
# Shorter batches are tallied event by event, so the tallies do not depend on where a stream was cut.
LONG_BATCH = 2**20

Unadded = tuple[Packed, Array | None, Array | None]  # keys, counts and sizes


class KeyedState:
    def __init__(self, layout: MemoryLayout) -> None:
        self.layout, self.kind, matrix = layout, KINDS[layout.keys](layout.seed), layout.matrix()
        self.counters = (NarrowCounters if layout.compact else Counters)(matrix, layout.measures)
        self.store: KeyStore = new_key_set(layout, self.kind)
        self.key_sums = np.zeros((matrix.m, layout.limbs), np.int64)

    @property
    def matrix(self) -> HashedMatrix:
        assert isinstance(self.counters.matrix, HashedMatrix)
        return self.counters.matrix

    @property
    def is_past_capacity(self) -> bool:
        return isinstance(self.store, HeavyHitters)

    def add(self, keys: Packed, counts: Array | None, sizes: Array | None, widen: bool) -> bool:
        """Add a batch. Return False, with no change, if narrow counters are full and `widen` is not set."""
        if isinstance(self.store, HeavyHitters) and self.store.is_short:
            keys = self.kind.shortest(keys)
        events = self._events(keys, counts, sizes)
        if len(keys) == 1 and not self.layout.compact:  # one event needs no summing, thread or undo
            events = self._identified(keys, events)
            self.counters.admit(events)
            self._add_to_rows(keys, events)
            if not self._admit(keys, events):
                self._admit_making_room(keys, events)
            return True
        counters, store, was_signed = self.counters, self.store, self.counters.signed
        may_fill = isinstance(counters, NarrowCounters) and not counters.is_sure_of_room(len(keys))
        summable = counters.admit(events, lambda: self._identified(keys, events))
        if may_fill and not widen and self.is_past_capacity and not counters.is_within(_FITS_WHEN_JOINED):
            store = copy.deepcopy(store)  # tallies cannot be taken back
        is_long = len(keys) > LONG_BATCH and summable and not counters.signed
        is_long &= counters.step < LONG_BATCH or self.is_past_capacity  # otherwise both cores are busy
        steps = _steps(keys, events, LONG_BATCH if is_long else counters.step)
        if is_long:  # summing goes on while this thread makes room for names
            steps = read_ahead((_summed_in_any_order(*step) for step in steps), _SUMMED_AHEAD)
        with Worker(threaded=len(keys) >= _WORTH_A_THREAD) as worker:
            for step in steps:
                ordered = self._heaviest_first(*step) if is_long else step
                self._add(*ordered, summable and not is_long, worker)
        if not isinstance(counters, NarrowCounters) or counters.settle():
            return True
        self.take_counters(counters.expanded())
        if widen or isinstance(self.counters, NarrowCounters):
            return True
        counters.take_back(self._identified(keys, events), was_signed)
        counters.settle()
        self.counters, self.store = counters, store
        return False

    def summed_lists(self, keys: Packed, counts: Array | None, sizes: Array | None) -> Unadded:
        """Sum lists that were joined. Each has a key only once, so the repeats are far apart."""
        if (events := self._events(keys, counts, sizes)).are_summable():
            keys, events = _summed_in_any_order(keys, events, far_apart=True)
        return keys, events.counts, events.sizes

    def amounts(self, measures: Array) -> tuple[Array, Array | None]:
        """Counts and sizes, from a row for each measure."""
        return measures[0], measures[1] if self.layout.with_bytes else None

    def take_counters(self, counters: Counters) -> None:
        """Replace the counters. A compact sketch stores them as narrow counters if they fit.

        Past capacity the rows are too full to decode and need more bits, so they may be joined in pairs.
        """
        self.counters = counters
        if self.layout.compact:
            is_split = self.matrix.split > 1
            narrow = narrowed(counters, joined=not is_split)
            if narrow is None and is_split and self.is_past_capacity:
                narrow = narrowed(counters.with_rows_joined(self.matrix.unsplit()), joined=True)
            self.counters = narrow or counters

    def combined(self, other: KeyedState, sign: int) -> KeyedState:
        ours, theirs = self.counters.expanded(), other.counters.expanded()
        counters = ours.combined(theirs, sign)
        result = copy.copy(self)
        result.store = combine(self.store, ours, other.store, theirs, sign)
        result.take_counters(counters)
        if self.layout.invertible:
            from sketchcs.sketches.invertible import PRIME

            result.key_sums = (self.key_sums + sign * other.key_sums) % PRIME
        return result

    def _events(self, keys: Packed, counts: Array | None, sizes: Array | None) -> Events:
        """Make the events of a batch. IPv4 addresses stand in for their digests until repeats are summed."""
        words, tags = (keys[:, 0],) * 2 if self._has_stand_ins(keys) else self.kind.identify(keys)
        return Events(words, tags, counts, sizes)

    def _heaviest_first(self, keys: Packed, events: Events) -> tuple[Packed, Events]:
        """Sort a batch heaviest first if it may overflow the key set, so heavy keys get complete tallies."""
        amounts = events.measures()[self.layout.ranked_measure]
        if isinstance(self.store, HeavyHitters) or amounts is None or len(keys) <= self.store.room:
            return keys, events
        exponents = (amounts.astype(np.float32).view(np.uint32) >> 23).astype(np.uint8)
        order = np.argsort(~exponents, kind="stable")
        return picked(keys, order), events.take(order)

    def _add_to_rows(self, keys: Packed, events: Events) -> None:
        add_arranged(self.counters, events)
        if self.layout.invertible:
            from sketchcs.sketches.invertible import add_keys

            add_keys(self.key_sums, self.matrix, self.kind, self.kind.full(keys), events)

    def _add(self, keys: Packed, events: Events, may_sum: bool, worker: Worker) -> None:
        """Add one step of a batch. This thread updates the key store while the worker updates the rows."""

        def sum_and_add() -> None:
            summed_keys, summed = _summed_in_any_order(keys, events) if may_sum else (keys, events)
            self._add_to_rows(summed_keys, self._identified(summed_keys, summed))

        if isinstance(self.store, HeavyHitters) and not self.store.arena:  # then it takes every event
            worker.wait()
            self.store = table = self.store.able_to_hold(keys)
            identified = self._identified(keys, events)

            def add_and_sample() -> None:
                sum_and_add()
                if table.sample:
                    table.sample.admit(keys, identified)

            worker.start(add_and_sample)
            done = table.tally(keys, identified)
        elif self.is_past_capacity:
            worker.start(sum_and_add)
            done = self._admit(keys, self._identified(keys, events))
        else:  # a key set needs only first appearances
            summed_keys, summed, origins = _summed(keys, events, may_sum)
            summed = self._identified(summed_keys, summed)
            worker.start(lambda: self._add_to_rows(summed_keys, summed))
            done = self._admit(summed_keys, summed)
            if origins is not None:
                done = int(origins[done]) if done < len(origins) else len(keys)
        if done < len(keys):
            worker.wait()
            self._admit_making_room(keys[done:], self._identified(keys, events).part(done, len(keys)))

    def _admit_making_room(self, keys: Packed, events: Events) -> None:
        """Put events that are already in the counters into a key store that is full.

        Making room may decode the counters, which must then hold only what the store has seen. So the events
        are first taken out of the counters, and added again as the store accepts them.
        """
        size, done, stuck_at = len(keys), 0, -1
        self.counters.add(events.negated())
        while done < size:
            taken = self._admit(keys[done:], events.part(done, size))
            self.counters.add(events.part(done, done + taken))
            done += taken
            if done < size:
                self.store = make_room(self.store, self.counters, keep_key_set=done != stuck_at)
                stuck_at = done

    def _admit(self, keys: Packed, events: Events) -> int:
        if isinstance(self.store, HeavyHitters):
            self.store = self.store.able_to_hold(keys)
        return self.store.admit(keys, events)

    def _has_stand_ins(self, keys: Packed) -> bool:
        return self.layout.keys == "ip" and keys.dtype == np.uint32

    def _identified(self, keys: Packed, events: Events) -> Events:
        if not self._has_stand_ins(keys):
            return events
        return Events(*self.kind.identify(keys), events.counts, events.sizes)


def _steps(keys: Packed, events: Events, size: int) -> Iterator[tuple[Packed, Events]]:
    for start in range(0, len(keys), size):
        yield keys[start : start + size], events.part(start, start + size)


def _summed(keys: Packed, events: Events, may_sum: bool = True) -> tuple[Packed, Events, Array | None]:
    """As `condense`, with the keys."""
    summed, origins = condense(events) if may_sum else (events, None)
    return keys if origins is None else picked(keys, origins), summed, origins


def _summed_in_any_order(keys: Packed, events: Events, far_apart: bool = False) -> tuple[Packed, Events]:
    if events.tags is not events.words:
        return _summed(keys, events)[:2]
    summed = condense_in_any_order(events, far_apart)
    summed = summed if summed is events else summed.mapped(np.copy)  # a copy frees the large work buffer
    return summed.words[:, None], summed
