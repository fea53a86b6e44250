"""Bytes from a file, a pipe or a growing log, decompressed where need be."""

from __future__ import annotations

import contextlib
import io
import os
import select
import stat
import sys
import time
from typing import IO, Any, Protocol, runtime_checkable

from sketchcs.adapters.compression import MAGICS, Decompressor, compression_of
from sketchcs.adapters.file_parts import FilePart, PartFile
from sketchcs.base.errors import SketchError


@runtime_checkable
class ArrowTable(Protocol):
    """A pandas, Polars or Arrow table, or any other with Arrow's stream interface."""

    def __arrow_c_stream__(self, requested_schema: Any = None) -> object: ...


Readable = str | os.PathLike[str] | IO[bytes] | ArrowTable

IDLE_SECONDS = 0.2
_PEEK_SECONDS = 0.5  # how long a trickling input may delay its own recognition
_SNIFF_BYTES = 4096
_RAW_CHUNK = 1 << 18
_PIECE_BYTES = 1 << 18  # inflated at a time, and so copied from the cache
_PIPE_BYTES = 1 << 20


class _RawInput:
    """The bytes as they are stored or sent."""

    def __init__(self, file: Any, name: str, followed_path: str | None) -> None:
        self.file, self.name, self.position, self.restarts = file, name, 0, 0
        self.size: int | None = None
        self.is_pipe = False
        with contextlib.suppress(OSError, AttributeError):  # in-memory files have no descriptor
            status = os.fstat(file.fileno())
            self.is_pipe = not stat.S_ISREG(status.st_mode)
            self.size = None if self.is_pipe else status.st_size
        self.followed_path = None if self.is_pipe else followed_path
        if self.is_pipe and sys.platform == "linux":
            import fcntl

            with contextlib.suppress(OSError):  # a wider pipe gives larger batches
                fcntl.fcntl(file.fileno(), fcntl.F_SETPIPE_SZ, _PIPE_BYTES)

    def readinto(self, view: memoryview) -> int | None:
        try:
            got = self._read_pipe(view) if self.is_pipe else self.file.readinto(view)
            if not got and self.followed_path:
                got = self._wait_for_growth(view, self.followed_path)
        except OSError as error:
            raise SketchError(f"cannot read {self.name}: {error.strerror or error}") from error
        self.position += got or 0
        return got

    def _read_pipe(self, view: memoryview) -> int | None:
        if sys.platform == "win32" or self.file.isatty():  # neither can be polled and read again at its end
            return self._read_once(view)
        filled = 0
        while filled < len(view):
            if not select.select([self.file], [], [], 0 if filled else IDLE_SECONDS)[0]:
                return filled or None
            got = self._read_once(view[filled:])
            if not got:
                return filled or got
            filled += got
        return filled

    def _read_once(self, view: memoryview) -> int | None:
        if not hasattr(self.file, "read1"):
            return self.file.readinto(view)
        data = self.file.read1(min(len(view), _PIPE_BYTES))  # readinto1 would hide bytes from select
        view[: len(data)] = data
        return len(data)

    def _wait_for_growth(self, view: memoryview, path: str) -> int | None:
        time.sleep(IDLE_SECONDS)
        try:
            named = os.stat(path)
        except FileNotFoundError:  # renamed, and its successor is not there yet
            named = None
        if got := self.file.readinto(view):
            return got
        if named is None:
            return None
        if not os.path.samestat(named, os.fstat(self.file.fileno())):
            if named.st_size:  # until then, the writer may still be using the old file
                successor = open(path, "rb", buffering=0)  # noqa: SIM115
                self.file.close()
                self.file = successor
                self.restarts += 1
        elif os.fstat(self.file.fileno()).st_size < self.file.tell():
            self.file.seek(0)
            self.restarts += 1
        return None


class ByteSource:
    """An input's decompressed bytes, read once from start to end."""

    def __init__(self, raw: _RawInput, owned: bool, table: Any = None, part: FilePart | None = None) -> None:
        self.name, self.part = raw.name, part
        self.table = table  # a table in memory has no bytes, so it is read in their place
        self.size = part.size if part else raw.size
        self.live = raw.is_pipe or raw.followed_path is not None
        self.warnings: list[str] = []
        self.is_cut = False  # it ended inside an archive or a record
        self._raw, self._owned = raw, owned
        self._head = bytearray()
        self._decompressor: Decompressor | None = None
        self._sniffed = self._ended = False

    @property
    def position(self) -> int:
        """Bytes consumed, before decompression."""
        return self._raw.position

    @property
    def restarts(self) -> int:
        """How often a followed file was rotated or truncated. The read that notices returns None."""
        return self._raw.restarts

    @property
    def is_compressed(self) -> bool:
        self._sniff_compression()
        return self._decompressor is not None

    def peek(self, n: int, at_least: int = 1) -> bytes:
        """The next `n` bytes, unconsumed. A live input gives what has arrived, once `at_least` have."""
        self._sniff_compression()
        self._fill_head(n, at_least)
        return bytes(self._head[:n])

    def readinto(self, buffer: Any) -> int | None:
        """Read into `buffer`: the number of bytes, 0 at the end, or None while a live input is idle."""
        self._sniff_compression()
        view = memoryview(buffer).cast("B")
        held = min(len(self._head), len(view))
        view[:held] = self._head[:held]
        del self._head[:held]
        if held == len(view) or (held and self.live):
            return held
        got = self._read(view[held:])
        return held + (got or 0) if held else got

    def seekable_file(self) -> IO[bytes] | None:
        """The file itself, if it can be read in any order."""
        self._sniff_compression()
        file = self._raw.file
        return file if not (self.live or self._decompressor) and file.seekable() else None

    def close(self) -> None:
        if self._owned:
            self._raw.file.close()

    def __enter__(self) -> ByteSource:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _sniff_compression(self) -> None:
        if self._sniffed:
            return
        self._sniffed = True
        while not self._ended and any(magic.startswith(self._head) for magic in MAGICS):
            self._extend_head(_SNIFF_BYTES)
        if kind := compression_of(bytes(self._head)):
            self._decompressor = Decompressor(kind, self.name, bytes(self._head))
            self._head.clear()
            self._ended = False

    def _fill_head(self, n: int, at_least: int) -> None:
        deadline = time.monotonic() + _PEEK_SECONDS
        while len(self._head) < n and not self._ended:
            got = self._extend_head(n - len(self._head))
            if len(self._head) < at_least:
                deadline = time.monotonic() + _PEEK_SECONDS
            elif self.live and (got is None or time.monotonic() > deadline):
                return

    def _extend_head(self, most: int) -> int | None:
        piece = bytearray(most)
        got = self._read(memoryview(piece))
        self._head += piece[: got or 0]
        return got

    def _read(self, view: memoryview) -> int | None:
        if self._ended:
            return 0
        got = self._decompress(self._decompressor, view) if self._decompressor else self._raw.readinto(view)
        self._ended = got == 0
        return got

    def _decompress(self, decompressor: Decompressor, view: memoryview) -> int | None:
        filled = 0
        while filled < len(view):
            if piece := decompressor.read(min(len(view) - filled, _PIECE_BYTES)):
                view[filled : filled + len(piece)] = piece
                filled += len(piece)
                continue
            if filled and self.live:
                break
            chunk = bytearray(_RAW_CHUNK)
            got = self._raw.readinto(memoryview(chunk))
            if got:
                decompressor.feed(bytes(memoryview(chunk)[:got]))
            elif filled:
                break
            else:
                if got == 0 and (warning := decompressor.closing_warning()):
                    self.warnings.append(warning)
                    self.is_cut = decompressor.is_unfinished
                return got
        return filled


def open_source(path: Readable, follow: bool = False) -> ByteSource:
    """Open a path, "-" for standard input, or a binary file, which stays the caller's to close."""
    if not isinstance(path, str) and (isinstance(path, ArrowTable) or hasattr(path, "to_frame")):
        no_bytes = _RawInput(io.BytesIO(), f"the {type(path).__name__}", None)
        return ByteSource(no_bytes, owned=False, table=path)
    if not isinstance(path, str | os.PathLike):
        if not hasattr(path, "readinto"):
            wanted = "a path, a file opened in binary mode, a sketch, or a pandas, Polars or Arrow table"
            found = type(path).__name__
            fix = {"list": ": pass its items, as in *paths", "LazyFrame": ": call its collect()"}
            raise SketchError(f"expected {wanted}, found {found}{fix.get(found, '')}")
        return ByteSource(_RawInput(path, str(getattr(path, "name", "the input")), None), owned=False)
    if path == "-":
        if sys.stdin is None:
            raise SketchError("cannot read standard input: it is closed")
        return ByteSource(_RawInput(sys.stdin.buffer, "standard input", None), owned=False)
    name = os.fspath(path)
    try:
        file = open(name, "rb", buffering=0)  # noqa: SIM115
    except OSError as error:
        raise SketchError(f"cannot open {name}: {error.strerror}") from error
    if isinstance(path, FilePart):
        return ByteSource(_RawInput(PartFile(file, path), name, None), owned=True, part=path)
    return ByteSource(_RawInput(file, name, name if follow else None), owned=True)
