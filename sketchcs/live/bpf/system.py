"""The bpf(2) system call: maps, programs, and the wait for running programs to finish."""

import ctypes
import errno
import mmap
import os
import platform
import re
import struct
from contextlib import ExitStack
from math import prod
from pathlib import Path

import numpy as np

from sketchcs.base.arrays import Array

SYSCALL_NUMBERS = {"x86_64": 321, "aarch64": 280, "riscv64": 280, "ppc64le": 361}

# From linux/bpf.h.
MAP_CREATE, MAP_UPDATE, PROGRAM_LOAD = 0, 2, 5
_ARRAY, _PROGRAM_ARRAY, _ARRAY_OF_MAPS = 2, 3, 12
_MMAPABLE = 1 << 10
_SOCKET_FILTER = 1

_PERFMON_OR_ADMIN = 1 << 38 | 1 << 21  # capabilities
_NAME = b"sketchcs"  # what bpftool lists
_LOG_BYTES = 1 << 20


def bpf(command: int, attributes: bytes | bytearray) -> int:
    """`attributes` is the start of a `union bpf_attr`. A bytearray also receives the kernel's answer."""
    held = attributes if isinstance(attributes, bytearray) else bytearray(attributes)
    libc = ctypes.CDLL(None, use_errno=True)
    number, buffer = SYSCALL_NUMBERS[platform.machine()], (ctypes.c_char * len(held)).from_buffer(held)
    while (result := libc.syscall(number, command, buffer, len(held))) < 0:
        code = ctypes.get_errno()
        if code != errno.EAGAIN:  # which the verifier gives when a signal interrupts it
            raise OSError(code, os.strerror(code))
    return result


def create_map(
    closing: ExitStack, kind: int, shape: tuple[int, int, int], flags: int = 0, inner: int = 0
) -> int:
    """`shape` is the bytes in a key, the bytes in a value, and the number of entries."""
    return _owned(closing, bpf(MAP_CREATE, struct.pack("=7I16s", kind, *shape, flags, inner, 0, _NAME)))


def shared_array(closing: ExitStack, *shape: int) -> tuple[int, Array]:
    """An array map, and its memory as 64-bit words. A program sees an element for each innermost row."""
    words = prod(shape)
    descriptor = create_map(closing, _ARRAY, (4, 8 * shape[-1], words // shape[-1]), _MMAPABLE)
    return descriptor, np.frombuffer(mmap.mmap(descriptor, 8 * words), np.int64).reshape(shape)


def array_bytes(*shape: int) -> int:
    """The memory that `shared_array` takes.

    Without CAP_PERFMON the kernel rounds the elements up to a power of two, and does not report that.
    """
    capabilities = int(re.findall(r"CapEff:\s*(\w+)", Path("/proc/thread-self/status").read_text())[0], 16)
    elements = prod(shape[:-1])
    if not capabilities & _PERFMON_OR_ADMIN:
        elements = 1 << (elements - 1).bit_length()
    return 8 * shape[-1] * elements


def load_filter(closing: ExitStack, code: bytes) -> int:
    """Load a socket filter. If the verifier refuses it, the `OSError` ends with the verifier's reason."""
    instructions, licence = ctypes.create_string_buffer(code), ctypes.create_string_buffer(b"MIT")
    program = _SOCKET_FILTER, len(code) // 8, ctypes.addressof(instructions), ctypes.addressof(licence)
    layout = struct.Struct("=IIQQIIQ8x16s")
    try:
        return _owned(closing, bpf(PROGRAM_LOAD, layout.pack(*program, 0, 0, 0, _NAME)))
    except OSError:  # a log slows the verifier, so it is asked for only now
        log = ctypes.create_string_buffer(_LOG_BYTES)
    try:
        logged = layout.pack(*program, 1, len(log), ctypes.addressof(log), _NAME)
        return _owned(closing, bpf(PROGRAM_LOAD, logged))
    except OSError as error:
        reason = log.value.decode(errors="replace").splitlines()[-2:]
        raise OSError(error.errno, "; ".join([os.strerror(error.errno or 0), *reason])) from None


def program_map(closing: ExitStack, program: int) -> int:
    """A map through which another program can jump to this one."""
    programs = create_map(closing, _PROGRAM_ARRAY, (4, 4, 1))
    _set_first(programs, program)
    return programs


class GracePeriod:
    """The kernel ends each update of a map of maps by waiting for every program that was running."""

    def __init__(self, closing: ExitStack) -> None:
        inner = create_map(closing, _ARRAY, (4, 8, 1))
        self._outer = create_map(closing, _ARRAY_OF_MAPS, (4, 4, 1), inner=inner)
        self._inner = inner

    def wait(self) -> None:
        _set_first(self._outer, self._inner)


def _set_first(array: int, descriptor: int) -> None:
    key, value = ctypes.c_uint32(0), ctypes.c_uint32(descriptor)
    bpf(MAP_UPDATE, struct.pack("=I4xQQQ", array, ctypes.addressof(key), ctypes.addressof(value), 0))


def _owned(closing: ExitStack, descriptor: int) -> int:
    closing.callback(os.close, descriptor)
    return descriptor
