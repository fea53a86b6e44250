"""Splits log lines by the templates of formats.py.

In a template, text outside braces is literal, and "{{" is a brace. A field's name may be left out.

{name}   a word                         {name*}  any text up to the next literal
{name#}  a number or "-"                {name>}  any text up to the last such literal
{name%}  a number, maybe as "1.2 M"     {name<}  the last word before the next literal
{name,}  words joined by ", " or " : "  {name!}  a word that is not a bare address
{name-}  a dash                         {_}      any spaces
{?}      the rest is optional
"""

import re
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from sketchcs.adapters.text.scan import (
    BACKSLASH,
    BLANK,
    COLON,
    COMMA,
    DASH,
    DOT,
    FOREIGN,
    LOWER_CASE,
    NINE,
    NO_BYTE,
    PLUS,
    QUOTE,
    SPACE,
    TAB,
    ZERO,
    Cells,
    is_digit,
    line_end,
    next_line,
)
from sketchcs.adapters.text.stream import Chunk
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import (
    VECTOR,
    between,
    bit_count,
    byte_at,
    eight_bytes_at,
    four_bytes_at,
    lowest_bit,
)

_NOTHING, _WORD, _NUMBER, _SPACES, _DASH, _NAME, _LIST, _SCALED, _TEXT, _LAST_WORD, _LONGEST, _END = range(12)
_KINDS = {"?": _NOTHING, "": _WORD, "#": _NUMBER, "_": _SPACES, "-": _DASH, "!": _NAME, ",": _LIST}
_KINDS |= {"%": _SCALED, "*": _TEXT, "<": _LAST_WORD, ">": _LONGEST}
_MULTIPLES = tuple(b"KMGT")
_A, _F = b"af"
# A step reads one field and the literal after it, whose first bytes are `word`. _END closes a template.
_STEP_TYPE = np.dtype(
    [(name, np.int64) for name in ("kind", "output", "required", "length", "word", "mask", "first", "last")]
)
_WORD_BYTES = 8
WHOLE_LINE = "whole line"
_VXLAN = int.from_bytes(b"vni ", "little")
_STEP = re.compile(r"(?:\{((?:[^\W_]\w*)?)([#*<>?_!,%-]?)\}|^)((?:[^{]|\{\{)*)")


def _steps(template: str) -> list[tuple[str, int, bool, bytes]]:
    """Each field's name and kind, whether the optional part starts there, and the literal after it."""
    steps = []
    for step in _STEP.finditer(template):
        name, sign, literal = step.groups()
        kind = _NOTHING if sign is None else _KINDS[sign]
        steps.append((name or "", kind, sign == "?", literal.replace("{{", "{").encode()))
    return steps


class NoEscapes:
    """Logs keep their escapes: a key reads as it does in the file."""

    escape = NO_BYTE

    def unescape(self, cell: bytes) -> bytes:
        return cell


@dataclass(frozen=True)
class Templates(NoEscapes):
    templates: tuple[str, ...]
    folded: bool = False
    shortcuts: tuple[str, ...] = ()

    @cached_property
    def columns(self) -> tuple[str, ...]:
        names = (name for template in self.templates for name, *_ in _steps(template))
        return tuple(dict.fromkeys(filter(None, names)))

    def split(self, chunk: Chunk, lines: int, wanted: tuple[int, ...]) -> Cells:
        cells = Cells.room_for(lines, len(wanted))
        return cells.first(_split(chunk.data, chunk.size, self.folded, _program(self, wanted), cells))


def _step(kind: int, output: int, required: bool, literal: bytes) -> tuple[int, ...]:
    word, mask = (
        int.from_bytes(text.ljust(_WORD_BYTES, b"\0"), "little", signed=True)
        for text in (literal, b"\xff" * len(literal))
    )
    return kind, output, required, len(literal), word, mask, (literal or b" ")[0], (literal or b" ")[-1]


@lru_cache(maxsize=32)
def _program(log: Templates, wanted: tuple[int, ...]) -> Array:
    outputs, unwanted = {log.columns[column]: output for output, column in enumerate(wanted)}, len(wanted)
    steps: list[tuple[int, ...]] = []
    enough = [short for short in log.shortcuts if outputs.keys() <= {name for name, *_ in _steps(short)}]
    for template in (*enough[:1], *log.templates):
        required, needed = True, len(steps)
        for name, kind, is_optional, literal in _steps(template):
            required &= not is_optional
            steps.append(_step(kind, outputs.get(name, unwanted), required, literal[:_WORD_BYTES]))
            for at in range(_WORD_BYTES, len(literal), _WORD_BYTES):
                steps.append(_step(_NOTHING, unwanted, required, literal[at : at + _WORD_BYTES]))
            if required or name in outputs:
                needed = len(steps)
        steps[needed:] = [_step(_END, unwanted, False, b"")]  # drop the unwanted optional tail
    return np.array(steps, _STEP_TYPE)


@helper
def _has_literal(data: Array, at: int, step: Any) -> bool:
    return eight_bytes_at(data, at) & step.mask == step.word


@helper
def _find_literal(data: Array, start: int, end: int, step: Any) -> int:
    """Find the step's literal, or return `end`. A quote that is escaped by a backslash does not count."""
    at = start
    while at < end:
        hits = between(data, at, step.first, step.first)
        hits &= between(data, at + step.length - 1, step.last, step.last)
        if not hits:
            at += VECTOR
            continue
        at += lowest_bit(hits)
        escapes = 0
        while step.first == QUOTE and at - escapes > start and byte_at(data, at - escapes - 1) == BACKSLASH:
            escapes += 1
        if at < end and escapes & 1 == 0 and _has_literal(data, at, step):
            return at
        at += 1
    return end


@helper
def _last_literal(data: Array, first: int, end: int, step: Any) -> int:
    for at in range(end - 1, first, -1):
        if _has_literal(data, at, step):
            return at
    return first


@helper
def _word_end(data: Array, at: int, stop: int) -> int:
    """The next space, control character or `stop`."""
    while True:
        hits = between(data, at, 0, SPACE) | between(data, at, stop, stop)
        if hits:
            return at + lowest_bit(hits)
        at += VECTOR


@helper
def _is_bare_address(data: Array, start: int, end: int) -> bool:
    """Judge by characters alone: "10.0.0.1", "::1" and "10.0.0.1," pass, but not "10.0.0.1:80"."""
    if not 0 < end - start < VECTOR:
        return False
    inside = ~(-1 << (end - start))
    digits = between(data, start, ZERO, NINE)
    dotted = digits | between(data, start, DOT, DOT) | between(data, start, COMMA, COMMA)
    letters = between(data, start, _A, _F) | between(data, start, _A - LOWER_CASE, _F - LOWER_CASE)
    colons = between(data, start, COLON, COLON) & inside
    return (dotted | (letters | colons if bit_count(colons) > 1 else 0)) & inside == inside


@helper
def _rarer_field_end(data: Array, start: int, step: Any) -> int:
    """Where a field of one of the rarer kinds ends, or -1 if there is none at `start`."""
    at = start
    if step.kind == _SPACES:
        while byte_at(data, at) == SPACE:
            at += 1
    elif step.kind == _DASH:
        at = at + 1 if byte_at(data, at) == DASH else -1
    elif step.kind == _SCALED:
        while is_digit(byte_at(data, at)) or (at > start and byte_at(data, at) == DOT):
            at += 1
        if at == start:
            return -1
        if byte_at(data, at) == SPACE and byte_at(data, at + 1) in _MULTIPLES:
            at += 2
    else:
        at = _word_end(data, at, step.first)
        if step.kind == _NAME:
            return -1 if _is_bare_address(data, start, at) else at
        while at > start and byte_at(data, at) == SPACE:
            is_colon = byte_at(data, at + 1) == COLON and byte_at(data, at + 2) == SPACE
            if not is_colon and byte_at(data, at - 1) != COMMA:
                break
            at = _word_end(data, at + 1 + 2 * is_colon, step.first)
    return at


@helper
def _is_continued(data: Array, start: int, end: int, following: int) -> bool:
    """Whether the line at `following` continues a tcpdump record.

    tcpdump indents such lines, except for the frame inside VXLAN. With -#, new records are indented too, but
    start with a number.
    """
    at = end
    while at > start and is_digit(byte_at(data, at - 1)):
        at -= 1
    if start + 4 <= at < end and four_bytes_at(data, at - 4) == _VXLAN:
        return True
    indent = lowest_bit(~between(data, following, SPACE, SPACE))
    digits = lowest_bit(~between(data, following + indent, ZERO, NINE))
    is_numbered = digits > 0 and byte_at(data, following + indent + digits) == SPACE
    return byte_at(data, following) == TAB or (indent > 1 and not is_numbered)


@helper
def _record_end(data: Array, at: int, size: int, folded: bool) -> int:
    while True:
        start, end = at, line_end(data, at)
        at = next_line(data, end, size)
        if not folded or at == size or not _is_continued(data, start, end, at):
            return end


@kernel
def _split(data: Array, size: int, folded: bool, steps: Array, cells: Cells) -> int:
    rows, shapes, spans = cells
    row, line = 0, np.int64(0)
    while line < size:
        rows[row] = line
        end = _record_end(data, line, size, folded)
        while byte_at(data, line) == SPACE:
            line += 1
        shape, number = FOREIGN if line < end else BLANK, 0
        while shape != 1 and number < len(steps):
            for output in range(len(spans) - 1):
                spans[output, 0, np.uint64(row)] = spans[output, 1, np.uint64(row)] = line
            at, step = line, steps[np.uint64(number)]
            while step.kind != _END:
                start = at
                if step.kind >= _TEXT:
                    at = _find_literal(data, at, end, step) if step.length else end
                    if step.kind == _LAST_WORD:
                        floor, start = start, at
                        while start > floor and byte_at(data, start - 1) > SPACE:
                            start -= 1
                    elif step.kind == _LONGEST:
                        at = _last_literal(data, at, end, step)
                elif step.kind == _WORD:
                    at = _word_end(data, at, step.first)
                elif step.kind == _NUMBER:
                    at += (byte_at(data, at) == DASH) | (byte_at(data, at) == PLUS)
                    at += lowest_bit(~between(data, at, ZERO, NINE))
                    if at == start or (at < end and byte_at(data, at) != step.first):
                        break
                elif step.kind != _NOTHING:
                    at = _rarer_field_end(data, at, step)
                    if at < 0:
                        break
                spans[np.uint64(step.output), 0, np.uint64(row)] = start  # kept if the line ends inside it
                spans[np.uint64(step.output), 1, np.uint64(row)] = at
                if not _has_literal(data, at, step):
                    break
                at, number = at + step.length, number + 1
                step = steps[np.uint64(number)]
            if line < end and not step.required:
                shape = 1
            else:
                while steps[number].kind != _END:
                    number += 1
                number += 1
        shapes[row] = shape
        line = next_line(data, end, size)
        row += 1
    rows[row] = line
    return row
