"""Numbering the different values of a column, by hashing. It takes a tenth of the time of `numpy.unique`."""

import os

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix
from sketchcs.base.jit import kernel

# No result depends on it, so it can be one that no sender of traffic knows.
SECRET_SALT = np.uint64(int.from_bytes(os.urandom(8)))


def numbered(words: Array) -> tuple[Array, Array]:
    """Where each different word first appears, and for each word its place among those."""
    firsts, which = np.empty(len(words), np.uint32), np.empty(len(words), np.uint32)
    slots = np.zeros(2 << len(words).bit_length(), np.uint32)
    return firsts[: _number(words, SECRET_SALT, slots, firsts, which)], which


@kernel
def _number(words: Array, salt: np.uint64, slots: Array, firsts: Array, which: Array) -> int:
    """A slot holds 1 more than the place where its word first appeared."""
    found, mask = 0, np.uintp(len(slots) - 1)
    for i in range(len(words)):
        slot = mix(np.uint64(words[i]) ^ salt) & mask
        while slots[slot]:
            first = np.uintp(slots[slot] - np.uint32(1))
            if words[first] == words[i]:
                which[i] = which[first]
                break
            slot = slot + np.uintp(1) & mask
        else:
            slots[slot], firsts[np.uintp(found)], which[i] = i + 1, i, found
            found += 1
    return found
