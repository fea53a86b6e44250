"""What a BPF program can do besides arithmetic: read its packet, and reach the elements of maps.

To numba these are external functions. `RUNTIME` defines them when the program is compiled for BPF.
"""

import operator
from typing import Any

from llvmlite import binding
from numba import extending, types

# A 64-bit constant stands for a map, or for its only element, if its top half is one of these marks. Its
# bottom half is the file descriptor.
MAP_MARK, ELEMENT_MARK = 0x5C5B9F01, 0x5C5B9F02

# Offsets in `struct __sk_buff`.
LENGTH, PACKET_TYPE, PROTOCOL, VLAN_PRESENT, GSO_SEGMENTS, GSO_SIZE = 0, 4, 16, 20, 164, 176

Packet = Any  # indexed like an array of bytes, so the capture reader's helpers take one
Element = Any  # a pointer to 64-bit words


class _PacketType(types.Opaque):
    pass


extending.register_model(_PacketType)(extending.models.OpaqueModel)
PACKET = _PacketType("bpf_packet")
_WORD, _ELEMENT = types.int64, types.CPointer(types.int64)


def external(name: str, signature: Any) -> Any:
    binding.add_symbol(name, 1)  # numba needs an address for its own copy of the code, which never runs.
    return types.ExternalFunction(name, signature)


# These read big-endian integers from the packet. A read past its end would end the program.
load8 = external("sketchcs_load8", _WORD(PACKET, _WORD))
load16 = external("sketchcs_load16", _WORD(PACKET, _WORD))
load32 = external("sketchcs_load32", _WORD(PACKET, _WORD))
# This reads a field of `struct __sk_buff`. It hides the packet's address, or LLVM would keep
# a field's own address in a register for the next read. The verifier refuses that.
field = external("sketchcs_field", _WORD(PACKET, _WORD))
# This finds an element of an array map. The verifier insists on a test with `exists` before any use.
element = external("sketchcs_element", _ELEMENT(_WORD, _WORD))
exists = external("sketchcs_exists", _WORD(_ELEMENT))
# This finds the element of a map that has just one, with no lookup.
only_element = external("sketchcs_only_element", _ELEMENT(_WORD))
# This adds to one word of an element.
add_atomically = external("sketchcs_add", types.void(_ELEMENT, _WORD, _WORD))
# This jumps to the first program in a map of programs.
tail_call = external("sketchcs_tail_call", types.void(PACKET, _WORD))
this_core = external("sketchcs_this_core", _WORD())
# This returns its argument, but hides the value from LLVM.
opaque = external("sketchcs_opaque", _WORD(_WORD))
# This stops LLVM from merging the ends of two branches that differ only in an index.
# Without CAP_PERFMON, Linux 6.1 allows no index that varies.
keep_apart = external("sketchcs_keep_apart", types.void())
# This returns the low 32 bits of its argument, but hides them from the verifier. Otherwise the verifier
# checks all that follows once for each value that it knows.
unverified = external("sketchcs_unverified", _WORD(_WORD))
# This is `turn < limit`, for a `while` loop that has other exits. LLVM would merge a plain comparison with
# one of those, and could then not unroll the loop.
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


# The verifier tracks a value on the stack only if it starts an aligned word, and without CAP_PERFMON it adds
# a slow barrier after each such store. So `element` and `unverified` store to the second half of a word.
# Pointers are typed, because every LLVM that llvmlite has shipped can read those.
# The kernel's helper functions are called by their numbers.
RUNTIME = f"""
{_load(8, "byte")}
{_load(16, "half")}
{_load(32, "word")}
define i64 @sketchcs_this_core() {{
  %core = call i64 inttoptr (i64 8 to i64 ()*)()
  ret i64 %core
}}
define i64 @sketchcs_field(i8* %packet, i64 %offset) {{
  %hidden = call i8* asm sideeffect "", "=r,0"(i8* %packet)
  %byte = getelementptr i8, i8* %hidden, i64 %offset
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
define i64* @sketchcs_only_element(i64 %descriptor) {{
  %marked = or i64 %descriptor, {ELEMENT_MARK << 32}
  %element = call i64* asm "", "=r,0"(i64 %marked)
  ret i64* %element
}}
define void @sketchcs_add(i64* %element, i64 %index, i64 %amount) {{
  %word = getelementptr i64, i64* %element, i64 %index
  atomicrmw add i64* %word, i64 %amount monotonic
  ret void
}}
define i64 @sketchcs_opaque(i64 %value) {{
  %same = call i64 asm "", "=r,0"(i64 %value)
  ret i64 %same
}}
define void @sketchcs_keep_apart() {{
  call void asm sideeffect "", ""() nomerge
  ret void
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
