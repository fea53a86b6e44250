"""Takes log lines out of what containers, syslog and other collectors put round them."""

from collections.abc import Sequence
from zlib import crc32

import numpy as np

from sketchcs.adapters.filters import AnyOf
from sketchcs.adapters.text.delimited import Delimited
from sketchcs.adapters.text.descriptions import Envelope
from sketchcs.adapters.text.jsonl import JsonLines
from sketchcs.adapters.text.numbers import read_numbers
from sketchcs.adapters.text.scan import (
    BACKSLASH,
    CR,
    LF,
    LOWER_CASE,
    NO_BYTE,
    QUOTE,
    SPACE,
    TAB,
    ZERO,
    Splitter,
    cleaned,
    is_digit,
)
from sketchcs.adapters.text.stream import MAX_LINE_BYTES, PADDING, Chunk, Wrapping
from sketchcs.adapters.text.template import Templates
from sketchcs.adapters.text.text_keys import passing, read_texts, read_words
from sketchcs.adapters.text.times import read_times
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import byte_at, four_bytes_at

_FIELDS = ("message", "time", "stream")
_PARTIAL, _N, _R, _T, _U, _B, _F, _A = b"Pnrtubfa"
_BOM = 0xBFBBEF
_MOST_STREAMS = 4
_UNKNOWN = b"last message repeated"  # this fits no format, so the line is reported as skipped
_MOST_SENDERS, _LONGEST_REPEATED = 4096, 8192


class Unwrapper:
    """Replaces each line by its message. A split message goes on its last line, and the others are blank."""

    def __init__(
        self, envelopes: Sequence[Envelope], timed: bool = False, tests: Sequence[tuple[str, AnyOf]] = ()
    ) -> None:
        """Each test applies to the outermost envelope that has its field."""
        self._layers = []
        for envelope in envelopes:
            self._layers.append(_Layer(envelope, timed, [t for t in tests if t[0] in envelope.details]))
            tests = [test for test in tests if test[0] not in envelope.details]

    @property
    def is_inside_message(self) -> bool:
        return any(layer.parts for layer in self._layers)

    def unwrap(self, chunk: Chunk) -> Chunk:
        for layer in self._layers:
            chunk = layer.unwrap(chunk)
        return chunk


class _Layer:
    def __init__(self, envelope: Envelope, timed: bool, tests: list[tuple[str, AnyOf]]) -> None:
        self._envelope, self._timed = envelope, timed and envelope.timed
        self._splitter: Splitter
        if envelope.syntax == "template":
            self._splitter = templates = Templates(envelope.templates)
            paths = names = templates.columns
        elif envelope.syntax == "json":
            paths = tuple(dict.fromkeys((*envelope.fields, *(name for name, _ in tests))))
            self._splitter, names = JsonLines(paths), _FIELDS[: len(envelope.fields)]
        else:
            self._splitter, paths = Delimited(","), (names := ("time", "message"))
        self._names, self._wanted = names, tuple(range(len(paths)))
        self._tests = [(paths.index(name), test) for name, test in tests]
        self.parts: dict[bytes, bytes] = {}  # for each stream: its unfinished message
        self._unread = b""
        self._last: dict[int, bytes] = {}  # the latest message of each sender
        self._has_header = envelope.syntax == "csv"

    def unwrap(self, chunk: Chunk) -> Chunk:
        if self._unread:
            chunk = Chunk.of(self._unread + chunk.text(), chunk.final)
        chunk, lines = (chunk, len(chunk.wrapping.starts)) if chunk.wrapping else cleaned(chunk)
        cells = self._splitter.split(chunk, lines, self._wanted)
        self._unread = chunk.text(cells.rows[-1])
        fits, found = cells.shapes > 0, dict(zip(self._names, cells.spans, strict=False))
        starts = np.where(fits, found["message"][0], cells.rows[:-1]).astype(np.int64)
        ends = np.where(fits, found["message"][1], cells.rows[1:]).astype(np.int64)
        if self._has_header and len(starts):
            ends[0], self._has_header = starts[0], False
        _, times, repeats, senders = chunk.wrapping or (None,) * 4
        if "hostname" in found:
            hosts = found["hostname"]
            senders = read_words(chunk.data, hosts[0], hosts[1], lambda host: crc32(host.encode()) >> 1)
        if self._timed:
            prefixes = cells.rows[:-1], np.where(starts < ends, starts, cells.rows[1:] - 1).astype(np.int32)
            first, last = found.get("time", prefixes)
            own = np.where(fits, read_times(chunk.data, first, last, is_prefix=True), np.nan)
            times = own if times is None else np.where(np.isnan(own), times, own)
        is_quoted = fits & (chunk.data[starts - 1] == QUOTE)
        text = _Text(chunk, starts, ends)
        if "repeats" in found:
            numbers, _ = read_numbers(chunk.data, found["repeats"][0], found["repeats"][1], ".")
            counts = np.where(fits, numbers, 0)
            self._repeat_lines(text, counts, np.zeros_like(counts) if senders is None else senders)
            if counts.any():
                repeats = np.maximum(counts, 1) * (1 if repeats is None else repeats)
        for column, test in self._tests:
            values = read_texts(chunk, cells.spans[column, 0], cells.spans[column, 1], self._splitter).keys
            passes = (passing(values, test) & fits).astype(np.int32)
            repeats = passes * (1 if repeats is None else repeats)
        if "stream" in found:
            self._join_parts(text, fits, found)
        if chunk.wrapping and not fits.any():
            wrapping = Wrapping(chunk.wrapping.starts, times, repeats, senders)
            return Chunk(chunk.data, chunk.size, chunk.final, wrapping)
        data = text.data()
        lines_of, copied = np.empty(len(starts), np.int64), np.empty(len(data) + PADDING, np.uint8)
        size = _copy_messages(data, (starts, ends, is_quoted), self._splitter.escape, copied, lines_of)
        return Chunk(copied, size, chunk.final, Wrapping(lines_of, times, repeats, senders))

    def _repeat_lines(self, text: "_Text", counts: Array, senders: Array) -> None:
        """Replace "last message repeated" by that host's last message. A central log interleaves hosts."""
        order = np.argsort(senders, kind="stable")
        follows = np.diff(senders[order], prepend=-1) == 0
        for at in np.flatnonzero(((counts > 0) & (text.starts == text.ends))[order]).tolist():
            row, sender = int(order[at]), int(senders[order[at]])
            text[row] = text[int(order[at - 1])] if follows[at] else self._last.get(sender, _UNKNOWN)
        for row in np.sort(order[~np.roll(follows, -1)])[-_MOST_SENDERS:].tolist():
            self._last.pop(sender := int(senders[row]), None)
            if len(message := text[row]) <= _LONGEST_REPEATED:
                self._last[sender] = message
        for sender in list(self._last)[:-_MOST_SENDERS]:
            del self._last[sender]

    def _join_parts(self, text: "_Text", fits: Array, found: dict[str, Array]) -> None:
        data = text.chunk.data
        if self._envelope.keeps_line_ends:
            goes_on = fits & ((data[text.ends - 2] != BACKSLASH) | (data[text.ends - 1] != _N))
        else:
            goes_on = fits & (data[found["part"][0]] == _PARTIAL)
        if not self.parts and not goes_on.any():
            return
        for row in np.flatnonzero(fits).tolist():
            if not goes_on[row] and not self.parts:
                continue
            stream = text.chunk.text(*found["stream"][:, row])
            message = self.parts.pop(stream, b"") + text[row]
            if goes_on[row] and len(message) <= MAX_LINE_BYTES and len(self.parts) < _MOST_STREAMS:
                self.parts[stream], message = message, b""
            text[row] = message


class _Text:
    """The messages of a chunk, a few of which may be replaced."""

    def __init__(self, chunk: Chunk, starts: Array, ends: Array) -> None:
        self.chunk, self.starts, self.ends = chunk, starts, ends
        self._replaced: dict[int, bytes] = {}

    def __getitem__(self, row: int) -> bytes:
        if row in self._replaced:
            return self._replaced[row]
        return self.chunk.text(self.starts[row], self.ends[row])

    def __setitem__(self, row: int, message: bytes) -> None:
        self._replaced[row] = message

    def data(self) -> Array:
        """Return one array that holds all the messages, and point `starts` and `ends` into it."""
        at = self.chunk.size
        if not self._replaced:
            return self.chunk.data[: at + PADDING]
        for row, message in self._replaced.items():
            self.starts[row], self.ends[row] = at, at + len(message)
            at += len(message)
        return Chunk.of(b"".join([self.chunk.text(), *self._replaced.values()])).data


@helper
def _code_unit(data: Array, at: int) -> int:
    """The four hexadecimal digits at `at`."""
    unit = 0
    for place in range(at, at + 4):
        byte = byte_at(data, place)
        unit = unit << 4 | (byte - ZERO if is_digit(byte) else (byte | LOWER_CASE) - _A + 10) & 15
    return unit


@helper
def _json_escape(data: Array, at: int, end: int) -> tuple[int, int]:
    """The character that the backslash at `at` starts, and where the next one starts."""
    letter = byte_at(data, at + 1)
    if letter != _U or at + 6 > end:
        return TAB if letter == _T else SPACE if letter in (_N, _R, _B, _F) else letter, at + 2
    code = _code_unit(data, at + 2)
    if code >> 10 == 0x36 and at + 12 <= end and byte_at(data, at + 6) == BACKSLASH:  # a surrogate pair
        return 0x10000 + ((code & 0x3FF) << 10 | _code_unit(data, at + 8) & 0x3FF), at + 12
    return code, at + 6


@helper
def _put_utf8(code: int, target: Array, at: int) -> int:
    more = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000)
    target[at] = (0xFF80 >> more & 0xFF if more else 0) | code >> 6 * more
    for place in range(more):
        target[at + 1 + place] = 0x80 | code >> 6 * (more - 1 - place) & 0x3F
    return at + 1 + more


@kernel
def _copy_messages(
    data: Array, messages: tuple[Array, Array, Array], escape: int, target: Array, lines: Array
) -> int:
    """Write each message as one line, unescaped if it was quoted. Line ends inside become spaces."""
    starts, ends, is_quoted = messages
    filled = 0
    for row in range(len(starts)):
        at, end = starts[row], ends[row]
        lines[row] = filled
        if end - at >= 3 and four_bytes_at(data, at) & 0xFFFFFF == _BOM:  # RFC 5424 marks UTF-8 with a BOM
            at += 3
        while end > at and byte_at(data, end - 1) in (LF, CR):
            end -= 1
        if escape == NO_BYTE or not is_quoted[row]:
            for offset in range(end - at):
                target[np.uint64(filled + offset)] = data[np.uint64(at + offset)]
            filled += end - at
        else:
            while at < end:
                code = byte_at(data, at)
                if code == escape == BACKSLASH and at + 1 < end:
                    code, at = _json_escape(data, at, end)
                    filled = _put_utf8(SPACE if code in (LF, CR) else code, target, filled)
                else:
                    target[np.uint64(filled)] = SPACE if code in (LF, CR) else code
                    filled, at = filled + 1, at + 1 + (code == escape)
            while filled > lines[row] and target[filled - 1] == SPACE:
                filled -= 1
        target[filled] = LF
        filled += 1
    return filled
