"""The settings of a KeyedSketch, and the size of everything that follows from them."""

from dataclasses import dataclass

import numpy as np

from sketchcs._hash import derive
from sketchcs._packed import MAX_TEXT_BYTES
from sketchcs._sizing import counters_for
from sketchcs._sketch import OBJECT_BYTES
from sketchcs.keyed.arena import LENGTH_BYTES
from sketchcs.keyed.kinds import KINDS

BUCKET_SLOTS = 16
LIMB_BITS = 60
_LEAST_CHECK_BITS = 28


@dataclass(frozen=True)
class Layout:
    keys: str
    capacity: int
    with_bytes: bool
    rank_by: str
    invertible: bool
    key_bytes: int
    seed: int

    @property
    def m(self) -> int:
        return counters_for(self.capacity)

    @property
    def planes(self) -> int:
        return 1 + self.with_bytes

    @property
    def ranked_plane(self) -> int:
        return int(self.rank_by == "bytes")

    @property
    def table_salt(self) -> np.uint64:
        return np.uint64(derive(self.seed, 4))

    @property
    def most_names(self) -> int:
        """A little over the capacity, so that clearing out deleted keys always buys some room."""
        return self.capacity + self.capacity // 32 + 1

    @property
    def roster_slots(self) -> int:
        return self.most_names * 7 // 6 + 2

    @property
    def buckets(self) -> int:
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
        """Words per row in the invertible plane."""
        return -(-(KINDS[self.keys].bits + _LEAST_CHECK_BITS) // LIMB_BITS) if self.invertible else 0

    @property
    def nbytes(self) -> int:
        kind = KINDS[self.keys]
        name = kind.width * np.dtype(kind.dtype).itemsize + (4 if self.keys == "text" else 0)
        roster = self.roster_slots * name
        leaders = self.buckets * (BUCKET_SLOTS * (name + 4 * self.planes + 5) + 24) + self.registers
        counters = 8 * self.m * (self.planes + self.limbs)
        return counters + max(roster, leaders) + self.arena_bytes + 2 * OBJECT_BYTES
