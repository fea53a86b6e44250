"""The count and the size of a waiting event, in as few words as they fit: memory is a backlog's main cost."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper

_SIZE_BITS, _COUNT_BITS = 40, 23  # in a shared word; the top bit of each must be clear before an addition


class Guard(NamedTuple):
    """Two words can be added if neither has any of these bits once the offset is added to it."""

    offset: np.uint64
    bits: np.uint64


class AmountFormat(NamedTuple):
    measures: int
    is_shared: bool  # whether the count and the size share a word

    @property
    def words(self) -> int:
        return 1 if self.is_shared else self.measures

    @property
    def guard(self) -> Guard:
        if self.is_shared:
            return Guard(np.uint64(0), np.uint64(1 << _SIZE_BITS + _COUNT_BITS - 1 | 1 << _SIZE_BITS - 1))
        return Guard(np.uint64(2**62), np.uint64(2**63))

    def holds(self, counts: Array | None, sizes: Array | None) -> bool:
        return not self.is_shared or (_is_within(counts, _COUNT_BITS) and _is_within(sizes, _SIZE_BITS))

    def packed(self, events: int, counts: Array | None, sizes: Array | None) -> tuple[Array, ...]:
        if self.is_shared:
            return (np.left_shift(1 if counts is None else counts, _SIZE_BITS, dtype=np.int64) + sizes,)
        given = np.ones(events, np.int64) if counts is None else counts, sizes
        return tuple(np.ascontiguousarray(some, np.int64) for some in given if some is not None)

    def unpacked(self, words: tuple[Array, ...]) -> tuple[Array, Array | None]:
        if self.is_shared:
            return words[0] >> _SIZE_BITS, words[0] & 2**_SIZE_BITS - 1
        return words[0], words[1] if self.measures > 1 else None


def _is_within(amounts: Array | None, bits: int) -> bool:
    return amounts is None or not int(np.bitwise_or.reduce(amounts)) >> bits


@helper
def can_add(one: int, other: int, guard: Guard) -> np.bool:
    """Whether both are small enough that their sum cannot overflow."""
    return (np.uint64(one) + guard.offset | np.uint64(other) + guard.offset) & guard.bits == 0
