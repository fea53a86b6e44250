"""Adding an event to a core's counters, and noting its name. This runs in the kernel.

Each core has two banks of memory, one for the current window and one for the process to read and clear. The
kernel runs one filter at a time on a core, so only counters that cores share need an atomic operation.

A key's repeats are first summed in a write-back cache, where a new key replaces the lighter of two. Without
CAP_PERFMON each lookup costs a barrier against speculation, and a repeat needs one lookup instead of twelve.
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
    add_atomically,
    below,
    element,
    exists,
    field,
    keep_apart,
    only_element,
    opaque,
    this_core,
)
from sketchcs.live.bpf.selection import Selection
from sketchcs.live.bpf.tables import (
    BANKS,
    CACHED_BYTES,
    CACHED_KEY,
    CACHED_PACKETS,
    FINGERPRINT_WORDS,
    FINGERPRINTS,
    ITS_BANK,
    ITS_BYTES,
    ITS_DIGEST,
    ITS_DRAW,
    ITS_KEY,
    ITS_PACKETS,
    ITS_WORD,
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
_ENTRIES = 6  # of a column
_CACHED_BITS = 30  # a larger sum leaves the cache, so that its product with half a weight fits in 63 bits
_MOST_PROBES = 32  # the set is about half full at most, so this many all miss once in 2^29 times
_HALF, _LOW_HALF = np.uint64(32), np.uint64(2**32 - 1)


def count_packet(packet: Packet, wanted: Selection, tables: Tables) -> None:
    """The whole program."""
    if not wanted.outgoing_only or field(packet, PACKET_TYPE) == _OUTGOING:
        segments, last = read_segments(packet, wanted)
        is_waiting = add_event(event_of(segments, wanted), wanted.key_words, tables, 0)
        if (
            wanted.reads_details
            and last.packets
            and add_event(event_of(last, wanted), wanted.key_words, tables, 1)
        ):
            count_waiting(tables, 1, wanted.key_words)
        if is_waiting:
            count_waiting(tables, 0, wanted.key_words)


@helper
def add_event(event: Event, width: int, tables: Tables, place: int) -> bool:
    """Put an event in the cache. Returns whether that pushed out another, which now waits at this place."""
    bank = this_core() * BANKS + only_element(tables.current)[0]
    if event.fate != KEPT:
        _skip(tables, bank, event)
        return False
    slot = np.int64(scale(_spread(event.key, width, np.uint64(tables.secret)), np.uint64(tables.cache_size)))
    pair = element(tables.cache, bank * tables.cache_size + slot)
    second = CACHED_KEY + width
    if not exists(pair) or _add_if_there(pair, 0, event, width) or _add_if_there(pair, second, event, width):
        return False
    waiting = element(tables.waiting, this_core() * BANKS + place)
    if not exists(waiting):
        return False
    waiting[ITS_BANK] = bank
    if _is_full(pair, 0) or (
        pair[CACHED_PACKETS] <= pair[second + CACHED_PACKETS] and not _is_full(pair, second)
    ):
        _replace(pair, 0, event, width, waiting)
    else:
        _replace(pair, second, event, width, waiting)
    return waiting[ITS_PACKETS] != 0


@helper
def _is_full(pair: Element, at: int) -> int:
    return (pair[at + CACHED_PACKETS] | pair[at + CACHED_BYTES]) >> _CACHED_BITS


@helper
def _add_if_there(pair: Element, at: int, event: Event, width: int) -> bool:
    if _difference(pair, at + CACHED_KEY, event.key, width) | _is_full(pair, at):
        return False
    pair[at + CACHED_PACKETS] += event.packets
    pair[at + CACHED_BYTES] += event.bytes
    keep_apart()
    return True


@helper
def _replace(pair: Element, at: int, event: Event, width: int, waiting: Element) -> None:
    waiting[ITS_PACKETS], waiting[ITS_BYTES] = pair[at + CACHED_PACKETS], pair[at + CACHED_BYTES]
    _copy_key(waiting, ITS_KEY, _key_at(pair, at + CACHED_KEY, width), width)
    pair[at + CACHED_PACKETS], pair[at + CACHED_BYTES] = event.packets, event.bytes
    _copy_key(pair, at + CACHED_KEY, event.key, width)
    keep_apart()


@helper
def count_waiting(tables: Tables, place: int, width: int) -> None:
    """The event comes through memory, so the verifier checks this once, and not for each kind of packet."""
    waiting = element(tables.waiting, this_core() * BANKS + place)
    if not exists(waiting):
        return
    state = element(tables.states, waiting[ITS_BANK])
    if not exists(state):
        return
    word, tag = _identify(_key_at(waiting, ITS_KEY, width), width, tables)
    weight = mix(tag ^ np.uint64(tables.fingerprint_salt))
    _add_measure(state, 0, waiting[ITS_PACKETS], weight)
    _add_measure(state, 1, waiting[ITS_BYTES], weight)
    waiting[ITS_DRAW], waiting[ITS_WORD] = draw_of(word, np.uint64(tables.sample_salt)), word
    waiting[ITS_DIGEST] = mix(word ^ np.uint64(tables.stripe_salt))
    _add_column(tables, waiting)
    if state[LOGGED] < tables.log_size:
        _log_if_new(tables, state, waiting, width)
    else:
        _sample_name(tables, state, waiting, width)
        _count_distinct(tables, waiting, width)
    if waiting[ITS_DRAW] < tables.threshold - state[LOWERED]:
        sample_waiting(tables, place, width)


@helper
def _spread(key: Key, width: int, secret: np.uint64) -> np.uint64:
    """A quick hash, for the cache alone."""
    spread = np.uint64(key[0]) * secret
    if width > 1:
        spread = (spread ^ spread >> _HALF ^ np.uint64(key[1])) * secret
    if width > 2:
        spread = (spread ^ spread >> _HALF ^ np.uint64(key[2])) * secret
        spread = (spread ^ spread >> _HALF ^ np.uint64(key[3])) * secret
        spread = (spread ^ spread >> _HALF ^ np.uint64(key[4] + key[5])) * secret
    return (spread ^ spread >> _HALF) * secret


@helper
def _difference(words: Element, at: int, key: Key, width: int) -> int:
    """Zero if the key is there."""
    there = _key_at(words, at, width)
    bits = there[0] ^ key[0] | there[1] ^ key[1] | there[2] ^ key[2]
    return opaque(bits | there[3] ^ key[3] | there[4] ^ key[4] | there[5] ^ key[5])


@helper
def _key_at(words: Element, at: int, width: int) -> Key:
    if width <= 2:
        return words[at], words[at + 1] if width > 1 else 0, 0, 0, 0, 0
    return (
        words[at],
        words[at + 1],
        words[at + 2],
        words[at + 3],
        words[at + 4],
        words[at + 5] if width > 5 else 0,
    )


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
def _add_column(tables: Tables, event: Element) -> None:
    """Each row reads the event again, since a value that is kept on the stack can cost a barrier."""
    salt, starts, segment = np.uint64(tables.stripe_salt), np.uint64(tables.starts), np.uint64(tables.segment)
    stripe = Stripe(salt, starts, segment, (1,), np.uint64(tables.split_bits))
    bank = np.int64(np.uint64(event[ITS_BANK]) % np.uint64(tables.counter_sets * BANKS))
    for j in range(_ENTRIES):
        # BPF has no conditional move. LLVM finds a bare sign by arithmetic, but would branch for an entry.
        row, sign = entry_of(stripe, np.uint64(event[ITS_DIGEST]), j, 1)
        counter = element(tables.counters, bank * tables.rows + np.int64(row))
        if exists(counter):
            entry = opaque(sign) * (tables.weights >> 8 * j & 0xFF)
            if tables.counters_are_shared:
                add_atomically(counter, 0, entry * event[ITS_PACKETS])
                add_atomically(counter, 1, entry * event[ITS_BYTES])
            else:
                counter[0] += entry * event[ITS_PACKETS]
                counter[1] += entry * event[ITS_BYTES]


@helper
def _log_if_new(tables: Tables, state: Element, event: Element, width: int) -> None:
    """The set holds whole digests, so unlike a Bloom filter it takes no new key for an old one."""
    draw = np.uint64(event[ITS_DIGEST]) * np.uint64(tables.secret)
    mark = np.int64(draw) | 1  # 0 is a free slot
    probes = 0
    while below(probes, _MOST_PROBES):
        slot = _digest_slot(tables, event[ITS_BANK], np.int64(scale(draw, np.uint64(tables.set_size))))
        if not exists(slot) or slot[0] == mark:
            return
        if slot[0] == 0:
            slot[0] = mark
            break
        draw *= np.uint64(tables.secret)
        probes += 1
    _write_name(tables, state[LOGGED], event, width)
    state[LOGGED] += 1


@helper
def _sample_name(tables: Tables, state: Element, event: Element, width: int) -> None:
    """Reservoir sampling with skips (Vitter, 1985), by weight: a heavy key is sure to be drawn."""
    state[WEIGHT] += event[ITS_BYTES] if tables.by_bytes else event[ITS_PACKETS]
    if state[WEIGHT] <= state[SAMPLE_AT]:
        return
    draw, size = mix(np.uint64(state[WEIGHT] ^ tables.secret)), tables.sample_size
    mean_gap = np.int64(np.uint64(state[WEIGHT]) // np.uint64(size))
    state[SAMPLE_AT] = state[WEIGHT] + (mean_gap * (np.int64(draw) & 0xFF) >> 7)
    place = state[SAMPLED] if state[SAMPLED] < size else np.int64(scale(draw, np.uint64(size)))
    _write_name(tables, tables.log_size + place, event, width)
    state[SAMPLED] += 1


@helper
def _count_distinct(tables: Tables, event: Element, width: int) -> None:
    """Keep the one key that decides each register of the sketch's HyperLogLog: that of the least hash."""
    fresh = mix(mix(np.uint64(event[ITS_WORD]) ^ np.uint64(tables.table_salt)))
    register = np.int64(fresh) & (tables.registers - 1)
    best = _digest_slot(tables, event[ITS_BANK], tables.set_size + register)
    if exists(best) and ~fresh > np.uint64(best[0]):
        best[0] = ~fresh
        _write_name(tables, tables.log_size + tables.sample_size + register, event, width)


@helper
def _digest_slot(tables: Tables, bank: int, index: int) -> Element:
    return element(tables.digests, bank * (tables.set_size + tables.registers) + index)


@helper
def _write_name(tables: Tables, index: int, event: Element, width: int) -> None:
    name = element(
        tables.names, event[ITS_BANK] * (tables.log_size + tables.sample_size + tables.registers) + index
    )
    if exists(name):
        _copy_key(name, 0, _key_at(event, ITS_KEY, width), width)


@helper
def _copy_key(words: Element, at: int, key: Key, width: int) -> None:
    words[at] = key[0]
    if width > 1:
        words[at + 1] = key[1]
    if width > 2:
        words[at + 2], words[at + 3], words[at + 4] = key[2], key[3], key[4]
    if width > 5:
        words[at + 5] = key[5]
