"""LLVM's share of the work: describing the processor, optimising code, and loading it."""

import ctypes
import os
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from llvmlite import binding

# A kernel's entry takes the words of its arguments and room for its results. It returns 1 if it failed.
_ENTRY = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_char_p, ctypes.c_char_p)
_entries: dict[str, Callable[..., int]] = {}


class KernelError(NotImplementedError):
    """A kernel does something that kernels may not. Plain numba would allow it, and so hide the mistake."""


@cache
def processor() -> tuple[str, str, str]:
    """Return the processor's triple, name and features. NUMBA_CPU_NAME can choose another than this one."""
    name, features = os.environ.get("NUMBA_CPU_NAME"), os.environ.get("NUMBA_CPU_FEATURES")
    if features is None and name is None:
        with suppress(RuntimeError):  # the system does not say
            features = binding.get_host_cpu_features().flatten()
    return binding.get_process_triple(), name or binding.get_host_cpu_name(), features or ""


def target_machine() -> Any:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    triple, name, features = processor()
    target = binding.Target.from_triple(triple)
    relocation = {"x86": "static", "ppc": "pic"}.get(target.name[:3], "default")
    return target.create_target_machine(name, features, opt=3, reloc=relocation, jit=True)


def optimise(module: Any, target: Any, entry: str, vectorise: bool) -> None:
    """Optimise a module for the target. All but `entry` becomes internal, so that it can be inlined away."""
    module.triple, module.data_layout = target.triple, str(target.target_data)
    for value in (*module.functions, *module.global_variables):
        if not value.is_declaration and value.name != entry:
            value.linkage = "internal"
    tuning = binding.create_pipeline_tuning_options(speed_level=3)
    tuning.loop_vectorization, tuning.slp_vectorization = vectorise, False
    passes = binding.create_pass_builder(target, tuning)
    passes.getModulePassManager().run(module, passes)


def load(code: bytes, symbol: str) -> Callable[..., int]:
    if symbol not in _entries:
        _engine().add_object_file(binding.ObjectFileRef.from_data(code))
        _engine().finalize_object()
        if not (address := _engine().get_function_address(symbol)):
            raise LookupError(f"LLVM did not load {symbol}")
        _entries[symbol] = _ENTRY(address)
    return _entries[symbol]


@cache
def _engine() -> Any:
    return binding.create_mcjit_compiler(binding.parse_assembly(""), target_machine())
