"""Events that wait for large counters, sorted into sections of the stripe.

Alone, an event would miss the cache at each of its rows. The events of one section share those misses, and so
cost a fifth as much. They have no names here, and fit counters of any size that have the same seed.
"""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.hashing import mix, scale
from sketchcs.base.jit import kernel
from sketchcs.base.parallel import ordered_map
from sketchcs.linear.condense import condense_in_any_order
from sketchcs.linear.counters import FINGERPRINT_MODULUS, Counters, Events
from sketchcs.linear.encode import fingerprint

_SECTIONS = 64
_PAGE = 512  # events; a section takes one page after another, so that the memory in use stays in one piece
EVENT_BYTES = 24  # a word, a count and a size


class Backlog:
    def __init__(self, stripe_salt: np.uint64, fingerprint_salt: np.uint64, measures: int, most: int) -> None:
        self._stripe_salt, self._fingerprint_salt = stripe_salt, fingerprint_salt
        self._rows = np.empty((most + _SECTIONS * _PAGE, 3), np.int64)
        self._owners, self._ends = np.full(most // _PAGE + _SECTIONS, -1), np.zeros(_SECTIONS, np.int64)
        self._fingerprints, self._pages = [0] * measures, 0
        self.room, self.events = most, 0

    def add(self, events: Events) -> None:
        """There must be room for them."""
        assert len(events.words) <= self.room
        self.room, self.events = self.room - len(events.words), self.events + len(events.words)
        counts = np.ones(len(events.words), np.int64) if events.counts is None else events.counts
        sizes = counts if events.sizes is None else events.sizes
        given, room = (
            (events.words.astype(np.uint64, copy=False), counts, sizes),
            (self._rows, self._owners, self._ends),
        )
        self._pages = _deal(self._stripe_salt, given, room, self._pages)
        for measure, amounts in enumerate((counts, sizes)[: len(self._fingerprints)]):
            low, high = fingerprint(self._fingerprint_salt, events.tags, amounts)
            self._fingerprints[measure] += high << 64 | low

    def add_to(self, counters: Counters) -> None:
        """The backlog is of no more use after this."""
        for events in ordered_map(self._section, np.flatnonzero(self._ends).tolist()):
            counters.admit(events)
            counters.add_to_rows(events)
        pairs = zip(counters.fingerprints, self._fingerprints, strict=True)
        counters.fingerprints = [sum(pair) % FINGERPRINT_MODULUS for pair in pairs]

    def _section(self, section: int) -> Events:
        pages, unused = np.flatnonzero(self._owners == section), -self._ends[section] % _PAGE
        columns = np.empty((3, len(pages) * _PAGE - unused), np.int64)
        _gather(self._rows, pages, columns)
        words = columns[0].view(np.uint64)
        events = Events(words, words, *columns[1 : 1 + len(self._fingerprints)])
        return condense_in_any_order(events) if events.are_summable() else events


@kernel
def _deal(
    salt: np.uint64, given: tuple[Array, Array, Array], room: tuple[Array, Array, Array], pages: int
) -> int:
    """Append each event to its section. Returns how many pages are now taken."""
    (words, counts, sizes), (rows, owners, ends) = given, room
    for i in range(len(words)):
        section = scale(mix(words[i] ^ salt), np.uint64(_SECTIONS))
        if not ends[section] % _PAGE:
            owners[pages], ends[section] = section, pages * _PAGE
            pages += 1
        at = np.uintp(ends[section])
        ends[section] += 1
        rows[at, 0], rows[at, 1], rows[at, 2] = words[i], counts[i], sizes[i]
    return pages


@kernel
def _gather(rows: Array, pages: Array, columns: Array) -> None:
    for i in range(np.uintp(columns.shape[1])):
        at = np.uintp(pages[i // np.uintp(_PAGE)] * _PAGE) + i % np.uintp(_PAGE)
        columns[0, i], columns[1, i], columns[2, i] = rows[at, 0], rows[at, 1], rows[at, 2]
