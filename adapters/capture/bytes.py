"""Integers in a byte array, for kernels. All come back as int64."""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.jit import lean_helper

PAST_END = -1


@lean_helper
def u8(data: Array, at: int) -> int:
    return np.int64(data[np.uint64(at)])  # type: ignore[return-value]  # unsigned: no test for wraparound


@lean_helper
def be16(data: Array, at: int) -> int:
    return u8(data, at) << 8 | u8(data, at + 1)


@lean_helper
def be32(data: Array, at: int) -> int:
    return be16(data, at) << 16 | be16(data, at + 2)


@lean_helper
def be64(data: Array, at: int) -> int:
    return be32(data, at) << 32 | be32(data, at + 4)


@lean_helper
def le16(data: Array, at: int) -> int:
    return u8(data, at) | u8(data, at + 1) << 8


@lean_helper
def u32(data: Array, at: int, big_endian: bool) -> int:
    return be32(data, at) if big_endian else le16(data, at) | le16(data, at + 2) << 16


@lean_helper
def be16_before(data: Array, at: int, end: int) -> int:
    return be16(data, at) if at + 2 <= end else PAST_END
