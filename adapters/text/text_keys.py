"""Cells to text keys, to pieces of themselves, and to the numbers that their words stand for."""

import codecs
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sketchcs.adapters.filters import AnyOf, Equal, Search
from sketchcs.adapters.text.scan import COLON, QUOTE, Splitter, bits_from, is_digit, trimmed
from sketchcs.adapters.text.stream import Chunk, decode
from sketchcs.base.arrays import Array
from sketchcs.base.distinct import SECRET_SALT, numbered
from sketchcs.base.hashing import mix
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import VECTOR, between, byte_at, eight_bytes_at, lowest_bit, without_lowest_bit
from sketchcs.keys.packed import TextKeys
from sketchcs.keys.schema import JOINER
from sketchcs.keys.text_copy import append_texts

_NOT_ASCII, _ESCAPED = 1, 2
_SLASH, _QUERY = b"/?"
_LONGEST_SCHEME = 8
_BLOCK = 128


@dataclass(frozen=True)
class Texts:
    keys: TextKeys
    broken: list[int]  # rows with an invalid escape
    legacy: list[int]  # rows that were not UTF-8


def read_texts(chunk: Chunk, starts: Array, ends: Array, splitter: Splitter) -> Texts:
    """Valid UTF-8, unescaped, and trimmed unless quoted. Most keys stay where they are in the chunk."""
    starts, ends, flags = starts.astype(np.int64), ends.astype(np.int64), np.empty(len(starts), np.uint8)
    suspects = _trim_and_flag(chunk.data, starts, ends, splitter.escape, flags)
    if suspects & _NOT_ASCII and _is_utf8(chunk):
        suspects &= ~_NOT_ASCII
    broken, legacy, rewritten = [], [], bytearray()
    for row in np.flatnonzero(flags & suspects).tolist() if suspects else ():
        cell = chunk.text(starts[row], ends[row])
        key = decode(cell).encode()
        if key != cell:
            legacy.append(row)
        try:
            key = splitter.unescape(key) if flags[row] & _ESCAPED else key
        except ValueError:
            broken.append(row)
        starts[row] = chunk.size + len(rewritten)
        ends[row] = starts[row] + len(key)
        rewritten += key
    data = Chunk.of(chunk.text() + rewritten).data if rewritten else chunk.data
    return Texts(TextKeys(data, starts, ends), broken, legacy)


def join(parts: list[TextKeys], between_them: str = JOINER) -> TextKeys:
    """One key a row, from several columns."""
    if len(parts) == 1:
        return parts[0]
    joiner = TextKeys(
        Chunk.of(between_them.encode()).data,
        np.zeros_like(parts[0].starts),
        np.full_like(parts[0].ends, len(between_them)),
    )
    pieces = [piece for part in parts for piece in (joiner, part)][1:]
    lengths = np.sum([piece.ends - piece.starts for piece in pieces], axis=0)
    ends = np.cumsum(lengths)
    data, filled = np.empty(lengths.sum(), np.uint8), ends - lengths
    for piece in pieces:
        append_texts(piece.data, piece.starts, piece.ends, data, filled)
    return TextKeys(data, ends - lengths, ends)


def read_words(data: Array, starts: Array, ends: Array, meaning: Callable[[str], int]) -> Array:
    """`meaning` of every cell, asked once for each different cell."""
    firsts, which = distinct(data, starts, ends)
    words = (decode(data[starts[row] : ends[row]].tobytes()) for row in firsts)
    return np.array([meaning(word) for word in words], np.int32).take(which)


def passing(cells: TextKeys, clause: AnyOf) -> Array:
    """Which cells pass. Only an unusual test is put to each different cell in turn."""
    passed = np.zeros(len(cells), bool)
    for test in clause.tests:
        if isinstance(test, Search):
            passed |= test.passing(cells)
        elif isinstance(test, Equal):
            passed |= equal_to(cells.data, cells.starts, cells.ends, test.values) != test.excludes
        else:
            passed |= read_words(cells.data, cells.starts, cells.ends, test) != 0
    return passed


def distinct(data: Array, starts: Array, ends: Array) -> tuple[Array, Array]:
    """The first row of each different cell, and for each row the place of its cell among those."""
    digests = np.empty(len(starts), np.uint64)
    _digest(data, starts, ends, SECRET_SALT, digests)
    return numbered(digests)


def _is_utf8(chunk: Chunk) -> bool:
    try:
        codecs.utf_8_decode(chunk.data.data[: chunk.size], "strict", True)
    except UnicodeDecodeError:
        return False
    return True


@kernel
def _trim_and_flag(data: Array, starts: Array, ends: Array, escape: int, flags: Array) -> int:
    """Returns the union of the flags."""
    union = 0
    for row in range(len(starts)):
        start, end, flag = starts[row], ends[row], 0
        is_quoted = start > 0 and byte_at(data, start - 1) == QUOTE
        if not is_quoted:
            start, end = trimmed(data, start, end)
        for at in range(start, end, VECTOR):
            length = min(end - at, VECTOR)
            if lowest_bit(between(data, at, 0x80, 0xFF)) < length:
                flag |= _NOT_ASCII
            if is_quoted and escape >= 0 and lowest_bit(between(data, at, escape, escape)) < length:
                flag |= _ESCAPED
        starts[row], ends[row], flags[row] = start, end, flag
        union |= flag
    return union


@kernel
def _digest(data: Array, starts: Array, ends: Array, salt: np.uint64, digests: Array) -> None:
    for row in range(len(starts)):
        start, end = np.int64(starts[row]), np.int64(max(starts[row], ends[row]))
        digest = salt ^ np.uint64(end - start)
        for at in range(start, end - 7, 8):
            digest = mix(digest) ^ np.uint64(eight_bytes_at(data, at))
        rest = np.uint64(eight_bytes_at(data, end - (end - start & 7)) & ~bits_from(8 * (end - start & 7)))
        digests[row] = mix(digest) ^ rest


def pieces(data: Array, starts: Array, ends: Array, cuts: Sequence[tuple[int, int]]) -> tuple[Array, Array]:
    """Shrink each cell to cell.split(separator)[piece], or to nothing, for each such pair in turn."""
    found = starts.copy(), ends.copy()
    _cut(data, *found, np.array(cuts, np.int64))
    return found


@helper
def _piece(data: Array, first: int, end: int, separator: int, piece: int) -> tuple[int, int]:
    start = stop = first
    if end - first < VECTOR:  # every place past the cell then counts as a separator
        stops = between(data, first, separator, separator) | bits_from(max(end - first, 0))
        for _ in range(piece):
            start, stops = first + lowest_bit(stops) + 1, without_lowest_bit(stops)
        return min(start, end), min(first + lowest_bit(stops), end)
    for seen in range(piece + 1):
        start = stop = min(stop + (seen > 0), end)
        step = VECTOR
        while step == VECTOR and stop < end:
            step = lowest_bit(between(data, stop, separator, separator))
            stop = min(stop + step, end)
    return start, stop


@kernel
def _cut(data: Array, starts: Array, ends: Array, cuts: Array) -> None:
    for block in range(0, len(starts), _BLOCK):  # the later cuts find its text in the cache
        for cut in range(len(cuts)):
            separator, piece = cuts[cut, 0], cuts[cut, 1]
            for row in range(np.uintp(block), np.uintp(min(block + _BLOCK, len(starts)))):
                start, end = np.int64(starts[row]), np.int64(ends[row])
                if piece == 0:  # with a constant, the loop over pieces is compiled away
                    starts[row], ends[row] = _piece(data, start, end, separator, 0)
                elif piece == 1:
                    starts[row], ends[row] = _piece(data, start, end, separator, 1)
                else:
                    starts[row], ends[row] = _piece(data, start, end, separator, piece)


@kernel
def drop_origins(data: Array, starts: Array, ends: Array) -> None:
    """Shrink each absolute URL that has a path to that path."""
    for row in range(len(starts)):
        at, end = np.int64(starts[row]), np.int64(ends[row])
        slashes = between(data, at, _SLASH, _SLASH)
        first = lowest_bit(slashes)
        if 1 < first < _LONGEST_SCHEME and slashes >> first & 2 and byte_at(data, at + first - 1) == COLON:
            at += first + 2
            while at < end and byte_at(data, at) != _SLASH:
                at += 1
            if at < end:
                starts[row] = at


@kernel
def keep_hosts(data: Array, starts: Array, ends: Array) -> None:
    """Shrink each URL, or the host:port of a CONNECT, to its host."""
    for row in range(len(starts)):
        at, end = np.int64(starts[row]), np.int64(ends[row])
        while at < end and byte_at(data, at) != _SLASH:
            at += 1
        if starts[row] < at < end - 1 and byte_at(data, at - 1) == COLON and byte_at(data, at + 1) == _SLASH:
            starts[row] = at = at + 2
            while at < end and byte_at(data, at) != _SLASH and byte_at(data, at) != _QUERY:
                at += 1
        port = at
        while port > starts[row] and is_digit(byte_at(data, port - 1)):
            port -= 1
        ends[row] = port - 1 if port > starts[row] and byte_at(data, port - 1) == COLON else at


def equal_to(data: Array, starts: Array, ends: Array, values: tuple[str, ...]) -> Array:
    """Which cells are one of the values."""
    found, lengths = np.zeros(len(starts), bool), ends - starts
    for value in (each.encode(errors="surrogatepass") for each in values):
        rows = np.flatnonzero(lengths == len(value))
        for offset, byte in enumerate(value):
            rows = rows[data[starts[rows] + offset] == byte]
        found[rows] = True
    return found
