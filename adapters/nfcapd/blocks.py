"""The framing of an nfcapd file: a header, then blocks that are compressed one by one."""

from collections.abc import Callable, Iterator
from struct import Struct
from typing import Any, NamedTuple

import numpy as np

from sketchcs.adapters.source import ByteSource
from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError

MAX_BLOCK_BYTES = 8 << 20  # nfdump's own buffers hold 5 MiB
MAX_BLOCK_RECORDS = 1 << 18

LAYOUT_1, LAYOUT_2 = b"\x0c\xa5\1\0", b"\x0c\xa5\2\0"  # of nfdump 1.6, and of 1.7
_RECORD_BLOCK, _ARRAY_BLOCK = 3, 4
_HEADERS = {
    LAYOUT_1: Struct("<8xI264x"),  # the number of blocks; the statistics follow
    LAYOUT_2: Struct("<16xBBH4xQ4xI"),  # compression, encryption, the appendix's blocks and offset, blocks
}
_BLOCK_HEADER = Struct("<IIHH")  # records, bytes, type, flags
_OLD_BLOCKS = (1, 2)
_NOT_COMPRESSED = 1  # a block's flag


class DamageError(Exception):
    """A block breaks the rules of its layout."""


class Block(NamedTuple):
    offset: int
    records: int
    compression: int
    content: Array
    is_whole: bool


def _lzo(content: Array) -> Any:
    from sketchcs.adapters.nfcapd import lzo

    return lzo.decompress(content.data, MAX_BLOCK_BYTES)


def _bzip2(content: Array) -> Any:
    import bz2

    stream = bz2.BZ2Decompressor()
    output = stream.decompress(content.data, MAX_BLOCK_BYTES + 1)
    if not stream.eof:  # which is where its checksum is
        raise ValueError("the bzip2 data has no end")
    return bytearray(output)


def _lz4(content: Array) -> Any:
    import lz4.block

    return lz4.block.decompress(content, MAX_BLOCK_BYTES, return_bytearray=True)


def _zstd(content: Array) -> Any:
    import zstandard

    if zstandard.frame_content_size(content.data) > MAX_BLOCK_BYTES:
        raise ValueError("it claims too many bytes")
    return bytearray(zstandard.ZstdDecompressor().decompress(content.data, MAX_BLOCK_BYTES))


# In the order in which the header numbers them.
_DECOMPRESSORS: tuple[Callable[[Array], Any], ...] = (lambda content: content, _lzo, _bzip2, _lz4, _zstd)


def decompressed(block: Block) -> Array:
    try:
        return np.frombuffer(_DECOMPRESSORS[block.compression](block.content), np.uint8)
    except (ImportError, MemoryError):
        raise
    except Exception as error:  # each library has an error class of its own
        raise DamageError(
            f"a block cannot be decompressed into {MAX_BLOCK_BYTES >> 20} MiB or less"
        ) from error


def is_native(source: ByteSource) -> bool:
    """Whether it has nfdump 1.7's layout and records. A file of 1.6 keeps its records when recompressed."""
    header = _HEADERS[LAYOUT_2]
    head = source.peek(size := header.size + _BLOCK_HEADER.size, at_least=size)
    if head[:4] != LAYOUT_2 or len(head) < size:
        return head[:4] == LAYOUT_2
    compression, encryption, *_ = header.unpack_from(head)
    is_old = _BLOCK_HEADER.unpack_from(head, header.size)[2] in _OLD_BLOCKS
    return compression < len(_DECOMPRESSORS) and not encryption and not is_old


def has_blocks(source: ByteSource) -> bool:
    """Whether `Blocks` knows the layout."""
    return source.peek(4, at_least=4) in _HEADERS


def last_flow_time(source: ByteSource) -> float | None:
    """When the last flow ended, which the statistics at the start of nfdump 1.6's layout tell."""
    head = source.peek(_HEADERS[LAYOUT_1].size)
    return float(int.from_bytes(head[264:268], "little")) if head[:4] == LAYOUT_1 else None


def damaged(source: ByteSource, offset: int, cause: object) -> SketchError:
    return SketchError(f"{source.name} is damaged at byte {offset:,}: {cause}")


class Blocks:
    """The blocks of records of a file, or of several joined with cat. A cut marks the source."""

    def __init__(self, source: ByteSource, copy: Callable[[Any], object] | None = None) -> None:
        """`copy` is given every byte that is read."""
        self._source, self._copy, self._offset = source, copy, 0

    def __iter__(self) -> Iterator[Block]:
        while not self._source.is_cut and (magic := self._source.peek(4, at_least=4)):
            if magic not in _HEADERS or (self._offset and self._copy):
                raise damaged(self._source, self._offset, "more bytes follow its last block")
            yield from self._one_file(magic)

    def _one_file(self, magic: bytes) -> Iterator[Block]:
        start, header = self._offset, self._read(_HEADERS[magic].size)
        if len(header) < _HEADERS[magic].size:
            return self._note_cut("the file is cut off inside its header")
        *more, stated = _HEADERS[magic].unpack(header.data)
        compression, encryption, appendix_blocks, appendix = more or (0, 0, 0, 0)
        if not self._copy and (magic != LAYOUT_2 or compression >= len(_DECOMPRESSORS) or encryption):
            raise damaged(self._source, start, "a file of another layout starts there; name each file apart")
        # The header is completed when the file is closed. Until then it states no blocks.
        is_closed, seen = bool(appendix or stated), 0
        while not is_closed or (self._offset < start + appendix if appendix else seen < stated):
            if not is_closed and not self._source.peek(1):
                if seen or magic == LAYOUT_2:
                    self._note_cut("the file was never closed: it is still being written, or its writer died")
                return None
            yield from self._block(compression)
            if self._source.is_cut:
                return None
            seen += 1
        if appendix and self._offset != start + appendix:
            raise damaged(self._source, start + appendix, "its blocks do not end where its header says")
        for _ in range(appendix_blocks):
            yield from self._block(compression)
            if self._source.is_cut:
                break
        return None

    def _block(self, compression: int) -> Iterator[Block]:
        offset, header = self._offset, self._read(_BLOCK_HEADER.size)
        if len(header) < _BLOCK_HEADER.size:
            return self._note_cut(f"the file is cut off at byte {self._offset:,}, before its last block")
        records, size, kind, flags = _BLOCK_HEADER.unpack(header.data)
        if size > MAX_BLOCK_BYTES or (records > MAX_BLOCK_RECORDS and kind != _ARRAY_BLOCK):
            limits = f"{MAX_BLOCK_RECORDS:,} and {MAX_BLOCK_BYTES:,}"
            claim = f"a block claims {records:,} records in {size:,} bytes, and the limits are {limits}"
            raise damaged(self._source, offset, claim)
        content, compression = self._read(size), 0 if flags & _NOT_COMPRESSED else compression
        if len(content) < size:
            self._note_cut(f"the file is cut off {len(content):,} bytes into a block of {records:,} records")
        if kind not in (_RECORD_BLOCK, _ARRAY_BLOCK) and not self._copy:
            raise damaged(self._source, offset, f"a block has the unknown type {kind}")
        if kind == _RECORD_BLOCK and (records or size) and (len(content) == size or not compression):
            yield Block(offset, records, compression, content, len(content) == size)
        return None

    def _read(self, size: int) -> Array:
        content, filled = np.empty(size, np.uint8), 0
        while filled < size and (got := self._source.readinto(content[filled:])) != 0:
            filled += got or 0
        content = content[:filled]
        self._offset += filled
        if self._copy:
            self._copy(content)
        return content

    def _note_cut(self, warning: str) -> None:
        self._source.is_cut = True
        self._source.warnings.append(warning)
