"""The heaviest names, each with a small tally: what a sketch keeps once it is past capacity.

A key without a slot takes that of the weakest name in its bucket in one of two ways: by coming again soon,
or by casting the last of enough votes. It inherits that name's priority, which gives it time to prove itself.
"""

from typing import Any, NamedTuple

import numpy as np

from sketchcs._bits import float_bits, prefetch
from sketchcs._counters import Events
from sketchcs._hash import mix, scale
from sketchcs._jit import Array, lean_helper, lean_kernel
from sketchcs.keyed.arena import LENGTH_BYTES, TextSource, store_text, store_texts, text_bytes
from sketchcs.keyed.kinds import Kind, Packed
from sketchcs.keyed.layout import BUCKET_SLOTS, Layout
from sketchcs.keyed.table import LOOKAHEAD, Entries, Table, copy_name, same_name

_VOTES_TO_EVICT = 2.0  # as a multiple of the weakest priority
_RECENT_BITS, _RECENT_KEYS = 16, 4
_LARGEST_TALLY = 2**31 - 1  # a tally that would pass this stops, and the decoder supplies the rest
_WHOLE = 0x80  # in a mark: the tally has missed nothing. The other bits are a hash of the name, never 0.
_HASH_BITS = 0x7F
_VOTES, _NEEDED = 0, 1


class _Slots(NamedTuple):
    names: Array
    marks: Array
    tallies: Array
    priority: Array
    ballots: Array  # for each bucket: votes so far, and the votes at which to look for a victim
    recent: Array  # for each bucket: short hashes of the last keys that found no slot
    registers: Array
    salt: np.uint64


class Leaders(Table):
    def __init__(self, layout: Layout, kind: Kind, entries: Entries, text_share: float = 1.0) -> None:
        """Seat the heaviest entries, filling at most `text_share` of the room for text."""
        slots = layout.buckets * BUCKET_SLOTS
        super().__init__(layout, kind, slots)
        self.nameless = False  # whether some keys came from a sketch that was saved without names
        self.registers = np.zeros(layout.registers, np.uint8)
        self.tallies = np.zeros((slots, layout.planes), np.int32)
        self._marks = np.zeros(slots, np.uint8)
        self._priority = np.zeros(slots, np.float32)
        self._ballots = np.zeros((layout.buckets, 2))
        self._recent = np.zeros(layout.buckets, np.uint64)
        words = kind.identify(entries.keys)[0].astype(np.uint64)
        seats = np.full(len(words), -1)
        heaviest_first = np.lexsort((words, -np.abs(entries.priority)))
        costs = text_bytes(entries.keys) if self.arena else np.zeros(len(words), np.int64)
        _seat(self._slots(), words, heaviest_first, costs, int(text_share * layout.arena_bytes), seats)
        seated, words, seats = entries.take(seats >= 0), words[seats >= 0], seats[seats >= 0]
        self.names[seats] = words[:, None] if self.arena else seated.keys
        self.tallies[seats] = seated.tallies.clip(-_LARGEST_TALLY, _LARGEST_TALLY)
        self._marks[seats[seated.whole & (self.tallies[seats] == seated.tallies).all(axis=1)]] |= _WHOLE
        self._priority[seats] = seated.priority
        if self.arena:
            store_texts(self.arena.source(seated.keys), seats)

    def admit(self, keys: Packed, events: Events) -> int:
        """Tally the events. Returns how many were taken: fewer than all if the room for text runs out."""
        names, width, text = self._incoming(keys, events.words)
        by_size = bool(self.layout.ranked_plane)
        return _tally(self._slots(), names, width, events.words, events.counts, events.sizes, by_size, text)

    def entries(self) -> Entries:
        taken = np.flatnonzero(self._marks)
        whole = self._marks[taken] >= _WHOLE
        return Entries(
            self._keys_in(taken), self.tallies[taken].astype(np.int64), whole, self._priority[taken]
        )

    def inherit(self, earlier: "Leaders") -> None:
        """Take over what another table knows about keys that it has no names for."""
        np.maximum(self.registers, earlier.registers, out=self.registers)
        self.nameless |= earlier.nameless

    def distinct(self) -> int:
        """HyperLogLog's estimate of how many keys were ever seen."""
        size, empty = len(self.registers), np.count_nonzero(self.registers == 0)
        harmonic = 0.7213 / (1 + 1.079 / size) * size**2 / np.sum(0.5 ** self.registers.astype(np.float64))
        return round(size * np.log(size / empty) if empty and harmonic <= 2.5 * size else harmonic)

    def _slots(self) -> _Slots:
        by_slot = self.names.reshape(-1), self._marks, self.tallies, self._priority
        return _Slots(*by_slot, self._ballots, self._recent, self.registers, self._salt)


@lean_helper
def _home(slots: _Slots, word: int) -> tuple[np.uint64, np.uintp, Any]:
    """A key's digest, bucket and mark."""
    digest = mix(np.uint64(word) ^ slots.salt)
    return digest, scale(digest, np.uint64(len(slots.ballots))), max(np.int64(digest) & _HASH_BITS, 1)


@lean_helper
def _count_distinct(registers: Array, digest: np.uint64) -> None:
    fresh = mix(digest)
    leading_zeros = 52 + 1023 - (float_bits(np.float64(np.int64(fresh >> np.uint64(12)) | 1)) >> 52) - 1
    register = fresh & np.uint64(len(registers) - 1)
    registers[register] = max(registers[register], leading_zeros + 1)


@lean_kernel
def _seat(slots: _Slots, words: Array, order: Array, costs: Array, room: int, seats: Array) -> None:
    for key in order:
        digest, bucket, mark = _home(slots, words[key])
        _count_distinct(slots.registers, digest)
        for slot in range(np.int64(bucket) * BUCKET_SLOTS, (np.int64(bucket) + 1) * BUCKET_SLOTS):
            if slots.marks[slot] == 0 and costs[key] <= room:
                slots.marks[slot], seats[key] = mark, slot
                room -= costs[key]
                break


@lean_helper
def _add_to_tally(slots: _Slots, slot: np.uintp, plane: int, amount: int) -> None:
    if abs(amount) <= _LARGEST_TALLY and abs(slots.tallies[slot, plane] + amount) <= _LARGEST_TALLY:
        slots.tallies[slot, plane] += amount
    else:
        slots.marks[slot] &= _HASH_BITS


@lean_helper
def _misses_ago(recent: Array, bucket: np.uintp, digest: np.uint64) -> int:
    """Note a key that has no slot. Returns 1 if it was also the bucket's last such key, 2 if the one before,
    and so on, or 0 if it is not among the recent ones.
    """
    mask, history, found = np.uint64(2**_RECENT_BITS - 1), recent[bucket], 0
    short = digest >> np.uint64(8) & mask
    for age in range(_RECENT_KEYS, 0, -1):
        found = age if history >> np.uint64(_RECENT_BITS * (age - 1)) & mask == short else found
    recent[bucket] = history << np.uint64(_RECENT_BITS) | short
    return found


@lean_helper
def _weakest(priority: Array, first: np.uintp) -> np.uintp:
    weakest: Any = first
    for slot in range(first, first + np.uintp(BUCKET_SLOTS)):
        weakest = slot if abs(priority[slot]) < abs(priority[weakest]) else weakest
    return weakest


@lean_kernel
def _tally(
    slots: _Slots,
    keys: Array,
    width: tuple[int, ...],
    words: Array,
    counts: Array | None,
    sizes: Array | None,
    by_size: bool,
    text: TextSource | None,
) -> int:
    names, marks, priority, ballots = slots.names, slots.marks, slots.priority, slots.ballots
    for i in range(len(words)):
        upcoming = _home(slots, words[np.uintp(min(i + LOOKAHEAD, len(words) - 1))])[1]
        prefetch(marks, upcoming * np.uintp(BUCKET_SLOTS))
        digest, bucket, mark = _home(slots, words[i])
        count = 1 if counts is None else counts[i]
        size = 0 if sizes is None else sizes[i]
        weight = np.float32(size if by_size else count)
        slot = first = bucket * np.uintp(BUCKET_SLOTS)
        end = first + np.uintp(BUCKET_SLOTS)
        while slot < end and not (
            marks[slot] & _HASH_BITS == mark and same_name(names, slot, keys, i, width)
        ):
            slot += np.uintp(1)
        if slot == end:
            if count == 0 and size == 0:
                continue
            _count_distinct(slots.registers, digest)
            ballots[bucket, _VOTES] += abs(weight)
            ago = _misses_ago(slots.recent, bucket, digest)
            if weight == 0 or (ago == 0 and ballots[bucket, _VOTES] < ballots[bucket, _NEEDED]):
                continue
            slot = _weakest(priority, first)
            inherited = abs(priority[slot])
            ballots[bucket, _NEEDED] = _VOTES_TO_EVICT * inherited
            if ago == 0 and ballots[bucket, _VOTES] < ballots[bucket, _NEEDED]:
                continue
            if ago == 1:
                # Light keys come in bursts too. Were each to raise the bar, they would push out the heavy.
                inherited = np.float32(max(inherited - abs(slots.tallies[slot, np.intp(by_size)]), 0))
            if text is not None:
                if 4 * (text.ends[i] - text.starts[i] + LENGTH_BYTES) > len(text.data):
                    continue  # too long to fit even after the arena is cleared out
                if not store_text(text, i, np.int64(slot)):
                    return i
            copy_name(names, slot, keys, i, width)
            marks[slot] = mark
            ballots[bucket, _VOTES] *= ago > 0
            priority[slot] = (inherited if weight > 0 else -inherited) + (weight if ago > 1 else 0)
            for plane in range(slots.tallies.shape[1]):
                slots.tallies[slot, plane] = 0
        priority[slot] += weight
        _add_to_tally(slots, slot, 0, count)
        if sizes is not None:
            _add_to_tally(slots, slot, 1, size)
    return len(words)
