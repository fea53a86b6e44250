"""Compresses integer arrays by the shortest of these methods, which the first byte names:

classes     Each number's size class, compressed, and then its remaining bits as they are
varints     `varint.pack`, compressed: for runs and repeats
gaps        The differences between neighbours, coded in turn
dictionary  The distinct numbers, commonest first, and each number's place among them, coded in turn
"""

import threading

import numpy as np

from sketchcs.base.arrays import Array
from sketchcs.base.errors import SketchError
from sketchcs.base.jit import kernel
from sketchcs.base.vectors import eight_bytes_at
from sketchcs.storage import varint

_CLASSES, _SIGNED_CLASSES, _VARINTS, _GAPS, _DICTIONARY = range(5)
_KEPT_BITS = 2  # a number's class also gives this many bits below its leading one
_LONGEST_VARINT = 11
_SAMPLE = 2**14
_PADDING = 8  # bytes, so that any bit can be read as part of a word
_ONE = np.uint64(1)
_of_thread = threading.local()


def encode(values: Array, may_nest: bool = True) -> bytes:
    values = np.ascontiguousarray(values, np.int64).reshape(-1)
    methods = [_classes, _varints, *((_gaps, _dictionary) if may_nest and len(values) > 1 else ())]
    if len(values) > 2 * _SAMPLE:  # trying them all on everything would be slow
        middle = values[len(values) // 2 :][:_SAMPLE]
        methods = [min(methods, key=lambda method: len(method(middle)))]
    return min((method(values) for method in methods), key=len)


def decode(coded: bytes, count: int, may_nest: bool = True) -> Array:
    method, rest = coded[0], coded[1:]
    if method == _VARINTS:
        return varint.unpack(inflate(rest, _LONGEST_VARINT * count), count)
    if method == _GAPS and may_nest:
        return np.cumsum(decode(rest, count, may_nest=False))
    size, first, second = _parts(rest)
    if method == _DICTIONARY and may_nest and size <= count:
        return decode(first, size, may_nest=False)[decode(second, count, may_nest=False)]
    classes, values = np.frombuffer(inflate(first, count), np.uint8), np.empty(count, np.uint64)
    bits = np.frombuffer(second + bytes(_PADDING), np.uint8)
    if method > _SIGNED_CLASSES or len(classes) != count or not _join(classes, bits, values):
        raise SketchError(f"an array does not hold the {count:,} numbers that it should")
    return (values >> _ONE ^ -(values & _ONE) if method == _SIGNED_CLASSES else values).view(np.int64)


def deflate(data: bytes | Array, with_repeats: bool = True) -> bytes:
    """Compress to a zstd frame with no magic number. Data without repeats is smaller with matching off."""
    import zstandard

    level = (19 if len(data) < 2**19 else 9) if with_repeats else 1
    matching = {} if with_repeats else {"min_match": 7, "hash_log": 6}
    options = {"source_size": len(data), "write_content_size": False, **matching}
    magicless = zstandard.FORMAT_ZSTD1_MAGICLESS
    settings = zstandard.ZstdCompressionParameters.from_level(level, format=magicless, **options)
    return zstandard.ZstdCompressor(compression_params=settings).compress(memoryview(data))  # type: ignore[arg-type]


def inflate(frame: bytes, most: int) -> bytes:
    import zstandard

    if not hasattr(_of_thread, "decompressor"):  # making one costs more than a short array does
        _of_thread.decompressor = zstandard.ZstdDecompressor(format=zstandard.FORMAT_ZSTD1_MAGICLESS)
    reader, data = _of_thread.decompressor.stream_reader(frame), bytearray()
    try:
        while len(data) <= most and (piece := reader.read(min(most + 1, 2**20))):
            data += piece
    except zstandard.ZstdError as error:
        raise SketchError(f"an array is damaged: {error}") from None
    if len(data) > most:
        raise SketchError("an array is longer than it should be")
    return bytes(data)


def _classes(values: Array) -> bytes:
    signed = bool(len(values) and values.min() < 0)
    unsigned = (values << 1 ^ values >> 63 if signed else values).view(np.uint64)
    classes, bits = np.empty(len(values), np.uint8), np.empty(8 * len(values) + 1, np.uint8)
    length = _split(unsigned, classes, bits)
    return _two_parts(_CLASSES + signed, 0, deflate(classes, with_repeats=False), bits[:length].tobytes())


def _varints(values: Array) -> bytes:
    return bytes([_VARINTS]) + deflate(varint.pack(values))


def _gaps(values: Array) -> bytes:
    return bytes([_GAPS]) + encode(np.diff(values, prepend=0), may_nest=False)


def _dictionary(values: Array) -> bytes:
    distinct, which, repeats = np.unique(values, return_inverse=True, return_counts=True)
    order = np.argsort(-repeats, kind="stable")
    parts = encode(distinct[order], may_nest=False), encode(np.argsort(order)[which], may_nest=False)
    return _two_parts(_DICTIONARY, len(distinct), *parts)


def _two_parts(method: int, size: int, first: bytes, second: bytes) -> bytes:
    header = varint.pack(np.array([size + 1, len(first)]))
    return bytes([method, len(header)]) + header + first + second


def _parts(coded: bytes) -> tuple[int, bytes, bytes]:
    start = 1 + coded[0]
    size, length = varint.unpack(coded[1:start], 2).tolist()
    return size - 1, coded[start : start + length], coded[start + length :]


@kernel
def _split(values: Array, classes: Array, bits: Array) -> int:
    """Split each value into a class and its s low bits. Return the number of bytes of `bits` used.

    The class is 4 s + (value >> s), for the least s that makes value >> s less than 8.
    """
    at, held, waiting = 0, np.uint64(0), 0
    for i in range(len(values)):
        value, shift = values[i], 0
        while value >> np.uint64(shift) >= 2 << _KEPT_BITS:
            shift += 1
        classes[i] = (shift << _KEPT_BITS) + np.int64(value >> np.uint64(shift))
        while shift:
            taken = min(shift, 32)
            held |= (value & (_ONE << np.uint64(taken)) - _ONE) << np.uint64(waiting)
            value, shift, waiting = value >> np.uint64(taken), shift - taken, waiting + taken
            while waiting >= 8:
                bits[at], held, at, waiting = held, held >> np.uint64(8), at + 1, waiting - 8
    bits[at] = held
    return at + (waiting > 0)


@kernel
def _join(classes: Array, bits: Array, values: Array) -> bool:
    """Undo `_split`. Return False if the classes and the bits do not match. `bits` ends with padding."""
    position, end = 0, 8 * (len(bits) - _PADDING)
    for i in range(len(values)):
        shift = max((int(classes[i]) >> _KEPT_BITS) - 1, 0)
        if shift > 63 - _KEPT_BITS or position + shift > end:
            return False
        low = np.uint64(eight_bytes_at(bits, position >> 3)) >> np.uint64(position & 7)
        if shift + (position & 7) > 64:
            low |= np.uint64(bits[(position >> 3) + 8]) << np.uint64(64 - (position & 7))
        high = np.uint64(classes[i] - (shift << _KEPT_BITS)) << np.uint64(shift)
        values[i], position = high | low & (_ONE << np.uint64(shift)) - _ONE, position + shift
    return end - position < 8
