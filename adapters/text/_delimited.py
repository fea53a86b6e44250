"""Splits delimited text, with the quoting of RFC 4180."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from sketchcs._jit import Array, lean_helper, lean_kernel
from sketchcs.adapters.text._scan import (
    BLANK,
    BROKEN,
    CR,
    LF,
    NO_BYTE,
    ONLY_SEPARATORS,
    QUOTE,
    SPACE,
    VECTOR,
    Cells,
    between,
    byte_at,
    line_end,
    line_ends,
    lowest_bit,
    next_line,
    without_lowest_bit,
)
from sketchcs.adapters.text._stream import MAX_LINE_BYTES, Chunk


@dataclass(frozen=True)
class Delimited:
    separator: str  # "\n" makes each line one cell
    quoted: bool = True
    padded: bool = True  # spaces before a cell are not part of it, so a run of spaces separates only once
    escape: int = QUOTE

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        cells = Cells.room_for(lines, len(wanted))
        planes = np.full(max(wanted, default=0) + 2, len(wanted), np.int64)
        planes[list(wanted)] = range(len(wanted))
        dialect = ord(self.separator), QUOTE if self.quoted else NO_BYTE, SPACE if self.padded else NO_BYTE
        found = _split(
            chunk.data, chunk.size, chunk.final, *dialect, planes, cells.rows, cells.shapes, cells.spans
        )
        return cells.first(found)

    def unescape(self, cell: bytes) -> bytes:
        return cell.replace(b'""', b'"')


@lean_helper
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


@lean_kernel
def _split(
    data: Array,
    size: int,
    final: bool,
    separator: int,
    quote: int,
    padding: int,
    planes: Array,
    rows: Array,
    shapes: Array,
    spans: Array,
) -> int:
    """Column c goes to spans[planes[c]]. `stops` marks the unvisited separators and line ends from `base`."""
    row, at = 0, np.int64(0)
    while at < size:
        rows[row] = row_start = base = at
        for plane in range(len(spans) - 1):
            spans[plane, 0, row] = spans[plane, 1, row] = at
        stops = between(data, base, separator, separator) | line_ends(data, base)
        columns = filled = 0
        while True:
            start, close = at, -1
            if byte_at(data, at) == quote and at - base < VECTOR - 2:
                # Most quoted cells close within the vector at hand, just before a stop.
                later_quotes = between(data, base, QUOTE, QUOTE) & -2 << at - base
                after = lowest_bit(later_quotes) + 1
                if after < VECTOR and stops >> after & 1 and base + after < size:
                    start, close, stops = at + 1, base + after - 1, stops & -1 << after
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
            target = np.uint64(planes[np.uint64(min(columns, len(planes) - 1))])
            spans[target, 0, np.uint64(row)] = start
            spans[target, 1, np.uint64(row)] = end
            filled |= end - start
            columns += 1
            if byte_at(data, stop) == LF or byte_at(data, stop) == CR:
                columns -= separator == padding and start == stop and columns > 1
                break
            at = stop + 1
        shapes[row] = columns if filled else ONLY_SEPARATORS if columns > 1 else BLANK
        at = next_line(data, stop, size)
        row += 1
    rows[row] = at
    return row
