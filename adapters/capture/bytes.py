"""Integers in a byte array, for kernels. All come back as int64."""

from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper
from sketchcs.base.vectors import byte_at, four_bytes_at, loader

PAST_END = -1


u8, le16, le32 = byte_at, loader(2), four_bytes_at
be16, be32, be64 = (loader(size, big_endian=True) for size in (2, 4, 8))


@helper
def u32(data: Array, at: int, big_endian: bool) -> int:
    return be32(data, at) if big_endian else le32(data, at)


@helper
def be16_before(data: Array, at: int, end: int) -> int:
    return be16(data, at) if at + 2 <= end else PAST_END
