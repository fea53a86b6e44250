"""Searching many texts at once for a regular expression, in linear time: RE2 does it, through Arrow.

Python's `re` takes over for a pattern that RE2 cannot express.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from typing import Any

import numpy as np

from sketchcs.adapters.regex import greedy
from sketchcs.adapters.regex.re2_syntax import Syntax, for_re2
from sketchcs.base.arrays import Array
from sketchcs.keys.packed import TextKeys


def found_in(pattern: re.Pattern[str], texts: TextKeys) -> Array:
    """Which texts the pattern is found in."""
    return _search(pattern, texts, ())[0]


def spans_in(pattern: re.Pattern[str], texts: TextKeys, groups: tuple[int, ...]) -> tuple[Array, Array]:
    """The same, and for each group and text the first and the last place, in bytes from the text's start."""
    return _search(pattern, texts, groups)


def _search(pattern: re.Pattern[str], texts: TextKeys, groups: tuple[int, ...]) -> tuple[Array, Array]:
    spans = np.zeros((len(groups), 2, len(texts)), np.int32)
    verdicts = greedy.tried(pattern.pattern, texts, groups, spans)
    found = verdicts == greedy.YES
    unsure = np.flatnonzero(verdicts == greedy.UNSURE)
    for rows, some, is_ascii in _by_alphabet(texts, unsure) if len(unsure) else ():
        if not len(some):
            continue
        if (syntax := _syntax(pattern.pattern, groups, is_ascii)) is None:
            found[rows], spans[:, :, rows] = _with_python(pattern, some, groups)
        elif syntax.alphabet is None:
            found[rows], spans[:, :, rows] = _with_re2(syntax.written, some, groups)
        else:
            respelled, places = syntax.alphabet.respelled(list(_decoded(some)))
            found[rows], inside = _with_re2(syntax.written, respelled, groups)
            spans[:, :, rows] = places[inside + respelled.starts] - places[respelled.starts]
    return found, spans


def _by_alphabet(texts: TextKeys, rows: Array) -> Iterator[tuple[Array, TextKeys, bool]]:
    """Of these rows, the texts that are ASCII and those that are not, each laid end to end for Arrow."""
    texts = texts[rows].alone()
    if texts.data.max(initial=0) < 0x80:
        yield rows, texts, True
        return
    is_ascii = np.ones(len(texts), bool)
    is_ascii[np.searchsorted(texts.ends, np.flatnonzero(texts.data >= 0x80), side="right")] = False
    yield rows[is_ascii], texts[is_ascii].alone(), True
    yield rows[~is_ascii], texts[~is_ascii].alone(), False


@lru_cache(maxsize=32)  # an alphabet takes a megabyte
def _syntax(pattern: str, groups: tuple[int, ...], for_ascii: bool) -> Syntax | None:
    import pyarrow

    if (syntax := for_re2(pattern, groups, for_ascii)) is not None:
        try:
            _with_re2(syntax.written, TextKeys.of([b"a"]), groups)
        except pyarrow.ArrowInvalid:  # it repeats over 1,000 times, or is too large
            return None
    return syntax


def _as_arrow(texts: TextKeys) -> Any:
    """RE2 reads a binary array a byte at a time."""
    import pyarrow

    buffers = [None, pyarrow.py_buffer(np.append(0, texts.ends)), pyarrow.py_buffer(texts.data)]
    return pyarrow.Array.from_buffers(pyarrow.large_binary(), len(texts), buffers)


def _with_re2(syntax: str, texts: TextKeys, groups: tuple[int, ...]) -> tuple[Array, Array]:
    """It reads Arrow's buffers itself, since Arrow's own conversions import pandas."""
    from pyarrow import compute

    array, spans = _as_arrow(texts), np.zeros((len(groups), 2, len(texts)), np.int32)
    if not groups:
        return _bits(compute.match_substring_regex(array, syntax)), spans
    matches = compute.extract_regex_span(array, syntax)
    found = _bits(matches.is_valid())
    for group, ends in zip(groups, spans, strict=True):
        captured = matches.field(f"g{group}")
        pairs = np.frombuffer(captured.values.buffers()[1], np.int64, 2 * len(texts)).reshape(-1, 2)
        took_part = found & _bits(captured.is_valid())
        ends[0], ends[1] = pairs[:, 0] * took_part, (pairs[:, 0] + pairs[:, 1]) * took_part
    return found, spans


def _bits(array: Any) -> Array:
    packed = np.frombuffer(array.buffers()[1], np.uint8)
    return np.unpackbits(packed, count=len(array), bitorder="little").view(bool)


def _decoded(texts: TextKeys) -> Iterator[str]:
    """A byte that is not UTF-8 becomes a character of its own."""
    data, edges = texts.data.tobytes(), zip(texts.starts.tolist(), texts.ends.tolist(), strict=True)
    return (data[start:end].decode(errors="surrogateescape") for start, end in edges)


def _with_python(pattern: re.Pattern[str], texts: TextKeys, groups: tuple[int, ...]) -> tuple[Array, Array]:
    found, places = [], []
    for text in _decoded(texts):
        found.append(bool(match := pattern.search(text)))
        for group in groups:
            for at in match.span(group) if match else (0, 0):
                places.append(max(at, 0) if text.isascii() else _length(text[: max(at, 0)]))
    return np.array(found), np.array(places, np.int32).reshape(len(texts), len(groups), 2).transpose(1, 2, 0)


def _length(text: str) -> int:
    return len(text.encode(errors="surrogateescape"))
