"""What every text kernel is built from: lines, and the cells that a splitter finds."""

from typing import NamedTuple, Protocol

import numpy as np

from sketchcs.adapters.text.stream import Chunk, without_nul_runs
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import VECTOR, between, bit_count, byte_at, eight_bytes_at, lowest_bit

TAB, LF, CR, SPACE, QUOTE, PLUS, COMMA, DASH, DOT, ZERO, NINE, COLON, BACKSLASH = b'\t\n\r "+,-.09:\\'
LOWER_CASE = 0x20
NO_BYTE = -1

# A row's shape is its number of cells (1 for a log line that fits), or one of these.
BLANK, ONLY_SEPARATORS, BROKEN, FOREIGN = 0, -1, -2, -3
# What a converter made of a cell.
GOOD, EMPTY, ODD, MALFORMED = range(4)


class Cells(NamedTuple):
    """Row r is text[rows[r]:rows[r + 1]]; its wanted cell c is text[spans[c, 0, r]:spans[c, 1, r]]."""

    rows: Array
    shapes: Array
    spans: Array

    @classmethod
    def room_for(cls, rows: int, wanted: int) -> "Cells":
        """The spare last output of `spans` takes the unwanted cells, which saves the kernels a branch."""
        spans = np.empty((wanted + 1, 2, rows), np.int32)
        return cls(np.empty(rows + 1, np.int32), np.empty(rows, np.int32), spans)

    def first(self, rows: int) -> "Cells":
        return Cells(self.rows[: rows + 1], self.shapes[:rows], self.spans[:, :, :rows])


class Splitter(Protocol):
    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        """Find the `wanted` columns in each row. The rows may stop short of an unfinished record."""

    def unescape(self, cell: bytes) -> bytes:
        """The value of a quoted cell that holds the byte `escape`."""

    @property
    def escape(self) -> int: ...


@helper
def bits_from(position: int) -> int:
    """A mask of that bit and all above it."""
    return -1 << position


@helper
def line_ends(data: Array, at: int) -> int:
    return between(data, at, LF, LF) | between(data, at, CR, CR)


@helper
def line_end(data: Array, at: int) -> int:
    while not line_ends(data, at):
        at += VECTOR
    return at + lowest_bit(line_ends(data, at))


@helper
def next_line(data: Array, end: int, size: int) -> int:
    """Where the line after the line end at `end` starts."""
    return end + 1 + (byte_at(data, end) == CR and end + 1 < size and byte_at(data, end + 1) == LF)


@helper
def eight_before(data: Array, end: int) -> int:
    """Load the eight bytes before `end` as a little-endian number, zero-filled before the data's start."""
    return eight_bytes_at(data, max(end - 8, 0)) << 8 * min(max(8 - end, 0), 7)


@helper
def is_digit(byte: int) -> bool:
    return (byte >= ZERO) & (byte <= NINE)


@helper
def is_space(byte: int) -> bool:
    return (byte == SPACE) | (byte == TAB)


@helper
def trimmed(data: Array, start: int, end: int) -> tuple[int, int]:
    while start < end and is_space(byte_at(data, start)):
        start += 1
    while start < end and is_space(byte_at(data, end - 1)):
        end -= 1
    return start, end


@helper
def mixed(digest: int, byte: int) -> np.int64:
    """One step of FNV-1a."""
    return np.int64(np.uint64(digest ^ byte) * np.uint64(0x100000001B3))


@kernel
def _scan_lines(data: Array, size: int) -> tuple[int, bool]:
    lines = nuls = 0
    for at in range(0, size - 1, VECTOR):
        ends = between(data, at, LF, LF)
        if between(data, at, 0, CR) != ends or size - 1 - at < VECTOR:  # most text has no other control byte
            inside = -1 if size - 1 - at >= VECTOR else ~(-1 << (size - 1 - at))
            ends = (ends | between(data, at, CR, CR) & ~between(data, at + 1, LF, LF)) & inside
            nuls |= between(data, at, 0, 0) & inside
        lines += bit_count(ends)
    return lines + (size > 0), nuls != 0


def count_lines(data: Array, size: int) -> int:
    """Count the lines. LF, CRLF and CR each end one."""
    return _scan_lines(data, size)[0]


def cleaned(chunk: Chunk) -> tuple[Chunk, int]:
    """The chunk without runs of NULs, and its number of lines."""
    lines, has_nuls = _scan_lines(chunk.data, chunk.size)
    if has_nuls and len(text := without_nul_runs(chunk.text())) < chunk.size:
        chunk = Chunk.of(text, chunk.final)
        lines = count_lines(chunk.data, chunk.size)
    return chunk, lines


@kernel
def rows_starting_with(data: Array, rows: Array, prefixes: Array, initials: Array, found: Array) -> int:
    """Lists and counts the rows that start with one of the LF-terminated `prefixes`.

    Case, quotes and spaces are ignored. `initials` tells which bytes a prefix may start with.
    """
    count = 0
    for row in range(len(rows) - 1):
        start = np.int64(rows[row])
        start += byte_at(data, start) == QUOTE
        if not initials[byte_at(data, start)]:
            continue
        at, matching = start, True
        for wanted in prefixes:
            if wanted == LF:
                if matching:
                    found[count] = row
                    count += 1
                    break
                at, matching = start, True
            elif matching:
                while byte_at(data, at) != wanted and (
                    byte_at(data, at) == QUOTE or byte_at(data, at) == SPACE
                ):
                    at += 1
                matching = at < rows[row + 1] and byte_at(data, at) | LOWER_CASE == wanted | LOWER_CASE
                at += 1
    return count
