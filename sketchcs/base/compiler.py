"""Compile a kernel to object code that runs without numba.

This file relies on private parts of numba, so pyproject.toml allows only the releases that were tested.
If anything here fails, jit.py falls back to plain numba.
"""

from collections.abc import Callable, Iterator
from itertools import islice
from typing import Any

import numba
from llvmlite import binding, ir
from numba import _dynfunc  # type: ignore[attr-defined]
from numba.core import cgutils, codegen, compiler, errors, types
from numba.core.compiler_lock import global_compiler_lock

from sketchcs.base import machine
from sketchcs.base.arguments import CODES
from sketchcs.base.machine import KernelError

_WORD = ir.IntType(64)
_DATA, _SHAPE, _STRIDES = 0, 2, 3  # words of a numpy array, after the header that every object has
# These passes serve closures, array expressions and `with`. Kernels use none, and compile sooner without.
_NEEDLESS_PASSES = ("InlineClosureLikes", "NopythonRewrites", "WithLifting")
# These are in numba's errors when a function needs its memory management, which is called NRT.
_SIGNS_OF_ALLOCATION = ("NRT required", "Only accept returning of array")


def njit(function: Callable[..., Any], **options: Any) -> Any:
    """Work like `numba.njit`, but without numba's memory management and its wrappers for Python and C."""
    options |= {"_nrt": False, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", pipeline_class=_Lowerer, **options)(function)


def compile_entry(dispatcher: Any, signature: tuple[Any, ...], symbol: str) -> bytes:
    """Return the layout of the kernel's results, a zero byte, and its object code."""
    with global_compiler_lock:
        try:
            dispatcher.compile(signature)
        except errors.NumbaError as error:
            if any(sign in str(error) for sign in _SIGNS_OF_ALLOCATION):
                raise KernelError("a kernel cannot allocate: pass it room, or use `scratch`") from error
            raise
        lowered = dispatcher.overloads[signature]
        entry, layout = _entry(lowered, symbol)
        module = binding.parse_assembly(str(entry))
        module.link_in(lowered.library._get_module_for_linking(), preserve=True)
        return layout.encode() + b"\0" + _object_code(module, symbol)


def _entry(lowered: Any, symbol: str) -> tuple[Any, str]:
    """Build the function that Python calls. It reads arguments from words, and writes results to words."""
    context, result_type = lowered.target_context, lowered.signature.return_type
    module = context.create_module(symbol)
    entry = ir.Function(module, ir.FunctionType(ir.IntType(32), [_WORD.as_pointer()] * 2), symbol)
    builder = ir.IRBuilder(entry.append_basic_block())
    words = _words(builder, entry.args[0])
    values = [_argument(context, builder, kind, words) for kind in lowered.signature.args]
    callee = context.declare_function(module, lowered.fndesc)
    status, result = context.call_conv.call_function(
        builder, callee, result_type, lowered.signature.args, values
    )
    is_tuple, layout = isinstance(result_type, types.BaseTuple), ""
    values = cgutils.unpack_tuple(builder, result) if is_tuple else [result]
    results = zip(result_type if is_tuple else [result_type], values, strict=True)
    for at, (kind, value) in enumerate(() if result_type == types.none else results):
        code, wide = _widened(kind)
        word = builder.bitcast(context.cast(builder, value, kind, wide), _WORD)
        builder.store(word, builder.gep(entry.args[1], [_WORD(at)]))
        layout += CODES[code]
    builder.ret(builder.zext(status.is_error, ir.IntType(32)))
    return module, f"({layout})" if is_tuple else layout


def _words(builder: Any, address: Any) -> Iterator[Any]:
    while True:
        yield builder.load(address)
        address = builder.gep(address, [_WORD(1)])


def _widened(kind: Any) -> tuple[str, Any]:
    """Return numpy's letter for a kind of number, and the 64-bit type that carries it."""
    if isinstance(kind, types.Boolean):
        return "b", types.uint64
    if isinstance(kind, types.Float):
        return "f", types.float64
    return ("i", types.int64) if kind.signed else ("u", types.uint64)


def _argument(context: Any, builder: Any, kind: Any, words: Iterator[Any]) -> Any:
    if hasattr(kind, "types"):  # a tuple
        return context.make_tuple(builder, kind, [_argument(context, builder, part, words) for part in kind])
    if kind == types.none:
        return context.get_dummy_value()
    if kind == types.boolean:
        return builder.trunc(next(words), ir.IntType(1))
    if not isinstance(kind, types.Array):
        wide = _widened(kind)[1]
        return context.cast(builder, builder.bitcast(next(words), context.get_value_type(wide)), wide, kind)

    def read(address: Any, count: int) -> list[Any]:
        return list(islice(_words(builder, builder.inttoptr(address, _WORD.as_pointer())), count))

    fields = read(builder.add(next(words), _WORD(object.__basicsize__)), _STRIDES + 1)
    array, element = context.make_array(kind)(context, builder), context.get_data_type(kind.dtype)
    context.populate_array(
        array,
        data=builder.inttoptr(fields[_DATA], element.as_pointer()),
        shape=read(fields[_SHAPE], kind.ndim),
        strides=read(fields[_STRIDES], kind.ndim),
        itemsize=context.get_abi_sizeof(element),
        meminfo=None,
    )
    return array._getvalue()


def _object_code(module: Any, symbol: str) -> bytes:
    target = machine.target_machine()
    machine.optimise(module, target, symbol, vectorise=True)
    for value in (*module.functions, *module.global_variables):
        if value.is_declaration and value.name.lstrip("_").startswith(("numba", "NRT", "Py")):
            raise KernelError(f"a kernel cannot call {value.name}, which a warm run does not load")
    return target.emit_object(module)


class _Library(codegen.JITCodeLibrary):
    """A library that keeps LLVM's intermediate code as it is, and makes no machine code."""

    _codegen: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Lowerer(compiler.Compiler):
    """A pipeline that stops at intermediate code, so that LLVM optimises a kernel and its helpers only once.

    numba would optimise each function three times, which makes a first run about a quarter slower.
    """

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # numba finds a callee by its entry point, so there must be one, though nothing calls it.
        entry = _dynfunc.make_function(numba, function.__name__, "", 0, result.environment, ())
        result.target_context.insert_user_function(entry, result.fndesc, [result.library])
        return result._replace(entry_point=entry)
