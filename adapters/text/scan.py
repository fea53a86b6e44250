"""What every text kernel is built from: vector compares, and the cells that a splitter finds."""

from __future__ import annotations

from typing import Any, NamedTuple, Protocol

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from sketchcs.adapters.text.stream import Chunk, without_nul_runs
from sketchcs.base.arrays import Array
from sketchcs.base.jit import lean_helper, lean_kernel

VECTOR = 64
TAB, LF, CR, SPACE, QUOTE, PLUS, COMMA, DASH, DOT, ZERO, NINE, COLON, BACKSLASH = b'\t\n\r "+,-.09:\\'
LOWER_CASE = 0x20
NO_BYTE = -1

# A row's shape is its number of cells (1 for a log line that fits), or one of these.
BLANK, ONLY_SEPARATORS, BROKEN, FOREIGN = 0, -1, -2, -3
# What a converter made of a cell.
GOOD, EMPTY, ODD, MALFORMED = range(4)

intrinsic: Any = extending.intrinsic  # its stubs do not know that callers leave out the first argument
_BYTE, _LANE, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)


class Cells(NamedTuple):
    """Row r is text[rows[r]:rows[r + 1]]; its wanted cell c is text[spans[c, 0, r]:spans[c, 1, r]]."""

    rows: Array
    shapes: Array
    spans: Array

    @classmethod
    def room_for(cls, rows: int, wanted: int) -> Cells:
        """The spare last output of `spans` takes the unwanted cells, which saves the kernels a branch."""
        spans = np.empty((wanted + 1, 2, rows), np.int32)
        return cls(np.empty(rows + 1, np.int32), np.empty(rows, np.int32), spans)

    def first(self, rows: int) -> Cells:
        return Cells(self.rows[: rows + 1], self.shapes[:rows], self.spans[:, :, :rows])


class Splitter(Protocol):
    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        """Find the `wanted` columns in each row. The rows may stop short of an unfinished record."""

    def unescape(self, cell: bytes) -> bytes:
        """The value of a quoted cell that holds the byte `escape`."""

    @property
    def escape(self) -> int: ...


def _load(context: Any, builder: Any, array_type: Any, array: Any, at: Any, loaded: Any, size: int) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for index in (at, builder.add(at, _WORD(size - 1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    pointer = builder.bitcast(builder.gep(view.data, [at]), loaded.as_pointer())
    return builder.load(pointer, align=1, typ=loaded)


def _loader(size: int) -> Any:
    """Makes f(data, at): `size` bytes as a little-endian int64, without the test for a negative index."""

    def load(typing: Any, data: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            value = _load(context, builder, data, values[0], values[1], ir.IntType(8 * size), size)
            return builder.zext(value, _WORD)

        return types.int64(data, types.int64), generate

    return intrinsic(load)


byte_at, four_bytes_at, eight_bytes_at = _loader(1), _loader(4), _loader(8)


@intrinsic
def between(typing: Any, data: Any, at: Any, low: Any, high: Any) -> Any:
    """A mask whose bit i says that low <= data[at + i] <= high, for VECTOR bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(_BYTE, VECTOR)

        def repeated(value: Any) -> Any:
            first = builder.insert_element(vector(ir.Undefined), builder.trunc(value, _BYTE), _LANE(0))
            return builder.shuffle_vector(first, first, ir.VectorType(_LANE, VECTOR)(None))

        text = _load(context, builder, data, values[0], values[1], vector, VECTOR)
        offsets, limit = builder.sub(text, repeated(values[2])), repeated(builder.sub(values[3], values[2]))
        return builder.bitcast(builder.icmp_unsigned("<=", offsets, limit), _WORD)

    return types.int64(data, types.int64, types.int64, types.int64), generate


@intrinsic
def lowest_bit(typing: Any, mask: Any) -> Any:
    """The position of the lowest set bit; 64 if there is none."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(0))


@intrinsic
def without_lowest_bit(typing: Any, mask: Any) -> Any:
    # Written here because numba's own signed subtraction may not wrap.
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.and_(values[0], builder.sub(values[0], _WORD(1)))

    return types.int64(types.int64), generate


@intrinsic
def bit_count(typing: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])


@lean_helper
def bits_from(position: int) -> int:
    """A mask of that bit and all above it."""
    return -1 << position


@lean_helper
def line_ends(data: Array, at: int) -> int:
    return between(data, at, LF, LF) | between(data, at, CR, CR)


@lean_helper
def line_end(data: Array, at: int) -> int:
    while not line_ends(data, at):
        at += VECTOR
    return at + lowest_bit(line_ends(data, at))


@lean_helper
def next_line(data: Array, end: int, size: int) -> int:
    """Where the line after the line end at `end` starts."""
    return end + 1 + (byte_at(data, end) == CR and end + 1 < size and byte_at(data, end + 1) == LF)


@lean_helper
def is_digit(byte: int) -> bool:
    return (byte >= ZERO) & (byte <= NINE)


@lean_helper
def is_space(byte: int) -> bool:
    return (byte == SPACE) | (byte == TAB)


@lean_helper
def trimmed(data: Array, start: int, end: int) -> tuple[int, int]:
    while start < end and is_space(byte_at(data, start)):
        start += 1
    while start < end and is_space(byte_at(data, end - 1)):
        end -= 1
    return start, end


@lean_helper
def mixed(digest: int, byte: int) -> np.int64:
    """One step of FNV-1a."""
    return np.int64(np.uint64(digest ^ byte) * np.uint64(0x100000001B3))


@lean_kernel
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
    """LF, CRLF and CR each end a line."""
    return _scan_lines(data, size)[0]


def cleaned(chunk: Chunk) -> tuple[Chunk, int]:
    """The chunk without runs of NULs, and its number of lines."""
    lines, has_nuls = _scan_lines(chunk.data, chunk.size)
    if has_nuls and len(text := without_nul_runs(chunk.text())) < chunk.size:
        chunk = Chunk.of(text, chunk.final)
        lines = count_lines(chunk.data, chunk.size)
    return chunk, lines


@lean_kernel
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
