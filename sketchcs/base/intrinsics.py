"""Machine operations that numba does not expose."""

from typing import Any

from llvmlite import ir

from sketchcs.base.jit import cgutils, intrinsic, types

_WORD = ir.IntType(64)
_DOUBLE_WORD = ir.IntType(128)


@intrinsic
def float_bits(_context: Any, value: Any) -> Any:
    """Return the bits of a float64 as an int64. They serve as a cheap, piecewise-linear logarithm."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], _WORD)

    return types.int64(types.float64), generate


@intrinsic
def single_bits(_context: Any, value: Any) -> Any:
    """Return the bits of a float32 as an int32."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], ir.IntType(32))

    return types.int32(types.float32), generate


@intrinsic
def wide_multiply_add(_context: Any, low: Any, high: Any, signed: Any, unsigned: Any) -> Any:
    """Add signed * unsigned to the 128-bit number (low, high), wrapping around. Return the new halves."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        sum_low, sum_high, factor = (builder.zext(arguments[i], _DOUBLE_WORD) for i in (0, 1, 3))
        half = _DOUBLE_WORD(64)
        product = builder.mul(builder.sext(arguments[2], _DOUBLE_WORD), factor)
        total = builder.add(builder.or_(builder.shl(sum_high, half), sum_low), product)
        halves = [builder.trunc(total, _WORD), builder.trunc(builder.lshr(total, half), _WORD)]
        return target.make_tuple(builder, signature.return_type, halves)

    return types.UniTuple(types.uint64, 2)(types.uint64, types.uint64, types.int64, types.uint64), generate


@intrinsic
def quotient(_context: Any, dividend: Any, divisor: Any) -> Any:
    """Divide by a positive number, rounding towards zero. Unlike `//`, this has no branch."""
    return types.int64(types.int64, types.int64), lambda _, builder, __, values: builder.sdiv(*values)


@intrinsic
def prefetch(_context: Any, array: Any, position: Any) -> Any:
    """Start loading the element at a flat position of a contiguous array. Any position is safe."""

    def generate(target: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = target.make_array(signature.args[0])(target, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), cgutils.voidptr_t)
        int32 = ir.IntType(32)
        shape = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, shape, "llvm.prefetch.p0")
        for_reading, keep_close, data_cache = int32(0), int32(3), int32(1)
        builder.call(function, [address, for_reading, keep_close, data_cache])
        return target.get_dummy_value()

    return types.void(array, types.uint64), generate


@intrinsic
def scratch(_context: Any, size: Any, dtype: Any) -> Any:
    """Make an uninitialised array on the kernel's stack. Its size must be a constant."""
    if not isinstance(size, types.IntegerLiteral):
        return None

    def generate(target: Any, builder: Any, signature: Any, _arguments: Any) -> Any:
        element = target.get_data_type(dtype.instance_type)
        stride = _WORD(target.get_abi_sizeof(element))
        data = cgutils.alloca_once(builder, element, size.literal_value)
        data.align = 64
        array = target.make_array(signature.return_type)(target, builder)
        shape = [_WORD(size.literal_value)]
        target.populate_array(array, data=data, shape=shape, strides=[stride], itemsize=stride, meminfo=None)
        return array._getvalue()

    return types.Array(dtype.instance_type, 1, "C")(size, dtype), generate


@intrinsic
def is_rare(_context: Any, condition: Any) -> Any:
    """Return the condition, and tell LLVM that it is seldom true, so that it favours the other path."""

    def generate(_target: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        bit = ir.IntType(1)
        expect = cgutils.get_or_insert_function(
            builder.module, ir.FunctionType(bit, [bit, bit]), "llvm.expect.i1"
        )
        return builder.call(expect, [arguments[0], bit(0)])

    return types.boolean(types.boolean), generate
