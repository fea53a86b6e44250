"""Decompresses LZO1X, as Linux's Documentation/staging/lzo.rst describes it.

lzallright, which installs from wheels, cannot limit its output, so a small block could fill the memory.
"""

import numpy as np

from sketchcs.adapters.capture.bytes import le16, u8
from sketchcs.base.arrays import Array
from sketchcs.base.jit import helper, kernel
from sketchcs.base.vectors import eight_bytes_at

_SLACK = 16  # both arrays have this much after their ends, so that whole words can be copied
_INVALID = -1
_FAR = 16384
_LONG_LITERALS = 4  # in place of the number of literals that the last instruction copied


@helper
def _copy_words(source: Array, at: int, target: Array, to: int, length: int) -> None:
    """May copy up to 7 bytes too many. LLVM joins the eight stores into one."""
    done = 0
    while done < length:
        word = eight_bytes_at(source, at + done)
        for byte in range(8):
            target[np.uint64(to + done + byte)] = word >> 8 * byte
        done += 8


@helper
def _length(data: Array, at: int, end: int, code: int, mask: int) -> tuple[int, int]:
    """A length of 0 in the instruction goes on in the bytes after it. Also returns the next offset."""
    if code & mask:
        return code & mask, at
    length = mask
    while at < end and u8(data, at) == 0:
        length, at = length + 255, at + 1
    return length + u8(data, at), at + 1


@kernel
def _decompress(data: Array, output: Array) -> int:
    end, room = len(data) - _SLACK, len(output) - _SLACK
    at = filled = literals = 0
    if u8(data, 0) > 17:
        at, literals = 1, u8(data, 0) - 17
    while at + literals + 3 <= end and filled + literals <= room:  # the mark of the end takes three bytes
        _copy_words(data, at, output, filled, literals)
        code, before = u8(data, at + literals), min(literals, _LONG_LITERALS)
        at, filled = at + literals + 1, filled + literals
        if code > 32:  # a mask tells the two commonest kinds apart, since a branch is often mispredicted
            short, operand = (63 - code) >> 8, le16(data, at)  # all ones from 64 up, where one byte follows
            length = (short & (code >> 5) + 1) | (~short & (code & 31) + 2)
            distance = (short & ((operand & 0xFF) << 3 | code >> 2 & 7) | ~short & operand >> 2) + 1
            at, literals = at + 2 + short, (short & code | ~short & operand) & 3
        elif code >= 16:
            length, at = _length(data, at, end, code, 31 if code == 32 else 7)
            operand = le16(data, at)
            distance = (operand >> 2) + (1 if code == 32 else _FAR + (code & 8) * 2048)
            at, length, literals = at + 2, length + 2, operand & 3
            if code < 32 and distance == _FAR:
                return filled if at == end else _INVALID
        elif before:
            is_far = before == _LONG_LITERALS
            length, distance = 2 + is_far, (u8(data, at) << 2) + (code >> 2) + 1 + 2048 * is_far
            at, literals = at + 1, code & 3
        else:
            literals, at = _length(data, at, end, code, 15)
            literals += 3
            continue
        if distance > filled or filled + length > room:
            break
        if distance >= 8:
            _copy_words(output, filled - distance, output, filled, length)
        else:
            for place in range(filled, filled + length):
                output[np.uint64(place)] = u8(output, place - distance)
        filled += length
    return _INVALID


def decompress(block: bytes | memoryview, limit: int) -> Array:
    """Raises `ValueError` if the block is invalid, or holds more than `limit` bytes."""
    output = np.empty(limit + _SLACK, np.uint8)
    size = _decompress(np.frombuffer(bytearray().join((block, bytes(_SLACK))), np.uint8), output)
    if size == _INVALID:
        raise ValueError("invalid LZO data")
    return output[:size]
