"""Splits delimited text, with the quoting of RFC 4180."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.text.scan import (
    BLANK,
    BROKEN,
    CR,
    LF,
    NO_BYTE,
    ONLY_SEPARATORS,
    QUOTE,
    SPACE,
    Cells,
    bits_from,
    line_end,
    line_ends,
    next_line,
)
from sketchcs.adapters.text.stream import MAX_LINE_BYTES, Chunk
from sketchcs.base.arrays import Array
from sketchcs.base.intrinsics import scratch
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import VECTOR, between, bit_count, byte_at, lowest_bit, without_lowest_bit

_STOPS = 4096


class _Dialect(NamedTuple):
    separator: int
    quote: int  # NO_BYTE if cells are never quoted
    padding: int  # NO_BYTE if cells are never padded


@dataclass(frozen=True)
class Delimited:
    separator: str  # "\n" makes each line one cell
    quoted: bool = True
    padded: bool = True  # spaces before a cell are not part of it, so a run of spaces separates only once
    escape: int = QUOTE

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        cells = Cells.room_for(lines, len(wanted))
        quote, padding = QUOTE if self.quoted else NO_BYTE, SPACE if self.padded else NO_BYTE
        dialect = _Dialect(ord(self.separator), quote, padding)
        if _split_plain(chunk.data, chunk.size, dialect, np.array(wanted, np.int64), cells):
            return cells
        outputs = np.full(max(wanted, default=0) + 2, len(wanted), np.int64)
        outputs[list(wanted)] = range(len(wanted))
        found = _split(chunk.data, chunk.size, chunk.final, dialect, outputs, cells)
        return cells.first(found)

    def unescape(self, cell: bytes) -> bytes:
        return cell.replace(b'""', b'"')


@kernel
def _split_plain(data: Array, size: int, dialect: _Dialect, wanted: Array, cells: Cells) -> bool:
    """Split rows of equal width with no quoted or padded cell. Return False if any row is not like that.

    As in simdjson (Langdale and Lemire, 2019), separators and line ends ("stops") are listed first, so that
    work on one row does not wait for the row before.
    """
    separator, quote, padding = dialect
    rows, shapes, spans = cells
    stops, row_ends = scratch(_STOPS, np.int32), scratch(_STOPS, np.int32)
    stops[0] = -1  # the line end before the first row that is held
    held, carry, width, row, at = 1, 1, 0, 0, 0
    while at < size:
        while at < size and held < _STOPS - 2 * VECTOR:
            inside = -1 if size - at >= VECTOR else ~(-1 << size - at)
            ends, returns = between(data, at, LF, LF), between(data, at, CR, CR)
            found = (between(data, at, separator, separator) | ends) & inside
            marks = between(data, at, quote, quote) | between(data, at, padding, padding)
            marks |= (ends | returns) * (separator == padding)
            if (marks & (found << 1 | carry) | returns & ~between(data, at + 1, LF, LF)) & inside:
                return False
            carry, count = found >> 63 & 1, bit_count(found)
            for first in range(held, held + count, 8):
                for place in range(8):
                    stops[np.uintp(first + place)] = at + lowest_bit(found)
                    found = without_lowest_bit(found)
            held, at = held + count, at + VECTOR
        while row == 0 and width + 1 < held and (width == 0 or byte_at(data, stops[width]) != LF):
            width += 1
        if width == 0 or width >= held:
            return False
        empty = ONLY_SEPARATORS if width > 1 else BLANK
        whole, step, done = np.uintp((held - 1) // width), np.uintp(width), np.uintp(row)
        for r in range(whole):
            start, end = stops[r * step] + 1, np.int64(stops[r * step + step])
            if byte_at(data, end) != LF:
                return False
            row_ends[r] = end = end - (byte_at(data, max(end - 1, 0)) == CR)
            rows[done + r], shapes[done + r] = start, width if end - start >= width else empty
        for output in range(len(wanted)):
            if wanted[output] >= width:
                return False
            starts, ends_of_cells, cell = spans[output, 0], spans[output, 1], np.uintp(wanted[output])
            for r in range(whole):
                starts[done + r] = stops[r * step + cell] + 1
                ends_of_cells[done + r] = min(stops[r * step + cell + np.uintp(1)], row_ends[r])
        first = (held - 1) // width * width
        row, held = row + first // width, held - first
        for place in range(held):
            stops[place] = stops[first + place]
    rows[row] = size
    return row == len(shapes)


@helper
def _closing_quote(data: Array, at: int, limit: int) -> int:
    """The first quote that is not doubled, or `limit`."""
    while at < limit:
        step = lowest_bit(between(data, at, QUOTE, QUOTE))
        at += step
        if step < VECTOR and at < limit:
            if byte_at(data, at + 1) != QUOTE:
                return at
            at += 2
    return limit


@kernel
def _split(data: Array, size: int, final: bool, dialect: _Dialect, outputs: Array, cells: Cells) -> int:
    """Split any rows. Column c goes to spans[outputs[c]]. `stops` is a mask of cell ends after `base`."""
    separator, quote, padding = dialect
    rows, shapes, spans = cells
    row, at = 0, np.int64(0)
    while at < size:
        rows[row] = row_start = base = at
        for output in range(len(spans) - 1):
            spans[output, 0, row] = spans[output, 1, row] = at
        stops = between(data, base, separator, separator) | line_ends(data, base)
        columns = filled = 0
        while True:
            start, close = at, -1
            if byte_at(data, at) == quote and at - base < VECTOR - 2:
                # Most quoted cells close within the vector at hand, just before a stop.
                later_quotes = between(data, base, QUOTE, QUOTE) & bits_from(at - base + 1)
                after = lowest_bit(later_quotes) + 1
                if after < VECTOR and stops >> after & 1 and base + after < size:
                    start, close, stops = at + 1, base + after - 1, stops & bits_from(after)
            if close < 0 and (byte_at(data, at) == quote or byte_at(data, at) == padding):
                while byte_at(data, start) == padding:
                    start += 1
                base = start
                if byte_at(data, start) == quote:
                    close = _closing_quote(data, start + 1, min(size, row_start + MAX_LINE_BYTES))
                    if close == size and not final:
                        return row
                    base = close + 1
                    is_closed = close < min(size, row_start + MAX_LINE_BYTES)
                    while is_closed and byte_at(data, base) == SPACE and separator != SPACE:
                        base += 1
                    after = byte_at(data, base)
                    if not is_closed or (after != separator and after != LF and after != CR):
                        # A stray quote must not swallow the rows below it.
                        stop = line_end(data, start)
                        if stop < close or not is_closed:
                            columns = filled = BROKEN
                            break
                        close = -1
                    else:
                        start += 1
                stops = between(data, base, separator, separator) | line_ends(data, base)
            while not stops:
                base += VECTOR
                stops = between(data, base, separator, separator) | line_ends(data, base)
            end = stop = base + lowest_bit(stops)
            stops = without_lowest_bit(stops)
            if close >= 0:
                end = close
            target = np.uint64(outputs[np.uint64(min(columns, len(outputs) - 1))])
            spans[target, 0, np.uint64(row)] = start
            spans[target, 1, np.uint64(row)] = end
            filled |= end - start
            columns += 1
            if byte_at(data, stop) == LF or byte_at(data, stop) == CR:
                if separator == padding and start == stop and columns > 1:
                    columns -= 1  # trailing spaces start no cell
                break
            at = stop + 1
        if filled:
            shapes[row] = columns
        else:
            shapes[row] = ONLY_SEPARATORS if columns > 1 else BLANK
        at = next_line(data, stop, size)
        row += 1
    rows[row] = at
    return row
