"""Splits log lines by the templates of _formats.py, or by a regular expression."""

from __future__ import annotations

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from sketchcs._errors import SketchError
from sketchcs._jit import Array, helper, kernel
from sketchcs.adapters.text._scan import (
    BACKSLASH,
    BLANK,
    DASH,
    FOREIGN,
    NO_BYTE,
    PLUS,
    QUOTE,
    SPACE,
    TAB,
    VECTOR,
    Cells,
    between,
    byte_at,
    is_digit,
    line_end,
    lowest_bit,
    next_line,
)
from sketchcs.adapters.text._stream import Chunk

# A step reads one field and the literal after it. _END closes a template.
_NOTHING, _WORD, _NUMBER, _TEXT, _LAST_WORD, _END = range(6)
_KINDS = {"": _WORD, "#": _NUMBER, "*": _TEXT, "<": _LAST_WORD, "?": _NOTHING}
_KIND, _PLANE, _LITERAL, _LENGTH, _REQUIRED = range(5)
_STEP = re.compile(r"\{(\w*)([#*<?]?)\}([^{]*)")


class _NoEscapes:
    """Logs keep their escapes: a key reads as it does in the file."""

    escape = NO_BYTE

    def unescape(self, cell: bytes) -> bytes:
        return cell


@dataclass(frozen=True)
class Templates(_NoEscapes):
    templates: tuple[str, ...]
    folded: bool = False

    @property
    def columns(self) -> tuple[str, ...]:
        names = (name for template in self.templates for name, _, _ in _STEP.findall(template))
        return tuple(dict.fromkeys(filter(None, names)))

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        cells = Cells.room_for(lines, len(wanted))
        steps, literals = _program(self, wanted)
        found = _split(
            chunk.data, chunk.size, self.folded, steps, literals, cells.rows, cells.shapes, cells.spans
        )
        return cells.first(found)


@lru_cache(maxsize=32)
def _program(log: Templates, wanted: tuple[int, ...]) -> tuple[Array, Array]:
    planes = {log.columns[column]: plane for plane, column in enumerate(wanted)}
    steps: list[tuple[int, ...]] = []
    literals = b""
    for template in log.templates:
        required = True
        for name, mark, literal in _STEP.findall(template):
            required &= mark != "?"
            plane = planes.get(name, len(wanted))
            steps.append((_KINDS[mark], plane, len(literals), len(literal.encode()), required))
            literals += literal.encode()
        while not steps[-1][_REQUIRED] and steps[-1][_PLANE] == len(wanted):  # nobody reads the line's tail
            steps.pop()
        steps.append((_END, 0, 0, 0, 0))
    return np.array(steps, np.int64), Chunk.of(literals).data


@helper
def _has_literal(data: Array, at: int, literals: Array, literal: int, length: int) -> bool:
    same = 0
    while same < length and byte_at(data, at + same) == byte_at(literals, literal + same):
        same += 1
    return same == length


@helper
def _find_literal(data: Array, start: int, end: int, literals: Array, literal: int, length: int) -> int:
    """Its first position, or `end`. A quote after an odd number of backslashes does not count."""
    first, last = byte_at(literals, literal), byte_at(literals, literal + length - 1)
    at = start
    while at < end:
        step = lowest_bit(between(data, at, first, first) & between(data, at + length - 1, last, last))
        at += step
        if step < VECTOR and at < end:
            escapes = 0
            while first == QUOTE and at - escapes > start and byte_at(data, at - escapes - 1) == BACKSLASH:
                escapes += 1
            if escapes % 2 == 0 and _has_literal(data, at, literals, literal, length):
                return at
            at += 1
    return end


@helper
def _word_end(data: Array, at: int, end: int, stop: int) -> int:
    while at < end:
        step = lowest_bit(between(data, at, SPACE, SPACE) | between(data, at, stop, stop))
        at += step
        if step < VECTOR:
            break
    return min(at, end)


@helper
def _record_end(data: Array, at: int, size: int, folded: bool) -> int:
    while True:
        end = line_end(data, at)
        at = next_line(data, end, size)
        if not folded or at == size:
            return end
        if byte_at(data, at) != TAB and (byte_at(data, at) != SPACE or byte_at(data, at + 1) != SPACE):
            return end


@kernel
def _split(
    data: Array,
    size: int,
    folded: bool,
    steps: Array,
    literals: Array,
    rows: Array,
    shapes: Array,
    spans: Array,
) -> int:
    row = line = np.int64(0)
    while line < size:
        rows[row] = line
        end = _record_end(data, line, size, folded)
        while byte_at(data, line) == SPACE:
            line += 1
        shape, step = FOREIGN if line < end else BLANK, 0
        while shape != 1 and step < len(steps):
            for plane in range(len(spans) - 1):
                spans[plane, 0, row] = spans[plane, 1, row] = line
            at, fits = line, line < end
            while fits and steps[step, _KIND] != _END:
                kind, literal, length = steps[step, _KIND], steps[step, _LITERAL], steps[step, _LENGTH]
                start = at
                if kind >= _TEXT:
                    at = _find_literal(data, at, end, literals, literal, length) if length else end
                    fits = at < end or length == 0
                    if kind == _LAST_WORD:
                        floor, start = start, at
                        while start > floor and byte_at(data, start - 1) > SPACE:
                            start -= 1
                else:
                    if kind == _WORD:
                        at = _word_end(data, at, end, byte_at(literals, literal) if length else SPACE)
                    elif kind == _NUMBER:
                        at += byte_at(data, at) == DASH or byte_at(data, at) == PLUS
                        while is_digit(byte_at(data, at)):
                            at += 1
                        fits = at > start and (length > 0 or at == end or byte_at(data, at) == SPACE)
                    fits = fits and _has_literal(data, at, literals, literal, length)
                if fits or kind != _NUMBER:  # an optional field that the line's end cuts off is kept
                    spans[steps[step, _PLANE], 0, row] = start
                    spans[steps[step, _PLANE], 1, row] = at
                at += length
                step += fits
            if line < end and not steps[step, _REQUIRED]:
                shape = 1
            while steps[step, _KIND] != _END:
                step += 1
            step += 1
        shapes[row] = shape
        line = next_line(data, end, size)
        row += 1
    rows[row] = line
    return row


class Regex(_NoEscapes):
    """Its columns are the groups (or the whole match, if there are none) and then the whole line."""

    def __init__(self, pattern: str) -> None:
        try:
            self._pattern = re.compile(pattern)
        except (re.error, OverflowError, RecursionError) as error:
            raise SketchError(f"bad --regex {pattern!r}: {error}") from None
        names = {number: name for name, number in self._pattern.groupindex.items()}
        self._groups = list(range(1, self._pattern.groups + 1)) or [0]
        self.columns = tuple(
            names.get(group, f"group{group}" if group else "match") for group in self._groups
        )
        self.columns += ("whole line",)

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        groups = [self._groups[column] if column < len(self._groups) else None for column in wanted]
        rows, shapes, spans = [0], [], []
        for line in chunk.text().splitlines(keepends=True):
            text = line.rstrip(b"\r\n").decode(errors="surrogateescape")
            match = self._pattern.search(text)
            shapes.append(BLANK if not text.strip() else 1 if match else FOREIGN)
            for group in groups:
                for at in match.span(group) if match and group is not None else (0, len(text)):
                    at = max(at, 0)
                    offset = at if text.isascii() else len(text[:at].encode(errors="surrogateescape"))
                    spans.append(rows[-1] + offset)
            rows.append(rows[-1] + len(line))
        planes = np.array(spans, np.int32).reshape(len(shapes), len(wanted), 2).transpose(1, 2, 0).copy()
        return Cells(np.array(rows, np.int32), np.array(shapes, np.int32), planes)
