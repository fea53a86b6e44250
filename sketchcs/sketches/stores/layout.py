"""The settings of a KeyedSketch, and the size of everything that follows from them."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from sketchcs.base.errors import SketchError
from sketchcs.base.hashing import WORD_MASK, derive
from sketchcs.base.options import option
from sketchcs.base.sizes import OBJECT_BYTES, size_within, whole_number
from sketchcs.keys.kinds import KINDS
from sketchcs.keys.packed import MAX_TEXT_BYTES, KeyKind, Measure
from sketchcs.linear.counters import COUNTER_BYTES
from sketchcs.linear.sizing import counters_for
from sketchcs.sketches.stores.arena import LENGTH_BYTES

BUCKET_SLOTS = 16
LIMB_BITS = 60
_LEAST_CHECK_BITS = 28
_LARGEST_CAPACITY = 2**30
_TALLY_BYTES, _MARK_BYTES, _PRIORITY_BYTES, _TEXT_OFFSET_BYTES = 4, 1, 4, 4
_EVICTION_BYTES = 24  # for each bucket: missed weight, its limit, recent misses, and registers for text


@dataclass(frozen=True)
class Layout:
    keys: KeyKind
    capacity: int
    with_bytes: bool
    rank_by: Measure
    invertible: bool
    key_bytes: int
    seed: int

    @property
    def m(self) -> int:
        return counters_for(self.capacity)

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
        """A little over the capacity, so that clearing out deleted keys always buys some room."""
        return self.capacity + self.capacity // 32 + 1

    @property
    def key_set_slots(self) -> int:
        """Six sevenths full at most, and one more slot for the all-zero key."""
        return self.most_names * 7 // 6 + 2

    @property
    def buckets(self) -> int:
        """Two thirds as many slots as the capacity, which take about the memory of the key set."""
        return -(-2 * self.capacity // (3 * BUCKET_SLOTS))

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
    def longest_name(self) -> int:
        """Past capacity, clearing out the room for text frees a quarter of it, which a new key must fit."""
        return self.arena_bytes // 4 - LENGTH_BYTES

    @property
    def limbs(self) -> int:
        """Words per row in the key sums."""
        return -(-(KINDS[self.keys].bits + _LEAST_CHECK_BITS) // LIMB_BITS) if self.invertible else 0

    @property
    def nbytes(self) -> int:
        kind = KINDS[self.keys]
        name = kind.width * np.dtype(kind.dtype).itemsize + (_TEXT_OFFSET_BYTES if self.keys == "text" else 0)
        key_set = self.key_set_slots * name
        slot = name + _TALLY_BYTES * self.measures + _MARK_BYTES + _PRIORITY_BYTES
        table = self.buckets * (BUCKET_SLOTS * slot + _EVICTION_BYTES) + self.registers
        counters = COUNTER_BYTES * self.m * (self.measures + self.limbs)
        return counters + max(key_set, table) + self.arena_bytes + 2 * OBJECT_BYTES


def checked_layout(
    keys: KeyKind,
    capacity: int,
    with_bytes: bool,
    rank_by: Measure,
    invertible: bool,
    key_bytes: int,
    seed: int,
) -> Layout:
    if not isinstance(keys, str) or keys not in KINDS:
        raise SketchError(f"keys must be one of {', '.join(KINDS)}, not {keys!r:.80}")
    if rank_by not in (("count", "bytes") if with_bytes else ("count",)):
        raise SketchError(
            f'rank_by must be "count", or "bytes" together with with_bytes=True, not {rank_by!r}'
        )
    if invertible and keys == "text":
        raise SketchError(
            f"{option('invertible', True)} needs fixed-width keys (ipv4, ip, flow or int), not text"
        )
    capacity = whole_number("capacity", capacity, 1, _LARGEST_CAPACITY)
    key_bytes = whole_number("key_bytes", key_bytes, 1, MAX_TEXT_BYTES) if keys == "text" else 0
    seed = whole_number("seed", seed, 0, WORD_MASK)
    layout = Layout(keys, capacity, bool(with_bytes), rank_by, bool(invertible), key_bytes, seed)
    if layout.arena_bytes >= 2**32:
        raise SketchError(f"text keys have at most 4 GiB of room: lower {option('capacity')}")
    return layout


def largest_within(layout: Layout, memory: int) -> Layout:
    capacity = size_within(memory, lambda size: replace(layout, capacity=size).nbytes, 1, _LARGEST_CAPACITY)
    return checked_layout(**asdict(replace(layout, capacity=capacity)))
