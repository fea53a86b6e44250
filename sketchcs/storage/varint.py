"""Integer arrays in few bytes, the same on every platform.

Each value is zigzagged (0, -1, 1, -2 become 0, 1, 2, 3) and written seven bits at a time, low bits first,
with the top bit set on all bytes but the last. A zero is followed by the number of further zeros.
"""

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.jit import helper, kernel

_LONGEST = 10
_MORE = 0x80
_ONE = np.uint64(1)


def pack(values: Array) -> bytes:
    values = np.ascontiguousarray(values, np.int64).reshape(-1)
    packed = np.empty(_LONGEST * len(values), np.uint8)
    return packed[: _write_all(values, packed)].tobytes()


def unpack(packed: bytes, count: int) -> Array:
    values = np.zeros(count, np.int64)
    if not _read_all(np.frombuffer(packed, np.uint8), values):
        raise SketchError(f"an array does not hold the {count:,} numbers that it should")
    return values


@helper
def _write(word: np.uint64, packed: Array, at: int) -> int:
    while word >= _MORE:
        packed[at] = word | np.uint64(_MORE)
        word >>= np.uint64(7)
        at += 1
    packed[at] = word
    return at + 1


@helper
def _read(packed: Array, at: int) -> tuple[np.uint64, int]:
    """The next word and the position after it, which is past the end if the word is cut off or too long."""
    word = np.uint64(0)
    for length in range(min(_LONGEST, len(packed) - at)):
        word |= np.uint64(packed[at + length] & (_MORE - 1)) << np.uint64(7 * length)
        if packed[at + length] < _MORE:
            return word, at + length + 1
    return word, len(packed) + 1


@kernel
def _write_all(values: Array, packed: Array) -> np.int64:
    at = i = np.int64(0)
    while i < len(values):
        value = values[i]
        at = _write(np.uint64((value << 1) ^ (value >> 63)), packed, at)
        i += 1
        if value == 0:
            run_start = i
            while i < len(values) and values[i] == 0:
                i += 1
            at = _write(np.uint64(i - run_start), packed, at)
    return at


@kernel
def _read_all(packed: Array, values: Array) -> bool:
    at = i = np.int64(0)
    while at < len(packed) and i < len(values):
        word, at = _read(packed, at)
        values[i] = np.int64(word >> _ONE) ^ -np.int64(word & _ONE)
        i += 1
        if word == 0:
            run, at = _read(packed, at)
            if run > np.uint64(len(values) - i):
                return False
            i += np.int64(run)
    return at == len(packed) and i == len(values)
