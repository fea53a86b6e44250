"""The sample of keys, in the kernel. A slot whose draw is no longer below the threshold is free.

An event comes here through memory, when all else is done. The verifier then checks this code once, and not
once for each way of reading a packet. For the same reason, choices are made with masks and not with branches.
"""

import numpy as np

from sketchcs.base.hashing import mix, scale
from sketchcs.base.jit import helper
from sketchcs.live.bpf.primitives import Element, element, exists, opaque, this_core
from sketchcs.live.bpf.tables import (
    BANKS,
    BUCKET,
    ITS_BANK,
    ITS_BYTES,
    ITS_DRAW,
    ITS_KEY,
    ITS_PACKETS,
    LOWERED,
    Tables,
)
from sketchcs.sketches.stores.sampled import EVERY_KEY

_LONGEST_KEY = 6  # words


@helper
def sample_waiting(tables: Tables, place: int, width: int) -> None:
    """Each key has two buckets. If both are full, the threshold falls to their highest draw."""
    event = element(tables.waiting, this_core() * BANKS + place)
    if not exists(event):
        return
    spread, mark = np.uint64(event[ITS_DRAW]) * np.uint64(tables.secret), EVERY_KEY - event[ITS_DRAW]
    first = event[ITS_BANK] * tables.buckets + np.int64(scale(spread, np.uint64(tables.buckets)))
    second = event[ITS_BANK] * tables.buckets + np.int64(scale(mix(spread), np.uint64(tables.buckets)))
    slot = _find_mark(tables, first, mark)
    if slot < 0:
        slot = _find_mark(tables, second, mark)
    is_new = slot < 0
    if is_new:
        slot = _take_slot(tables, event[ITS_BANK], first, second, mark)
    entry = element(tables.sampled, slot)  # there is none if the key's own draw was the highest
    if exists(entry):
        if is_new:
            entry[0] = entry[1] = 0
            for word in range(_LONGEST_KEY):
                if word < width:
                    entry[2 + word] = event[ITS_KEY + word]
        entry[0] += event[ITS_PACKETS]
        entry[1] += event[ITS_BYTES]


@helper
def _if_equal(first: int, second: int) -> int:
    """All ones, or zero. Neither number may be negative."""
    return opaque((first ^ second) - 1) >> 63


@helper
def _find_mark(tables: Tables, bucket: int, mark: int) -> int:
    marks, found = element(tables.draws, bucket), 0
    if exists(marks):
        for at in range(BUCKET):
            found += at + 1 & opaque(_if_equal(marks[at], mark))
    return bucket * BUCKET + found - 1 if found else -1


@helper
def _take_slot(tables: Tables, bank: int, first: int, second: int, mark: int) -> int:
    """Returns the slot for a new key, or -1 if the threshold has fallen to its draw."""
    state = element(tables.states, bank)
    if not exists(state):
        return -1
    free = EVERY_KEY - tables.threshold + state[LOWERED]  # the highest mark of a free slot
    (ours, our_keys), (theirs, their_keys) = _occupancy(tables, first, free), _occupancy(tables, second, free)
    is_second = their_keys < our_keys or (their_keys == our_keys and theirs < ours)
    bucket, lowest = (second, theirs) if is_second else (first, ours)
    state[LOWERED] += max(min(lowest, mark) - free, 0)
    marks = element(tables.draws, bucket)
    if not exists(marks) or lowest >= mark:
        return -1
    return bucket * BUCKET + _replace(marks, lowest, mark)


@helper
def _replace(marks: Element, old: int, new: int) -> int:
    """In the first slot that has it. Without CAP_PERFMON, Linux 6.1 allows no index that varies."""
    chosen, is_wanted = 0, opaque(-1)
    for at in range(BUCKET):
        is_here = opaque(_if_equal(marks[at], old)) & is_wanted
        marks[at] ^= (old ^ new) & is_here
        chosen, is_wanted = chosen + (at & is_here), is_wanted ^ is_here
    return chosen


@helper
def _occupancy(tables: Tables, bucket: int, free: int) -> tuple[int, int]:
    """A bucket's lowest mark, and how many keys it holds."""
    marks, lowest, keys = element(tables.draws, bucket), EVERY_KEY, 0
    if exists(marks):
        for at in range(BUCKET):
            gap = marks[at] - lowest
            lowest += gap & opaque(gap >> 63)
            keys -= opaque(free - marks[at] >> 63)
    return lowest, keys
