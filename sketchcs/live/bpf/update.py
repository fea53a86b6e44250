"""Adding an event to a core's counters, and noting its name. This runs in the kernel.

Each core has two banks of memory, one for the current window and one for the process to read and clear. The
kernel runs one filter at a time on a core, so nothing here needs a lock or an atomic operation.
"""

import numpy as np

from sketchcs.base.arrays import INT64_MAX
from sketchcs.base.hashing import mix, scale
from sketchcs.base.jit import helper
from sketchcs.keys.digests import digest_key
from sketchcs.linear.encode import Stripe, entry_of
from sketchcs.live.bpf.events import KEPT, Event, Key, event_of, read_segments
from sketchcs.live.bpf.key_sample import sample_waiting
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
from sketchcs.live.bpf.tables import (
    BANKS,
    FINGERPRINT_WORDS,
    FINGERPRINTS,
    ITS_BANK,
    ITS_BYTES,
    ITS_DRAW,
    ITS_KEY,
    ITS_PACKETS,
    LOGGED,
    LOWERED,
    REASON_WORDS,
    SAMPLE_AT,
    SAMPLED,
    TOTALS,
    WEIGHT,
    Tables,
)
from sketchcs.sketches.stores.sampled import draw_of

_OUTGOING = 4
_MOST_PROBES = 32  # the set is half full at most, so this many all miss less than once in 2^32 times
_HALF, _LOW_HALF = np.uint64(32), np.uint64(2**32 - 1)


def count_packet(packet: Packet, wanted: Selection, tables: Tables) -> None:
    """The whole program."""
    if not wanted.outgoing_only or field(packet, PACKET_TYPE) == _OUTGOING:
        segments, last = read_segments(packet, wanted)
        is_drawn = add_event(event_of(segments, wanted), wanted.key_words, tables, 0)
        if (
            wanted.reads_details
            and last.packets
            and add_event(event_of(last, wanted), wanted.key_words, tables, 1)
        ):
            sample_waiting(tables, 1, wanted.key_words)
        if is_drawn:
            sample_waiting(tables, 0, wanted.key_words)


@helper
def add_event(event: Event, width: int, tables: Tables, place: int) -> bool:
    """Returns whether the event now waits at this place, for the sample of keys."""
    current = element(tables.current, 0)
    if not exists(current):
        return False
    bank = this_core() * BANKS + current[0]
    state = element(tables.states, bank)
    if not exists(state):
        return False
    if event.fate != KEPT:
        _skip(tables, bank, event)
        return False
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
    if draw >= tables.threshold - state[LOWERED]:
        return False
    waiting = element(tables.waiting, this_core() * BANKS + place)
    if not exists(waiting):
        return False
    waiting[ITS_BANK], waiting[ITS_DRAW] = bank, draw
    waiting[ITS_PACKETS], waiting[ITS_BYTES] = event.packets, event.bytes
    _copy_key(waiting, ITS_KEY, event.key, width)
    return True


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
