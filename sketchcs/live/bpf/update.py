"""Adding an event to a core's counters, and noting its name. This runs in the kernel.

Each core has two banks of memory, one for the current window and one for the process to read and clear. The
kernel runs one filter at a time on a core, so nothing here needs a lock or an atomic operation.
"""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import INT64_MAX
from sketchcs.base.hashing import mix, scale
from sketchcs.base.jit import helper
from sketchcs.keys.digests import digest_key
from sketchcs.linear.encode import Stripe, entry_of
from sketchcs.live.bpf.events import KEPT, Event, Key, event_of, read_segments
from sketchcs.live.bpf.primitives import (
    PACKET_TYPE,
    Element,
    Packet,
    below,
    element,
    exists,
    field,
    opaque,
    this_core,
)
from sketchcs.live.bpf.selection import Selection
from sketchcs.sketches.stores.sampled import EVERY_KEY, draw_of

BANKS = 2
# The words of a bank's state. Each measure has a total and a fingerprint.
TOTALS, FINGERPRINTS, LOGGED, SAMPLED, WEIGHT, SAMPLE_AT, LOWERED = 0, 2, 10, 11, 12, 13, 14
FINGERPRINT_WORDS = 4
STATE_WORDS, REASON_WORDS = 16, 32  # whole pairs of cache lines, so that cores share none

BUCKET = 8  # slots of the sample of keys, whose draws fill one cache line

_OUTGOING = 4
_MOST_PROBES = 32  # the set is half full at most, so this many all miss less than once in 2^32 times
_HALF, _LOW_HALF = np.uint64(32), np.uint64(2**32 - 1)


class Tables(NamedTuple):
    """The sketch's hashes and sizes, and the maps. Each map but `current` has a part for each bank."""

    word_salt: int
    tag_salt: int
    stripe_salt: int
    starts: int
    segment: int
    split_bits: int
    weights: int  # a byte for each entry of a column, and 0 past the last
    fingerprint_salt: int
    table_salt: int
    sample_salt: int
    secret: int  # odd and random, so that no sender can crowd the set or dodge the sample
    by_bytes: int
    rows: int
    set_size: int
    log_size: int
    sample_size: int
    registers: int
    buckets: int  # of the sample of keys
    threshold: int  # at the start of a window
    current: int  # which of each core's banks is counting
    states: int
    skipped: int  # packets, by reason
    counters: int
    digests: int  # the set of keys already logged, then the registers
    names: int  # the log, then the sample, then a name for each register
    draws: int  # a bucket's in each element, inverted so that a free slot is never below the threshold
    sampled: int  # for each slot: packets, bytes and the key


def count_packet(packet: Packet, wanted: Selection, tables: Tables) -> None:
    """The whole program."""
    if not wanted.outgoing_only or field(packet, PACKET_TYPE) == _OUTGOING:
        segments, last = read_segments(packet, wanted)
        add_event(event_of(segments, wanted), wanted.key_words, tables)
        if wanted.reads_details and last.packets:
            add_event(event_of(last, wanted), wanted.key_words, tables)


@helper
def add_event(event: Event, width: int, tables: Tables) -> None:
    current = element(tables.current, 0)
    if not exists(current):
        return
    bank = this_core() * BANKS + current[0]
    state = element(tables.states, bank)
    if not exists(state):
        return
    if event.fate != KEPT:
        _skip(tables, bank, event)
        return
    word, tag = _identify(event.key, width, tables)
    weight = mix(tag ^ np.uint64(tables.fingerprint_salt))
    _add_measure(state, 0, event.packets, weight)
    _add_measure(state, 1, event.bytes, weight)
    digest = mix(word ^ np.uint64(tables.stripe_salt))
    _add_column(tables, bank, digest, event)
    if state[LOGGED] < tables.log_size:
        _log_if_new(tables, bank, state, digest, event.key, width)
    else:
        _sample_name(tables, bank, state, event, width)
        _count_distinct(tables, bank, word, event.key, width)
    draw = draw_of(word, np.uint64(tables.sample_salt))
    if draw < tables.threshold - state[LOWERED]:
        _sample_key(tables, bank, state, draw, event, width)


@helper
def _skip(tables: Tables, bank: int, event: Event) -> None:
    count = element(tables.skipped, bank * REASON_WORDS - event.fate)
    if exists(count):
        count[0] += event.packets


@helper
def _identify(key: Key, width: int, tables: Tables) -> tuple[np.uint64, np.uint64]:
    addresses = np.uint64(key[0]), np.uint64(key[1]), np.uint64(key[2]), np.uint64(key[3])
    words = addresses[0], addresses[1], addresses[2], addresses[3], np.uint64(key[4]), np.uint64(key[5])
    if width == 1:
        return words[0], words[0]
    word, tag = np.uint64(tables.word_salt), np.uint64(tables.tag_salt)
    return digest_key(words, 0, width, word, tag)


@helper
def _add_measure(state: Element, measure: int, amount: int, weight: np.uint64) -> None:
    """BPF has no 128-bit product, so each half of the fingerprint's weight has a sum of its own."""
    state[TOTALS + measure] += amount
    at = FINGERPRINTS + FINGERPRINT_WORDS * measure
    _add_with_carry(state, at, amount * np.int64(weight & _LOW_HALF))
    _add_with_carry(state, at + 2, amount * np.int64(weight >> _HALF))


@helper
def _add_with_carry(state: Element, at: int, amount: int) -> None:
    """The sum has 63 bits, and the next word counts its carries."""
    state[at] += amount
    if state[at] < 0:
        state[at] &= INT64_MAX
        state[at + 1] += 1


@helper
def _add_column(tables: Tables, bank: int, digest: np.uint64, event: Event) -> None:
    """Finding every row first puts the additions close together, so that their cache misses overlap."""
    column = (
        _entry(tables, bank, digest, 0),
        _entry(tables, bank, digest, 1),
        _entry(tables, bank, digest, 2),
        _entry(tables, bank, digest, 3),
        _entry(tables, bank, digest, 4),
        _entry(tables, bank, digest, 5),
    )
    for counter, entry in column:
        if exists(counter):
            counter[0] += entry * event.packets
            counter[1] += entry * event.bytes


@helper
def _entry(tables: Tables, bank: int, digest: np.uint64, j: int) -> tuple[Element, int]:
    salt, starts, segment = np.uint64(tables.stripe_salt), np.uint64(tables.starts), np.uint64(tables.segment)
    stripe = Stripe(salt, starts, segment, (1,), np.uint64(tables.split_bits))
    # BPF has no conditional move. LLVM finds a bare sign by arithmetic, but would branch for an entry.
    row, sign = entry_of(stripe, digest, j, 1)
    weight = tables.weights >> 8 * j & 0xFF
    return element(tables.counters, bank * tables.rows + np.int64(row)), opaque(sign) * weight


@helper
def _log_if_new(tables: Tables, bank: int, state: Element, digest: np.uint64, key: Key, width: int) -> None:
    """The set holds whole digests, so unlike a Bloom filter it takes no new key for an old one."""
    draw = digest * np.uint64(tables.secret)
    mark = np.int64(draw) | 1  # 0 is a free slot
    probes = 0
    while below(probes, _MOST_PROBES):
        slot = _digest_slot(tables, bank, np.int64(scale(draw, np.uint64(tables.set_size))))
        if not exists(slot) or slot[0] == mark:
            return
        if slot[0] == 0:
            slot[0] = mark
            break
        draw *= np.uint64(tables.secret)
        probes += 1
    _write_name(tables, bank, state[LOGGED], key, width)
    state[LOGGED] += 1


@helper
def _sample_name(tables: Tables, bank: int, state: Element, event: Event, width: int) -> None:
    """Reservoir sampling with skips (Vitter, 1985), by weight: a heavy key is sure to be drawn."""
    state[WEIGHT] += event.bytes if tables.by_bytes else event.packets
    if state[WEIGHT] <= state[SAMPLE_AT]:
        return
    draw, size = mix(np.uint64(state[WEIGHT] ^ tables.secret)), tables.sample_size
    mean_gap = np.int64(np.uint64(state[WEIGHT]) // np.uint64(size))
    state[SAMPLE_AT] = state[WEIGHT] + (mean_gap * (np.int64(draw) & 0xFF) >> 7)
    place = state[SAMPLED] if state[SAMPLED] < size else np.int64(scale(draw, np.uint64(size)))
    _write_name(tables, bank, tables.log_size + place, event.key, width)
    state[SAMPLED] += 1


@helper
def _count_distinct(tables: Tables, bank: int, word: np.uint64, key: Key, width: int) -> None:
    """Keep the one key that decides each register of the sketch's HyperLogLog: that of the least hash."""
    fresh = mix(mix(word ^ np.uint64(tables.table_salt)))
    register = np.int64(fresh) & (tables.registers - 1)
    best = _digest_slot(tables, bank, tables.set_size + register)
    if exists(best) and ~fresh > np.uint64(best[0]):
        best[0] = ~fresh
        _write_name(tables, bank, tables.log_size + tables.sample_size + register, key, width)


@helper
def _digest_slot(tables: Tables, bank: int, index: int) -> Element:
    return element(tables.digests, bank * (tables.set_size + tables.registers) + index)


@helper
def _write_name(tables: Tables, bank: int, index: int, key: Key, width: int) -> None:
    name = element(tables.names, bank * (tables.log_size + tables.sample_size + tables.registers) + index)
    if exists(name):
        _copy_key(name, 0, key, width)


@helper
def _copy_key(words: Element, at: int, key: Key, width: int) -> None:
    words[at] = key[0]
    if width > 1:
        words[at + 1] = key[1]
    if width > 2:
        words[at + 2], words[at + 3], words[at + 4] = key[2], key[3], key[4]
    if width > 5:
        words[at + 5] = key[5]


@helper
def _sample_key(tables: Tables, bank: int, state: Element, draw: int, event: Event, width: int) -> None:
    """Count the event in the sample of keys. A slot whose draw is no longer below the threshold is free.

    Each key has two buckets. If both are full, the threshold falls to their highest draw, which frees a slot.
    """
    place, mark = np.uint64(draw) * np.uint64(tables.secret), EVERY_KEY - draw
    first = bank * tables.buckets + np.int64(scale(place, np.uint64(tables.buckets)))
    second = bank * tables.buckets + np.int64(scale(mix(place), np.uint64(tables.buckets)))
    slot = _find_mark(tables, first, mark)
    if slot < 0:
        slot = _find_mark(tables, second, mark)
    is_new = slot < 0
    if is_new:
        slot = _take_slot(tables, state, first, second, mark)
    entry = element(tables.sampled, slot)  # there is none if the key's own draw was the highest
    if exists(entry):
        if is_new:
            entry[0] = entry[1] = 0
            _copy_key(entry, 2, event.key, width)
        entry[0] += event.packets
        entry[1] += event.bytes


@helper
def _find_mark(tables: Tables, bucket: int, mark: int) -> int:
    marks, found = element(tables.draws, bucket), 0
    if exists(marks):
        for at in range(BUCKET):
            found += at + 1 & opaque((marks[at] ^ mark) - 1) >> 63
    return bucket * BUCKET + found - 1 if found else -1


@helper
def _take_slot(tables: Tables, state: Element, first: int, second: int, mark: int) -> int:
    """Returns the slot for a new key, or -1 if the threshold has fallen to its draw."""
    dead = EVERY_KEY - tables.threshold + state[LOWERED]  # the highest mark that is free
    (ours, our_keys), (theirs, their_keys) = _occupancy(tables, first, dead), _occupancy(tables, second, dead)
    is_second = their_keys < our_keys or (their_keys == our_keys and theirs < ours)
    bucket, lowest = (second, theirs) if is_second else (first, ours)
    state[LOWERED] += max(min(lowest, mark) - dead, 0)
    marks, slot = element(tables.draws, bucket), -1
    if exists(marks) and lowest < mark:
        at = 0
        for each in range(BUCKET):
            is_lowest = opaque((marks[each] ^ lowest) - 1) >> 63  # all ones, or zero
            at ^= (at ^ each) & is_lowest
        marks[opaque(at) & BUCKET - 1], slot = mark, bucket * BUCKET + at
    return slot


@helper
def _occupancy(tables: Tables, bucket: int, dead: int) -> tuple[int, int]:
    """A bucket's lowest mark, and how many keys it holds. Branches would overwhelm the verifier."""
    marks, lowest, keys = element(tables.draws, bucket), EVERY_KEY, 0
    if exists(marks):
        for at in range(BUCKET):
            gap = marks[at] - lowest
            lowest += gap & opaque(gap >> 63)
            keys -= opaque(dead - marks[at] >> 63)
    return lowest, keys
