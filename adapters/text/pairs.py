"""Finds values in lines of key=value pairs."""

import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from sketchcs.adapters.text.column_names import KNOWN, plain
from sketchcs.adapters.text.descriptions import LEAD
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
from sketchcs.adapters.text.text_keys import pieces
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import VECTOR, between, byte_at, lowest_bit

UNSPACED = " ,"  # between these separators, a space usually ends a value
_SEPARATORS = "|^\t ,;"  # of equally good ones, the first wins
_JUDGED_LINES = 20
_EQUALS, _SEMICOLON = b"=;"
_IN_NAME = np.array([bool(re.match(rb"[\w.@-]", bytes([byte]))) for byte in range(256)])


def names_in(line: str, separator: str, spaced: bool) -> list[str]:
    """The names that `Pairs` finds in a line. The second of the same name is "name#2", and so on."""
    mark = re.escape(separator)
    bare = r"(?:\\.|(?! [\w.@-]+=)[^\x00-\x1f])*" if separator == " " else rf"(?:\\.|[^{mark}\x00-\x1f])*"
    value = bare if spaced else rf"[^\s{mark}]*"
    seen: Counter[str] = Counter()
    names = []
    for name in re.findall(rf'(?<![\w.@-])([\w.@-]+)=(?:"(?:[^"\\]|\\.)*"?|{value})', line, re.ASCII):
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}#{seen[name]}")
    return names


def separator_of(text: str, has_header: bool) -> str:
    """The mark between pairs. A URL or a cookie may hold more of another, but fewer names that are known."""
    marks = Counter(re.findall(r"([|^\t,]|;(?! )| ) ?[\w.-]+=", text))
    lines = text.split("\n")
    marks["|"] -= len(lines) * has_header  # a bar ends the header, and so comes before the first name

    def merit(mark: str) -> tuple[int, int]:
        spaced = has_header or mark not in UNSPACED
        names = {plain(name) for line in lines[:_JUDGED_LINES] for name in names_in(line, mark, spaced)}
        return len(names & KNOWN), marks[mark]

    found = [mark for mark in _SEPARATORS if marks[mark] > 0] or [" "]
    return max(found, key=merit) if len(found) > 1 else found[0]


@dataclass(frozen=True)
class Pairs:
    """Splits key=value lines, ignoring other text. The second value of a name is at the path "name#2"."""

    paths: tuple[str, ...]
    separator: str = " "
    spaced: bool = False  # a value may hold spaces; between spaces, it then runs up to the next name
    escape: int = BACKSLASH

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        paths = [self.paths[column] for column in wanted]
        # The kernel fills the outputs of one name in turn, so its earlier values need outputs too.
        outputs = [each for path in paths for each in _up_to(path)] if "#" in "".join(paths) else paths
        outputs = list(dict.fromkeys(outputs))
        cells = Cells.room_for(lines, len(outputs))
        names = [path.partition("#")[0].encode(errors="replace") for path in outputs]
        wanted_names = Chunk.of(b"".join(names)).data, np.cumsum([0, *map(len, names)])
        cells = cells.first(
            _split(chunk.data, chunk.size, ord(self.separator), self.spaced, wanted_names, cells)
        )
        if LEAD in outputs:
            lead = pieces(chunk.data, cells.rows[:-1], cells.rows[1:] - 1, [(_EQUALS, 0)])
            cells.spans[outputs.index(LEAD)] = lead
        if outputs == paths:
            return cells
        return cells._replace(spans=cells.spans[[*map(outputs.index, paths), len(outputs)]])

    def unescape(self, cell: bytes) -> bytes:
        return re.sub(rb'\\(["\\])', rb"\1", cell)


def _up_to(path: str) -> list[str]:
    name, _, number = path.partition("#")
    last = int(number) if number.isascii() and number.isdigit() and len(number) < 5 else 1
    return [name, *(f"{name}#{each}" for each in range(2, last)), path]


@helper
def _spaced_end(data: Array, at: int, separator: int) -> int:
    """Where a value ends that may hold spaces."""
    while byte_at(data, at) >= SPACE:
        if byte_at(data, at) == separator:
            after = at + 1
            while _IN_NAME[byte_at(data, after)]:
                after += 1
            if separator != SPACE or (after > at + 1 and byte_at(data, after) == _EQUALS):
                break
        at += 1 + (byte_at(data, at) == BACKSLASH and byte_at(data, at + 1) >= SPACE)
    return at


@helper
def _output_of(
    data: Array, start: int, end: int, names: tuple[Array, Array], starts: Array, line: int
) -> int:
    """The first output for the name at data[start:end] that is still empty, or the spare output."""
    letters, bounds = names
    for output in range(len(bounds) - 1):
        if bounds[output + 1] - bounds[output] == end - start and starts[output] == line:
            same = 0
            while start + same < end and byte_at(data, start + same) == letters[bounds[output] + same]:
                same += 1
            if start + same == end:
                return output
    return len(bounds) - 1


@kernel
def _split(
    data: Array, size: int, separator: int, spaced: bool, names: tuple[Array, Array], cells: Cells
) -> int:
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
            output, shape = _output_of(data, name, at, names, spans[:, 0, row], line), 1
            if byte_at(data, start) == QUOTE:
                start += 1
                at = stop = string_end(data, start, end)
            elif spaced:
                at = stop = _spaced_end(data, start, separator)
                while stop > start and byte_at(data, stop - 1) == SPACE:
                    stop -= 1
            else:
                while byte_at(data, stop) > SPACE and byte_at(data, stop) != separator:
                    stop += 1
                at = stop
                stop -= stop > start and byte_at(data, stop - 1) in (COMMA, _SEMICOLON)
            spans[output, 0, row], spans[output, 1, row] = start, stop
            floor = at
        shapes[row] = shape
        line = next_line(data, end, size)
        row += 1
    rows[row] = line
    return row
