"""The heaviest names, each with a small tally: what a sketch keeps once it is past capacity.

This is set-associative Space-Saving (Metwally, Agrawal and El Abbadi, 2005) behind an admission filter. A
new key replaces the lowest priority in its bucket, and inherits it. It is admitted only if it also missed
recently, like the doorkeeper of TinyLFU (Einziger, Friedman and Manes, 2017), or if the bucket's missed
weight has passed a multiple of that priority, as in the Elastic sketch (Yang and others, 2018).
Unlike Space-Saving's counts, tallies inherit nothing, so they can be subtracted from the counters.
"""

from typing import Any, NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix, scale
from sketchcs.base.intrinsics import prefetch
from sketchcs.base.jit import lean_helper, lean_kernel
from sketchcs.keys.kinds import Kind, Packed
from sketchcs.linear.counters import Events
from sketchcs.sketches.stores.arena import LENGTH_BYTES, TextSource, store_text, store_texts, text_bytes
from sketchcs.sketches.stores.hyperloglog import error_allowance, estimate_items, note_item
from sketchcs.sketches.stores.layout import Layout
from sketchcs.sketches.stores.table import LOOKAHEAD, Entries, Incoming, Table, copy_name, same_name

_EVICTION_RATIO = 2.0  # of a bucket's missed weight to its lowest priority
_RECENT_BITS, _RECENT_KEYS = 16, 4
_LARGEST_TALLY = 2**31 - 1  # a tally that would pass this stops, and the decoder supplies the rest
_WHOLE = 0x80  # in a mark: the tally has missed nothing. The other bits are a hash of the name, never 0.
_HASH_BITS = 0x7F
_EVERY_BYTE = 0x0101010101010101
_TEXT_PIECE = 32  # bytes


class _Slots(NamedTuple):
    names: Array
    marks: Array
    tallies: Array
    priority: Array
    missed_weight: Array  # for each bucket: the weight of keys that found no slot
    evict_at: Array  # for each bucket: the missed weight at which to look for a victim
    recent: Array  # for each bucket: short hashes of the last keys that found no slot
    registers: Array
    text_registers: Array
    salt: np.uint64
    per_bucket: np.uintp
    mark_words: Array  # the marks, eight at a time


class HeavyHitters(Table):
    def __init__(
        self, layout: Layout, kind: Kind, entries: Entries, text_share: float = 1.0, may_be_short: bool = True
    ) -> None:
        """Place the heaviest entries, filling at most `text_share` of the room for text."""
        form = layout.short_form if may_be_short else None
        form = form if form and form.fits(entries.keys) is None else None
        buckets = layout.buckets(layout.name_bytes if form else layout.long_name_bytes)
        slots = buckets * layout.bucket_slots
        super().__init__(layout, kind, slots, form)
        self.nameless = False  # whether some keys came from a sketch that was saved without names
        self.registers = np.zeros(layout.registers, np.uint8)
        # Of the pieces of every text key, which tells their total length.
        self.text_registers = np.zeros(layout.registers // 2 if self.arena else 0, np.uint8)
        self.tallies = np.zeros((slots, layout.measures), np.int32)
        self._marks = np.zeros(slots, np.uint8)
        self._priority = np.zeros(slots, np.float32)
        self._missed_weight, self._evict_at = np.zeros(buckets), np.zeros(buckets, np.float32)
        self._recent = np.zeros(buckets, np.uint64)
        words = kind.identify(entries.keys)[0].astype(np.uint64)
        places = np.full(len(words), -1)
        heaviest_first = np.lexsort((words, -np.abs(entries.priority)))
        costs = text_bytes(entries.keys) if self.arena else np.zeros(len(words), np.int64)
        _place(self._slots(), words, heaviest_first, costs, int(text_share * layout.arena_bytes), places)
        placed, words, places = entries.take(places >= 0), words[places >= 0], places[places >= 0]
        self.names[places] = self._names_of(placed.keys, words)
        self.tallies[places] = placed.tallies.clip(-_LARGEST_TALLY, _LARGEST_TALLY)
        self._marks[places[placed.whole & (self.tallies[places] == placed.tallies).all(axis=1)]] |= _WHOLE
        self._priority[places] = placed.priority
        if self.arena:
            store_texts(self.arena.source(placed.keys), places)

    def able_to_hold(self, keys: Packed) -> "HeavyHitters":
        """This table, unless it has IPv4 names and these are not: then one with fewer, longer slots."""
        if self._form is None or self._form.fits(keys) is None:
            return self
        longer = HeavyHitters(self.layout, self.kind, self.entries(), may_be_short=False)
        longer.inherit(self)
        return longer

    def admit(self, keys: Packed, events: Events) -> int:
        """Tally the events. Returns how many were taken: fewer than all if the room for text runs out."""
        incoming, text = self._incoming(keys, events.words)
        by_size = bool(self.layout.ranked_measure)
        return _tally(self._slots(), incoming, events.counts, events.sizes, by_size, text)

    def entries(self) -> Entries:
        taken = np.flatnonzero(self._marks)
        whole = self._marks[taken] >= _WHOLE
        return Entries(
            self._keys_in(taken), self.tallies[taken].astype(np.int64), whole, self._priority[taken]
        )

    def inherit(self, earlier: "HeavyHitters") -> None:
        """Take over what another table knows about keys that it has no names for."""
        np.maximum(self.registers, earlier.registers, out=self.registers)
        np.maximum(self.text_registers, earlier.text_registers, out=self.text_registers)
        self.nameless |= earlier.nameless

    def distinct(self) -> int:
        """HyperLogLog's estimate of how many keys were ever seen."""
        return estimate_items(self.registers)

    def text_bytes_seen(self, entries: Entries) -> float:
        """Nearly surely more than the room that every distinct text key would take."""
        pieces = estimate_items(self.text_registers) * error_allowance(len(self.text_registers))
        # A sketch from format 1 has no such registers. Its lightest names are the likeliest to be typical.
        lengths = text_bytes(entries.keys)[np.argsort(np.abs(entries.priority))]
        typical = max(lengths.mean(), lengths[: len(lengths) // 4 + 1].mean()) if len(lengths) else 0
        by_names = typical * self.distinct() * error_allowance(len(self.registers))
        return max(pieces * _TEXT_PIECE, by_names)

    def _slots(self) -> _Slots:
        by_slot = self.names.reshape(-1), self._marks, self.tallies, self._priority
        return _Slots(
            *by_slot,
            self._missed_weight,
            self._evict_at,
            self._recent,
            self.registers,
            self.text_registers,
            self._salt,
            np.uintp(self.layout.bucket_slots),
            self._marks.view(np.uint64),
        )


@lean_helper
def _home(slots: _Slots, word: int) -> tuple[np.uint64, np.uintp, Any]:
    """A key's digest, bucket and mark."""
    digest = mix(np.uint64(word) ^ slots.salt)
    return digest, scale(digest, np.uint64(len(slots.recent))), max(np.int64(digest) & _HASH_BITS, 1)


@lean_helper
def _note_text(slots: _Slots, digest: np.uint64, length: int) -> None:
    """The last piece counts by chance, in proportion to its length."""
    for piece in range((length + np.int64(digest % np.uint64(_TEXT_PIECE))) // _TEXT_PIECE):
        note_item(slots.text_registers, digest + np.uint64(piece))


@lean_kernel
def _place(slots: _Slots, words: Array, order: Array, costs: Array, room: int, places: Array) -> None:
    for key in order:
        digest, bucket, mark = _home(slots, words[key])
        note_item(slots.registers, digest)
        _note_text(slots, digest, costs[key])
        for slot in range(
            np.int64(bucket * slots.per_bucket), np.int64(bucket * slots.per_bucket + slots.per_bucket)
        ):
            if slots.marks[slot] == 0 and costs[key] <= room:
                slots.marks[slot], places[key] = mark, slot
                room -= costs[key]
                break


@lean_helper
def _add_to_tally(slots: _Slots, slot: np.uintp, measure: int, amount: int) -> None:
    if abs(amount) <= _LARGEST_TALLY and abs(slots.tallies[slot, measure] + amount) <= _LARGEST_TALLY:
        slots.tallies[slot, measure] += amount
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
def _has_mark(marks: np.uint64, mark: int) -> bool:
    """Among eight. A byte that differs is not zero after the xor, so the sum carries into its top bit."""
    low_bits = np.uint64(_HASH_BITS * _EVERY_BYTE)
    differences = (marks & low_bits) ^ np.uint64(mark * _EVERY_BYTE)
    return bool((differences + low_bits) | low_bits != np.uint64(2**64 - 1))


@lean_helper
def _slot_of(slots: _Slots, first: np.uintp, mark: int, incoming: Incoming, i: int) -> Any:
    """The end of the bucket, if the key is not in it."""
    eight = np.uintp(8)
    for word in range(first // eight, (first + slots.per_bucket) // eight):
        if _has_mark(slots.mark_words[word], mark):
            for slot in range(word * eight, (word + np.uintp(1)) * eight):
                if slots.marks[slot] & _HASH_BITS == mark and same_name(
                    slots.names, slot, incoming[0], i, incoming[1]
                ):
                    return slot
    return first + slots.per_bucket


@lean_helper
def _lowest_priority(priority: Array, first: np.uintp, end: np.uintp) -> np.uintp:
    lowest: Any = first
    for slot in range(first, end):
        lowest = slot if abs(priority[slot]) < abs(priority[lowest]) else lowest
    return lowest


@lean_kernel
def _tally(
    slots: _Slots,
    incoming: Incoming,
    counts: Array | None,
    sizes: Array | None,
    by_size: bool,
    text: TextSource | None,
) -> int:
    """`counts` and `sizes` may be None, which numba can compile away only in an argument of its own."""
    keys, width, words = incoming
    names, marks, priority = slots.names, slots.marks, slots.priority
    missed_weight, evict_at = slots.missed_weight, slots.evict_at
    for i in range(len(words)):
        upcoming = _home(slots, words[np.uintp(min(i + LOOKAHEAD, len(words) - 1))])[1]
        prefetch(marks, upcoming * slots.per_bucket)
        digest, bucket, mark = _home(slots, words[i])
        count = 1 if counts is None else counts[i]
        size = 0 if sizes is None else sizes[i]
        weight = np.float32(size if by_size else count)
        first = bucket * slots.per_bucket
        slot, end = _slot_of(slots, first, mark, incoming, i), first + slots.per_bucket
        if slot == end:
            if count == 0 and size == 0:
                continue
            note_item(slots.registers, digest)
            if text is not None:
                _note_text(slots, digest, text.ends[i] - text.starts[i] + LENGTH_BYTES)
            missed_weight[bucket] += abs(weight)
            ago = _misses_ago(slots.recent, bucket, digest)
            if weight == 0 or (ago == 0 and missed_weight[bucket] < evict_at[bucket]):
                continue
            slot = _lowest_priority(priority, first, end)
            inherited = abs(priority[slot])
            evict_at[bucket] = _EVICTION_RATIO * inherited
            if ago == 0 and missed_weight[bucket] < evict_at[bucket]:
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
            if ago == 0:  # admitted on accumulated weight, so start that again
                missed_weight[bucket] = 0
            priority[slot] = (inherited if weight > 0 else -inherited) + (weight if ago > 1 else 0)
            for measure in range(slots.tallies.shape[1]):
                slots.tallies[slot, measure] = 0
        priority[slot] += weight
        _add_to_tally(slots, slot, 0, count)
        if sizes is not None:
            _add_to_tally(slots, slot, 1, size)
    return len(words)
