"""Splits lines by the caller's regular expression."""

import re

import numpy as np

from sketchcs.adapters.regex.compiled import compiled
from sketchcs.adapters.regex.search import found_in, spans_in
from sketchcs.adapters.text.scan import BLANK, FOREIGN, SPACE, Cells, line_ends, next_line
from sketchcs.adapters.text.stream import Chunk
from sketchcs.adapters.text.template import WHOLE_LINE, NoEscapes
from sketchcs.base.arrays import Array
from sketchcs.base.jit import kernel
from sketchcs.base.vectors import VECTOR, byte_at, lowest_bit, without_lowest_bit
from sketchcs.keys.packed import TextKeys

_VISIBLE = re.compile(r"[^\s\0\x1a\ufeff]")


class Regex(NoEscapes):
    """Splits lines by a pattern. The columns are its groups, or else the match, and then the whole line."""

    def __init__(self, pattern: str) -> None:
        self._pattern = compiled(pattern)
        names = {number: name for name, number in self._pattern.groupindex.items()}
        self._groups = list(range(1, self._pattern.groups + 1)) or [0]
        columns = (names.get(group, f"group{group}" if group else "match") for group in self._groups)
        self.columns = (*columns, WHOLE_LINE)

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        cells = Cells.room_for(lines, len(wanted))
        (starts, ends), first_bytes = np.empty((2, lines), np.int64), np.empty(lines, np.int8)
        _find_lines(chunk.data, chunk.size, starts, ends, first_bytes)
        texts, cells.rows[:-1], cells.rows[-1] = TextKeys(chunk.data, starts, ends), starts, chunk.size
        columns = {at: self._groups[column] for at, column in enumerate(wanted) if column < len(self._groups)}
        found, inside = spans_in(self._pattern, texts, tuple(columns.values()))
        cells.shapes[:] = 1 if found.all() else np.where(found, 1, FOREIGN)
        for at, spans in zip(columns, inside, strict=True):
            np.add(spans, cells.rows[:-1], out=cells.spans[at])
        for at in set(range(len(wanted))) - columns.keys():
            cells.spans[at] = starts, ends
        may_be_blank = np.flatnonzero(first_bytes <= SPACE)
        cells.shapes[may_be_blank[~found_in(_VISIBLE, texts[may_be_blank])]] = BLANK
        return cells


@kernel
def _find_lines(data: Array, size: int, starts: Array, ends: Array, first_bytes: Array) -> None:
    """Walking the vectors is faster than walking the lines, each of which would wait for the one before."""
    row, start = np.uintp(0), 0
    for at in range(0, size, VECTOR):
        found = line_ends(data, at)
        while found and row < len(ends):
            end, found = at + lowest_bit(found), without_lowest_bit(found)
            if end >= start:  # or else it is the LF of a CRLF
                starts[row], ends[row], first_bytes[row] = start, end, byte_at(data, start)
                row, start = row + np.uintp(1), next_line(data, end, size)
