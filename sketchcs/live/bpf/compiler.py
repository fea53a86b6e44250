"""Compile a Python function to BPF instructions.

numba compiles the function once, to LLVM's intermediate code. That is linked with its settings as constants
and optimised again for BPF, so a program holds only what its own key and filters need.
"""

import re
import struct
from collections.abc import Callable
from functools import cache
from itertools import pairwise
from typing import Any

import numba
from llvmlite import binding

from sketchcs.base import jit
from sketchcs.base.cache import CacheFile
from sketchcs.base.machine import optimise
from sketchcs.live.bpf.primitives import ELEMENT_MARK, MAP_MARK, PACKET, RUNTIME

_TRIPLE, _ENTRY = "bpfel", "sketchcs_filter"
_INSTRUCTION = struct.Struct("<BBhI")  # operation, registers, offset, constant
_LOAD_64_BITS, _SOURCES = 0x18, {MAP_MARK: 0x10, ELEMENT_MARK: 0x20}
_DEFINITION = re.compile(r"^(define .*) {$", re.MULTILINE)
_BRANCH_END = re.compile(r"^(  (?:br |\]).*)$", re.MULTILINE)
_HOST_ONLY = re.compile(r'^target .*|"target-(cpu|features)"="[^"]*"', re.MULTILINE)


def compile_filter(function: Callable[..., None], *settings: tuple[int, ...], runtime: str = "") -> bytes:
    """Build a socket filter that calls `function(packet, *settings)`, and keeps no packet for its socket.

    Each of `settings` is a named tuple of integers. `runtime` defines any further external functions.
    """
    name, code = intermediate_code(function, tuple(type(each) for each in settings))
    externals = _DEFINITION.sub(r"\1 alwaysinline {", RUNTIME + runtime)
    module = binding.parse_assembly(externals + _entry(name, settings))
    module.link_in(binding.parse_assembly(code))
    machine = _machine()
    optimise(module, machine, _ENTRY, vectorise=False)
    compiled = binding.ObjectFileRef.from_data(machine.emit_object(module))
    sections = {section.name(): section.data() for section in compiled.sections() if section.size()}
    if b".rel.text" in sections:
        raise NotImplementedError("LLVM left a call or a table in the program")
    return _with_maps(sections[b".text"])


@cache
def intermediate_code(function: Callable[..., None], settings: tuple[Any, ...]) -> tuple[str, str]:
    """Return the name and the code of the function, as numba compiles it for this processor."""

    def compile_with(njit: jit.Function) -> Any:
        tuples = [numba.types.NamedUniTuple(numba.int64, len(each._fields), each) for each in settings]
        return numba.cfunc(numba.void(PACKET, *tuples), error_model="numpy")(jit.with_helpers(function, njit))

    file = CacheFile(function, ([each._fields for each in settings], binding.llvm_version_info))
    if (stored := file.read()) is None:
        with jit.compiling(file):
            compiled = jit.with_fallback(
                lambda: compile_with(jit.compiler.njit), lambda: compile_with(jit.plain_njit)
            )
        code = re.sub(r"\bnoinline\b", "alwaysinline", _HOST_ONLY.sub("", compiled.inspect_llvm()))
        file.write(stored := f"{compiled.native_name}\n{code}".encode())
    name, _, code = stored.decode().partition("\n")
    return name, _with_loops_unrolled(code)


def _with_loops_unrolled(code: str) -> str:
    """Ask LLVM to unroll every loop, because without CAP_PERFMON the kernel's verifier accepts none.

    numba cannot mark a loop, so the request goes on every branch. LLVM heeds it on those that close a loop.
    """
    request, full = "!1000000", "!1000001"
    code = _BRANCH_END.sub(rf"\1, !llvm.loop {request}", re.sub(r", !llvm\.loop !\d+", "", code))
    return f'{code}\n{request} = distinct !{{{request}, {full}}}\n{full} = !{{!"llvm.loop.unroll.full"}}\n'


def _entry(name: str, settings: tuple[tuple[int, ...], ...]) -> str:
    kinds = [f"[{len(each)} x i64]" for each in settings]
    values = [", ".join(f"i64 {int(number) % 2**64}" for number in each) for each in settings]
    arguments = ", ".join(f"{kind} [{numbers}]" for kind, numbers in zip(kinds, values, strict=True))
    return f"""
declare void @"{name}"(i8*, {", ".join(kinds)})
define i32 @{_ENTRY}(i8* %packet) nounwind "no-jump-tables"="true" "no-builtins" {{
  call void @"{name}"(i8* %packet, {arguments}) alwaysinline
  ret i32 0
}}"""


@cache
def _machine() -> Any:
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    # Version 2 of BPF has no 32-bit registers. With those of version 3, LLVM spills values of both widths to
    # one slot of the stack, which Linux 6.1 refuses without CAP_PERFMON.
    return binding.Target.from_triple(_TRIPLE).create_target_machine(cpu="v2", opt=3, codemodel="default")


def _with_maps(code: bytes) -> bytes:
    """Turn each marked constant, which takes two instructions, into a reference to its map."""
    instructions = [list(fields) for fields in _INSTRUCTION.iter_unpack(code)]
    for first, second in pairwise(instructions):
        if first[0] == _LOAD_64_BITS and second[3] in _SOURCES:
            first[1] |= _SOURCES[second[3]]
            second[3] = 0
    return b"".join(_INSTRUCTION.pack(*fields) for fields in instructions)
