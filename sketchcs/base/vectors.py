"""Bytes in kernels: unaligned loads, vector compares, and the bit masks that these give."""

import operator
from typing import Any

from llvmlite import ir

from sketchcs.base.jit import cgutils, intrinsic, types

VECTOR, COPIED = 64, 32
_BYTE, _LANE, _WORD = ir.IntType(8), ir.IntType(32), ir.IntType(64)


def _address(context: Any, builder: Any, array_type: Any, array: Any, at: Any, size: int) -> Any:
    view = context.make_array(array_type)(context, builder, array)
    if context.enable_boundscheck:
        for index in (at, builder.add(at, _WORD(size - 1))):
            cgutils.do_boundscheck(context, builder, index, view.nitems)
    return builder.gep(view.data, [at])


def _load(context: Any, builder: Any, array_type: Any, array: Any, at: Any, loaded: Any, size: int) -> Any:
    pointer = builder.bitcast(_address(context, builder, array_type, array, at, size), loaded.as_pointer())
    return builder.load(pointer, align=1, typ=loaded)


def _indexed(context: Any, builder: Any, data: Any, values: Any, offsets: range) -> Any:
    """Build a number from the bytes at these offsets. The first offset gives its lowest byte."""
    getitem = context.typing_context.resolve_value_type(operator.getitem)
    signature = getitem.get_call_type(context.typing_context, (data, types.int64), {})
    read = context.get_function(getitem, signature)
    number = _WORD(0)
    for place, offset in enumerate(offsets):
        byte = read(builder, (values[0], builder.add(values[1], _WORD(offset))))
        number = builder.or_(number, builder.shl(byte, _WORD(8 * place)))
    return number


def loader(size: int, big_endian: bool = False) -> Any:
    """Make a function f(data, at) that reads `size` bytes as an int64. `at` must not be negative."""

    def load(typing: Any, data: Any, at: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            if not isinstance(data, types.Array):  # a packet in a BPF program, which has only indexing
                return _indexed(context, builder, data, values, range(size)[:: -1 if big_endian else 1])
            value = _load(context, builder, data, values[0], values[1], ir.IntType(8 * size), size)
            return builder.zext(builder.bswap(value) if big_endian else value, _WORD)

        return types.int64(data, types.int64), generate

    return intrinsic(load)


byte_at, four_bytes_at, eight_bytes_at = loader(1), loader(4), loader(8)


@intrinsic
def copy_vector(typing: Any, data: Any, start: Any, target: Any, at: Any) -> Any:
    """Copy COPIED bytes from data[start:] to target[at:]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(_BYTE, COPIED)
        text = _load(context, builder, data, values[0], values[1], vector, COPIED)
        address = _address(context, builder, target, values[2], values[3], COPIED)
        builder.store(text, builder.bitcast(address, vector.as_pointer()), align=1)
        return context.get_dummy_value()

    return types.void(data, types.int64, target, types.int64), generate


def _repeated(builder: Any, value: Any, vector: Any) -> Any:
    first = builder.insert_element(vector(ir.Undefined), builder.trunc(value, _BYTE), _LANE(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_LANE, vector.count)(None))


@intrinsic
def sixteen_equal(typing: Any, data: Any, at: Any, bits: Any, value: Any) -> Any:
    """Return a mask whose bit i says that data[at + i] & bits == value, for 16 bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(_BYTE, 16)
        loaded = _load(context, builder, data, values[0], values[1], vector, 16)
        kept, wanted = (_repeated(builder, byte, vector) for byte in values[2:])
        is_equal = builder.icmp_unsigned("==", builder.and_(loaded, kept), wanted)
        return builder.zext(builder.bitcast(is_equal, ir.IntType(16)), _WORD)

    return types.int64(data, types.int64, types.int64, types.int64), generate


@intrinsic
def between(typing: Any, data: Any, at: Any, low: Any, high: Any) -> Any:
    """Return a mask whose bit i says that low <= data[at + i] <= high, for VECTOR bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(_BYTE, VECTOR)
        text = _load(context, builder, data, values[0], values[1], vector, VECTOR)
        offsets = builder.sub(text, _repeated(builder, values[2], vector))
        limit = _repeated(builder, builder.sub(values[3], values[2]), vector)
        return builder.bitcast(builder.icmp_unsigned("<=", offsets, limit), _WORD)

    return types.int64(data, types.int64, types.int64, types.int64), generate


@intrinsic
def differences(typing: Any, data: Any, at: Any, other: Any) -> Any:
    """Return a mask whose bit i says that data[at + i] != data[other + i], for VECTOR bytes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vector = ir.VectorType(_BYTE, VECTOR)
        texts = [_load(context, builder, data, values[0], place, vector, VECTOR) for place in values[1:]]
        return builder.bitcast(builder.icmp_unsigned("!=", *texts), _WORD)

    return types.int64(data, types.int64, types.int64), generate


@intrinsic
def lowest_bit(typing: Any, mask: Any) -> Any:
    """Return the position of the lowest set bit, or 64 if there is none."""
    return types.int64(types.int64), lambda _, builder, __, values: builder.cttz(values[0], ir.IntType(1)(0))


@intrinsic
def without_lowest_bit(typing: Any, mask: Any) -> Any:
    # This is an intrinsic because the subtraction must wrap around, which numba's signed one need not do.
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.and_(values[0], builder.sub(values[0], _WORD(1)))

    return types.int64(types.int64), generate


@intrinsic
def bit_count(typing: Any, mask: Any) -> Any:
    return types.int64(types.int64), lambda _, builder, __, values: builder.ctpop(values[0])
