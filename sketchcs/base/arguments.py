"""Passing arguments to a kernel's machine code, and reading its results.

Both travel as 64-bit words. A number stands for itself, and an array is the address of its Python object.
"""

import ctypes
import struct
from collections.abc import Callable
from typing import Any

import numpy as np

_C_ORDER, _FORTRAN_ORDER, _ALIGNED, _WRITEABLE = 0x1, 0x2, 0x100, 0x400  # numpy's flags
_FLAGS = _C_ORDER | _FORTRAN_ORDER | _ALIGNED | _WRITEABLE
CODES = {"b": "?7x", "i": "q", "u": "Q", "f": "d"}  # for `struct`, by numpy's kind of number


def flatten(values: tuple[Any, ...], kinds: list[Any], words: list[Any]) -> None:
    """Append the values' words, and their kinds. A kind holds all that the machine code depends on."""
    for value in values:
        if isinstance(value, np.ndarray):
            kinds.append((value.dtype, value.ndim, value.flags.num & _FLAGS))
            words.append(id(value))
        elif isinstance(value, tuple):
            kinds.append((type(value), len(value)))
            flatten(value, kinds, words)
        elif value is None:
            kinds.append(None)
        else:
            kinds.append(type(value))
            words.append(value)


def caller(entry: Callable[..., int], kinds: tuple[Any, ...], results: str, name: str) -> Callable[..., Any]:
    """Wrap a kernel's machine code. `results` holds codes for `struct`, in brackets if they form a tuple."""
    inputs, outputs = struct.Struct(_layout(kinds)), struct.Struct("=" + results.strip("()"))
    is_tuple = results.startswith("(")

    def call(_given: tuple[Any, ...], words: list[Any]) -> Any:
        output = (ctypes.c_char * outputs.size)()
        if entry(inputs.pack(*words), output):
            raise IndexError(f"{name} reached outside an array")
        values = outputs.unpack(output)
        return values if is_tuple else values[0] if values else None

    return call


def _layout(kinds: tuple[Any, ...]) -> str:
    codes = ["="]
    for kind in kinds:
        if isinstance(kind, type):
            codes.append(CODES[np.dtype(kind).kind])
        elif kind is not None and isinstance(kind[0], np.dtype):
            codes.append("Q")
    return "".join(codes)


def spelled(kinds: tuple[Any, ...]) -> list[str]:
    """Spell kinds for the cache. Kinds that are one type to numba are spelled alike, in every process."""
    return [_spelling(kind) for kind in kinds]


def _spelling(kind: Any) -> str:
    if not isinstance(kind, tuple):
        return "None" if kind is None else np.dtype(kind).str
    if not isinstance(kind[0], np.dtype):
        return f"{kind[0].__name__}{getattr(kind[0], '_fields', '')}{kind[1]}"
    dtype, dimensions, flags = kind
    return f"{dtype.descr} {dimensions} {flags & ~_FORTRAN_ORDER if flags & _C_ORDER else flags}"
