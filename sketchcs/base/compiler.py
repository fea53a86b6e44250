"""Shorter ways through numba's compiler, for code that never allocates.

numba optimises each function three times and makes machine code of it, though a helper is only ever inlined.
Here a kernel is optimised once, with its helpers. This rests on numba's internals, so a release that it has
not been tried with takes the usual way.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numba
from numba import _dynfunc  # type: ignore[attr-defined]
from numba.core import codegen, compiler, types

_NEWEST_TRIED = (0, 68)
# They serve closures, array expressions and inlining by numba itself, which these functions do without.
_NEEDLESS_PASSES = ("InlineClosureLikes", "NopythonRewrites", "WithLifting")


class _KernelLibrary(codegen.JITCodeLibrary):
    _codegen: Any

    def _optimize_functions(self, module: Any) -> None:
        module.data_layout = self._codegen._data_layout

    def _optimize_final_module(self) -> None:
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)


class _HelperLibrary(_KernelLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


_signatures: dict[Any, Any] = {}


@contextmanager
def _operators_remembered(context: Any) -> Iterator[None]:
    """numba tries dozens of templates for each `+` and `[]`, however often it has met the same types."""
    resolve = type(context).resolve_function_type

    def remembered(function: Any, arguments: Any, keywords: Any) -> Any:
        is_plain = all(
            isinstance(argument, types.Number | types.Boolean | types.Array) for argument in arguments
        )
        if keywords or not is_plain or getattr(function, "__module__", "") != "_operator":
            return resolve(context, function, arguments, keywords)
        if (key := (function, *arguments)) not in _signatures:
            _signatures[key] = resolve(context, function, arguments, keywords)
        return _signatures[key]

    is_outermost = vars(context).setdefault("resolve_function_type", remembered) is remembered
    try:
        yield
    finally:
        if is_outermost:
            del context.resolve_function_type


class _KernelCompiler(compiler.Compiler):
    library = _KernelLibrary

    def define_pipelines(self) -> Any:
        (pipeline,) = super().define_pipelines()
        pipeline.passes = [step for step in pipeline.passes if step[0].__name__ not in _NEEDLESS_PASSES]
        pipeline.finalize()
        return [pipeline]

    def compile_extra(self, function: Any) -> Any:
        self.state.library = self.library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.library.enable_object_caching()
        with _operators_remembered(self.state.typingctx):
            return super().compile_extra(function)


class _HelperCompiler(_KernelCompiler):
    library = _HelperLibrary

    def compile_extra(self, function: Any) -> Any:
        self.state.flags.no_compile = True
        result = super().compile_extra(function)
        # numba finds a callee by its entry point, so there must be one, though nothing calls it.
        entry = _dynfunc.make_function(numba, function.__name__, "", 0, result.environment, ())
        result.target_context.insert_user_function(entry, result.fndesc, [result.library])
        return result._replace(entry_point=entry)


_IS_TRIED = numba.version_info.short is not None and (0, 63) <= numba.version_info.short <= _NEWEST_TRIED
FOR_KERNELS = _KernelCompiler if _IS_TRIED else compiler.Compiler
FOR_HELPERS = _HelperCompiler if _IS_TRIED else compiler.Compiler
