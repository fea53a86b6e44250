"""A fixed buffer for text keys of any length. Each key is appended after its two-byte length."""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.intrinsics import prefetch
from sketchcs.base.jit import helper, kernel
from sketchcs.keys.packed import TextKeys
from sketchcs.keys.text_copy import copy_text

LENGTH_BYTES = 2
_AHEAD = 32


class TextSource(NamedTuple):
    """An arena, and the keys that a kernel may copy into it."""

    data: Array
    offsets: Array
    used: Array
    keys: Array
    starts: Array
    ends: Array


class Arena:
    def __init__(self, size: int, slots: int) -> None:
        self.data = np.zeros(size, np.uint8)
        self.offsets = np.zeros(slots, np.uint32)  # for each slot of the table, where its text is
        self.used = np.zeros(1, np.int64)

    def source(self, keys: TextKeys) -> TextSource:
        return TextSource(self.data, self.offsets, self.used, keys.data, keys.starts, keys.ends)

    def read(self, slots: Array) -> TextKeys:
        return self.read_at(self.offsets.take(slots))

    def read_at(self, offsets: Array) -> TextKeys:
        starts, ends = np.empty((2, len(offsets)), np.int64)
        _find_texts(self.data, offsets, starts, ends)
        return TextKeys(self.data[: self.used[0]].copy(), starts, ends)


@kernel
def _find_texts(data: Array, offsets: Array, starts: Array, ends: Array) -> None:
    for i in range(len(offsets)):
        prefetch(data, np.uintp(offsets[min(i + _AHEAD, len(offsets) - 1)]))
        at = np.uintp(offsets[i])
        starts[i] = np.int64(at) + LENGTH_BYTES
        ends[i] = starts[i] + data[at] + (np.int64(data[at + np.uintp(1)]) << 8)


@helper
def store_text(text: TextSource, key: int, slot: int) -> bool:
    """Copy a key into the arena, if there is room."""
    start, at = text.starts[key], text.used[0]
    length = text.ends[key] - start
    if at + LENGTH_BYTES + length > len(text.data):
        return False
    text.data[at], text.data[at + 1] = length & 0xFF, length >> 8
    copy_text(text.keys, start, length, text.data, at + LENGTH_BYTES)
    text.offsets[slot], text.used[0] = at, at + LENGTH_BYTES + length
    return True


@kernel
def store_texts(text: TextSource, slots: Array) -> None:
    for key in range(len(slots)):
        store_text(text, key, slots[key])


def text_bytes(keys: TextKeys) -> Array:
    """The room that each key takes."""
    return keys.ends - keys.starts + LENGTH_BYTES
