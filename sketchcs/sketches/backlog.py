"""Events that wait for a large sketch, sorted into sections of the stripe.

Alone, an event would miss the processor's cache at its name's slot and at each of its rows. The events of one
section share those misses. Waiting also shows how large the sketch must be before anything is written to it.
"""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix, scale
from sketchcs.base.jit import helper, kernel
from sketchcs.keys.kinds import Kind, Packed
from sketchcs.keys.packed import TextKeys
from sketchcs.linear.counters import Events
from sketchcs.sketches.amounts import AmountFormat, Guard, can_add
from sketchcs.sketches.write_cache import CELLS, TEXT_WIDTH, Named, WriteCache

_MOST_AT_ONCE = 2**17  # events
_SECTIONS = 256
_PAGE = np.uintp(512)  # events; a section takes one page after another, so the memory in use is one piece
_PART = 2**16  # events
_ONE = np.uintp(1)


class _Pages(NamedTuple):
    rows: Array  # flat; an event is its amounts and then its name
    following: Array  # each page's successor; section s starts with page s
    ends: Array  # the row after each section's last
    lengths: Array


class Backlog:
    """For keys of one packed form, that of `like`. Add no more once `nbytes` has reached `most_bytes`."""

    def __init__(
        self, kind: Kind, like: Packed, amounts: AmountFormat, salt: np.uint64, most_bytes: int
    ) -> None:
        self._kind, self._amounts, self._salt = kind, amounts, salt
        self._is_text = isinstance(like, TextKeys)
        self._width: int = TEXT_WIDTH if self._is_text else like.shape[1]
        self._dtype: type = np.uint64 if self._is_text else like.dtype.type
        self._cache = WriteCache(self._width, self._dtype, amounts, most_bytes * self._is_text)
        self._row_bytes = 8 * (amounts.words + self._width)
        pages = (most_bytes // self._row_bytes + _MOST_AT_ONCE + CELLS) // int(_PAGE) + _SECTIONS + 1
        rows = np.empty(pages * int(_PAGE) * (amounts.words + self._width), np.int64)
        self._pages = _Pages(rows, np.empty(pages, np.uintp), *np.empty((2, _SECTIONS), np.uintp))
        self.clear()

    @property
    def nbytes(self) -> int:
        """The memory that the waiting events have taken."""
        return self.events * self._row_bytes + self._cache.text_bytes

    def clear(self) -> None:
        """Forget the events that `parts` listed."""
        self._pages.ends[:], self._pages.lengths[:] = np.arange(_SECTIONS) * int(_PAGE), 0
        self._next_page, self.events = _SECTIONS, 0
        self._cache.forget_text()

    def add(self, keys: Packed, amounts: tuple[Array, ...]) -> int:
        """Return how many events were taken, from the first."""
        keys, amounts = keys[:_MOST_AT_ONCE], tuple(some[:_MOST_AT_ONCE] for some in amounts)
        names = np.stack(self._kind.identify(keys), axis=1) if self._is_text else keys
        taken, evicted = self._cache.add(names, amounts, keys if self._is_text else None)
        self._deal(evicted)
        return taken

    def estimate_distinct(self) -> int:
        """Judge the number of keys by one section."""
        self.sum_repeats(range(1))
        return int(self._pages.lengths[0]) * _SECTIONS

    def parts(self) -> list[range]:
        """Runs of sections that between them hold all events."""
        self._deal(self._cache.evict_all())
        step = min(max(_SECTIONS * _PART // (self.events + 1), 1), _SECTIONS)
        return [range(first, min(first + step, _SECTIONS)) for first in range(0, _SECTIONS, step)]

    def sum_repeats(self, part: range) -> None:
        longest = int(self._pages.lengths[part.start : part.stop].max())
        slots = np.empty(4 << longest.bit_length(), np.uint32)
        compared = (0,) * (self._width - self._is_text)
        _sum_repeats(
            self._pages, (part.start, part.stop), self._shape, (compared, self._amounts.guard), slots
        )

    def keys(self, part: range) -> Packed:
        names = self._gather(part).names
        return self._cache.texts_at(names[:, -1]) if self._is_text else names

    def read(self, part: range) -> tuple[Packed, Events]:
        names, words = self._gather(part)
        amounts = self._amounts.unpacked(tuple(words))
        if not self._is_text:
            return names, Events(*self._kind.identify(names), *amounts)
        return self._cache.texts_at(names[:, -1]), Events(names[:, 0].copy(), names[:, 1].copy(), *amounts)

    @property
    def _shape(self) -> tuple[tuple[int, ...], tuple[int, ...]]:
        """Tuples as long as an event's amounts and its name. numba knows those lengths, and unrolls loops."""
        return (0,) * self._amounts.words, (0,) * self._width

    def _gather(self, part: range) -> Named:
        size = int(self._pages.lengths[part.start : part.stop].sum())
        found = Named(
            np.empty((size, self._width), self._dtype), np.empty((self._amounts.words, size), np.int64)
        )
        _gather(self._pages, (part.start, part.stop), self._shape, *(some.reshape(-1) for some in found))
        return found

    def _deal(self, events: Named) -> None:
        names, amounts = events
        words = names[:, 0].copy() if self._is_text else self._kind.identify(names)[0]
        given = words, names.reshape(-1), tuple(amounts)
        self._next_page = _deal(self._salt, given, self._shape[1], self._pages, self._next_page)
        self.events += len(words)


@helper
def _row_after(row: np.uintp, following: Array) -> np.uintp:
    return row + _ONE if (row + _ONE) % _PAGE else following[row // _PAGE] * _PAGE


@kernel
def _deal(
    salt: np.uint64,
    given: tuple[Array, Array, tuple[Array, ...]],
    name: tuple[int, ...],
    pages: _Pages,
    next_page: int,
) -> int:
    """Append each event to its section. Return the first page that is still free."""
    (digests, names, amounts), (rows, following, ends, lengths) = given, pages
    words, width = np.uintp(len(amounts)), np.uintp(len(name))
    for i in range(np.uintp(len(digests))):
        section = scale(mix(np.uint64(digests[i]) ^ salt), np.uint64(_SECTIONS))
        row = ends[section]
        at = row * (words + width)
        for word in range(words):
            rows[at + word] = amounts[word][i]
        for part in range(width):
            rows[at + words + part] = names[i * width + part]
        ends[section], lengths[section] = row + _ONE, lengths[section] + _ONE
        if not (row + _ONE) % _PAGE:
            following[row // _PAGE], ends[section] = next_page, np.uintp(next_page) * _PAGE
            next_page += 1
    return next_page


@kernel
def _sum_repeats(
    pages: _Pages,
    sections: tuple[int, int],
    shape: tuple[tuple[int, ...], tuple[int, ...]],
    tests: tuple[tuple[int, ...], Guard],
    slots: Array,
) -> None:
    """Shorten each section in place. `slots` is a hash table of the rows that were kept, each plus one."""
    (rows, following, ends, lengths), (compared, guard) = pages, tests
    words, size = np.uintp(len(shape[0])), np.uintp(len(shape[0]) + len(shape[1]))
    mask = np.uintp(len(slots) - 1)
    for section in range(np.uintp(sections[0]), np.uintp(sections[1])):
        slots[:] = 0
        row = end = section * _PAGE
        for _ in range(lengths[section]):
            at, digest = row * size, np.uint64(0)
            for part in range(np.uintp(len(compared))):
                digest = mix(digest ^ np.uint64(rows[at + words + part]))
            slot, is_same, earlier = digest & mask, False, np.uintp(0)
            while slots[slot]:
                earlier, is_same = (slots[slot] - _ONE) * size, True
                for part in range(np.uintp(len(compared))):
                    is_same &= rows[earlier + words + part] == rows[at + words + part]
                if is_same:
                    break
                slot = slot + _ONE & mask
            for word in range(words if is_same else np.uintp(0)):
                is_same &= can_add(rows[earlier + word], rows[at + word], guard)
            if is_same:
                for word in range(words):
                    rows[earlier + word] += rows[at + word]
                lengths[section] -= _ONE
            else:
                for part in range(size):
                    rows[end * size + part] = rows[at + part]
                slots[slot], end = end + _ONE, _row_after(end, following)
            row = _row_after(row, following)
        ends[section] = end


@kernel
def _gather(
    pages: _Pages,
    sections: tuple[int, int],
    shape: tuple[tuple[int, ...], tuple[int, ...]],
    names: Array,
    amounts: Array,
) -> None:
    rows, following, _, lengths = pages
    words, width, i = np.uintp(len(shape[0])), np.uintp(len(shape[1])), np.uintp(0)
    size = np.uintp(len(amounts)) // words
    for section in range(np.uintp(sections[0]), np.uintp(sections[1])):
        row = section * _PAGE
        for _ in range(lengths[section]):
            at = row * (words + width)
            for word in range(words):
                amounts[word * size + i] = rows[at + word]
            for part in range(width):
                names[i * width + part] = rows[at + words + part]
            row, i = _row_after(row, following), i + _ONE
