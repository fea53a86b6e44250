"""Reads further than the first element of a JSON array: batches of records, and lists of values."""

import json
from dataclasses import dataclass

import numpy as np

from sketchcs.adapters.text.jsonl import JsonLines, string_end
from sketchcs.adapters.text.scan import BLANK, COMMA, CR, LF, QUOTE, SPACE, Cells, is_space, line_end
from sketchcs.adapters.text.stream import PADDING, Chunk
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import byte_at

_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY = b"{}[]"


@dataclass(frozen=True)
class JsonBatches(JsonLines):
    """Makes a row of each element of one array. The line's other fields belong to all of those rows."""

    path: str = ""
    name: str = ""  # the end of the path
    depth: int = 1  # how many objects are open round the array

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        start = self.path + "."
        inside = tuple(column for column in wanted if self.paths[column].startswith(start))
        outer = super().split(chunk, lines, wanted)
        # In a copy, each element is a line of its own at its old place, so that its cells fit the chunk.
        copy = np.full(chunk.size + PADDING, SPACE, np.uint8)
        name = Chunk.of(json.dumps(self.name, ensure_ascii=False).encode(errors="replace"))
        found = _isolate(chunk.data, outer, (name.data, name.size, self.depth), copy)
        elements = JsonLines(tuple(path.removeprefix(start) for path in self.paths))
        inner = elements.split(Chunk(copy, chunk.size), found, inside)
        owners = np.searchsorted(outer.rows, inner.rows[:-1], side="right") - 1
        rows = np.flatnonzero((inner.shapes != BLANK) | (inner.rows[:-1] == outer.rows[owners]))
        spans = np.ascontiguousarray(outer.spans[:, :, owners[rows]])
        for output, column in enumerate(inside):
            spans[wanted.index(column)] = inner.spans[output][:, rows]
        shapes = np.where(inner.shapes[rows] == BLANK, outer.shapes[owners[rows]], inner.shapes[rows])
        return Cells(np.append(inner.rows[rows], outer.rows[-1:]), shapes, spans)


def whole_lists(data: Array, starts: Array, ends: Array) -> Array:
    """New ends for cells, so that one which starts an array takes in the other elements too."""
    stops = ends.copy()
    _extend(data, starts, stops)
    return stops


@helper
def _is_name(data: Array, start: int, end: int, name: Array, length: int) -> bool:
    same = 0
    while same < length and start + same < end and byte_at(data, start + same) == name[same]:
        same += 1
    return same == length == end - start


@kernel
def _isolate(data: Array, lines: Cells, array: tuple[Array, int, int], copy: Array) -> int:
    """Copy the elements of the array in each sound line, each with a line end. Return the copy's lines."""
    rows, shapes, _ = lines
    name, length, wanted_depth = array
    found = len(shapes)
    for row in range(len(shapes)):
        at = np.int64(rows[row])
        end = line_end(data, at) if shapes[row] == 1 else at
        depth, is_named, first = 0, False, np.int64(-1)
        while at < end:
            byte = byte_at(data, at)
            if byte == QUOTE:
                start, at = at, string_end(data, at + 1, end)
                is_named = _is_name(data, start, at + 1, name, length)
            elif first >= 0 and depth == wanted_depth + 1 and byte in (COMMA, _CLOSE_ARRAY):
                for place in range(first, at):
                    copy[place] = data[place]
                copy[at], found = LF, found + 1
                first = np.int64(at + 1 if byte == COMMA else -1)
                depth -= byte != COMMA
            elif byte in (_OPEN_OBJECT, _OPEN_ARRAY):
                if byte == _OPEN_ARRAY and is_named and depth == wanted_depth:
                    first = at + 1
                depth += 1
            elif byte in (_CLOSE_OBJECT, _CLOSE_ARRAY):
                depth -= 1
            at += 1
        copy[rows[row + 1] - 1] = LF
    return found


@kernel
def _extend(data: Array, starts: Array, ends: Array) -> None:
    for row in range(len(starts)):
        is_quoted = starts[row] > 0 and byte_at(data, starts[row] - 1) == QUOTE
        before, at = np.int64(starts[row]) - 1 - is_quoted, np.int64(ends[row]) + is_quoted
        while before > 0 and is_space(byte_at(data, before)):
            before -= 1
        if (
            before <= 0
            or byte_at(data, before) != _OPEN_ARRAY
            or (starts[row] == ends[row] and not is_quoted)
        ):
            continue
        has_more = False
        while byte_at(data, at) not in (_CLOSE_ARRAY, LF, CR):
            has_more |= byte_at(data, at) == COMMA
            at += 1
        if has_more:
            ends[row] = at
