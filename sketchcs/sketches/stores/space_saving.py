"""The kernels of the heavy-hitter table.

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
from sketchcs.base.intrinsics import is_rare, prefetch, scratch, single_bits
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import lowest_bit, sixteen_equal, without_lowest_bit
from sketchcs.sketches.stores.arena import LENGTH_BYTES, TextSource, store_text
from sketchcs.sketches.stores.hyperloglog import note_item
from sketchcs.sketches.stores.table import Incoming, copy_name, same_name

_EVICTION_RATIO = 2.0  # evict when a bucket's missed weight is this many times its lowest priority
_RECENT_BITS, _RECENT_KEYS = 16, 4
LARGEST_TALLY = 2**31 - 1  # a tally that would pass this stops, and the decoder supplies the rest
WHOLE = 0x80  # in a mark: the tally has missed nothing. The other bits are a hash of the name, never 0.
_HASH_BITS = 0x7F
TEXT_PIECE = 32  # bytes
_BLOCK = 256
_SLOTS_IN_CACHE = 2**17
_NO_SLOT = np.uintp(2**64 - 1)


class Slots(NamedTuple):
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


@helper
def _bucket_of(slots: Slots, digest: np.uint64) -> np.uintp:
    return scale(digest, np.uint64(len(slots.recent)))


@helper
def _home(slots: Slots, word: int) -> tuple[np.uint64, np.uintp, Any]:
    """A key's digest, the first slot of its bucket, and its mark."""
    digest = mix(np.uint64(word) ^ slots.salt)
    return digest, _bucket_of(slots, digest) * slots.per_bucket, max(np.int64(digest) & _HASH_BITS, 1)


@helper
def _marked(slots: Slots, first: np.uintp, mark: int) -> int:
    """A mask of the bucket's slots that have this mark."""
    matches = sixteen_equal(slots.marks, first, _HASH_BITS, mark)
    if slots.per_bucket > 16:
        matches |= sixteen_equal(slots.marks, first + np.uintp(16), _HASH_BITS, mark) << 16
    return matches


@helper
def _note_text(slots: Slots, digest: np.uint64, length: int) -> None:
    """Count a key's length in pieces. A partial last piece counts at random, in proportion to its size."""
    for piece in range((length + np.int64(digest % np.uint64(TEXT_PIECE))) // TEXT_PIECE):
        note_item(slots.text_registers, digest + np.uint64(piece))


@kernel
def place(slots: Slots, words: Array, order: Array, costs: Array, room: int, places: Array) -> None:
    for key in order:
        digest, first, mark = _home(slots, words[key])
        note_item(slots.registers, digest)
        if costs[key]:
            _note_text(slots, digest, costs[key])
        free = _marked(slots, first, 0)
        if free and costs[key] <= room:
            slot = first + np.uintp(lowest_bit(free))
            slots.marks[slot], places[key] = mark, slot
            room -= costs[key]


@helper
def _add_to_tally(slots: Slots, slot: np.uintp, measure: int, amount: int) -> None:
    total = slots.tallies[slot, measure] + amount
    would_overflow = np.uint64(total + LARGEST_TALLY) > np.uint64(2 * LARGEST_TALLY)
    if is_rare(abs(amount) > LARGEST_TALLY or would_overflow):
        slots.marks[slot] &= _HASH_BITS
    else:
        slots.tallies[slot, measure] = total


@helper
def _misses_ago(recent: Array, bucket: np.uintp, digest: np.uint64) -> int:
    """Record a key that has no slot. Return how many misses ago it last missed here, or 0 if not lately."""
    mask, history, found = np.uint64(2**_RECENT_BITS - 1), recent[bucket], 0
    short = digest >> np.uint64(8) & mask
    for age in range(_RECENT_KEYS, 0, -1):
        found = age if history >> np.uint64(_RECENT_BITS * (age - 1)) & mask == short else found
    recent[bucket] = history << np.uint64(_RECENT_BITS) | short
    return found


@helper
def _slot_of(slots: Slots, first: np.uintp, mark: int, incoming: Incoming, i: int) -> Any:
    matches = _marked(slots, first, mark)
    while matches:
        slot = first + np.uintp(lowest_bit(matches))
        if same_name(slots.names, slot, incoming[0], i, incoming[1]):
            return slot
        matches = without_lowest_bit(matches)
    return _NO_SLOT


@helper
def _lowest_priority(priority: Array, first: np.uintp, end: np.uintp) -> np.uintp:
    """Find the first slot of least absolute priority. One integer holds both, so one minimum does it."""
    lowest = 2**63 - 1
    for slot in range(first, end):
        lowest = min(lowest, (single_bits(priority[slot]) & 0x7FFFFFFF) << 8 | np.int64(slot - first))
    return first + np.uintp(lowest & 0xFF)


@helper
def _admitted(slots: Slots, digest: np.uint64, bucket: np.uintp, weight: np.float32) -> tuple[np.uintp, int]:
    """Note a miss. Returns the slot that the key takes, if any, and `_misses_ago`."""
    first = bucket * slots.per_bucket
    slots.missed_weight[bucket] += abs(weight)
    ago = _misses_ago(slots.recent, bucket, digest)
    if (weight == 0) | ((ago == 0) & (slots.missed_weight[bucket] < slots.evict_at[bucket])):
        return _NO_SLOT, ago
    slot = _lowest_priority(slots.priority, first, first + slots.per_bucket)
    slots.evict_at[bucket] = _EVICTION_RATIO * abs(slots.priority[slot])
    return _NO_SLOT if ago == 0 and slots.missed_weight[bucket] < slots.evict_at[bucket] else slot, ago


@kernel
def tally(
    slots: Slots,
    incoming: Incoming,
    counts: Array | None,
    sizes: Array | None,
    by_size: bool,
    text: TextSource | None,
) -> int:
    """Tally events, and return how many were taken. That is fewer than all if the text arena fills.

    `counts` and `sizes` are separate arguments because numba removes a test for None only on an argument.
    """
    keys, width, words = incoming
    priority = slots.priority
    digests, firsts, marks = scratch(_BLOCK, np.uint64), scratch(_BLOCK, np.uintp), scratch(_BLOCK, np.uint8)
    for start in range(0, len(words), _BLOCK):
        events = np.uintp(min(_BLOCK, len(words) - start))
        for b in range(events):  # alone in a loop, hashing vectorises
            digests[b], firsts[b], marks[b] = _home(slots, words[np.uintp(start) + b])
        for b in range(events if len(priority) > _SLOTS_IN_CACHE else np.uintp(0)):
            prefetch(slots.marks, firsts[b])
        for b in range(events):
            i = np.uintp(start) + b
            count = 1 if counts is None else counts[i]
            size = 0 if sizes is None else sizes[i]
            weight = np.float32(size if by_size else count)
            slot = _slot_of(slots, firsts[b], marks[b], incoming, np.int64(i))
            if is_rare(slot == _NO_SLOT):
                digest = digests[b]
                bucket = _bucket_of(slots, digest)
                if count == 0 and size == 0:
                    continue
                note_item(slots.registers, digest)
                if text is not None:
                    _note_text(slots, digest, text.ends[i] - text.starts[i] + LENGTH_BYTES)
                slot, ago = _admitted(slots, digest, bucket, weight)
                if slot == _NO_SLOT:
                    continue
                inherited = abs(priority[slot])
                if ago == 1:
                    # Light keys come in bursts too. If each raised the priority, they would evict heavy keys.
                    inherited = np.float32(max(inherited - abs(slots.tallies[slot, np.intp(by_size)]), 0))
                if text is not None:
                    if 4 * (text.ends[i] - text.starts[i] + LENGTH_BYTES) > len(text.data):
                        continue  # too long to fit even after the arena is cleared out
                    if not store_text(text, np.int64(i), np.int64(slot)):
                        return int(np.int64(i))
                copy_name(slots.names, slot, keys, np.int64(i), width)
                slots.marks[slot] = marks[b]
                if ago == 0:  # admitted on accumulated weight, so start that again
                    slots.missed_weight[bucket] = 0
                priority[slot] = (inherited if weight > 0 else -inherited) + (weight if ago > 1 else 0)
                for measure in range(slots.tallies.shape[1]):
                    slots.tallies[slot, measure] = 0
            priority[slot] += weight
            _add_to_tally(slots, slot, 0, count)
            if sizes is not None:
                _add_to_tally(slots, slot, 1, size)
    return len(words)
