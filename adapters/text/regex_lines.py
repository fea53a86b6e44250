"""Splits lines by the caller's regular expression."""

import re

import numpy as np

from sketchcs.adapters.regex.search import found_in, spans_in
from sketchcs.adapters.text.scan import BLANK, FOREIGN, SPACE, Cells, line_end, next_line
from sketchcs.adapters.text.stream import Chunk
from sketchcs.adapters.text.template import WHOLE_LINE, NoEscapes
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.jit import kernel
from sketchcs.base.options import option
from sketchcs.keys.packed import TextKeys

_VISIBLE = re.compile(r"[^\s\0\x1a\ufeff]")


class Regex(NoEscapes):
    """Splits lines by a pattern. The columns are its groups, or else the match, and then the whole line."""

    def __init__(self, pattern: str) -> None:
        try:
            self._pattern = re.compile(pattern)
        except (re.error, ValueError, OverflowError, RecursionError) as error:
            raise SketchError(f"bad {option('regex', pattern)}: {error}") from None
        names = {number: name for name, number in self._pattern.groupindex.items()}
        self._groups = list(range(1, self._pattern.groups + 1)) or [0]
        columns = (names.get(group, f"group{group}" if group else "match") for group in self._groups)
        self.columns = (*columns, WHOLE_LINE)

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        cells = Cells.room_for(lines, len(wanted))
        starts, ends = cells.rows[:-1], np.empty(lines, np.int32)
        first_bytes = np.empty(lines, np.int8)
        _find_lines(chunk.data, chunk.size, cells.rows, ends, first_bytes)
        texts = TextKeys(chunk.data, starts.astype(np.int64), ends.astype(np.int64))
        columns = {at: self._groups[column] for at, column in enumerate(wanted) if column < len(self._groups)}
        cells.shapes[:], spans = FOREIGN, cells.spans
        found, inside = spans_in(self._pattern, texts, tuple(columns.values()))
        cells.shapes[found], spans[:, 0], spans[:, 1] = 1, starts, ends
        spans[list(columns)] = inside + starts
        may_be_blank = np.flatnonzero(first_bytes <= SPACE)
        cells.shapes[may_be_blank[~found_in(_VISIBLE, texts[may_be_blank])]] = BLANK
        return cells


@kernel
def _find_lines(data: Array, size: int, rows: Array, ends: Array, first_bytes: Array) -> None:
    rows[0] = 0
    for row in range(len(ends)):
        first_bytes[row] = data[rows[row]]
        ends[row] = end = line_end(data, np.int64(rows[row]))
        rows[row + 1] = next_line(data, end, size)
