"""The envelope of a saved sketch. docs/file-format.md describes the bytes."""

import hashlib
import os
import stat
from collections.abc import Callable
from typing import Any, TypeVar

from sketchcs.base.errors import SketchError
from sketchcs.base.options import either
from sketchcs.base.sizes import format_memory, parse_memory

VERSION = 3
MAGIC = b"\x94\xa8sketchcs"  # a msgpack array of four, whose first item is the string "sketchcs"
_CHECKSUM_BYTES = 16
_BIN32 = 0xC6
HEADER_BYTES = len(MAGIC) + 1 + 5
_TRAILER_BYTES = 2 + _CHECKSUM_BYTES
MOST_ENTRIES = 1024  # in any map of the body

Content = TypeVar("Content")
CheckSize = Callable[[int], None]  # is called before each large allocation, and raises to refuse it
Rebuild = Callable[[dict[str, Any], CheckSize], Content]


def seal(fields: dict[str, Any]) -> bytes:
    import msgpack

    body = msgpack.packb(fields, unicode_errors="backslashreplace")
    if len(body) >= 2**32:
        raise SketchError("a saved sketch cannot pass 4 GiB: save it without names, or use a smaller one")
    sealed = MAGIC + bytes([VERSION, _BIN32]) + len(body).to_bytes(4, "big") + body
    return sealed + msgpack.packb(_checksum(sealed))


def with_first_field(data: bytes, name: str, value: Any) -> bytes:
    """A sealed sketch with one more field, where it can be read without the rest."""
    import msgpack

    return seal({name: value} | msgpack.unpackb(data[HEADER_BYTES:-_TRAILER_BYTES]))


def _checksum(sealed: bytes | memoryview) -> bytes:
    return hashlib.blake2b(sealed, digest_size=_CHECKSUM_BYTES).digest()


def unseal(
    source: str | os.PathLike[str] | bytes, max_memory: int | str | None, rebuild: Rebuild[Content]
) -> Content:
    """Check a file or its bytes, and pass its fields to `rebuild`. Errors there are reported as damage."""
    limit = 2**63 if max_memory is None else parse_memory(max_memory)
    if isinstance(source, bytes | bytearray | memoryview):
        return _open(bytes(source), limit, "the data", rebuild)
    if not isinstance(source, str | os.PathLike):
        raise SketchError(f"load takes a path or bytes, not {type(source).__name__}: read an open file first")
    with open(source, "rb") as file:
        header = file.read(HEADER_BYTES)
        length = _promised_length(header, limit, os.fspath(source))
        status = os.fstat(file.fileno())
        if stat.S_ISREG(status.st_mode):
            length = min(length, status.st_size)
        return _open(header + file.read(length + 1 - len(header)), limit, os.fspath(source), rebuild)


def _promised_length(header: bytes, limit: int, name: str) -> int:
    if not header or not header.startswith(MAGIC[: len(header)]):
        command = either("save()", "`sketchcs top -w`")
        raise SketchError(f"{name} is not a saved sketch: make one with {command}")
    if len(header) < HEADER_BYTES:
        raise SketchError(f"{name} is cut off after {len(header)} bytes: copy or save it again")
    if not 1 <= header[len(MAGIC)] <= VERSION:
        raise SketchError(
            f"{name} has format version {header[len(MAGIC)]}, and this release reads up to {VERSION}: "
            "upgrade sketchcs"
        )
    length = HEADER_BYTES + int.from_bytes(header[HEADER_BYTES - 4 : HEADER_BYTES], "big") + _TRAILER_BYTES
    _check_size(length // 2, limit, name)  # packing can make a sketch a little larger, never twice as large
    return length


def _check_size(needed: int, limit: int, name: str) -> None:
    if needed > limit:
        raise OversizedError(
            f"{name} needs at least {format_memory(needed)}, over the limit of {format_memory(limit)}: "
            f"if you trust it, open it {either('with', 'in Python with')} load(..., max_memory=)"
        )


class OversizedError(SketchError):
    """A saved sketch needs more memory than the reader allows."""


def _open(data: bytes, limit: int, name: str, rebuild: Rebuild[Content]) -> Content:
    length = _promised_length(data[:HEADER_BYTES], limit, name)
    if len(data) < length:
        raise SketchError(
            f"{name} is cut off: it has {len(data):,} of {length:,} bytes. Copy or save it again"
        )
    if len(data) > length:
        raise SketchError(f"{name} goes on after the sketch ends: keep one sketch in a file, and use merge")
    sealed = memoryview(data)[:-_TRAILER_BYTES]
    if data[-_TRAILER_BYTES:] != bytes([0xC4, _CHECKSUM_BYTES]) + _checksum(sealed):
        raise SketchError(f"{name} is corrupt: its checksum does not match. Copy or save it again")
    import msgpack

    try:
        fields = msgpack.unpackb(sealed[HEADER_BYTES:], max_array_len=64, max_map_len=MOST_ENTRIES)
        versioned = fields | {"version": data[len(MAGIC)]}
        return rebuild(versioned, lambda needed: _check_size(needed, limit, name))
    except OversizedError:
        raise
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError) as error:
        cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
        raise SketchError(f"{name} is not a valid sketch ({cause}): save it again with sketchcs") from None
