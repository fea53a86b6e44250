"""How kernels are compiled: lazily, without the GIL, and cached on disk where a folder is writable."""

from collections.abc import Callable
from typing import Any

import numba
import numpy as np

Array = np.ndarray[Any, np.dtype[Any]]


def kernel(function: Callable[..., Any]) -> Any:
    """Compile a loop that Python calls."""
    try:
        return numba.njit(nogil=True, cache=True, error_model="numpy")(function)
    except RuntimeError:  # no writable cache folder: compile on every run instead
        return numba.njit(nogil=True, error_model="numpy")(function)


def helper(function: Callable[..., Any]) -> Any:
    """Compile a small function that LLVM inlines into the kernels that call it."""
    return numba.njit(nogil=True, error_model="numpy", forceinline=True)(function)
