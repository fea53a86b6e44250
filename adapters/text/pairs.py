"""Finds values in lines of key=value pairs."""

import re
from dataclasses import dataclass

import numpy as np

from sketchcs.adapters.text.jsonl import string_end
from sketchcs.adapters.text.scan import (
    BACKSLASH,
    BLANK,
    COMMA,
    FOREIGN,
    QUOTE,
    SPACE,
    Cells,
    line_end,
    next_line,
)
from sketchcs.adapters.text.stream import Chunk
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import VECTOR, between, byte_at, lowest_bit

_EQUALS, _SEMICOLON = b"=;"
_IN_NAME = np.array([bool(re.match(rb"[\w.@-]", bytes([byte]))) for byte in range(256)])


def names_in(line: str, separator: str) -> list[str]:
    return re.findall(rf'(?<![\w.@-])([\w.@-]+)=(?:"(?:[^"\\]|\\.)*"?|[^\s{separator}]*)', line, re.ASCII)


@dataclass(frozen=True)
class Pairs:
    """Splits key=value lines, ignoring other text. If a name comes twice, its first value is taken."""

    paths: tuple[str, ...]
    separator: str = " "  # or a comma, which then ends a value as a space does
    escape: int = BACKSLASH

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        cells = Cells.room_for(lines, len(wanted))
        names = [self.paths[column].encode(errors="replace") for column in wanted]
        bounds = np.cumsum([0, *map(len, names)])
        letters = Chunk.of(b"".join(names)).data
        return cells.first(_split(chunk.data, chunk.size, ord(self.separator), letters, bounds, cells))

    def unescape(self, cell: bytes) -> bytes:
        return re.sub(rb'\\(["\\])', rb"\1", cell)


@helper
def _output_of(data: Array, start: int, end: int, letters: Array, bounds: Array) -> int:
    """Which wanted name is at data[start:end], or the spare output."""
    for output in range(len(bounds) - 1):
        if bounds[output + 1] - bounds[output] == end - start:
            same = 0
            while start + same < end and byte_at(data, start + same) == letters[bounds[output] + same]:
                same += 1
            if start + same == end:
                return output
    return len(bounds) - 1


@kernel
def _split(data: Array, size: int, separator: int, letters: Array, bounds: Array, cells: Cells) -> int:
    rows, shapes, spans = cells
    row, line = 0, np.int64(0)
    while line < size:
        rows[row] = at = floor = line
        end = line_end(data, line)
        for output in range(len(spans)):
            spans[output, 0, row] = spans[output, 1, row] = line
        shape = FOREIGN if line < end else BLANK
        while at < end:
            step = lowest_bit(between(data, at, _EQUALS, _EQUALS))
            name = at = at + step
            if step == VECTOR or at >= end:
                continue
            while name > floor and _IN_NAME[byte_at(data, name - 1)]:
                name -= 1
            start = stop = at + 1
            if name == at:
                at = start
                continue
            output, shape = _output_of(data, name, at, letters, bounds), 1
            if byte_at(data, start) == QUOTE:
                start += 1
                at = stop = string_end(data, start, end)
            else:
                while byte_at(data, stop) > SPACE and byte_at(data, stop) != separator:
                    stop += 1
                at = stop
                stop -= stop > start and byte_at(data, stop - 1) in (COMMA, _SEMICOLON)
            if spans[output, 0, row] == line:
                spans[output, 0, row], spans[output, 1, row] = start, stop
            floor = at
        shapes[row] = shape
        line = next_line(data, end, size)
        row += 1
    rows[row] = line
    return row
