"""The settings of a KeyedSketch, and the size of everything that follows from them."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from math import ceil, isqrt
from typing import NamedTuple

import numpy as np

from sketchcs.base.errors import SketchError
from sketchcs.base.hashing import WORD_MASK, derive
from sketchcs.base.options import option
from sketchcs.base.sizes import OBJECT_BYTES, size_within, whole_number
from sketchcs.keys.ipv4_form import ShortForm
from sketchcs.keys.kinds import KINDS, Packed
from sketchcs.keys.packed import MAX_TEXT_BYTES, KeyKind, Measure, TextKeys
from sketchcs.linear.counters import COUNTER_BYTES
from sketchcs.linear.matrix import COMPACT_WEIGHTS, HashedMatrix
from sketchcs.linear.narrow import MOST_NARROW_COUNTERS, narrow_bytes
from sketchcs.linear.sizing import capacity_of, compact_counters_for, counters_for
from sketchcs.sketches.stores.arena import LENGTH_BYTES, text_bytes

LIMB_BITS = 60
_LEAST_CHECK_BITS = 28
_LARGEST_CAPACITY = 2**30
_TALLY_BYTES, _MARK_BYTES, _PRIORITY_BYTES, _TEXT_OFFSET_BYTES = 4, 1, 4, 4
_EVICTION_BYTES = 24  # for each bucket: missed weight, its limit, recent misses, and registers for text
# The sample may take the memory of an eighth of the slots past 2^11, and of half of those past 2^15 too.
_SLOTS_GIVEN_UP = ((2**11, 1 / 8), (2**15, 1 / 2))
_LEAST_SAMPLE_BYTES = 1024


class Division(NamedTuple):
    buckets: int
    text_bytes: int  # of the table's arena
    sample_bytes: int  # 0 if there is no sample


class NameCount(NamedTuple):
    """What decides the room that some distinct names take."""

    count: int  # type: ignore[assignment]  # hides tuple.count
    long: int  # those that have no short form
    text_bytes: int

    @classmethod
    def total(cls, parts: Iterable["NameCount"]) -> "NameCount":
        return cls(*map(sum, zip((0, 0, 0), *parts, strict=True)))


@dataclass(frozen=True)
class MemoryLayout:
    keys: KeyKind
    capacity: int
    with_bytes: bool
    rank_by: Measure
    invertible: bool
    key_bytes: int
    seed: int
    compact: bool

    @property
    def m(self) -> int:
        if self.compact:
            return compact_counters_for(self.capacity, None, self.with_bytes)
        return counters_for(self.capacity)

    def matrix(self) -> HashedMatrix:
        if self.compact:
            return HashedMatrix(2**64, self.m, self.seed, COMPACT_WEIGHTS, split=2)
        return HashedMatrix(2**64, self.m, self.seed)

    @property
    def short_form(self) -> ShortForm | None:
        return KINDS[self.keys].short_form if self.compact else None

    @property
    def long_name_bytes(self) -> int:
        kind = KINDS[self.keys]
        return kind.width * np.dtype(kind.dtype).itemsize + (_TEXT_OFFSET_BYTES if self.keys == "text" else 0)

    @property
    def short_name_bytes(self) -> int:
        form = KINDS[self.keys].short_form
        return self.long_name_bytes if form is None else form.width * np.dtype(form.dtype).itemsize

    @property
    def name_bytes(self) -> int:
        """The bytes of one name, as the capacity counts it. A compact sketch counts the IPv4 form."""
        return self.short_name_bytes if self.compact else self.long_name_bytes

    @property
    def measures(self) -> int:
        return 1 + self.with_bytes

    @property
    def ranked_measure(self) -> int:
        return int(self.rank_by == "bytes")

    @property
    def table_salt(self) -> np.uint64:
        return np.uint64(derive(self.seed, 4))

    @property
    def most_names(self) -> int:
        """The key set's limit. It is a little over the capacity, so clearing deleted keys frees room."""
        return self.capacity + self.capacity // (128 if self.compact else 32) + 1

    def peeled_share(self, capacity: int) -> float:
        """The share of a capacity up to which these settings decode any counts, by peeling alone."""
        if not self.compact:
            return 1
        half = replace(self, capacity=capacity).m // 2
        return min(2 * (capacity_of(half) - 2 * isqrt(half)) / capacity, 1) if half > 500 else 0.6

    def count_names(self, keys: Packed) -> NameCount:
        if isinstance(keys, TextKeys):
            return NameCount(len(keys), 0, int(text_bytes(keys).sum()))
        fits = form.fits(keys) if (form := KINDS[self.keys].short_form) else None
        return NameCount(len(keys), 0 if fits is None else int(np.count_nonzero(~fits)), 0)

    def capacity_for(self, names: NameCount) -> int:
        """Return the least capacity whose key set can hold these names."""
        if names.text_bytes:
            return max(names.count, -(-names.text_bytes // (self.key_bytes + LENGTH_BYTES)))
        return names.count - names.long + -(-names.long * self.long_name_bytes // self.name_bytes)

    def key_set_slots(self, names: int) -> int:
        """Keep the set at most 6/7 full, or 16/17 if compact, and add a slot for the all-zero key."""
        return (names * 17 // 16 if self.compact else names * 7 // 6) + 2

    @property
    def bucket_slots(self) -> int:
        """Wider buckets overflow with heavy keys less often. The file format fixes 16 unless compact."""
        return 32 if self.compact else 16

    def buckets(self, name_bytes: int) -> int:
        """Return the buckets of the heavy-hitter table, which takes about the memory of the key set."""
        if self.compact:
            return max((self._key_set_bytes - self.registers) // self._bucket_bytes(name_bytes), 1)
        return -(-2 * self.capacity // (3 * self.bucket_slots))

    def _bucket_bytes(self, name_bytes: int) -> int:
        slot = name_bytes + _TALLY_BYTES * self.measures + _MARK_BYTES + _PRIORITY_BYTES
        return self.bucket_slots * slot + _EVICTION_BYTES

    @property
    def _key_set_bytes(self) -> int:
        second_set = self.key_set_slots(1) * self.long_name_bytes if self.short_form else 0
        return self.key_set_slots(self.most_names) * self.name_bytes + second_set

    @property
    def registers(self) -> int:
        """The size of the HyperLogLog that counts keys past capacity."""
        return 1 << min(max((self.capacity // 4).bit_length() - 1, 7), 12)

    @property
    def arena_bytes(self) -> int:
        if self.keys != "text":
            return 0
        budget = self.most_names * (self.key_bytes + LENGTH_BYTES)
        return budget + min(budget // 8, MAX_TEXT_BYTES + LENGTH_BYTES)

    @property
    def limbs(self) -> int:
        """Words per row in the key sums."""
        return -(-(KINDS[self.keys].bits + _LEAST_CHECK_BITS) // LIMB_BITS) if self.invertible else 0

    @property
    def counter_bytes(self) -> int:
        return narrow_bytes(self.m, self.measures) if self.compact else COUNTER_BYTES * self.m * self.measures

    @property
    def _table_bytes(self) -> int:
        """The memory for names, without text: that of the key set or of the table that replaces it."""
        name_sizes = self.name_bytes, self.long_name_bytes
        table = max(self.buckets(size) * self._bucket_bytes(size) for size in name_sizes)
        return max(self._key_set_bytes, table + self.registers)

    @property
    def nbytes(self) -> int:
        names = self._table_bytes + self.arena_bytes
        return self.counter_bytes + COUNTER_BYTES * self.m * self.limbs + names + 2 * OBJECT_BYTES

    def division(self, is_short: bool, has_sample: bool) -> Division:
        """Divide the memory for names between the heavy-hitter table and the sample.

        The sample gets what the table leaves. If that is too little, a large table gives up some slots. A
        small one needs them all to hold the top keys.
        """
        name_bytes = self.short_name_bytes if is_short else self.long_name_bytes
        buckets, bucket_bytes = self.buckets(name_bytes), self._bucket_bytes(name_bytes)
        if not has_sample:
            return Division(buckets, self.arena_bytes, 0)
        slots, room = buckets * self.bucket_slots, self._table_bytes + self.arena_bytes - self.registers
        steps = _SLOTS_GIVEN_UP[self.keys in ("ipv4", "int") :]  # one number has few other questions
        share = sum(part * max(slots - first, 0) for first, part in steps) / slots
        kept = min((1 - share) * room / (buckets * bucket_bytes + self.arena_bytes), 1) if share else 1
        buckets, text = ceil(kept * buckets), ceil(kept * self.arena_bytes)
        left = room - buckets * bucket_bytes - text - 2 * OBJECT_BYTES
        return (
            Division(buckets, text, left) if left >= _LEAST_SAMPLE_BYTES else self.division(is_short, False)
        )


def checked_layout(given: MemoryLayout) -> MemoryLayout:
    keys, rank_by = given.keys, given.rank_by
    if not isinstance(keys, str) or keys not in KINDS:
        raise SketchError(f"keys must be one of {', '.join(KINDS)}, not {keys!r:.80}")
    if rank_by not in (("count", "bytes") if given.with_bytes else ("count",)):
        raise SketchError(
            f'rank_by must be "count", or "bytes" together with with_bytes=True, not {rank_by!r}'
        )
    invertible = option("invertible", True)
    if given.invertible and keys == "text":
        raise SketchError(f"{invertible} needs fixed-width keys (ipv4, ip, flow, packet or int), not text")
    if given.invertible and given.compact:
        raise SketchError(
            f"{invertible} needs a full-width row for each key: leave out {option('compact', True)}"
        )
    layout = MemoryLayout(
        keys,
        whole_number("capacity", given.capacity, 1, _largest_capacity(given)),
        bool(given.with_bytes),
        rank_by,
        bool(given.invertible),
        whole_number("key_bytes", given.key_bytes, 1, MAX_TEXT_BYTES) if keys == "text" else 0,
        whole_number("seed", given.seed, 0, WORD_MASK),
        bool(given.compact),
    )
    if layout.arena_bytes >= 2**32:
        raise SketchError(f"text keys have at most 4 GiB of room: lower {option('capacity')}")
    return layout


def largest_within(layout: MemoryLayout, memory: int) -> MemoryLayout:
    most = _largest_capacity(layout)
    capacity = size_within(memory, lambda size: replace(layout, capacity=size).nbytes, 1, most)
    return checked_layout(replace(layout, capacity=capacity))


def _largest_capacity(layout: MemoryLayout) -> int:
    return MOST_NARROW_COUNTERS if layout.compact else _LARGEST_CAPACITY
