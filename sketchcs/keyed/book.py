"""Moving between the two tables of names: when a roster fills, and when sketches are combined."""

import numpy as np

from sketchcs._counters import Counters
from sketchcs._jit import Array
from sketchcs.decoder.solve import solve
from sketchcs.keyed.arena import LENGTH_BYTES, text_bytes
from sketchcs.keyed.kinds import Kind, Packed
from sketchcs.keyed.layout import Layout
from sketchcs.keyed.leaders import Leaders
from sketchcs.keyed.roster import Roster
from sketchcs.keyed.table import Entries

Book = Roster | Leaders
_TEXT_KEPT = 0.75  # when the room for text runs out, the share of it that the heaviest names keep


def no_entries(layout: Layout, kind: Kind) -> Entries:
    return Entries(kind.pack([]), np.zeros((0, layout.planes), np.int64), np.zeros(0, bool), np.zeros(0))


def make_room(book: Book, counters: Counters, keep_roster: bool) -> Book:
    """A book that takes more names. `counters` must hold just the events that this one has seen."""
    if isinstance(book, Leaders):
        cleared = Leaders(book.layout, book.kind, book.entries(), _TEXT_KEPT)
        cleared.inherit(book)
        return cleared
    entries, complete = _entries_of(book, counters)
    return _book_of(book, entries, complete and keep_roster)


def combine(ours: Book, our_counters: Counters, theirs: Book, their_counters: Counters, sign: int) -> Book:
    """The book for ours + sign * theirs."""
    layout, kind = ours.layout, ours.kind
    if isinstance(ours, Roster) and isinstance(theirs, Roster):
        union = Roster(layout, kind)
        if union.enrol(ours.keys()) and union.enrol(theirs.keys()):
            return union
    (left, left_complete), (right, right_complete) = (
        _entries_of(ours, our_counters),
        _entries_of(theirs, their_counters),
    )
    if theirs.layout.rank_by != layout.rank_by:
        right = right._replace(priority=right.tallies[:, layout.ranked_plane].astype(np.float64))
    keys, positions = distinct_keys(kind, [left.keys, right.keys])
    tallies, priority = np.zeros((len(keys), layout.planes), np.int64), np.zeros(len(keys))
    whole = np.ones(len(keys), bool)
    for entries, complete, at, factor in zip(
        (left, right), (left_complete, right_complete), positions, (1, sign), strict=True
    ):
        tallies[at] += factor * entries.tallies
        priority[at] += factor * entries.priority
        known = np.full(len(keys), complete)  # a key missing from a complete list has count 0
        known[at] = entries.whole
        whole &= known
    live = np.flatnonzero(~whole | tallies.any(axis=1))
    book = _book_of(
        ours, Entries(keys, tallies, whole, priority).take(live), left_complete and right_complete
    )
    for source in (ours, theirs):
        if isinstance(book, Leaders) and isinstance(source, Leaders):
            book.inherit(source)
    return book


def distinct_keys(kind: Kind, parts: list[Packed]) -> tuple[Packed, list[Array]]:
    """The keys of all parts, each once, and where each part's keys are among them."""
    joined = kind.join(parts)
    _, first, positions = np.unique(kind.identify(joined)[0], return_index=True, return_inverse=True)
    return joined[first], np.split(positions, np.cumsum([len(part) for part in parts[:-1]]))


def _entries_of(book: Book, counters: Counters) -> tuple[Entries, bool]:
    """A book's names with tallies, and whether they are the whole stream. A roster's come from decoding."""
    if isinstance(book, Leaders):
        return book.entries(), False
    keys = book.keys()
    solution = solve(counters, *book.kind.identify(keys))
    priority = solution.counts[:, book.layout.ranked_plane].astype(np.float64)
    whole = np.full(len(priority), solution.exact)
    return Entries(keys[solution.which], solution.counts * solution.exact, whole, priority), solution.exact


def _book_of(like: Book, entries: Entries, complete: bool) -> Book:
    layout, kind = like.layout, like.kind
    fits = len(entries.keys) <= layout.capacity
    if fits and like.arena:
        fits = text_bytes(entries.keys).sum() <= layout.capacity * (layout.key_bytes + LENGTH_BYTES)
    if complete and fits:
        roster = Roster(layout, kind)
        roster.enrol(entries.keys)
        return roster
    return Leaders(layout, kind, entries, _TEXT_KEPT)
