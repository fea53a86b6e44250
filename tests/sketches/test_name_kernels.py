"""The kernels that shorten, store and recover names, against plain Python."""

from dataclasses import dataclass, field
from ipaddress import IPv6Address
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sketchcs import KeyedSketch
from sketchcs.keys.ipv4_form import ShortFlow, short_flows, whole_flows
from sketchcs.keys.kinds import Flows, Text
from sketchcs.keys.packed import TextKeys
from sketchcs.sketches import invertible, key_fields
from sketchcs.sketches.stores import key_set, space_saving
from sketchcs.sketches.stores.arena import Arena, store_texts
from sketchcs.sketches.stores.table import Incoming
from support import naive_sketch as naive

SALT = 12345
texts = st.lists(st.lists(st.sampled_from([b"a", b"b", b"c" * 130]), max_size=4).map(b"".join), max_size=12)
halves = st.integers(0, 2**32 - 1)
mapped = halves.map(lambda number: 0xFFFF << 32 | number)
addresses = mapped | st.sampled_from([0, 1, 0xFFFE << 32, 1 << 64 | 0xFFFF << 32, 1 << 48 | 0xFFFF << 32])


def packed(keys):
    lengths = np.array([len(key) for key in keys], np.int64)
    ends = np.cumsum(lengths)
    return TextKeys(np.array(list(b"".join(keys)), np.uint8), ends - lengths, ends)


def unpacked(keys):
    return [keys.data[start:end].tobytes() for start, end in zip(keys.starts, keys.ends, strict=True)]


@given(st.lists(st.tuples(addresses, addresses, st.integers(0, 2**40 - 1)), min_size=1, max_size=6))
def test_flows_of_ipv4_addresses_have_a_short_form_with_the_same_digests(flows):
    rows = [[*divmod(source, 2**64), *divmod(target, 2**64), rest] for source, target, rest in flows]
    whole = np.array(rows, np.uint64)
    fits = [all(end == 0 or IPv6Address(end).ipv4_mapped for end in flow[:2]) for flow in flows]
    found = ShortFlow().fits(whole)
    assert found is None if all(fits) else found.tolist() == fits

    short = ShortFlow().shortened(whole[fits])
    assert short.tolist() == [
        [source % 2**32 << 32 | target % 2**32, rest | bool(source) << 40 | bool(target) << 41]
        for (source, target, rest), is_short in zip(flows, fits, strict=True)
        if is_short
    ]
    assert whole_flows(short).tolist() == whole[fits].tolist()
    words, tags = Flows(seed=3).identify(short)
    assert list(zip(words, tags, strict=True)) == [naive.fold(row, 3) for row in whole[fits].tolist()]


@given(st.lists(st.tuples(halves, halves, st.integers(0, 2**40 - 1)), min_size=1), st.booleans())
def test_short_flows_are_made_straight_from_their_fields(flows, has_source):
    sources, targets, rest = np.array(flows, np.uint64).T.copy()
    short = short_flows(sources.astype(np.uint32) if has_source else None, targets.astype(np.uint32), rest)
    mapped = 0xFFFF << 32
    expected = [
        [0, (source | mapped) * has_source, 0, target | mapped, more] for source, target, more in flows
    ]
    assert whole_flows(short).tolist() == expected


@given(st.lists(st.text("aé/", max_size=40), min_size=1, max_size=9), st.sampled_from([1, 30, 100]))
def test_texts_have_the_same_digests_and_copies_alone_or_among_many(some, times):
    keys = Text().pack(some * times)[np.arange(len(some) * times)[::-1]]
    expected = [naive.fold(naive.text_parts(text), 3) for text in some[::-1]] * times
    assert list(zip(*Text(seed=3).identify(keys), strict=True)) == expected
    assert keys.alone().data.tobytes() == "".join(some[::-1] * times).encode()
    assert Text().show(keys.alone()) == some[::-1] * times


@pytest.mark.parametrize("compact", [False, True])
@pytest.mark.parametrize("kind", ["ipv4", "flow", "int", "text"])
def test_a_key_set_tells_which_keys_it_lacks(kind, compact):
    keys, sketch = naive.sample_keys(kind, 300), KeyedSketch(kind, 1000, compact=compact)
    sketch.update(keys[1::3])
    state = sketch._state
    given = state.kind.pack(keys)
    missing = state.store.missing(given, state.kind.identify(given)[0])
    assert missing.tolist() == [place for place in range(300) if place % 3 != 1]


@given(texts)
def test_front_coding_drops_what_a_key_shares_with_the_one_before(keys):
    pairs = pairwise([b"", *keys])
    shared = [max(n for n in range(len(key) + 1) if before.startswith(key[:n])) for before, key in pairs]
    rests = [key[length:] for key, length in zip(keys, shared, strict=True)]
    source, found = packed(keys), np.zeros(len(keys), np.int64)
    text, data = np.zeros((2, len(source.data)), np.uint8)
    length = key_fields._drop_prefixes(source.data, source.starts, source.ends, found, text)
    assert (found.tolist(), text[:length].tobytes()) == (shared, b"".join(rests))
    key_fields._add_prefixes(text, found, np.array(list(map(len, rests)), np.int64), data)
    assert data.tobytes() == b"".join(keys)


@given(texts, st.integers(0, 600))
def test_an_arena_appends_each_text_that_fits(keys, size):
    expected, kept = b"", {}
    for slot, key in enumerate(keys):
        if len(expected) + 2 + len(key) <= size:
            expected += len(key).to_bytes(2, "little") + key
            kept[slot] = key
    arena = Arena(size, len(keys))
    store_texts(arena.source(packed(keys)), np.arange(len(keys)))
    assert arena.data[: arena.used[0]].tobytes() == expected
    assert unpacked(arena.read(np.array(list(kept), np.int64))) == list(kept.values())


@given(st.lists(st.integers(0, 15), max_size=40), st.integers(0, 10))
def test_a_key_set_fills_like_a_set(keys, room):
    expected, taken = set(), 0
    while taken < len(keys) and len(expected | {keys[taken]}) <= room:
        expected.add(keys[taken])
        taken += 1
    words, names, state = np.array(keys, np.uint64), np.zeros(12, np.uint64), np.array([room, 0])
    assert key_set._insert(names, state, np.uint64(SALT), Incoming(words, (0,), words), None) == taken
    assert sorted(names[names != 0].tolist()) == sorted(expected - {0})
    assert state.tolist() == [room - len(expected), 0 in expected]


def empty_slots(buckets, per_bucket):
    size = buckets * per_bucket
    return space_saving.Slots(
        names=np.zeros(size, np.uint64),
        marks=np.zeros(size, np.uint8),
        tallies=np.zeros((size, 1), np.int32),
        priority=np.zeros(size, np.float32),
        missed_weight=np.zeros(buckets, np.float32),
        evict_at=np.zeros(buckets, np.float32),
        recent=np.zeros(buckets, np.uint64),
        registers=np.zeros(16, np.uint8),
        text_registers=np.zeros(16, np.uint8),
        salt=np.uint64(SALT),
        per_bucket=np.uintp(per_bucket),
    )


def bucket_of(word, buckets):
    return (naive.mix(word ^ SALT) >> 32) * buckets >> 32


@pytest.mark.parametrize(("per_bucket", "room"), [(16, 10**6), (32, 10**6), (16, 150)])
def test_names_take_the_first_free_slot_of_their_bucket_while_there_is_room(per_bucket, room):
    rng = np.random.default_rng(0)
    words, order, costs = (
        rng.integers(0, 2**64, 120, np.uint64),
        rng.permutation(120),
        rng.integers(0, 9, 120),
    )
    places, expected, filled = np.full(120, -1), [-1] * 120, [0] * 3
    space_saving.place(empty_slots(3, per_bucket), words, order, costs, room, places)
    for key in order:
        bucket = bucket_of(int(words[key]), 3)
        if filled[bucket] < per_bucket and costs[key] <= room:
            expected[key] = bucket * per_bucket + filled[bucket]
            filled[bucket] += 1
            room -= costs[key]
    assert places.tolist() == expected and -1 in expected


@dataclass
class Slot:
    name: int = 0
    tally: int = 0
    priority: int = 0


@dataclass
class Bucket:
    """One bucket of the heavy-hitter table, for positive counts."""

    slots: list
    recent: list = field(default_factory=list)
    missed_weight: int = 0
    evict_at: int = 0

    def add(self, name, count):
        slot = next((slot for slot in self.slots if slot.name == name), None) or self.admit(name, count)
        if slot:
            slot.tally += count
            slot.priority += count

    def admit(self, name, count):
        short_hash = naive.mix(name ^ SALT) >> 8 & 0xFFFF
        misses_ago = self.recent.index(short_hash) + 1 if short_hash in self.recent else 0
        self.recent = [short_hash, *self.recent[:3]]
        self.missed_weight += count
        victim = min(self.slots, key=lambda slot: slot.priority)
        if misses_ago or self.missed_weight >= self.evict_at:
            self.evict_at = 2 * victim.priority
        if not misses_ago and self.missed_weight < self.evict_at:
            return None
        if misses_ago == 0:
            self.missed_weight = 0
        elif misses_ago == 1:
            victim.priority -= victim.tally
        else:
            victim.priority += count
        victim.name, victim.tally = name, 0
        return victim


@pytest.mark.parametrize("per_bucket", [16, 32])
def test_the_heavy_hitter_table_follows_its_rules_of_admission(per_bucket):
    rng = np.random.default_rng(0)
    words, counts = (rng.zipf(1.1, 5000) % 400 + 1).astype(np.uint64), rng.integers(1, 5, 5000)
    buckets = [Bucket([Slot() for _ in range(per_bucket)]) for _ in range(3)]
    for word, count in zip(words.tolist(), counts.tolist(), strict=True):
        buckets[bucket_of(word, 3)].add(word, count)
    slots = empty_slots(3, per_bucket)
    assert space_saving.tally(slots, Incoming(words, (0,), words), counts, None, False, None) == 5000
    found = list(map(Slot, slots.names.tolist(), slots.tallies[:, 0].tolist(), slots.priority.tolist()))
    assert found == [slot for bucket in buckets for slot in bucket.slots]


def test_key_sums_give_the_names_that_peeling_can_reach():
    rng, sketch = np.random.default_rng(0), KeyedSketch("int", 100, invertible=True, seed=5)
    keys = rng.integers(0, 2**63, sketch.m).tolist()
    sketch.update(keys, rng.integers(1, 99, len(keys)))
    hidden = {key: {row for row, _ in naive.column(key, sketch.m, 5)} for key in keys}
    while True:
        load = naive.tally([row for rows in hidden.values() for row in rows])
        if not (alone := [key for key, rows in hidden.items() if any(load[row] == 1 for row in rows)]):
            break
        del hidden[alone[0]]
    counters = sketch._settled()
    found = invertible.recover_keys(sketch._state.key_sums, counters.matrix, sketch._state.kind, counters)
    assert sorted(found[:, 0].tolist()) == sorted(set(keys) - set(hidden))
    assert 0 < len(hidden) < len(keys)
