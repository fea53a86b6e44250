"""Sums the repeats of each key in a batch before they reach the counters.

Traffic is skewed, so most events repeat a recent key, and spotting a repeat costs less than updating all the
key's counters. The sketch is linear, so the result is the same. Nothing is kept between batches.
"""

from typing import NamedTuple

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.intrinsics import prefetch
from sketchcs.base.jit import helper, kernel
from sketchcs.linear.counters import Counters, Events

_SHORTEST = 2**12
_TRIAL = 2**14  # events after which to give up if they do not repeat
_MOST_KEPT = 0.7
_AHEAD = 24  # how many events ahead to prefetch
_EVENTS_PER_CELL_BITS = 3
_FEWEST_CELLS, _MOST_CELLS = 2**13, 2**16  # a larger table would not stay in the processor's cache
_CELLS_FOR_DISTANT = 2**19
_SPREAD = np.uint64(0x9E3779B97F4A7C15)


class _Kept(NamedTuple):
    words: Array
    tags: Array
    origins: Array
    sums: Array  # a row for each measure


def condense(events: Events) -> tuple[Events, Array | None]:
    """Sum repeated keys. Return the sums in order of first appearance, and where each first appeared.

    If there are too few repeats to be worth it, return `events` and None. The caller must ensure that no sum
    overflows.
    """
    size = len(events.words)
    if size < _SHORTEST:
        return events, None
    wide = events.tags is not events.words
    words, origins = np.empty(size + 1, events.words.dtype), np.empty(size + 1, np.uint32)
    tags = np.empty(size + 1, np.uint64) if wide else words
    sums = np.empty((len(events.measures()), size + 1), np.int64)
    recent = np.zeros(_cells_for(size), np.uint32)
    their_tags, output = events.tags if wide else None, _Kept(words, tags, origins, sums)
    kept = _condense(events.words, their_tags, events.counts, events.sizes, recent, output)
    if kept == 0:
        return events, None
    return Events(words, tags, *sums).part(0, kept), origins[:kept]


@helper
def _select(condition: bool, chosen: np.uintp, otherwise: np.uintp) -> np.uintp:
    """Choose with a mask. A conditional expression would compile to a branch that is often mispredicted."""
    return otherwise ^ ((otherwise ^ chosen) & -np.uintp(condition))


@kernel
def _condense(
    words: Array, tags: Array | None, counts: Array | None, sizes: Array | None, recent: Array, output: _Kept
) -> np.uintp:
    """Return the number of sums, or 0 on giving up. To avoid a branch, even repeats are written out."""
    kept_words, kept_tags, origins, sums = output
    kept = np.uintp(0)
    for i in range(len(words)):
        word = words[i]
        cell = (np.uint64(word) * _SPREAD) >> np.uint64(40) & np.uint64(len(recent) - 1)
        earlier = np.uintp(recent[cell])
        kept_words[kept], origins[kept], sums[0, kept] = word, i, 0
        repeat = kept_words[earlier] == word
        if tags is not None:
            kept_tags[kept] = tags[i]
            repeat &= kept_tags[earlier] == tags[i]
        place = _select(repeat, earlier, kept)
        sums[0, place] += 1 if counts is None else counts[i]
        if sizes is not None:
            sums[1, kept] = 0
            sums[1, place] += sizes[i]
        recent[cell] = place
        kept += np.uintp(place == kept)
        if i == _TRIAL and kept > _MOST_KEPT * _TRIAL:
            return np.uintp(0)
    return kept


def condense_in_any_order(events: Events, far_apart: bool = False) -> Events:
    """Sum repeated keys faster than `condense`, but out of order. Keys that repeat to the end come first.

    With `far_apart` it also finds distant repeats, as in a series of sorted lists.
    """
    size, measures = len(events.words), len(events.measures())
    if size < _SHORTEST or events.tags is not events.words:
        return condense(events)[0]
    cells = min(1 << size.bit_length() - 1, _CELLS_FOR_DISTANT) if far_apart else _cells_for(size)
    # Allocate one block, which malloc will reuse. Page faults on new memory would cost as much as the
    # summing.
    room = np.empty((1 + measures) * (2 * cells + size + 1), np.int64)
    cache, kept = room[: (1 + measures) * cells], room[(1 + measures) * cells :].reshape(1 + measures, -1)
    words, sums, cache[:] = kept[0].view(events.words.dtype), kept[1:], 0
    first, end = _write_back(events.words, events.counts, events.sizes, cache, words, sums)
    return Events(words, words, *sums).part(first, end) if end else events


@kernel
def _write_back(
    words: Array, counts: Array | None, sizes: Array | None, cache: Array, kept_words: Array, sums: Array
) -> tuple[np.uintp, np.uintp]:
    """Sum in a direct-mapped write-back cache. Return where the sums start and end; (0, 0) on giving up."""
    width, one, two = np.uintp(2 if sizes is None else 3), np.uintp(1), np.uintp(2)
    cells = np.uintp(len(cache)) // width
    first = end = cells
    for start, stop in ((0, min(_TRIAL, len(words))), (_TRIAL, len(words))):
        repeats = np.int64(0)
        for i in range(start, stop):
            if sizes is not None:  # with sizes, the cells do not fit in a core's own cache
                upcoming = np.uint64(words[np.uintp(min(i + _AHEAD, len(words) - 1))])
                prefetch(cache, (upcoming * _SPREAD >> np.uint64(40) & cells - one) * width)
            word = np.int64(words[np.uintp(i)])
            at = (np.uint64(word) * _SPREAD >> np.uint64(40) & cells - one) * width
            same = -np.int64(cache[at] == word)  # a mask, since a branch would be mispredicted
            kept_words[end], sums[0, end], amounts = cache[at], cache[at + one], cache[at + one]
            cache[at] = word
            cache[at + one] = (amounts & same) + (1 if counts is None else counts[np.uintp(i)])
            if sizes is not None:
                sums[1, end] = size = cache[at + two]
                cache[at + two], amounts = (size & same) + sizes[np.uintp(i)], amounts | size
            end += np.uintp(amounts & ~same != 0)
            repeats -= same
        if stop == _TRIAL and start == 0 and cells <= _MOST_CELLS and repeats < (1 - _MOST_KEPT) * _TRIAL:
            return np.uintp(0), np.uintp(0)
    for cell in range(cells):
        at, place = cell * width, first - one
        kept_words[place], sums[0, place], amounts = cache[at], cache[at + one], cache[at + one]
        if sizes is not None:
            sums[1, place], amounts = cache[at + two], amounts | cache[at + two]
        first -= np.uintp(amounts != 0)
    return first, end


def add_arranged(counters: Counters, events: Events) -> None:
    """Add the events in stripe order. Sorting brings distant repeats together, so they are summed again."""
    arranged = counters.arranged(events)
    may_repeat = arranged is not events and events.are_summable()
    counters.add(condense_in_any_order(arranged) if may_repeat else arranged)


def _cells_for(events: int) -> int:
    return min(max(1 << events.bit_length() - 1 - _EVENTS_PER_CELL_BITS, _FEWEST_CELLS), _MOST_CELLS)
