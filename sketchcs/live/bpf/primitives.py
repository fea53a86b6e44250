"""What a BPF program can do besides arithmetic: read its packet, and reach the elements of maps.

To numba these are external functions. `RUNTIME` defines them when the program is compiled for BPF.
"""

import operator
from typing import Any

from llvmlite import binding
from numba import extending, types

# The top half of a constant that stands for a map, whose file descriptor is the bottom half.
MAP_MARK = 0x5C5B9F01

# Offsets in `struct __sk_buff`.
LENGTH, PACKET_TYPE, VLAN_PRESENT, GSO_SEGMENTS, GSO_SIZE = 0, 4, 20, 164, 176

Packet = Any  # indexed like an array of bytes, so the capture reader's helpers take one
Element = Any  # a pointer to 64-bit words


class _PacketType(types.Opaque):
    pass


extending.register_model(_PacketType)(extending.models.OpaqueModel)
PACKET = _PacketType("bpf_packet")
_WORD, _ELEMENT = types.int64, types.CPointer(types.int64)


def external(name: str, signature: Any) -> Any:
    binding.add_symbol(name, 1)  # numba links a copy for this processor too, which never runs
    return types.ExternalFunction(name, signature)


# Big-endian integers of the packet. A read past its end would end the program.
load8 = external("sketchcs_load8", _WORD(PACKET, _WORD))
load16 = external("sketchcs_load16", _WORD(PACKET, _WORD))
load32 = external("sketchcs_load32", _WORD(PACKET, _WORD))
# Read a field in one place only: LLVM would keep its address for the others, which the verifier refuses.
field = external("sketchcs_field", _WORD(PACKET, _WORD))
# The element of an array map at an index. The verifier insists on a test with `exists` before any use.
element = external("sketchcs_element", _ELEMENT(_WORD, _WORD))
exists = external("sketchcs_exists", _WORD(_ELEMENT))
# Go on in the first program of a map of programs.
tail_call = external("sketchcs_tail_call", types.void(PACKET, _WORD))
this_core = external("sketchcs_this_core", _WORD())
# Gives back its argument, about which LLVM then knows nothing.
opaque = external("sketchcs_opaque", _WORD(_WORD))
# The same for the verifier, which checks all that follows once for each value it knows. It keeps 32 bits.
unverified = external("sketchcs_unverified", _WORD(_WORD))
# `turn < limit`, for the `while` of a loop that has other exits. Merged with one, it would prevent unrolling.
below = external("sketchcs_below", _WORD(_WORD, _WORD))


@extending.overload(operator.getitem, strict=False, jit_options={"forceinline": True})
def _byte_of(packet: Packet, at: Any) -> Any:
    if isinstance(packet, _PacketType):
        return lambda packet, at: load8(packet, at)
    return None


def _load(bits: int, size: str) -> str:
    return f"""
declare i64 @llvm.bpf.load.{size}(i8*, i64)
define i64 @sketchcs_load{bits}(i8* %packet, i64 %at) {{
  %value = call i64 @llvm.bpf.load.{size}(i8* %packet, i64 %at)
  %bounded = and i64 %value, {2**bits - 1}
  ret i64 %bounded
}}"""


# The verifier tracks a value on the stack only if it starts an aligned word. Without CAP_PERFMON it puts a
# barrier after each store of one, so a map's key goes in the second half of a word too.
# Pointers are typed, which every LLVM that llvmlite has shipped can read. Helpers are called by number.
RUNTIME = f"""
{_load(8, "byte")}
{_load(16, "half")}
{_load(32, "word")}
define i64 @sketchcs_this_core() {{
  %core = call i64 inttoptr (i64 8 to i64 ()*)()
  ret i64 %core
}}
define i64 @sketchcs_field(i8* %packet, i64 %offset) {{
  %byte = getelementptr i8, i8* %packet, i64 %offset
  %field = bitcast i8* %byte to i32*
  %value = load volatile i32, i32* %field
  %wide = zext i32 %value to i64
  ret i64 %wide
}}
define i64* @sketchcs_element(i64 %descriptor, i64 %index) {{
  %slot = alloca [2 x i32], align 8
  %key = getelementptr [2 x i32], [2 x i32]* %slot, i64 0, i64 1
  %narrow = trunc i64 %index to i32
  store i32 %narrow, i32* %key
  %map = or i64 %descriptor, {MAP_MARK << 32}
  %element = call i64* inttoptr (i64 1 to i64* (i64, i32*)*)(i64 %map, i32* %key)
  ret i64* %element
}}
define i64 @sketchcs_opaque(i64 %value) {{
  %same = call i64 asm "", "=r,0"(i64 %value)
  ret i64 %same
}}
define i64 @sketchcs_unverified(i64 %value) {{
  %slot = alloca [2 x i32], align 8
  call void asm sideeffect "", "r"([2 x i32]* %slot)  ; or LLVM would drop the first half
  %untracked_half = getelementptr [2 x i32], [2 x i32]* %slot, i64 0, i64 1
  %narrow = trunc i64 %value to i32
  store volatile i32 %narrow, i32* %untracked_half
  %same = load volatile i32, i32* %untracked_half
  %wide = sext i32 %same to i64
  ret i64 %wide
}}
define i64 @sketchcs_below(i64 %turn, i64 %limit) {{
  call void asm sideeffect "", ""()
  %is_below = icmp slt i64 %turn, %limit
  br i1 %is_below, label %yes, label %no
yes:
  call void asm sideeffect "", ""()
  ret i64 1
no:
  ret i64 0
}}
define void @sketchcs_tail_call(i8* %packet, i64 %descriptor) {{
  %map = or i64 %descriptor, {MAP_MARK << 32}
  call i64 inttoptr (i64 12 to i64 (i8*, i64, i64)*)(i8* %packet, i64 %map, i64 0)
  ret void
}}
define i64 @sketchcs_exists(i64* %element) {{
  %exists = icmp ne i64* %element, null
  %wide = zext i1 %exists to i64
  ret i64 %wide
}}
"""
