"""Finds values in JSON lines by their dotted paths."""

import json
from dataclasses import dataclass

import numpy as np

from sketchcs.adapters.text.scan import (
    BACKSLASH,
    BLANK,
    BROKEN,
    COLON,
    COMMA,
    DASH,
    DOT,
    NINE,
    PLUS,
    QUOTE,
    ZERO,
    Cells,
    is_space,
    line_end,
    next_line,
)
from sketchcs.adapters.text.stream import Chunk
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import (
    VECTOR,
    between,
    byte_at,
    differences,
    four_bytes_at,
    lowest_bit,
    without_lowest_bit,
)

MAX_DEPTH = 256
_OPEN_OBJECT, _CLOSE_OBJECT, _OPEN_ARRAY, _CLOSE_ARRAY, _A, _Z, _CAPITAL_A, _CAPITAL_Z = b"{}[]azAZ"
_NULL = int.from_bytes(b"null", "little")
_VALUE, _NAME, _COLON, _COMMA = range(4)  # what comes next
_START, _LENGTH, _OUTPUT = range(3)  # the columns of `paths`, for each wanted path
_CLOSER, _CANDIDATES, _MATCHED = range(3)  # the columns of `stack`, for each open object or array
_GAP, _GAP_LENGTH, _IS_STRING, _TARGET = range(4)  # the columns of `values`, for the last parsed row's values
_MOST_VALUES = 256


@dataclass(frozen=True)
class JsonLines:
    """Splits JSON lines. A path through an array means its first element, and null is an empty cell."""

    paths: tuple[str, ...]
    escape: int = BACKSLASH

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        cells = Cells.room_for(lines, len(wanted))
        letters, table = b"", []
        for output, column in enumerate(wanted):
            for spelling in {json.dumps(self.paths[column], ensure_ascii=flag) for flag in (False, True)}:
                path = spelling[1:-1].encode(errors="replace")
                table.append((len(letters), len(path), output))
                letters += path
        paths = np.array(table, np.int64).reshape(-1, 3)
        stack = np.zeros((MAX_DEPTH + 1, 3), np.int64)
        values = np.empty((_MOST_VALUES + 1, 4), np.int64)
        found = _split(chunk.data, chunk.size, Chunk.of(letters).data, paths, (stack, values), cells)
        return cells.first(found)

    def unescape(self, cell: bytes) -> bytes:
        text = json.loads('"' + cell.decode(errors="surrogateescape") + '"', strict=False)
        return text.encode(errors="backslashreplace")


@helper
def string_end(data: Array, at: int, end: int) -> int:
    """The closing quote, or `end`."""
    while at < end:
        step = lowest_bit(between(data, at, QUOTE, QUOTE) | between(data, at, BACKSLASH, BACKSLASH))
        at += step
        if step < VECTOR and at < end:
            if byte_at(data, at) == QUOTE:
                return at
            at += 2
    return end


@helper
def _literal(data: Array, start: int) -> tuple[int, int]:
    """Return the end of a number or a bare word, and the end of its cell, which is empty for null."""
    at, step = start, VECTOR
    while step == VECTOR:
        signs = between(data, at, DASH, DOT) | between(data, at, PLUS, PLUS)
        letters = between(data, at, _A, _Z) | between(data, at, _CAPITAL_A, _CAPITAL_Z)
        step = lowest_bit(~(between(data, at, ZERO, NINE) | signs | letters))
        at += step
    return at, start if (at - start == 4) & (four_bytes_at(data, start) == _NULL) else at


@helper
def _read_like_last(
    data: Array, at: int, end: int, values: Array, known: int, spans: Array, row: int
) -> bool:
    """Read a line without parsing, if it differs from the last parsed one only in its `known` values."""
    for number in range(known + 1):
        gap, left = values[number, _GAP], values[number, _GAP_LENGTH]
        while left > VECTOR and not differences(data, at, gap):
            at, gap, left = at + VECTOR, gap + VECTOR, left - VECTOR
        if lowest_bit(differences(data, at, gap)) < left:
            return False
        start = at = at + left
        if number == known:
            break
        if values[number, _IS_STRING]:
            at = stop = string_end(data, at, end)
        else:
            at, stop = _literal(data, at)
            if at == start:
                return False
        if values[number, _TARGET] >= 0:
            target = np.uintp(values[number, _TARGET])
            spans[target, 0, np.uintp(row)], spans[target, 1, np.uintp(row)] = start, stop
    return at == end


@helper
def _follow_name(
    data: Array, start: int, end: int, letters: Array, paths: Array, candidates: int, matched: int
) -> tuple[int, int]:
    """Match a member's name against the `candidates` paths, whose first `matched` bytes already fit.

    Return the output of a path that ends here, or -1, and a mask of the paths that go deeper.
    """
    output, deeper = -1, 0
    while candidates:
        path = lowest_bit(candidates)
        candidates = without_lowest_bit(candidates)
        spare = paths[path, _LENGTH] - matched - (end - start)
        at, letter = start, paths[path, _START] + matched
        while spare >= 0 and at < end and byte_at(data, at) == byte_at(letters, letter):
            at += 1
            letter += 1
        if at == end and spare == 0:
            output = paths[path, _OUTPUT]
        elif at == end and spare > 0 and byte_at(letters, letter) == DOT:
            deeper |= 1 << path
    return output, deeper


@kernel
def _split(
    data: Array, size: int, letters: Array, paths: Array, work: tuple[Array, Array], cells: Cells
) -> int:
    rows, shapes, spans = cells
    stack, values = work
    row, at, known = 0, np.int64(0), -1
    while at < size:
        rows[row] = at
        end = line_end(data, at)
        for output in range(len(spans) - 1):
            spans[output, 0, row] = spans[output, 1, row] = at
        if known >= 0:
            if _read_like_last(data, at, end, values, known, spans, row):
                shapes[row] = 1
                at, row = next_line(data, end, size), row + 1
                continue
            for output in range(len(spans) - 1):
                spans[output, 0, row] = spans[output, 1, row] = at
        known, gap = 0, at
        shape, expected, depth, may_close = BLANK, _VALUE, 0, False
        output, candidates, matched = -1, (1 << len(paths)) - 1, np.int64(0)
        while at < end:
            byte, start = byte_at(data, at), at
            at += 1
            if is_space(byte):
                continue
            if depth == 0 and (shape != BLANK or byte != _OPEN_OBJECT):
                shape = BROKEN
                break
            shape = BROKEN  # until the outer object closes
            if may_close and byte == stack[depth, _CLOSER]:
                depth -= 1
                expected, shape = _COMMA, BROKEN if depth else 1
                continue
            may_close = False
            if expected == _COLON and byte == COLON:
                expected = _VALUE
            elif expected == _COMMA and byte == COMMA:
                expected = _NAME if stack[depth, _CLOSER] == _CLOSE_OBJECT else _VALUE
                output, candidates = -1, 0
            elif expected == _NAME and byte == QUOTE:
                at = string_end(data, at, end) + 1
                matched = stack[depth, _MATCHED]
                output, candidates = _follow_name(
                    data, start + 1, at - 1, letters, paths, stack[depth, _CANDIDATES], matched
                )
                matched += at - start - 1
                expected = _COLON
            elif expected != _VALUE:
                break
            elif (byte == _OPEN_OBJECT or byte == _OPEN_ARRAY) and depth < MAX_DEPTH:  # noqa: SIM109
                depth += 1
                stack[depth, _CLOSER] = _CLOSE_OBJECT if byte == _OPEN_OBJECT else _CLOSE_ARRAY
                stack[depth, _CANDIDATES] = candidates
                stack[depth, _MATCHED] = matched
                expected, may_close = _NAME if byte == _OPEN_OBJECT else _VALUE, True
            else:
                if byte == QUOTE:
                    start, stop = at, string_end(data, at, end)
                    at = stop + 1
                else:
                    at, stop = _literal(data, start)
                    if at == start:
                        break
                value = values[min(known, _MOST_VALUES)]
                value[_GAP], value[_GAP_LENGTH] = gap, start - gap
                value[_IS_STRING], value[_TARGET] = byte == QUOTE, output
                known, gap = known + 1, at - (byte == QUOTE)
                if output >= 0:
                    spans[output, 0, row] = start
                    spans[output, 1, row] = stop
                expected, may_close = _COMMA, True
        shapes[row] = shape
        known = known if shape == 1 and known <= _MOST_VALUES else -1
        values[known, _GAP], values[known, _GAP_LENGTH] = gap, end - gap
        at = next_line(data, end, size)
        row += 1
    rows[row] = at
    return row
