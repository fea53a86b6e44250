"""gzip, bzip2, xz, zstd and lz4 behind one interface that never inflates much more than is asked for."""

from typing import Any

from sketchcs.base.errors import SketchError

MAGICS = {
    b"\x1f\x8b\x08": "gzip",
    b"\xfd7zXZ\x00": "xz",
    b"\x28\xb5\x2f\xfd": "zstd",
    b"\x04\x22\x4d\x18": "lz4",
    **{bytes([first]) + b"\x2a\x4d\x18": "zstd" for first in range(0x50, 0x60)},  # skippable frames
    **{b"BZh%d" % level + mark: "bzip2" for level in range(1, 10) for mark in (b"1AY&SY", b"\x17rE8P\x90")},
}
_LONGEST_MAGIC = max(map(len, MAGICS))
# isal gets only headers with no flags, FEXTRA alone or FNAME alone. It misreads others that arrive in pieces.
_SIMPLE_GZIP_FLAGS = (b"\0", b"\4", b"\x08")
_XZ_MEMORY_LIMIT = 256 << 20
_ZSTD_STEP = 1024  # zstandard cannot cap its output, and this much input inflates to 32 MiB at most
# For an archive that needs too much memory: words from the library's error, and the advice to give.
_TOO_LARGE = {
    "too much memory": "its window is past the limit of 128 MiB. Pipe it in: zstd -dc --long=31 FILE",
    "Memory usage limit": "its dictionary is past the limit of 256 MiB. Pipe it in: xz -dc FILE",
}


def compression_of(head: bytes) -> str | None:
    return next((kind for magic, kind in MAGICS.items() if head.startswith(magic)), None)


class _Gzip:
    """zlib with the interface of bz2 and lzma."""

    def __init__(self) -> None:
        import zlib

        self._stream = zlib.decompressobj(wbits=31)
        self.eof, self.unused_data = False, b""

    def decompress(self, data: bytes, limit: int) -> bytes:
        output = self._stream.decompress(self._stream.unconsumed_tail + data, limit)
        self.eof, self.unused_data = self._stream.eof, self._stream.unused_data
        return output


class _Zstd:
    """zstandard with the interface of bz2 and lzma."""

    def __init__(self) -> None:
        import zstandard

        self._stream = zstandard.ZstdDecompressor().decompressobj()
        self._input = self._output = memoryview(b"")
        self.eof, self.unused_data = False, b""

    def decompress(self, data: bytes, limit: int) -> bytes:
        if data:
            self._input = memoryview(bytes(self._input) + data)
        while self._input and not self._output and not self._stream.eof:
            self._output = memoryview(self._stream.decompress(self._input[:_ZSTD_STEP]))
            self._input = self._input[_ZSTD_STEP:]
        output, self._output = bytes(self._output[:limit]), self._output[limit:]
        if self._stream.eof and not self._output:
            self.eof, self.unused_data = True, self._stream.unused_data + bytes(self._input)
        return output


def _new_member(kind: str, head: bytes) -> Any:
    if kind == "bzip2":
        import bz2

        return bz2.BZ2Decompressor()
    if kind == "xz":
        import lzma

        return lzma.LZMADecompressor(memlimit=_XZ_MEMORY_LIMIT)
    if kind == "lz4":
        import lz4.frame

        return lz4.frame.LZ4FrameDecompressor()
    if kind == "zstd":
        return _Zstd()
    if head[3:4] not in _SIMPLE_GZIP_FLAGS:
        return _Gzip()
    try:
        from isal import igzip_lib
    except ImportError:  # isal has wheels for the commonest processors only
        return _Gzip()
    return igzip_lib.IgzipDecompressor(igzip_lib.DECOMP_GZIP)


class Decompressor:
    """Inflates an archive of one or more members, as `cat a.gz b.gz` makes."""

    def __init__(self, kind: str, name: str, head: bytes) -> None:
        self._kind, self._name, self._input = kind, name, head
        self._member: Any = _new_member(kind, head)
        self._trailing_bytes = False

    def feed(self, data: bytes) -> None:
        if not self._trailing_bytes:
            self._input += data

    def read(self, limit: int) -> bytes:
        """Up to `limit` bytes; none when more input is needed."""
        while self._member is not None or self._start_member():
            data, self._input = self._input, b""
            try:
                output: bytes = self._member.decompress(data, limit)
            except Exception as error:  # each library has an error class of its own
                raise self._refusal(error) from error
            if self._member.eof:
                self._input, self._member = self._member.unused_data or b"", None
            if output or self._member is not None:
                return output
        return b""

    def _refusal(self, error: Exception) -> SketchError:
        for words, advice in _TOO_LARGE.items():
            if words in str(error):
                return SketchError(f"{self._name} may be sound, but {advice} | sketchcs top -")
        return SketchError(f"{self._name}: the {self._kind} data is damaged ({error})")

    @property
    def is_unfinished(self) -> bool:
        return self._member is not None

    def closing_warning(self) -> str | None:
        """What to tell the user once the input has ended."""
        if self.is_unfinished:
            return f"the {self._kind} archive is cut off; what it holds up to there was read"
        if self._trailing_bytes or self._input:
            return f"bytes after the end of the {self._kind} archive were ignored"
        return None

    def _start_member(self) -> bool:
        self._input = self._input.lstrip(b"\0")  # padding
        if kind := compression_of(self._input):  # lz4 shares zstd's skippable frames
            self._kind, self._member = kind, _new_member(kind, self._input)
        elif len(self._input) >= _LONGEST_MAGIC:
            self._trailing_bytes, self._input = True, b""
        return self._member is not None
