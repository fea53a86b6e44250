"""What the two ends of a saved sketch say about it. Only a load checks them against the checksum."""

import os
import struct
from contextlib import suppress
from typing import IO, Any, NamedTuple

from sketchcs.base.spans import LAST_SECOND, Span
from sketchcs.storage.envelope import HEADER_BYTES, MAGIC

# The body's last field is the span, and the checksum follows it.
_TAIL = struct.Struct(">7sdcd2s16s")
_TAIL_MARKS = b"\xa4span\x92\xcb", b"\xcb", b"\xc4\x10"
_VERSION_1_SETTINGS = ("keys", "capacity", "with_bytes", "rank_by", "invertible", "key_bytes", "seed")
_HEAD_BYTES, _LONGEST_HEAD = 512, 1 << 26


class Peek(NamedTuple):
    checksum: bytes
    span: Span | None
    replaces: bytes  # the marks of the windows that a rollup added into it
    settings: str  # equal for sketches of the same key, seed and size


def peek(path: str) -> Peek | None:
    """None unless it is a regular file that starts like a saved sketch. Raises `OSError` as `open` does."""
    import msgpack

    if not os.path.isfile(path) and os.path.exists(path):  # reading a pipe would use it up
        return None
    with open(path, "rb", buffering=0) as file, suppress(ValueError, TypeError, msgpack.UnpackException):
        if not (header := file.read(HEADER_BYTES)).startswith(MAGIC):
            return None
        head = _leading_fields(file, header[len(MAGIC) : len(MAGIC) + 1] == b"\x01")
        file.seek(max(os.fstat(file.fileno()).st_size - _TAIL.size, 0))
        name, first, between, last, after, checksum = _TAIL.unpack(
            file.read().rjust(_TAIL.size)[-_TAIL.size :]
        )
        has_span = (name, between, after) == _TAIL_MARKS and 0 <= first <= last < LAST_SECOND
        replaces = b"" + head.pop("replaces", b"")
        return Peek(checksum, (first, last) if has_span else None, replaces, repr(head))
    return None


def _leading_fields(file: IO[bytes], is_version_1: bool) -> dict[str, Any]:
    import msgpack

    wanted = "replaces", "kind", "label", *(_VERSION_1_SETTINGS if is_version_1 else ["settings"])
    items = msgpack.Unpacker(file, read_size=_HEAD_BYTES, max_buffer_size=_LONGEST_HEAD, max_array_len=64)
    fields: dict[str, Any] = {}
    for _ in range(items.read_map_header()):
        if (name := items.unpack()) not in wanted:
            break
        fields[name] = items.unpack()
    if is_version_1:  # which is never compact
        fields["settings"] = [*(fields.pop(name, None) for name in _VERSION_1_SETTINGS), False]
    return fields
