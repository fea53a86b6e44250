"""The envelope of a saved sketch, and writing it safely. docs/file-format.md describes the bytes."""

from __future__ import annotations

import contextlib
import hashlib
import os
import stat
from typing import TYPE_CHECKING, Any

from sketchcs._errors import SketchError
from sketchcs._sizing import format_memory, parse_memory

if TYPE_CHECKING:
    from sketchcs._counters import Counters

VERSION = 1
MAGIC = b"\x94\xa8sketchcs"  # a msgpack array of four, whose first item is the string "sketchcs"
_CHECKSUM_BYTES = 16
_BIN32 = 0xC6
_HEADER_BYTES = len(MAGIC) + 1 + 5
_TRAILER_BYTES = 2 + _CHECKSUM_BYTES
_MOST_META = 1024


def seal(counters: Counters, meta: dict[str, int], fields: dict[str, Any]) -> bytes:
    import msgpack

    from sketchcs._schema import counter_fields

    whole = all(type(name) is str and type(n) is int and abs(n) < 2**63 for name, n in meta.items())
    if len(meta) > _MOST_META or not whole:
        raise SketchError(f"meta must map at most {_MOST_META} strings to 64-bit integers")
    saved = {**fields, **counter_fields(counters), "meta": dict(sorted(meta.items()))}
    body = msgpack.packb(saved, unicode_errors="backslashreplace")
    if len(body) >= 2**32:
        raise SketchError("a saved sketch cannot pass 4 GiB: save it without names, or use a smaller one")
    sealed = MAGIC + bytes([VERSION, _BIN32]) + len(body).to_bytes(4, "big") + body
    return sealed + msgpack.packb(_checksum(sealed))


def _checksum(sealed: bytes | memoryview) -> bytes:
    return hashlib.blake2b(sealed, digest_size=_CHECKSUM_BYTES).digest()


def load(source: str | os.PathLike[str] | bytes, max_memory: int | str | None = "2GiB") -> Any:
    """Read a `StripedSketch` or `KeyedSketch` from a path, or from the bytes that `to_bytes` gave.

    A sketch that would take more than `max_memory` is refused before any of it is allocated.
    """
    limit = 2**63 if max_memory is None else parse_memory(max_memory)
    if isinstance(source, bytes | bytearray | memoryview):
        return _open(bytes(source), limit, "the data")
    if not isinstance(source, str | os.PathLike):
        raise SketchError(f"load takes a path or bytes, not {type(source).__name__}: read an open file first")
    with open(source, "rb") as file:
        header = file.read(_HEADER_BYTES)
        length = _promised_length(header, limit, os.fspath(source))
        status = os.fstat(file.fileno())
        if stat.S_ISREG(status.st_mode):
            length = min(length, status.st_size)
        return _open(header + file.read(length + 1 - len(header)), limit, os.fspath(source))


def _promised_length(header: bytes, limit: int, name: str) -> int:
    if not header or not header.startswith(MAGIC[: len(header)]):
        raise SketchError(f"{name} is not a saved sketch: make one with save() or `sketchcs top -w`")
    if len(header) < _HEADER_BYTES:
        raise SketchError(f"{name} is cut off after {len(header)} bytes: copy or save it again")
    if header[len(MAGIC)] > VERSION:
        raise SketchError(
            f"{name} has format version {header[len(MAGIC)]}, and this release reads up to {VERSION}: "
            "upgrade sketchcs"
        )
    length = _HEADER_BYTES + int.from_bytes(header[_HEADER_BYTES - 4 : _HEADER_BYTES], "big") + _TRAILER_BYTES
    check_size(length // 2, limit, name)  # packing can make a sketch a little larger, never twice as large
    return length


def check_size(needed: int, limit: int, name: str) -> None:
    if needed > limit:
        raise OversizedError(
            f"{name} needs at least {format_memory(needed)}, over the limit of {format_memory(limit)}: "
            "if you trust it, open it with load(..., max_memory=)"
        )


class OversizedError(SketchError):
    """A saved sketch needs more memory than the reader allows."""


def _open(data: bytes, limit: int, name: str) -> Any:
    length = _promised_length(data[:_HEADER_BYTES], limit, name)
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

    from sketchcs._schema import rebuild

    try:
        fields = msgpack.unpackb(sealed[_HEADER_BYTES:], max_array_len=64, max_map_len=_MOST_META)
        return rebuild(fields, lambda needed: check_size(needed, limit, name))
    except OversizedError:
        raise
    except (ValueError, TypeError, KeyError, IndexError, AttributeError, OverflowError) as error:
        cause = f"the field {error} is missing" if isinstance(error, KeyError) else error
        raise SketchError(f"{name} is not a valid sketch ({cause}): save it again with sketchcs") from None


def write_atomically(path: str | os.PathLike[str], data: bytes, overwrite: bool) -> None:
    """Write beside the target and rename, so that a kill or a full disk cannot harm the old file."""
    if overwrite and os.path.exists(path) and not os.path.isfile(path):
        with open(path, "wb") as stream:  # a pipe or a device must not be replaced by a file
            stream.write(data)
        return
    target = os.path.realpath(path)
    draft = os.path.join(os.path.dirname(target), f".{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            with contextlib.suppress(FileNotFoundError):
                os.chmod(draft, stat.S_IMODE(os.stat(target).st_mode))
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        # Unlike a rename, a link fails if the target exists.
        (os.replace if overwrite else os.link)(draft, target)
    except OSError as error:
        raise type(error)(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.unlink(draft)
