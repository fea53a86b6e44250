"""From a source's bytes to chunks of whole UTF-8 lines."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sketchcs.adapters.source import ByteSource
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.options import option
from sketchcs.base.spans import FIRST_DATED

MAX_LINE_BYTES = 1 << 20
CHUNK_BYTES = 1 << 22
PADDING = 128  # kernels load whole vectors, which may reach this far past the text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_LAST_LINE_END = re.compile(rb".*(\n|\r(?=[^\n]))", re.DOTALL)
# The last line end at which a folded record certainly ends. It must agree with template._is_continued.
_NOT_AFTER_VXLAN = b"".join(rb"(?<!vni \d{%d})" % digits for digits in range(1, 9))
_LAST_UNFOLDED_LINE_END = re.compile(
    rb".*(?<!\r)" + _NOT_AFTER_VXLAN + rb"(\r\n|\n|\r(?!\n))(?=[^\t ]| [^ ]| {2,9}\d{1,9} )", re.DOTALL
)
_NUL_RUN = re.compile(rb"\0\0\0\0+")  # fewer may be a character of UTF-32


class Wrapping(NamedTuple):
    """What the envelopes said of each line of a chunk."""

    starts: Array
    times: Array | None  # NaN where there was none
    repeats: Array | None  # 0 for a line that a condition on the envelope rules out
    senders: Array | None = None  # a hash of each line's host


@dataclass(frozen=True)
class Chunk:
    """data[:size] ends with a line end, and is followed by at least PADDING arbitrary bytes."""

    data: Array
    size: int
    final: bool = False  # no text follows, so a quoted cell that is still open will never close
    wrapping: Wrapping | None = None

    @classmethod
    def of(cls, text: bytes, final: bool = True) -> "Chunk":
        return cls(np.frombuffer(bytearray(text + bytes(PADDING)), np.uint8), len(text), final)

    def wrapped(self, name: str, rows: Array) -> Array | None:
        """A field of `Wrapping`, for the rows that start at these places."""
        if self.wrapping is None or (values := getattr(self.wrapping, name)) is None:
            return None
        return values[np.searchsorted(self.wrapping.starts, rows, side="right") - 1]

    def dated(self, rows: Array, times: Array) -> Array:
        """Replace each time that has no date by the time of the row's envelope, if there is one."""
        logged = self.wrapped("times", rows)
        return times if logged is None else np.where((times >= FIRST_DATED) | np.isnan(logged), times, logged)

    def text(self, start: int = 0, end: int | None = None) -> bytes:
        return self.data[start : self.size if end is None else end].tobytes()


def decode(text: bytes) -> str:
    """UTF-8 where that is valid, else the Western Windows code page."""
    try:
        return text.decode()
    except UnicodeDecodeError:  # like Windows, keep cp1252's five unassigned bytes distinct
        return "".join(bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in text)


def without_nul_runs(text: bytes) -> bytes:
    """Remove the runs of NULs that copytruncate or a crash leaves. A run inside a line ends that line."""
    return _NUL_RUN.sub(lambda run: b"" if text[run.start() - 1 : run.start()] in b"\r\n" else b"\n", text)


def _encoding_of(start: bytes, chosen: str | None) -> str:
    for mark, encoding in _MARKS:
        if start.startswith(mark):
            return encoding
    if chosen:
        try:
            "\n".encode(chosen)
        except LookupError:
            raise SketchError(f"unknown encoding {chosen!r}: use a name like cp1252 or shift_jis") from None
        chosen = codecs.lookup(chosen).name
    if chosen not in (None, "utf-16"):
        return "utf-32-le" if chosen == "utf-32" else str(chosen)
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if chosen or (max(even, odd) > len(start) // 4 and min(even, odd) <= len(start) // 20):
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


class TextStream:
    """A source as UTF-8. `pending` holds what has been read but not yet handed out."""

    def __init__(self, source: ByteSource, encoding: str | None) -> None:
        self._source, self._restarts = source, source.restarts
        start = source.peek(256, at_least=2)
        self._encoding = _encoding_of(b"" if _NUL_RUN.match(start) else start, encoding)
        self._decoder = codecs.getincrementaldecoder(self._encoding)()
        self.pending = b""
        self.ended = False

    @property
    def is_plain(self) -> bool:
        """Whether its bytes are those of the file."""
        return self._encoding == "utf-8" and not self._source.is_compressed

    def read_more(self, size: int) -> bool:
        """Add to `pending`. False if nothing came."""
        buffer = bytearray(size)
        got = self._source.readinto(buffer)
        self.ended = got == 0
        self.pending += self._as_utf8(buffer[: got or 0])
        if b"\0" in self.pending:
            self.pending = without_nul_runs(self.pending)
        if self.ended or self._restarts != self._source.restarts:
            self._finish_line()
        return bool(got)

    def chunks(self, folded: bool) -> Iterator[Chunk]:
        """Whole records, or an empty chunk while a live source is idle. The last chunk is final."""
        last_end = _LAST_UNFOLDED_LINE_END if folded else _LAST_LINE_END
        while not self.ended:
            data, size, idle = self._next_block()
            if self.ended:
                break
            found = last_end.match(data.data, 0, size)
            cut = found.end() if found else 0
            if idle and size and data[size - 1] == ord("\n"):
                cut = size
            self.pending = without_nul_runs(data[cut:size].tobytes())
            if len(self.pending) > MAX_LINE_BYTES + 2:  # the parser refuses it, and knows its line number
                break
            if cut or idle:
                yield Chunk(data, cut)
        else:
            data, size = Chunk.of(self.pending).data, len(self.pending)
        self.pending = data[:size].tobytes()
        self._finish_line()
        yield Chunk.of(self.pending, final=not self._source.part or self._source.part.is_last)

    def _next_block(self) -> tuple[Array, int, bool]:
        """`pending` and whatever follows it, their size, and whether nothing new came."""
        if self._encoding != "utf-8":
            idle = not self.read_more(CHUNK_BYTES)
            return Chunk.of(self.pending).data, len(self.pending), idle
        held = len(self.pending)
        data = np.empty(held + CHUNK_BYTES + PADDING, np.uint8)
        data[:held] = np.frombuffer(self.pending, np.uint8)
        got = self._source.readinto(data[held : held + CHUNK_BYTES])
        self.ended = got == 0
        if self._restarts != self._source.restarts:
            self._finish_line()
            return Chunk.of(self.pending).data, len(self.pending), True
        return data, held + (got or 0), not got

    def _finish_line(self) -> None:
        """End the last line of a file. If an archive was cut off, drop that line, since it is incomplete."""
        self._restarts = self._source.restarts
        self._decoder.reset()
        if self._source.is_cut:
            self.pending = self.pending[: max(map(self.pending.rfind, b"\r\n")) + 1]
        if self.pending and not self.pending.endswith(b"\n"):
            self.pending += b"\n"

    def _as_utf8(self, raw: bytearray) -> bytes:
        if self._encoding == "utf-8":
            return bytes(raw)
        try:
            return self._decoder.decode(bytes(raw)).encode()
        except UnicodeError as error:
            raise SketchError(
                f"{self._source.name} is not valid {self._encoding} ({getattr(error, 'reason', error)}): "
                f"name its encoding with {option('encoding')}"
            ) from None
