"""A direct-mapped write-back cache that sums the repeats of recent keys, from one batch to the next.

A name here is a row of words: the packed key, or for text its two digests and its place in the cache's text.
"""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.intrinsics import prefetch, scratch
from sketchcs.base.jit import kernel
from sketchcs.base.vectors import COPIED
from sketchcs.keys.packed import MAX_TEXT_BYTES, TextKeys
from sketchcs.keys.text_copy import copy_text
from sketchcs.sketches.amounts import AmountFormat, Guard, can_add

CELLS = 2**16  # more would not stay in the processor's cache
TEXT_WIDTH = 3
_CELL_SHIFT, _LENGTH_BITS = np.uint64(48), 16
_SPREAD = np.uint64(0x9E3779B97F4A7C15)
_BLOCK, _AHEAD = 1024, 32


class Named(NamedTuple):
    names: Array  # a row for each event
    amounts: Array  # a row for each word of the amounts


class _Texts(NamedTuple):
    """The text of a batch, and where to keep that of the keys that enter the cache."""

    data: Array
    starts: Array
    ends: Array
    kept: Array
    used: Array


class WriteCache:
    def __init__(self, width: int, dtype: type, amounts: AmountFormat, text_room: int) -> None:
        self._width, self._dtype, self._words, self._guard = width, dtype, amounts.words, amounts.guard
        self._cells = np.full((CELLS, self._words + width), 0, np.int64)
        self._text = np.empty(text_room and text_room + MAX_TEXT_BYTES, np.uint8)
        self._used = np.zeros(1, np.int64)

    @property
    def text_bytes(self) -> int:
        return int(self._used[0])

    def add(self, names: Array, amounts: tuple[Array, ...], keys: TextKeys | None) -> tuple[int, Named]:
        """Return how many events were taken, which is all unless the text is full, and what they evicted."""
        size = len(amounts[0])
        room = Named(np.empty((size, self._width), self._dtype), np.empty((self._words, size), np.int64))
        texts = None if keys is None else _Texts(keys.data, keys.starts, keys.ends, self._text, self._used)
        width = (0,) * (self._width - (keys is not None))
        flat = room.names.reshape(-1), room.amounts.reshape(-1)
        cache = self._cells.reshape(-1), self._guard
        taken, count = _add(names.reshape(-1), width, amounts, texts, cache, flat)
        return taken, Named(room.names[:count], room.amounts[:, :count])

    def evict_all(self) -> Named:
        """The text stays until `forget_text`."""
        rows = self._cells.compress(self._cells[:, 0] | self._cells[:, self._words - 1], axis=0)
        self._cells[:] = 0
        return Named(rows[:, self._words :].astype(self._dtype), rows[:, : self._words].T.copy())

    def texts_at(self, places: Array) -> TextKeys:
        starts = places.view(np.int64) >> _LENGTH_BITS
        return TextKeys(self._text, starts, starts + (places.view(np.int64) & 2**_LENGTH_BITS - 1))

    def forget_text(self) -> None:
        self._used[0] = 0


@kernel
def _add(
    names: Array,
    width: tuple[int, ...],
    amounts: tuple[Array, ...],
    texts: _Texts | None,
    cache: tuple[Array, Guard],
    evicted: tuple[Array, Array],
) -> tuple[np.uintp, np.uintp]:
    """A cell is its sums and then its name. Its content is always written out, which saves a branch."""
    (cells, guard), (evicted_names, evicted_amounts) = cache, evicted
    size, words, compared = np.uintp(len(amounts[0])), np.uintp(len(amounts)), np.uintp(len(width))
    whole = compared + np.uintp(0 if texts is None else 1)
    homes, count = scratch(_BLOCK, np.uint32), np.uintp(0)
    for start in range(0, len(amounts[0]), _BLOCK - _AHEAD):
        first = np.uintp(start)
        for b in range(np.uintp(min(_BLOCK, len(amounts[0]) - start))):
            spread = np.uint64(0)
            for part in range(compared):
                spread = (spread ^ spread >> _CELL_SHIFT ^ names[(first + b) * compared + part]) * _SPREAD
            homes[b] = (spread >> _CELL_SHIFT) * (words + whole)
        for b in range(np.uintp(min(_BLOCK - _AHEAD, len(amounts[0]) - start))):
            upcoming = np.uintp(homes[b + np.uintp(_AHEAD)])
            prefetch(cells, upcoming)
            if words + whole > 2:  # a longer cell may reach into the next cache line
                prefetch(cells, upcoming + words + whole - np.uintp(1))
            i, at = first + b, np.uintp(homes[b])
            name, is_same, any_amount = at + words, np.bool_(True), 0
            for part in range(compared):
                is_same &= np.uint64(cells[name + part]) == names[i * compared + part]
            for word in range(words):
                is_same &= can_add(cells[at + word], amounts[word][i], guard)
            for part in range(whole):
                evicted_names[count * whole + part] = cells[name + part]
            if texts is not None:
                used, length = texts.used[0], texts.ends[i] - texts.starts[i]
                if used + length > len(texts.kept):
                    return i, count
                if (length <= COPIED) | (not is_same):  # a short text is copied sooner than a branch is taken
                    copy_text(texts.data, texts.starts[i], length, texts.kept, used)
                stays, place = -np.int64(is_same), used << _LENGTH_BITS | length
                cells[name + compared] = cells[name + compared] & stays | place & ~stays
                texts.used[0] = used + (length & ~stays)
            for part in range(compared):
                cells[name + part] = names[i * compared + part]
            for word in range(words):
                evicted_amounts[word * size + count] = earlier = cells[at + word]
                cells[at + word] = (earlier & -np.int64(is_same)) + amounts[word][i]
                any_amount |= earlier
            count += np.uintp((any_amount != 0) & (not is_same))
    return size, count
