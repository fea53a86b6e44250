"""A quick first try, for a pattern that is only a row of characters and greedy runs, such as `GET (\\S+)`.

It takes the path that any engine tries first, and never goes back. Where that fails after a run, or meets a
byte that is not ASCII, it is unsure, and leaves the text to RE2.
"""

import re
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from sketchcs.adapters.regex.parsed import CHARACTERS, UnsupportedError, flags_inside, parsed, ranges_of
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import VECTOR, between, eight_bytes_at, lowest_bit
from sketchcs.keys.packed import TextKeys

NO, YES, UNSURE = range(3)
_WORD_BYTES = 8
_TOP_BITS = int.from_bytes(b"\x80" * _WORD_BYTES, signed=True)
_LONGEST_PREFIX = 256  # it is tried at each place of a text, so this bounds the time for a byte


class _Steps(NamedTuple):
    verdicts: Array  # for each step and each byte
    times: Array  # for each step: the least and the most
    runs: Array  # for each step: a range that has most of the bytes it takes, or an empty one
    literals: Array  # for each step: how many steps from here are plain characters, their bytes, and a mask
    groups: Array  # for each group: its first step, and the one after its last
    is_anchored: bool
    first_bytes: tuple[int, int]  # no match starts with a byte outside this range


def tried(pattern: str, texts: TextKeys, groups: tuple[int, ...], spans: Array) -> Array:
    """A verdict for each text. Where it is YES, `spans` are filled in."""
    verdicts = np.full(len(texts), UNSURE, np.uint8)
    if steps := _steps_of(pattern, groups):
        places = np.empty(len(steps.times) + 1, np.int64)
        _try_each(steps, (texts.data, texts.starts, texts.ends), places, verdicts, spans)
    return verdicts


@cache
def _steps_of(pattern: str, groups: tuple[int, ...]) -> _Steps | None:
    verdicts: list[Array] = []
    times: list[tuple[int, int]] = []
    edges = {}

    def add(items: Any, flags: int) -> None:
        for item in items:
            if str(item[0]) == "SUBPATTERN":
                (group, added, removed, inside), first = item[1], len(times)
                add(inside, flags_inside(flags, added, removed))
                edges[group] = first, len(times)
                continue
            least, most, inside = item[1] if str(item[0]) == "MAX_REPEAT" else (1, 1, [item])
            if len(inside) != 1 or str(inside[0][0]) not in CHARACTERS:
                raise UnsupportedError
            is_plain = str(inside[0][0]) == "LITERAL" and inside[0][1] < 128 and not flags & re.IGNORECASE
            verdicts.append(np.repeat(np.array([NO, NO if is_plain else UNSURE], np.uint8), 128))
            for low, high in ranges_of(inside[0], flags, in_ascii=True):
                verdicts[-1][low : high + 1] = YES
            times.append((least, most))

    try:
        items, flags = parsed(pattern)
        is_anchored = len(items) > 0 and str(items[0][1]) == "AT_BEGINNING" and not flags & re.MULTILINE
        add(items[is_anchored:], flags)
    except (UnsupportedError, RecursionError):
        return None
    if not times or sum(least for least, _ in times) > _LONGEST_PREFIX:
        return None
    edges[0] = 0, len(times)
    first = np.flatnonzero(verdicts[0]).tolist() if times[0][0] else [0, 255]
    wanted = np.array([edges[group] for group in groups], np.int64).reshape(-1, 2)
    bounds, runs = np.array(times, np.int64), np.array(list(map(_widest_range, verdicts)), np.int64)
    literals = _literals(verdicts, times, wanted)
    return _Steps(np.array(verdicts), bounds, runs, literals, wanted, is_anchored, (first[0], first[-1]))


def _widest_range(verdicts: Array) -> tuple[int, int]:
    ranges = np.flatnonzero(np.diff(verdicts == YES, prepend=False, append=False)).reshape(-1, 2).tolist()
    low, end = max(ranges, key=lambda ends: ends[1] - ends[0], default=(0, 0))
    return (low, end - 1) if 4 * (end - low) > 3 * np.count_nonzero(verdicts == YES) else (1, 0)


def _literals(verdicts: list[Array], times: list[tuple[int, int]], groups: Array) -> Array:
    """A literal stops at the edge of a group, whose place must be noted."""
    found, text = np.zeros((len(times), 3), np.int64), b""
    for step in reversed(range(len(times))):
        taken, text = np.flatnonzero(verdicts[step] == YES), text * (step + 1 not in groups)
        is_plain = len(taken) == 1 and times[step] == (1, 1)
        text = (bytes(taken.tolist()) + text)[:_WORD_BYTES] if is_plain else b""
        word, mask = (int.from_bytes(some, "little") for some in (text, b"\xff" * len(text)))
        found[step] = np.array([len(text), word, mask], np.uint64).view(np.int64)
    return found


@helper
def _try_at(steps: _Steps, data: Array, at: int, end: int, places: Array) -> int:
    has_choice, step, last_load = False, np.uintp(0), len(data) - VECTOR
    while step < len(steps.times):
        places[step] = first = at
        length, word, mask = steps.literals[step, 0], steps.literals[step, 1], steps.literals[step, 2]
        if length and at + length <= end and at <= last_load:
            differences = (eight_bytes_at(data, at) ^ word) & mask
            if not differences:
                at, step = at + length, step + np.uintp(length)
                continue
            if not differences & _TOP_BITS:  # all its bytes are ASCII, so each has a sure verdict
                return UNSURE if has_choice else NO
        least, stop, verdict = steps.times[step, 0], min(at + steps.times[step, 1], end), YES
        low, high = steps.runs[step, 0], steps.runs[step, 1]
        while at < stop:
            if low <= high and at <= last_load:
                at = min(at + lowest_bit(~between(data, at, low, high)), stop)
                if at == stop:
                    break
            verdict = steps.verdicts[step, data[np.uintp(at)]]
            if verdict != YES:
                break
            at += 1
        if verdict == UNSURE or (at - first < least and has_choice):
            return UNSURE
        if at - first < least:
            return NO
        has_choice, step = has_choice | (at - first > least), step + np.uintp(1)
    places[len(steps.times)] = at
    return YES


@kernel
def _try_each(
    steps: _Steps, texts: tuple[Array, Array, Array], places: Array, verdicts: Array, spans: Array
) -> None:
    (data, starts, ends), (low, high) = texts, steps.first_bytes
    for row in range(len(starts)):
        at, end, verdict = starts[row], ends[row], NO
        while verdict == NO and at <= (starts[row] if steps.is_anchored else end):
            if not steps.is_anchored and at + VECTOR <= len(data):
                skipped = lowest_bit(between(data, at, low, high))
                at = min(at + skipped, end)
                if skipped == VECTOR and at < end:
                    continue
            verdict = _try_at(steps, data, at, end, places)
            at += 1
        verdicts[row] = verdict
        for group in range(len(steps.groups) if verdict == YES else 0):
            spans[group, 0, row] = places[steps.groups[group, 0]] - starts[row]
            spans[group, 1, row] = places[steps.groups[group, 1]] - starts[row]
